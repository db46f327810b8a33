import { isIPv6, type Socket } from "node:net";
import { openSocket } from "../../../lib/net/http.ts";
import type { Lease } from "../../../lib/net/lease.ts";
import { messageOf } from "../../../lib/process/errors.ts";
import { printable } from "../../../lib/process/log.ts";
import { DeadlineError, MAX_TIMER_MS } from "../../../lib/process/wait.ts";
import type { Receiver, Route } from "../engine/transport.ts";
import { ANSWER_MS, type Connection, GOODBYE_MS, MAX_UNSENT_BYTES } from "./dialler.ts";
import { encodeFrame, type Frame, FrameReader } from "./stomp_frames.ts";
import type { StompOptions, StompServer } from "./stomp_options.ts";

/** R-STOMP.20 */
const CONTENT_TYPE = "application/vnd.bbf.usp.msg";
const NO_DESTINATION = "neither it nor the settings name a destination for the agent";
const HEARTBEAT = Uint8Array.of(10);

/** How far a connection has come. After a failure, that tells what is wrong. */
export type Stage =
  | "dialling"
  | "loggingIn"
  | "refused"
  | "withoutDestination"
  | "loggedIn"
  | "leaving";

/** One session with a STOMP server, by TR-369 §4.4. */
export class StompConnection implements Connection {
  failure: Error | undefined;
  stage: Stage = "dialling";
  /** R-STOMP.6 */
  destinationFromServer = "";
  readonly #server: StompServer;
  readonly #socket: Socket;
  #subscription = { id: 0, destination: "" };
  /** The last frame that the server has confirmed. Each that asks for that has a higher number. */
  #receipt = -1;
  /** What each controller has been told, and where. */
  readonly #greeted = new Map<string, string>();
  readonly #timers: ReturnType<typeof setInterval>[] = [];
  #isAnswering = false;
  #unsent = 0;

  constructor(
    private readonly options: StompOptions,
    private readonly receiver: Receiver,
    lease: Lease,
  ) {
    const { host, port, isEncrypted } = this.#server = options.settings().server;
    const address = `${isIPv6(host) ? `[${host}]` : host}:${port}`;
    const url = new URL(`${isEncrypted ? "https" : "http"}://${address}`);
    const { socket, ready } = openSocket(url, options.tls);
    lease.watch(this.#socket = socket.setNoDelay(true));
    ready.then(() => this.#serve()).catch((error) => this.fail(error));
  }

  get isBusy(): boolean {
    return this.#isAnswering || this.#unsent > 0;
  }

  /** Whether the server has confirmed the destination that the settings ask for. */
  get isSubscribed(): boolean {
    const { id, destination } = this.#subscription;
    return this.stage === "loggedIn" && this.#receipt >= id && destination === this.#wanted;
  }

  get #wanted(): string {
    return this.destinationFromServer || this.options.settings().destination;
  }

  async open(signal: AbortSignal): Promise<void> {
    const isOver = () => !!this.failure || this.isSubscribed;
    if (!await this.options.network.changes.until(isOver, { ms: ANSWER_MS, signal })) {
      this.fail(new DeadlineError("connecting", ANSWER_MS));
    }
    if (this.failure) throw this.failure;
  }

  async close(reason: string): Promise<void> {
    const { settings, greetings } = this.options;
    // R-MTP.7
    for (const [id, destination] of settings().controllers) {
      await this.routeTo(() => destination).send(greetings.disconnect(id, reason)).catch(() => {});
    }
    this.stage = "leaving";
    await this.#disconnect();
  }

  fail(error: unknown): void {
    if (this.failure) return;
    const { host, port } = this.#server;
    // However the goodbye ends, it is not the cause.
    const reason = this.stage === "withoutDestination" ? NO_DESTINATION : messageOf(error);
    this.failure = new Error(`server ${host}:${port}: ${reason}`, { cause: error });
    this.#timers.forEach(clearInterval);
    this.#socket.destroy();
    this.options.network.changes.notify();
  }

  routeTo(destination: () => string | undefined): Route {
    return {
      transport: "stomp",
      send: (record) => Promise.try(() => this.#send(destination(), record)),
    };
  }

  /** Brings the subscription, and what controllers know of it, in line with the settings. */
  refresh(): void {
    const { settings, greetings, network: { changes } } = this.options;
    if (this.failure || this.stage !== "loggedIn") return;
    const [destination, before] = [this.#wanted, this.#subscription];
    if (!destination) {
      // R-STOMP.16
      this.stage = "withoutDestination";
      return void this.#disconnect().then(() => this.fail(NO_DESTINATION));
    }
    if (destination !== before.destination) {
      // R-STOMP.29
      if (before.id) this.#write(encodeFrame("UNSUBSCRIBE", { id: before.id }));
      const { id } = this.#subscription = { id: before.id + 1, destination };
      this.#write(encodeFrame("SUBSCRIBE", { id, destination, ack: "auto", receipt: id }));
      changes.until(() => !!this.failure || this.#receipt >= id, { ms: ANSWER_MS })
        .then((isOver) => isOver || this.fail(new DeadlineError("subscribing", ANSWER_MS)));
    }
    if (!this.isSubscribed) return;
    for (const [id, theirs] of settings().controllers) {
      const news = JSON.stringify([destination, theirs]);
      if (this.#greeted.get(id) === news) continue;
      this.#greeted.set(id, news);
      // R-MTP.6
      this.routeTo(() => theirs).send(greetings.stomp(id, destination))
        .catch((error) => this.fail(error));
    }
    for (const id of settings().controllers.keys()) this.receiver.reachable(id);
  }

  async #serve(): Promise<void> {
    const { endpointId, maxRecordBytes } = this.options;
    const { host, virtualHost, username, password, heartbeats } = this.#server;
    this.stage = "loggingIn";
    this.#write(encodeFrame("STOMP", {
      "accept-version": "1.2",
      host: virtualHost || host,
      "endpoint-id": endpointId,
      "heart-beat": heartbeats.join(","),
      ...username && { login: username, passcode: password },
    }));
    const reader = new FrameReader(maxRecordBytes);
    // Nothing is read while a record is answered, which bounds those that wait.
    for await (const chunk of this.#socket) {
      for (const frame of reader.push(chunk)) if (!this.failure) await this.#take(frame);
    }
    throw new Error("it hung up");
  }

  async #take({ command, headers, body }: Frame): Promise<void> {
    if (command === "ERROR") {
      // R-STOMP.25. The body may quote our frame, with its password or its record.
      const error = `it sent an error: ${printable(headers.get("message") ?? "", 200)}`;
      if (this.stage !== "loggingIn") throw new Error(error);
      this.stage = "refused";
      const unset = this.#server.virtualHost ? "" : ` (it is not set; RabbitMQ's usual one is "/")`;
      throw new Error(`${error}; check username, password and virtualHost${unset}`);
    }
    if (command === "CONNECTED" && this.stage === "loggingIn") this.#logIn(headers);
    if (command === "RECEIPT") {
      this.#receipt = Math.max(this.#receipt, Number(headers.get("receipt-id")) || -1);
      this.refresh();
    }
    if (command === "MESSAGE" && this.stage === "loggedIn") await this.#deliver(headers, body);
    this.options.network.changes.notify();
  }

