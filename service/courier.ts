import type { StatusWord } from "../lib/h812/topics.ts";
import { messageOf } from "../lib/process/errors.ts";
import { type Changes, MAX_TIMER_MS } from "../lib/process/wait.ts";
import type { Broker } from "./brokers/broker.ts";
import { Lanes, type LanesOptions } from "./lanes.ts";
import type { Apb } from "./store/gateways.ts";
import { type News, StoreChanges } from "./store/shared.ts";
import { canBeTapped, type TapQueue } from "./taps/mod.ts";
import { TapRound } from "./taps/round.ts";
import { DELIVERED, Untappable } from "./taps/sender.ts";

export interface Outlets {
  broker: Broker;
  taps: TapQueue | undefined;
}

export interface CourierOptions extends LanesOptions {
  /** Undefined while the service is stopped. */
  outlets(): Outlets | undefined;
  /** Inside a change. False if another process looks after the gateway. */
  isOurs(gateway: string): boolean;
  expire(gateway: string): void;
}

/**
 * Looks after one gateway: delivers its commands while it is CONNECTED, taps it while it isn't, and
 * watches its APS for expiry. Times are by `performance.now()`.
 */
export class Courier {
  /** Notified when a change that concerns this gateway is on disk. */
  readonly changes: Changes = new StoreChanges();
  readonly #lanes: Lanes;
  readonly #round: TapRound;
  /** `Lanes.outcomes` when the round of taps began. */
  #outcomes = 0;
  /** The status topic says CONNECTED, but a probe got no answer. */
  #isSilent = false;
  /** The status is from before the broker's last start, which publishes no wills after a crash. */
  #isStatusStale = false;
  /** When the APS ends, unless the gateway is heard. */
  #expiresAt: number | undefined;
  /** As of the last advance. */
  #isOurs = false;
  #openIds: Set<number> | undefined;
  #wantsTap = false;
  #isTapping = false;
  #isAdvancing = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly gateway: string, private readonly options: CourierOptions) {
    this.#lanes = new Lanes(gateway, options);
    this.#round = new TapRound(options.settings.taps);
    this.changes.watch(() => this.#openIds = undefined);
  }

