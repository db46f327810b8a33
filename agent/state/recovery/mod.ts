import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import { Database } from "../../../lib/storage/database.ts";
import { lockDirectory } from "../../../lib/storage/lock.ts";
import {
  describeSalvage,
  MARKER,
  type Recovery,
  RECOVERY_KEY,
  setAsideName,
  STATE_FILE,
  SUCCESSOR,
  successorName,
} from "../damage.ts";
import { MIGRATIONS } from "../migrations.ts";
import { Pages } from "./pages.ts";
import { reconcile } from "./reconcile.ts";
import { salvage } from "./salvage.ts";

const DRAFT = `${STATE_FILE}.draft`;

/**
 * Sets a file that is marked as damaged aside, and puts what can be read of it in its place.
 * Nothing moves until the new file is whole. From then on, the next call finishes what a crash left.
 */
export function recover(directory: string, log: Log): void {
  using _lock = lockDirectory(directory);
  const names = readdirSync(directory);
  const unfinished = names.map((name) => SUCCESSOR.exec(name)?.[1]).find(Boolean);
  if (unfinished) {
    swap(directory, Number(unfinished));
    return log.error(`the damaged state database is now ${setAsideName(Number(unfinished))}`);
  }
  if (!names.includes(MARKER)) return;
  const number = 1 +
    Math.max(0, ...names.map((name) => Number(/damaged-(\d+)/.exec(name)?.[1] ?? 0)));
  try {
    const recovery = writeSuccessor(directory, number);
    swap(directory, number);
    log.error(
      `the state database was damaged (${recovery.reason}) and is set aside as ${recovery.file}; ` +
        describeSalvage(recovery),
    );
  } catch (error) {
    throw new Error(`cannot replace the damaged state database: ${messageOf(error)}`);
  }
}

function writeSuccessor(directory: string, number: number): Recovery {
  const [path, draft] = [join(directory, STATE_FILE), join(directory, DRAFT)];
  const removeDraft = () =>
    ["", "-wal", "-shm", "-journal"].forEach((end) => rmSync(draft + end, { force: true }));
  // Someone may have moved the file away since it was marked.
  if (!existsSync(path)) Deno.writeFileSync(path, new Uint8Array(), { mode: 0o600 });
  using pages = new Pages(path);
  const version = pages.version || MIGRATIONS.length;
  if (version > MIGRATIONS.length) {
    throw new Error(`${path} has format ${version}, from a newer release, and was left as it is`);
  }
  removeDraft();
  try {
    // With pages of the same size, each table starts where the damaged file had it.
    const file = { path: draft, pageBytes: pages.size };
    const incomplete = write(file, version, (database) => salvage(pages, database));
    const recovery = write(file, MIGRATIONS.length, (database) => {
      reconcile(database, incomplete);
      const recovery: Recovery = {
        time: new Date().toISOString(),
        reason: reasonIn(directory),
        file: setAsideName(number),
        saved: countSaved(database),
        incomplete: [...incomplete].sort(),
      };
      database.run("REPLACE INTO records VALUES (?, ?)", RECOVERY_KEY, JSON.stringify(recovery));
      return recovery;
    });
    Deno.renameSync(draft, join(directory, successorName(number)));
    return recovery;
  } finally {
    removeDraft();
  }
}

/** One commit to a file of that format, all of it in the file itself when this returns. */
function write<T>(
  { path, pageBytes }: { path: string; pageBytes: number },
  version: number,
  work: (database: Database) => T,
): T {
  const database = new Database(path, MIGRATIONS.slice(0, version), pageBytes);
  try {
    // A WAL would need the room twice, and closing hides a checkpoint that fails.
    database.get("PRAGMA journal_mode = DELETE");
    return database.transaction(() => work(database));
  } finally {
    database.close();
  }
}

function countSaved(database: Database): Recovery["saved"] {
  const count = (rows: string) =>
    database.get<{ count: number }>(`SELECT count(*) AS count FROM ${rows}`)?.count ?? 0;
  return {
    commands: count("commands"),
    responses: count("outbox WHERE handler NOT NULL"),
    readings: count("readings"),
  };
}

function reasonIn(directory: string): string {
  try {
    return readFileSync(join(directory, MARKER), "utf8") || "cause unknown";
  } catch {
    return "cause unknown";
  }
}

/** Each step may have been done before. The successor's name goes last, since it calls for them. */
function swap(directory: string, number: number): void {
  const path = join(directory, STATE_FILE);
  using folder = Deno.openSync(directory);
  folder.syncSync();
  for (const end of ["-wal", "-journal", ""]) {
    if (existsSync(path + end)) {
      Deno.renameSync(path + end, join(directory, setAsideName(number) + end));
    }
  }
  for (const spent of [`${path}-shm`, join(directory, MARKER)]) rmSync(spent, { force: true });
  folder.syncSync();
  Deno.renameSync(join(directory, successorName(number)), path);
  folder.syncSync();
}
