import { createSocket, type RemoteInfo, type Socket as Datagrams } from "node:dgram";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, isIPv6, type Socket } from "node:net";
import { TimeNames } from "./time_names.ts";

/** NB-IoT can take ten seconds to answer. */
const ANSWER_MS = 15_000;
/** A server that has said nothing for this long is joined by the next. */
const NEXT_SERVER_MS = 1500;
const MAX_QUERIES = 64;
const PORT_TRIES = 5;
const HEADER_BYTES = 12;

/** It outlasts a relay, which is for one data call. */
const timeNames = new TimeNames();

const typeFor = (address: string) => isIPv6(address) ? "udp6" : "udp4";

/**
 * Hands DNS queries to the mobile network's servers. The firewall sends it those of the
 * link's users, whichever server and IP version they were meant for, so /etc/resolv.conf can stay
 * as it is.
 */
export class DnsRelay implements Disposable {
  port = 0;
  #listeners = new DisposableStack();
  /** For each query that waits, what ends it. */
  readonly #open = new Set<() => void>();
  #lastGood: string | undefined;

  private constructor(
    private readonly servers: () => string[],
    private readonly serverPort: number,
  ) {}

  /** Listens on loopback, on one port for UDP and TCP. */
  static async start(servers: () => string[], serverPort = 53): Promise<DnsRelay> {
    for (let tries = 1;; tries++) {
      const relay = new DnsRelay(servers, serverPort);
      try {
        await relay.#listen("127.0.0.1");
        await relay.#listen("::1").catch((error) => {
          if (error.code === "EADDRINUSE") throw error; // Any other says that there is no IPv6.
        });
        return relay;
      } catch (error) {
        relay[Symbol.dispose]();
        if (tries === PORT_TRIES) throw error;
      }
    }
  }

  [Symbol.dispose](): void {
    this.#listeners.dispose();
    for (const end of this.#open) end();
  }

  async #listen(host: string): Promise<void> {
    const streams = createServer((client) => this.#onStream(client)).on("error", () => {});
    this.#listeners.defer(() => streams.close());
    await once(streams.listen(this.port, host), "listening");
    this.port = (streams.address() as AddressInfo).port;
    const datagrams = createSocket(typeFor(host)).on("error", () => {});
    this.#listeners.defer(() => datagrams.close());
    datagrams.on("message", (query, client) => this.#onQuery(query, client, datagrams));
    await once(datagrams.bind(this.port, host), "listening");
  }

  get #bestFirst(): string[] {
    return this.servers().toSorted((a, b) =>
      Number(b === this.#lastGood) - Number(a === this.#lastGood)
    );
  }

  /** What it gives is disposed of when the query is answered, late, or the relay ends. */
  #admit(): DisposableStack | undefined {
    if (this.#open.size >= MAX_QUERIES) return undefined;
    const held = new DisposableStack();
    const end = () => held.dispose();
    this.#open.add(end);
    held.defer(() => this.#open.delete(end));
    held.adopt(setTimeout(end, ANSWER_MS), clearTimeout);
    return held;
  }

  #onQuery(query: Uint8Array, client: RemoteInfo, listener: Datagrams): void {
    const isDue = query.length >= HEADER_BYTES && !timeNames.holdsBack(query);
    const held = isDue ? this.#admit() : undefined;
    if (!held) return;
    let outcome: Uint8Array | undefined;
    held.defer(() => timeNames.note(query, outcome));
    const ask = (server: string) => {
      const socket = held.adopt(createSocket(typeFor(server)), (socket) => socket.close());
      socket.on("error", () => {}).on("message", (answer, { port }) => {
        if (port !== this.serverPort || answer[0] !== query[0] || answer[1] !== query[1]) return;
        this.#lastGood = server;
        outcome = answer;
        listener.send(answer, client.port, client.address, () => {});
        held.dispose();
      });
      socket.send(query, this.serverPort, server, () => {});
    };
    this.#bestFirst.forEach((server, index) =>
      held.adopt(setTimeout(() => ask(server), index * NEXT_SERVER_MS), clearTimeout)
    );
  }

  /** For an answer that was too long for UDP, so the server that gave it is known. */
  #onStream(client: Socket): void {
    const [server] = this.#bestFirst;
    const held = server ? this.#admit() : undefined;
    if (!held) return void client.destroy();
    const upstream = connect(this.serverPort, server);
    for (const socket of [client, upstream]) {
      held.defer(() => socket.destroy());
      socket.on("error", () => held.dispose());
    }
    client.on("close", () => held.dispose()).pipe(upstream).pipe(client);
  }
}
