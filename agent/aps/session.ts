import { IDS_HANDLER } from "../../lib/h812/command_ids.ts";
import { Refused } from "../../lib/net/broker_client.ts";
import { HttpError } from "../../lib/net/http.ts";
import { Refusals } from "../../lib/net/refusals.ts";
import { isTooEarly } from "../../lib/net/tls.ts";
import { messageOf } from "../../lib/process/errors.ts";
import { Pulse } from "../../lib/process/pulse.ts";
import type { Stored } from "../../lib/storage/record.ts";
import type { Limits } from "../config/schema.ts";
import { ApsConnection } from "../mqtt/connection.ts";
import { KeepAlive } from "../mqtt/keep_alive.ts";
import { Binder, type BinderOptions } from "./binder.ts";
import { type Binding, nextStep, type Step } from "./lifecycle.ts";
import { Retries } from "./retries.ts";

/** For CLOSED at shutdown. With the link's teardown it must fit into 5 s. */
const STOP_MS = 2500;
/** Quiet time after which an outdated APS has delivered what was queued for it. */
const DRAIN_MS = 2000;
/** A wait this long is worth taking the link down for. */
const RELEASE_LINK_MS = 10_000;
/** After this many failed connections in a row, the APB may name another broker by now. */
const VERIFY_EVERY = 5;
/** More than a data call and the largest message on the slowest link take together. */
const STEP_MS = 3_600_000;

export interface SessionOptions extends BinderOptions {
  limits: Limits;
  /** Whether a handler has work from this service. */
  dispatching: () => boolean;
  /** A certificate is not valid yet, so our clock may be behind. */
  onClockBehind(): void;
}

export type SessionState =
  | "establishing"
  | "connecting"
  | "connected"
  | "sleeping"
  | "retrying"
  | "terminating"
  | "terminated";

const STATE_OF: Record<Step, SessionState> = {
  stayOff: "terminated",
  sleep: "sleeping",
  establish: "establishing",
  enable: "establishing",
  connect: "connecting",
  serve: "connected",
  retire: "terminating",
  terminate: "terminating",
  clear: "terminating",
};

/** Keeps one service's APS alive: takes the next step of its lifecycle, and retries for ever. */
export class Session {
  state: SessionState = "connecting";
  /** Why the last attempt failed, until one succeeds. */
  lastError: string | undefined;
  readonly pulse = new Pulse();
  readonly #binder: Binder;
  readonly #off: Stored<boolean>;
  readonly keepAlive: KeepAlive;
  readonly #retries: Retries;
  readonly #refusals: Refusals;
  /** Outlives `#connection`, for its warnings. */
  #lastConnection: ApsConnection | undefined;
  #connection: ApsConnection | undefined;
  #stale: ApsConnection | undefined;
  #connectedAt = 0;
  #failures = 0;
  #verifyNotBefore = 0;
  /** A start counts as a wake, since a tap may have come while we were down. */
  #wakes = 1;
  #wakesServed = 0;
  /** Counts the events that cut a backoff short. */
  #nudges = 0;

