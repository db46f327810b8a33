import { assemble, type Assembly } from "./assembly.ts";
import type { Router } from "./courier.ts";
import type { Delegate } from "./delegate.ts";
import type { EndToEnd } from "./end_to_end.ts";
import {
  addLocally,
  contextOf,
  delegateLocally,
  deleteLocally,
  getLocally,
  setLocally,
} from "./local.ts";
import { startAll } from "./messages/context.ts";
import { operate } from "./messages/operate.ts";
import type { Arguments, Instance } from "./model/declaration.ts";
import { restore, valueAt } from "./model/edits.ts";
import type { Boot, EndpointOptions } from "./options.ts";
import type { Suspects } from "./suspects.ts";
import type { Arrival, Outcome, Receiver } from "./transport.ts";
import type { OperationResult, Request, Response, Strings } from "./wire/types.ts";

/** The USP agent, less its transports: records come in, and answers and notifications go out. */
export class Endpoint implements Receiver {
  readonly parts: Assembly;

  /** Throws `UsageError` for a role that is unknown or has a faulty target. */
  constructor(options: EndpointOptions, private readonly endToEnd?: EndToEnd, delegate?: Delegate) {
    this.parts = assemble(options, endToEnd, delegate);
  }

  /**
   * Serves subscriptions until `signal` aborts. A notification takes the first of `transports` that
   * has a way to its controller. With a `Boot` for `start`, `Device.Boot!` is sent. After a reload,
   * which is no restart to a controller, subscriptions that are not persistent go on.
   */
  async run(transports: readonly Router[], signal: AbortSignal, start?: Boot | "reload") {
    const { courier, suspects, subscriptions, announcer, operations } = this.parts;
    const { periodic, onBoarding, queue } = this.parts;
    courier.transports = transports;
    try {
      const boot = start === "reload" ? undefined : start;
      suspects.start(start === "reload");
      subscriptions.start(start === "reload", () => announcer.greet(boot));
      operations.start();
      periodic.update();
      onBoarding.start();
      queue.start();
      if (signal.aborted) return;
      await new Promise((resolve) => signal.addEventListener("abort", resolve, { once: true }));
    } finally {
      operations.stop();
      subscriptions.stop();
      periodic.update();
      onBoarding.stop();
      queue.stop();
      this.endToEnd?.stop();
      courier.stop();
      suspects.stop();
    }
  }

  receive(arrival: Arrival): Promise<Outcome> {
    return this.parts.reception.receive(arrival);
  }

  reachable(endpointId: string): void {
    const controller = this.parts.controllers.get(endpointId);
    if (!controller) return;
    this.endToEnd?.reachable(controller);
    this.parts.queue.reachable(controller);
    this.parts.responder.payDebts(controller);
  }

  /** Gives a connect or disconnect record for a controller as it is to be sent. */
  greeting(endpointId: string, record: Uint8Array): Uint8Array {
    const controller = this.parts.controllers.get(endpointId);
    return (controller && this.endToEnd?.greeting(controller, record)) ?? record;
  }

  /** The values at a path, by their full paths, with every right. Throws `UspError`. */
  get(path: string): Strings {
    return getLocally(path, this.parts.model);
  }

  /** Sets all of these parameters or none, with every right. Throws `UspError`. */
  set(values: Strings): void {
    setLocally(values, this.parts.model);
  }

  /** Gives the paths of the new rows. Throws `UspError`. */
  add(table: string, values: Strings): string[] {
    return addLocally(table, values, this.parts.model);
  }

  /** Gives the paths of the rows that are gone. Throws `UspError`. */
  delete(path: string): string[] {
    return deleteLocally(path, this.parts.model);
  }

  /** Throws `UspError` for what is no command. With `waits`, an asynchronous one is seen to its end. */
  async operate(command: string, input_args: Strings, waits = false): Promise<OperationResult[]> {
    const context = contextOf(this.parts.model);
    const request = { command, command_key: crypto.randomUUID(), send_resp: true, input_args };
    const body = await (this.parts.delegate?.answer({ operate: request }, context) ??
      operate(request, context, this.parts.operations));
    const results = (body?.response?.operate_resp?.operation_results ?? []).map(async (result) => {
      const { executed_command, req_obj_path } = result;
      if (!waits || !req_obj_path) return result;
      return { executed_command, ...await this.parts.operations.outcomeOf(req_obj_path) };
    });
    startAll(context.afterAnswer, this.parts.log);
    return await Promise.all(results);
  }

  /** With every right. Undefined if it concerns no other program. Throws `UspError`. */
  delegated(request: Request): Promise<Response | undefined> {
    return delegateLocally(request, this.parts.model, this.parts.delegate);
  }

  /** What a path of `Edits` has now. */
  valueAt(path: string): string {
    return valueAt(path, this.parts.model.root);
  }

  /** Puts back what paths of `Edits` had. `alongside` runs in that commit. */
  restore(values: Strings, alongside: () => void): void {
    this.parts.model.edit(
      (transaction) => restore(values, this.parts.model.root, transaction),
      alongside,
    );
  }

  /** The objects or rows at a path, whose secrets can be read. */
  instances(path: string): Instance[] {
    this.parts.model.refresh();
    return this.parts.model.instances(path);
  }

  /** Live values or rows may differ, at or below this path of a declaration. */
  changed(path: string): void {
    this.parts.subscriptions.changed(this.parts.model.type(path));
  }

  /**
   * The same for a source that stores its values: what `write` stores and its notifications are one
   * commit. If that fails, `undo` must give the source its old values back.
   */
  storeChange(path: string, write: () => void, undo: () => void): void {
    this.parts.announcer.storeChange(path, write, undo);
  }

  /** `path` names an event of an object that exists. */
  emit(path: string, values: Arguments = {}): void {
    this.parts.announcer.emit(path, values);
  }

  isEnabled(endpointId: string): boolean {
    return this.parts.controllers.get(endpointId)?.isEnabled ?? false;
  }

  /** The best standing of the controllers, or of those to which a transport is open. */
  standing(among: "all" | "reachable"): number {
    return this.parts.standings.best((each) =>
      among === "all" || !!this.parts.courier.routeTo(each)
    );
  }

  get suspects(): Suspects {
    return this.parts.suspects;
  }

  /** How many notifications wait for a connection or an answer. */
  get waiting(): number {
    return this.parts.queue.size;
  }
}
