import type { Log } from "../../../lib/process/log.ts";

/** Anyone on the network can cause a refusal, so the log gets only so many in an hour. */
const [LINES, PERIOD_MS] = [10, 3_600_000];

/** Why a server has turned peers away. */
export class Refusals {
  /** Kept until a session comes from its address, or from any if that is not known. */
  last: { address: string | undefined; text: string; time: string } | undefined;
  /** When each line was logged. */
  readonly #logged = new Map<string, number>();

  constructor(private readonly log: Log) {}

  note(address: string | undefined, reason: string): void {
    const text = `a session${address ? ` from ${address}` : ""} was refused: ${reason}`;
    this.last = { address, text, time: new Date().toISOString() };
    const now = performance.now();
    for (const [line, at] of this.#logged) if (now - at > PERIOD_MS) this.#logged.delete(line);
    if (this.#logged.has(text) || this.#logged.size >= LINES) return this.log.debug(text);
    this.#logged.set(text, now);
    this.log.warn(text);
  }

  admitted(address: string | undefined): void {
    if ([address, undefined].includes(this.last?.address)) this.last = undefined;
  }
}
