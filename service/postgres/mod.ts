import { existsSync } from "node:fs";
import { join } from "node:path";
import { oldestReaderAfter } from "../../lib/storage/compatibility.ts";
import { MIGRATIONS } from "../store/migrations.ts";
import { DATABASE_FILE } from "../store/mod.ts";
import { newSecret } from "../store/secrets.ts";
import type { Debts, News, Shared } from "../store/shared.ts";
import { Postgres } from "./engine.ts";
import type { Target } from "./protocol.ts";
import { CLUSTER_TABLES, tablesOfStore } from "./schema.ts";

/** By the database's clock, which all processes have in common. */
const NOW = "extract(epoch from clock_timestamp())::float8 * 1000";

interface Origin {
  id: string;
  key: string;
  format: number;
  oldestReader: number;
}

/** A service's PostgreSQL database. The first process to open an empty one makes its tables. */
export class SharedDatabase implements Shared {
  private constructor(readonly engine: Postgres, readonly key: string) {}

  static async open(target: Target, serviceId: string, stateDir: string): Promise<SharedDatabase> {
    const engine = await Postgres.connect(target);
    try {
      if (existsSync(join(stateDir, DATABASE_FILE)) && !originOf(engine)) {
        throw new Error(
          `the database is empty, and ${stateDir} has one of SQLite; service migrate moves that`,
        );
      }
      const origin = engine.transaction(() => originOf(engine) ?? create(engine, serviceId));
      if (origin.oldestReader > MIGRATIONS.length) {
        throw new Error(
          `the database has format ${origin.format}, from a newer release; this one reads up to ` +
            `${MIGRATIONS.length}. It was left as it is.`,
        );
      }
      if (origin.id !== serviceId) {
        throw new Error(`the database belongs to the service ${origin.id}, and id is ${serviceId}`);
      }
      return new SharedDatabase(engine, origin.key);
    } catch (error) {
      engine[Symbol.dispose]();
      throw error;
    }
  }

  announce(news: News): void {
    this.engine.announce(news);
  }

  debts(kind: string): Debts {
    const owed = `SELECT greatest(until - ${NOW}, 0) AS ms FROM debts WHERE key = $1`;
    const add = `INSERT INTO debts VALUES ($1, ${NOW} + $2) ON CONFLICT (key)
      DO UPDATE SET until = greatest(debts.until, ${NOW}) + $2 RETURNING until - ${NOW} AS ms`;
    return {
      owedMs: (key) => this.engine.get<{ ms: number }>(owed, `${kind} ${key}`)?.ms ?? 0,
      add: (key, ms) => this.engine.apart<{ ms: number }>(add, `${kind} ${key}`, ms)[0]?.ms ?? 0,
    };
  }

  /** It passes over those that another process is adding to, and so waits for none. */
  forgetPaidDebts(): void {
    this.engine.apart(
      `DELETE FROM debts WHERE key IN
        (SELECT key FROM debts WHERE until < ${NOW} FOR UPDATE SKIP LOCKED)`,
    );
  }

  [Symbol.dispose](): void {
    this.engine[Symbol.dispose]();
  }
}

export function originOf(engine: Postgres): Origin | undefined {
  const isMade = engine.get("SELECT 1 WHERE to_regclass('service') IS NOT NULL");
  return isMade ? engine.get<Origin>("SELECT * FROM service") : undefined;
}

/** Undefined for UTF-8, the only encoding that holds every name. */
export function encodingFault(engine: Postgres): string | undefined {
  const name = engine.get<{ server_encoding: string }>("SHOW server_encoding")?.server_encoding;
  return name === "UTF8" ? undefined : `the database's encoding is ${name}, and must be UTF8 ` +
    "to hold every name; make one with createdb --encoding=UTF8 --locale=C --template=template0";
}

/** Inside a transaction. */
export function create(engine: Postgres, id: string, key = newSecret()): Origin {
  const fault = encodingFault(engine);
  if (fault) throw new Error(fault);
  const [format, oldestReader] = [MIGRATIONS.length, oldestReaderAfter(MIGRATIONS)];
  engine.run(
    [...tablesOfStore().flatMap(({ statements }) => statements), CLUSTER_TABLES].join(";"),
  );
  engine.run("INSERT INTO service VALUES ($1, $2, $3, $4)", id, key, format, oldestReader);
  return { id, key, format, oldestReader };
}
