import { type Http, HttpError, type HttpResponse, jsonOf, Transport } from "../../lib/net/http.ts";
import { Authorized, type Tokens } from "../../lib/net/oauth.ts";
import { Backoff } from "../../lib/process/backoff.ts";
import { messageOf } from "../../lib/process/errors.ts";
import type { Log } from "../../lib/process/log.ts";
import type { ForwardSettings } from "../settings.ts";
import type { Store } from "../store/mod.ts";
import type { Reading } from "../store/readings.ts";
import { bundleOf } from "./bundle.ts";

const FHIR_JSON = "application/fhir+json";
const ANSWER_MS = 60_000;
/** These are about the reading. Any other status is about the server, or our access to it. */
const REFUSALS = [400, 412, 413, 422];
/** Its rows are locked as a gateway's are, under a name that none can have. */
const SCOPE = "/forward";

export interface ForwarderOptions {
  serviceId: string;
  settings: ForwardSettings;
  store: Store;
  log: Log;
}

/**
 * Sends each reading on to the clinic's FHIR server, one at a time so that they keep their order.
 * One that is sent twice, as after a kill, is created once.
 */
export class Forwarder implements AsyncDisposable {
  /** Why the last attempt failed, until one succeeds. */
  error: string | undefined;
  readonly #http: Http;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  #nudges = 0;

  constructor(private readonly options: ForwarderOptions) {
    const { url, auth, tls } = options.settings;
    const urls = [url, ...auth && auth.type !== "bearer" ? [auth.tokenUrl] : []];
    const origins = urls.map((url) => new URL(url).origin);
    const transport = new Transport({ origins, tls, timeoutMs: ANSWER_MS, onSocket() {} });
    // Not on disk, where no secret is.
    const tokens = {
      value: undefined as Tokens | undefined,
      set: (value: Tokens | undefined) => void (tokens.value = value),
    };
    this.#http = auth ? new Authorized(transport, auth, tokens) : transport;
    this.#running = this.#run(this.#stop.signal);
  }

  /** Ends the wait after a failure. */
  nudge(): void {
    this.#nudges++;
    this.options.store.commits.notify();
  }

  async #run(signal: AbortSignal): Promise<void> {
    const { store, store: { forwarding, commits }, settings, log } = this.options;
    const capMs = settings.maxRetrySeconds * 1000;
    const backoff = new Backoff(Math.min(1000, capMs), capMs);
    while (!signal.aborted) {
      const nudges = this.#nudges;
      try {
        const reading = await store.read(() => forwarding.next());
        signal.throwIfAborted();
        if (reading) {
          const reason = await this.#send(reading, signal);
          await store.write(() => forwarding.pass(reading.id, reason), SCOPE);
          if (reason) log.error(`reading ${reading.id} is set aside: ${reason}`);
          if (this.error) log.info("readings go through again");
        }
        this.error = undefined;
        backoff.reset();
        await commits.until(() => !!forwarding.next(), { signal });
      } catch (error) {
        if (signal.aborted) return;
        const ms = Math.max(backoff.next(), error instanceof HttpError ? error.retryAfterMs : 0);
        this.error = messageOf(error);
        log.warn(`${this.error}; trying again in ${(ms / 1000).toFixed(1)} s`);
        await commits.until(() => this.#nudges > nudges, { ms, signal }).catch(() => {});
      }
    }
  }

  /** Gives the reason if the server refuses it. */
  async #send(reading: Reading, signal: AbortSignal): Promise<string | undefined> {
    const { serviceId, settings, store } = this.options;
    const observation = store.resources.get(reading.resource);
    if (!observation) return undefined;
    const response = await this.#http.send({
      method: "POST",
      url: new URL(settings.url),
      headers: { "Content-Type": FHIR_JSON, Accept: FHIR_JSON, Prefer: "return=minimal" },
      body: JSON.stringify(bundleOf(serviceId, store, observation)),
      signal,
    });
    const status = statusOf(response);
    if (status < 300) return undefined;
    // The server's own words may quote the reading.
    if (REFUSALS.includes(status)) return `the server answered ${status}`;
    throw new HttpError(response, status === response.status ? "" : `, and ${status} for an entry`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stop.abort();
    await this.#running;
  }
}

/** That of the first entry that failed, if one did. A proxy's page with a 200 is no success. */
function statusOf(response: HttpResponse): number {
  if (response.status >= 300) return response.status;
  const { entry } = jsonOf(response);
  const statuses = Array.isArray(entry) ? entry.map((one) => parseInt(one?.response?.status)) : [];
  if (!statuses.length || statuses.some(isNaN)) {
    throw new HttpError(response, " without the Bundle of a transaction");
  }
  return statuses.find((status) => status >= 300) ?? response.status;
}
