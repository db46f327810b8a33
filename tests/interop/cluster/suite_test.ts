import { readdirSync } from "node:fs";
import { Clinic } from "../../support/clinic.ts";
import { sharedPostgres } from "./postgres.ts";

/** Every test of tests/service once more, with each clinic on PostgreSQL. */

const FOLDER = new URL("../../service/", import.meta.url);
/** These are about SQLite's files: their formats, backup and restore. */
const OF_SQLITE = ["restore_test.ts", "store_test.ts"];

const newDatabase = sharedPostgres();
Clinic.backing = async () => ({ database: await newDatabase() });

for (const name of readdirSync(FOLDER, { recursive: true }).sort()) {
  if (name.endsWith("_test.ts") && !OF_SQLITE.includes(name)) {
    await import(new URL(name, FOLDER).href);
  }
}
