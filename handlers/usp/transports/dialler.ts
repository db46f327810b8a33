import type { Lease } from "../../../lib/net/lease.ts";
import { isTooEarly } from "../../../lib/net/tls.ts";
import { messageOf } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import type { Changes } from "../../../lib/process/wait.ts";
import { type RetryPolicy, retrySeconds } from "../engine/retry.ts";

/** The deadline for making a connection, and for each answer of the peer. */
export const ANSWER_MS = 30_000;
/** For each of the two steps of a goodbye. With the rest of a stop they must fit into 5 s. */
export const GOODBYE_MS = 1000;
/** How much may wait for a peer that is slow to read. */
export const MAX_UNSENT_BYTES = 8 * 1024 * 1024;

/** A connection that ends sooner, in the units of `Network`, has not really worked. */
const STABLE = 60;
/** So many of those in a row are taken for bad luck. */
const BRIEF_ALLOWED = 3;

/** The settings can't work, so nothing is tried until they change. */
export class Misconfigured extends Error {}

/** One connection to a broker or a server. It never reconnects by itself. */
export interface Connection {
  /** Why it has ended. */
  readonly failure: Error | undefined;
  /** What is wrong although records pass. */
  readonly problem?: string | undefined;
  /** Whether a record is being answered, or has yet to leave. */
  readonly isBusy: boolean;
  /** Resolves once records can pass. */
  open(signal: AbortSignal): Promise<void>;
  /** Says goodbye, as far as the peer takes that at once. */
  close(reason: string): Promise<void>;
  fail(error: unknown): void;
}

/** What every dialled connection needs from the gateway. */
export interface Network {
  lease(): Lease;
  /** A certificate is not valid yet, so our clock may be behind. */
  onClockBehind(): void;
  /** Notified when a connection or its dialler changes. */
  changes: Changes;
  /** The unit of retries and pings. Tests shorten it from a second. */
  unitMs: number;
}

export interface DiallerOptions<C extends Connection> {
  network: Network;
  isEnabled(): boolean;
  retry(): RetryPolicy;
  /** The settings that take a new connection when they change. */
  target(): unknown;
  connect(lease: Lease): C;
  onOpen(connection: C): void;
  /** What the log says then, if not "connected". */
  opened?: string;
  log: Log;
}

export type DiallerState = "disabled" | "connecting" | "connected" | "retrying" | "misconfigured";

/** Keeps one connection up, and the link under it, for as long as it is enabled. */
export class Dialler<C extends Connection> {
  state: DiallerState = "connecting";

  /** Failures since the last connection. */
  retryCount = 0;
  /** Failures since the start. */
  failures = 0;
  connection: C | undefined;
  readonly #lease: Lease;
  #lastError: string | undefined;
  #dialled = "";
  #redials = 0;
  #nudges = 0;
  /** Connections in a row that were accepted and soon ended, as when a clone takes them over. */
  #brief = 0;

  constructor(private readonly options: DiallerOptions<C>) {
    this.#lease = options.network.lease();
  }

  /** Why the last attempt failed, until one succeeds, or what is wrong with the connection. */
  get lastError(): string | undefined {
    return this.#lastError ?? this.connection?.problem;
  }

  /** Whether there is a connection, and it was made with the present settings. */
  get isCurrent(): boolean {
    return this.state === "connected" && !this.#isOutdated && !this.connection?.failure;
  }

  /** Makes the connection anew, once the record at hand has its answer. */
  redial(): void {
    this.#redials++;
    this.options.network.changes.notify();
  }

  /** Ends the wait after a failure. */
  retryNow(): void {
    this.#nudges++;
    this.options.network.changes.notify();
  }

  /** The data link went down under us, so the connection is dead however it looks. */
  linkLost(): void {
    if (!this.connection) return;
    this.#brief = 0;
    this.connection.fail(new Error("the data link went down"));
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const nudges = this.#nudges;
      this.#dialled = this.#wanted;
      try {
        if (this.options.isEnabled()) await this.#serve(signal);
        else await this.#rest("disabled", signal);
      } catch (error) {
        if (!signal.aborted) await this.#recover(error, nudges, signal).catch(() => {});
      }
    }
    this.#lease.release();
  }

  get #wanted(): string {
    return JSON.stringify([this.options.isEnabled(), this.options.target(), this.#redials]);
  }

  get #isOutdated(): boolean {
    return this.#dialled !== this.#wanted;
  }

  #show(state: DiallerState): void {
    this.state = state;
    if (state === "connected" || state === "disabled") {
      this.#lastError = undefined;
      this.retryCount = 0;
    }
    this.options.network.changes.notify();
  }

  async #rest(state: "disabled" | "misconfigured", signal: AbortSignal): Promise<void> {
    this.#lease.release();
    this.#show(state);
    await this.options.network.changes.until(() => this.#isOutdated, { signal });
  }

  async #serve(stop: AbortSignal): Promise<void> {
    const { network: { changes, unitMs }, connect, onOpen, log } = this.options;
    // New settings end an attempt too, or a rollback would wait for a broker that never answers.
    const outdated = new AbortController();
    const signal = AbortSignal.any([stop, outdated.signal]);
    const unwatch = changes.watch(() => this.#isOutdated && outdated.abort());
    try {
      this.#show("connecting");
      await this.#lease.acquire(signal);
      signal.throwIfAborted();
      const connection = this.connection = connect(this.#lease);
      await connection.open(signal);
      log.info(this.options.opened ?? "connected");
      this.#show("connected");
      onOpen(connection);
      const hasEnded = () => !!connection.failure;
      this.#brief++;
      if (!await changes.until(hasEnded, { ms: STABLE * unitMs, signal })) this.#brief = 0;
      await changes.until(hasEnded, { signal });
      throw connection.failure;
    } catch (error) {
      if (!signal.aborted) throw error;
      this.retryCount = this.#brief = 0;
    } finally {
      unwatch();
      await this.#hangUp(stop.aborted ? "the agent is stopping" : "the agent is reconnecting");
    }
  }

  async #hangUp(reason: string): Promise<void> {
    const { connection, options: { network: { changes } } } = this;
    if (connection && this.state === "connected") {
      await changes.until(() => !!connection.failure || !connection.isBusy, { ms: GOODBYE_MS });
      // From here on, a notification must wait for the next connection.
      this.state = "connecting";
      if (!connection.failure) await connection.close(reason);
    }
    connection?.fail(new Error(reason));
    this.connection = undefined;
  }

  async #recover(error: unknown, nudges: number, signal: AbortSignal): Promise<void> {
    const { network: { changes, unitMs, onClockBehind }, retry, log } = this.options;
    this.#lastError = messageOf(error);
    this.failures++;
    if (error instanceof Misconfigured) {
      log.error(`${this.#lastError}; this transport is off until its settings change`);
      return this.#rest("misconfigured", signal);
    }
    // R-WS.20 has each session reset the count, so this is kept apart from it (RFC 6455 §7.2.3).
    const drops = Math.max(0, this.#brief - BRIEF_ALLOWED);
    const ms = retrySeconds(retry(), ++this.retryCount + drops) * unitMs;
    log.warn(`${this.#lastError}; trying again in ${(ms / 1000).toFixed(1)} s`);
    this.#show("retrying");
    if (isTooEarly(error)) onClockBehind();
    await changes.until(() => this.#isOutdated || this.#nudges > nudges, { ms, signal });
  }
}
