import { lstatSync, mkdirSync, rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { dirname } from "node:path";
import { listenWithMode } from "../../../lib/net/socket_mode.ts";
import { messageOf } from "../../../lib/process/errors.ts";
import { type Log, printable } from "../../../lib/process/log.ts";
import type { Route } from "../engine/transport.ts";
import { ANSWER_MS, GOODBYE_MS, MAX_UNSENT_BYTES, type Network } from "./dialler.ts";
import { type Guest, Listener } from "./listener.ts";
import { encodeFrame, FieldReader, FIELDS } from "./unix_frames.ts";

/** The connection of a program that has said who it is. */
export interface Link {
  readonly peer: string;
  readonly route: Route;
  /** Tells the program why, and hangs up. */
  refuse(reason: string): void;
  end(): void;
}

/** The agent's or the broker's side of one link. */
export interface Conversation {
  /** False for what is no record. The next one is not read until this resolves. */
  receive(record: Uint8Array): boolean | Promise<boolean>;
  /** The last record before an orderly end. */
  farewell?(reason: string): Uint8Array;
  ended?(): void;
}

export interface UnixSocketOptions {
  path: string;
  endpointId: string;
  maxRecordBytes: number;
  admits(endpointId: string): boolean;
  converse(link: Link): Conversation;
  network: Network;
  log: Log;
}

/** One program's connection, by TR-369 §4.6. */
class Client implements Guest, Link {
  peer = "";
  readonly route: Route = {
    transport: "uds",
    send: (record) => Promise.try(() => this.#write(FIELDS.record, record)),
  };
  #conversation: Conversation | undefined;
  #isAnswering = false;
  #hasEnded = false;
  #deadline = setTimeout(() => this.refuse("no handshake came"), ANSWER_MS);

  constructor(
    private readonly options: UnixSocketOptions,
    private readonly socket: Socket,
    private readonly guests: Map<string, Client>,
  ) {
    socket.on("close", () => (this.end(), clearTimeout(this.#deadline)));
  }

  get isBusy(): boolean {
    return this.#isAnswering;
  }

  async serve(): Promise<void> {
    const { maxRecordBytes, network } = this.options;
    const reader = new FieldReader(maxRecordBytes);
    // What follows a refusal is read and dropped, or the kernel would cut our error off.
    for await (const chunk of this.socket) {
      this.#isAnswering = true;
      try {
        for (const { type, value } of this.#hasEnded ? [] : reader.push(chunk)) {
          if (!this.#hasEnded) await this.#take(type, value);
        }
      } catch (error) {
        // R-UDS.21, R-UDS.23, R-UDS.24
        this.refuse(messageOf(error));
      }
      this.#isAnswering = false;
      network.changes.notify();
    }
  }

  refuse(reason: string): void {
    if (this.#hasEnded) return;
    this.options.log.warn(`hanging up on ${this.peer || "a program"}: ${reason}`);
    this.end(encodeFrame(FIELDS.error, reason));
  }

  async close(reason: string): Promise<void> {
    const record = this.#conversation?.farewell?.(reason);
    this.end(record && encodeFrame(FIELDS.record, record));
    const { socket, options: { network: { changes } } } = this;
    socket.once("finish", () => changes.notify());
    await changes.until(() => socket.writableFinished || socket.destroyed, { ms: GOODBYE_MS });
  }

  /** R-UDS.15, R-UDS.19 and R-UDS.20: what is unknown or out of turn is ignored. */
  async #take(type: number, value: Uint8Array): Promise<void> {
    const text = () => new TextDecoder().decode(value);
    if (type === FIELDS.handshake && !this.peer) this.#shakeHands(text());
    else if (type === FIELDS.error) {
      // R-UDS.25
      this.options.log.warn(`${this.peer || "a program"} hangs up: ${printable(text(), 200)}`);
      this.end();
    } else if (type === FIELDS.record && await this.#conversation?.receive(value) === false) {
      throw new Error("a field holds no USP record");
    }
  }

  #shakeHands(id: string): void {
    const { endpointId, admits, converse, log } = this.options;
    if (!admits(id)) throw new Error(`${printable(id, 100)} may not use this socket`);
    if (this.guests.has(id)) throw new Error(`${id} is connected already`);
    clearTimeout(this.#deadline);
    this.guests.set(this.peer = id, this);
    // R-UDS.17
    this.#write(FIELDS.handshake, endpointId);
    log.info(`${id} has connected`);
    this.#conversation = converse(this);
  }

  #write(type: number, value: Uint8Array | string): void {
    if (this.socket.writableLength > MAX_UNSENT_BYTES) this.refuse("it reads nothing");
    if (this.#hasEnded) throw new Error("the connection has ended");
    this.socket.write(encodeFrame(type, value));
  }

  end(lastFrame: Uint8Array = new Uint8Array()): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearTimeout(this.#deadline);
    if (!this.socket.destroyed) {
      this.socket.end(lastFrame);
      this.#deadline = setTimeout(() => this.socket.destroy(), GOODBYE_MS);
    }
    if (!this.peer) return;
    this.guests.delete(this.peer);
    this.options.log.info(`${this.peer} has left`);
    this.#conversation?.ended?.();
    this.options.network.changes.notify();
  }
}

/** A Unix socket that the agent's user and group may connect to. */
export class UnixListener extends Listener<Client> {
  constructor(private readonly options: UnixSocketOptions) {
    super(createServer(), options.network);
    this.server.on("connection", (socket) => {
      if (socket.destroyed) return;
      new Client(options, socket, this.guests).serve().catch(() => {})
        .finally(() => socket.destroy());
    });
  }

  protected async listen(): Promise<void> {
    const { path } = this.options;
    mkdirSync(dirname(path), { recursive: true, mode: 0o750 });
    if (lstatSync(path, { throwIfNoEntry: false })?.isSocket()) {
      const other = await Deno.connect({ transport: "unix", path }).catch(() => undefined);
      other?.close();
      if (other) throw new Error(`another program listens on ${path}`);
      rmSync(path);
    }
    listenWithMode(path, 0o660, () => this.server.listen(path));
  }
}
