import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { createServer, type Server, type TLSSocket } from "node:tls";
import { Aedes, type AuthenticateError, type Client, type PublishPacket } from "npm:aedes@1.2.0";
import { CONNECT, PacketGate } from "../../lib/net/packet_gate.ts";
import { asBuffer } from "../../lib/process/bytes.ts";
import { messageOf } from "../../lib/process/errors.ts";
import type { KeyedCertificate } from "../certificates.ts";
import { Connections } from "../connections.ts";
import { FailedLogins, LoginLimiter } from "../login_limiter.ts";
import { authority } from "../settings.ts";
import { digestOf } from "../store/secrets.ts";
import type { Inbound } from "../store/sessions.ts";
import { Turns } from "../turns.ts";
import {
  type Broker,
  type BrokerOptions,
  MAX_PAYLOAD_BYTES,
  sourceOf,
  topicsOf,
} from "./broker.ts";
import { storedPersistence, subscriptionsOf } from "./embedded_persistence.ts";

const MAX_SUBSCRIPTIONS = 512;
/** The CONNACK code "server unavailable". */
const NOT_NOW = 3;

/**
 * In one commit of a cluster, so that a whole fleet that comes or goes at once takes turns.
 * Together they are fewer than one transaction locks, or each commit would bring on the next at
 * once, and nothing else would be served.
 */
const AT_ONCE = { logins: 8, writes: 32 };
/** While so many wait, no handshake starts: its login would only meet `headSeconds`. */
const MAX_WAITING = 64;

const refusal = (returnCode: number): AuthenticateError =>
  Object.assign(new Error(), { returnCode });

/** aedes over TLS, with each gateway held to the topics of its APB (H.812.4 §7.2). */
export class EmbeddedBroker implements Broker {
  readonly isReady = true;
  readonly #limiter: LoginLimiter;
  /** The newest connection of each APB, from its login on. */
  readonly #clients = new Map<string, Client>();
  readonly #sockets = new WeakMap<Client, TLSSocket>();
  readonly #gateways = new WeakMap<object, string>();
  readonly #logins: Turns;
  readonly #writes: Turns;
  readonly #failures: FailedLogins;
  readonly #connections: Connections;
  #port = 0;
  #redis: Pick<Broker, "warning"> | undefined;
  #aedes!: Aedes;
  #server!: Server;

  private constructor(private readonly options: BrokerOptions) {
    this.#limiter = LoginLimiter.of(options.store, "broker");
    this.#logins = new Turns(options.seats ? AT_ONCE.logins : Infinity);
    this.#writes = new Turns(options.seats ? AT_ONCE.writes : Infinity);
    this.#failures = new FailedLogins(options.log, "the broker");
    this.#connections = options.connections ?? new Connections(options.settings, options.log);
  }

