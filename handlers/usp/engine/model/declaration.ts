/** How the data model is declared. GetSupportedDM, and every check of a value, derive from this. */

/** What a source may give. An array is a list, and a `Date` a `dateTime`. */
export type Value = string | number | bigint | boolean | Date | readonly string[];

/** TR-106 §3.2. */
export type ValueType =
  | "base64"
  | "boolean"
  | "dateTime"
  | "decimal"
  | "hexBinary"
  | "int"
  | "long"
  | "string"
  | "unsignedInt"
  | "unsignedLong";

/** The values that a parameter or an argument accepts. In a list, they hold for each item. */
export interface Syntax {
  type: ValueType;
  list?: boolean;
  /** The range of a number. */
  min?: number;
  max?: number;
  minLength?: number;
  maxLength?: number;
  /** An enumeration. */
  values?: readonly string[];
  pattern?: RegExp;
}

/** One object of the instantiated data model, as its own code sees it: secrets included. */
export interface Instance<Row = unknown> {
  /** With instance numbers, and a final dot. */
  readonly path: string;
  readonly parent: Instance | undefined;
  /** Of the nearest live table, at this object or above it. */
  readonly row: Row;
  /** Of the nearest row: its seed's or live table's key. Undefined if a controller added it. */
  readonly key: string | undefined;
  /** Whether it is in a row that neither the config file nor a live source stands behind. */
  readonly isAdded: boolean;
  /** `name` may lead through single-instance objects, as in `MQTT.Topic`. */
  get(name: string): string;
  /** The rows of a table below this object. */
  rows(name: string): Instance[];
  /** The rows that a reference parameter points to. */
  follow(name: string): Instance[];
  /** For a stored key: a value that no other row has, in the form that TR-106 keeps for agents. */
  unusedName(name: string): string;
}

/** A strong one: the target must exist, and its deletion clears the reference (R-ARC.12). */
export interface Reference {
  /** The table, as in `Device.MQTT.Client.{i}.`. */
  to: string;
  /** The target's deletion deletes the row that refers to it. */
  cascades?: boolean;
}

/** It is live if it has `get`, and stored otherwise. */
export interface Parameter<Row = unknown> extends Syntax {
  /** It should always give a value. Undefined leaves the parameter out, rather than make one up. */
  get?(instance: Instance<Row>): Value | undefined;
  /** For a stored one. `once` is writable only while empty, or in the Add that creates it. */
  writable?: boolean | "once";
  /** A stored one's value until a controller sets it. Without it, the type's null value. */
  default?: Value;
  /** In place of `default`, where that depends on the row. */
  seed?(instance: Instance<Row>): Value | undefined;
  /** Gives the value in a new row, if the Add had none (R-ADD.5). `by` is the controller's row. */
  assign?(instance: Instance<Row>, by: Instance | undefined): Value;
  /** Sees a value that fits the syntax, before it is set. Throws `UspError`. */
  check?(value: string, instance: Instance<Row>): void;
  /** For a live one that has a single value for as long as the agent runs. */
  fixed?: boolean;
  /** Reads as empty, except to a role of `SecuredRoles`. */
  secret?: boolean;
  /** Stored for our own use, and no part of the data model that a controller sees. */
  internal?: boolean;
  /** It changes unannounced or all the time, so ValueChange subscriptions ignore it. */
  volatile?: boolean;
  reference?: Reference;
  /** The gateway may give it in an Add of its own, although it is read-only. */
  givenLocally?: boolean;
}

export type Arguments = Record<string, Value | undefined>;

export interface Call<Row = unknown> {
  instance: Instance<Row>;
  /** Checked, in canonical form, and with the defaults filled in. */
  inputs: Record<string, string>;
  commandKey: string;
  /** The endpoint id of the controller. */
  originator: string;
  /** When it was asked for, in milliseconds since the epoch. */
  requestedAt: number;
  /** Aborts at `Cancel()`, at the deadline, and when the agent stops. */
  signal: AbortSignal;
  /** Puts off what would keep the answer from leaving, such as a reboot. */
  afterAnswer(action: () => unknown): void;
}

export interface Command<Row = unknown> {
  /** It gets a row in the Request table, and ends with OperationComplete. */
  async?: boolean;
  /** An asynchronous one that a restart interrupts is run again, where others have failed. */
  resumes?: boolean;
  inputs?: Record<string, Syntax & { mandatory?: boolean; default?: Value }>;
  outputs?: readonly string[];
  /** A `UspError` gives its code to the controller, and any other error 7022 with its message. */
  run(call: Call<Row>): Arguments | void | Promise<Arguments | void>;
}

export interface UniqueKey {
  names: readonly string[];
  /** It may change, and binds only the rows that are enabled. Others are fixed by the Add. */
  functional?: boolean;
}

/** A row that the config file asks for. A controller can change it, but not delete it. */
export interface Seed {
  /** Keeps the row's instance number, and a controller's changes, from one start to the next. */
  key: string;
  /** They take the place of defaults. A name may lead through single-instance objects. */
  values: Record<string, Value | undefined>;
}

/** Every table gets `Alias`, and its parent `…NumberOfEntries`. */
interface AnyTable {
  keys?: readonly UniqueKey[];
  /** False for a table that has no `Alias` in TR-181. */
  alias?: boolean;
}

export interface StoredTable extends AnyTable {
  /** Whether controllers may add and delete rows. */
  writable?: boolean;
  /** 64 unless stated. */
  maxRows?: number;
  seeds?(parent: Instance): readonly Seed[];
}

export interface LiveTable<Row> extends AnyTable {
  /** Called at most once a request for each parent. */
  rows(parent: Instance): Iterable<Row>;
  /** Keeps the row's instance number, even while the row is away. It is stored. */
  keyOf(row: Row): string;
  /** For another program's table. Its keys are the instance numbers, and it has its own count. */
  isMirrored?: boolean;
}

export interface Change<Row = unknown> {
  kind: "added" | "updated" | "deleted";
  instance: Instance<Row>;
  /** For an update: what the parameters that changed held before. */
  previous: Record<string, string>;
  /** The controller's endpoint id. Undefined for a change made on the gateway. */
  originator: string | undefined;
}

/** Several declarations of one path add up. Single-instance objects above it need none. */
export interface ObjectDeclaration<Row = unknown> {
  /** In supported notation, as in `Device.LocalAgent.MTP.{i}.`. */
  path: string;
  /** Needed once for a path that ends in `{i}.`. */
  table?: StoredTable | LiveTable<Row>;
  parameters?: Record<string, Parameter<Row>>;
  commands?: Record<`${string}()`, Command<Row>>;
  /** The names of each event's arguments. */
  events?: Record<`${string}!`, readonly string[]>;
  /** It and all below it are health readings, which only a role with `readings` can see. */
  readings?: boolean;
  /** For a single-instance object that is there only sometimes, as a member of a union is. */
  exists?(instance: Instance<Row>): boolean;
  /** Sees the object once it, or a single-instance object in it, is changed. Throws `UspError`. */
  validate?(instance: Instance<Row>): void;
  /** Runs inside the database transaction, for what must be stored with the change or not at all. */
  onCommit?(change: Change<Row>): void;
  /** Runs once the change is on disk and its answer has left, or has failed to. */
  onChange?(change: Change<Row>): void;
  /**
   * Called when a subscription first depends on this object. The source calls `changed` whenever
   * live values or rows at or below it may differ, until the function that it returns is called.
   */
  watch?(changed: () => void): () => void;
}
