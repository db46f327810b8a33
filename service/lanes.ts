import { failureOf, IDS_HANDLER, splitId, withId } from "../lib/h812/command_ids.ts";
import { DIAGNOSTIC_HANDLER } from "../lib/h812/diagnostic.ts";
import type { StatusWord } from "../lib/h812/topics.ts";
import { type Log, printable } from "../lib/process/log.ts";
import type { Broker } from "./brokers/broker.ts";
import { answers, mayFail, namesItsCommands } from "./correlation.ts";
import { answersProbe, haveOneHandle, newEcho } from "./echo.ts";
import type { Settings } from "./settings.ts";
import type { StoredCommand } from "./store/commands.ts";
import type { Apb } from "./store/gateways.ts";
import type { Store } from "./store/mod.ts";

/** A command with no response by then gets its delivery confirmed. */
const CONFIRM_MS = 10_000;
/** How long a response that may be owed is awaited before the next command is sent. */
const GRACE_MS = 3000;
const MAX_REASON_BYTES = 1000;

export interface LanesOptions {
  settings: Settings;
  store: Store;
  log: Log;
}

/** An ECHO of our own. A session keeps its order, so the answer vouches for all that went before. */
interface Probe {
  frame: Uint8Array;
  /** The commands that it was sent for. */
  covers: Set<number>;
  /** Infinite if the gateway isn't connected. */
  overdueAt: number;
}

/** Of a command that is out. Times are by `performance.now()`. */
interface Watch {
  probeAt: number;
  /** Whether the gateway has closed a connection since it got the command. */
  hasSlept: boolean;
  /** When the response that it has is taken for its own, unless another follows. */
  settleAt?: number | undefined;
}

/**
 * One gateway's commands, in a lane for each handler. A lane has one out at a time, since a response
 * may not name its command and a command may have none. The handler is given up on only when a probe
 * has shown that the gateway has the command, `responseSeconds` have passed, and a second probe has
 * shown that no response is on its way. Each method is called inside a change of the store.
 */
export class Lanes {
  /** Counts the commands that have had an outcome from the gateway. */
  outcomes = 0;
  readonly #watches = new Map<number, Watch>();
  #probe: Probe | undefined;

  constructor(private readonly gateway: string, private readonly options: LanesOptions) {}

