import { createHash } from "node:crypto";
import type { Database } from "./database.ts";

type Cell = string | Uint8Array | null;

/**
 * A table's `checksum` column. SQLite keeps none, and a worn card changes bytes without an error.
 * Rows from before format 3 have none, and pass.
 */
export class Checksum<Row> {
  /** `covered` gives the parts of a row that must not change unnoticed. */
  constructor(readonly table: string, private readonly covered: (row: Row) => Cell[]) {}

  of(row: Row): number {
    const hash = createHash("sha256");
    // Each cell after its length. Text is joined first, since a call costs more than its bytes.
    let text = "";
    for (const cell of this.covered(row)) {
      text += `${cell?.length}:`;
      if (cell instanceof Uint8Array) {
        hash.update(text).update(cell);
        text = "";
      } else text += cell ?? "";
    }
    if (text) hash.update(text);
    return hash.digest().readIntBE(0, 6);
  }

  holds(row: Row & { checksum?: number | null }): boolean {
    return row.checksum === null || row.checksum === this.of(row);
  }

  /** Gives a row that was read with its checksum, without it. Reports damage if the two differ. */
  verified<Read extends Row>(database: Database, read: Read & { checksum?: number | null }): Read {
    if (!this.holds(read)) throw database.damaged(`bytes have changed in a row of ${this.table}`);
    delete read.checksum;
    return read;
  }
}