  /** All who wait for a command share one read for each of `changes`. */
  isOpen(id: number): boolean {
    if (this.#openIds?.has(id)) return true;
    this.#openIds = new Set(this.options.store.commands.openIds(this.gateway));
    return this.#openIds.has(id);
  }

  statusOf({ status }: Apb): StatusWord | null {
    return this.#isSilent ? "LOST" : status;
  }

  /** The `on…` methods are called inside a change of the store. */
  onQueued(): void {
    this.#round.renew();
    this.options.store.shared?.announce(["queued", this.gateway]);
    this.advanceSoon();
  }

  /** Another process looked after the gateway until now. A tap of that one's still counts. */
  onTakenOver(isLoggingIn = false): void {
    const { gateways } = this.options.store;
    this.forget();
    this.#round.reset();
    const { tappedAt, tapError } = gateways.get(this.gateway) ?? {};
    if (tappedAt && !tapError && tappedAt > (gateways.apbOf(this.gateway)?.heardAt ?? 0)) {
      this.#round.sent(Date.now() - tappedAt);
    }
    if (isLoggingIn) this.#round.postpone();
    this.advanceSoon();
  }

  /** Of another process's commit, and so outside any change. */
  onNews(kind: News[0], isOurs: boolean): void {
    this.changes.notify();
    if (kind === "terminated") this.forget();
    if (kind === "queued") this.#round.renew();
    if (isOurs || this.#isOurs) this.advanceSoon();
  }

  onStatus(apb: Apb, status: StatusWord | null): void {
    const { commands, gateways, events } = this.options.store;
    // LOST is the broker's word, not the gateway's.
    gateways.note({ ...apb, status, heardAt: status === "LOST" ? apb.heardAt : Date.now() });
    if (status !== apb.status) events.add(this.gateway, { type: "status", status });
    if (status === "CONNECTED") {
      this.#round.connected();
      gateways.clearTapError(this.gateway);
    }
    // What was published on the strength of that status may have found no session.
    if (this.#isStatusStale && apb.status === "CONNECTED") commands.doubt(this.gateway);
    this.#isSilent = this.#isStatusStale = false;
    this.#lanes.onStatus(status);
    this.advanceSoon();
  }

  onResponse(apb: Apb, handler: string, response: Uint8Array): void {
    this.options.store.gateways.note({ ...apb, heardAt: Date.now() });
    this.#lanes.onResponse(handler, response);
    // A probe that stayed unanswered may have been lost.
    if (this.#isSilent) this.#lanes.dropProbe();
    this.#isSilent = false;
    this.advanceSoon();
  }

  /** The gateway's MQTT session is gone. */
  onSessionEnded(): void {
    this.options.store.commands.doubt(this.gateway);
    this.forget();
    this.advanceSoon();
  }

  /** A broker may have started from an older save, without what it took before `startedAt`. */
  onBrokerStart({ heardAt }: Apb, startedAt: number): void {
    this.options.store.commands.doubtBefore(this.gateway, startedAt);
    this.#isStatusStale ||= heardAt <= startedAt;
    this.forget();
    this.advanceSoon();
  }

  /** Drops what is only in memory. `advanceSoon` starts again from the store. */
  forget(): void {
    clearTimeout(this.#timer);
    this.#lanes.forget();
    this.#expiresAt = undefined;
    this.#isSilent = this.#wantsTap = false;
  }

  /** After the change that is under way, and in the same commit. */
  advanceSoon(): void {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    queueMicrotask(() => {
      const { store, outlets } = this.options;
      this.#isAdvancing = false;
      clearTimeout(this.#timer);
      if (!outlets()) return;
      try {
        store.change(() => this.#advance(), this.gateway);
        store.whenSettled(() => this.changes.notify());
      } catch { /* The store reports it, and everything is advanced again later. */ }
    });
  }

  #advance(): void {
    const apb = this.options.store.gateways.apbOf(this.gateway);
    const { broker, taps } = this.options.outlets() ?? {};
    this.#wantsTap = false;
    if (!apb) return;
    this.#isOurs = this.options.isOurs(this.gateway);
    if (!this.#isOurs) return this.forget();
    if (!broker?.isReady) return;
    const [lanes, now] = [this.#lanes, performance.now()];
    const tapQueue = canBeTapped(apb) ? taps : undefined;
    const times = [this.#watchExpiry(apb, broker, !!tapQueue, now)];
    // Table A.4, WAIT_FOR_ENABLE.
    if (apb.state === "ENABLED") {
      this.#isSilent ||= lanes.isProbeOverdue(now);
      const heads = lanes.heads(apb);
      const hasWork = heads.length > 0 || this.#expiresAt !== undefined;
      // A connection by itself is no progress, or a gateway that flaps would be tapped for ever.
      if (!hasWork || lanes.outcomes > this.#outcomes) this.#round.reset();
      this.#outcomes = lanes.outcomes;
      if (this.statusOf(apb) === "CONNECTED") times.push(lanes.deliver(apb, broker, heads, now));
      else if (tapQueue && hasWork) times.push(this.#wake(apb, tapQueue, now));
    }
    const ms = Math.min(Math.max(Math.min(...times) - now, 1), MAX_TIMER_MS);
    this.#timer = setTimeout(() => this.advanceSoon(), ms);
  }

  /** §10.3. Gives the time at which there is more to do. */
  #wake(apb: Apb, taps: TapQueue, now: number): number {
    this.#wantsTap = true;
    if (this.#isTapping) return Infinity;
    if (this.#round.dueAt > now) return this.#round.dueAt;
    this.#isTapping = true;
    // If the store can't be read, all is advanced again once it can.
    this.options.store.whenSettled(() =>
      this.#sendTap(apb, taps).catch(() => this.#isTapping = false)
    );
    return Infinity;
  }

  async #sendTap(apb: Apb, taps: TapQueue): Promise<void> {
    const { store, outlets, log } = this.options;
    const outcome = await taps.send(apb, () => this.#wantsTap, {
      ...store.gateways.get(this.gateway),
      onReceipt: (state) => void this.#onReceipt(state, apb).catch(() => {}),
    }).catch((error: Error) => error);
    this.#isTapping = false;
    if (!outlets()) return;
    if (outcome === false) return this.advanceSoon();
    const error = outcome === true ? null : messageOf(outcome);
    if (error === null) this.#round.sent();
    else if (outcome instanceof Untappable) this.#round.abandon();
    else this.#round.failed();
    // The gateway may have come and gone before the provider answered.
    if (store.gateways.apbOf(this.gateway)?.heardAt !== apb.heardAt) this.#round.connected();
    if (error === null) log.info(`${this.gateway}: tapped`);
    else log.warn(`${this.gateway}: cannot tap: ${error}`);
    store.write(() => {
      store.gateways.noteTap(this.gateway, error);
      store.events.add(this.gateway, { type: "tap", error });
    }, this.gateway).catch(() => {});
    this.advanceSoon();
  }

  async #onReceipt(receipt: string, { heardAt }: Apb): Promise<void> {
    const { store, outlets, log } = this.options;
    if (!outlets() || !store.gateways.get(this.gateway)) return;
    const hasFailed = receipt !== DELIVERED &&
      store.gateways.apbOf(this.gateway)?.heardAt === heardAt;
    const error = `the network reports ${receipt}`;
    if (hasFailed) log.warn(`${this.gateway}: a tap was not delivered: ${error}`);
    await store.write(() => {
      if (hasFailed) store.gateways.noteTap(this.gateway, error);
      store.events.add(this.gateway, { type: "receipt", receipt });
    }, this.gateway);
  }

  /**
   * Table 8-2: an ENABLED APS gets an ECHO, and taps if they help, before it is ended. Gives the
   * time at which there is more to do.
   */
  #watchExpiry(apb: Apb, broker: Broker, canTap: boolean, now: number): number {
    const leftMs = apb.heardAt + apb.expirationSeconds * 1000 - Date.now();
    if (leftMs > 0) {
      this.#expiresAt = undefined;
      return now + leftMs;
    }
    if (this.#expiresAt === undefined && apb.state === "ENABLED") {
      const responseMs = apb.requiredResponseSeconds * 1000;
      this.#expiresAt = now + responseMs + (canTap ? this.#round.spanMs + responseMs : 0);
      this.#round.reset();
      this.#lanes.sendProbe(apb, broker);
    }
    if (now < (this.#expiresAt ?? now)) return this.#expiresAt ?? now;
    queueMicrotask(() => this.options.expire(this.gateway));
    return Infinity;
  }
}
