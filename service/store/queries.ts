import {
  type Compilable,
  createQueryId,
  DummyDriver,
  type Expression,
  type Insertable,
  Kysely,
  PostgresQueryCompiler,
  type RootOperationNode,
  sql,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from "npm:kysely@0.29.10";
import type { Batch } from "../../lib/storage/batch.ts";
import type { Tables } from "./tables.ts";

export type Dialect = "sqlite" | "postgres";
export type Value = string | number | Uint8Array | null;

/**
 * The name of the one gateway whose rows a change reads and writes. Changes of different gateways
 * run side by side in a cluster. A change without a scope may touch anything, and so runs alone.
 */
export type Scope = string;
/** The scope of a change that only appends. */
export const NO_GATEWAY = "";

/** A database that answers before a call returns. `Database` says what each method promises. */
export interface Engine {
  batch(work: () => void): Batch;
  transaction<T>(work: () => T): T;
  run(text: string, ...values: Value[]): unknown;
  /** These two are for a database with several writers. `Queries` says what they do. */
  append?(text: string, ...values: Value[]): void;
  lockCommon?(): void;
  get<Row>(text: string, ...values: Value[]): Row | undefined;
  all<Row>(text: string, ...values: Value[]): Row[];
}

type Query<Row = unknown> = Compilable<Row> & { toOperationNode(): RootOperationNode };

/** Builds queries. It runs none: that is for `Queries`, in the dialect of its database. */
export const db = new Kysely<Tables>({
  dialect: {
    createAdapter: () => new SqliteAdapter(),
    createDriver: () => new DummyDriver(),
    createIntrospector: (db) => new SqliteIntrospector(db),
    createQueryCompiler: () => new SqliteQueryCompiler(),
  },
});

export const COUNT = db.fn.countAll<number>().as("count");

const COMPILERS = {
  sqlite: new class extends SqliteQueryCompiler {
    /** Deno binds an empty array as NULL. */
    protected override appendValue(value: unknown): void {
      if (value instanceof Uint8Array && !value.length) this.append("x''");
      else super.appendValue(value);
    }
  }(),
  postgres: new class extends PostgresQueryCompiler {
    /** A parameter takes the type of its column, and PostgreSQL refuses 1.5 or 1e30 as a bigint. */
    protected override appendValue(value: unknown): void {
      super.appendValue(value);
      if (typeof value === "number" && !Number.isSafeInteger(value)) this.append("::float8");
    }
  }(),
};

const QUERY_ID = createQueryId();

/** Runs the store's one set of queries on either database. */
export class Queries {
  constructor(private readonly engine: Engine, private readonly dialect: Dialect) {}

  get<Row>(query: Query<Row>): Row | undefined {
    return this.engine.get(...this.#compiled(query));
  }

  all<Row>(query: Query<Row>): Row[] {
    return this.engine.all(...this.#compiled(query));
  }

  run(query: Query): void {
    this.engine.run(...this.#compiled(query));
  }

  /**
   * For a write to a table that readers follow by its ids. In a change with a scope it may wait
   * for the commit, so that no row with a higher id is seen before it.
   */
  append(query: Query): void {
    if (this.engine.append) this.engine.append(...this.#compiled(query));
    else this.run(query);
  }

  /** In a change with a scope, before it touches rows that belong to no one gateway. */
  lockCommon(): void {
    this.engine.lockCommon?.();
  }

  /** For an insert that returns an `id`. */
  idOf(query: Query<{ id: number }>): number {
    return this.engine.transaction(() => this.all(query))[0]?.id ?? 0;
  }

  /** For a query of `COUNT`. */
  count(query: Query<{ count: number }>): number {
    return this.get(query)?.count ?? 0;
  }

  /** Inserts a row, or changes the one that has its `key`. */
  put<Name extends keyof Tables>(
    table: Name,
    key: (keyof Tables[Name] & string)[],
    row: Insertable<Tables[Name]>,
  ): void {
    const untyped = db as unknown as Kysely<Record<string, Record<string, unknown>>>;
    const values: Record<string, unknown> = { ...row };
    this.run(
      untyped.insertInto(table as string).values(values)
        .onConflict((conflict) => conflict.columns(key).doUpdateSet(values)),
    );
  }

  /** For the few things that the two databases have no common words for. */
  pick<T>(choices: Record<Dialect, T>): T {
    return choices[this.dialect];
  }

  /** Of text in text, or of bytes in bytes. */
  contains(whole: Expression<unknown>, part: string | Uint8Array) {
    return this.pick({
      sqlite: sql<boolean>`instr(${whole}, ${part}) > 0`,
      postgres: sql<boolean>`position(${part} in ${whole}) > 0`,
    });
  }

  /** Whatever the case of its ASCII letters. */
  mentions(whole: Expression<unknown>, part: string) {
    return this.contains(sql`lower(${whole})`, part.replace(/[A-Z]/g, (one) => one.toLowerCase()));
  }

  #compiled(query: Query): [string, ...Value[]] {
    const { sql, parameters } = COMPILERS[this.dialect]
      .compileQuery(query.toOperationNode(), QUERY_ID);
    return [sql, ...parameters as Value[]];
  }
}
