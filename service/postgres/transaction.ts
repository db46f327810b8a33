import { Batch } from "../../lib/storage/batch.ts";
import type { Statement } from "./protocol.ts";

/** Each write looks through them all. */
const MAX_REMEMBERED = 128;
/** No wait and no page depends on these, so a write to them wakes no other process. */
const UNWATCHED = ["inbound", "outbound", "subscriptions", "holders", "secrets"];

/** A statement on its way, and its rows once they are here. */
export interface Call {
  statement: Statement;
  rows?: unknown[] | undefined;
}

/** What is known of an open transaction without asking the database. */
export class Transaction extends Batch {
  /** Its locks. With the first, it needs no other. */
  hasAll = false;
  hasCommon = false;
  readonly gateways = new Set<string>();
  /** Writes that wait for the commit. */
  readonly appended: Statement[] = [];
  readonly news = new Set<string>();
  isOfInterest = false;
  readonly #reads = new Map<string, Call>();

  /** For a read of rows that it has locked, whose answer holds until it writes to their table. */
  recall(statement: Statement, send: () => Call): Call {
    const isPlain = (value: unknown) => typeof value === "string" || Number.isFinite(value);
    if (!statement[1].every(isPlain)) return send();
    if (this.#reads.size >= MAX_REMEMBERED) this.forgetReads();
    return this.#reads.getOrInsertComputed(JSON.stringify(statement), send);
  }

  forgetReads(table = ""): void {
    for (const [key, { statement: [text] }] of this.#reads) {
      if (text.includes(table)) this.#reads.delete(key);
    }
  }

  noteWrite(text: string): void {
    const table = /^(?:insert into|update|delete from) "?(\w+)/i.exec(text)?.[1] ?? "";
    this.isOfInterest ||= !UNWATCHED.includes(table);
    this.forgetReads(table);
  }
}
