import { type Failure, failureOf, UspError } from "../wire/errors.ts";
import type { Change, UniqueKey, Value } from "./declaration.ts";
import { ObjectInstance, type Table } from "./instance.ts";
import type { Entries, ObjectStore } from "./store.ts";
import type { ParameterType } from "./supported.ts";
import { format, splitList } from "./values.ts";

const DEFAULT_MAX_ROWS = 64;

type Edit =
  | { kind: "updated"; instance: ObjectInstance; parameter: ParameterType; previous: string }
  | { kind: "added" | "deleted"; instance: ObjectInstance; table: Table; last: number };

export interface Committed extends Change {
  instance: ObjectInstance;
}

/** Why an object may not stay as it is, and the parameter that is likely to blame. */
export interface Violation {
  instance: ObjectInstance;
  name: string;
  failure: Failure;
}

/** Keeps what depends on the model in step with it. */
export interface Observer {
  /** Runs inside the database transaction, and calls `alongside` there. */
  storing(changes: Committed[], alongside: () => void): void;
  /** The commit has failed after `storing` began, and the model is as it was before. */
  aborted(): void;
}

/**
 * Changes that are stored together or not at all. They show in the model at once, so a transaction
 * must be committed or disposed of before anything is awaited.
 */
export class Transaction {
  #edits: Edit[] = [];

  constructor(
    private readonly store: ObjectStore,
    private readonly root: ObjectInstance,
    private readonly originator: string | undefined,
    private readonly observer: Observer,
  ) {}

  /** A point to go back to, or to validate from. */
  get mark(): number {
    return this.#edits.length;
  }

  /** `value` must be in canonical form. */
  set(instance: ObjectInstance, parameter: ParameterType, value: string): void {
    const previous = instance.read(parameter) ?? "";
    if (value === previous) return;
    this.#edits.push({ kind: "updated", instance, parameter, previous });
    instance.write(parameter, value);
  }

  /** The same by name, for the agent's own changes. */
  assign(instance: ObjectInstance, values: Record<string, Value>): void {
    for (const [name, value] of Object.entries(values)) {
      this.set(instance, instance.type.stored.get(name) as ParameterType, format(value));
    }
  }

  add(table: Table, number?: number): ObjectInstance {
    const { maxRows = DEFAULT_MAX_ROWS } = table.type.storedTable ?? {};
    if (table.rows().size >= maxRows) {
      throw new UspError("resourcesExceeded", `${table.path} is full, at ${maxRows} rows`);
    }
    const { last } = table;
    const instance = table.append(number);
    this.#edits.push({ kind: "added", instance, table, last });
    return instance;
  }

  /** R-ARC.12: strong references to the row, and to those in it, go with it. */
  delete(instance: ObjectInstance): void {
    const table = instance.parent?.table(instance.type);
    if (!table?.has(instance)) return;
    table.remove(instance);
    this.#edits.push({ kind: "deleted", instance, table, last: table.last });
    for (const gone of objectsIn(instance)) {
      for (const parameter of gone.type.referrers) this.#unlink(parameter, gone.path.slice(0, -1));
    }
  }

