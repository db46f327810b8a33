import type { Log } from "../lib/process/log.ts";
import type { Store } from "./store/mod.ts";
import type { Debts } from "./store/shared.ts";

/** How many failures are free, and how long it takes for one to be forgiven. */
const PER_ACCOUNT = { burst: 5, everyMs: 30_000 };
/** Generous, since a carrier puts many gateways behind one address. */
const PER_ADDRESS = { burst: 100, everyMs: 1000 };
const MAX_KEYS = 50_000;

/**
 * Slows the guessing of passwords. An account is counted for each address by itself, so that
 * nobody can lock a gateway out from elsewhere.
 */
export class LoginLimiter {
  readonly #debts: Debts;

  constructor(now: () => number = () => performance.now(), shared?: Debts) {
    this.#debts = shared ?? new OwnDebts(now);
  }

  /** For one `place` to log in at. It counts the failures at every process that shares the store. */
  static of({ shared }: Store, place: string): LoginLimiter {
    return new LoginLimiter(undefined, shared?.debts(place));
  }

  /** Zero if an attempt may be made. */
  waitMs(address: string, account: string): number {
    return this.#waitMs([...rulesFor(address, account)]);
  }

  /**
   * For a right password that is 192 random bits. Its neighbours' failures don't count, since a
   * carrier's NAT gives it their address.
   */
  accountWaitMs(address: string, account: string): number {
    return this.#waitMs(rulesFor(address, account).slice(1));
  }

  #waitMs(rules: ReturnType<typeof rulesFor>[number][]): number {
    return Math.max(
      0,
      ...rules.map(([key, { burst, everyMs }]) => this.#debts.owedMs(key) - (burst - 1) * everyMs),
    );
  }

  fail(address: string, account: string): void {
    for (const [key, { everyMs }] of rulesFor(address, account)) this.#debts.add(key, everyMs);
  }
}

class OwnDebts implements Debts {
  /** When each key's failures will all be forgiven. The least recently failed is first. */
  readonly #clearAt = new Map<string, number>();

  constructor(private readonly now: () => number) {}

  owedMs(key: string): number {
    return Math.max((this.#clearAt.get(key) ?? -Infinity) - this.now(), 0);
  }

  add(key: string, ms: number): number {
    const owedMs = this.owedMs(key) + ms;
    this.#clearAt.delete(key);
    this.#clearAt.set(key, this.now() + owedMs);
    const [oldest = key] = this.#clearAt.keys();
    if (this.#clearAt.size > MAX_KEYS) this.#clearAt.delete(oldest);
    return owedMs;
  }
}

function rulesFor(address: string, account: string) {
  return [[address, PER_ADDRESS], [`${address} ${account.slice(0, 64)}`, PER_ACCOUNT]] as const;
}

const LOG_PERIOD_MS = 600_000;
const MAX_LOGGED_ADDRESSES = 100;

/** Logs an address's 1st, 10th, 100th… failure in each period, so that none can flood the log. */
export class FailedLogins {
  readonly #counts = new Map<string, number>();
  #since = performance.now();

  constructor(
    private readonly log: Log,
    private readonly place: string,
    private readonly noun = "failed login",
  ) {}

  /** Only an enrolled `gateway` is named, since a wrong name may be a password. */
  note(address: string, gateway: string | undefined): void {
    this.noteWhy(address, gateway ? `as ${gateway}` : "with an unknown name");
  }

  /** `why` follows "the last", and holds nothing that the client has sent. */
  noteWhy(address: string, why: string): void {
    if (performance.now() - this.#since > LOG_PERIOD_MS) {
      this.#counts.clear();
      this.#since = performance.now();
    }
    const hasRoom = this.#counts.has(address) || this.#counts.size < MAX_LOGGED_ADDRESSES;
    const from = hasRoom ? address : "other addresses";
    const count = (this.#counts.get(from) ?? 0) + 1;
    this.#counts.set(from, count);
    if (!/^10*$/.test(`${count}`)) return;
    const what = count === 1 ? `a ${this.noun}` : `${count} ${this.noun}s`;
    this.log.warn(
      `${what} at ${this.place} from ${from}, the last ${why}`,
    );
  }
}