  get #commands() {
    return this.options.store.commands;
  }

  isProbeOverdue(now: number): boolean {
    return now >= (this.#probe?.overdueAt ?? Infinity);
  }

  dropProbe(): void {
    this.#probe = undefined;
  }

  /** Drops what is only in memory. Every wait starts again. */
  forget(): void {
    this.#watches.clear();
    this.dropProbe();
  }

  /**
   * A connection has ended or begun, and a handler's run may have been cut off and start again. But
   * a gateway that closes one more connection of its own accord has nothing left to say.
   */
  onStatus(status: StatusWord | null): void {
    for (const head of this.#commands.heads(this.gateway)) {
      if (head.state === "queued") continue;
      const watch = this.#watchOf(head, 0);
      watch.probeAt = 0;
      watch.settleAt = undefined;
      if (head.hasResponse && status === "CLOSED") {
        this.#giveUp(head);
        continue;
      }
      if (head.state !== "delivered") continue;
      if (status === "CLOSED" && watch.hasSlept) this.#giveUp(head);
      else this.#commands.move(head.id, "sent");
      watch.hasSlept ||= status === "CLOSED";
    }
    // A probe vouches only for the connection that it was sent on.
    this.dropProbe();
  }

  onResponse(name: string, response: Uint8Array): void {
    const { handler, id } = splitId(name);
    const commands = this.#commands;
    const heads = commands.heads(this.gateway);
    const head = heads.find((head) => head.handler === handler && head.attempts > 0);
    if (name === failureOf(name)) {
      if (head?.id === Number(id)) this.#fail(head, response);
      return;
    }
    if (id !== undefined) {
      // An empty one says that the handler has finished without a response. USP's may come apart.
      if (!response.length && namesItsCommands(handler)) return;
      if (head?.id === Number(id)) this.#finish(head, response.length ? response : undefined);
      else if (response.length) this.#report(handler, response, Number(id));
      return;
    }
    const probe = handler === DIAGNOSTIC_HANDLER ? this.#probe : undefined;
    if (probe && haveOneHandle(probe.frame, response)) {
      this.dropProbe();
      for (const head of heads) if (probe.covers.has(head.id)) this.#vouchFor(head);
      return;
    }
    if (handler === DIAGNOSTIC_HANDLER && answersProbe(response)) return;
    const { owed } = commands;
    const lane = { gateway: this.gateway, handler };
    if (
      !head || (head.hasId && !namesItsCommands(handler)) ||
      !answers(handler, () => commands.bytesOf(head.id, "payload"), response)
    ) {
      owed.payOne(lane);
      return this.#report(handler, response);
    }
    this.#passOver(head);
    if (owed.lastAt(lane) === undefined) return this.#finish(head, response);
    // A handler answers in order. So if another response follows, this was an earlier command's.
    commands.propose(head.id, response);
    this.#watchOf(head, 0).settleAt = undefined;
  }

  /** The response that a command has, if any, was an earlier one's. */
  #passOver(head: StoredCommand): void {
    if (!head.hasResponse) return;
    this.#commands.owed.payOne(head);
    this.#report(head.handler, this.#commands.bytesOf(head.id, "response"));
  }

  #report(handler: string, response: Uint8Array, command?: number): void {
    const message = { type: "message", handler, payload: response.toBase64(), command } as const;
    this.options.store.events.add(this.gateway, message);
  }

  /** The handler is done with this command, and so with all before it. */
  #finish(head: StoredCommand, response: Uint8Array | undefined): void {
    this.#commands.finish(head, response ? "answered" : "unanswered", response && { response });
    this.#free(head);
    if (response && head.isPlaceholder) this.#report(head.handler, response);
  }

  #fail(head: StoredCommand, text: Uint8Array): void {
    const reason = printable(new TextDecoder().decode(text.subarray(0, MAX_REASON_BYTES)));
    this.#commands.finish(head, "failed", { reason });
    this.#free(head);
  }

  #free(head: StoredCommand): void {
    this.#commands.setBusyUntil(head, undefined);
    this.#commands.owed.clear(head);
    this.outcomes++;
  }

  #vouchFor(head: StoredCommand): void {
    if (head.hasResponse && head.responseSeconds) return;
    if (head.state !== "sent" || !head.responseSeconds) return this.#giveUp(head);
    this.#commands.move(head.id, "delivered");
    this.#watchOf(head, 0).probeAt = this.#deadlineOf(head);
  }

  /** Its handler may first have to work through commands that nobody waited for. */
  #deadlineOf(head: StoredCommand): number {
    const busyMs = this.#commands.busyUntil(head) - Date.now();
    return performance.now() + busyMs + head.responseSeconds * 1000;
  }

  #giveUp(head: StoredCommand): void {
    const { settings, log } = this.options;
    const commands = this.#commands;
    this.#watches.delete(head.id);
    if (head.hasResponse && head.responseSeconds) {
      return this.#finish(head, commands.bytesOf(head.id, "response"));
    }
    if (head.isDoubtful && !head.hasResponse) {
      log.warn(`${this.gateway}: command ${head.id} may be lost, so it goes again`);
      return commands.move(head.id, "queued");
    }
    this.#passOver(head);
    commands.finish(head, "unanswered");
    const mayRunUntil = commands.busyUntil(head) + settings.responseSeconds * 1000;
    commands.setBusyUntil(head, head.responseSeconds ? undefined : Math.round(mayRunUntil));
    const isEarly = head.responseSeconds < settings.responseSeconds;
    if (isEarly && !head.hasId && !namesItsCommands(head.handler)) {
      commands.owed.add(head, mayRunUntil);
    }
    this.outcomes++;
  }

  #watchOf(head: StoredCommand, now: number): Watch {
    let watch = this.#watches.get(head.id);
    if (watch) return watch;
    watch = { probeAt: head.state === "delivered" ? this.#deadlineOf(head) : now, hasSlept: false };
    this.#watches.set(head.id, watch);
    return watch;
  }

  /** Each lane's first command. Those for a handler that a new APB doesn't have fail here. */
  heads({ offer }: Apb): StoredCommand[] {
    const commands = this.#commands;
    const isKnown = ({ handler }: StoredCommand) => offer.handlers.includes(handler);
    let heads = commands.heads(this.gateway);
    const isOverdue = ({ state, expiresAt }: StoredCommand) =>
      state === "queued" && (expiresAt ?? Infinity) <= Date.now();
    for (; heads.some(isOverdue); heads = commands.heads(this.gateway)) {
      for (const head of heads.filter(isOverdue)) commands.expire(head);
    }
    for (const id of this.#watches.keys()) {
      if (!heads.some((head) => head.id === id)) this.#watches.delete(id);
    }
    if (heads.every(isKnown)) return heads;
    for (const command of commands.open(this.gateway).filter((command) => !isKnown(command))) {
      commands.finish(command, "failed", { reason: "the gateway has no such handler" });
    }
    return heads.filter(isKnown);
  }

  /** Publishes what is due to a connected gateway. Gives the time at which there is more to do. */
  deliver(apb: Apb, broker: Broker, heads: StoredCommand[], now: number): number {
    const times: number[] = [];
    const out: StoredCommand[] = [];
    for (const head of heads) {
      const time = head.hasResponse && head.responseSeconds
        ? this.#settle(head, now)
        : head.state === "queued"
        ? this.#send(apb, broker, head, now)
        : undefined;
      if (time === undefined) out.push(head);
      else times.push(time);
    }
    const probeAt = (head: StoredCommand) => this.#watchOf(head, now).probeAt;
    const due = out.filter((head) => probeAt(head) <= now);
    if (due.length) this.sendProbe(apb, broker, due);
    const probe = this.#probe;
    if (!probe) return Math.min(...times, ...out.map(probeAt));
    probe.overdueAt = Math.min(probe.overdueAt, now + apb.requiredResponseSeconds * 1000);
    return Math.min(...times, probe.overdueAt);
  }

  /** Gives a time if the command has to wait until then. */
  #send(apb: Apb, broker: Broker, head: StoredCommand, now: number): number | undefined {
    const { id, handler, responseSeconds } = head;
    const payload = () => this.#commands.bytesOf(id, "payload");
    const hasId = apb.offer.handlers.includes(IDS_HANDLER) && mayFail(handler, payload);
    const owedAt = hasId || !responseSeconds ? undefined : this.#commands.owed.lastAt(head);
    const graceMs = Math.min((owedAt ?? 0) + GRACE_MS - Date.now(), GRACE_MS);
    if (graceMs > 0) return now + graceMs;
    this.#commands.markSent(id, hasId);
    broker.publish(apb.id, hasId ? withId(handler, id) : handler, payload());
    this.#watchOf(head, now).probeAt = now + Math.min(CONFIRM_MS, responseSeconds * 1000);
    return undefined;
  }

  /**
   * Had the response been an earlier command's, this one's would take about as long again. But one
   * that comes right after the command is hardly another's. Gives the time at which to look again.
   */
  #settle(head: StoredCommand, now: number): number {
    const { settings } = this.options;
    const since = (time: number | null | undefined) => Date.now() - (time ?? 0);
    const settleAt = this.#watchOf(head, now).settleAt ??= now + Math.min(
      1.5 * since(this.#commands.owed.lastAt(head)),
      1000 + 10 * since(head.sentAt),
      settings.responseSeconds * 1000,
    );
    if (settleAt <= now) this.#giveUp(head);
    return settleAt;
  }

  sendProbe(apb: Apb, broker: Broker, heads: StoredCommand[] = []): void {
    if (this.#probe) return;
    const covers = new Set(heads.map(({ id }) => id));
    this.#probe = { frame: newEcho(), covers, overdueAt: Infinity };
    broker.publish(apb.id, DIAGNOSTIC_HANDLER, this.#probe.frame);
  }
}
