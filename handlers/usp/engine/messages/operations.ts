import { messageOf } from "../../../../lib/process/errors.ts";
import type { Log } from "../../../../lib/process/log.ts";
import { type Clock, since, stamp } from "../clock.ts";
import type { DataModel } from "../data_model.ts";
import type { Instance } from "../model/declaration.ts";
import type { ObjectInstance } from "../model/instance.ts";
import type { CommandType } from "../model/supported.ts";
import { formatArguments } from "../model/values.ts";
import type { Subscriptions } from "../notifications/subscriptions.ts";
import { UspError } from "../wire/errors.ts";
import type { CommandOutcome, Notification, Strings } from "../wire/types.ts";
import { startAll } from "./context.ts";

export const SYNCHRONOUS_MS = 30_000;
/** For all but those that resume, which may be meant to wait for days. */
const ASYNCHRONOUS_MS = 3_600_000;
const REQUEST = "Device.LocalAgent.Request.{i}.";

export interface Operation {
  instance: ObjectInstance;
  command: CommandType;
  inputs: Strings;
  commandKey: string;
  originator: string;
  /** Tells of its end, if it is a command of another data model than the subscriptions are of. */
  announce?(news: Notification): void;
}

type Status = "Requested" | "Active" | "Canceling" | "Canceled" | "Success" | "Error";

interface Running {
  status: Status;
  cancel: AbortController;
  onEnd?(outcome: CommandOutcome): void;
}

const failed = (name: "commandFailure" | "commandCanceled", message: string): CommandOutcome => ({
  cmd_failure: new UspError(name, message).failure,
});

/** The commands that are running, and the Request table of the asynchronous ones (§7.7.2). */
export class Operations {
  readonly #requests = new Map<Instance, Running>();
  readonly #stop = new AbortController();

