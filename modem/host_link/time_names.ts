import { Backoff } from "../../lib/process/backoff.ts";
import { asBuffer } from "../../lib/process/bytes.ts";

/** The end of a name in the NTP pool, which Debian's time services use, as a query has it. */
const POOL = "\x04pool\x03ntp\x03org\x00";
const FIRST_REST_MS = 2000;
const LONGEST_REST_MS = 3_600_000;

const isForPool = (query: Uint8Array) => asBuffer(query).includes(POOL);

/**
 * Spaces out queries for time servers while they fail, as they do on a private APN.
 * systemd-timesyncd would send 40 every 30 s, for ever.
 */
export class TimeNames {
  readonly #backoff = new Backoff(FIRST_REST_MS, LONGEST_REST_MS);
  #restsUntil = 0;

  constructor(private readonly now = () => performance.now()) {}

  holdsBack(query: Uint8Array): boolean {
    return this.now() < this.#restsUntil && isForPool(query);
  }

  /** `answer` is undefined if none came. */
  note(query: Uint8Array, answer: Uint8Array | undefined): void {
    if (!isForPool(query)) return;
    // RFC 1035 §4.1.1: RCODE.
    if (((answer?.[3] ?? 1) & 0x0f) === 0) {
      this.#backoff.reset();
      this.#restsUntil = 0;
    } else if (this.now() >= this.#restsUntil) {
      this.#restsUntil = this.now() + this.#backoff.next();
    }
  }
}
