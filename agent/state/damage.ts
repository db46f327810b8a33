import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../lib/process/errors.ts";

export const STATE_FILE = "state.db";
/** Says that the state file is damaged, and how. No start needs to scan the file for that. */
export const MARKER = "damage-found";
/** The key of the `Recovery` record. */
export const RECOVERY_KEY = "state/recovery";

/** The Nth file that was set aside. */
export const setAsideName = (number: number) => `${STATE_FILE}.damaged-${number}`;
/** A finished new file that is about to take the place of the Nth damaged one. */
export const successorName = (number: number) => `${STATE_FILE}.next-${number}`;
export const SUCCESSOR = /^state\.db\.next-(\d+)$/;
const SET_ASIDE = /^state\.db\.damaged-\d+$/;
const SMALLEST_PAGE = 512;
const WRITE_VERSION_AT = 18;

/** The state file can't be used until `recover` has replaced it. */
export class StateDamaged extends Error {
  constructor(readonly reason: string) {
    super(`the state database is damaged: ${reason}`);
  }
}

/** What became of the last damaged file. */
export interface Recovery {
  /** ISO 8601, by the gateway's clock. */
  time: string;
  reason: string;
  /** Its name in the state directory. */
  file: string;
  /** How many were copied to the new file. */
  saved: { commands: number; responses: number; readings: number };
  /** The tables that may have lost rows. */
  incomplete: string[];
}

export interface DamageStatus extends Recovery {
  /** How many damaged files the state directory holds. */
  filesSetAside: number;
}

export function countSetAside(directory: string): number {
  return readdirSync(directory).filter((name) => SET_ASIDE.test(name)).length;
}

export function describeSalvage({ saved, incomplete }: Recovery): string {
  return `saved ${saved.commands} commands, ${saved.responses} responses and ` +
    `${saved.readings} readings; ` +
    (incomplete.length ? `rows may be lost from ${incomplete.join(", ")}` : "every row was read");
}

/** Throws if damage is known, or if SQLite would take the file for new and delete its WAL. */
export function assertUndamaged(directory: string): void {
  if (readdirSync(directory).some((name) => name === MARKER || SUCCESSOR.test(name))) {
    throw new StateDamaged("an earlier run found that");
  }
  const [size = 0, walSize = 0] = [STATE_FILE, `${STATE_FILE}-wal`].map((name) =>
    statSync(join(directory, name), { throwIfNoEntry: false })?.size
  );
  if (size < SMALLEST_PAGE && size + walSize > 0) {
    throw markDamaged(directory, `the file has only ${size} bytes`);
  }
  if (size && isMarkedReadOnly(join(directory, STATE_FILE))) {
    throw markDamaged(directory, "its header forbids writing");
  }
}

/** SQLite takes such a file for sound, and refuses every write for ever. */
function isMarkedReadOnly(path: string): boolean {
  using file = Deno.openSync(path);
  const header = new Uint8Array(WRITE_VERSION_AT + 1);
  file.readSync(header);
  return (header[WRITE_VERSION_AT] ?? 0) > 2;
}

/** Leaves word for the next start. Gives the error to stop with. */
export function markDamaged(directory: string, reason: string): Error {
  const path = join(directory, MARKER);
  try {
    Deno.writeTextFileSync(path, reason, { createNew: true, mode: 0o600 });
  } catch (error) {
    // On a full disk the marker may be left empty, which is enough.
    if (!existsSync(path)) {
      return new Error(`the state database is damaged (${reason}), and ${messageOf(error)}`);
    }
  }
  return new StateDamaged(reason);
}

/** SQLite reports a WAL index that it can't extend as an I/O error. */
export function isOutOfRoom(error: unknown): boolean {
  return /disk is full|disk I\/O error|No space left|quota exceeded|File too large/i
    .test(messageOf(error));
}
