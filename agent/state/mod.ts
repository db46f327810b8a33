import { lchownSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../lib/process/errors.ts";
import { Changes } from "../../lib/process/wait.ts";
import { Database, isDamage } from "../../lib/storage/database.ts";
import { lockDirectory } from "../../lib/storage/lock.ts";
import { type Stored, StoredRecord } from "../../lib/storage/record.ts";
import { missingColumn } from "./columns.ts";
import {
  assertUndamaged,
  countSetAside,
  type DamageStatus,
  markDamaged,
  type Recovery,
  RECOVERY_KEY,
  STATE_FILE,
} from "./damage.ts";
import { Journal } from "./journal.ts";
import { MIGRATIONS } from "./migrations.ts";
import { Outbox } from "./outbox.ts";

/** The smallest that SQLite has. Most rows are small, and a card wears with each byte. */
const PAGE_BYTES = 512;

export { StateInUse } from "../../lib/storage/lock.ts";

/** What one service has on disk. `changes` is notified whenever its queues change. */
export interface ServiceState {
  journal: Journal;
  outbox: Outbox;
  changes: Changes;
  record<T>(name: string): Stored<T>;
  /** Drops what only had meaning in the MQTT session that has ended. */
  forgetPackets(): void;
}

/** The state directory, held by one process at a time. */
export class State {
  readonly database: Database;
  readonly #lock: Disposable;
  readonly #damaged = new AbortController();
  #recovery: Stored<Recovery> | undefined;

  /** Throws `StateInUse`, or `StateDamaged`. */
  constructor(private readonly directory: string) {
    this.#lock = lockDirectory(directory);
    try {
      assertUndamaged(directory);
      // A command run by root must leave nothing that the agent's own user can't open.
      const path = join(directory, STATE_FILE);
      Deno.openSync(path, { write: true, create: true, mode: 0o600 }).close();
      const { uid, gid } = Deno.statSync(directory);
      if (Deno.uid() === 0 && uid) {
        for (const name of ["lock", STATE_FILE]) lchownSync(join(directory, name), uid, gid ?? 0);
      }
      this.database = openDatabase(directory);
    } catch (error) {
      this.#lock[Symbol.dispose]();
      throw error;
    }
    this.database.onDamage = ({ message }) => {
      if (!this.damaged.aborted) this.#damaged.abort(markDamaged(directory, message));
    };
  }

  /** Aborts when the file turns out to be damaged. Its holder must then close it. */
  get damaged(): AbortSignal {
    return this.#damaged.signal;
  }

  /** The last recovery, for as long as a damaged file is left in the directory. */
  damageStatus(): DamageStatus | null {
    const { value } = this.#recovery ??= this.record<Recovery>(RECOVERY_KEY);
    const filesSetAside = value && countSetAside(this.directory);
    return filesSetAside ? { ...value, filesSetAside } : null;
  }

  record<T>(key: string): Stored<T> {
    return new StoredRecord(this.database, key);
  }

  service(name: string): ServiceState {
    const changes = new Changes();
    const outbox = new Outbox(this.database, name, changes);
    const journal = new Journal(this.database, name, outbox, changes);
    return {
      journal,
      outbox,
      changes,
      record: (key) => this.record(`service/${name}/${key}`),
      forgetPackets: () =>
        this.database.transaction(() => {
          journal.forgetPackets();
          outbox.forgetPackets();
        }),
    };
  }

  /** The services that have commands or responses on disk, configured or not. */
  servicesWithMessages(): string[] {
    return this.database.all<{ service: string }>(
      "SELECT service FROM commands UNION SELECT service FROM outbox WHERE handler NOT NULL",
    ).map(({ service }) => service);
  }

  close(): void {
    this.database.close();
    this.#lock[Symbol.dispose]();
  }
}

/** SQLite would read the other table's page, and may find no rows there and no fault. */
const SHARED_ROOT =
  "SELECT 1 FROM sqlite_schema WHERE rootpage GROUP BY rootpage HAVING count(*) > 1";

function openDatabase(directory: string): Database {
  let database: Database | undefined;
  try {
    database = new Database(join(directory, STATE_FILE), MIGRATIONS, PAGE_BYTES);
    const missing = missingColumn(database);
    if (missing) throw markDamaged(directory, `the column ${missing} is missing`);
    if (database.get(SHARED_ROOT)) throw markDamaged(directory, "two tables begin at one page");
    const flaw = database.flawIn("commands") ?? database.flawIn("outbox");
    if (flaw) throw markDamaged(directory, flaw);
    return database;
  } catch (error) {
    database?.close();
    // No SQLite writes a format that this one lacks, so that is a spoilt header.
    const isSpoilt = isDamage(error) || messageOf(error) === "unsupported file format";
    throw isSpoilt ? markDamaged(directory, messageOf(error)) : error;
  }
}
