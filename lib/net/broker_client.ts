import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import type { IClientOptions, MqttClient } from "npm:mqtt@5.17.0";
// The package's index would also load WebSockets, HTTP and SOCKS, which cost memory and time.
import clientModule from "npm:mqtt@5.17.0/lib/client";
import { ErrorWithReasonCode } from "npm:mqtt@5.17.0/lib/shared";

import { type ApbGrant, brokerAddress } from "../h812/apb.ts";
import { messageOf } from "../process/errors.ts";
import { type Changes, DeadlineError, type WaitOptions } from "../process/wait.ts";
import type { TlsFiles } from "../settings/tls_files.ts";
import { HangUps, SHARED_ID_ADVICE } from "./hang_ups.ts";
import type { Lease } from "./lease.ts";
import type { PacketGate } from "./packet_gate.ts";
import { sendingMs } from "./patience.ts";
import { connectTcp } from "./tcp.ts";
import { connectVerified } from "./tls.ts";

/** CONNACK codes that turn down this client, as opposed to any client for now. */
const REFUSALS = [2, 4, 5];
/** MQTT 5 §3.14.2.1 */
const SESSION_TAKEN_OVER = 0x8e;

/** The broker doesn't accept this APB. */
export class Refused extends Error {}

export interface Broker {
  host: string;
  port: number;
  /** Undefined for plain TCP. */
  tls: TlsFiles | undefined;
  login: Pick<IClientOptions, "protocolVersion" | "clientId" | "username" | "password">;
}

/** An APS always uses MQTT 3.1.1 over TLS, logged in as its APB says. */
export function brokerOf(grant: ApbGrant, tls: TlsFiles): Broker {
  const { exchangeUrl, clientId, gatewayId: username, credential: password } = grant;
  const login = { protocolVersion: 4, clientId, username, password } as const;
  return { ...brokerAddress(exchangeUrl), tls, login };
}

export interface BrokerOptions {
  broker: Broker;
  /** Counts the connection's bytes. */
  lease?: Lease;
  gate: PacketGate;
  /** Notified at each read, and when the connection ends. */
  changes: Changes;
  mqtt: IClientOptions;
  /** Called for each piece of a packet that takes several reads. */
  onProgress?: () => void;
  /** Whether the caller has a deadline running on the broker, so that a ping needs none. */
  isWatched?: () => boolean;
  /** May put off sending. Packets wait meanwhile, and then go out together. */
  beforeWrite?: (write: () => void) => void;
  /** A layer between MQTT and the socket. Its `open` is called once the socket is ready. */
  layer?: ((socket: Socket) => Duplex & { open(): Promise<void> }) | undefined;
}

/** One MQTT connection. It never reconnects by itself. */
export class BrokerClient {
  readonly mqtt: MqttClient;
  /** Why the connection ended. */
  failure: Error | undefined;
  /** Whether the TLS handshake succeeded. */
  reached = false;
  /** Whether MQTT.js has sent its stored packets again. Until then it queues what we publish. */
  ready = false;
  /** Whether the other end closed a connection that it had accepted. */
  wasCutOff = false;
  readonly hangUps: HangUps;
  #accepted = false;
  #isLeaving = false;
  #heardAt = performance.now();
  /** When all that we wrote has left, at the slowest rate. */
  #sentBy = 0;
  readonly #unsent: Buffer[] = [];
  readonly #socket: Duplex;

  readonly #stream: Duplex;
  readonly #changes: Changes;
  readonly #name: string;

