import { createHash } from "node:crypto";
import { failureOf, splitId, withId } from "../../lib/h812/command_ids.ts";
import type { Changes } from "../../lib/process/wait.ts";
import type { Batch } from "../../lib/storage/batch.ts";
import { Checksum } from "../../lib/storage/checksum.ts";
import type { Database } from "../../lib/storage/database.ts";
import type { Outbox } from "./outbox.ts";
import { Tally } from "./tally.ts";

export interface JournalEntry {
  seq: number;
  handler: string;
  id: string;
  attempts: number;
  payload: Uint8Array;
}

/** A command that is kept, but doesn't run. */
export interface SetAside {
  id: string;
  handler: string;
  attempts: number;
  bytes: number;
}

/** Goes before the handler of such a command. No handler's id has a space. */
const ASIDE = "aside ";
/** With this many responses waiting, a failure goes unreported. Refusals have no other bound. */
const MAX_WAITING = 100_000;

type Row = Pick<JournalEntry, "handler" | "id" | "payload"> & { service: string };

export const COMMAND_CHECKSUM = new Checksum<Row>(
  "commands",
  ({ service, handler, id, payload }) => [service, `${handler}`.replace(ASIDE, ""), id, payload],
);

/** One service's commands, from before they are acknowledged until their result is recorded. */
export class Journal {
  readonly waiting: Tally;
  #aside: SetAside[];

  constructor(
    private readonly database: Database,
    private readonly service: string,
    private readonly outbox: Outbox,
    private readonly changes: Changes,
  ) {
    this.waiting = new Tally(database.all(
      `SELECT handler, count(*) AS count, sum(length(payload)) AS bytes
       FROM commands WHERE service = ? AND handler NOT GLOB '${ASIDE}*' GROUP BY handler`,
      service,
    ));
    this.#aside = this.#readAside();
  }

  /** What `work` writes here or to the outbox shares its commit with others. */
  batch(work: () => void, lingerMs?: number): Batch {
    return this.database.batch(work, lingerMs);
  }

  /**
   * Stores a command, unless it is a QoS 2 packet (one with a `packetId`) that we already have.
   * `name` is from its topic. If that has the service's id for it, it is kept after ours and a `#`.
   */
  accept(name: string, payload: Uint8Array, packetId?: number): void {
    const { handler, id: given } = splitId(name);
    const id = crypto.randomUUID() + (given ? `#${given}` : "");
    const isNew = this.database.transaction(() => {
      if (packetId !== undefined && !this.#claim(packetId, name, payload)) return false;
      this.database.run(
        // An empty array is bound as NULL.
        `INSERT INTO commands (service, handler, id, attempts, payload, checksum)
         VALUES (?, ?, ?, 0, coalesce(?, x''), ?)`,
        ...[this.service, handler, id, payload],
        COMMAND_CHECKSUM.of({ service: this.service, handler, id, payload }),
      );
      return true;
    });
    if (!isNew) return;
    this.waiting.add(handler, payload.length);
    this.database.onUndo(() => this.waiting.remove(handler, payload.length));

    this.changes.notify();
  }

  /**
   * The id alone would do, but for one case: a broker loses its session, and the CONNACK that says
   * so never reaches us. It may then reuse an id that we hold. The digest keeps that command.
   */
  #claim(packetId: number, handler: string, payload: Uint8Array): boolean {
    const digest = createHash("sha256").update(`${handler}\0`).update(payload).digest("base64");
    const known = this.database.get<{ digest: string }>(
      "SELECT digest FROM inbound_packets WHERE service = ? AND packet_id = ?",
      ...[this.service, packetId],
    );
    if (known?.digest === digest) return false;
    this.database.run(
      "REPLACE INTO inbound_packets VALUES (?, ?, ?)",
      this.service,
      packetId,
      digest,
    );
    return true;
  }

  /** The broker will not send this packet again, and may use its id for another. */
  release(packetId: number): void {
    this.database.run(
      "DELETE FROM inbound_packets WHERE service = ? AND packet_id = ?",
      ...[this.service, packetId],
    );
  }

  /** The MQTT session is gone, and the meaning of its packet ids with it. */
  forgetPackets(): void {
    this.database.run("DELETE FROM inbound_packets WHERE service = ?", this.service);
  }

