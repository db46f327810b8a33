import { randomInt } from "node:crypto";
import { messageOf } from "../../../../lib/process/errors.ts";
import type { Controller } from "../access/controllers.ts";
import { since, stamp } from "../clock.ts";
import type { EndToEndParts } from "../end_to_end.ts";
import type { ObjectInstance } from "../model/instance.ts";
import { retrySeconds } from "../retry.ts";
import type { Arrival, Outcome, Route } from "../transport.ts";
import { type Chain, isSame } from "../trust/certificates.ts";
import { CODES } from "../wire/errors.ts";
import { fromUint64 } from "../wire/mod.ts";
import { PAYLOAD_SECURITY, type SessionFields } from "../wire/types.ts";
import { History } from "./history.ts";
import { SessionFailure } from "./segments.ts";
import { type Identity, Session } from "./session.ts";

/** How long a handshake may hold up a notification. It grows by the wait of each retry. */
const HANDSHAKE_SECONDS = 60;
/** How often a missing record is asked for, before the session is given up. */
const MAX_REQUESTS = 3;
/** The least time between two restarts for a bad signature, which anyone on a broker can send. */
const SPOILT_SECONDS = 60;

type Timer = "retry" | "gap" | "handshake" | "spoilt";

/** The sessions with one controller, one after another: when they begin, fail and end. */
export class Peer {
  readonly history: History;
  readonly settings: ObjectInstance;
  /** §6.1.1.3 */
  retryCount = 0;
  /** Why its last record was refused or its last session failed, until one works. */
  lastError = "";
  /** R-E2E.7: once there has been a session, the next message of ours begins another. */
  #isWanted = false;
  #session: Session | undefined;
  #lastActive = "";
  #lastSpoilt: string | undefined;
  #lastArrival: Arrival | undefined;
  readonly #timers = new Map<Timer, () => void>();

  /** `identity` is undefined for a controller whose records have no signatures. */
  constructor(
    readonly controller: Controller,
    private readonly identity: Identity | undefined,
    private readonly parts: EndToEndParts,
  ) {
    this.history = new History(parts.database, controller.endpointId, !!identity);
    this.settings = controller.row.find(["E2ESession"]) as ObjectInstance;
  }

