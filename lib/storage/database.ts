import { existsSync } from "node:fs";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { messageOf } from "../process/errors.ts";
import { Batch } from "./batch.ts";
import { oldestReader } from "./compatibility.ts";

/** SQLITE_CORRUPT or SQLITE_NOTADB. Deno leaves the code out of the errors of `exec`. */
export function isDamage(error: unknown): boolean {
  const { code, errcode = 0 } = Object(error) as { code?: string; errcode?: number };
  return code === "ERR_SQLITE_ERROR" &&
    ([11, 26].includes(errcode & 0xff) || /malformed|not a database/.test(messageOf(error)));
}

const CHECKPOINT_BYTES = 1024 * 1024;

/** One SQLite file. A write that returns has reached the disk, unless it is part of a `batch`. */
export class Database {
  /** Called whenever a statement finds the file corrupt, before that error is thrown. */
  onDamage: ((error: Error) => void) | undefined;
  /** Whether its last user died. SQLite removes its log when it is closed in order. */
  readonly wasLeftOpen: boolean;
  readonly #sqlite: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();
  #undoSteps: (() => void)[] = [];

  #batch: Batch | undefined;
  #isFlushDue = false;
  #linger: ReturnType<typeof setTimeout> | undefined;
  /** Whether writes belong to a transaction that a caller up the stack has opened. */
  #isJoining = false;

  /** `pageBytes` is for a new file. A commit writes each page that it touches whole. */
  constructor(path: string, migrations: readonly string[], pageBytes = 1024) {
    this.wasLeftOpen = existsSync(`${path}-wal`);
    // SQLite gives its side files the mode of the main one.
    Deno.openSync(path, { write: true, create: true, mode: 0o600 }).close();
    this.#sqlite = new DatabaseSync(path);
    try {
      this.#sqlite.exec(`
        PRAGMA page_size = ${pageBytes};
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = FULL;
        PRAGMA wal_autocheckpoint = ${CHECKPOINT_BYTES / pageBytes};
        PRAGMA journal_size_limit = 4194304;
      `);
      this.#migrate(path, migrations);
    } catch (error) {
      this.#sqlite.close();
      throw error;
    }
  }

  #migrate(path: string, migrations: readonly string[]): void {
    const version = this.get<{ user_version: number }>("PRAGMA user_version")?.user_version ?? 0;
    if (version > migrations.length && oldestReader(this.#sqlite, version) > migrations.length) {
      throw new Error(
        `${path} has format ${version}, from a newer release; this one reads up to ` +
          `${migrations.length}. The file was left as it is.`,
      );
    }
    if (version >= migrations.length) return;
    this.transaction(() => {
      for (const migration of migrations.slice(version)) this.#sqlite.exec(migration);
      this.#sqlite.exec(`PRAGMA user_version = ${migrations.length}`);
    });
  }

  /** Runs `work` as one commit. Inside another transaction or a batch, it joins that. */
  transaction<T>(work: () => T): T {
    if (this.#isJoining) return work();
    this.#flush();
    this.#execute("BEGIN IMMEDIATE");
    try {
      const result = this.#joining(work);
      this.#execute("COMMIT");
      return result;
    } catch (error) {
      this.#rollBack();
      throw error;
    }
  }

  /**
   * Group commit: runs `work` now, and commits it with all others of this turn of the event loop.
   * Reads see it at once, so nothing that depends on it may leave the process until the batch is
   * saved. If any part of the batch fails, all of it is undone. A write that nothing waits for
   * may linger for `lingerMs`, so as to share the next commit.
   */
  batch(work: () => void, lingerMs = 0): Batch {
    // A read that fails may end the transaction too.
    if (this.#batch && !this.#sqlite.isTransaction) this.#flush();
    if (!this.#batch) {
      this.#execute("BEGIN IMMEDIATE");
      this.#batch = new Batch();
      this.#isFlushDue = false;
      if (lingerMs) this.#linger = setTimeout(() => this.#flush(), lingerMs);
    }
    if (!lingerMs && !this.#isFlushDue) {
      this.#isFlushDue = true;
      setImmediate(() => this.#flush());
    }
    const batch = this.#batch;
    try {
      this.#joining(work);
    } catch (error) {
      this.#abandon(error);
      throw batch.error;
    }
    return batch;
  }

  /** Inside a batch: how to take back a change in memory, should the batch fail. */
  onUndo(step: () => void): void {
    if (this.#batch && this.#isJoining) this.#undoSteps.push(step);
  }

  /** For a reader that finds nonsense where SQLite found no fault. Gives the error to throw. */
  damaged(what: string): Error {
    const error = new Error(what);
    this.onDamage?.(error);
    return error;
  }

  /**
   * What is wrong with a table, if anything. A changed byte in an index hides rows without an
   * error, where no checksum is looked at. This reads the whole table.
   */
  flawIn(table: string): string | undefined {
    const [verdict] = Object.values(this.get<object>(`PRAGMA integrity_check(${table})`) ?? {});
    return verdict === "ok" ? undefined : `bytes have changed in ${table} or its index`;
  }

  /** Gives the row id of an insert. */
  run(sql: string, ...values: SQLInputValue[]): number {
    if (!this.#isJoining) this.#flush();
    return this.#execute(sql, values);
  }

  get<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.#use(sql, (statement) => statement.get(...values) as Row | undefined);
  }

  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.#use(sql, (statement) => statement.all(...values) as Row[]);
  }

  close(): void {
    this.#flush();
    this.#statements.clear();
    this.#sqlite.close();
  }

  #joining<T>(work: () => T): T {
    const wasJoining = this.#isJoining;
    this.#isJoining = true;
    try {
      return work();
    } finally {
      this.#isJoining = wasJoining;
    }
  }

  #flush(): void {
    const batch = this.#batch;
    if (!batch) return;
    clearTimeout(this.#linger);
    try {
      this.#execute("COMMIT");
    } catch (error) {
      return this.#abandon(error);
    }
    this.#batch = undefined;
    this.#undoSteps = [];
    batch.settle();
  }

  #abandon(cause: unknown): void {
    const batch = this.#batch;
    this.#batch = undefined;
    clearTimeout(this.#linger);
    this.#rollBack();
    for (const step of this.#undoSteps.splice(0).reverse()) step();
    batch?.settle(new Error(`cannot write to the state database: ${messageOf(cause)}`, { cause }));
  }

  #rollBack(): void {
    // After some failures SQLite has rolled back by itself.
    if (this.#sqlite.isTransaction) this.#execute("ROLLBACK");
  }

  #execute(sql: string, values: SQLInputValue[] = []): number {
    return this.#use(sql, (statement) => Number(statement.run(...values).lastInsertRowid));
  }

  #use<T>(sql: string, work: (statement: StatementSync) => T): T {
    try {
      let statement = this.#statements.get(sql);
      if (!statement) this.#statements.set(sql, statement = this.#sqlite.prepare(sql));
      return work(statement);
    } catch (error) {
      if (isDamage(error)) this.onDamage?.(error as Error);
      throw error;
    }
  }
}
