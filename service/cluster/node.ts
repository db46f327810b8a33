import { hostname } from "node:os";
import { messageOf } from "../../lib/process/errors.ts";
import { VERSION } from "../../lib/process/version.ts";
import { Changes, delay } from "../../lib/process/wait.ts";
import type { Seats } from "../brokers/broker.ts";
import type { Fleet } from "../fleet.ts";
import { LOCKS } from "../postgres/engine.ts";
import { encodingFault, type SharedDatabase } from "../postgres/mod.ts";
import { authority } from "../settings.ts";
import { type News, NotStored } from "../store/shared.ts";
import { Holders } from "./holders.ts";
import type { LedBroker } from "./led_broker.ts";

const TURN_MS = 500;
const ADOPTED_AT_ONCE = 100;
const LOST = new TextEncoder().encode("LOST");

/**
 * This process among its equals. It is alive for as long as its database session holds an advisory
 * lock, and the others adopt its gateways once that is free. Another lock makes one of them the
 * leader, which does what must be done once: forwarding, and talking to an external broker.
 */
export class ClusterNode implements Seats, AsyncDisposable {
  /** Notified when `isLeader` or `isCutOff` has changed. */
  readonly changes = new Changes();
  isLeader = false;
  /** The database has been away for so long that gateways are better off with another process. */
  isCutOff = false;
  readonly #id: number;
  readonly #startedAt = Date.now();
  readonly #holders: Holders;
  readonly #stop = new AbortController();
  #running: Promise<void> | undefined;
  #lostAt: number | undefined;
  #isDraining = false;
  /** After the database's own restart, the others need time to show that they live. */
  #adoptsFrom = 0;

  constructor(private readonly database: SharedDatabase, private readonly fleet: Fleet) {
    const { engine } = database;
    const fault = encodingFault(engine);
    if (fault) fleet.log.warn(`${fault}, and move to it with pg_dump and pg_restore`);
    const next = "SELECT nextval(pg_get_serial_sequence('nodes', 'id')) AS id";
    this.#id = engine.get<{ id: number }>(next)?.id ?? 0;
    this.#holders = new Holders(engine, this.#id);
    fleet.couriers.custody = fleet.settings.broker.type === "embedded"
      ? this.#holders.readAhead()
      : {
        has: () => this.#hasAll,
        all: () => this.#hasAll ? fleet.store.gateways.apbs().map(({ gateway }) => gateway) : [],
      };
    engine.onNews = (news) => this.#hear(news);
    engine.onConnection = (error) => error === undefined ? this.#rejoin() : this.#lose(error);
    this.#register();
    this.#stand();
  }

  get isJoined(): boolean {
    return this.#lostAt === undefined && this.database.engine.isUp;
  }

