import { Buffer } from "node:buffer";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect, createServer } from "node:net";
import { HOST } from "./basics.ts";

/**
 * Stands between clients and a server, and counts what each connection carries. With `forgetsMs`
 * it is a NAT: a connection that was silent for that long loses all its later bytes.
 */
export class Wire {
  /** Each has `up` and `down`, the chunks that went to and from the server, and `isForgotten`. */
  connections = [];
  #sockets = [];

  static async start(from, to, forgetsMs = Infinity) {
    const wire = new Wire();
    wire.server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
      const server = connect({ ...to, allowHalfOpen: true }).setNoDelay(true);
      const connection = { up: [], down: [], isForgotten: false };
      let heardAt = performance.now();
      const relay = (source, target, chunks) =>
        source.on("data", (chunk) => {
          connection.isForgotten ||= performance.now() - heardAt >= forgetsMs;
          if (connection.isForgotten) return;
          heardAt = performance.now();
          chunks.push(chunk);
          target.write(chunk);
        }).on("end", () => connection.isForgotten || target.end())
          .on("error", () => connection.isForgotten || target.destroy());
      relay(client, server, connection.up);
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

/**
 * How many ends of the connections to a port have TCP's keep-alive timer running, or else no timer
 * at all.
 */
export function probedSockets(port, { isProbed = true } = {}) {
  const end = `\\w+:${port.toString(16).padStart(4, "0")}`;
  const row = new RegExp(`: (${end} \\S+|\\S+ ${end}) 01 \\S+ 0${isProbed ? 2 : 0}:`, "gi");
  return ["tcp", "tcp6"].map((table) => `/proc/self/net/${table}`).filter(existsSync)
    .flatMap((path) => Deno.readTextFileSync(path).match(row) ?? []).length;
}
