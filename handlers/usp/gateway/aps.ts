import type { Instance } from "../engine/model/declaration.ts";
import { UspError } from "../engine/wire/errors.ts";
import type { ApsService, ApsSettings } from "../needs.ts";
import { type Context, type Facet, timeOf, watchAll } from "./facet.ts";

const DAY = 86_400;

/** `Device.X_PHG_APS.`: the session with each health service, and when it sleeps. */
export function apsFacet(
  context: Context,
  services: readonly ApsSettings[],
  runnerOf: (name: string) => ApsService,
): Facet {
  const runner = ({ key = "" }: Instance) => runnerOf(key);
  const configOf = ({ key }: Instance) => services.find(({ name }) => name === key) as ApsSettings;
  const status = (row: Instance) => runner(row).status();

  function tune(row: Instance): void {
    const { connection, shoulderTap } = configOf(row);
    // The file may have fractions of a second, which the data model shows rounded up.
    const seconds = (name: string, configured = 0) =>
      Number(row.get(name)) === Math.ceil(configured) ? configured : Number(row.get(name));
    const canWake = !!shoulderTap || connection.mode === "on-demand";
    runner(row).tune({
      mode: canWake && row.get("Mode") === "OnDemand" ? "on-demand" : "always",
      idleSeconds: seconds("IdleTime", connection.idleSeconds),
      maxSleepSeconds: seconds("MaxSleepTime", connection.maxSleepSeconds) || undefined,
    });
  }

  return {
    start: () => context.endpoint().instances("Device.X_PHG_APS.Service.*.").forEach(tune),
    objects: [{
      path: "Device.X_PHG_APS.Service.{i}.",
      table: {
        keys: [{ names: ["Name"] }],
        maxRows: Math.max(services.length, 1),
        seeds: () =>
          services.map(({ name, connection }) => ({
            key: name,
            values: {
              Name: name,
              Mode: connection.mode === "always" ? "Always" : "OnDemand",
              IdleTime: Math.ceil(connection.idleSeconds),
              MaxSleepTime: Math.ceil(connection.maxSleepSeconds ?? 0),
            },
          })),
      },
      parameters: {
        Name: { type: "string" },
        Mode: { type: "string", values: ["Always", "OnDemand"], writable: true },
        IdleTime: { type: "unsignedInt", max: DAY, writable: true },
        MaxSleepTime: { type: "unsignedInt", max: 24 * DAY, writable: true },
        Enable: { type: "boolean", get: (row) => runner(row).session.wanted },
        APB: { type: "string", get: (row) => status(row).apb ?? "" },
        ShoulderTapPort: {
          type: "unsignedInt",
          get: (row) => configOf(row).shoulderTap?.port ?? 0,
        },
        // A notification over the APS changes each of these, and so would cause the next.
        Status: {
          type: "string",
          volatile: true,
          get: (row) => status(row).state.replace(/^./, (first) => first.toUpperCase()),
        },
        LastError: { type: "string", volatile: true, get: (row) => status(row).lastError ?? "" },
        CommandsWaiting: {
          type: "unsignedInt",
          volatile: true,
          get: (row) => status(row).commandsWaiting,
        },
        ResponsesWaiting: {
          type: "unsignedInt",
          volatile: true,
          get: (row) => status(row).responsesWaiting,
        },
        LastShoulderTap: {
          type: "dateTime",
          volatile: true,
          get: (row) => timeOf(status(row).lastTap),
        },
      },
      commands: {
        "Wake()": {
          run({ instance }) {
            const { session } = runner(instance);
            if (!session.wanted) throw new UspError("commandFailure", "the APS is terminated");
            session.wake();
          },
        },
      },
      validate(row) {
        const { connection, shoulderTap } = configOf(row);
        if (row.get("Mode") === "OnDemand" && connection.mode === "always" && !shoulderTap) {
          throw new UspError(
            "invalidValue",
            "this service has no shoulder tap to wake the gateway",
            ["Mode"],
          );
        }
      },
      onChange({ instance }) {
        tune(instance);
        runner(instance).session.wake();
      },
      watch: (changed) => watchAll(services.map(({ name }) => runnerOf(name).changes), changed),
    }],
  };
}
