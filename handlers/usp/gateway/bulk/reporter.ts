import { TooLargeError } from "../../../../lib/process/bytes.ts";
import { messageOf } from "../../../../lib/process/errors.ts";
import { Changes } from "../../../../lib/process/wait.ts";
import type { Controller } from "../../engine/access/controllers.ts";
import type { Instance } from "../../engine/model/declaration.ts";
import { retrySeconds } from "../../engine/retry.ts";
import { UNKNOWN_TIME } from "../facet.ts";
import type { Backlog } from "./backlog.ts";
import { brokerIn, ownerOf, ship, type Surroundings } from "./destinations.ts";
import { encode } from "./encoding.ts";
import { sample } from "./sampling.ts";

/** The date may be set meanwhile, so a long wait is worked out anew this often. */
const RECKON_MS = 600_000;
const DAY = 86_400;

/** Collects one profile's reports on time, and sends them when the link allows. */
export class Reporter {
  /** To be notified when the profile, its owner or the link may have changed. */
  readonly changes = new Changes();
  /** Why the last collection or transfer failed, until a transfer succeeds. */
  lastError = "";
  /** When what waits may wake the link. Undefined while nothing is to be sent. */
  #deadline: number | undefined;
  /** The reports that have been tried in vain. */
  #failed: string[] = [];
  /** R-BULK.5: it is not stored. */
  #retries = 0;
  #isForced = false;

  constructor(
    private readonly profile: Instance,
    readonly backlog: Backlog,
    private readonly around: Surroundings,
  ) {
    if (backlog.keys.length) this.#deadline = 0;
  }

  async run(signal: AbortSignal): Promise<void> {
    await Promise.all([this.#keepTime(signal), this.#deliver(signal)]).catch((error) => {
      if (!signal.aborted) throw error;
    });
  }

  /** `ForceCollection()`. Resolves once the report is stored. */
  force(): Promise<void> {
    return this.#collect(true);
  }

