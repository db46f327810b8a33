import { existsSync } from "node:fs";
import { join } from "node:path";

/** `service migrate` leaves this beside the SQLite database that it has copied. */
export const MIGRATED_FILE = "migrated";

export function refuseIfMigrated(stateDir: string): void {
  const mark = join(stateDir, MIGRATED_FILE);
  if (!existsSync(mark)) return;
  throw new Error(
    "this service has moved to PostgreSQL, and its old state would split the fleet; give the " +
      `settings that "database". To go back to SQLite as it was at the move, stop every process, ` +
      `and delete ${mark}`,
  );
}
