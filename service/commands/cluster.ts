import { type Action, report } from "../../lib/cli/command.ts";
import { showBusy } from "../../lib/cli/progress.ts";
import { messageOf, UsageError } from "../../lib/process/errors.ts";
import { StateInUse } from "../../lib/storage/lock.ts";
import { iso } from "../http/views.ts";
import { LOCKS, Postgres } from "../postgres/engine.ts";
import { migrate as move } from "../postgres/migrate.ts";
import { originOf } from "../postgres/mod.ts";
import type { Target } from "../postgres/protocol.ts";
import { loadSettings, type Settings } from "../settings.ts";
import { askService } from "./local_api.ts";
import { settingsPath } from "./options.ts";
import { table } from "./table.ts";

function targetOf({ database, cas }: Settings): Target {
  if (database) return { ...database, ca: cas.database };
  throw new UsageError('the settings need "database": { "url": "postgres://…" } for this');
}

export const migrate: Action = async (invocation) => {
  const settings = loadSettings(settingsPath(invocation));
  const { stateDir, id } = settings;
  using _progress = showBusy("Moving");
  const rows = await move(stateDir, id, targetOf(settings)).catch((error) => {
    if (error instanceof UsageError) throw error;
    if (error instanceof StateInUse) throw new Error("the service is running; stop it first");
    throw new Error(`nothing was moved: ${messageOf(error)}`);
  });
  const total = Object.values(rows).reduce((sum, count) => sum + count);
  const lines = [
    `Moved ${rows.gateways} gateways and ${rows.readings} readings, and compared all ${total} rows.`,
    `Start the service. Once all is well, delete service.db from ${stateDir}: no erasure reaches it.`,
  ];
  report(invocation, { rows }, lines.join("\n"));
};

export const drain: Action = async (invocation) => {
  const settings = loadSettings(settingsPath(invocation));
  const call = { method: "POST", path: "/drain", wait: settings.drainSeconds } as const;
  const answer = await askService<object>(settings, call);
  // Null if the database can't tell.
  const serving = !settings.database ? 0 : await livingNodes(settings)
    .then((nodes) => nodes.filter(({ draining }) => !draining).length, () => null);
  const lines = ["Drained. It takes no gateway until it is started again."];
  if (serving === 0) lines.push("No other process serves, so none takes gateways now. Start one.");
  if (serving === null) lines.push("The database can't be asked whether another process serves.");
  report(invocation, { ...answer, serving }, lines.join("\n"));
};

interface NodeRow {
  id: number;
  name: string;
  version: string;
  startedAt: number;
  gateways: number;
  draining: boolean;
}

async function livingNodes(settings: Settings) {
  using postgres = await Postgres.connect(targetOf(settings));
  const rows = !originOf(postgres) ? [] : postgres.all<NodeRow>(
    `SELECT *, (SELECT count(*) FROM holders JOIN apbs USING (gateway) WHERE node = nodes.id) AS gateways,
        NOT pg_try_advisory_xact_lock_shared(${LOCKS.draining}, id) AS draining
      FROM nodes WHERE NOT pg_try_advisory_xact_lock(${LOCKS.living}, id) ORDER BY id`,
  );
  return rows.map((row) => ({ ...row, startedAt: iso(row.startedAt) }));
}

export const nodes: Action = async (invocation) => {
  const nodes = await livingNodes(loadSettings(settingsPath(invocation)));
  const cells = nodes.map(({ id, name, version, startedAt, gateways, draining }) => [
    id,
    name,
    version,
    startedAt,
    gateways,
    draining ? "drained" : "serving",
  ]);
  const heads = ["ID", "AT", "RELEASE", "STARTED", "GATEWAYS", "STATE"];
  report(invocation, { nodes }, table(heads, cells));
};