  constructor(options: BrokerOptions) {
    const { broker: { host, port, tls, login }, lease, gate, changes, mqtt, onProgress } = options;
    const { beforeWrite = (write) => write() } = options;

    this.#name = `broker ${host}:${port}`;
    this.#changes = changes;
    this.hangUps = new HangUps(`${host}:${port} ${login.clientId || crypto.randomUUID()}`);
    const logIn = () => void (this.failure || this.mqtt.connect());
    const onReached = () => {
      this.reached = true;
      if (layer) layer.open().then(logIn, (error) => this.fail(error));
      else logIn();
    };
    const carrier: Socket = tls
      ? connectVerified(host, port, tls, onReached)
      : connectTcp(host, port).once("connect", onReached);
    lease?.watch(carrier);
    const layer = options.layer?.(carrier);
    const socket: Duplex = this.#socket = layer ?? carrier;
    // MQTT.js writes a packet in pieces. Joined, they cost one TLS record.
    const send = () => {
      if (!this.#unsent.length || this.failure) return;
      const bytes = Buffer.concat(this.#unsent.splice(0));
      this.#sentBy = Math.max(this.#sentBy, performance.now()) + sendingMs(bytes.length);
      socket.write(bytes);
    };
    const stream = this.#stream = new Duplex({
      read: () => socket.resume(),
      // Not held up by the disk, or MQTT.js would stop reading, and nothing could share a commit.
      writev: (pieces, done) => {
        for (const { chunk } of pieces) this.#unsent.push(chunk);
        beforeWrite(send);
        if (socket.writableNeedDrain) socket.once("drain", done);
        else done();
      },
      final: (done) =>
        beforeWrite(() => {
          // Nagle's algorithm holds TLS's closing alert, so that it shares a packet with the FIN.
          // A TLS socket takes it to be on already, and would ignore the second call alone.
          carrier.setNoDelay(true).setNoDelay(false);
          socket.end(done);
        }),
    });
    socket.on("data", (chunk: Buffer) => {
      if (this.failure || !this.reached) return;
      this.#heardAt = performance.now();
      try {
        const bytes = gate.feed(chunk);
        if (gate.midPacket) onProgress?.();
        if (bytes.length && !stream.push(bytes)) socket.pause();
        changes.notify();
      } catch (error) {
        this.fail(error);
      }
    });
    const cutOff = (error: Error) => {
      if (this.failure) return;
      this.wasCutOff = this.#accepted;
      const { code = "ECONNRESET" } = error as NodeJS.ErrnoException;
      const isHangUp = !this.#accepted || code === "ECONNRESET" || code === "EPIPE";
      this.fail(error, isHangUp && !this.#isLeaving ? this.hangUps.explain() : undefined);
    };
    socket.on("error", cutOff);
    // What was read before the end may still be in the client's queue, a refusal included.
    socket.on("close", () => setImmediate(() => cutOff(new Error("the connection was closed"))));

    this.mqtt = new clientModule.default(() => stream, {
      ...login,
      manualConnect: true,
      reconnectPeriod: 0,
      resubscribe: false,
      // Callers set the deadline.
      connectTimeout: 2 ** 31 - 1,
      // The cache would hold a Buffer for each 16-bit number.
      writeCache: false,
      // Its own debug log costs time even when off, and would show passwords when on.
      log: () => {},
      ...mqtt,
    });
    this.mqtt.on("error", (error) => this.fail(error));
    this.mqtt.on("packetsend", (packet) => this.hangUps.sent(packet));
    this.mqtt.on("packetreceive", (packet) => {
      this.hangUps.received(packet);
      // An answer to a ping shows that all before it has left.
      if (packet.cmd === "pingresp") this.#sentBy = 0;
      if (packet.cmd === "disconnect" && packet.reasonCode === SESSION_TAKEN_OVER) {
        const error = new Error(
          `it ended the connection with the reason code ${packet.reasonCode}`,
        );
        this.fail(error, SHARED_ID_ADVICE);
      }
      if (packet.cmd !== "connack") return;
      this.#accepted ||= (packet.returnCode ?? packet.reasonCode) === 0;
      changes.notify();
    });
    // It would set a new timer for each acknowledgement. One for each read comes to the same.
    const reschedule = this.mqtt.reschedulePing.bind(this.mqtt);
    let rescheduledFor = 0;
    this.mqtt.reschedulePing = (force) => {
      if (force || rescheduledFor !== this.#heardAt) reschedule(force);
      rescheduledFor = this.#heardAt;
    };
    const giveUp = this.mqtt.onKeepaliveTimeout.bind(this.mqtt);
    this.mqtt.onKeepaliveTimeout = () => {
      // A ping or its answer may be queued behind a long transfer.
      const isMoving = this.quietMs < this.mqtt.keepalive * 1000 ||
        (performance.now() < this.#sentBy && this.hangUps.isPublishing);
      if (!isMoving && !options.isWatched?.()) return giveUp();
      this.mqtt.sendPing();
      this.mqtt.reschedulePing(true);
    };
    this.mqtt.once("connect", () => {
      this.ready = true;
      changes.notify();
    });
  }

  /** Since the last byte from the broker. */
  get quietMs(): number {
    return performance.now() - this.#heardAt;
  }

  /** Resolves once the broker has accepted us. */
  async connect(options: WaitOptions): Promise<void> {
    await this.until("connecting", () => this.#accepted, options);
  }

  /** Waits for a callback of MQTT.js, and gives what it was called with. */
  async call<Args extends unknown[] = []>(
    what: string,
    start: (done: (...args: Args) => void) => void,
    options: WaitOptions,
  ): Promise<Args> {
    let result: Args | undefined;
    start((...args) => {
      result = args;
      this.#changes.notify();
    });
    await this.until(what, () => result !== undefined, options);
    return result as Args;
  }

  /** Waits for `condition`. Throws if the connection ends first, and ends it if time runs out. */
  async until(what: string, condition: () => boolean, options: WaitOptions): Promise<void> {
    const inTime = await this.#changes.until(() => !!this.failure || condition(), options);
    if (!inTime) this.fail(new DeadlineError(what, options.ms ?? 0));
    if (this.failure && !condition()) throw this.failure;
  }

  /** Sends DISCONNECT, so that the broker discards the will, and lets the broker close. */
  async disconnect(ms: number): Promise<void> {
    if (this.failure) return;
    this.#isLeaving = true;
    // `end()` of MQTT.js would first wait, without bound, for every message in flight.
    this.#stream.end(Buffer.of(0xe0, 0));
    this.mqtt.removeAllListeners("error").on("error", () => {});
    await this.#changes.until(() => !!this.failure, { ms });
    this.fail(new Error("disconnected"));
  }

  /** Ends the connection at once. Nothing more is acknowledged. */
  fail(error: unknown, likelyCause?: string): void {
    if (this.failure) return;
    const message = `${this.#name}: ${messageOf(error)}${likelyCause ? `: ${likelyCause}` : ""}`;
    const isRefusal = error instanceof ErrorWithReasonCode && REFUSALS.includes(error.code);
    this.failure = new (isRefusal ? Refused : Error)(message, { cause: error });
    this.#socket.destroy();
    this.#stream.destroy();
    this.#changes.notify();
  }
}
