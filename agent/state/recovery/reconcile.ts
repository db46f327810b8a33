import { READING_CHECKSUM } from "../../../handlers/devices/store.ts";
import {
  type StoredNotification,
  unsealed,
} from "../../../handlers/usp/engine/notifications/store.ts";
import type { Checksum } from "../../../lib/storage/checksum.ts";
import type { Database } from "../../../lib/storage/database.ts";
import { unseal } from "../../../lib/storage/record.ts";
import { COMMAND_CHECKSUM } from "../journal.ts";
import { RESPONSE_CHECKSUM } from "../outbox.ts";

type Check<Row> = Pick<Checksum<Row>, "table" | "holds">;

const NOTIFICATIONS: Check<StoredNotification> = {
  table: "usp_notifications",
  holds: (row) => !!unsealed(row),
};

/**
 * Makes salvaged rows fit to run on, and adds to `incomplete` the tables that lose some here.
 * Packet ids stay, as does the name of their MQTT session: the broker still holds it, and they are
 * what keeps a message in flight from being doubled.
 */
export function reconcile(database: Database, incomplete: Set<string>): void {
  for (const checksum of [COMMAND_CHECKSUM, RESPONSE_CHECKSUM, READING_CHECKSUM, NOTIFICATIONS]) {
    if (dropChanged<never>(database, checksum)) incomplete.add(checksum.table);
  }
  // This record exists only while it is true.
  database.run("UPDATE records SET value = 'true' WHERE key GLOB 'service/*/off'");
  for (const [table, column] of [["records", "value"], ["readings", "details"]] as const) {
    const unparsable = `FROM ${table} WHERE NOT json_valid(${column})`;
    if (database.get(`SELECT 1 ${unparsable}`)) incomplete.add(table);
    database.run(`DELETE ${unparsable}`);
  }
  const records = database.all<{ key: string; value: string }>("SELECT key, value FROM records");
  for (const { key } of records.filter(({ value }) => !unseal(JSON.parse(value)))) {
    database.run("DELETE FROM records WHERE key = ?", key);
    incomplete.add("records");
  }
  // A binding may be damaged in ways that still parse, and the POST finds the same APB again.
  // Only a termination has no other way to finish.
  database.run(
    `DELETE FROM records AS binding WHERE key GLOB 'service/*/binding'
     AND coalesce(value ->> 'phase', '') NOT IN ('terminating', 'clearing')
     AND substr(key, 1, length(key) - length('binding')) || 'off' NOT IN (SELECT key FROM records)`,
  );
  // What was lost may come again, and must not be taken for a duplicate then.
  if (incomplete.has("commands")) database.run("DELETE FROM inbound_packets");
  if (incomplete.has("readings")) database.run("DELETE FROM reading_keys");
  reconcileUsp(database, incomplete);
}

/** Deletes the rows whose bytes have changed. The damaged file keeps them. Gives whether any had. */
function dropChanged<Row>(database: Database, checksum: Check<Row>): boolean {
  const { table } = checksum;
  // One at a time, since a payload may be large.
  const changed = database.all<{ seq: number }>(`SELECT seq FROM ${table}`).filter(({ seq }) => {
    const row = database.get<Row & object>(`SELECT * FROM ${table} WHERE seq = ?`, seq);
    return row && !checksum.holds(row);
  });
  for (const { seq } of changed) database.run(`DELETE FROM ${table} WHERE seq = ?`, seq);
  return changed.length > 0;
}

function reconcileUsp(database: Database, incomplete: Set<string>): void {
  const unsound = `FROM usp_objects WHERE CASE WHEN json_valid(value) THEN
    json_type(value, '$.values') IS NOT 'object' AND
    (json_type(value, '$.last') IS NOT 'integer' OR json_type(value, '$.numbers') IS NOT 'array')
    ELSE true END`;
  if (database.get(`SELECT 1 ${unsound}`)) incomplete.add("usp_objects");
  database.run(`DELETE ${unsound}`);
  if (!incomplete.has("usp_objects")) return;
  // The lost row may be a permission that denies, or the numbers that tell one controller from
  // another. So rights go back to the config file, and subscriptions have to be made again.
  database.run(
    `DELETE FROM usp_objects WHERE path GLOB 'Device.LocalAgent.Controller*'
     OR path GLOB 'Device.LocalAgent.Subscription.?*'`,
  );
}
