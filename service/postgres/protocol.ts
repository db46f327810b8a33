import type { MessagePort } from "node:worker_threads";
import type { Value } from "../store/queries.ts";

/** What the service's thread and the database's thread say to each other. */

export interface Target {
  url: string;
  password?: string | undefined;
  /** PEM certificates to trust, in place of the system's. */
  ca?: string | undefined;
  /** After this much silence, each end takes the other for gone. */
  timeoutSeconds: number;
}

export interface WorkerData {
  target: Target;
  /** Takes the replies, which are read without the event loop. */
  replies: MessagePort;
  /** Becomes 1 once a reply is there. */
  bell: Int32Array;
}

export type Statement = [text: string, values: Value[]];

/** The reply has the rows of each statement, or the first failure. None at all ends the session. */
export interface Request {
  /** The session that it is meant for. A later one has neither its transaction nor its locks. */
  session: number;
  statements: Statement[];
}

export type Reply = { rows: unknown[][] } | { error: string; isLost: boolean };

export type Report =
  | { type: "up"; session: number }
  | { type: "down"; error: string }
  | { type: "news"; payload: string };

export const CHANNEL = "phg_service";
/** The longest that a statement may run, or a transaction stay open. */
export const STATEMENT_MS = 60_000;
