import pg from "pg";
import { postgresIn } from "../../../demo/cluster/servers.ts";
import { freePort, HOST, tempDir } from "../../support/basics.ts";

const PASSWORD = "p@ss word";

/** Runs one statement in the database that these settings name. */
export async function ask({ url, password }, text, values = []) {
  const { hostname: host, port, pathname } = new URL(url);
  const client = new pg.Client({ host, port, user: "phg", password, database: pathname.slice(1) });
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** One PostgreSQL for the tests of a file. Gives a function for the settings of a new database. */
export function sharedPostgres() {
  const cleanup = new AsyncDisposableStack();
  const port = freePort();
  // These tests lose no database, so a machine that stalls must not pass for that.
  const settings = (name) => (
    { url: `postgres://phg@${HOST}:${port}/${name}`, password: PASSWORD, timeoutSeconds: 60 }
  );
  let started;
  let count = 0;
  Deno.test.afterAll(() => cleanup.disposeAsync());
  return async (options = "") => {
    await (started ??= postgresIn(cleanup.use(tempDir()).path, port, PASSWORD, ["fsync=off"])
      .then((server) => cleanup.use(server).start()));
    const name = `clinic_${++count}`;
    await ask(settings("postgres"), `CREATE DATABASE ${name} ${options}`);
    return settings(name);
  };
}