  /** The client of an external broker looks after every gateway. */
  get #hasAll(): boolean {
    return this.isLeader && !!(this.fleet.couriers.outlets?.broker as Partial<LedBroker>)?.isClient;
  }

  get #timeoutMs(): number {
    return 1000 * (this.fleet.settings.database?.timeoutSeconds ?? 0);
  }

  /** Resolves once it has adopted the gateways of any process that is gone. */
  async start(): Promise<void> {
    await this.#turn();
    this.#running = (async () => {
      const { signal } = this.#stop;
      while (!signal.aborted) await delay(TURN_MS, signal).then(() => this.#turn(), () => {});
    })();
  }

  take(gateway: string): void {
    if (this.#holders.take(gateway)) this.fleet.courier(gateway).onTakenOver(true);
  }

  isOurs(gateway: string): boolean {
    let isOurs = false;
    this.fleet.store.change(() => isOurs = this.#holders.has(gateway), gateway);
    return isOurs;
  }

  /** Shows it to `service nodes`, by a lock. */
  markDraining(): void {
    this.#isDraining = true;
    try {
      this.#register();
    } catch { /* It registers again when the database is back. */ }
  }

  #register(): void {
    const { database: { engine }, fleet: { settings: { listen, httpsPort } } } = this;
    engine.transaction(() => {
      engine.run(`SELECT pg_advisory_lock_shared(${LOCKS.living}, $1)`, this.#id);
      if (this.#isDraining) engine.run(`SELECT pg_advisory_lock(${LOCKS.draining}, $1)`, this.#id);
      engine.run(
        "INSERT INTO nodes VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        ...[this.#id, `${hostname()} ${authority(listen, httpsPort)}`, VERSION, this.#startedAt],
      );
    });
  }

  #stand(): void {
    if (this.isLeader) return;
    const text = `SELECT 1 WHERE pg_try_advisory_lock(${LOCKS.leading}, 0)`;
    this.isLeader = !!this.database.engine.get(text);
    if (this.isLeader) this.changes.notify();
  }

  async #turn(): Promise<void> {
    const { database, database: { engine }, fleet: { log } } = this;
    if (this.#lostAt !== undefined) {
      if (engine.isUp) return this.#rejoin();
      if (this.isCutOff || performance.now() - this.#lostAt < this.#timeoutMs / 3) return;
      this.isCutOff = true;
      return this.changes.notify();
    }
    try {
      this.#stand();
      if (this.isLeader) database.forgetPaidDebts();
      if (performance.now() < this.#adoptsFrom) return;
      const gone = engine.all<{ id: number }>(
        `SELECT id FROM nodes WHERE id <> $1 AND pg_try_advisory_xact_lock(${LOCKS.living}, id)`,
        this.#id,
      );
      for (const { id } of gone) await this.#adoptFrom(id);
    } catch (error) {
      if (!(error instanceof NotStored)) log.error(`the cluster: ${messageOf(error)}`);
    }
  }

  /** Those that are left share its gateways, by taking turns. */
  async #adoptFrom(node: number): Promise<void> {
    const { database: { engine }, fleet, fleet: { store, log } } = this;
    const adoptSome = () => {
      if (!engine.get(`SELECT 1 WHERE pg_try_advisory_xact_lock(${LOCKS.living}, $1)`, node)) {
        return 0;
      }
      const gateways = this.#holders.adopt(node, ADOPTED_AT_ONCE);
      if (!gateways.length) engine.run("DELETE FROM nodes WHERE id = $1", node);
      for (const gateway of gateways) {
        const apb = store.gateways.apbOf(gateway);
        if (apb?.status === "CONNECTED") this.#publishWill(apb.id);
        if (apb) fleet.courier(gateway).onTakenOver();
        else engine.run("DELETE FROM holders WHERE gateway = $1", gateway);
      }
      return gateways.length;
    };
    let count = 0;
    for (let more; !this.#stop.signal.aborted && (more = await store.write(adoptSome));) {
      count += more;
    }
    if (count) log.info(`took over ${count} gateways from a process that is gone`);
  }

  /** An external broker has outlived the process, and publishes the wills itself. */
  #publishWill(apbId: string): void {
    if (this.fleet.settings.broker.type !== "embedded") return;
    this.fleet.onArrival({ apbId, handler: undefined, payload: LOST, isRetained: false });
  }

  #lose(error: string): void {
    if (this.#lostAt !== undefined) return;
    this.fleet.log.error(`the database can't be reached: ${error}`);
    this.#lostAt = performance.now();
    this.isLeader = false;
    this.changes.notify();
  }

  /** Meanwhile, news was missed, wills weren't stored, and gateways may have been adopted. */
  #rejoin(): void {
    const { store, couriers, log } = this.fleet;
    try {
      this.#register();
      store.change(() => {
        const held = this.#holders.apbs();
        const connected = couriers.outlets?.broker.keepOnly?.(new Set(held.map(({ id }) => id)));
        for (const { id, status } of held) {
          if (status === "CONNECTED" && !connected?.has(id)) this.#publishWill(id);
        }
      });
    } catch (error) {
      return this.#lose(messageOf(error));
    }
    log.info("the database can be reached again");
    [this.#lostAt, this.isCutOff] = [undefined, false];
    this.#adoptsFrom = performance.now() + this.#timeoutMs * 2 / 3;
    couriers.restart();
    this.changes.notify();
  }

  #hear(news: News[]): void {
    const { store, couriers, couriers: { outlets }, forwarder } = this.fleet;
    for (const item of news) {
      if (item[0] === "nudged") {
        forwarder?.nudge();
        continue;
      }
      // An external broker that misses these is brought up to date when it is next reached.
      if (item[0] === "established") outlets?.broker.admit(item[2]).catch(() => {});
      if (item[0] === "terminated") outlets?.broker.expel(item[2]).catch(() => {});
      (this.#hasAll ? couriers.of(item[1]) : couriers.find(item[1]))?.onNews(item[0], this.#hasAll);
    }
    store.commits.notify();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const { engine } = this.database;
    engine.onNews = engine.onConnection = () => {};
    this.#stop.abort();
    await this.#running;
  }
}
