import assert from "node:assert/strict";
import { Clinic } from "../../support/clinic.ts";
import { upload, valuesAt } from "../../support/phd.ts";
import { spawn } from "../../support/process.ts";
import { ask, sharedPostgres } from "./postgres.ts";

const newDatabase = sharedPostgres();
const MANUAL = Deno.readTextFileSync(new URL("../../../docs/cluster.md", import.meta.url));

async function run(program, { url, password }, ...args) {
  const env = { PGPASSWORD: password };
  const { code, stderr } = await spawn(program, [`--dbname=${url}`, ...args], { env }).exited;
  assert.equal(code, 0, stderr);
}

Deno.test("a dump that is put back as the manual says repeats no id and no command", async () => {
  await using clinic = await Clinic.create({ database: await newDatabase() });
  const gateway = await clinic.join();
  await upload(gateway, 1);
  await gateway.sleep();
  await clinic.status("a", "CLOSED");
  const open = await clinic.queue("a", "upper", "once");
  const dump = `${clinic.dir.path}/phg.dump`;
  await run("pg_dump", clinic.settings.database, "--format=custom", `--file=${dump}`);
  await gateway.connect();
  const lost = await clinic.queue("a", "upper", "lost");
  await clinic.outcome(lost);
  await gateway.sleep();
  await clinic.stop();

  const database = await newDatabase();
  await run("pg_restore", database, "--no-owner", dump);
  await ask(database, /```sql\n(.*?)```/s.exec(MANUAL)[1]);
  clinic.configure({ database });
  await clinic.start();
  await gateway.connect();
  const next = await clinic.queue("a", "upper", "next");
  assert(next > lost);
  assert.deepEqual([await clinic.outcome(open), await clinic.outcome(next)], ["failed", "NEXT"]);
  assert.deepEqual(gateway.got("upper"), ["once", "lost", "next"]);
  await upload(gateway, 2);
  assert.deepEqual(await valuesAt(clinic), [1, 2]);
});
