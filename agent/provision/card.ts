import { existsSync, readdirSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { JsonFile } from "../../lib/settings/json_file.ts";
import { companionsIn, isBelow } from "./files.ts";
import { sync } from "./install.ts";

/** Where Raspberry Pi OS mounts its boot partition, since Bookworm and before. */
export const BOOT_FOLDERS = ["/boot/firmware", "/boot"];

export const CONFIG_NAME = "phg-agent.json";
/** Notepad adds `.txt`, and Windows hides that. FAT ignores case. */
const ACCEPTED = /^phg-agent\.json(\.txt)?$/i;
/** The conditions in phg-agent-provision.service match all of these. */
const MEANT_AS_CONFIG = /^phg.agent.*\.json/i;
/** Lists the files of an installed config that are still to be shredded, so it goes last. */
const DONE = `${CONFIG_NAME}.done`;
const NOTE = "phg-agent.error.txt";
/** phg-agent-report.service has a condition on this name. */
export const STATUS_NAME = "phg-agent.status.txt";
/** It opens the installer's page. Any ending counts, as in phg-agent-setup.service. */
export const SETUP_NAME = "phg-setup.txt";
export const SETUP_NOTE = "phg-agent.setup-error.txt";

/** A folder on the boot partition, where a config may have been dropped. */
export class Card {
  private constructor(private readonly folder: string) {}

  /** Those that exist, once each. */
  static at(folders: string[]): Card[] {
    const real = folders.filter((path) => existsSync(path)).map((path) => Deno.realPathSync(path));
    return [...new Set(real)].map((folder) => new Card(folder));
  }

  configs(): string[] {
    return this.#find((name) => ACCEPTED.test(name));
  }

  misnamed(): string[] {
    return this.#find((name) => MEANT_AS_CONFIG.test(name) && !ACCEPTED.test(name));
  }

  setupFiles(): string[] {
    return this.#find((name) => /^phg-setup/i.test(name));
  }

  /** Shreds `source` and its companions, which are installed at `target` and beside it. */
  clear(source: string, target: string): void {
    // Not a rename: one that is cut off on FAT may lose both names, and leave the secrets.
    const names = [...namedBy(source), basename(source)];
    this.write(DONE, JSON.stringify(names.map((spentFile) => ({ spentFile }))));
    this.finishClearing(target);
  }

  /** Goes on from wherever `clear` was cut off, if it was. */
  finishClearing(target: string): void {
    const [done, note] = [join(this.folder, DONE), join(this.folder, NOTE)];
    if (!existsSync(done)) return;
    /** A file that was dropped since needs its config, even if that is the same again. */
    let hasNews = false;
    for (const name of namedBy(done)) {
      const [path, isConfig] = [join(this.folder, name), ACCEPTED.test(name)];
      if (!isBelow(this.folder, path) || !existsSync(path) || (isConfig && hasNews)) continue;
      if (isSpent(path, isConfig ? target : join(dirname(target), name))) shred(path);
      else hasNews = true;
    }
    if (existsSync(note)) Deno.removeSync(note);
    shred(done);
  }

  leaveNote(text: string, name = NOTE): void {
    try {
      this.write(name, text.replaceAll(`${this.folder}/`, ""));
    } catch { /* The card is read-only. The journal has the same text. */ }
  }

  /** With the line ends that any editor shows. */
  write(name: string, text: string): void {
    const path = join(this.folder, name);
    Deno.writeTextFileSync(path, text.replaceAll("\n", "\r\n"));
    sync(path);
    sync(this.folder);
  }

  remove(name: string): void {
    rmSync(join(this.folder, name), { force: true });
  }

  #find(matches: (name: string) => boolean): string[] {
    return readdirSync(this.folder).filter(matches).sort().map((name) => join(this.folder, name));
  }
}

function namedBy(config: string): string[] {
  try {
    return companionsIn(new JsonFile(config).value).map(({ name }) => name);
  } catch {
    return []; // Its writing or its own shredding was cut off, so they are whole or gone.
  }
}

/** Whether this is the installed file, perhaps partly zeroed, and not one dropped since. */
function isSpent(path: string, installed: string): boolean {
  if (!existsSync(installed)) return false;
  const [left, whole] = [Deno.readFileSync(path), Deno.readFileSync(installed)];
  // A removal that is cut off on FAT may leave the name, with fewer bytes or none.
  if (left.every((byte) => !byte)) return true;
  return left.length === whole.length && left.every((byte, at) => !byte || byte === whole[at]);
}

/** On FAT, a file that is only deleted is easily brought back. */
export function shred(path: string): void {
  {
    using file = Deno.openSync(path, { write: true });
    let zeros = new Uint8Array(file.statSync().size);
    while (zeros.length) zeros = zeros.subarray(file.writeSync(zeros));
    file.syncSync();
  }
  Deno.removeSync(path);
  sync(dirname(path));
}
