import { messageOf } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import type { Database } from "../../../lib/storage/database.ts";
import type { ObjectDeclaration } from "./model/declaration.ts";
import { ObjectInstance, type Surroundings } from "./model/instance.ts";
import { type Entries, ObjectStore } from "./model/store.ts";
import { joinDeclarations, type ObjectType, type ParameterType } from "./model/supported.ts";
import { type Committed, objectsIn, type Observer, Transaction } from "./model/transaction.ts";
import { splitList } from "./model/values.ts";
import { Inquiry } from "./paths/inquiry.ts";
import { compilePath, type Plan } from "./paths/plan.ts";
import { resolve } from "./paths/resolve.ts";
import { UspError } from "./wire/errors.ts";

const MAX_CACHED_PLANS = 256;

/** The supported and the instantiated data model. */
export class DataModel implements Surroundings {
  readonly store: ObjectStore;
  readonly root: ObjectInstance;
  epoch = 0;
  observer: Observer = { storing: (_changes, alongside) => alongside(), aborted() {} };
  readonly #types: Map<string, ObjectType>;
  readonly #plans = new Map<string, Plan>();
  #loading: { work: (() => void)[]; entries: Entries } | undefined;

  constructor(
    declarations: readonly ObjectDeclaration[],
    database: Database | undefined,
    private readonly log: Log,
  ) {
    this.#types = joinDeclarations(declarations);
    this.store = new ObjectStore(database);
    const { work, entries } = this.#loading = { work: [] as (() => void)[], entries: new Map() };
    this.root = new ObjectInstance(this, this.type("Device."), undefined, 0, {});
    this.#loading = undefined;
    for (const step of work) step();
    for (const orphan of objectsIn(this.root).filter(isOrphan)) {
      orphan.parent?.table(orphan.type).remove(orphan);
      for (const { path } of orphan.tree()) entries.set(path, undefined);
    }
    for (const part of this.root.tree()) entries.set(part.path, part.saved());
    this.keep(entries);
  }

  /** `path` is in supported notation. */
  type(path: string): ObjectType {
    const type = this.#types.get(path);
    if (!type) throw new Error(`${path} is not declared`);
    return type;
  }

  /** Throws 7008 or 7026. */
  plan(path: string): Plan {
    let plan = this.#plans.get(path);
    if (plan) return plan;
    plan = compilePath(this.root.type, path);
    if (this.#plans.size >= MAX_CACHED_PLANS) this.#plans.clear();
    this.#plans.set(path, plan);
    return plan;
  }

  /** The objects at a path, for the agent's own use. */
  instances(path: string): ObjectInstance[] {
    return resolve(this.plan(path).stepsToRows, this.root, Inquiry.own());
  }

  /** Lets live tables be read afresh. */
  refresh(): void {
    this.epoch++;
  }

  /** `originator` is the endpoint id of the controller that asks, if one does. */
  begin(originator?: string): Transaction {
    return new Transaction(this.store, this.root, originator, this.observer);
  }

  /** A change that the agent makes by itself, with no checks. Throws if it can't be stored. */
  edit(work: (transaction: Transaction) => void, alongside?: () => void): void {
    using transaction = this.begin();
    work(transaction);
    this.act(transaction.commit(alongside));
  }

  /** Runs the `onChange` hooks. */
  act(changes: readonly Committed[]): void {
    for (const change of changes) {
      for (const declaration of change.instance.type.declarations) {
        try {
          declaration.onChange?.(change);
        } catch (error) {
          this.log.error(`cannot apply the change of ${change.instance.path}: ${messageOf(error)}`);
        }
      }
    }
  }

  /** One item of a reference, with instance numbers (R-ARC.11). Undefined if there is no such row. */
  numbered(parameter: ParameterType, item: string, inquiry: Inquiry): string | undefined {
    try {
      const { type, end, steps } = this.plan(item);
      if (type !== parameter.target || end !== "object") return undefined;
      const [row, another] = resolve(steps, this.root, inquiry);
      return another ? undefined : row?.path.slice(0, -1);
    } catch (error) {
      if (error instanceof UspError) return undefined;
      throw error;
    }
  }

  settleReference(parameter: ParameterType, value: string): string {
    if (!parameter.target?.storedTable) return value;
    return splitList(value).flatMap((item) => this.numbered(parameter, item, Inquiry.own()) ?? [])
      .join(",");
  }

  whenLoaded(work: () => void): void {
    if (this.#loading) this.#loading.work.push(work);
    else work();
  }

  /** A full disk must not keep the agent from starting, or a controller from reading. */
  keep(entries: Entries): void {
    const loading = this.#loading;
    if (loading) return entries.forEach((entry, path) => loading.entries.set(path, entry));
    try {
      this.store.write(entries);
    } catch (error) {
      this.log.warn(`cannot store instance numbers: ${messageOf(error)}`);
    }
  }
}

/** A row whose reason to exist has left the config file. */
function isOrphan(row: ObjectInstance): boolean {
  return row.number > 0 && row.origin.isAdded === true &&
    row.type.parameters.some((each) => each.declared.reference?.cascades && !row.read(each));
}
