import type { Log } from "../../../lib/process/log.ts";
import { Changes } from "../../../lib/process/wait.ts";
import type { Context } from "../engine/messages/context.ts";
import type { Plan } from "../engine/paths/plan.ts";
import { CODES, UspError } from "../engine/wire/errors.ts";
import { encodeMsg, messageRecord, SUPPORTED_VERSIONS } from "../engine/wire/mod.ts";
import { type Body, MSG_TYPES, type Request, type Response } from "../engine/wire/types.ts";
import type { ParamError, ResolvedPath } from "../engine/wire/types.ts";
import type { LocalServiceConfig } from "../settings.ts";
import type { Link } from "../transports/unix_socket.ts";
import { Mirror } from "./mirror.ts";
import { overlap } from "./paths.ts";

/** How many requests of controllers may wait for one service. */
const MAX_REQUESTS = 256;
/** A service that has owed an answer for so long is not waited for by those behind a request. */
const SLOW_MS = 50;
const ABSENT: number[] = [CODES.invalidPath, CODES.objectDoesNotExist];

/** An Error message, or what would be one, with the paths that are to blame. */
export class Refusal extends UspError {
  constructor(code: number, message: string, readonly errors: ParamError[]) {
    super(code, message);
  }
}

type Answer<Name extends string> = NonNullable<Response[`${Name}_resp` & keyof Response]>;

/** The path of all that must be known to follow `plan`: the first row or table on its way. */
function scopeOf({ stepsToRows, member }: Plan): string {
  let path = "Device.";
  for (const step of stepsToRows) {
    path += `${step.type.name}.`;
    if (step.kind !== "child") return step.kind === "row" ? `${path}${step.number}.` : path;
  }
  return path + (member?.name ?? "");
}

/** A program that is connected as a USP service. To it, the gateway is a controller. */
export class Service {
  /** What it has registered. `mirror` follows once it has described that. */
  registered: string[] = [];
  mirror: Mirror;
  /** Why a path of its last Register was refused. */
  refusal: string | undefined;
  readonly #leaving = new Changes();
  readonly #pending = new Map<string, (answer: Body | UspError) => void>();
  #last: Promise<unknown> = Promise.resolve();
  #turns = 0;
  /** Those of the turns that are for controllers. Others have bounds of their own. */
  #requests = 0;
  #count = 0;
  /** When it last answered, or else was asked while it owed nothing. */
  #silentSince = 0;
  /** When the turn that runs began, or last got an answer. */
  #stuckSince = 0;
  /** It has missed a deadline, and said nothing since. */
  #isStalled = false;
  #isProbed = false;

  constructor(
    readonly config: LocalServiceConfig,
    readonly link: Link,
    private readonly brokerId: string,
    readonly log: Log,
  ) {
    this.mirror = new Mirror([], [], config.readings, log, () => Promise.reject());
  }

  get problem(): string | undefined {
    return this.#isStalled ? "it doesn't answer" : this.refusal;
  }

  /**
   * Runs `work` after all that came before, so that requests keep their order and the mirror.
   * `context` is that of the controller's request, if it is for one.
   */
  async turn<T>(work: () => Promise<T>, context?: Context): Promise<T> {
    const isBounded = !!context;
    if (isBounded && this.#requests >= MAX_REQUESTS) {
      throw new UspError("resourcesExceeded", `too many requests wait for ${this.link.peer}`);
    }
    if (this.#pending.size && !this.#isStalled && performance.now() - this.#silentSince > SLOW_MS) {
      context?.stepAside?.();
    }
    if (!this.#turns++) this.#stuckSince = performance.now();
    this.#requests += Number(isBounded);
    const result = this.#last.then(() => (this.#stuckSince = performance.now(), work()));
    this.#last = result.catch(() => {}).then(() => {
      this.#requests -= Number(isBounded);
      if (!--this.#turns) this.mirror.show([]);
    });
    return await result;
  }

  /** As `turn`, but gives up once the service has held its queue up for `readSeconds`. */
  async briefTurn<T>(work: () => Promise<T>, context: Context): Promise<T> {
    const leftMs = () => this.#stuckSince + this.config.readSeconds * 1000 - performance.now();
    const changes = new Changes();
    let isOver = false;
    if (!this.#turns || leftMs() > 0) {
      const result = this.turn(() => isOver ? Promise.reject() : work(), context);
      result.catch(() => {}).then(() => (isOver = true, changes.notify()));
      do if (await changes.until(() => isOver, { ms: leftMs() })) return await result; while (
        leftMs() > 0
      );
      isOver = true;
    }
    throw this.#failure("is slow to answer");
  }

