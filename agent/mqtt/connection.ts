import type { ISubackPacket, Packet } from "npm:mqtt-packet@9.0.2";
import type { ApbGrant } from "../../lib/h812/apb.ts";
import { DIAGNOSTIC_HANDLER } from "../../lib/h812/diagnostic.ts";
import { type StatusWord, Topics } from "../../lib/h812/topics.ts";
import { BrokerClient, brokerOf, Refused } from "../../lib/net/broker_client.ts";
import { SHARED_ID_ADVICE } from "../../lib/net/hang_ups.ts";
import type { Lease } from "../../lib/net/lease.ts";
import type { Durably } from "../../lib/net/mqtt_store.ts";
import { PacketGate } from "../../lib/net/packet_gate.ts";
import { sendingMs } from "../../lib/net/patience.ts";
import { Deadline } from "../../lib/process/deadline.ts";
import type { Log } from "../../lib/process/log.ts";
import { countGarbage } from "../../lib/process/memory.ts";
import { DeadlineError, type WaitOptions } from "../../lib/process/wait.ts";
import type { Batch } from "../../lib/storage/batch.ts";
import type { ServiceConfig } from "../config/mod.ts";
import type { Limits } from "../config/schema.ts";
import type { ServiceState } from "../state/mod.ts";
import { Intake } from "./intake.ts";
import type { KeepAlive } from "./keep_alive.ts";
import { Sender } from "./sender.ts";

/** Three round trips of NB-IoT, and the radio's waking up. */
const PROBE_MS = 10_000;
const DISCONNECT_MS = 500;
/** A service sends its next command as soon as it has a response, right behind the PUBCOMP. */
const LINGER_MS = 100;
/** The CONNACK code for a keep-alive that is too long. A refused login says nothing about that. */
const IDENTIFIER_REJECTED = 2;
/** So that what TLS leaves behind is collected at every eighth connection. */
const CONNECTION_BYTES = 512 * 1024;
const SUBSCRIBE_FAILURE = 0x80;

export interface ConnectionOptions {
  grant: ApbGrant;
  service: ServiceConfig;
  handlers: readonly string[];
  limits: Limits;
  state: ServiceState;
  lease: Lease;
  log: Log;
}

/** One MQTT connection of an APS (H.812.4 §9.3.1), backed by the journal and the outbox. */
export class ApsConnection {
  /** The keep-alive that CONNECT has stated. */
  readonly keepAliveSeconds: number;
  readonly #client: BrokerClient;
  readonly #topics: Topics;
  readonly #gate: PacketGate;
  readonly #intake: Intake;
  readonly #sender: Sender;
  readonly #timeoutMs: number;
  /** Has our latest write. No byte goes out until it is on disk. */
  #batch: Batch | undefined;
  /** Ends the connection if it fails. */
  #watched: Batch | undefined;

