/** The supported data model: the declarations, joined into one tree. */
import type {
  Command,
  Instance,
  LiveTable,
  ObjectDeclaration,
  Parameter,
  StoredTable,
  UniqueKey,
} from "./declaration.ts";

export class ParameterType {
  readonly kind = "parameter";
  readonly isLive: boolean;
  readonly isSecret: boolean;
  /** The table that a reference points into, if it is supported. */
  target: ObjectType | undefined;

  constructor(
    readonly owner: ObjectType,
    readonly name: string,
    readonly declared: Parameter,
    /** Its place among an instance's values. */
    readonly slot: number,
    /** The table whose `…NumberOfEntries` this is. */
    readonly counts: ObjectType | undefined,
  ) {
    this.isLive = declared.get !== undefined || counts !== undefined;
    this.isSecret = declared.secret ?? false;
  }
}

export type CommandType = { kind: "command"; name: string; declared: Command };
export type EventType = { kind: "event"; name: string; argumentNames: readonly string[] };
export type Member = ParameterType | CommandType | EventType;

export class ObjectType {
  /** In supported notation. */
  readonly path: string;
  readonly children = new Map<string, ObjectType>();
  /** What a controller can name. */
  readonly members = new Map<string, Member>();
  /** The parameters among the members. */
  readonly parameters: ParameterType[] = [];
  /** By name, with the internal ones. */
  readonly stored = new Map<string, ParameterType>();
  readonly declarations: ObjectDeclaration[] = [];
  /** The stored, strong references to this table's rows. */
  readonly referrers: ParameterType[] = [];
  keys: readonly UniqueKey[] = [];
  storedTable: StoredTable | undefined;
  liveTable: LiveTable<unknown> | undefined;
  exists: ((instance: Instance) => boolean) | undefined;
  holdsReadings = false;

  constructor(
    readonly parent: ObjectType | undefined,
    readonly name: string,
    readonly isTable: boolean,
  ) {
    this.path = `${parent?.path ?? ""}${name}.${isTable ? "{i}." : ""}`;
  }

  /** Whether this is `other`, or lies below it. */
  isWithin(other: ObjectType): boolean {
    return this.path.startsWith(other.path);
  }

  /** This and all below it, parents first. */
  *tree(): Generator<ObjectType> {
    yield this;
    for (const child of this.children.values()) yield* child.tree();
  }

  parameter(name: string): ParameterType | undefined {
    const member = this.members.get(name);
    return member?.kind === "parameter" ? member : undefined;
  }
}

const ALIAS: Parameter = {
  type: "string",
  maxLength: 64,
  pattern: /^[A-Za-z]/,
  seed: ({ path }) => `cpe-${path.split(".").at(-2)}`,
  assign: (row) => row.unusedName("Alias"),
};

/** Gives the types by their paths, `Device.` first. A mistake in the declarations throws. */
export function joinDeclarations(
  declarations: readonly ObjectDeclaration[],
): Map<string, ObjectType> {
  const root = new ObjectType(undefined, "Device", false);
  for (const declaration of declarations) {
    let type = root;
    for (const [, name = "", row] of declaration.path.matchAll(/(?<=\.)([\w-]+)\.(\{i\}\.)?/g)) {
      const child = type.children.get(name) ?? new ObjectType(type, name, row !== undefined);
      type.children.set(name, child);
      type = child;
    }
    if (type.path !== declaration.path) throw new Error(`cannot declare ${declaration.path}`);
    type.declarations.push(declaration);
  }
  const types = new Map(root.tree().map((type) => [type.path, type]));
  for (const type of types.values()) complete(type);
  for (const type of types.values()) {
    for (const parameter of type.parameters) {
      const { reference } = parameter.declared;
      parameter.target = reference && types.get(reference.to);
      if (!parameter.isLive) parameter.target?.referrers.push(parameter);
    }
  }
  return types;
}

function complete(type: ObjectType): void {
  const { declarations, parent } = type;
  type.holdsReadings = parent?.holdsReadings || declarations.some(({ readings }) => readings);
  type.exists = declarations.find(({ exists }) => exists)?.exists;
  const table = declarations.find(({ table }) => table)?.table;
  if (type.isTable !== (table !== undefined)) throw new Error(`${type.path} and its table differ`);
  if (table && parent) {
    if ("rows" in table) type.liveTable = table;
    else type.storedTable = table;
    const hasAlias = table.alias ?? true;
    type.keys = [...hasAlias ? [{ names: ["Alias"] }] : [], ...table.keys ?? []];
    const writable = type.storedTable?.writable ? "once" : false;
    if (hasAlias) addParameter(type, "Alias", { ...ALIAS, writable });
    if (!type.liveTable?.isMirrored) {
      addParameter(parent, `${type.name}NumberOfEntries`, { type: "unsignedInt" }, type);
    }
  }
  for (const { parameters = {}, commands = {}, events = {} } of declarations) {
    for (const [name, declared] of Object.entries(parameters)) addParameter(type, name, declared);
    for (const [name, declared] of Object.entries(commands)) {
      addMember(type, { kind: "command", name, declared });
    }
    for (const [name, argumentNames] of Object.entries(events)) {
      addMember(type, { kind: "event", name, argumentNames });
    }
  }
  const unknown = type.keys.flatMap(({ names }) => names).find((name) => !type.parameter(name));
  if (unknown) throw new Error(`the key ${type.path}${unknown} is not declared`);
}

function addParameter(type: ObjectType, name: string, declared: Parameter, counts?: ObjectType) {
  const parameter = new ParameterType(type, name, declared, type.stored.size, counts);
  if (!parameter.isLive) type.stored.set(name, parameter);
  if (declared.internal) return;
  addMember(type, parameter);
  type.parameters.push(parameter);
}

function addMember(type: ObjectType, member: Member): void {
  if (type.members.has(member.name)) {
    throw new Error(`${type.path}${member.name} is declared twice`);
  }
  type.members.set(member.name, member);
}