  /** Throws `UspError`: a `Refusal` for an Error message. */
  async ask<Name extends keyof Request>(
    name: Name,
    fields: Request[Name],
    ms = this.config.timeoutSeconds * 1000,
  ): Promise<Answer<Name>> {
    if (this.#isStalled) throw this.#stall();
    const { response, error } = await this.#exchange(name, fields, ms);
    if (error) throw new Refusal(error.err_code, error.err_msg, error.param_errs ?? []);
    const answer = response?.[`${name}_resp` as keyof Response];
    if (answer) return answer as Answer<Name>;
    throw this.#failure("gave an answer of the wrong type");
  }

  /** The values that these plans can depend on. */
  async fetch(plans: readonly Plan[]): Promise<ResolvedPath[]> {
    const paths = plans.flatMap((plan) => overlap(scopeOf(plan), this.mirror.paths));
    const param_paths = [...new Set(paths)].filter((path) => !/[)!]$/.test(path));
    if (!param_paths.length) return [];
    const { req_path_results } = await this.ask("get", { param_paths });
    return req_path_results.flatMap(({ err_code, err_msg = "", resolved_path_results }) => {
      if (err_code && !ABSENT.includes(err_code)) throw new UspError(err_code, err_msg);
      return resolved_path_results;
    });
  }

  /** Has the mirror show the rows on the way of these plans. */
  async loadRows(plans: readonly Plan[]): Promise<void> {
    const withRows = plans.filter(({ steps }) => steps.some(({ kind }) => kind !== "child"));
    this.mirror.show(await this.fetch(withRows));
  }

  send(msg_id: string, msg_type: number, body: Body): Promise<void> {
    const ends = { from: this.brokerId, to: this.link.peer };
    const message = encodeMsg({ header: { msg_id, msg_type }, body });
    return this.link.route.send(messageRecord(ends, message));
  }

  /** For each of its messages. Gives true if it had been taken for hung. */
  heard(id: string, body: Body): boolean {
    const settle = body.request ? undefined : this.#pending.get(id);
    if (settle) this.#silentSince = this.#stuckSince = performance.now();
    settle?.(body);
    if (!this.#isStalled) return false;
    this.log.info("it answers again");
    this.#isStalled = false;
    return true;
  }

  /** Gives the function that takes `listener` off again. */
  onLeaving(listener: () => void): () => void {
    return this.#leaving.watch(listener);
  }

  leave(): void {
    this.#leaving.notify();
    for (const settle of this.#pending.values()) settle(this.#failure("has left"));
  }

  #exchange(name: keyof Request, fields: unknown, ms: number): Promise<Body> {
    const id = `broker-${++this.#count}-${crypto.randomUUID().slice(0, 8)}`;
    return new Promise((resolve, reject) => {
      const settle = (answer: Body | UspError) => {
        clearTimeout(timer);
        this.#pending.delete(id);
        if (answer instanceof UspError) reject(answer);
        else resolve(answer);
      };
      const timer = setTimeout(() => {
        if (name === "get_supported_protocol") settle(this.#failure("doesn't answer"));
        else settle(this.#stall());
      }, ms);
      if (!this.#pending.size) this.#silentSince = performance.now();
      this.#pending.set(id, settle);
      this.send(id, MSG_TYPES[name], { request: { [name]: fields } })
        .catch(() => settle(this.#failure("has left")));
    });
  }

  /** Nobody waits for it again until it has answered something, if only this question. */
  #stall(): UspError {
    if (!this.#isStalled) {
      this.log.warn("it doesn't answer; its objects are left out until it does");
    }
    this.#isStalled = true;
    if (!this.#isProbed) {
      this.#isProbed = true;
      const fields = { controller_supported_protocol_versions: SUPPORTED_VERSIONS };
      this.#exchange("get_supported_protocol", fields, this.config.timeoutSeconds * 1000)
        .catch(() => {}).finally(() => this.#isProbed = false);
    }
    return this.#failure("doesn't answer");
  }

  #failure(what: string): UspError {
    return new UspError("internalError", `the service ${this.link.peer} ${what}`);
  }
}
