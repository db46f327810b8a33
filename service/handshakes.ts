import { Buffer } from "node:buffer";
import type { Socket } from "node:net";

const AT_ONCE = 128;
/** A slow or hostile peer keeps its place no longer than this. */
const PLACE_MS = 1000;
const RECHECK_MS = 10;

/**
 * Lets a fleet that connects at once in as fast as it is served. If all its TLS handshakes began at
 * once, none would get to its login in time. The newest go first: the oldest are about to give up,
 * and until their handshake starts they have cost almost nothing.
 */
export class Handshakes {
  /** Each is closed at its deadline, at the latest. */
  #waiting: { socket: Socket; hello: Buffer }[] = [];
  /** With the times of their starts, in that order. */
  readonly #running = new Map<Socket, number>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** None starts while `isBehind`. */
  constructor(
    private readonly start: (socket: Socket) => void,
    private readonly isBehind = () => false,
  ) {}

  /** One that stays silent takes no place. */
  add(socket: Socket): void {
    socket.once("close", () => this.finish(socket)).once("readable", () => {
      const hello = socket.read();
      if (!hello) return void socket.destroy();
      // Having been read, it tells of its peer's leaving. The copy frees a large buffer.
      this.#waiting.push({ socket, hello: Buffer.from(hello) });
      this.#startSome();
    });
  }

  finish(socket: Socket): void {
    this.#running.delete(socket);
  }

  #startSome(): void {
    for (const [socket, startedAt] of this.#running) {
      if (performance.now() - startedAt < PLACE_MS) break;
      this.finish(socket);
    }
    while (this.#running.size < AT_ONCE && !this.isBehind()) {
      const { socket, hello } = this.#waiting.pop() ?? {};
      if (!socket) return;
      if (!socket.readable) {
        socket.destroy();
        continue;
      }
      socket.unshift(hello);
      this.#running.set(socket, performance.now());
      this.start(socket);
    }
    if (!this.#waiting.length) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      const left = this.#waiting.findIndex(({ socket }) => !socket.destroyed);
      this.#waiting.splice(0, left < 0 ? Infinity : left);
      this.#startSome();
    }, RECHECK_MS);
  }
}
