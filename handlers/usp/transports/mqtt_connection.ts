import type { IConnackPacket, IPublishPacket } from "npm:mqtt@5.17.0";
import { BrokerClient } from "../../../lib/net/broker_client.ts";
import type { Lease } from "../../../lib/net/lease.ts";
import { type Announcement, PacketGate, type Verdict } from "../../../lib/net/packet_gate.ts";
import { Refusals } from "../../../lib/net/refusals.ts";
import { messageOf } from "../../../lib/process/errors.ts";
import { Changes } from "../../../lib/process/wait.ts";
import type { Receiver, Route } from "../engine/transport.ts";
import { TOPIC_NAME } from "../transport_settings.ts";
import { ANSWER_MS, type Connection, GOODBYE_MS, Misconfigured } from "./dialler.ts";
import type { Mismatches } from "./mqtt_mismatch.ts";
import type { MqttOptions, MqttSettings, Qos } from "./mqtt_options.ts";
import { MqttOutbox, type Publication } from "./mqtt_outbox.ts";
import type { MqttSession } from "./mqtt_session.ts";
import { covers, isTopicFilter, replyToIn, withReplyTo } from "./mqtt_topics.ts";
import { MqttWebSocket } from "./mqtt_websocket.ts";

/** R-MQTT.27a. A message that names no type is taken for a record too. */
const CONTENT_TYPES = [undefined, "usp.msg", "application/vnd.bbf.usp.msg"];
/** Room in an MQTT 5 packet for its topic and properties. */
const ENVELOPE_BYTES = 8192;
const MAX_OFFERED_FILTERS = 16;
const MAX_RESUBSCRIBE_MS = 300_000;

type Suback = { granted: unknown[] } | undefined;

export interface MqttCounts {
  /** By the type of packet. */
  sent: Record<string, number>;
  received: Record<string, number>;
  /** Publications that the broker has turned down. */
  refused: number;
  connectedAt?: number;
  publishedAt?: number;
  deliveredAt?: number;
}

/** What one connection leaves to the next. */
export interface Lasting {
  counts: MqttCounts;
  session: MqttSession;
  mismatches: Mismatches | undefined;
  isStopping(): boolean;
}

/** One connection to the broker of USP, by TR-369 §4.5. */
export class MqttConnection implements Connection {
  /** What the broker has answered for each filter that we want. */
  readonly subscriptions = new Map<string, { qos: Qos; isGranted: boolean }>();
  readonly #changes = new Changes();
  readonly #client: BrokerClient;
  readonly #outbox: MqttOutbox;
  readonly #refusals: Refusals;
  /** As they were when the connection was made. */
  readonly #settings: MqttSettings;
  #connack: IConnackPacket["properties"];
  #replyTopic = "";
  #isReceiving = false;
  #isSubscribing = true;

