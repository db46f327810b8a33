import { Buffer } from "node:buffer";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { HOST } from "./basics.ts";

/**
 * Stands between clients and a server, and counts what each connection carries. With `forgetsMs`
 * it is a NAT: a connection that was silent for that long loses all its later bytes.
 */
export class Wire {
  /** Each has `up` and `down`, the chunks that went to and from the server, and `isOpen`. */
  connections = [];
  #sockets = [];

  static async start(from, to, { forgetsMs = Infinity } = {}) {
    const wire = new Wire();
    wire.server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
      const server = connect({ ...to, allowHalfOpen: true }).setNoDelay(true);
      const connection = { up: [], down: [], isOpen: true, isForgotten: false, longestMs: 0 };
      let heardAt = performance.now();
      const relay = (source, target, chunks) =>
        source.on("data", (chunk) => {
          const silentMs = performance.now() - heardAt;
          connection.longestMs = Math.max(connection.longestMs, silentMs);
          connection.isForgotten ||= silentMs >= forgetsMs;
          if (connection.isForgotten) return;
          heardAt = performance.now();
          chunks.push(chunk);
          target.write(chunk);
        }).on("end", () => connection.isForgotten || target.end())
          .on("error", () => connection.isForgotten || target.destroy());
      relay(client, server, connection.up).on("close", () => connection.isOpen = false);
      relay(server, client, connection.down);
      wire.connections.push(connection);
      wire.#sockets.push(client, server);
    });
    await once(wire.server.listen({ host: HOST, port: 0, ...from }), "listening");
    wire.port = wire.server.address().port;
    return wire;
  }

  [Symbol.dispose]() {
    this.server.close();
    for (const socket of this.#sockets) socket.destroy();
  }
}

export const sizeOf = ({ up, down }) => Buffer.concat([...up, ...down]).length;

/** The length of each TLS record in `chunks`, with its header. */
export function recordsIn(chunks) {
  const bytes = Buffer.concat(chunks);
  const lengths = [];
  for (let at = 0; at < bytes.length; at += lengths.at(-1)) {
    lengths.push(5 + bytes.readUInt16BE(at + 3));
  }
  return lengths;
}
