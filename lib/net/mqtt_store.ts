import type { Buffer } from "node:buffer";
import { Readable } from "node:stream";
import type {
  DoneCallback,
  IClientOptions,
  IPublishPacket,
  IStore,
  MqttClient,
  Packet,
  PacketCallback,
} from "npm:mqtt@5.17.0";

/** The two stores of MQTT.js, for one connection of a QoS 2 session that is kept on disk. */

/**
 * Runs a write and then its acknowledgement, whose bytes are held until the write is on disk. If
 * it fails, the connection ends instead: MQTT.js acknowledges even when a store reports an error.
 * Nothing need be held for a write that `isLast` in its exchange.
 */
export type Durably = (write: () => void, acknowledge: () => void, isLast?: boolean) => void;

type PacketId = Pick<Packet, "messageId">;

const streamOf = (packets: Packet[]) =>
  Readable.from(packets) as unknown as ReturnType<IStore["createStream"]>;

/** A message is taken at its PUBLISH. Only its packet id waits for PUBREL. */
export abstract class IncomingStore implements IStore {
  constructor(private readonly durably: Durably) {}

  /** At a PUBLISH. Only one at QoS 2, which may be a repeat, comes with its `packetId`. */
  protected abstract take(packet: IPublishPacket, packetId?: number): void;
  /** At a PUBREL. */
  protected abstract release(packetId: number): void;

  /** A QoS 2 PUBLISH. PUBREC follows. */
  put(packet: Packet, done: DoneCallback): this {
    this.durably(() => this.take(packet as IPublishPacket, packet.messageId ?? 0), done);
    return this;
  }

  /** A PUBREL. MQTT.js hands what this gives to `handleMessage`. */
  get({ messageId = 0 }: PacketId, done: PacketCallback): this {
    const empty = { topic: "", payload: "", dup: false, retain: false };
    done(undefined, { cmd: "publish", qos: 2, messageId, ...empty });
    return this;
  }

  /** A PUBLISH below QoS 2, or the PUBREL of one at QoS 2. PUBACK or PUBCOMP follows. */
  handleMessage(packet: IPublishPacket, done: DoneCallback): void {
    this.durably(
      () => packet.qos < 2 ? this.take(packet) : this.release(packet.messageId ?? 0),
      done,
    );
  }

  del(_packet: PacketId, done: PacketCallback): this {
    done();
    return this;
  }

  createStream(): ReturnType<IStore["createStream"]> {
    return streamOf([]);
  }

  close(done: DoneCallback): void {
    done();
  }
}

/** Where a session's outgoing messages are on disk. */
export interface Ledger<Message> {
  markSent(message: Message, packetId: number): void;
  /** At PUBREC. */
  markReleased(packetId: number): void;
  /** At PUBCOMP. */
  confirm(packetId: number, message: Message): void;
}

/** A QoS 2 exchange that has begun. */
export interface Exchange<Message> {
  message: Message;
  isReleased: boolean;
}

/**
 * Keeps at most `window` exchanges open. Brokers bound them, MQTT 3.1.1 can't say at how many, and
 * Mosquitto 2.0.11 completes what is over its bound and discards it. So only 1 is always safe.
 */
export abstract class OutgoingStore<Message> implements IStore {
  /** By packet id, oldest first. */
  protected readonly exchanges = new Map<number, Exchange<Message>>();
  /** The message inside a call of `publish`, which hands it to `put` with its packet id. */
  #publishing: Message | undefined;
  #lastId = 0;

  constructor(
    private readonly ledger: Ledger<Message>,
    private readonly durably: Durably,
    public window = 1,
  ) {}

  protected abstract publicationOf(
    message: Message,
  ): { topic: string; payload: Buffer; retain: boolean };
  /** What earlier connections left unfinished, by packet id, oldest first. */
  protected abstract unfinished(): [number, Exchange<Message>][];

  protected isTaken(packetId: number): boolean {
    return this.exchanges.has(packetId);
  }

  /** The default provider would hand out ids that the last process left in flight. */
  readonly packetIds: NonNullable<IClientOptions["messageIdProvider"]> = {
    allocate: () => {
      do this.#lastId = this.#lastId % 0xffff + 1; while (this.isTaken(this.#lastId));
      return this.#lastId;
    },
    getLastAllocated: () => this.#lastId,
    register: () => true,
    deallocate: () => {},
    clear: () => {},
  };

  get count(): number {
    return this.exchanges.size;
  }

  get hasRoom(): boolean {
    return this.count < this.window;
  }

  /** Call only while it `hasRoom`. False if it wasn't stored, since the connection is ending. */
  publish(client: MqttClient, message: Message): boolean {
    this.#publishing = message;
    const { topic, payload, retain } = this.publicationOf(message);
    client.publish(topic, payload, { qos: 2, retain });
    return !this.#publishing;
  }

  /** A PUBLISH or a PUBREL is about to be sent. */
  put({ cmd, messageId = 0 }: Packet, done: DoneCallback): this {
    this.durably(() => {
      if (cmd === "pubrel") {
        const exchange = this.exchanges.get(messageId);
        if (exchange) exchange.isReleased = true;
        return this.ledger.markReleased(messageId);
      }
      if (!this.#publishing) throw new Error("a message was published outside the session");
      this.ledger.markSent(this.#publishing, messageId);
      this.exchanges.set(messageId, { message: this.#publishing, isReleased: false });
      this.#publishing = undefined;
    }, done);
    return this;
  }

  /** A PUBCOMP has come. Should that be forgotten, the PUBREL goes again, which does no harm. */
  del({ messageId = 0 }: PacketId, done: PacketCallback): this {
    const confirm = () => {
      const exchange = this.exchanges.get(messageId);
      this.exchanges.delete(messageId);
      if (exchange) this.ledger.confirm(messageId, exchange.message);
    };
    this.durably(confirm, done, true);
    return this;
  }

  /** MQTT.js sends these again after the CONNACK, one at a time (MQTT 3.1.1 §4.4). */
  createStream(): ReturnType<IStore["createStream"]> {
    let packets: Packet[] = [];
    this.durably(() => {
      packets = this.unfinished().map(([messageId, exchange]): Packet => {
        this.exchanges.set(messageId, exchange);
        if (exchange.isReleased) return { cmd: "pubrel", messageId };
        const publication = this.publicationOf(exchange.message);
        return { cmd: "publish", messageId, qos: 2, dup: true, ...publication };
      });
    }, () => {});
    return streamOf(packets);
  }

  get(_packet: PacketId, done: PacketCallback): this {
    done(new Error("MQTT.js never reads single outgoing packets"));
    return this;
  }

  close(done: DoneCallback): void {
    done();
  }
}
