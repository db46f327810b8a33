import { Backoff } from "../../lib/process/backoff.ts";

/** A connection that lasted this long was a success, however it ended. */
const STABLE_MS = 30_000;
/** About as long as a service takes to fail over. */
const FAILOVER_MS = 10_000;
/** Each attempt costs data, so quick ones are rationed: this many at once, and then one an hour. */
const QUICK = { burst: 30, everyMs: 3_600_000, stepMs: 2000 };

/**
 * The waits between a session's attempts. They double, but not in the first seconds after a
 * connection is lost, or a failover of 4 s could keep the gateway away for 12.
 */
export class Retries {
  readonly #backoff: Backoff;
  #lostAt = -Infinity;
  #isFirst = false;
  /** When the whole ration is there again. */
  #restoredAt = -Infinity;

  constructor(
    private readonly capMs: number,
    private readonly now: () => number = () => performance.now(),
    private readonly random: () => number = Math.random,
  ) {
    this.#backoff = new Backoff(Math.min(1000, capMs), capMs, random);
  }

  /** Since the last success. Quick attempts don't count. */
  get failures(): number {
    return this.#backoff.failures;
  }

  /** Whether the next wait is a quick one. */
  get isQuick(): boolean {
    const now = this.now();
    return this.capMs > QUICK.stepMs && now - this.#lostAt < FAILOVER_MS &&
      this.#restoredAt - now <= (QUICK.burst - 1) * QUICK.everyMs;
  }

  /** A connection that had been serving since `connectedAt` has failed. */
  lost(connectedAt: number): void {
    [this.#lostAt, this.#isFirst] = [this.now(), true];
    if (this.#lostAt - connectedAt > STABLE_MS) this.#backoff.reset();
  }

  /** Counts a failure, and gives the time to wait. */
  next(): number {
    if (!this.isQuick) return this.#backoff.next();
    const stepMs = this.#isFirst ? QUICK.stepMs / 2 : QUICK.stepMs;
    this.#isFirst = false;
    this.#restoredAt = Math.max(this.#restoredAt, this.now()) + QUICK.everyMs;
    return Math.round(stepMs * (1 + this.random()) / 2);
  }

  reset(): void {
    this.#backoff.reset();
  }
}
