import { Buffer } from "node:buffer";
import type { IPublishPacket, MqttClient, Packet } from "npm:mqtt@5.17.0";

/** The client's half of an MQTT session (MQTT 5 §4.1), which outlasts a connection but no restart. */
export class MqttSession {
  /** Messages of QoS 2 that have been carried out, and that the broker has yet to release. */
  readonly #taken = new Set<number | undefined>();
  /** The PUBLISH or PUBREL that waits for its answer, by id. */
  readonly #unanswered = new Map<number | undefined, Packet>();
  #server = "";

  /** Call for each new connection. `take` gets each message of QoS 2 once. */
  attach(mqtt: MqttClient, server: string, take: (packet: IPublishPacket) => Promise<void>): void {
    const [taken, unanswered, store] = [this.#taken, this.#unanswered, mqtt.incomingStore];
    const resent = new Set<number | undefined>();
    mqtt.on("packetsend", (packet) => {
      const { cmd, messageId: id } = packet;
      // A PUBLISH goes again only once, since it may be what the broker hangs up on.
      const isKept = cmd === "pubrel" || (cmd === "publish" && packet.qos && !resent.delete(id));
      if (isKept) unanswered.set(id, packet);
    });
    mqtt.on("packetreceive", (packet) => {
      const { cmd, messageId: id } = packet;
      if (cmd === "puback" || cmd === "pubrec" || cmd === "pubcomp") unanswered.delete(id);
      if (cmd === "pubrel") taken.delete(id);
      if (cmd !== "connack" || (packet.returnCode ?? packet.reasonCode)) return;
      const isResumed = packet.sessionPresent && server === this.#server;
      this.#server = server;
      if (!isResumed) taken.clear();
      for (const [id, old] of isResumed ? unanswered : []) {
        if (old.cmd === "publish") resent.add(id);
        mqtt.outgoingStore.put(old.cmd === "publish" ? { ...old, dup: true } : old, () => {});
      }
      unanswered.clear();
    });
    // MQTT.js would hold the message in memory from its PUBREC on, where a crash loses it.
    const put = store.put.bind(store);
    store.put = (packet: IPublishPacket, done) => {
      const { cmd, messageId } = packet;
      const emptied = { cmd, messageId, payload: Buffer.alloc(0) } as IPublishPacket;
      const isNew = !taken.has(messageId);
      taken.add(messageId);
      Promise.resolve(isNew && take(packet)).then(() => put(emptied, done));
      return store;
    };
  }
}
