import type { EventEmitter } from "node:events";
import MQEmitterRedis from "npm:mqemitter-redis@7.2.1";
import { messageOf } from "../../lib/process/errors.ts";
import type { Log } from "../../lib/process/log.ts";
import type { RedisSettings } from "../settings.ts";

type Done = () => void;
type Listener = (packet: { topic: string }, done: Done) => void;

interface Emitter {
  on(topic: string, listener: Listener, done?: Done): void;
  removeListener(topic: string, listener: Listener, done?: Done): void;
  emit(packet: { topic: string }, done: Done): void;
  close(done: Done): void;
}

type Connection = EventEmitter & { status: string; disconnect(): void };
type RedisEmitter = Emitter & { state: EventEmitter; pubConn: Connection; subConn: Connection };

/** What one aedes tells another: that it is there, and that a client has moved to it. */
const BETWEEN_BROKERS = /^\$SYS\/[^/]+\/(birth|heartbeat|new\/clients)$/;

/**
 * The emitter of aedes on Redis, by which a gateway's new connection ends its old one on another
 * process. Commands and responses go through the database, so none reaches Redis or waits for it.
 */
export function redisEmitter(
  settings: RedisSettings,
  ca: string | undefined,
  log: Log,
): Emitter & { readonly warning: string | undefined } {
  const url = new URL(settings.url);
  const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
  const redis: RedisEmitter = Reflect.construct(MQEmitterRedis as () => unknown, [{
    host,
    port: Number(url.port || 6379),
    username: decodeURIComponent(url.username),
    password: settings.password ?? decodeURIComponent(url.password),
    ...url.protocol === "rediss:" && { tls: { host, ...ca && { ca } } },
    // Only the subscriptions ever wait for a connection.
    maxRetriesPerRequest: null,
    socketTimeout: 10_000,
    disconnectTimeout: 0,
  }]);
  const connections = [redis.pubConn, redis.subConn];
  let warning: string | undefined;
  redis.state.on("error", (error) => {
    const text = `Redis can't be reached: ${messageOf(error)}`;
    if (!warning) log.warn(text);
    warning = text;
  });
  for (const connection of connections) {
    connection.on("ready", () => {
      if (connections.some(({ status }) => status !== "ready")) return;
      log.info("connected to Redis");
      warning = undefined;
    });
  }
  const onlyShared =
    (method: "on" | "removeListener"): Emitter["on"] => (topic, listener, done) => {
      if (BETWEEN_BROKERS.test(topic)) redis[method](topic, listener);
      if (done) setImmediate(done);
    };
  return {
    get warning() {
      return warning;
    },
    on: onlyShared("on"),
    removeListener: onlyShared("removeListener"),
    emit(packet, done) {
      const isDue = BETWEEN_BROKERS.test(packet.topic) && redis.pubConn.status === "ready";
      if (isDue) redis.emit(packet, () => {});
      done();
    },
    close(done) {
      for (const connection of connections) connection.disconnect();
      done();
    },
  };
}