  constructor(
    private readonly options: MqttOptions,
    private readonly receiver: Receiver,
    private readonly lasting: Lasting,
    lease: Lease,
  ) {
    const { endpointId, maxRecordBytes, network, log } = options;
    const { counts, session } = lasting;
    const { host, port, tls, version, clientId, username, password, ...settings } = this.#settings =
      options.settings();
    const isV5 = version === "5.0";
    const login = {
      protocolVersion: isV5 ? 5 : 4,
      // R-MQTT.8
      clientId: clientId || (isV5 ? "" : endpointId),
      ...username && { username, ...password && { password } },
    } as const;
    const properties = {
      // R-MQTT.12, R-MQTT.13
      requestResponseInformation: true,
      userProperties: { "usp-endpoint-id": endpointId },
      maximumPacketSize: maxRecordBytes + ENVELOPE_BYTES,
      ...settings.sessionExpirySeconds && { sessionExpiryInterval: settings.sessionExpirySeconds },
    };
    const { webSocketPath: path, will } = settings;
    const { mqtt } = this.#client = new BrokerClient({
      broker: { host, port, tls, login },
      lease,
      gate: new PacketGate((message) => this.#judge(message)),
      changes: this.#changes,
      layer: path === undefined
        ? undefined
        : (socket) => new MqttWebSocket(socket, { host, port, path, isEncrypted: !!tls }),
      mqtt: {
        keepalive: settings.keepAliveSeconds,
        // Until the broker has assigned an id, there is no session to resume.
        clean: settings.isClean || !login.clientId,
        ...isV5 && { properties },
        ...will && { will },
      },
    });
    this.#outbox = new MqttOutbox(mqtt, settings.maxPacketBytes ?? Infinity, {
      // The end of a receive notifies anyway, and by then the answer is on its way.
      onChange: () => !this.isBusy && network.changes.notify(),
      onRefused(error) {
        counts.refused++;
        log.warn(`the broker refused a record: ${messageOf(error)}`);
      },
      onStalled: (ms) =>
        this.fail(new Error(`nothing was acknowledged for ${Math.round(ms / 1000)} s`)),
    });
    this.#refusals = new Refusals({
      maxRetryMs: MAX_RESUBSCRIBE_MS,
      log,
      describe: (filters) => `the broker refused the subscription to ${filters}`,
      retry: () => this.resubscribe(this.#refused),
    });
    this.#changes.watch(() => {
      if (!this.failure) return;
      this.#outbox.close();
      this.#refusals.clear();
      network.changes.notify();
    });
    mqtt.on("packetsend", ({ cmd }) => {
      counts.sent[cmd] = (counts.sent[cmd] ?? 0) + 1;
      if (cmd === "publish") counts.publishedAt = Date.now();
    });
    mqtt.on("packetreceive", (packet) => {
      counts.received[packet.cmd] = (counts.received[packet.cmd] ?? 0) + 1;
      if (packet.cmd === "publish") counts.deliveredAt = Date.now();
      if (packet.cmd === "connack") this.#connack = packet.properties;
    });
    mqtt.on("disconnect", ({ reasonCode = 0 }) => {
      this.fail(new Error(`it ended the connection with the reason code ${reasonCode}`));
    });
    // The broker gets its acknowledgement, and we the next packet, only after `done`.
    const take = (packet: IPublishPacket) => this.#receive(packet).catch((e) => this.fail(e));
    mqtt.handleMessage = (packet, done) => void take(packet).then(() => this.failure || done());
    session.attach(mqtt, `${host}:${port}`, take);
  }

  get failure(): Error | undefined {
    return this.#client.failure;
  }

  get problem(): string | undefined {
    return this.#refusals.problem;
  }

  get isBusy(): boolean {
    return this.#isReceiving || !this.#outbox.isEmpty;
  }

  /** The topic that an MQTT 5 broker has given us. */
  get responseInformation(): string {
    const topic = this.#connack?.responseInformation ?? "";
    return TOPIC_NAME.test(topic) ? topic : "";
  }

  get assignedClientId(): string | undefined {
    return this.#connack?.assignedClientIdentifier;
  }

  async open(signal: AbortSignal): Promise<void> {
    const { settings } = this.options;
    const client = this.#client;
    await client.until("connecting", () => client.ready, { ms: ANSWER_MS, signal });
    const filters = [...this.#wanted().keys()];
    // R-MQTT.21
    const replyTopic = this.responseInformation || this.#settings.replyTopic ||
      filters.find((filter) => TOPIC_NAME.test(filter));
    if (!replyTopic) {
      // R-MQTT.16
      await client.disconnect(GOODBYE_MS);
      throw new Misconfigured("neither the settings nor the broker name a topic for the agent");
    }
    this.#replyTopic = replyTopic;
    await this.#subscribe(signal);
    const isHeard = this.subscriptions.entries()
      .some(([filter, { isGranted }]) => isGranted && covers(filter, replyTopic));
    if (!isHeard) {
      // R-MQTT.17
      await client.disconnect(GOODBYE_MS);
      throw new Error(`the broker refused the subscription to ${replyTopic}`);
    }
    this.lasting.counts.connectedAt = Date.now();
    // R-MTP.6
    const connects = [...settings().controllers].map(([to, topic]) =>
      this.#publication(topic, this.#greeting(to))
    );
    this.#outbox.open(this.#connack, connects);
  }

  /** R-MQTT.34: brings the subscriptions into line with the settings, and asks for some `again`. */
  resubscribe(again: string[] = []): void {
    if (!this.#isSubscribing) {
      this.#subscribe(undefined, new Set(again)).catch((error) => this.fail(error));
    }
  }

  /** `topic` is asked for only when there is something to send. */
  routeTo(topic: () => string | undefined): Route {
    const send = (record: Uint8Array) => {
      if (this.failure) throw this.failure;
      const name = topic() ?? "";
      if (!TOPIC_NAME.test(name)) throw new Error("the topic to answer on is not a valid one");
      this.#outbox.add(this.#publication(name, record));
    };
    const room = () => this.#outbox.room(this.#publication(topic() ?? "", new Uint8Array()));
    return {
      transport: "mqtt",
      get maxBytes() {
        return room();
      },
      send: (record) => Promise.try(send, record),
    };
  }

  /** For what is no record. Resolves once the broker has it, as far as its QoS tells. */
  async publish(publication: Publication, signal: AbortSignal): Promise<void> {
    let outcome: { error: Error | undefined } | undefined;
    const onDone = (error: Error | undefined) => (outcome = { error }, this.#changes.notify());
    const properties = this.#settings.version === "5.0" ? publication.properties : undefined;
    this.#outbox.add({ ...publication, properties, onDone });
    await this.#changes.until(() => !!outcome || !!this.failure, { signal });
    if (!outcome || outcome.error) throw outcome?.error ?? this.failure;
  }

  async close(reason: string): Promise<void> {
    const { greetings, settings } = this.options;
    // R-MTP.7
    for (const [to, topic] of settings().controllers) {
      await this.routeTo(() => topic).send(greetings.disconnect(to, reason)).catch(() => {});
    }
    await this.#client.disconnect(GOODBYE_MS);
  }

  fail(error: unknown): void {
    this.#client.fail(error);
  }

  #greeting(to: string): Uint8Array {
    return this.options.greetings.mqtt(to, this.#settings.version, this.#replyTopic);
  }

  /** R-MQTT.15 */
  #wanted(): Map<string, Qos> {
    const { version, replyTopic } = this.#settings;
    const qos: Qos = this.options.settings().qos === 2 ? 2 : 1;
    const offered = [this.#connack?.userProperties?.["subscribe-topic"] ?? []].flat()
      .filter(isTopicFilter).slice(0, MAX_OFFERED_FILTERS);
    const wanted = new Map<string, Qos>([
      ...offered.map((filter) => [filter, qos] as const),
      ...this.options.settings().subscriptions,
    ]);
    const own = this.responseInformation ||
      (replyTopic && version === "3.1.1" ? `${replyTopic}/#` : replyTopic);
    const isCovered = wanted.keys()
      .some((filter) => covers(filter, own) && this.subscriptions.get(filter)?.isGranted !== false);
    if (own && !isCovered) wanted.set(own, wanted.get(own) ?? qos);
    return wanted;
  }

  get #refused(): string[] {
    return [...this.subscriptions].filter(([, held]) => !held.isGranted).map(([filter]) => filter);
  }

  async #subscribe(signal?: AbortSignal, again = new Set<string>()): Promise<void> {
    const { subscriptions, options: { network } } = this;
    const [client, wait] = [this.#client, { ms: ANSWER_MS, signal }];
    this.#isSubscribing = true;
    for (;;) {
      const wanted = this.#wanted();
      const fresh = [...wanted].filter(([filter, qos]) =>
        again.delete(filter) || subscriptions.get(filter)?.qos !== qos
      );
      const stale = [...subscriptions.keys()].filter((filter) => !wanted.has(filter));
      if (fresh.length) {
        // MQTT.js takes the key `resubscribe` for an option, unless it comes in a list.
        for (const qos of new Set(fresh.map(([, qos]) => qos))) {
          const filters = fresh.filter((entry) => entry[1] === qos).map(([filter]) => filter);
          const [, , suback] = await client.call<[unknown, unknown?, Suback?]>(
            "subscribing",
            (done) => client.mqtt.subscribe(filters, { qos }, done),
            wait,
          );
          for (const [index, filter] of filters.entries()) {
            const isGranted = Number(suback?.granted[index]) < 0x80;
            subscriptions.set(filter, { qos, isGranted });
          }
        }
      } else if (stale.length) {
        await client.call("unsubscribing", (done) => client.mqtt.unsubscribe(stale, done), wait);
        for (const filter of stale) subscriptions.delete(filter);
      } else break;
      network.changes.notify();
    }
    this.#isSubscribing = false;
    if (!this.failure) this.#refusals.note(this.#refused);
  }

  /** R-MQTT.22 to R-MQTT.27 */
  #publication(topic: string, payload: Uint8Array): Publication {
    const { qos } = this.options.settings();
    const responseTopic = this.#replyTopic || this.#settings.replyTopic;
    return this.#settings.version === "5.0"
      ? { topic, payload, qos, properties: { responseTopic, contentType: "usp.msg" } }
      : { topic: withReplyTo(topic, responseTopic), payload, qos };
  }

  #judge({ payloadBytes }: Announcement): Verdict {
    const { maxRecordBytes, log } = this.options;
    if (this.#settings.version === "5.0") {
      if (payloadBytes <= maxRecordBytes + ENVELOPE_BYTES) return "pass";
      throw new Error("it sent a packet over the size that we stated");
    }
    if (payloadBytes <= maxRecordBytes) return "pass";
    log.warn(`dropped a record of ${payloadBytes} bytes; the limit is ${maxRecordBytes}`);
    return "drop";
  }

  async #receive({ topic, payload, retain, properties }: IPublishPacket): Promise<void> {
    const { settings, network, log } = this.options;
    if (!payload.length || !CONTENT_TYPES.includes(properties?.contentType)) return;
    if (!this.#settings.isClean && this.lasting.isStopping()) {
      // Unacknowledged, it stays with the broker until the next start.
      return void await this.#changes.until(() => !!this.failure);
    }
    // It would come again at every connection, and a Reboot() with it.
    if (retain) return log.warn("ignored a retained message");
    const stated = this.#settings.version === "5.0" ? properties?.responseTopic : replyToIn(topic);
    // A record that states no topic for its answer gets it on its sender's own.
    let sendersTopic: string | undefined;
    const arrival = {
      record: payload as Uint8Array,
      reply: this.routeTo(() => stated ?? sendersTopic),
      isPublic: true,
      admits: (endpointId: string) => !!(sendersTopic = settings().controllers.get(endpointId)),
      greeting: (to: string) => this.#greeting(to),
    };
    if (this.lasting.mismatches?.refuses(arrival, this.#settings.version, !!stated)) return;
    this.#isReceiving = true;
    try {
      await this.receiver.receive(arrival);
    } finally {
      this.#isReceiving = false;
      network.changes.notify();
    }
  }
}
