import type { Topics } from "../../lib/h812/topics.ts";
import { type Durably, type Exchange, OutgoingStore } from "../../lib/net/mqtt_store.ts";
import { asBuffer } from "../../lib/process/bytes.ts";
import type { Outbox, Outgoing } from "../state/outbox.ts";

const WINDOW_BYTES = 1024 * 1024;

/** The outbound half of one connection. Status words count towards the window too. */
export class Sender extends OutgoingStore<Outgoing> {
  /** Responses that this connection leaves out while they rest, by the packet ids that they keep. */
  readonly #skipped = new Map<number, Outgoing>();

  constructor(
    private readonly outbox: Outbox,
    private readonly topics: Topics,
    durably: Durably,
    window = 1,
  ) {
    super(outbox, durably, window);
  }

  /** Of the payloads that the broker has yet to receive or complete. */
  get bytes(): number {
    let bytes = 0;
    for (const { message } of this.exchanges.values()) bytes += message.payload.length;
    return bytes;
  }

  /** The response that a broker which hangs up now most likely objects to. */
  get suspect(): Outgoing | undefined {
    return this.#responses.filter(({ isReleased }) => !isReleased).map(({ message }) => message)
      .sort((a, b) => b.payload.length - a.payload.length)[0];
  }

  /** Whether a response that was left out is due another try. */
  get hasRested(): boolean {
    return this.#skipped.size > 0 &&
      this.#skipped.values().some((message) => !this.outbox.isResting(message));
  }

  isInFlight(message: Outgoing): boolean {
    return this.exchanges.values().some((exchange) => exchange.message === message);
  }

  /** Whether a response waits, and the window has room for it. */
  get hasNext(): boolean {
    if (!this.hasRoom) return false;
    let unsent = this.outbox.waiting.total - this.#skipped.size;
    for (const { message } of this.exchanges.values()) if (message.handler !== null) unsent--;
    return unsent > 0 && this.bytes < WINDOW_BYTES;
  }

  next(): Outgoing | undefined {
    return this.hasNext ? this.outbox.nextUnsent() : undefined;
  }

  get #responses(): Exchange<Outgoing>[] {
    return [...this.exchanges.values()].filter(({ message }) => message.handler !== null);
  }

  protected override isTaken(packetId: number): boolean {
    return super.isTaken(packetId) || this.#skipped.has(packetId);
  }

  /** Tables 9-4 and 9-5. */
  protected publicationOf({ handler, payload }: Outgoing) {
    const topic = handler === null ? this.topics.status : this.topics.response(handler);
    return { topic, payload: asBuffer(payload), retain: handler === null };
  }

  protected unfinished(): [number, Exchange<Outgoing>][] {
    return this.outbox.inFlight().flatMap<[number, Exchange<Outgoing>]>((message) => {
      const { packetId, released } = message;
      if (!this.outbox.isResting(message)) return [[packetId, { message, isReleased: !!released }]];
      this.#skipped.set(packetId, message);
      return [];
    });
  }
}
