import { Changes } from "../../lib/process/wait.ts";
import { Checksum } from "../../lib/storage/checksum.ts";
import type { Database } from "../../lib/storage/database.ts";
import { battery } from "./profiles/battery.ts";
import type { Reading } from "./reading.ts";

/** `fresh` waits for its device's clock to be read. The last three are set aside. */
export const STATES = ["fresh", "waiting", "sent", "rejected", "unmapped", "unreadable"] as const;
export type ReadingState = typeof STATES[number];
export const SET_ASIDE = ["rejected", "unmapped", "unreadable"] as const;

export interface StoredReading extends Reading {
  /** Rises with each reading, and is never used again. */
  seq: number;
  state: ReadingState;
  /** Why it is set aside. Holds no value. */
  reason?: string | undefined;
}

type Row = {
  seq: number;
  state: ReadingState;
  address: string;
  characteristic: string;
  value: Uint8Array;
  details: string;
};

export const READING_CHECKSUM = new Checksum<Omit<Row, "seq">>(
  "readings",
  (row) => [row.state, row.address, row.characteristic, row.value, row.details],
);

/** The columns `details` and `checksum`. */
function sealed(reading: Omit<StoredReading, "seq">): [string, number] {
  const details = detailsOf(reading);
  return [details, READING_CHECKSUM.of({ ...reading, details })];
}

function detailsOf(reading: Omit<StoredReading, "seq">): string {
  const columns = { seq: undefined, state: undefined, address: undefined, value: undefined };
  return JSON.stringify({ ...reading, ...columns, characteristic: undefined });
}

/** More than all of a home's devices hold. */
const KEYS_KEPT = 100_000;
/** Checking more readings would hold up a start. */
const MOST_CHECKED = 50_000;

const SELECT = "SELECT seq, state, address, characteristic, value, details, checksum FROM readings";
/** Battery levels are stored only to be uploaded. */
const OF_A_PERSON = `characteristic != '${battery.characteristic}'`;

/** Readings on disk, from their arrival until well after a server has accepted them. */
export class ReadingStore {
  readonly changes = new Changes();
  readonly counts = Object.fromEntries(STATES.map((state) => [state, 0])) as Record<
    ReadingState,
    number
  >;

  constructor(private readonly database: Database, private readonly keep: number) {
    const rows = database.all<{ state: ReadingState; count: number }>(
      "SELECT state, count(*) AS count FROM readings GROUP BY state",
    );
    for (const { state, count } of rows) this.counts[state] = count;
    const flaw = this.undelivered + this.counts.sent <= MOST_CHECKED && database.flawIn("readings");
    if (flaw) throw database.damaged(flaw);
  }

  /** All that no server has accepted. */
  get undelivered(): number {
    return STATES.reduce((sum, state) => sum + (state === "sent" ? 0 : this.counts[state]), 0);
  }

  has(key: string | null): boolean {
    return !!this.database.get("SELECT 1 FROM reading_keys WHERE key = ?", key);
  }

  keysFrom(prefix: string): string[] {
    return this.database.all<{ key: string }>(
      "SELECT key FROM reading_keys WHERE key >= ?1 AND key < ?1 || '~'",
      prefix,
    ).map(({ key }) => key);
  }

  /** Does nothing if a reading with this `key` is there. Without a key, each is new. */
  add(reading: Omit<StoredReading, "seq">, key: string | null, ...otherKeys: string[]): void {
    if (this.has(key)) return;
    const { state, address, characteristic, value } = reading;
    this.database.transaction(() => {
      this.database.run(
        `INSERT INTO readings (state, address, characteristic, value, details, checksum)
         VALUES (?, ?, ?, coalesce(?, x''), ?, ?)`,
        ...[state, address, characteristic, value, ...sealed(reading)],
      );
      for (const each of key === null ? [] : [key, ...otherKeys]) {
        if (each !== key && this.has(each)) continue;
        const seq = this.database.run("INSERT INTO reading_keys (key) VALUES (?)", each);
        this.database.run("DELETE FROM reading_keys WHERE seq <= ?", seq - KEYS_KEPT);
      }
    });
    this.counts[reading.state]++;
    this.changes.notify();
  }

  /** Writes what `change` gives for each reading, in one commit. */
  update(
    readings: StoredReading[],
    change: (reading: StoredReading) => Partial<Omit<StoredReading, "address" | "characteristic">>,
  ): void {
    const changed = readings.map((reading) => ({ ...reading, ...change(reading) }));
    const counts = { ...this.counts };
    for (const { state } of readings) counts[state]--;
    for (const { state } of changed) counts[state]++;
    this.database.transaction(() => {
      for (const reading of changed) {
        this.database.run(
          "UPDATE readings SET state = ?, value = coalesce(?, x''), details = ?, checksum = ? WHERE seq = ?",
          ...[reading.state, reading.value, ...sealed(reading), reading.seq],
        );
      }
      if (counts.sent <= this.keep) return;
      this.database.run(
        "DELETE FROM readings WHERE seq IN (SELECT seq FROM readings WHERE state = 'sent' ORDER BY seq LIMIT ?)",
        counts.sent - this.keep,
      );
      counts.sent = this.keep;
    });
    Object.assign(this.counts, counts);
    this.changes.notify();
  }

  /** Oldest first. */
  inState(state: ReadingState, limit: number, after = 0, characteristic?: string): StoredReading[] {
    return this.database.all<Row>(
      `${SELECT} WHERE state = ? AND seq > ? AND characteristic = coalesce(?, characteristic)
       ORDER BY seq LIMIT ?`,
      ...[state, after, characteristic ?? null, limit],
    ).map((row) => this.#parse(row));
  }

  /** The oldest that wait, for a caller who knows from `counts` that some do. */
  waiting(limit: number): StoredReading[] {
    const readings = this.inState("waiting", limit);
    if (!readings.length) throw this.database.damaged("a reading has gone missing");
    return readings;
  }

  /** Every reading in a state, a page at a time. */
  *pages(state: ReadingState, characteristic?: string): Generator<StoredReading[]> {
    for (
      let page = this.inState(state, 200, 0, characteristic);
      page.length;
      page = this.inState(state, 200, page.at(-1)?.seq, characteristic)
    ) {
      yield page;
    }
  }

  /** Oldest first. It stops short of a fresh one, so that a cursor never passes a reading by. */
  since(cursor: number, limit: number): StoredReading[] {
    const end = this.inState("fresh", 1, cursor)[0]?.seq ?? Number.MAX_SAFE_INTEGER;
    return this.database.all<Row>(
      `${SELECT} WHERE seq > ? AND seq < ? AND ${OF_A_PERSON} ORDER BY seq LIMIT ?`,
      cursor,
      end,
      limit,
    ).map((row) => this.#parse(row));
  }

  /** Newest first, by arrival. */
  latest(limit: number, address?: string): StoredReading[] {
    return this.database.all<Row>(
      `${SELECT} WHERE state != 'fresh' AND address = coalesce(?, address) AND ${OF_A_PERSON}
       ORDER BY seq DESC LIMIT ?`,
      ...[address ?? null, limit],
    ).map((row) => this.#parse(row));
  }

  #parse(row: Row): StoredReading {
    const { details, ...columns } = READING_CHECKSUM.verified(this.database, row);
    try {
      return { ...JSON.parse(details), ...columns };
    } catch {
      // The parser's message would quote the text.
      throw this.database.damaged(`the details of reading ${columns.seq} are not JSON`);
    }
  }
}
