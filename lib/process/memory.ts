import { withLibc } from "./libc.ts";

/** Each byte of a message is copied several times on its way. */
const BYTES_PER_COLLECTION = 4 * 1024 * 1024;

/** There only with V8's flag --expose-gc. */
const { gc } = globalThis as { gc?: (options: object) => void };
let bytesSinceCollection = 0;

/** Gives the system back the memory that is no longer in use. An idle process never would. */
export function releaseMemory(): void {
  // "last-resort" also compacts, and drops unused bytecode.
  gc?.({ type: "major", execution: "sync", flavor: "last-resort" });
  withLibc((libc) => libc.malloc_trim(0n));
}

/** Call for each message. V8 by itself lets 64 MiB of dead buffers pile up before it collects. */
export function countGarbage(bytes: number): void {
  bytesSinceCollection += bytes;
  if (bytesSinceCollection < BYTES_PER_COLLECTION) return;
  bytesSinceCollection = 0;
  gc?.({ type: "major", execution: "sync" });
}