  #answering = false;
  #pumpDue = false;
  #pongs = 0;
  /** The silence before the ping that is on its way. */
  #quietAtPingMs: number | undefined;
  /** The QoS of each handler's subscription, or `SUBSCRIBE_FAILURE`. */
  readonly #granted = new Map<string, number>();
  #isAnnouncing = false;
  #isGivenUp = false;
  #isSubscribing = false;
  /** Whether the broker has shown on this connection that it has our subscriptions. */
  #isSubscribed = false;
  #hasLeft = false;
  readonly #stall = new Deadline((ms) => {
    if (this.#isOwed) this.#client.fail(new DeadlineError("the exchange of a message", ms));
  });
  /** MQTT.js would wait for half of the keep-alive, which may be many minutes. */
  readonly #pong = new Deadline(() => {
    if (!this.#isOwed && this.#client.quietMs >= this.#timeoutMs) {
      this.#client.mqtt.onKeepaliveTimeout();
    }
  });

  constructor(private readonly options: ConnectionOptions, private readonly keepAlive: KeepAlive) {
    const { grant, service, state } = options;
    const durably: Durably = (...args) => this.#durably(...args);
    this.#timeoutMs = service.connection.timeoutSeconds * 1000;
    this.keepAliveSeconds = keepAlive.seconds;
    countGarbage(CONNECTION_BYTES);
    this.#topics = new Topics(grant);
    this.#intake = new Intake({
      ...options,
      journal: state.journal,
      topics: this.#topics,
      durably,
    });
    this.#sender = new Sender(state.outbox, this.#topics, durably, service.connection.maxInFlight);
    this.#gate = new PacketGate((message) => {
      countGarbage(message.payloadBytes);
      return this.#intake.judge(message);
    });
    this.#client = new BrokerClient({
      broker: brokerOf(grant, service.tls),
      lease: options.lease,
      gate: this.#gate,
      changes: state.changes,
      onProgress: () => this.#expectProgress(),
      isWatched: () => this.#isOwed,
      beforeWrite: (write) => this.#batch ? this.#batch.whenSettled(write) : write(),

      // Table 9-2
      mqtt: {
        clean: false,
        keepalive: this.keepAliveSeconds,
        will: {
          topic: this.#topics.status,
          payload: "LOST" satisfies StatusWord,
          qos: service.connection.willQos,
          retain: true,
        },
        incomingStore: this.#intake,
        outgoingStore: this.#sender,
        messageIdProvider: this.#sender.packetIds,
      },
    });
    this.#client.mqtt.handleMessage = (packet, done) => this.#intake.handleMessage(packet, done);
    this.#client.mqtt.on("packetsend", ({ cmd }) => {
      if (cmd !== "pingreq") return;
      this.#quietAtPingMs ??= this.#client.quietMs;
      this.#pong.set(this.#timeoutMs);
    });
    this.#client.mqtt.on("packetreceive", (packet) => this.#onPacket(packet));
    const unwatch = state.changes.watch(() => {
      if (!this.failure) return this.#schedulePump();
      unwatch();
      this.#stall.clear();
      this.#pong.clear();
      if (this.#client.wasCutOff) this.#blameResponse();
      if (this.#client.ready && !this.#isGivenUp) {
        keepAlive.lost((this.#quietAtPingMs ?? this.#client.quietMs) / 1000);
      }
    });
  }

  /** Why the connection ended, once it has. */
  get failure(): Error | undefined {
    return this.#client.failure;
  }

  /** Whether a message is on its way in or out. */
  get busy(): boolean {
    return this.#gate.midPacket || this.#intake.busy || this.#sender.count > 0;
  }

  /** Whether a new connection would move what this one held back: a command, or a response. */
  get isOutlived(): boolean {
    return this.#intake.hasRoomAgain || this.#sender.hasRested;
  }

  /** The handlers that the broker gives us no commands for. */
  get refusedHandlers(): string[] {
    return this.options.handlers.filter((id) => this.#granted.get(id) === SUBSCRIBE_FAILURE);
  }

  /** Whether it was closed in good order, and left a session with every subscription at QoS 2. */
  get leftSubscribed(): boolean {
    return this.#hasLeft && this.#isSubscribed && this.#granted.values().every((qos) => qos === 2);
  }

  /** What puts commands at risk, although they flow. */
  get warnings(): string[] {
    return [
      ...this.#client.hangUps.isIdShared
        ? [`the broker keeps hanging up; ${SHARED_ID_ADVICE}`]
        : [],
      ...[...this.#granted].filter(([, qos]) => qos < 2).map(downgradeOf),
    ];
  }

  /**
   * Connects, and subscribes unless the broker has a session that `wasSubscribed`. Queued commands
   * are taken from the CONNACK on.
   */
  async open(signal: AbortSignal, wasSubscribed = false): Promise<void> {
    await this.#client.connect({ ms: this.#timeoutMs, signal }).catch((error) => {
      if (error.cause?.code === IDENTIFIER_REJECTED || this.#client.hangUps.wasOnConnect) {
        this.keepAlive.refused();
      }
      throw error;
    });
    // The replay of a large response may take long. The stall timer bounds it.
    await this.#client.until("the replay", () => this.#client.ready, { signal });
    // A session alone may be an empty one, made by an attempt whose CONNACK never reached us.
    if (wasSubscribed && this.#intake.sessionPresent) {
      await this.#publishStatus("CONNECTED", { signal });
    } else await this.subscribe(signal, this.options.handlers);
  }

  /**
   * §9.3.1: CONNECTED is due once every subscription stands. Any earlier, the service would send
   * commands that the broker discards.
   */
  async subscribe(signal: AbortSignal, handlers: readonly string[]): Promise<void> {
    const topics = handlers.map((handler) => this.#topics.message(handler));
    // Queued commands may come before the SUBACK, so the deadline is the stall timer's.
    this.#isSubscribing = true;
    this.#expectProgress();
    const [error, , suback] = await this.#client.call<[Error | null, unknown?, ISubackPacket?]>(
      "subscribing",
      (done) => this.#client.mqtt.subscribe(topics, { qos: 2 }, done),
      { signal },
    );
    this.#isSubscribing = false;
    if (!suback) throw this.failure ?? error;
    handlers.forEach((handler, index) => {
      const qos = Number(suback.granted[index] ?? SUBSCRIBE_FAILURE);
      this.#granted.set(handler, qos);
      if (qos < 2) this.options.log.warn(downgradeOf([handler, qos]));
    });
    if (this.refusedHandlers.includes(DIAGNOSTIC_HANDLER)) {
      throw new Refused(`the broker refused the subscription for ${DIAGNOSTIC_HANDLER}`);
    }
    if (!this.refusedHandlers.length) await this.#publishStatus("CONNECTED", { signal });
  }

  /** From now on, responses are sent as they reach the outbox. */
  startAnswering(): void {
    this.#answering = true;
    this.#schedulePump();
  }

  /** Throws unless the broker shows that it still hears us. */
  async probe(signal: AbortSignal): Promise<void> {
    const before = this.#pongs;
    const ms = Math.min(PROBE_MS, this.#timeoutMs);
    this.#client.mqtt.sendPing();
    // Once a message is on its way, the stall timer watches the connection.
    await this.#client.until("a ping", () => this.#pongs > before || this.#isOwed, { ms, signal });
  }

  /**
   * Publishes CLOSED and disconnects. If `stay` says so after the CLOSED, because work has come in
   * the meantime, it publishes CONNECTED again instead and gives false.
   */
  async close(options: WaitOptions, stay: () => boolean = () => false): Promise<boolean> {
    if (this.failure) throw this.failure;
    this.#answering = false;
    if (this.#client.ready) {
      await this.#publishStatus("CLOSED", options);
      if (stay()) {
        if (!this.refusedHandlers.length) await this.#publishStatus("CONNECTED", options);
        return false;
      }
      this.#isGivenUp = this.#hasLeft = true;
      await this.#client.disconnect(DISCONNECT_MS);
    }
    this.destroy();
    return true;
  }

  /** Ends the connection without a word. The broker publishes our will. */
  destroy(cause = new Error("the connection was given up")): void {
    this.#isGivenUp = true;
    this.#client.fail(cause);
  }

  async #publishStatus(word: StatusWord, options: WaitOptions): Promise<void> {
    const message = { handler: null, payload: new TextEncoder().encode(word) };
    const what = `publishing ${word}`;
    // It takes the next free place in the window, before any response.
    this.#isAnnouncing = true;
    if (!this.#sender.hasRoom) await this.#client.until(what, () => this.#sender.hasRoom, options);
    this.#isAnnouncing = false;
    this.#sender.publish(this.#client.mqtt, message);
    if (this.failure) throw this.failure;
    await this.#client.until(what, () => !this.#sender.isInFlight(message), options);
  }

  /** MQTT 3.1.1 gives a broker no way to refuse a message but to hang up. */
  #blameResponse(): void {
    const response = this.#sender.suspect;
    const restMs = response && this.options.state.outbox.blame(response);
    if (!restMs) return;
    this.options.log.error(
      `the broker keeps hanging up on a response of ${response.payload.length} bytes from ` +
        `${response.handler}; it is kept, and others go first for ${restMs / 60_000} minutes`,
    );
  }

  #onPacket(packet: Packet): void {
    if (packet.cmd === "suback" || packet.cmd === "publish") this.#isSubscribed = true;
    if (packet.cmd === "pingresp") {
      this.#pongs++;
      this.#pong.clear();
      this.keepAlive.answered((this.#quietAtPingMs ?? 0) / 1000);
      this.#quietAtPingMs = undefined;
    }
    if (packet.cmd === "connack" && packet.returnCode === 0) {
      this.#intake.sessionPresent = packet.sessionPresent;
      if (!packet.sessionPresent) this.#durably(() => this.options.state.forgetPackets(), () => {});
    }
    if (packet.cmd === "pingresp" || packet.cmd === "connack") this.options.state.changes.notify();
  }

  #durably(write: () => void, acknowledge: () => void, isLast = false): void {
    if (this.failure) return;
    try {
      const batch = this.options.state.journal.batch(write, isLast ? LINGER_MS : 0);
      if (batch !== this.#watched) batch.whenSettled((error) => error && this.destroy(error));
      this.#watched = batch;
      if (!isLast) this.#batch = batch;
    } catch (error) {
      return this.#client.fail(error);
    }
    this.#expectProgress();
    acknowledge();
    this.options.state.changes.notify();
  }

  /** Deferred, since a change may be announced from inside MQTT.js or a transaction. */
  #schedulePump(): void {
    if (this.#pumpDue || !this.#maySend || !this.#sender.hasNext) return;
    this.#pumpDue = true;
    queueMicrotask(() => {
      try {
        for (let next; this.#maySend && (next = this.#sender.next());) {
          this.#sender.publish(this.#client.mqtt, next);
          countGarbage(next.payload.length);
        }
      } catch (error) {
        this.#client.fail(error);
      }
      this.#pumpDue = false;
    });
  }

  get #maySend(): boolean {
    return this.#answering && !this.#isAnnouncing && !this.failure;
  }

  get #isOwed(): boolean {
    return this.#isSubscribing || this.#sender.count > 0 || this.#intake.awaiting ||
      this.#gate.midPacket;
  }

  /** Restarts the deadline on whatever the broker owes us. Pings alone don't satisfy it. */
  #expectProgress(): void {
    if (this.failure || !this.#isOwed) return;
    this.#stall.set(this.#timeoutMs + sendingMs(this.#sender.bytes));
  }
}

function downgradeOf([handler, qos]: [string, number]): string {
  return `the broker granted QoS ${qos} for ${handler}; commands may be lost or doubled`;
}
