import { Checksum } from "./checksum.ts";
import type { Database } from "./database.ts";

/** One value that outlives the process. */
export interface Stored<T> {
  readonly value: T | undefined;
  /** Returns once the value is on disk. Undefined removes it. */
  set(value: T | undefined): void;
}

/** What a part needs to keep its own tables and records. */
export interface Storage {
  readonly database: Database;
  record<T>(key: string): Stored<T>;
}

const SEAL = new Checksum<object>("records", (value) => [JSON.stringify(value)]);

/**
 * A value with a checksum, which is verified when its record is read. It must be one that every
 * release writes whole, since one that kept the seal of an earlier value would break it.
 */
export const sealed = <T extends object>(value: T): T => ({ ...value, seal: SEAL.of(value) });

/** Takes the seal off a parsed value. True if it had none. */
export function unseal(value: { seal?: number } | null | undefined): boolean {
  const seal = value?.seal;
  return !value || seal === undefined || (delete value.seal && seal === SEAL.of(value));
}

export class StoredRecord<T> implements Stored<T> {
  #value: T | undefined;

  constructor(private readonly database: Database, private readonly key: string) {
    const row = database.get<{ value: string }>("SELECT value FROM records WHERE key = ?", key);
    try {
      this.#value = row && JSON.parse(row.value);
    } catch {
      // The parser's message would quote the value.
      throw database.damaged(`the record ${key} is not JSON`);
    }
    if (!unseal(this.#value ?? null)) {
      throw database.damaged(`bytes have changed in the record ${key}`);
    }
  }

  get value(): T | undefined {
    return this.#value;
  }

  set(value: T | undefined): void {
    const json = JSON.stringify(value);
    if (json === JSON.stringify(this.#value)) return;
    if (value === undefined) this.database.run("DELETE FROM records WHERE key = ?", this.key);
    else this.database.run("REPLACE INTO records VALUES (?, ?)", this.key, json);
    this.#value = value;
  }
}
