import { messageOf } from "../../../lib/process/errors.ts";
import { type Controller, rolesIn } from "../engine/access/controllers.ts";
import type { ObjectInstance } from "../engine/model/instance.ts";
import { RIGHTS } from "../engine/model/rights.ts";
import { splitList } from "../engine/model/values.ts";
import type { Subscription, Subscriptions } from "../engine/notifications/subscriptions.ts";
import { FITS } from "../engine/objects/subscription.ts";
import type { Inquiry } from "../engine/paths/inquiry.ts";
import type { Plan } from "../engine/paths/plan.ts";
import { resolve } from "../engine/paths/resolve.ts";
import { failureOf, UspError } from "../engine/wire/errors.ts";
import type { CommandOutcome, Notification, Notify, ResolvedPath } from "../engine/wire/types.ts";
import type { Mirror } from "./mirror.ts";
import { overlap } from "./paths.ts";
import { plansOf } from "./reads.ts";
import { Refusal, type Service } from "./service.ts";

const TABLE = "Device.LocalAgent.Subscription.";
/** Of one service's notifications, while they wait for their turn. */
const MAX_WAITING_BYTES = 1024 * 1024;

/** One that we ask of a service: for a controller's row, or else for the ends of commands. */
interface Wish {
  row: ObjectInstance | undefined;
  type: string;
  paths: string[];
}

/** Which NotifType a notification is of, what it is about, and the right that it takes. */
function subjectOf(news: Notification): [type: string, object: string, member: string, number] {
  const { value_change, obj_creation, obj_deletion, event, oper_complete: end } = news;
  if (obj_creation) return ["ObjectCreation", obj_creation.obj_path, "", RIGHTS.notifyCreation];
  if (obj_deletion) return ["ObjectDeletion", obj_deletion.obj_path, "", RIGHTS.notifyDeletion];
  if (event) return ["Event", event.obj_path, event.event_name, RIGHTS.notifyCommandOrEvent];
  if (end) {
    return ["OperationComplete", end.obj_path, end.command_name, RIGHTS.notifyCommandOrEvent];
  }
  const path = value_change?.param_path ?? "";
  const cut = path.lastIndexOf(".") + 1;
  return ["ValueChange", path.slice(0, cut), path.slice(cut), RIGHTS.notifyValue];
}

/** Whether a controller's rights on a mirror depend on the values there. */
const searchesIn = ({ row }: Controller, mirror: Mirror) =>
  rolesIn(row).flatMap((role) => role.rows("Permission"))
    .flatMap((permission) => splitList(permission.get("Targets")))
    .some((target) => target.includes("[") && overlap(target, mirror.paths).length);

/** The service does the searching, with every right. That must not reveal what can't be read. */
const maySearch = ({ stepsToRows }: Plan, instance: ObjectInstance, inquiry: Inquiry) =>
  stepsToRows.flatMap((step) => step.kind === "search" ? step.conditions : [])
    .every(({ parameter }) =>
      inquiry.access.rights(parameter.owner, instance, parameter) & RIGHTS.readParameter
    );

/** Keeps one service's subscriptions in step with the controllers', and passes its news on. */
export class Relay {
  /** What waits for the end of a command, by the key that the service was given. */
  readonly awaited = new Map<string, (outcome: CommandOutcome) => void>();
  /** By the `ID` that it has at the service. */
  readonly #granted = new Map<string, Wish & { key: string; path: string }>();
  #count = 0;
  #waitingBytes = 0;
  #isClean = false;
  #isDue = false;

  constructor(private readonly service: Service, private readonly subscriptions: Subscriptions) {}

  update(): void {
    if (this.#isDue) return;
    this.#isDue = true;
    this.service.turn(() => this.#update()).catch((error) => {
      // It may have done what it didn't confirm, so the next update starts afresh.
      this.#isClean = false;
      this.service.log.warn(`cannot pass subscriptions on: ${messageOf(error)}`);
    });
  }

  /** For a Notify of the service. Resolves once the controllers' queues have it. */
  async take(notify: Notify, bytes: number): Promise<void> {
    const { subscription_id, oper_complete: end } = notify;
    // Its end may overtake the answer that a command has begun.
    if (end) return this.awaited.get(end.command_key)?.(end);
    if (this.#waitingBytes > MAX_WAITING_BYTES) {
      throw new UspError("resourcesExceeded", "too many notifications wait");
    }
    this.#waitingBytes += bytes;
    await this.service.turn(async () => {
      this.#waitingBytes -= bytes;
      const row = this.#granted.get(subscription_id)?.row;
      await this.#tell(this.subscriptions.active.filter((each) => each.row === row), notify);
    });
  }

  /** Tells of the end of a command that the Request table has had. */
  announce(news: Notification): void {
    const listeners = this.subscriptions.active.filter(({ type }) => type === "OperationComplete");
    this.service.turn(() => this.#tell(listeners, news))
      .catch((error) => this.service.log.warn(`cannot tell of a command: ${messageOf(error)}`));
  }

  #pathsOf({ row, type }: Subscription, mirror: Mirror): string[] {
    const fits = (path: string) =>
      plansOf([path], (path) => mirror.model.plan(path)).some((plan) => FITS[type]?.(plan));
    return splitList(row.get("ReferenceList")).flatMap((path) => overlap(path, mirror.paths))
      .filter(fits);
  }

