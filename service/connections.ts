import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { AddressInfo, Socket } from "node:net";
import type { Server, TLSSocket } from "node:tls";
import { messageOf } from "../lib/process/errors.ts";
import type { Log } from "../lib/process/log.ts";
import { delay } from "../lib/process/wait.ts";
import { Handshakes } from "./handshakes.ts";
import { matcherOf, readHeader } from "./proxy_protocol.ts";
import type { Settings } from "./settings.ts";

/** Descriptors that are kept for the database, the command line, taps and forwarding. */
const SPARE_DESCRIPTORS = 48;
const KEEP_ALIVE_MS = 300_000;
const BACKLOG = 4096;
const REARM_MS = 1000;
/** Between two connections that are shed, unless there are too many for that. */
const SHED_MS = 20;
const WARNING_MS = 60_000;

type PortName = "httpsPort" | "mqttPort";

/** One peer's connection. It starts out as owing its first words. */
export interface Connection {
  /** The peer's, also behind a load balancer that names it. */
  readonly address: string;
  /** It is closed unless it gets further in `headSeconds`, and may be displaced meanwhile. */
  expect(): void;
  /** It has said what it had to. */
  settle(): void;
}

function descriptorLimit(): number {
  try {
    const limits = readFileSync("/proc/self/limits", "utf8");
    return Number(/^Max open files +(\d+)/m.exec(limits)?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

const keyOf = ({ localPort, remoteAddress, remotePort }: Socket) =>
  `${localPort} ${remoteAddress} ${remotePort}`;

/** The deadlines and the cap of all that connect, to either port. */
export class Connections {
  readonly #open = new Map<string, Socket>();
  /** With their deadlines, the longest waiting first. */
  readonly #owing = new Map<Socket, ReturnType<typeof setTimeout>>();
  readonly #descriptors = descriptorLimit() - SPARE_DESCRIPTORS;
  readonly #listeners = new Map<PortName, { server: Server; port: number }>();
  /** The addresses that a load balancer has given. */
  readonly #clients = new WeakMap<Socket, string>();
  /** By the list in the settings, which a reload replaces. */
  readonly #matchers = new WeakMap<readonly string[], (address: string) => boolean>();
  #warnedAt = -Infinity;

  constructor(private readonly settings: Settings, private readonly log: Log) {}

  /** Gives the port. `name` is its setting. While `isBehind`, new connections wait. */
  async listen(server: Server, name: PortName, isBehind?: () => boolean): Promise<number> {
    const [startTls] = server.listeners("connection");
    const handshakes = new Handshakes((socket) => {
      this.#expect(socket);
      startTls?.call(server, socket);
    }, isBehind);
    server.removeAllListeners("connection").on("connection", (socket: Socket) => {
      this.#admit(socket);
      if (socket.destroyed) return;
      if (!this.#isBalancer(socket)) return handshakes.add(socket);
      readHeader(socket).then((address) => {
        if (address) this.#clients.set(socket, address);
        handshakes.add(socket);
      }, () => this.#close(socket));
    });
    server.prependListener("secureConnection", (secure) => {
      const socket = this.#open.get(keyOf(secure));
      if (!socket) return;
      handshakes.finish(socket);
      this.#expect(socket);
    });
    server.on("error", () => {});
    const port = await this.#bind(server, name, this.settings[name]);
    this.#listeners.set(name, { server, port });
    return port;
  }

  /** A port that is shut refuses new connections, by which any load balancer knows to try another. */
  async setOpen(name: PortName, isOpen: boolean): Promise<void> {
    const { server, port = 0 } = this.#listeners.get(name) ?? {};
    if (!server || server.listening === isOpen) return;
    if (isOpen) await this.#bind(server, name, port);
    else server.close();
  }

  /** Cuts those at a port one by one, within `ms`, so that their peers don't all come back at once. */
  async shed(name: PortName, ms: number, signal?: AbortSignal): Promise<void> {
    const { port } = this.#listeners.get(name) ?? {};
    const sockets = [...this.#open].filter(([key]) => key.startsWith(`${port} `));
    const [start, stepMs] = [performance.now(), Math.min(ms / sockets.length, SHED_MS)];
    for (const [index, [, socket]] of sockets.entries()) {
      const waitMs = start + index * stepMs - performance.now();
      if (waitMs > 0) await delay(waitMs, signal).catch(() => {});
      this.#close(socket);
    }
  }

  async #bind(server: Server, name: PortName, port: number): Promise<number> {
    const listening = once(server, "listening");
    server.listen({ host: this.settings.listen, port, backlog: BACKLOG });
    await listening.catch((error) => {
      throw new Error(`cannot listen on ${name} ${port}: ${messageOf(error)}`);
    });
    // Deno takes all of a burst before we can close any. If that uses up the descriptors, it stops
    // accepting without a word, until it is told to listen again.
    const rearm = setInterval(
      () => (server as { _handle?: { listen(backlog: number): void } })._handle?.listen(BACKLOG),
      REARM_MS,
    );
    server.once("close", () => clearInterval(rearm));
    return (server.address() as AddressInfo).port;
  }

  of(secure: TLSSocket): Connection {
    const socket = this.#open.get(keyOf(secure));
    return {
      address: (socket && this.#clients.get(socket)) ?? secure.remoteAddress ?? "",
      expect: () => socket && this.#expect(socket),
      settle: () => socket && this.#settle(socket),
    };
  }

  /** Cuts all that have come to a port. */
  closeAll(port: number): void {
    for (const [key, socket] of this.#open) if (key.startsWith(`${port} `)) this.#close(socket);
  }

  #isBalancer({ remoteAddress = "" }: Socket): boolean {
    const { loadBalancers } = this.settings;
    return !!loadBalancers &&
      this.#matchers.getOrInsertComputed(loadBalancers, matcherOf)(remoteAddress);
  }

  #admit(socket: Socket): void {
    const key = keyOf(socket);
    socket.on("error", () => {}).on("close", () => {
      this.#settle(socket);
      if (this.#open.get(key) === socket) this.#open.delete(key);
    });
    if (!socket.remoteAddress) return void socket.destroy();
    // The kernel then finds a peer that has vanished.
    this.#open.set(key, socket.setKeepAlive(true, KEEP_ALIVE_MS));
    this.#expect(socket);
    const cap = Math.max(Math.min(this.settings.maxConnections, this.#descriptors), 1);
    if (this.#open.size <= cap) return;
    const [longest = socket] = this.#owing.keys();
    this.#close(longest);
    if (performance.now() - this.#warnedAt < WARNING_MS) return;
    this.#warnedAt = performance.now();
    const limit = cap < this.settings.maxConnections ? "the limit on open files" : "maxConnections";
    this.log.warn(`${cap} connections are open, which is all that ${limit} allows`);
  }

  #expect(socket: Socket): void {
    this.#settle(socket);
    if (socket.destroyed) return;
    const ms = this.settings.headSeconds * 1000;
    this.#owing.set(socket, setTimeout(() => this.#close(socket), ms));
  }

  #settle(socket: Socket): void {
    clearTimeout(this.#owing.get(socket));
    this.#owing.delete(socket);
  }

  #close(socket: Socket): void {
    this.#settle(socket);
    this.#open.delete(keyOf(socket));
    socket.destroy();
  }
}
