import { Buffer } from "node:buffer";
import { closeSync, existsSync, fstatSync, openSync, readFileSync, readSync } from "node:fs";

const MAGIC = "SQLite format 3\0";
const HEADER_BYTES = 100;
const WAL_MAGIC = 0x377f0682;
const WAL_HEADER_BYTES = 32;
const FRAME_HEADER_BYTES = 24;
const TABLE_LEAF = 13;
const SAMPLED_PAGES = 256;

/**
 * The pages of an SQLite file as of its last commit. SQLite itself refuses a whole file over its
 * header, and writes to what it opens.
 */
export class Pages implements Disposable {
  readonly size: number;
  readonly count: number;
  readonly #file: number;
  readonly #wal: Map<number, Buffer>;

  constructor(path: string) {
    const walPath = `${path}-wal`;
    this.#wal = existsSync(walPath) ? committedPages(readFileSync(walPath)) : new Map();
    this.#file = openSync(path, "r");
    const header = asHeader(this.#read(0, HEADER_BYTES));
    this.size = this.#wal.values().next().value?.length ?? header?.readUInt16BE(16) ??
      this.#likelySize();
    const inFile = Math.floor(fstatSync(this.#file).size / this.size);
    this.count = this.#wal.keys().reduce((a, b) => Math.max(a, b), inFile);
  }

  /** They count from 1. */
  page(number: number): Buffer | undefined {
    if (number < 1) return undefined;
    return this.#wal.get(number) ?? this.#read((number - 1) * this.size, this.size);
  }

  /** `user_version`, if the header is whole. */
  get version(): number | undefined {
    return asHeader(this.page(1))?.readUInt32BE(60);
  }

  /** The pages that may still show deleted rows, if their list is whole. */
  freePages(): Set<number> | undefined {
    const header = asHeader(this.page(1));
    if (!header) return undefined;
    const free = new Set<number>();
    for (let number = header.readUInt32BE(32); number;) {
      const trunk = this.page(number);
      const end = 8 + 4 * (trunk?.readUInt32BE(4) ?? 0);
      if (!trunk || free.has(number) || end > this.size) return undefined;
      free.add(number);
      for (let at = 8; at < end; at += 4) free.add(trunk.readUInt32BE(at));
      number = trunk.readUInt32BE(0);
    }
    return free.size === header.readUInt32BE(36) ? free : undefined;
  }

  /** Our files have pages of 512 or of 1,024 bytes. SQLite fills a page from its end. */
  #likelySize(): number {
    let votesForLarge = 0;
    for (let index = 1; index <= SAMPLED_PAGES; index++) {
      const page = this.#read(index * 1024, 512);
      if (page?.[0] !== TABLE_LEAF) continue;
      const cells = Math.min(page.readUInt16BE(3), 252);
      const offsets = Array.from({ length: cells }, (_, cell) => page.readUInt16BE(8 + 2 * cell));
      votesForLarge += Math.max(page.readUInt16BE(5), ...offsets) > 512 ? 1 : -1;
    }
    return votesForLarge > 0 ? 1024 : 512;
  }

  #read(position: number, length: number): Buffer | undefined {
    const bytes = Buffer.alloc(length);
    try {
      return readSync(this.#file, bytes, 0, length, position) === length ? bytes : undefined;
    } catch (error) {
      if ((error as { code?: string }).code === "EIO") return undefined; // A bad sector.
      throw error;
    }
  }

  [Symbol.dispose](): void {
    closeSync(this.#file);
  }
}

function asHeader(bytes: Buffer | undefined): Buffer | undefined {
  if (bytes?.toString("latin1", 0, MAGIC.length) !== MAGIC) return undefined;
  const size = bytes.readUInt16BE(16);
  // Bytes 21 to 23 are the same in every file.
  const isWhole = size >= 512 && !(size & size - 1) && bytes.readUIntBE(21, 3) === 0x402020;
  return isWhole ? bytes : undefined;
}

/** The frames of a WAL count up to the last commit before the first wrong checksum. */
function committedPages(wal: Buffer): Map<number, Buffer> {
  const pages = new Map<number, Buffer>();
  if (wal.length < WAL_HEADER_BYTES || (wal.readUInt32BE(0) & ~1) !== WAL_MAGIC) return pages;
  const word = (at: number) =>
    wal.readUInt32BE(0) & 1 ? wal.readUInt32BE(at) : wal.readUInt32LE(at);
  let [a, b] = [0, 0];
  const sum = (start: number, end: number) => {
    for (let at = start; at < end; at += 8) {
      a = (a + word(at) + b) >>> 0;
      b = (b + word(at + 4) + a) >>> 0;
    }
  };
  const isSumAt = (at: number) => wal.readUInt32BE(at) === a && wal.readUInt32BE(at + 4) === b;
  sum(0, 24);
  if (!isSumAt(24)) return pages;
  const frameBytes = FRAME_HEADER_BYTES + wal.readUInt32BE(8);
  const pending: [number, Buffer][] = [];
  for (let at = WAL_HEADER_BYTES; at + frameBytes <= wal.length; at += frameBytes) {
    sum(at, at + 8);
    sum(at + FRAME_HEADER_BYTES, at + frameBytes);
    if (!isSumAt(at + 16)) break;
    pending.push([wal.readUInt32BE(at), wal.subarray(at + FRAME_HEADER_BYTES, at + frameBytes)]);
    const isCommit = wal.readUInt32BE(at + 4) > 0;
    if (isCommit) { for (const [number, page] of pending.splice(0)) pages.set(number, page); }
  }
  return pages;
}
