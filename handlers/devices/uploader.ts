import { type Http, HttpError, type HttpResponse, isOk, jsonOf } from "../../lib/net/http.ts";
import type { Lease } from "../../lib/net/lease.ts";
import { Backoff } from "../../lib/process/backoff.ts";
import { messageOf } from "../../lib/process/errors.ts";
import type { Log } from "../../lib/process/log.ts";
import { Pulse } from "../../lib/process/pulse.ts";
import { type Entry, transaction } from "./fhir/datatypes.ts";
import type { ReadingStore, StoredReading } from "./store.ts";

const MAX_BATCH = 50;
const FHIR_JSON = "application/fhir+json";
/** These are about what was sent. Other errors are about the server or our access to it. */
const REJECTIONS = [400, 409, 412, 413, 422];
/** A reading alone has failed with 500 this often, while others went through. */
const MAX_CRASHES = 3;
const MAX_SUSPECTS = 100;
/** More than a data call and an upload take. */
const ROUND_MS = 3_600_000;
/** A wait this long is worth taking the link down for. */
const RELEASE_LINK_MS = 10_000;

export interface UploaderOptions {
  url: string;
  batchSeconds: number;
  maxRetrySeconds: number;
  store: ReadingStore;
  entriesOf(reading: StoredReading): Entry[];
  /** Adds the service's token. */
  http(): Promise<Http>;
  lease: Lease;
  log: Log;
}

/** Posts waiting readings as transaction Bundles. A reading waits until a server has accepted it. */
export class Uploader {
  /** Why the last upload failed, until one succeeds. */
  lastError: string | undefined;
  readonly pulse = new Pulse();
  #batchSize = MAX_BATCH;
  #nudges = 0;
  #accepted = 0;
  /** Readings that the server failed on by themselves, by `seq`. They go last. */
  readonly #suspects = new Map<number, { crashes: number; acceptedBefore: number }>();

  constructor(private readonly options: UploaderOptions) {}

  /** Ends the wait for a batch, or after a failure. */
  sendNow(): void {
    this.#nudges++;
    this.options.store.changes.notify();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { store, lease, batchSeconds, maxRetrySeconds, log } = this.options;
    const backoff = new Backoff(Math.min(1, maxRetrySeconds) * 1000, maxRetrySeconds * 1000);
    const pause = (ms: number, nudges = this.#nudges) =>
      store.changes.until(() => this.#nudges > nudges, { ms, signal }).catch(() => {});
    while (!signal.aborted) {
      if (!store.counts.waiting) {
        this.pulse.rest();
        lease.release();
        await store.changes.until(() => store.counts.waiting > 0, { signal }).catch(() => {});
        await pause(batchSeconds * 1000);
        continue;
      }
      const nudges = this.#nudges;
      try {
        this.pulse.beat(ROUND_MS);
        await lease.acquire(signal);
        while (store.counts.waiting) {
          await this.#sendBatch(signal);
          this.pulse.beat(ROUND_MS);
          backoff.reset();
          this.lastError = undefined;
        }
      } catch (error) {
        if (signal.aborted) break;
        const ms = Math.max(backoff.next(), error instanceof HttpError ? error.retryAfterMs : 0);
        this.lastError = messageOf(error);
        log.warn(
          `${this.lastError}; ${store.counts.waiting} readings wait, trying again in ${
            (ms / 1000).toFixed(1)
          } s`,
        );
        if (ms >= RELEASE_LINK_MS) lease.release();
        this.pulse.beat(ms + ROUND_MS);
        await pause(ms, nudges);
      }
    }
    lease.release();
  }

  #nextBatch(): StoredReading[] {
    const waiting = this.options.store.waiting(this.#batchSize + this.#suspects.size);
    const clear = waiting.filter(({ seq }) => !this.#suspects.has(seq)).slice(0, this.#batchSize);
    const crashes = ({ seq }: StoredReading) => this.#suspects.get(seq)?.crashes ?? 0;
    return clear.length ? clear : waiting.sort((a, b) => crashes(a) - crashes(b)).slice(0, 1);
  }

  /** A transaction fails as a whole, so a batch is halved until the reading at fault is alone. */
  async #sendBatch(signal: AbortSignal): Promise<void> {
    const { url, store, entriesOf, http, log } = this.options;
    const batch = this.#nextBatch();
    const body = JSON.stringify(transaction(batch.flatMap(entriesOf)));
    const headers = { "Content-Type": FHIR_JSON, Accept: FHIR_JSON, Prefer: "return=minimal" };
    const response = await (await http()).send({
      method: "POST",
      url: new URL(url),
      headers,
      body,
      signal,
    })
      .catch((error) => {
        // A smaller one may get through a slow link within its deadline.
        this.#batchSize = Math.ceil(this.#batchSize / 2);
        throw error;
      });
    const status = statusOf(response);
    const [first] = batch;
    if (status < 300) {
      store.update(batch, () => ({ state: "sent" }));
      for (const { seq } of batch) this.#suspects.delete(seq);
      this.#accepted++;
      this.#batchSize = Math.min(2 * this.#batchSize, MAX_BATCH);
      log.debug(`${batch.length} readings accepted`);
      return;
    }
    const isRejection = REJECTIONS.includes(status);
    if (isRejection || status === 500) this.#batchSize = Math.ceil(batch.length / 2);
    if (
      batch.length === 1 && first && (isRejection || (status === 500 && this.#isCulprit(first)))
    ) {
      const reason = `the server answered ${status}${issueCodeOf(response)}`;
      store.update(batch, () => ({ state: "rejected", reason }));
      this.#suspects.delete(first.seq);
      log.error(`set aside a reading from ${first.address}: ${reason}`);
    } else if (!isRejection) {
      throw new HttpError(
        response,
        status === response.status ? "" : `, and ${status} for an entry`,
      );
    }
  }

  /** A 500 may be the server's own trouble. It is the reading's if others are accepted meanwhile. */
  #isCulprit({ seq }: StoredReading): boolean {
    if (this.#suspects.size >= MAX_SUSPECTS && !this.#suspects.has(seq)) this.#suspects.clear();
    const suspect = this.#suspects.get(seq) ?? { crashes: 0, acceptedBefore: this.#accepted };
    this.#suspects.set(seq, suspect);
    return ++suspect.crashes >= MAX_CRASHES && this.#accepted > suspect.acceptedBefore;
  }
}

/** The HTTP status, or that of the first entry that failed. */
function statusOf(response: HttpResponse): number {
  if (!isOk(response)) return response.status;
  // 202 promises only to look at it later.
  if (!response.bytes.length && response.status !== 202) return response.status;
  const { resourceType, entry = [] } = jsonOf(response);
  if (resourceType !== "Bundle" || !Array.isArray(entry)) {
    throw new HttpError(response, " without a Bundle");
  }
  return entry.map((entry) => parseInt(entry?.response?.status)).find((code) => code >= 300) ??
    response.status;
}

/** Only the code of an OperationOutcome is kept, since its text may quote the reading. */
function issueCodeOf(response: HttpResponse): string {
  const { issue } = jsonOf(response);
  const code: unknown = Array.isArray(issue) ? issue[0]?.code : undefined;
  return typeof code === "string" && /^[a-z-]{1,20}$/.test(code) ? ` (${code})` : "";
}