  static async start(options: BrokerOptions): Promise<EmbeddedBroker> {
    const broker = new EmbeddedBroker(options);
    await broker.#listen().catch(async (error) => {
      await broker[Symbol.asyncDispose]();
      throw error;
    });
    return broker;
  }

  get url(): string {
    return `mqtts://${authority(this.options.settings.host, this.#port)}`;
  }

  get warning(): string | undefined {
    return this.#redis?.warning;
  }

  async #listen(): Promise<void> {
    const { settings, settings: { broker, cas }, store, listener, log, seats } = this.options;
    // No connection has outlived the last process, and a killed one published no wills.
    await store.write(() => {
      for (const { id, status } of seats ? [] : store.gateways.apbs()) {
        if (status !== "CONNECTED") continue;
        this.#arrive({ topic: topicsOf(settings, id).status, payload: Buffer.from("LOST") });
      }
    });
    const redis = broker.type === "embedded" && broker.redis;
    const mq = this.#redis = redis
      ? (await import("./redis_emitter.ts")).redisEmitter(redis, cas.redis, log)
      : undefined;
    this.#aedes = await Aedes.createBroker({
      ...mq && { mq },
      // A large command takes minutes on a cellular link. The keep-alive finds a dead one.
      drainTimeout: 0,
      persistence: storedPersistence({
        store,
        write: (peer, work) => this.#writeFor(peer, work),
        isAllowed: (peer, topic) => this.#mayRead(peer as Client, topic),
        onMessage: (packet) => this.#arrive(packet),
        onCleared: (clientId) => listener.onSessionEnded(clientId),
      }),
      preConnect: (client, { keepalive }, done) => {
        // The kernel's probes would find nothing more, and double what an idle gateway pays for.
        // A TLS socket takes them to be off already, and would ignore the second call alone.
        if (keepalive) this.#sockets.get(client)?.setKeepAlive(true).setKeepAlive(false);
        done(null, true);
      },
      authenticate: (client, username = "", password, done) => {
        this.#logins.take(() => this.#logIn(client, username, password?.toString() ?? "")).catch(
          () => refusal(NOT_NOW),
        )
          .then((refused) => done(refused, !refused));
      },
      authorizeSubscribe: (client, subscription, done) =>
        done(null, this.#mayRead(client, subscription.topic) ? subscription : null),
      authorizePublish: (client, packet, done) => this.#onPublish(client, packet, done),
    });
    this.#aedes.on("error" as "closed", (error?: Error) => log.error(messageOf(error)));
    this.#aedes.on("clientError", (client, error) => {
      const gateway = this.#gateways.get(client);
      if (gateway) log.debug(`${gateway}: ${messageOf(error)}`);
    });
    this.#server = createServer(settings.tls, (socket) => this.#accept(socket));
    const isBehind = () => this.#logins.waiting + this.#writes.waiting > MAX_WAITING;
    this.#port = await this.#connections.listen(this.#server, "mqttPort", isBehind);
  }

  useCertificate(tls: KeyedCertificate): void {
    this.#server.setSecureContext(tls);
  }

  /** aedes would buffer any packet, and MQTT allows 256 MiB, so each is judged by its header. */
  #accept(socket: TLSSocket): void {
    const gate = new PacketGate(({ payloadBytes }) => {
      if (payloadBytes <= (this.#clients.get(client.id) === client ? MAX_PAYLOAD_BYTES : 0xffff)) {
        return "pass";
      }
      throw new Error(`a message of ${payloadBytes} bytes is too large`);
    }, CONNECT);
    const stream = new Duplex({
      read: () => socket.resume(),
      writev: (pieces, done) => socket.write(Buffer.concat(pieces.map(({ chunk }) => chunk)), done),
      destroy(error, done) {
        socket.destroySoon();
        done(error);
      },
    });
    // aedes reads once for each event and expects all that waits. Deno would give one chunk.
    stream.read = (size) =>
      Duplex.prototype.read.call(stream, size ?? (stream.readableLength || undefined));
    const client = this.#aedes.handle(stream);
    this.#sockets.set(client, socket);
    stream.on("close", () => {
      if (this.#clients.get(client.id) === client) this.#clients.delete(client.id);
    });
    socket.setNoDelay(true).on("data", (chunk: Buffer) => {
      // aedes counts only whole packets as signs of life, and a large response takes minutes.
      (client as { _keepaliveTimer?: NodeJS.Timeout })._keepaliveTimer?.refresh();
      try {
        if (!stream.push(gate.feed(chunk))) socket.pause();
      } catch (error) {
        socket.destroy(error as Error);
      }
    });
    // What has arrived is still read, since a DISCONNECT may be part of it.
    socket.on("error", () => {}).on("close", () => stream.push(null));
  }

  /** Table 9-2. */
  async #logIn(client: Client, username: string, password: string) {
    const { store, seats } = this.options;
    const socket = this.#sockets.get(client);
    const connection = socket && this.#connections.of(socket);
    const address = connection?.address ?? "";
    if (socket?.destroyed || this.#limiter.accountWaitMs(address, username)) {
      return refusal(NOT_NOW);
    }
    const apb = username === client.id ? store.gateways.apb(username) : undefined;
    if (!apb || digestOf(password) !== digestOf(store.credentialOf(username))) {
      this.#failures.note(address, apb?.gateway);
      // A gateway whose APB has ended is refused in due course, and no password can be guessed here.
      if (apb) this.#limiter.fail(address, username);
      return refusal(5);
    }
    connection?.settle();
    this.#clients.get(client.id)?.close();
    this.#clients.set(client.id, client);
    this.#gateways.set(client, apb.gateway);
    if (seats) await store.write(() => seats.take(apb.gateway), apb.gateway);
    return null;
  }

  /** What comes on a connection that the gateway has left for another process is out of date. */
  #writeFor(client: object, work: () => void): Promise<void> {
    const { store, seats } = this.options;
    const gateway = this.#gateways.get(client);
    return this.#writes.take(() => {
      if (seats && !seats.isOurs(gateway ?? "")) {
        throw new Error("it has connected to another process");
      }
      return store.write(work, gateway);
    });
  }

  #mayRead(client: Client, topic: string): boolean {
    if (!topicsOf(this.options.settings, client.id).handlerOf("message", topic)) return false;
    const held = subscriptionsOf(client);
    return topic in held || Object.keys(held).length < MAX_SUBSCRIPTIONS;
  }

  #onPublish(client: Client | null, packet: PublishPacket, done: (error?: Error) => void): void {
    const { settings } = this.options;
    if (!client || sourceOf(settings, packet.topic)?.apbId !== client.id) {
      return done(new Error("it published to a topic that is not its own"));
    }
    // A PUBLISH at QoS 2 is taken together with its packet id. A will has none.
    if (packet.qos === 2 && packet.messageId !== undefined) return done();
    this.#writeFor(client, () => this.#arrive(packet)).then(() => done(), done);
  }

  #arrive({ topic, payload }: Inbound): void {
    const source = sourceOf(this.options.settings, topic);
    const message = { payload: payload as Uint8Array, isRetained: false };
    if (source) this.options.listener.onArrival({ ...source, ...message });
  }

  publish(apbId: string, handler: string, payload: Uint8Array): void {
    const { settings, store } = this.options;
    const topic = topicsOf(settings, apbId).message(handler);
    const session = store.session(apbId);
    const seq = session.enqueue(topic, payload);
    let packetId = seq % 0xffff + 1;
    while (session.isInFlight(packetId)) packetId = packetId % 0xffff + 1;
    session.markSent(seq, packetId);
    const client = this.#clients.get(apbId);
    // A clean session resumes nothing, and its packet ids are aedes's own.
    if (client?.clean) session.confirm(packetId);
    const packet = { cmd: "publish", topic, qos: 2, dup: false, retain: false } as const;
    const origin = { brokerId: "service", brokerCounter: seq };
    const send = () =>
      client?.publish({ ...packet, ...origin, payload: asBuffer(payload) }, () => {});
    store.whenSettled((error) => {
      // A commit that got no answer may have been made. A new connection resumes whatever is stored.
      if (error && store.shared) client?.close();
      if (error || !client || client.closed) return;
      // One that is still connecting may have read its session before this was in it.
      if (client.connected) return send();
      const sendIfDue = () => session.packetIdOf(seq) && send();
      client.once("connected", () => Promise.try(sendIfDue).catch(() => client.close()));
    });
  }

  keepOnly(apbIds: ReadonlySet<string>): ReadonlySet<string> {
    for (const [id, client] of this.#clients) if (!apbIds.has(id)) client.close();
    return apbIds.intersection(this.#clients);
  }

  /** Logins are checked against the store. */
  admit(): Promise<void> {
    return Promise.resolve();
  }

  expel(apbId: string): Promise<void> {
    this.#clients.get(apbId)?.close();
    return Promise.resolve();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const closed = new Promise((resolve) =>
      this.#server ? this.#server.close(resolve) : resolve(0)
    );
    await new Promise<void>((resolve) => this.#aedes ? this.#aedes.close(resolve) : resolve());
    this.#connections.closeAll(this.#port);
    await closed;
  }
}