  #wishes(): Wish[] {
    const { mirror } = this.service;
    const commands = [...mirror.model.root.type.tree()].flatMap(({ path, members }) =>
      [...members.values()].filter((each) => each.kind === "command" && each.declared.async)
        .map(({ name }) => path.replaceAll("{i}", "*") + name)
    );
    return [
      ...commands.map((path) => ({ row: undefined, type: "OperationComplete", paths: [path] })),
      ...this.subscriptions.active.filter(({ type }) => type !== "OperationComplete")
        .map((each) => ({ row: each.row, type: each.type, paths: this.#pathsOf(each, mirror) })),
    ].filter(({ paths }) => paths.length);
  }

  async #update(): Promise<void> {
    const { service } = this;
    this.#isDue = false;
    const wishes = new Map(
      this.#wishes().map((wish) => [JSON.stringify([wish.row?.path, wish.type, wish.paths]), wish]),
    );
    if (!this.#isClean) {
      // Those of our last connection. A service that has no subscriptions at all may refuse.
      await service.ask("delete", { allow_partial: true, obj_paths: [`${TABLE}*.`] }).catch(
        unlessRefused,
      );
      this.#granted.clear();
      this.#isClean = true;
    }
    for (const [id, { key, path }] of this.#granted) {
      if (wishes.delete(key)) continue;
      this.#granted.delete(id);
      await service.ask("delete", { allow_partial: true, obj_paths: [path] }).catch(unlessRefused);
    }
    for (const [key, wish] of wishes) {
      const ID = `broker-${++this.#count}`;
      const values = { ID, NotifType: wish.type, ReferenceList: wish.paths.join(), Enable: "true" };
      const param_settings = Object.entries(values)
        .map(([param, value]) => ({ param, value, required: true }));
      const create_objs = [{ obj_path: TABLE, param_settings }];
      const added = await service.ask("add", { allow_partial: false, create_objs }).catch(
        unlessRefused,
      );
      const row = added?.created_obj_results[0]?.oper_status.oper_success;
      if (row && "instantiated_path" in row) {
        this.#granted.set(ID, { ...wish, key, path: row.instantiated_path });
      } else service.log.warn(`it refuses a subscription to ${wish.type}`);
    }
  }

  async #tell(listeners: Subscription[], news: Notification): Promise<void> {
    const { service, service: { mirror } } = this;
    const [type, path, name, right] = subjectOf(news);
    const isEnd = type === "OperationComplete";
    const needsValues = ({ recipient, row }: Subscription) =>
      searchesIn(recipient, mirror) || (isEnd && row.get("ReferenceList").includes("["));
    const shown: ResolvedPath[] = [{ resolved_path: path, result_params: {} }];
    const isInRow = /\.\d/.test(path);
    if (isInRow && listeners.some(needsValues)) {
      const plans = plansOf([path], (path) => mirror.model.plan(path));
      shown.push(...await service.fetch(plans).catch((error) => failureOf(error) && []));
    }
    const isGone = isInRow && !shown.slice(1).some(({ resolved_path }) => resolved_path === path);
    mirror.show(shown);
    const instance = mirror.at(path);
    const member = instance?.type.members.get(name);
    if (!instance || (name && !member)) return;
    // It may have ended while the service was asked.
    const active = new Set(this.subscriptions.active);
    for (const listener of listeners.filter((each) => each.type === type && active.has(each))) {
      // Without the row's values, a permission that would deny it can't be told from none.
      if (isGone && searchesIn(listener.recipient, mirror)) continue;
      const inquiry = mirror.inquiryOf(listener.recipient.access);
      const isAsked = this.#pathsOf(listener, mirror).some((each) => {
        const plan = mirror.model.plan(each);
        const anchor = (plan.member ?? member) === member && instance.enclosing(plan.type);
        if (!anchor) return false;
        if (!isEnd) return maySearch(plan, instance, inquiry);
        return resolve(plan.stepsToRows, mirror.model.root, inquiry).includes(anchor);
      });
      if (!isAsked || !inquiry.may(right, instance, member)) continue;
      this.subscriptions.tell(listener, forController(news, instance, inquiry));
    }
  }
}

/** Only the news itself, without the service's subscription id, or keys that may not be read. */
function forController(news: Notification, row: ObjectInstance, inquiry: Inquiry): Notification {
  const { value_change, obj_creation, obj_deletion = null, event, oper_complete } = news;
  if (!obj_creation) {
    if (value_change) return { value_change };
    return event ? { event } : oper_complete ? { oper_complete } : { obj_deletion };
  }
  const keys = Object.entries(obj_creation.unique_keys).filter(([name]) => {
    const parameter = row.type.parameter(name);
    return parameter && inquiry.may(RIGHTS.readParameter, row, parameter);
  });
  return { obj_creation: { obj_path: row.path, unique_keys: Object.fromEntries(keys) } };
}

function unlessRefused(error: unknown): undefined {
  if (error instanceof Refusal) return undefined;
  throw error;
}
