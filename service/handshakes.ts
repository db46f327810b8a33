import type { Socket } from "node:net";

const PER_TURN = 16;

/**
 * Starts a few TLS handshakes in each turn of the event loop. A turn lasts as long as its work, so
 * when a whole fleet connects at once, it is let in as fast as it is served. The newest go first:
 * the oldest are about to give up, and until their handshake starts they have cost almost nothing.
 */
export class Handshakes {
  /** Each leaves at its deadline, at the latest. */
  #waiting: Socket[] = [];
  #free = PER_TURN;

  constructor(private readonly start: (socket: Socket) => void) {}

  add(socket: Socket): void {
    this.#waiting.push(socket);
    this.#startSome();
  }

  #startSome(): void {
    for (let socket; this.#free && (socket = this.#waiting.pop());) {
      if (!socket.readable) {
        socket.destroy();
        continue;
      }
      if (this.#free-- === PER_TURN) setImmediate(() => this.#nextTurn());
      this.start(socket);
    }
  }

  #nextTurn(): void {
    this.#free = PER_TURN;
    if (this.#waiting[0]?.destroyed) this.#waiting = this.#waiting.filter((one) => !one.destroyed);
    this.#startSome();
  }
}
