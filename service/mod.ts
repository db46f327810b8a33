/**
 * The health service's end of H.812.4.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { createLog } from "@phg/agent/log";
 * import { HealthService } from "@phg/agent/service";
 * import { setUp } from "@phg/agent/service/set-up";
 * import { loadSettings } from "@phg/agent/service/settings";
 *
 * const plan = { host: "127.0.0.1", httpsPort: 0, mqttPort: 0 }; // Any free ports.
 * const path = await setUp(Deno.makeTempDirSync(), plan);
 * const service = await HealthService.start(loadSettings(path), createLog("warn"));
 * assert(service.origin.startsWith("https://127.0.0.1:"));
 * await service[Symbol.asyncDispose]();
 * ```
 *
 * @module
 */
import { rmSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { listenWithMode } from "../lib/net/socket_mode.ts";
import { messageOf } from "../lib/process/errors.ts";
import type { Log } from "../lib/process/log.ts";
import { within } from "../lib/process/wait.ts";
import type { Broker, BrokerOptions } from "./brokers/broker.ts";
import { LedBroker } from "./cluster/led_broker.ts";
import type { ClusterNode } from "./cluster/node.ts";
import { Connections } from "./connections.ts";
import { addConsole } from "./console/mod.ts";
import { certificateWarnings } from "./expiry.ts";
import { Forwarder } from "./fhir/forwarder.ts";
import { Fleet } from "./fleet.ts";
import { keepHouse } from "./housekeeping.ts";
import { addLocalApi, addPublicApi } from "./http/api.ts";
import { addCompression } from "./http/compression.ts";
import { addFhir } from "./http/fhir.ts";
import { addHdata } from "./http/hdata.ts";
import { addHooks } from "./http/hooks.ts";
import { addOauth } from "./http/oauth.ts";
import { addReleases } from "./http/releases.ts";
import { newRouter } from "./http/requests.ts";
import { HttpsServer, SHUTDOWN_MS } from "./http/server.ts";
import { addTestTap } from "./http/test_tap.ts";
import { localSocket } from "./local_socket.ts";
import { openStore } from "./open_store.ts";
import type { SharedDatabase } from "./postgres/mod.ts";
import { authority, type Settings } from "./settings.ts";
import { openSender, TapQueue } from "./taps/mod.ts";
import type { SmsSender } from "./taps/sender.ts";
import { Turns } from "./turns.ts";

/** What a reload leaves as it is. */
const FIXED = [
  "id",
  "host",
  "listen",
  "httpsPort",
  "mqttPort",
  "stateDir",
  "database",
  "broker",
  "logLevel",
] as const;

/** The services end of H.812.4. This is the one place that wires its parts together. */
export class HealthService implements AsyncDisposable {
  /** Gives the settings anew, for `reload`. */
  reread: () => Settings = () => this.given;
  readonly #stop = new AbortController();
  #broker!: Broker;
  #https!: HttpsServer;
  #taps: TapQueue | undefined;
  #connections!: Connections;
  /** Undefined on SQLite. */
  #node: ClusterNode | undefined;
  #draining: Promise<void> | undefined;
  /** Reloads, and changes of this process's part in its cluster, take turns. */
  readonly #turns = new Turns(1);
  readonly #cleanup = new AsyncDisposableStack();

  private constructor(
    readonly fleet: Fleet,
    private readonly given: Settings,
    private readonly sender: SmsSender | undefined,
  ) {}

  /** Throws `StateInUse` if another has the state directory. `sender` replaces that of `sms`. */
  static async start(given: Settings, log: Log, sender?: SmsSender): Promise<HealthService> {
    // A port of 0 is replaced by the one that the system has chosen.
    const settings = { ...given, taps: { ...given.taps } };
    const [store, shared] = await openStore(settings);
    const service = new HealthService(new Fleet(settings, store, log), given, sender);
    service.#cleanup.use(store);
    await service.#start(shared).catch(async (error) => {
      await service[Symbol.asyncDispose]();
      throw error;
    });
    return service;
  }

  async #start(shared: SharedDatabase | undefined): Promise<void> {
    const { fleet, fleet: { settings, store, log } } = this;
    const [cleanup, stopping] = [this.#cleanup, this.#stop.signal];
    for (const warning of settings.warnings) log.warn(warning);
    if (store.recovery) {
      log.warn("the database is older than the ledger beside it, so it is treated as restored");
    }
    // By this entry, a copy of the database from this run is known to be older.
    const mark = () => store.ledger.note({ type: "mark" });
    if (!shared) cleanup.defer(() => store.write(mark).catch(() => {}));
    const connections = this.#connections = new Connections(settings, log);
    const node = this.#node = shared &&
      cleanup.use(new (await import("./cluster/node.ts")).ClusterNode(shared, fleet));
    this.#broker = cleanup.use(
      await openBroker({ settings, store, listener: fleet, log, connections, seats: node }),
    );
    cleanup.defer(() => this.#taps?.[Symbol.asyncDispose]());
    cleanup.defer(() => fleet.stop());
    cleanup.defer(() => fleet.forwarder?.[Symbol.asyncDispose]());
    await this.#openTaps();
    await this.#openForwarder();
    await node?.start();
    await keepHouse(fleet, log, stopping);
    this.#serveLocally();

    const router = newRouter(log);
    for (
      const add of [
        addCompression,
        addOauth,
        addHdata,
        addReleases,
        addFhir,
        addHooks,
        addTestTap,
        addPublicApi,
        addConsole,
      ]
    ) {
      add(router, fleet);
    }
    router.get("/ready", ({ json }) => json({ ready: this.isReady }, this.isReady ? 200 : 503));
    this.#https = cleanup.use(
      await HttpsServer.start(
        settings.tls,
        connections,
        (request, address) => router.fetch(request, { address, stopping }),
      ),
    );
    settings.httpsPort = this.#https.port;
    if (node) {
      cleanup.defer(node.changes.watch(() => void this.#follow(node)));
      await this.#follow(node);
    }
    log.info(`serving at ${this.origin}, with the broker at ${this.#broker.url}`);
  }

  /** Does what the leader does, or stops that; and has no connection while it is cut off. */
  #follow(node: ClusterNode): Promise<void> {
    const { fleet, fleet: { settings, log } } = this;
    return this.#turns.take(async () => {
      if (this.#stop.signal.aborted) return;
      for (const port of ["mqttPort", "httpsPort"] as const) {
        await this.#connections.setOpen(
          port,
          !node.isCutOff && !(port === "mqttPort" && this.#draining),
        );
        if (node.isCutOff) await this.#connections.shed(port, 0);
      }
      if (!!fleet.forwarder !== (node.isLeader && !!settings.forward)) await this.#openForwarder();
      if (this.#broker instanceof LedBroker && await this.#broker.lead(node.isLeader)) {
        fleet.couriers.restart();
      }
    }).catch((error) => log.error(messageOf(error)));
  }

  /** Whether a load balancer should send connections here. */
  get isReady(): boolean {
    return !this.#draining && (this.#node?.isJoined ?? true) && this.#broker.isReady;
  }

  /** Takes no more gateways, and sheds those that it has, within `drainSeconds`. The API goes on. */
  drain(): Promise<void> {
    const { settings, log } = this.fleet;
    if (!this.#draining) this.#node?.markDraining();
    return this.#draining ??= this.#connections.setOpen("mqttPort", false).then(async () => {
      await this.#connections.shed("mqttPort", settings.drainSeconds * 1000, this.#stop.signal);
      log.info("drained");
    });
  }

  async #openTaps(): Promise<void> {
    const { fleet, fleet: { settings, store, log } } = this;
    await this.#taps?.[Symbol.asyncDispose]();
    const sender = this.sender ?? await openSender(settings, store, log);
    this.#taps = sender && new TapQueue(sender, settings.taps, store.shared?.debts("taps"));
    fleet.start(this.#broker, this.#taps);
  }

  async #openForwarder(): Promise<void> {
    const { fleet, fleet: { settings: { id, forward }, store, log } } = this;
    await fleet.forwarder?.[Symbol.asyncDispose]();
    fleet.forwarder = forward && (this.#node?.isLeader ?? true)
      ? new Forwarder({ serviceId: id, settings: forward, store, log: log.child("forward") })
      : undefined;
  }

  #serveLocally(): void {
    const { fleet, fleet: { settings, log } } = this;
    const local = newRouter(log);
    addLocalApi(local, fleet);
    local.post("/reload", async () => Response.json({ needsRestart: await this.reload() }));
    local.post("/drain", () => this.drain().then(() => Response.json({ ready: false })));
    const { path } = this.#cleanup.use(localSocket(settings.stateDir));
    const unlink = () => rmSync(path, { force: true });
    unlink();
    this.#cleanup.defer(unlink);
    const answer = (request: Request) =>
      local.fetch(request, { address: "local", stopping: this.#stop.signal });
    const server = listenWithMode(path, 0o600, () => Deno.serve({ path, onListen() {} }, answer));
    this.#cleanup.defer(() => within(server.shutdown(), "", { ms: SHUTDOWN_MS }).catch(() => {}));
  }

  /**
   * Takes up new settings and certificates, and ends no connection. Gives the settings that have
   * changed but need a restart. If it throws because of a mistake in them, the old ones go on.
   */
  reload(): Promise<string[]> {
    return this.#turns.take(() => this.#reload());
  }

  async #reload(): Promise<string[]> {
    const { settings, log } = this.fleet;
    this.#stop.signal.throwIfAborted();
    const [before, next] = [{ ...settings }, this.reread()];
    this.#https.useCertificate(next.tls);
    this.#broker.useCertificate?.(next.tls);
    // Every part reads these two objects, so they change in place.
    replaceIn(settings.taps, next.taps);
    replaceIn(settings, {
      ...next,
      ...Object.fromEntries(FIXED.map((key) => [key, before[key]])),
      taps: before.taps,
    });
    const smsOf = ({ sms, cas, proxy }: Settings) => [sms, cas.sms, proxy];
    if (!this.sender && !isDeepStrictEqual(smsOf(before), smsOf(next))) await this.#openTaps();
    if (!isDeepStrictEqual(before.forward, next.forward)) await this.#openForwarder();
    const needsRestart = FIXED.filter((key) => !isDeepStrictEqual(next[key], this.given[key]));
    if (needsRestart.length) log.warn(`these settings need a restart: ${needsRestart.join(", ")}`);
    for (const warning of [...next.warnings, ...certificateWarnings(settings)]) log.warn(warning);
    log.info("reloaded");
    return needsRestart;
  }

  get origin(): string {
    const { host, httpsPort } = this.fleet.settings;
    return `https://${authority(host, httpsPort)}`;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stop.abort();
    await this.#turns.take(async () => {});
    await this.#cleanup.disposeAsync();
  }
}

function replaceIn<T extends object>(target: T, source: T): void {
  for (const key of Object.keys(target)) if (!(key in source)) delete target[key as keyof T];
  Object.assign(target, source);
}

async function openBroker(options: BrokerOptions): Promise<Broker> {
  const { broker } = options.settings;
  if (broker.type === "embedded") {
    return (await import("./brokers/embedded.ts")).EmbeddedBroker.start(options);
  }
  const { Mosquitto } = await import("./brokers/mosquitto.ts");
  const connect = () => Mosquitto.start(options, broker);
  return options.seats
    ? new LedBroker(Mosquitto.urlOf(options.settings, broker), connect)
    : connect();
}
