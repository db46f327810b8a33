import type { Log } from "../../lib/process/log.ts";
import { VERSION } from "../../lib/process/version.ts";
import { Changes } from "../../lib/process/wait.ts";
import type { Storage } from "../../lib/storage/record.ts";
import type { Devices } from "../devices/mod.ts";
import type { Handler } from "../handler.ts";
import type { Updates } from "../update/mod.ts";
import { Commands } from "./commands.ts";
import { Endpoint } from "./engine/endpoint.ts";
import type { EndToEnd } from "./engine/end_to_end.ts";
import type { ControllerOptions } from "./engine/options.ts";
import type { Transport } from "./engine/transport.ts";
import { apsFacet } from "./gateway/aps.ts";
import { BootFacet } from "./gateway/boot.ts";
import { CellularFacet } from "./gateway/cellular.ts";
import { diagnosticsFacet } from "./gateway/diagnostics.ts";
import { type Condition, type Context, type Facet, watchAll } from "./gateway/facet.ts";
import { greetingsFrom } from "./gateway/greetings.ts";
import { hostFacet } from "./gateway/host.ts";
import { labelOf, mtpFacet, PROTOCOLS, transportsOf } from "./gateway/mtp.ts";
import { rightsTrial } from "./gateway/rights_trial.ts";
import { transportFacets } from "./gateway/transports.ts";
import { Trial } from "./gateway/trial.ts";
import type { ApsService, ApsSettings, Cellular } from "./needs.ts";
import { type ControllerConfig, USP_HANDLER, type UspConfig } from "./settings.ts";
import type { BrokerConfig } from "./transport_settings.ts";
import { ApsTransport } from "./transports/aps.ts";
import type { Connection, Dialler, DiallerState, Network } from "./transports/dialler.ts";

/** How long an answer gets to leave before its request takes the link or the gateway down. */
const DRAIN_MS = 5000;

export interface UspOptions extends Pick<Network, "lease" | "onClockBehind"> {
  settings: UspConfig;
  state: Storage;
  services: readonly ApsSettings[];
  /** Not called before `applyStoredSettings`, since a runner is made with our handler. */
  runner(name: string): ApsService;
  /** The size of the largest message of an APS. */
  messageBytes?: number | undefined;
  cellular: Cellular | undefined;
  devices: Devices | undefined;
  updates?: Updates | undefined;
  log: Log;
  /** The unit of retries and pings. Tests shorten it from a second. */
  unitMs?: number | undefined;
  /** Whether the dates of controllers' certificates can be judged. By default the kernel says. */
  isClockSet?: (() => boolean) | undefined;
}

export interface UspStatus {
  endpointId: string;
  /** To each broker and server, and then what the agent listens on, which is `connected` then. */
  connections: { name: string; state: DiallerState; lastError: string | null; listens: boolean }[];
  /** Of services, discovery, bulk data profiles, and sessions that were refused. */
  conditions: Condition[];
  /** Those whose APS carries USP. */
  services: string[];
  notificationsWaiting: number;
  /** The type and sender of each request during which the gateway keeps dying. */
  setAside: string[];
  /** What will be rolled back unless it gives a connection. */
  onTrial: string[];
}