  /** The handler's oldest command, as its next attempt would see it. */
  next(handler: string): JournalEntry {
    const row = this.database.get<JournalEntry & Row>(
      `SELECT seq, service, handler, id, attempts + 1 AS attempts, payload, checksum
       FROM commands WHERE service = ? AND handler = ? ORDER BY seq LIMIT 1`,
      ...[this.service, handler],
    );
    if (!row) throw this.database.damaged(`a command for ${handler} has gone missing`);
    const { service: _, ...entry } = COMMAND_CHECKSUM.verified(this.database, row);
    return { ...entry, id: entry.id.replace(/#.*/, "") };
  }

  countAttempt({ seq, attempts }: JournalEntry): void {
    this.database.run("UPDATE commands SET attempts = ? WHERE seq = ?", attempts, seq);
  }

  /** Oldest first. */
  get aside(): readonly SetAside[] {
    return this.#aside;
  }

  /** Takes a command out of its handler's queue, and keeps it. The service need not wait for it. */
  setAside({ seq, handler, payload }: JournalEntry): void {
    const row = this.database.get<{ id: string }>("SELECT id FROM commands WHERE seq = ?", seq);
    const [, given] = row?.id.split("#") ?? [];
    const reason = "set aside: the gateway keeps going down while it runs";
    if (given) this.batch(() => this.reportFailure(withId(handler, given), reason));
    this.database.run("UPDATE commands SET handler = ? WHERE seq = ?", ASIDE + handler, seq);
    this.waiting.remove(handler, payload.length);
    this.#onAsideChanged();
  }

  /** Puts a command that was set aside at the end of its queue. */
  putBack({ id, handler, bytes }: SetAside): void {
    this.database.run(
      `UPDATE commands SET handler = ?, seq = (SELECT max(seq) + 1 FROM commands)
       WHERE service = ? AND handler = ? AND substr(id, 1, ?) = ?`,
      ...[handler, this.service, ASIDE + handler, id.length, id],
    );
    this.waiting.add(handler, bytes);
    this.#onAsideChanged();
  }

  drop({ id, handler }: SetAside): void {
    this.database.run(
      "DELETE FROM commands WHERE service = ? AND handler = ? AND substr(id, 1, ?) = ?",
      ...[this.service, ASIDE + handler, id.length, id],
    );
    this.#onAsideChanged();
  }

  #onAsideChanged(): void {
    this.#aside = this.#readAside();
    this.changes.notify();
  }

  #readAside(): SetAside[] {
    return this.database.all<SetAside>(
      `SELECT id, substr(handler, ${
        ASIDE.length + 1
      }) AS handler, attempts, length(payload) AS bytes
       FROM commands WHERE service = ? AND commands.handler GLOB '${ASIDE}*' ORDER BY seq`,
      this.service,
    ).map((row) => ({ ...row, id: row.id.replace(/#.*/, "") }));
  }

  /** Replaces the command by its response, if it has one, in one commit. Only within a `batch`. Text says why it failed. */
  finish({ seq, id, handler, payload }: JournalEntry, response: Uint8Array | string): void {
    // A failed batch may have undone this command, or the results before it, while it ran.
    const oldest = this.database.get<JournalEntry>(
      "SELECT id FROM commands WHERE service = ? AND handler = ? ORDER BY seq LIMIT 1",
      ...[this.service, handler],
    );
    const [own, given] = oldest?.id.split("#") ?? [];
    if (own !== id) return;
    this.database.run("DELETE FROM commands WHERE seq = ?", seq);

    if (typeof response === "string") {
      this.reportFailure(given ? withId(handler, given) : handler, response);
    } else if (given) this.outbox.add(withId(handler, given), response);
    else if (response.length) this.outbox.add(handler, response);
    this.waiting.remove(handler, payload.length);
    this.database.onUndo(() => this.waiting.add(handler, payload.length));
    this.changes.notify();
  }

  /** Tells the service why the command of that `name` failed, if the service can be told. */
  reportFailure(name: string, reason: string): void {
    const failure = failureOf(name);
    if (!failure || this.outbox.waiting.total >= MAX_WAITING) return;
    this.outbox.add(failure, new TextEncoder().encode(reason));
  }
}