  #logIn(headers: Frame["headers"]): void {
    if (headers.get("version") !== "1.2") throw new Error("it doesn't speak STOMP 1.2");
    this.stage = "loggedIn";
    this.destinationFromServer = headers.get("subscribe-dest") ?? "";
    // R-STOMP.11: each way has the longer of the two times, unless either side wants none.
    const [sends = 0, wants = 0] = (headers.get("heart-beat") ?? "").split(",").map(Number);
    const [outgoing, incoming] = this.#server.heartbeats;
    const every = (ms: number, action: () => void) => {
      const scaled = Math.min(ms * this.options.network.unitMs / 1000, MAX_TIMER_MS);
      this.#timers.push(setInterval(action, scaled));
    };
    if (outgoing && wants) every(Math.max(outgoing, wants), () => this.#write(HEARTBEAT));
    let heard = 0;
    if (incoming && sends) {
      every(2 * Math.max(incoming, sends), () => {
        const isSilent = this.#socket.bytesRead === heard && !this.#isAnswering;
        if (isSilent) this.fail(new Error("its heart-beats have stopped"));
        heard = this.#isAnswering ? 0 : this.#socket.bytesRead;
      });
    }
    this.refresh();
  }

  async #deliver(headers: Frame["headers"], record: Uint8Array | undefined): Promise<void> {
    const { settings, greetings, log } = this.options;
    if (!record) return log.debug("a record is ignored: it is too large");
    let configured: string | undefined;
    this.#isAnswering = true;
    try {
      await this.receiver.receive({
        record,
        // R-STOMP.23
        reply: this.routeTo(() => headers.get("reply-to-dest") || configured),
        isPublic: true,
        admits: (id) => !!(configured = settings().controllers.get(id)),
        greeting: (id) => greetings.stomp(id, this.#subscription.destination),
      });
    } finally {
      this.#isAnswering = false;
    }
  }

  #send(destination: string | undefined, record: Uint8Array): void {
    if (this.failure || this.stage !== "loggedIn") throw new Error("the session has ended");
    if (!destination) throw new Error("the request names no reply-to-dest");
    if (this.#socket.writableLength > MAX_UNSENT_BYTES) {
      throw new Error("too many records wait for the server");
    }
    this.#write(encodeFrame("SEND", {
      destination,
      "content-type": CONTENT_TYPE,
      "content-length": record.length,
      "reply-to-dest": this.#subscription.destination,
    }, record));
  }

  #write(bytes: Uint8Array): void {
    this.#unsent++;
    this.#socket.write(bytes, () => --this.#unsent || this.options.network.changes.notify());
  }

  /** The receipt tells that the server has all that came before. */
  async #disconnect(): Promise<void> {
    if (this.failure) return;
    const receipt = this.#subscription.id + 1;
    this.#write(encodeFrame("DISCONNECT", { receipt }));
    const isOver = () => !!this.failure || this.#receipt >= receipt;
    await this.options.network.changes.until(isOver, { ms: GOODBYE_MS });
  }
}
