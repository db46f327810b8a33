import { messageOf } from "../../../../lib/process/errors.ts";
import type { Changes } from "../../../../lib/process/wait.ts";
import type { Database } from "../../../../lib/storage/database.ts";
import type { Change, Instance } from "../../engine/model/declaration.ts";
import type { BulkDataConfig } from "../../settings.ts";
import type { MqttConnection } from "../../transports/mqtt_connection.ts";
import { type Context, type Facet, watchAll } from "../facet.ts";
import { labelOf } from "../mtp.ts";
import { Backlog } from "./backlog.ts";
import type { Surroundings } from "./destinations.ts";
import { bulkDataObjects } from "./objects.ts";
import { Reporter } from "./reporter.ts";

export interface BulkDataParts {
  database: Database;
  facets: readonly Facet[];
  /** The sessions with health services, if a modem's link sleeps with them. */
  sleepers: (() => { changes: Changes; status(): { state: string } }[]) | undefined;
}

/** Bulk data collection (TR-369 annex A). */
export function bulkDataFacet(
  context: Context,
  config: BulkDataConfig,
  { database, facets, sleepers }: BulkDataParts,
): Facet {
  const { settings, endpoint, reach, stopping, log } = context;
  const diallers = () => new Map(facets.flatMap(({ diallers }) => [...diallers ?? []]));
  const around: Surroundings = {
    ...context,
    config,
    isAwake: () =>
      !sleepers || diallers().values().some(({ isCurrent }) => isCurrent) ||
      sleepers().some((session) => session.status().state === "connected"),
    connectionTo(name) {
      const broker = settings.brokers.find((each) => each.name === name);
      const dialler = broker && diallers().get(labelOf(broker));
      return dialler?.isCurrent ? dialler.connection as MqttConnection : undefined;
    },
  };
  const reporters = new Map<Instance, { reporter: Reporter; stop: AbortController }>();
  const running = new Set<Promise<void>>();
  const stir = () => reporters.forEach(({ reporter }) => reporter.changes.notify());

  function start(profile: Instance): void {
    const reporter = new Reporter(profile, new Backlog(database, profile.path), around);
    const stop = new AbortController();
    reporters.set(profile, { reporter, stop });
    const done: Promise<void> = reporter.run(AbortSignal.any([stop.signal, stopping]))
      .catch((error) => log.error(`${profile.path} has stopped: ${messageOf(error)}`))
      .finally(() => running.delete(done));
    running.add(done);
  }

  function apply(): void {
    const profiles: Instance[] = endpoint().instances("Device.BulkData.Profile.");
    for (const [profile, { stop }] of reporters) {
      if (profiles.includes(profile)) continue;
      stop.abort();
      reporters.delete(profile);
    }
    for (const profile of profiles) if (!reporters.has(profile)) start(profile);
    stir();
    try {
      Backlog.keepOnly(database, profiles.map(({ path }) => path));
    } catch (error) {
      log.warn(`cannot delete the reports of old profiles: ${messageOf(error)}`);
    }
  }

  /** A.2.3.2 */
  function onCommit({ instance, previous }: Change): void {
    if (!("EncodingType" in previous)) return;
    const backlog = new Backlog(database, instance.path);
    backlog.remove(backlog.keys);
  }

  return {
    objects: [
      ...bulkDataObjects(around, (profile) => reporters.get(profile)?.reporter),
      { path: "Device.BulkData.Profile.{i}.", onCommit, onChange: apply },
      { path: "Device.BulkData.", onChange: stir },
      { path: "Device.LocalAgent.Controller.{i}.", onChange: stir },
    ],
    conditions: () =>
      [...reporters].map(([{ path }, { reporter: { backlog, lastError } }]) => ({
        name: path,
        state: `${backlog.keys.length} reports waiting`,
        lastError: lastError || null,
        fix: "Check the profile, and the server that it sends to.",
      })),
    async run(signal) {
      const unwatch = watchAll([reach, ...sleepers?.().map(({ changes }) => changes) ?? []], stir);
      apply();
      await reach.until(() => false, { signal }).catch(unwatch);
      await Promise.all(running);
    },
  };
}
