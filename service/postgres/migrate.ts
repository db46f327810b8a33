import { createHash } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { UsageError } from "../../lib/process/errors.ts";
import { MIGRATED_FILE, refuseIfMigrated } from "../store/migrated.ts";
import { DATABASE_FILE, KEY_FILE, Store } from "../store/mod.ts";
import type { Value } from "../store/queries.ts";
import { Postgres } from "./engine.ts";
import { create, originOf } from "./mod.ts";
import type { Target } from "./protocol.ts";
import { type Table, tablesOfStore } from "./schema.ts";

/** Of one statement. */
const AT_ONCE = { rows: 200, bytes: 4 * 1024 * 1024 };

type Row = Record<string, Value>;

/** Of a table's rows, in any order. */
class Digest {
  count = 0;
  sum = 0n;

  constructor(private readonly columns: string[]) {}

  add(row: Row): void {
    const values = this.columns.map((column) => row[column])
      .map((value) => value instanceof Uint8Array ? [value.toBase64()] : value);
    this.sum += BigInt(`0x${createHash("sha256").update(JSON.stringify(values)).digest("hex")}`);
    this.count++;
  }
}

/**
 * Copies a stopped service into an empty PostgreSQL database, reads every row back, and commits only
 * if all are the same. Gives the number of rows in each table. The SQLite file stays, with a mark
 * that keeps it from being served.
 */
export async function migrate(stateDir: string, serviceId: string, target: Target) {
  const path = join(stateDir, DATABASE_FILE);
  if (!existsSync(path)) throw new UsageError(`there is no SQLite database in ${stateDir}`);
  // This holds the directory, and brings the file to the present format.
  using _store = new Store(stateDir);
  using sqlite = new DatabaseSync(path, { readOnly: true });
  if (sqlite.prepare("PRAGMA integrity_check(1)").get()?.integrity_check !== "ok") {
    throw new Error(`${path} is damaged; restore a backup first`);
  }
  using postgres = await Postgres.connect(target);
  return postgres.transaction(() => {
    if (originOf(postgres)) throw new Error("it has a service in it already; give an empty one");
    refuseIfMigrated(stateDir);
    create(postgres, serviceId, readFileSync(join(stateDir, KEY_FILE), "utf8").trim());
    const counts = tablesOfStore().map((table) => [table.name, move(table, sqlite, postgres)]);
    postgres.run("INSERT INTO nodes VALUES (0, '', '', 0)");
    postgres.run("INSERT INTO holders SELECT gateway, 0 FROM apbs; ANALYZE");
    // Before the commit, so that no crash leaves two databases that can be served.
    const note = `Moved to PostgreSQL at ${new Date().toISOString()}.\n`;
    writeFileSync(join(stateDir, MIGRATED_FILE), note, { mode: 0o600, flush: true });
    return Object.fromEntries(counts) as Record<string, number>;
  });
}

function move(table: Table, sqlite: DatabaseSync, postgres: Postgres): number {
  const { name, columns, counter } = table;
  const [written, read] = [new Digest(columns), new Digest(columns)];
  const insert = (rows: Row[]) => {
    let at = 0;
    const places = rows.map(() => `(${columns.map(() => `$${++at}`)})`);
    postgres.all(
      `INSERT INTO ${name} (${columns.map((column) => `"${column}"`)}) VALUES ${places}`,
      ...rows.flatMap((row) => columns.map((column) => row[column] ?? null)),
    );
  };
  let [rows, bytes] = [[] as Row[], 0];
  for (const row of sqlite.prepare(`SELECT * FROM ${name}`).iterate() as Iterable<Row>) {
    written.add(row);
    rows.push(row);
    for (const value of Object.values(row)) bytes += Object(value).length ?? 8;
    if (rows.length < AT_ONCE.rows && bytes < AT_ONCE.bytes) continue;
    insert(rows);
    [rows, bytes] = [[], 0];
  }
  if (rows.length) insert(rows);

  postgres.run(`DECLARE copied CURSOR FOR SELECT * FROM ${name}`);
  while ((rows = postgres.all<Row>("FETCH 50 copied")).length) rows.forEach((row) => read.add(row));
  postgres.run("CLOSE copied");
  if (read.sum !== written.sum || read.count !== written.count) {
    throw new Error(`the copy of the table ${name} differs`);
  }

  // No id is used again, not even that of a row that is gone.
  const used = sqlite.prepare("SELECT seq FROM sqlite_sequence WHERE name = ?").get(name)?.seq;
  if (counter) {
    postgres.run(
      `SELECT setval(pg_get_serial_sequence('${name}', '${counter}'),
        greatest(max("${counter}"), $1::bigint) + 1, false) FROM ${name}`,
      Number(used ?? 0),
    );
  }
  return read.count;
}