  constructor(
    private readonly model: DataModel,
    private readonly subscriptions: Subscriptions,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** §7.7.2.1: what the last run left unfinished has failed, unless its command resumes. */
  start(): void {
    for (const row of this.model.instances("Device.LocalAgent.Request.")) {
      const operation = this.#operationOf(row);
      this.#requests.set(row, { status: "Requested", cancel: new AbortController() });
      if (operation?.command.declared.resumes) this.#carryOut(row, operation);
      else this.#finish(row, operation, failed("commandFailure", "the agent was restarted"));
    }
  }

  /** The rows stay, for the next start. */
  stop(): void {
    this.#stop.abort(new Error("the agent is stopping"));
  }

  run(operation: Operation, afterAnswer: (() => unknown)[]): Promise<CommandOutcome> {
    return this.#call(operation, this.clock.now(), SYNCHRONOUS_MS, [], afterAnswer);
  }

  /**
   * Stores a row, and gives its path, which `alongside` gets inside that commit. The command starts
   * after the answer that names it.
   */
  request(
    operation: Operation,
    afterAnswer: (() => unknown)[],
    alongside: (path: string) => void,
  ): string {
    const { instance, command, inputs, commandKey, originator } = operation;
    const type = this.model.type(REQUEST);
    const [agent] = this.model.instances("Device.LocalAgent.") as [ObjectInstance];
    using transaction = this.model.begin(originator);
    const row = transaction.add(agent.table(type));
    transaction.assign(row, {
      Originator: originator,
      Command: instance.path + command.name,
      CommandKey: commandKey,
      RequestedAt: stamp(this.clock),
      // They may hold a secret, so they are stored only if they will be needed.
      Inputs: JSON.stringify(command.declared.resumes ? inputs : {}),
    });
    if (transaction.validate()) {
      throw new UspError("resourcesExceeded", "the command is running with this key already");
    }
    transaction.commit(() => alongside(row.path));
    this.#requests.set(row, { status: "Requested", cancel: new AbortController() });
    afterAnswer.push(() => void this.#carryOut(row, operation));
    return row.path;
  }

  /** The end of the command whose row is at `path`. It never comes if the agent stops first. */
  outcomeOf(path: string): Promise<CommandOutcome> {
    return new Promise((onEnd) => {
      for (const [row, request] of this.#requests) if (row.path === path) request.onEnd = onEnd;
    });
  }

  statusOf(row: Instance): Status {
    return this.#requests.get(row)?.status ?? "Requested";
  }

  cancel(row: Instance): void {
    this.#setStatus(row, "Canceling");
    this.#requests.get(row)?.cancel.abort();
  }

  async #carryOut(row: ObjectInstance, operation: Operation): Promise<void> {
    const canceled = this.#requests.get(row)?.cancel.signal;
    if (!canceled || this.#stop.signal.aborted) return;
    const afterwards: (() => unknown)[] = [];
    let outcome: CommandOutcome = {};
    if (!canceled.aborted) {
      this.#setStatus(row, "Active");
      const ms = operation.command.declared.resumes ? Infinity : ASYNCHRONOUS_MS;
      const requestedAt = this.clock.now() - since(row.get("RequestedAt"), this.clock);
      outcome = await this.#call(operation, requestedAt, ms, [canceled], afterwards);
    }
    if (this.#stop.signal.aborted) return;
    const wasCanceled = canceled.aborted && !outcome.req_output_args;
    if (wasCanceled) outcome = failed("commandCanceled", "the command was canceled");
    this.#setStatus(row, wasCanceled ? "Canceled" : outcome.cmd_failure ? "Error" : "Success");
    this.#finish(row, operation, outcome);
    startAll(afterwards, this.log);
  }

  /** Never rejects. A command that is canceled is waited for, and one that is overdue is not. */
  async #call(
    { command, ...call }: Operation,
    requestedAt: number,
    ms: number,
    signals: AbortSignal[],
    afterwards: (() => unknown)[],
  ): Promise<CommandOutcome> {
    const overdue = new AbortController();
    const given = Promise.withResolvers<never>();
    const giveUp = (reason: unknown) => {
      given.reject(reason);
      overdue.abort(reason);
    };
    const onStop = () => giveUp(this.#stop.signal.reason);
    this.#stop.signal.addEventListener("abort", onStop);
    const clearDeadline = ms === Infinity
      ? undefined
      : this.clock.after(ms, () => giveUp(new Error(`it took longer than ${ms / 1000} s`)));
    try {
      const signal = AbortSignal.any([overdue.signal, ...signals]);
      const afterAnswer = (action: () => unknown) => void afterwards.push(action);
      const running = command.declared.run({ ...call, requestedAt, signal, afterAnswer });
      const outputs = await Promise.race([running, given.promise]);
      return { req_output_args: { output_args: formatArguments(outputs) } };
    } catch (error) {
      if (error instanceof UspError) return { cmd_failure: error.failure };
      return failed("commandFailure", messageOf(error));
    } finally {
      clearDeadline?.();
      this.#stop.signal.removeEventListener("abort", onStop);
    }
  }

  #setStatus(row: Instance, status: Status): void {
    const request = this.#requests.get(row);
    if (!request) return;
    request.status = status;
    this.subscriptions.compare([this.model.type(REQUEST)]);
  }

  /** The outcome is stored in the commit that ends the row. With a full disk, it is only sent. */
  #finish(row: ObjectInstance, operation: Operation | undefined, outcome: CommandOutcome): void {
    this.#requests.get(row)?.onEnd?.(outcome);
    const tell = () => {
      if (!operation) return;
      const { instance, command, commandKey: command_key } = operation;
      const oper_complete = { obj_path: instance.path, command_name: command.name, command_key };
      const news = { oper_complete: { ...oper_complete, ...outcome } };
      if (operation.announce) operation.announce(news);
      else this.subscriptions.announce(instance, command, () => news);
    };
    try {
      this.model.edit((transaction) => transaction.delete(row), tell);
      this.#requests.delete(row);
    } catch (error) {
      this.log.error(`cannot close ${row.path}: ${messageOf(error)}`);
      startAll([tell], this.log);
    }
  }

  /** Undefined if its object or its command is no more. */
  #operationOf(row: ObjectInstance): Operation | undefined {
    try {
      const { member: command } = this.model.plan(row.get("Command"));
      const [instance] = this.model.instances(row.get("Command"));
      if (!instance || command?.kind !== "command") return undefined;
      const [commandKey, originator] = [row.get("CommandKey"), row.get("Originator")];
      return { instance, command, inputs: JSON.parse(row.get("Inputs")), commandKey, originator };
    } catch {
      this.log.warn(`dropping ${row.path}: its command is not in the data model`);
      return undefined;
    }
  }
}