/** The gateway's USP agent (TR-369): the endpoint, its transports, and the gateway's objects. */
export class Usp {
  readonly commands = new Commands(() => this.#endpoint);
  readonly #context: Context;
  readonly #aps: ApsTransport;
  readonly #boot: BootFacet;
  readonly #facets: Facet[] = [];
  readonly #trials: Trial[] = [];
  readonly #stop = new AbortController();
  #endpoint!: Endpoint;
  #isRunning = false;

  /** Loads a transport's library only if the config uses it. */
  static async open(options: UspOptions): Promise<Usp> {
    const usp = new Usp(options);
    const { settings: { controllers, trust, bulkData, discovery }, devices, updates } = options;
    const [context, facets] = [usp.#context, usp.#facets];
    facets.push(...await transportFacets(context));
    if (devices) {
      const { proxiedDevicesFacet } = await import("./gateway/proxied_devices.ts");
      facets.push(proxiedDevicesFacet(context, devices));
    }
    if (updates) {
      const { softwareFacet } = await import("./gateway/software/mod.ts");
      facets.push(softwareFacet(context, updates, usp.#boot));
    }
    if (bulkData) {
      const { bulkDataFacet } = await import("./gateway/bulk/mod.ts");
      const { state: { database }, cellular, services, runner } = options;
      const sleepers = cellular && (() => services.map(({ name }) => runner(name)));
      facets.push(bulkDataFacet(context, bulkData, { database, facets, sleepers }));
    }
    if (discovery) {
      const { DiscoveryFacet } = await import("./gateway/discovery/mod.ts");
      facets.push(new DiscoveryFacet(context, discovery, facets, options.cellular));
    }
    const known = controllers.map(optionsOf);
    const endToEnd = trust || known.some(({ session }) => session)
      ? await (await import("./gateway/end_to_end.ts")).openSessions(
        context,
        known,
        options.isClockSet,
      )
      : undefined;
    usp.#endpoint = usp.#createEndpoint(known, endToEnd);
    return usp;
  }

  private constructor(private readonly options: UspOptions) {
    const { settings, state, services, runner, cellular, lease, onClockBehind, log } = options;
    const context = this.#context = {
      settings,
      version: options.updates?.running.version ?? VERSION,
      endpoint: () => this.#endpoint,
      record: (name) => state.record(`usp/${name}`),
      network: { lease, onClockBehind, changes: new Changes(), unitMs: options.unitMs ?? 1000 },
      greetings: greetingsFrom(settings.endpointId, () => this.#endpoint),
      trial: (name, isProven, changes) => this.#addTrial(name, isProven, changes),
      drained: () => this.#drained(),
      reach: new Changes(),
      stopping: this.#stop.signal,
      log,
    } satisfies Context as Context;
    const allowed = settings.controllers.map((c) => [c.endpointId, c.services] as const);
    this.#aps = new ApsTransport(new Map(allowed), runner, options.messageBytes);
    this.#boot = new BootFacet(context);
    const connections = {
      wake: () => services.forEach(({ name }) => runner(name).session.wake()),
      retry: () => this.retryNow(),
      isAnyUp: () =>
        this.#diallers.values().some(({ isCurrent }) => isCurrent) ||
        this.#aps.services.some((name) => runner(name).status().state === "connected"),
    };
    const isUp = (broker: BrokerConfig | undefined) =>
      broker
        ? this.#diallers.get(labelOf(broker))?.state === "connected"
        : this.#aps.services.some((service) => runner(service).session.wanted);
    this.#facets.push(
      hostFacet(context),
      diagnosticsFacet(context, cellular),
      this.#boot,
      mtpFacet(context, isUp, this.#facets),
      apsFacet(context, services, runner),
      ...cellular ? [new CellularFacet(context, cellular, connections)] : [],
    );
  }

  #createEndpoint(controllers: ControllerOptions[], endToEnd: EndToEnd | undefined): Endpoint {
    const { settings: { endpointId, roles }, state, log } = this.options;
    return new Endpoint(
      {
        endpointId,
        softwareVersion: this.#context.version,
        protocols: Object.values(PROTOCOLS),
        controllers,
        roles,
        objects: [
          ...this.#facets.flatMap(({ objects }) => objects),
          { path: "Device.LocalAgent.", events: { "X_PHG_RolledBack!": ["Parameters"] } },
        ],
        onRightsChange: rightsTrial(this.#context),
        database: state.database,
        log,
      },
      endToEnd,
      this.#facets.find(({ delegate }) => delegate)?.delegate,
    );
  }

  /** The handler `USP`, if some controller may use this service. */
  handlersFor(service: string): Handler[] {
    return this.#aps.services.includes(service) ? [this.#aps.handler] : [];
  }

  /** Gives the modem, the sessions and the transports what controllers have set. */
  applyStoredSettings(): void {
    for (const facet of this.#facets) facet.start?.();
  }

  async run(signal: AbortSignal): Promise<void> {
    const [endpoint, transports] = [this.#endpoint, this.#transports];
    if (signal.aborted) return;
    this.#isRunning = true;
    signal.addEventListener("abort", () => this.#stop.abort(signal.reason), { once: true });
    const running = endpoint.run(transports, signal, this.#boot.boot);
    this.#boot.settle();
    const unwatch = watchAll(this.#sources, () => this.#context.reach.notify());
    await Promise.all([
      running,
      ...transports.map((transport) => transport.run(endpoint, signal)),
      ...[...this.#facets, ...this.#trials].map((part) => part.run?.(signal)),
    ]).finally(unwatch);
  }

  status(): UspStatus {
    return {
      endpointId: this.options.settings.endpointId,
      connections: [...this.#diallersAndListeners].map(([name, { state, lastError = null }]) => (
        { name, state, lastError, listens: !this.#diallers.has(name) }
      )),
      conditions: this.#facets.flatMap((facet) => facet.conditions?.(this.#isRunning) ?? []),
      services: this.#aps.services,
      notificationsWaiting: this.#endpoint.waiting,
      setAside: this.#endpoint.suspects.setAside,
      onTrial: this.#trials.filter(({ isRunning }) => isRunning).map(({ name }) => name),
    };
  }

  get(path: string): Record<string, string> {
    return this.commands.get(path);
  }

  set(path: string, value: string): Record<string, string> {
    return this.commands.set(path, value);
  }

  linkLost(): void {
    for (const dialler of this.#diallers.values()) dialler.linkLost();
  }

  retryNow(): void {
    for (const dialler of this.#diallers.values()) dialler.retryNow();
  }

  /** A better link is to be had. */
  reconnect(): void {
    for (const dialler of this.#diallers.values()) if (dialler.isCurrent) dialler.redial();
  }

  /** The APS comes last, since a notification by it brings the link up. */
  get #transports(): Transport[] {
    return [...this.#facets.flatMap(({ transport }) => transport ?? []), this.#aps];
  }

  get #sources(): Changes[] {
    const sessions = this.#aps.services.map((name) => this.options.runner(name).changes);
    return [this.#context.network.changes, ...sessions];
  }

  get #diallers(): Map<string, Dialler<Connection>> {
    return new Map(this.#facets.flatMap(({ diallers }) => [...diallers ?? []]));
  }

  get #diallersAndListeners(): Map<string, Dialler<Connection>> {
    return new Map([...this.#diallers, ...this.#facets.flatMap((f) => [...f.listeners ?? []])]);
  }

  #addTrial(name: string, isProven: () => boolean, changes: Changes): Trial {
    const { settings, state, log } = this.options;
    const trial = new Trial({
      name,
      record: () => state.record(`usp/trial/${name}`),
      ms: settings.rollbackSeconds * 1000,
      isProven,
      changes,
      valueOf: (path) => this.#endpoint.valueAt(path),
      restore: (values) =>
        this.#endpoint.restore(
          values,
          () =>
            this.#endpoint.emit("Device.LocalAgent.X_PHG_RolledBack!", {
              Parameters: Object.keys(values),
            }),
        ),
      log,
    });
    this.#trials.push(trial);
    return trial;
  }

  async #drained(): Promise<void> {
    const wait = { ms: DRAIN_MS, signal: this.#stop.signal };
    const isQuiet = () =>
      this.#diallersAndListeners.values().every(({ connection }) => !connection?.isBusy);
    await Promise.allSettled([
      this.#context.network.changes.until(isQuiet, wait),
      ...this.#aps.services.map(this.options.runner)
        .map((runner) => runner.changes.until(() => !runner.isAnswering(USP_HANDLER), wait)),
    ]);
  }
}

function optionsOf(controller: ControllerConfig): ControllerOptions {
  const { endpointId, role, subscriptions, onBoard, session } = controller;
  const transports = transportsOf(controller);
  return { endpointId, roles: [role].flat(), transports, subscriptions, onBoard, session };
}