  #unlink(parameter: ParameterType, target: string): void {
    for (const owner of objectsIn(this.root).filter(({ type }) => type === parameter.owner)) {
      const items = splitList(owner.read(parameter) ?? "");
      if (!items.includes(target)) continue;
      if (parameter.declared.reference?.cascades) this.delete(owner);
      else this.set(owner, parameter, items.filter((item) => item !== target).join(","));
    }
  }

  undoTo(mark: number): void {
    for (const edit of this.#edits.splice(mark).reverse()) {
      if (edit.kind === "updated") edit.instance.write(edit.parameter, edit.previous);
      else if (edit.kind === "deleted") edit.table.insert(edit.instance);
      else {
        edit.table.remove(edit.instance);
        edit.table.last = edit.last;
      }
    }
  }

  /** The first fault in the objects that were changed since `mark`. */
  validate(mark = 0): Violation | undefined {
    const touched = new Map<ObjectInstance, string[]>();
    const added = new Set<ObjectInstance>();
    for (const edit of this.#edits.slice(mark)) {
      if (edit.kind === "added") {
        added.add(edit.instance);
        for (const object of objectsIn(edit.instance)) touched.set(object, []);
      }
      if (edit.kind !== "updated") continue;
      for (let at: ObjectInstance | undefined = edit.instance; at; at = at.parent) {
        const name = edit.instance.path.slice(at.path.length) + edit.parameter.name;
        touched.set(at, [...touched.get(at) ?? [], name]);
        if (at.number) break;
      }
    }
    for (const [instance, names] of touched) {
      const violation = duplicateKey(instance, added.has(instance) ? undefined : names) ??
        refusal(instance, names);
      if (violation) return violation;
    }
    return undefined;
  }

  /** Returns once the changes are on disk. If there are any, `alongside` writes in their commit. */
  commit(alongside?: () => void): Committed[] {
    const entries: Entries = new Map();
    const changes = new Map<ObjectInstance, Committed>();
    const { originator } = this;
    for (const edit of this.#edits) {
      const { kind, instance } = edit;
      if (kind === "updated") {
        const change = changes.get(instance) ?? { kind, instance, previous: {}, originator };
        if (change.kind !== "updated") continue;
        change.previous[edit.parameter.name] ??= edit.previous;
        changes.set(instance, change);
        entries.set(instance.path, instance.saved());
        continue;
      }
      entries.set(edit.table.path, edit.table.saved());
      for (const part of instance.tree()) {
        entries.set(part.path, kind === "added" ? part.saved() : undefined);
        if (!(part instanceof ObjectInstance)) continue;
        changes.set(part, { kind, instance: part, previous: {}, originator });
      }
    }
    const committed = [...changes.values()];
    let isObserved = false;
    try {
      this.store.write(entries, () => {
        for (const change of committed) {
          for (const { onCommit } of change.instance.type.declarations) onCommit?.(change);
        }
        isObserved = committed.length > 0;
        if (isObserved) this.observer.storing(committed, () => alongside?.());
      });
    } catch (error) {
      this.undoTo(0);
      if (isObserved) this.observer.aborted();
      throw error;
    }
    this.#edits = [];
    return committed;
  }

  [Symbol.dispose](): void {
    this.undoTo(0);
  }
}

export function objectsIn(instance: ObjectInstance): ObjectInstance[] {
  return [...instance.tree()].filter((part) => part instanceof ObjectInstance);
}

function refusal(instance: ObjectInstance, changed: string[]): Violation | undefined {
  if (instance.type.exists?.(instance) === false) return undefined;
  try {
    for (const declaration of instance.type.declarations) declaration.validate?.(instance);
    return undefined;
  } catch (error) {
    const [failure, { blamed }] = [failureOf(error), error as UspError];
    const name = blamed.find((each) => changed.includes(each)) ?? blamed[0] ?? changed[0] ?? "";
    return { instance, name, failure };
  }
}

/** `changed` is undefined for a new row. */
function duplicateKey(row: ObjectInstance, changed: string[] | undefined): Violation | undefined {
  const isAffected = ({ names, functional }: UniqueKey) =>
    changed?.some((name) => names.includes(name) || (functional && name === "Enable")) ?? true;
  const key = row.type.keys.find((key) => isAffected(key) && hasTwin(row, key));
  if (!key) return undefined;
  const message = `another row has the same ${key.names.join(" and ")}`;
  const { failure } = new UspError("duplicateKey", message);
  return { instance: row, name: key.names.at(-1) ?? "", failure };
}

function hasTwin(row: ObjectInstance, { names, functional }: UniqueKey): boolean {
  // TR-106: a functional key binds only the rows that are enabled.
  const enable = functional && row.type.parameter("Enable");
  const binds = (row: ObjectInstance) => !enable || row.read(enable) === "true";
  if (!binds(row)) return false;
  const table = row.parent?.table(row.type) as Table;
  const key = names.map((name) => row.type.parameter(name) as ParameterType)
    .map((parameter) => ({ parameter, value: row.read(parameter) ?? "" }));
  if (key.some(({ parameter: p, value }) => !p.isLive && table.occurrences(p, value) < 2)) {
    return false;
  }
  for (const other of table.rows().values()) {
    const isSame = key.every(({ parameter, value }) => other.read(parameter) === value);
    if (isSame && other !== row && binds(other)) return true;
  }
  return false;
}