  constructor(private readonly options: SessionOptions) {
    const { service, state } = options;
    const capMs = service.connection.maxRetrySeconds * 1000;
    this.#binder = new Binder(options);
    this.#off = state.record("off");
    this.#retries = new Retries(capMs);
    this.#refusals = new Refusals({
      maxRetryMs: capMs,
      log: options.log,
      describe: (ids) =>
        `the broker refused the subscription for ${ids}, so CONNECTED is held back`,
      retry: () => this.wake(),
      reconnect: () => this.reconnectWhenIdle(),
    });
    this.keepAlive = new KeepAlive(service.connection, state.record("keepAlive"), options.log);
  }

  /** What puts commands at risk, although the session works. */
  get warnings(): string[] {
    return this.wanted && this.#lastConnection?.warnings || [];
  }

  get binding(): Binding | undefined {
    return this.#binder.binding;
  }

  /** Whether an APB is stored that was made with another `url` or account. */
  get hasForeignBinding(): boolean {
    return this.#binder.hasForeignBinding;
  }

  get wanted(): boolean {
    return !this.#off.value;
  }

  /** `establish` and `terminate`. The choice is on disk when this returns. */
  setWanted(wanted: boolean): void {
    this.#off.set(wanted ? undefined : true);
    this.wake();
  }

  /** Connect now, or make sure that the connection still works. */
  wake(): void {
    this.#wakes++;
    this.retryNow();
  }

  /** Ends the wait after a failure. */
  retryNow(): void {
    this.#nudges++;
    this.options.state.changes.notify();
  }

  /** The data link went down under us, so the connection is dead however it looks. */
  linkLost(): void {
    this.#connection?.destroy(new Error("the data link went down"));
  }

  /** A better link is to be had. The connection is made anew once it is idle. */
  reconnectWhenIdle(): void {
    this.#stale = this.#connection;
    this.options.state.changes.notify();
  }

  /** Resolves when the last wake has led to `goal`. Rejects if an attempt fails first. */
  async reach(goal: SessionState, ms: number): Promise<void> {
    const failures = this.#failures;
    let reached = false;
    await this.options.state.changes.until(() => {
      reached = this.state === goal && (goal !== "connected" || !this.#wakePending);
      return reached || this.#failures > failures;
    }, { ms });
    if (!reached) {
      throw new Error(this.#failures > failures ? this.lastError : `still ${this.state}`);
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const nudges = this.#nudges;
      try {
        await this.#take(this.#nextStep(), signal);
      } catch (error) {
        if (!signal.aborted) await this.#recover(error, nudges, signal);
      }
    }
    this.#refusals.clear();
    await this.#hangUp();
    this.options.lease.release();
  }

  get #wakePending(): boolean {
    return this.#wakes > this.#wakesServed;
  }

  get #hasWork(): boolean {
    return this.options.dispatching() || this.options.state.outbox.isDue;
  }

  /** Table 8-2: a gateway must be able to answer an ECHO within `requiredResponseTime`. */
  get #maySleep(): boolean {
    const { mode, wakeSeconds } = this.options.service.connection;
    return mode === "on-demand" &&
      (this.binding?.grant.requiredResponseSeconds ?? 0) >= wakeSeconds;
  }

  #nextStep(): Step {
    return nextStep({
      wanted: this.wanted,
      phase: this.binding?.phase,
      connected: !!this.#connection,
      needed: !this.#maySleep || this.#wakePending || this.#hasWork || this.#binder.outdated,
    });
  }

  #show(state: SessionState): void {
    this.state = state;
    if (state === "terminated") this.#refusals.clear();
    if (state === "connected" || state === "terminated") this.lastError = this.#refusals.problem;
    this.options.state.changes.notify();
  }

  async #take(step: Step, signal: AbortSignal): Promise<void> {
    const { lease } = this.options;
    this.#show(STATE_OF[step]);
    if (step === "stayOff" || step === "sleep" || step === "serve") this.pulse.rest();
    else this.pulse.beat(STEP_MS + 10_000 * this.options.service.connection.timeoutSeconds);
    if (step === "stayOff" || step === "sleep") return this.#rest(step, signal);
    if (step === "retire") return this.#binder.retire("as asked");
    if (!this.#connection) await lease.acquire(signal);
    const binding = this.binding;
    if (step === "establish" || !binding) return this.#binder.establish(signal);
    if (step === "enable") return this.#binder.enable(binding, signal);
    if (step === "terminate") return this.#binder.terminate(binding, signal, this.wanted);
    if (step === "clear") {
      await this.#hangUp();
      return this.#binder.clear(binding, this.wanted, signal);
    }
    return this.#connection
      ? this.#serve(this.#connection, signal)
      : this.#connect(binding, signal);
  }

  async #rest(step: "stayOff" | "sleep", signal: AbortSignal): Promise<void> {
    const { lease, state, service, log } = this.options;
    this.#retries.reset();
    lease.release();
    // A service may end an APS that stays silent for its expirationTime.
    const seconds = Math.min(
      (this.binding?.grant.expirationSeconds || Infinity) / 2,
      service.connection.maxSleepSeconds ?? Infinity,
    );
    const ms = step === "sleep" ? seconds * 1000 : undefined;
    log.info(step === "sleep" ? "sleeping" : "off; the establish command starts it again");
    if (!await state.changes.until(() => this.#nextStep() !== step, { ms, signal })) this.wake();
  }

  async #connect(binding: Binding, signal: AbortSignal): Promise<void> {
    const { offer, service, log } = this.options;
    const { grant } = binding;
    const wakes = this.#wakes;
    // An APB that is outdated may have commands with ids waiting too.
    const hasIds = binding.offer.includes(JSON.stringify(IDS_HANDLER));
    const handlers = hasIds ? [...offer.handlers, `${IDS_HANDLER}/#`] : offer.handlers;
    // Only our own service has ids. Another may expect the SUBSCRIBE of §9.3.1 each time.
    const wasSubscribed = hasIds && this.#lastConnection?.leftSubscribed;
    const connection = new ApsConnection({ ...this.options, grant, handlers }, this.keepAlive);
    this.#connection = this.#lastConnection = connection;
    this.#connectedAt = Infinity;
    try {
      await connection.open(signal, wasSubscribed);
    } catch (error) {
      if (signal.aborted) throw error;
      connection.destroy();
      const isDue = !this.#retries.isQuick && (this.#retries.failures + 1) % VERIFY_EVERY === 0;
      if (error instanceof Refused || isDue) await this.#verify(binding, signal);
      throw error;
    }
    this.#connectedAt = performance.now();
    this.#wakesServed = wakes;
    log.info("connected");
    this.#refusals.note(connection.refusedHandlers);
    if (service.connection.mode === "on-demand" && !this.#maySleep) {
      log.warn(
        `staying connected: the service's requiredResponseTime is ` +
          `${grant.requiredResponseSeconds} s, and a wake takes ${service.connection.wakeSeconds} s`,
      );
    }
  }

  /** A service that asks us to stay away is spared, while the broker is still tried. */
  async #verify(binding: Binding, signal: AbortSignal): Promise<void> {
    if (performance.now() < this.#verifyNotBefore) return;
    await this.#binder.verify(binding, signal).catch((error) => {
      this.options.log.warn(`cannot check the APB: ${messageOf(error)}`);
      if (error instanceof HttpError) {
        this.#verifyNotBefore = performance.now() + error.retryAfterMs;
      }
    });
  }

  /** Waits for the next thing that an open connection calls for, and does it. */
  async #serve(connection: ApsConnection, signal: AbortSignal): Promise<void> {
    const { state: { changes }, service } = this.options;
    const isBusy = () => connection.busy || this.#hasWork;
    const isStale = () =>
      connection === this.#stale || connection.keepAliveSeconds !== this.keepAlive.seconds;
    const isOutlived = () => connection.isOutlived || (isStale() && !isBusy());
    const isCalled = () =>
      !!connection.failure || !this.wanted || this.#wakePending || isOutlived();
    const idleMs = this.#binder.outdated
      ? DRAIN_MS
      : this.#maySleep
      ? service.connection.idleSeconds * 1000
      : undefined;
    connection.startAnswering();
    await changes.until(() => isCalled() || (idleMs !== undefined && !isBusy()), { signal });
    const disturbed = await changes.until(() => isCalled() || isBusy(), { ms: idleMs, signal });

    if (connection.failure) throw connection.failure;
    if (!this.wanted) return;
    if (this.#wakePending) {
      // A tap while we are connected may mean that the service sees the connection as lost.
      const wakes = this.#wakes;
      if (connection.refusedHandlers.length) {
        await connection.subscribe(signal, connection.refusedHandlers);
        this.#refusals.note(connection.refusedHandlers);
      } else await connection.probe(signal);
      this.#wakesServed = wakes;
    } else if (isOutlived()) {
      await connection.close({ signal });
      this.#connection = undefined;
      this.wake();
    } else if (!disturbed && this.#binder.outdated) {
      this.#binder.retire("the config has changed what the gateway offers");
    } else if (!disturbed && await connection.close({ signal }, isBusy)) {
      this.#connection = undefined;
    }
  }

  /** Closes any connection, with CLOSED if the broker takes it soon. */
  async #hangUp(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    await connection?.close({ ms: STOP_MS }).catch(() => connection.destroy());
  }

  async #recover(error: unknown, nudges: number, signal: AbortSignal): Promise<void> {
    const { state, lease, service, log } = this.options;
    const wasServing = this.state === "connected";
    if (wasServing) this.#retries.lost(this.#connectedAt);
    // A connection that failed may have left commands at the broker.
    if (wasServing) this.#wakes++;
    await this.#hangUp();
    const ms = Math.max(this.#retries.next(), error instanceof HttpError ? error.retryAfterMs : 0);
    this.lastError = messageOf(error);
    this.#failures++;
    log.warn(`${this.lastError}; trying again in ${(ms / 1000).toFixed(1)} s`);
    this.#show("retrying");
    this.pulse.beat(ms + STEP_MS);
    // A clock that is behind needs the link to reach a time server.
    if (isTooEarly(error)) this.options.onClockBehind();
    else if (service.connection.mode === "on-demand" && ms >= RELEASE_LINK_MS) lease.release();
    // A tap that found the connection dead has not had its attempt yet.
    const isTapped = wasServing && this.#wakes - 1 > this.#wakesServed;
    await state.changes.until(() => isTapped || this.#nudges > nudges, { ms, signal })
      .catch(() => {});
  }
}
