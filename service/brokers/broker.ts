import { Topics } from "../../lib/h812/topics.ts";
import type { Log } from "../../lib/process/log.ts";
import type { KeyedCertificate } from "../certificates.ts";
import type { Connections } from "../connections.ts";
import type { Settings } from "../settings.ts";
import type { Store } from "../store/mod.ts";

/** The largest command or response: a gateway's default `limits.messageBytes`. */
export const MAX_PAYLOAD_BYTES = 4 * 1024 * 1024;

/** A message from a gateway. Without a handler, it is on the status topic. */
export interface Arrival {
  apbId: string;
  handler: string | undefined;
  payload: Uint8Array;
  /** It was published before we subscribed, at any time. */
  isRetained: boolean;
}

/** Each is called inside a change of the store. */
export interface BrokerListener {
  onArrival(arrival: Arrival): void;
  /** The gateway has asked for a clean session. */
  onSessionEnded(apbId: string): void;
  /** `isReady` has become true. The broker has been running since `startedAt`, at the least. */
  onReconnected(startedAt: number): void;
}

/** In a cluster, a gateway is served by the process that it last connected to. */
export interface Seats {
  /** Inside a change. */
  take(gateway: string): void;
  /** It stays so for a change of the gateway that follows at once. */
  isOurs(gateway: string): boolean;
}

export interface BrokerOptions {
  settings: Settings;
  store: Store;
  listener: BrokerListener;
  log: Log;
  /** Shared with the HTTPS port. */
  connections?: Connections;
  seats?: Seats | undefined;
}

/** The MQTT server, as the service uses it. */
export interface Broker extends AsyncDisposable {
  /** The APBs' `APSExchangeURL`. */
  readonly url: string;
  /** False while gateways can't be heard. */
  readonly isReady: boolean;
  /** A fault in spite of which it serves. */
  readonly warning?: string | undefined;
  /** Inside a change of the store, of which it is part. QoS 2. */
  publish(apbId: string, handler: string, payload: Uint8Array): void;
  /** For new connections. An external broker reads its own. */
  useCertificate?(tls: KeyedCertificate): void;
  /** Ends the connections to this process of all other APBs, and gives the APBs that are left. */
  keepOnly?(apbIds: ReadonlySet<string>): ReadonlySet<string>;
  /** Lets a stored APB connect. */
  admit(apbId: string): Promise<void>;
  /** Ends the connection of an APB that is no longer stored, and refuses any later one. */
  expel(apbId: string): Promise<void>;
}

/** The broker can't be reached, or turns a request down. */
export class BrokerUnavailable extends Error {}

export function topicsOf({ id }: Settings, apbId: string): Topics {
  return new Topics({ serviceId: id, gatewayId: apbId });
}

/** Undefined for any topic but a status or response topic of this service (Table 7-1). */
export function sourceOf(
  settings: Settings,
  topic: string,
): Pick<Arrival, "apbId" | "handler"> | undefined {
  const apbId = topic.split("/", 4)[3] ?? "";
  const topics = topicsOf(settings, apbId);
  const handler = topics.handlerOf("response", topic);
  return handler || topic === topics.status ? { apbId, handler } : undefined;
}
