import type { Log } from "../../../lib/process/log.ts";
import type { Changes } from "../../../lib/process/wait.ts";
import type { Stored } from "../../../lib/storage/record.ts";
import type { Delegate } from "../engine/delegate.ts";
import type { Endpoint } from "../engine/endpoint.ts";
import type { ObjectDeclaration, Parameter, Value } from "../engine/model/declaration.ts";
import type { Greetings, Transport, TransportName } from "../engine/transport.ts";
import type { UspConfig } from "../settings.ts";
import type { Connection, Dialler, Network } from "../transports/dialler.ts";
import type { Trial } from "./trial.ts";

/** What each facet is given. */
export interface Context {
  settings: UspConfig;
  /** Of the release that runs. */
  version: string;
  /** There only once every facet has declared its objects. */
  endpoint(): Endpoint;
  record<T>(name: string): Stored<T>;
  network: Network;
  greetings: Greetings;
  trial(name: string, isProven: () => boolean, changes: Changes): Trial;
  /** Resolves once the answers that are on their way have left, or after a few seconds. */
  drained(): Promise<void>;
  /** Notified when a connection, a session or a controller's standing may have changed. */
  reach: Changes;
  /** Aborts when the agent stops. */
  stopping: AbortSignal;
  log: Log;
}

/** How something other than a connection is doing, for `status` and `doctor`. */
export interface Condition {
  name: string;
  state: string;
  lastError: string | null;
  /** What to do about `lastError`. */
  fix: string;
}

/** One part of the gateway as USP sees it: its objects, and what keeps them true. */
export interface Facet {
  objects: ObjectDeclaration[];
  transport?: Transport;
  /** By the name that `status` shows. */
  diallers?: ReadonlyMap<string, Dialler<Connection>>;
  /** The same for servers, which don't depend on the data link. */
  listeners?: ReadonlyMap<string, Dialler<Connection>>;
  /** Its row in `Device.LocalAgent.MTP.`, whose key and alias is the name. */
  mtp?: { name: TransportName; isUp(): boolean };
  delegate?: Delegate;
  /** `doctor` also asks an agent that doesn't run. */
  conditions?(isRunning: boolean): Condition[];
  /** Puts the stored values to use. Called once before anything runs. */
  start?(): void;
  run?(signal: AbortSignal): Promise<void>;
}

/** TR-106 §3.2.1 */
export const UNKNOWN_TIME = "0001-01-01T00:00:00Z";

export const timeOf = (time: number | string | null | undefined): Value =>
  time === null || time === undefined ? UNKNOWN_TIME : new Date(time);

/** A parameter that has one value for as long as the agent runs. */
export const constant = (type: Parameter["type"], value: Value): Parameter => ({
  type,
  list: Array.isArray(value),
  fixed: true,
  get: () => value,
});

/** For a declaration's `watch`. */
export function watchAll(sources: Changes[], changed: () => void): () => void {
  const stops = sources.map((source) => source.watch(changed));
  return () => stops.forEach((stop) => stop());
}