  get #owner(): Controller | undefined {
    const owner = ownerOf(this.profile, this.around);
    return owner?.isEnabled ? owner : undefined;
  }

  get #isEnabled(): boolean {
    return [this.profile, this.profile.parent].every((each) => each?.get("Enable") === "true");
  }

  /** Reports that were collected on other terms are not sent (A.2.3.2). */
  #termsFor({ endpointId, access }: Controller): string {
    return [endpointId, access.seesReadings, this.profile.get("EncodingType")].join(" ");
  }

  get #schedule(): string {
    const values = ["ReportingInterval", "TimeReference"].map((name) => this.profile.get(name));
    return this.#isEnabled ? values.join(" ") : "";
  }

  async #keepTime(signal: AbortSignal): Promise<void> {
    const { profile, changes, around: { network } } = this;
    for (let last = 0;;) {
      await changes.until(() => this.#isEnabled, { signal });
      const [schedule, reference] = [this.#schedule, profile.get("TimeReference")];
      const interval = Number(profile.get("ReportingInterval")) * network.unitMs;
      // Any phase will do then, and this one holds across restarts.
      const phase = Date.parse(reference === UNKNOWN_TIME ? profile.get("Created") : reference);
      const now = Date.now();
      let due = phase + (Math.floor((now - phase) / interval) + 1) * interval;
      // A timer may fire early, and the clock may be set back a little.
      if (due === last) due += interval;
      const wait = { ms: Math.min(due - now, RECKON_MS), signal };
      if (await changes.until(() => this.#schedule !== schedule, wait)) continue;
      if (due - now > RECKON_MS && Date.now() < due) continue;
      last = due;
      if (this.#owner) await this.#collect().catch((error) => this.#complain("collect", error));
    }
  }

  async #collect(isForced = false): Promise<void> {
    const { profile, backlog, around: { endpoint, config, network, log } } = this;
    const owner = this.#owner;
    if (!owner) throw new Error("the profile's controller is disabled");
    const [at, terms] = [Date.now(), this.#termsFor(owner)];
    const samples = await sample(profile, owner, endpoint().parts);
    this.#dropFailed();
    const dropped = backlog.add({ at, samples }, terms);
    if (dropped) log.warn(`${profile.path} has dropped its ${dropped} oldest reports for room`);
    // R-BULK.3: a new interval ends the retries.
    if (this.#retries) [this.#retries, this.#deadline] = [0, undefined];
    if (isForced) [this.#isForced, this.#deadline] = [true, 0];
    this.#deadline ??= performance.now() + config.maxDelaySeconds * network.unitMs;
    this.changes.notify();
  }

  /** A.2.3.2. Those that have only waited for the link have not failed. */
  #dropFailed(): void {
    const retained = Number(this.profile.get("NumberOfRetainedFailedReports"));
    const surplus = retained < 0 ? 0 : this.#failed.length - retained;
    this.backlog.remove(this.#failed.splice(0, surplus));
  }

  /** Infinity while nothing can be sent. */
  get #waitMs(): number {
    const { profile, around } = this;
    if (this.#deadline === undefined || !this.#owner) return Infinity;
    if (!this.#isEnabled && !this.#isForced) return Infinity;
    if (profile.get("Protocol") === "MQTT" && !around.connectionTo(brokerIn(profile))) {
      return Infinity;
    }
    return !this.#retries && around.isAwake() ? 0 : this.#deadline - performance.now();
  }

  async #deliver(signal: AbortSignal): Promise<void> {
    for (;;) {
      const [ms, deadline] = [this.#waitMs, this.#deadline];
      const hasChanged = () =>
        this.#waitMs <= 0 || this.#deadline !== deadline ||
        (ms === Infinity && this.#waitMs < Infinity);
      if (ms > 0) await this.changes.until(hasChanged, { ms, signal });
      else await this.#transfer(this.#owner as Controller, signal);
    }
  }

  async #transfer(owner: Controller, signal: AbortSignal): Promise<void> {
    const { profile, backlog, around } = this;
    const lease = around.network.lease();
    const isHttp = profile.get("Protocol") === "HTTP";
    let tried: string[] = [];
    this.#deadline = undefined;
    try {
      const reports = backlog.read(this.#termsFor(owner));
      // A.7.1.2: only HTTP joins reports.
      for (const batch of isHttp && reports.length ? [reports] : reports.map((each) => [each])) {
        tried = batch.map(({ key }) => key);
        await ship({ ...encode(batch, profile), profile, owner, lease, signal }, around)
          .then(() => this.lastError = "", (error) => {
            // The broker will never take it, and it must not hold up the others.
            if (isHttp || !(error instanceof TooLargeError)) throw error;
            this.#complain("send", error);
          });
        backlog.remove(tried);
      }
      // R-BULK.4
      [this.#failed, this.#retries] = [[], 0];
    } catch (error) {
      signal.throwIfAborted();
      this.#complain("send", error);
      this.#failed = tried;
      if (!isHttp || profile.get("HTTP.RetryEnable") === "true") this.#retryLater();
      else await Promise.try(() => this.#dropFailed()).catch((why) => this.#complain("drop", why));
    } finally {
      lease.release();
    }
    if (this.#deadline === undefined) this.#isForced = false;
  }

  /** R-BULK.2 */
  #retryLater(): void {
    // A report that came meanwhile takes the others with it.
    if (this.#deadline !== undefined) return;
    const seconds = retrySeconds({
      minimumSeconds: Number(this.profile.get("HTTP.RetryMinimumWaitInterval")),
      multiplier: Number(this.profile.get("HTTP.RetryIntervalMultiplier")),
      maximumSeconds: DAY,
    }, ++this.#retries);
    this.#deadline = performance.now() + seconds * this.around.network.unitMs;
  }

  #complain(verb: string, error: unknown): void {
    const problem = `cannot ${verb} a report: ${messageOf(error)}`;
    if (problem !== this.lastError) this.around.log.warn(`${this.profile.path} ${problem}`);
    this.lastError = problem;
  }
}