  /** The one that has not expired. */
  get session(): Session | undefined {
    if (this.#session && this.#hasExpired) this.#end();
    return this.#session;
  }

  get mode(): string {
    return this.identity ? "Require" : this.settings.get("SessionMode");
  }

  get carriesNotifications(): boolean {
    return this.mode === "Require" || (this.mode === "Allow" && this.#isWanted);
  }

  /** For a record whose signature, if it needs one, is good. */
  async receive(
    fields: SessionFields,
    security: number,
    arrival: Arrival,
    chain?: Chain,
  ): Promise<Outcome> {
    const route = arrival.stream ?? arrival.reply;
    const id = fromUint64(fields.session_id);
    if (id !== this.session?.id && !this.#adopt(id, fields, security, route)) return "ignored";
    const session = this.#session as Session;
    session.chain ??= chain;
    if (chain && session.chain && !isSame(chain[0], session.chain[0])) return "ignored";
    // R-E2E.19 comes first, so that the fault is not hidden by a reused sequence id.
    const isConsistent = security === session.security;
    if (isConsistent && session.sequence.isDuplicate(fields)) return "ignored";
    this.#lastArrival = arrival;
    let messages: Uint8Array[];
    try {
      if (!isConsistent) throw new SessionFailure("payload_security has changed in a session");
      this.#remember(session);
      const wasUp = session.isUp && session.isConfirmed;
      messages = await session.receive(fields, arrival.record.length, route);
      if (session === this.#session) this.#progress(session, wasUp);
    } catch (error) {
      if (!(error instanceof SessionFailure)) throw error;
      this.#fail(session, error.message, route);
      return "ignored";
    }
    const back = {
      maxBytes: session.maxBytes(route),
      send: (message: Uint8Array) => this.#send(session, message, route),
    };
    for (const [index, message] of messages.entries()) {
      // One of them may have taken the controller's right to be heard.
      if (!this.controller.isEnabled) break;
      await this.parts.deliver(
        message,
        this.controller,
        back,
        index ? undefined : arrival.delivery,
      );
    }
    return "handled";
  }

  /** Undefined while there is no session to send it in. */
  notify(message: Uint8Array): Promise<void> | undefined {
    const route = this.parts.courier.routeTo(this.controller);
    if (!route || (!this.session && this.#timers.has("retry"))) return undefined;
    const session = this.#session ?? this.#begin(route, { isSilent: true });
    if (session.isUp) return this.#send(session, message, route);
    if (this.#timers.has("handshake")) return undefined;
    this.#after("handshake", HANDSHAKE_SECONDS + this.#waitSeconds(this.retryCount + 1), () => {
      this.#note("the handshake got no answer");
      this.retryCount++;
      this.#end();
      this.parts.onReady(this.controller);
    });
    return undefined;
  }

  /** R-E2E.23, for a record that fails its integrity check. Only the session that it names ends. */
  spoilt(id: bigint, reason: string, route: Route): void {
    const [{ session }, { clock }] = [this, this.parts];
    if (id !== session?.id) return;
    const restart = (route?: Route) => {
      this.#lastSpoilt = stamp(clock);
      this.#fail(session, reason, route);
    };
    const wait = this.#lastSpoilt ? SPOILT_SECONDS - since(this.#lastSpoilt, clock) / 1000 : 0;
    if (wait > 0) this.#after("spoilt", wait, restart);
    else restart(route);
  }

  /** Makes sure that the controller hears of a session which it can use. */
  invite(route: Route): void {
    const { session } = this;
    if (session && !session.isConfirmed) this.#run(session, session.resume(route));
    else if (!session && !this.#timers.has("retry")) this.#begin(route);
  }

  resume(): void {
    const [{ session }, route] = [this, this.parts.courier.routeTo(this.controller)];
    if (session && route) this.#run(session, session.resume(route));
  }

  /** `Reset()`, or a change of `SessionMode` to `Forbid`. */
  async reset(): Promise<void> {
    const [hadSession, route, arrival] = [!!this.session, this.#route, this.#lastArrival];
    this.close();
    if (this.mode !== "Forbid") return void (route && this.#begin(route));
    // R-E2E.6b
    if (!hadSession || !arrival) return;
    const { endpointId } = this.controller;
    await this.parts.courier.dismiss(arrival, endpointId, CODES.sessionContextTerminated);
  }

  /** Ends the session, and begins no other until one is asked for or required. */
  close(): void {
    this.#end();
    this.#cancel("retry");
    this.#isWanted = false;
  }

  get #hasExpired(): boolean {
    const seconds = Number(this.settings.get("SessionExpiration"));
    return seconds > 0 && since(this.#lastActive, this.parts.clock) >= 1000 * seconds;
  }

  /** For a record that answers nothing. A new controller has only the way that it came by. */
  get #route(): Route | undefined {
    const arrival = this.#lastArrival;
    return this.parts.courier.routeTo(this.controller) ?? arrival?.stream ?? arrival?.reply;
  }

  /** R-E2E.4, R-E2E.6 and R-E2E.24. False if the record begins no session that we can join. */
  #adopt(id: bigint, fields: SessionFields, security: number, route: Route): boolean {
    if (this.history.hasUsed(id)) return this.invite(route), false;
    const isTls = security === PAYLOAD_SECURITY.tls;
    if (!isTls && (security || this.controller.session?.security === "tls")) {
      return this.#note("it began a session without the payload security that it needs"), false;
    }
    // It has heard from us in this session, so that is one which a restart has made us forget.
    if (!id || fromUint64(fields.expected_id) > 1n) {
      this.history.use(id);
      if (this.#session?.isConfirmed) this.#end();
      return this.invite(route), false;
    }
    this.#create(id, isTls ? "server" : undefined);
    return true;
  }

  #create(id: bigint, tls: "client" | "server" | undefined): Session {
    const { controller: { endpointId: peerId }, settings, identity, parts } = this;
    this.close();
    this.history.use(id);
    this.#isWanted = true;
    this.#lastActive = stamp(parts.clock);
    return this.#session = new Session({ ...parts, id, peerId, settings, identity, tls });
  }

  /** With `isSilent`, a plain session is left to be opened by its first message. */
  #begin(route: Route, { isSilent = false } = {}): Session {
    const tls = this.controller.session?.security === "tls" ? "client" : undefined;
    const session = this.#create(BigInt(randomInt(2, 2 ** 48)), tls);
    if (tls || !isSilent) this.#run(session, session.open(route));
    return session;
  }

  /** Stored before the record is acted on, so that it can't be played again after a restart. */
  #remember(session: Session): void {
    if (session.isConfirmed) return;
    const isNews = this.history.heard(session.chain);
    try {
      this.history.save();
    } catch (error) {
      const problem = `cannot store the session: ${messageOf(error)}`;
      // TLS is proof against a replay by itself, and without signatures there is none to be had.
      if (this.identity && session.security !== PAYLOAD_SECURITY.tls) {
        throw new SessionFailure(problem);
      }
      this.parts.log.warn(problem);
    }
    if (isNews) this.parts.onHeard();
  }

  #progress(session: Session, wasUp: boolean): void {
    this.#lastActive = stamp(this.parts.clock);
    if (!session.sequence.hasGap) this.#cancel("gap");
    else if (!this.#timers.has("gap")) this.#awaitMissing(session, 1);
    if (wasUp || !session.isUp || !session.isConfirmed) return;
    // R-E2E.12
    this.retryCount = 0;
    this.lastError = "";
    this.#cancel("handshake");
    this.parts.onReady(this.controller);
  }

  /** It may only be late, so it is not asked for at once. */
  #awaitMissing(session: Session, request: number): void {
    const { expected } = session.sequence;
    this.#after("gap", this.#waitSeconds(request), () => {
      if (session.sequence.expected > expected) return this.#awaitMissing(session, 1);
      if (request > MAX_REQUESTS) return this.#fail(session, "a missing record never came");
      const route = this.#route;
      if (route) this.#run(session, session.askForMissing(route));
      this.#awaitMissing(session, request + 1);
    });
  }

  async #send(session: Session, message: Uint8Array, route: Route): Promise<void> {
    if (session === this.#session) this.#lastActive = stamp(this.parts.clock);
    try {
      await session.send(message, route);
    } catch (error) {
      if (error instanceof SessionFailure) this.#fail(session, error.message, route);
      throw error;
    }
  }

  #run(session: Session, task: Promise<void>): void {
    task.catch((error) => this.#fail(session, messageOf(error)));
  }

  /** R-E2E.21. A session that never worked is followed by the next only after a wait (R-E2E.10). */
  #fail(session: Session, reason: string, route = this.#route): void {
    if (session !== this.#session) return;
    const hasWorked = session.isUp && session.isConfirmed;
    this.#note(reason);
    this.#end();
    if (hasWorked && route) {
      this.#begin(route);
      return this.parts.onReady(this.controller);
    }
    this.#after("retry", this.#waitSeconds(++this.retryCount), () => {
      const next = this.#route;
      // R-E2E.11
      if (next && !this.#hasExpired) this.#begin(next);
      this.parts.onReady(this.controller);
    });
  }

  #note(problem: string): void {
    this.lastError = problem;
    this.parts.log.debug(`the session with ${this.controller.endpointId}: ${problem}`);
  }

  #end(): void {
    this.#session?.close();
    this.#session = undefined;
    for (const timer of ["gap", "handshake", "spoilt"] as const) this.#cancel(timer);
  }

  #waitSeconds(count: number): number {
    return retrySeconds({
      minimumSeconds: Number(this.settings.get("SessionRetryMinimumWaitInterval")),
      multiplier: Number(this.settings.get("SessionRetryIntervalMultiplier")),
      maximumSeconds: 86_400,
    }, count);
  }

  #after(timer: Timer, seconds: number, action: () => void): void {
    this.#cancel(timer);
    this.#timers.set(
      timer,
      this.parts.clock.after(1000 * seconds, () => {
        this.#timers.delete(timer);
        action();
      }),
    );
  }

  #cancel(timer: Timer): void {
    this.#timers.get(timer)?.();
    this.#timers.delete(timer);
  }
}
