import { createHmac } from "node:crypto";
import { lchownSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../lib/process/errors.ts";
import type { Changes } from "../../lib/process/wait.ts";
import type { Batch } from "../../lib/storage/batch.ts";
import { Database } from "../../lib/storage/database.ts";
import { lockDirectory } from "../../lib/storage/lock.ts";
import type { Stored } from "../../lib/storage/record.ts";
import { Audit } from "./audit.ts";
import { Batteries } from "./batteries.ts";
import { Commands } from "./commands.ts";
import { Events } from "./events.ts";
import { Forwarding } from "./forwarding.ts";
import { Gateways } from "./gateways.ts";
import { Ledger, Notes } from "./ledger.ts";
import { MIGRATIONS } from "./migrations.ts";
import { Overview } from "./overview.ts";
import { type Patient, patientDigest, Patients } from "./patients.ts";
import { type Engine, Queries, type Scope } from "./queries.ts";
import { Readings } from "./readings.ts";
import { JsonRecord } from "./records.ts";
import { recover, type Recovery } from "./recovery.ts";
import { Refetches } from "./refetches.ts";
import { Resources } from "./resources.ts";
import { Rollouts } from "./rollouts.ts";
import { newSecret, Secrets } from "./secrets.ts";
import { StoredSession } from "./sessions.ts";
import { NotStored, type Shared, StoreChanges } from "./shared.ts";
import { Tokens } from "./tokens.ts";
import { Users } from "./users.ts";

export const DATABASE_FILE = "service.db";
export const KEY_FILE = "mqtt.key";
export const LEDGER_FILE = "ledger.jsonl";

const MAX_REWRITE_BYTES = 256 * 1024 * 1024;

export { NotStored };

/** All that the service keeps. On SQLite, one process has it at a time. */
export class Store implements Disposable {
  readonly gateways: Gateways;
  readonly secrets: Secrets;
  readonly commands: Commands;
  readonly events: Events;
  readonly resources: Resources;
  readonly patients: Patients;
  readonly readings: Readings;
  readonly batteries: Batteries;
  readonly overview: Overview;
  readonly tokens: Tokens;
  readonly users: Users;
  readonly audit: Audit;
  readonly forwarding: Forwarding;
  readonly refetches: Refetches;
  readonly rollouts: Rollouts;
  readonly ledger: Notes;
  /** What was done at the opening, if an older database had been put back. */
  readonly recovery: Recovery | undefined;
  /** Notified after each commit, of any process. */
  readonly commits: Changes = new StoreChanges();
  /** Called after a commit has failed. Whatever in memory relied on it is wrong. */
  onFailure: (error: Error) => void = () => {};
  readonly #cleanup: DisposableStack;
  readonly #engine: Engine;
  readonly #file: { database: Database; ledger: Ledger } | undefined;
  readonly #queries: Queries;
  readonly #key: string;
  #batch: Batch | undefined;

  /** Throws `StateInUse` if another process has the directory. */
  constructor(directory: string, readonly shared?: Shared) {
    using cleanup = new DisposableStack();
    cleanup.use(shared);
    cleanup.use(lockDirectory(directory));
    cleanup.defer(() => handOver(directory));
    this.#key = shared?.key ?? keyAt(join(directory, KEY_FILE));
    if (shared) {
      this.#engine = shared.engine;
    } else {
      const database = this.#engine = cleanup.adopt(
        new Database(join(directory, DATABASE_FILE), MIGRATIONS),
        (database) => database.close(),
      );
      // What is deleted may be a patient's, so it is overwritten.
      database.get("PRAGMA secure_delete = ON");
      this.#file = { database, ledger: new Ledger(database, join(directory, LEDGER_FILE)) };
    }
    const queries = this.#queries = new Queries(this.#engine, shared ? "postgres" : "sqlite");
    this.gateways = new Gateways(queries);
    this.secrets = new Secrets(queries);
    this.events = new Events(queries, shared);
    this.commands = new Commands(queries, this.events);
    this.resources = new Resources(queries);
    this.patients = new Patients(queries);
    this.readings = new Readings(queries, this);
    this.batteries = new Batteries(queries, this.resources);
    this.overview = new Overview(queries);
    this.tokens = new Tokens(queries);
    this.users = new Users(queries);
    this.audit = new Audit(queries);
    this.forwarding = new Forwarding(queries);
    this.refetches = new Refetches(queries);
    this.rollouts = new Rollouts(queries);
    this.ledger = new Notes(queries);
    this.recovery = this.#file && this.#recover(this.#file.database, this.#file.ledger);
    this.#cleanup = cleanup.move();
  }

  #recover(database: Database, ledger: Ledger): Recovery | undefined {
    const recovery = database.transaction(() => {
      const recovery = recover(database, {
        ...this,
        ledger,
        erase: (patient) => this.#remove(patient),
      });
      if (!recovery) return undefined;
      this.audit.add({ actor: "local", address: "local", action: "restore", target: "" });
      this.ledger.note({ type: "mark" });
      return recovery;
    });
    if (recovery?.erased) this.purge();
    ledger.follow();
    return recovery;
  }

  session(peer: string): StoredSession {
    return new StoredSession(this.#queries, peer);
  }

  record<T>(key: string): Stored<T> {
    return new JsonRecord(this.#queries, key);
  }

  /** Inside a change. Gives the number of their readings. */
  erase(patient: Patient): number {
    this.ledger.note({ type: "erase", digest: patientDigest(patient) });
    return this.#remove(patient);
  }

  #remove(patient: Patient): number {
    for (const gateway of this.patients.gatewaysOf(patient.id)) {
      this.commands.scrub(gateway, patient.value);
      this.events.scrub(gateway, patient.value);
    }
    const count = this.readings.removeAllOf(patient.id);
    this.patients.remove(patient.id);
    return count;
  }

  /** Rids SQLite's files of what was deleted. Rewriting a large database would stop the service. */
  purge(): void {
    const { database } = this.#file ?? {};
    if (!database) return;
    const size = database.get<{ bytes: number }>(
      "SELECT page_count * page_size AS bytes FROM pragma_page_count, pragma_page_size",
    );
    if (size && size.bytes < MAX_REWRITE_BYTES) database.run("VACUUM");
    database.run("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  /** A GET of the APB must show its password, so it is derived, and the database has none. */
  credentialOf(apbId: string): string {
    return createHmac("sha256", this.#key).update(apbId).digest("hex").slice(0, 48);
  }

  /**
   * Runs `work` now, and commits it with all other writes of this turn of the event loop. Nothing
   * that depends on it may leave the process before then. If `work` throws, all are undone.
   */
  change(work: () => void, scope?: Scope): void {
    const join = (work: () => void) =>
      this.shared ? this.shared.engine.batch(work, scope) : this.#engine.batch(work);
    let batch = this.#batch;
    try {
      // Opened first, so that `whenSettled` inside `work` waits for it.
      batch = this.#follow(join(() => {}));
      join(work);
    } catch (error) {
      // A batch that has failed has reported that.
      if (!batch?.error) this.onFailure(error as Error);
      throw new NotStored(messageOf(error), { cause: error });
    }
  }

  #follow(batch: Batch): Batch {
    if (batch === this.#batch) return batch;
    this.#batch = batch;
    batch.whenSettled((error) => {
      this.#batch = undefined;
      if (error) return this.onFailure(error);
      this.#file?.ledger.flush();
      this.commits.notify();
    });
    return batch;
  }

  /**
   * Keeps other processes from writing in the scope, until this turn of the event loop ends or a
   * change has another scope. Call it before reading what a write rests on, unless that is read
   * inside the change.
   */
  hold(scope?: Scope): void {
    if (this.shared) this.change(() => {}, scope);
  }

  /** Calls `listener` once every change so far is on disk or undone. */
  whenSettled(listener: (error?: Error) => void): void {
    if (this.#batch) this.#batch.whenSettled(listener);
    else listener();
  }

  /** Gives the result of `work` once it is on disk. */
  async write<T>(work: () => T, scope?: Scope): Promise<T> {
    let result!: T;
    this.change(() => result = work(), scope);
    return await this.#onceSaved(result);
  }

  /** Gives the result of `look` once all that it may have seen is on disk. */
  async read<T>(look: () => T): Promise<T> {
    return await this.#onceSaved(look());
  }

  #onceSaved<T>(result: T): Promise<T> {
    return new Promise((resolve, reject) =>
      this.whenSettled((error) =>
        error ? reject(new NotStored(error.message, { cause: error })) : resolve(result)
      )
    );
  }

  [Symbol.dispose](): void {
    this.#cleanup.dispose();
  }
}

/** What root has made there, as by `sudo … service restore`, the service's user must be able to open. */
function handOver(directory: string): void {
  if (Deno.uid() !== 0) return;
  const { uid, gid } = statSync(directory);
  if (uid) {
    for (const name of readdirSync(directory)) {
      lchownSync(join(directory, name), uid, gid);
    }
  }
}

/** Made at first use, under another name, so that a crash leaves no half key. */
function keyAt(path: string): string {
  try {
    const key = Deno.readTextFileSync(path).trim();
    if (key.length < 48) throw new Error(`${path} is cut short; restore it from a backup`);
    return key;
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
  Deno.writeTextFileSync(`${path}.new`, `${newSecret()}\n`, { mode: 0o600 });
  using file = Deno.openSync(`${path}.new`, { write: true });
  file.syncSync();
  Deno.renameSync(`${path}.new`, path);
  return keyAt(path);
}
