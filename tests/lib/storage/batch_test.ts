import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { Database } from "../../../lib/storage/database.ts";
import { tempDir } from "../../support/basics.ts";
import { execInState } from "../../support/state_sql.ts";
import { echoFrame, established, handler } from "../../support/world.ts";

/** A row in `doomed` passes its INSERT, and makes the COMMIT fail. */
const DOOMED = `CREATE TABLE absent (id PRIMARY KEY);
  CREATE TABLE doomed (id REFERENCES absent DEFERRABLE INITIALLY DEFERRED);`;
const FAILURES = {
  statement: "SELECT RAISE(FAIL, 'disk is full')",
  commit: "INSERT INTO doomed VALUES (1)",
};

function scratchDatabase() {
  const dir = tempDir();
  const database = new Database(`${dir.path}/db`, [`CREATE TABLE a (x); ${DOOMED}`]);
  return {
    database,
    add: (x) => database.run("INSERT INTO a VALUES (?)", x),
    onDisk() {
      using other = new DatabaseSync(`${dir.path}/db`);
      return other.prepare("SELECT x FROM a").all().map(({ x }) => x);
    },
    [Symbol.dispose]: () => (database.close(), dir[Symbol.dispose]()),
  };
}

Deno.test("writes of one turn share a commit", async () => {
  using scratch = scratchDatabase();
  const [first, second] = [1, 2].map((x) => scratch.database.batch(() => scratch.add(x)));
  assert.equal(first, second);
  assert.deepEqual(scratch.onDisk(), []);
  await first.saved();
  assert.deepEqual(scratch.onDisk(), [1, 2]);
});

Deno.test("a write that may linger shares the next commit, or else gets its own", async () => {
  using scratch = scratchDatabase();
  const { database, add } = scratch;
  const lingering = database.batch(() => add(1), 3_600_000);
  await new Promise(setImmediate);
  assert.deepEqual(scratch.onDisk(), []);
  assert.equal(database.batch(() => add(2)), lingering);
  await lingering.saved();
  assert.deepEqual(scratch.onDisk(), [1, 2]);
  await database.batch(() => add(3), 1).saved();
  assert.deepEqual(scratch.onDisk(), [1, 2, 3]);
  database.batch(() => add(4), 3_600_000);
  add(5);
  assert.deepEqual(scratch.onDisk(), [1, 2, 3, 4, 5]);
});

Deno.test("a plain write is on disk when it returns, though a batch before it fails", async () => {
  using scratch = scratchDatabase();
  const { database, add } = scratch;
  const undone = [];
  const batch = database.batch(() => {
    for (const x of [1, 2]) add(x), database.onUndo(() => undone.push(x));
    database.run(FAILURES.commit);
  });
  add(3);
  assert.deepEqual([scratch.onDisk(), undone], [[3], [2, 1]]);
  await assert.rejects(batch.saved(), /cannot write to the state database/);
});

/** Makes writes of one kind fail in a running agent, until the returned function is called. */
async function failWrites(world, event, failure) {
  await execInState(world, `${DOOMED} CREATE TRIGGER fail BEFORE ${event} BEGIN ${failure}; END`);
  return () => execInState(world, "DROP TRIGGER fail");
}

const WRITES = {
  "a command": "INSERT ON commands",
  "an attempt": "UPDATE ON commands",
  "a result": "DELETE ON commands",
  "a release": "DELETE ON inbound_packets",
  "a packet id": "UPDATE OF packet_id ON outbox",
  "a PUBREC": "UPDATE OF released ON outbox",
  "a confirmation": "DELETE ON outbox",
};

for (const [kind, failure] of Object.entries(FAILURES)) {
  for (const [name, event] of Object.entries(WRITES)) {
    Deno.test(`nothing is lost or run twice while the ${kind} for ${name} fails`, async () => {
      const runs = [];
      const note = handler("note", (payload) => (runs.push(payload), payload));
      await using world = await established({ handlers: [note] });
      const mend = await failWrites(world, event, failure);
      const payloads = ["a", "b", "c"];
      for (const payload of payloads) world.broker.command("note", payload);
      await world.logged(/cannot write to the state database/);
      if (name === "a command") assert.deepEqual(world.broker.sent("pubrec"), []);
      if (/command|attempt/.test(name)) assert.deepEqual(runs, []);
      if (/command|attempt|result|packet id/.test(name)) assert.deepEqual(world.broker.answers, []);
      await mend();
      await world.answers(3);
      await world.until(() => !world.status.commandsWaiting && !world.status.responsesWaiting);
      assert.deepEqual([world.broker.answers, runs], [payloads, payloads]);
    });
  }

  Deno.test(`ECHOs keep their order, though answered before a ${kind} that fails`, async () => {
    await using world = await established();
    const mend = await failWrites(
      world,
      "DELETE ON commands WHEN length(old.payload) = 32",
      failure,
    );
    const payloads = ["1", "22", "333", "4444"];
    for (const payload of payloads) world.broker.command("APS", echoFrame(payload));
    await world.logged(/cannot write to the state database/);
    await mend();
    await world.answers(4);
    await world.until(() => !world.status.commandsWaiting && !world.status.responsesWaiting);
    assert.deepEqual(world.broker.answers.map((answer) => answer.split("+0000").at(-1)), payloads);
  });
}
