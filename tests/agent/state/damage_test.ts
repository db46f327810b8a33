import assert from "node:assert/strict";
import fs from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { State } from "../../../agent/state/mod.ts";
import { bytes, freePort, HOST } from "../../support/basics.ts";
import { established, upper } from "../../support/world.ts";

const PAGE = 512;
const pathIn = (world, name = "state.db") => `${world.dir.path}/state/${name}`;

/** A gateway that has stopped with a command and a response on disk. */
async function stopped() {
  const world = await established({ handlers: [upper] });
  await world.stop();
  const state = new State(pathIn(world, ""));
  const { journal, outbox } = state.service("clinic");
  outbox.add("upper", bytes("RESPONSE"));
  journal.accept("upper", bytes("command"));
  state.record("filler").set("x".repeat(3 * PAGE));
  state.close();
  return world;
}

function query(world, sql) {
  using sqlite = new DatabaseSync(pathIn(world));
  return sqlite.prepare(sql).get();
}

function overwrite(world, start, length) {
  fs.writeFileSync(pathIn(world), fs.readFileSync(pathIn(world)).fill(0xa5, start, start + length));
}

function spoilRoot(world, name) {
  const { rootpage } = query(world, `SELECT rootpage FROM sqlite_schema WHERE name = '${name}'`);
  overwrite(world, (rootpage - 1) * PAGE, PAGE);
}

const spoilRecord = (world, name) =>
  query(world, `UPDATE records SET value = '{"secret-007' WHERE key = 'service/clinic/${name}'`);

const AT_START = {
  "a bad header": (world) => overwrite(world, 0, 100),
  "a truncated file": (world) =>
    fs.truncateSync(pathIn(world), fs.statSync(pathIn(world)).size - PAGE),
  "a bad page": (world) => spoilRoot(world, "commands_by_handler"),
  "a spoilt schema format": (world) => overwrite(world, 47, 1),
  "a spoilt column name": (world) => {
    const file = fs.readFileSync(pathIn(world), "latin1");
    fs.writeFileSync(pathIn(world), file.replaceAll("released INT", "rel_ased INT"), "latin1");
  },
  "a record that is not JSON": (world) => spoilRecord(world, "binding"),
};

for (const [damage, spoil] of Object.entries(AT_START)) {
  Deno.test(`${damage} is set aside at the start, and what waited is delivered`, async () => {
    await using world = await stopped();
    spoil(world);
    const damaged = fs.readFileSync(pathIn(world));
    await world.start(upper);
    assert.deepEqual(await world.answers(2), ["RESPONSE", "COMMAND"]);
    assert.deepEqual(fs.readFileSync(pathIn(world, "state.db.damaged-1")), damaged);
    assert.deepEqual([world.service.matching(/POST .*APB/).length, world.service.apb.number], [
      2,
      1,
    ]);
    assert.equal(world.logs.matching(/^error .*set aside as state.db.damaged-1/).length, 1);
    assert.deepEqual(world.logs.matching(/secret-007/), []);
  });
}

Deno.test("a terminated service stays off, even if that record is the damaged one", async () => {
  await using world = await established();
  await world.agent.terminate("clinic");
  await world.stop();
  spoilRecord(world, "off");
  await world.start();
  await world.until(() => world.status.state === "terminated");
  assert.deepEqual([world.agent.status().damage.filesSetAside, world.service.apb], [1, undefined]);
});

Deno.test("a termination that damage interrupts is finished", async () => {
  await using world = await established();
  world.service.intercept = () => [503];
  await assert.rejects(world.agent.terminate("clinic"));
  await world.stop();
  world.service.intercept = undefined;
  overwrite(world, 0, 100);
  await world.start();
  await world.until(() => world.status.state === "terminated");
  assert.equal(world.service.apb, undefined);
});

Deno.test("damage that shows while the agent runs is mended without an exit, and reported", async () => {
  await using world = await established({ handlers: [upper] });
  await world.stop();
  spoilRoot(world, "inbound_packets");
  const port = freePort();
  world.config.metrics = { port };
  world.config.handlers = [{ id: "upper", command: ["tr", "a-z", "A-Z"] }];
  const agent = world.spawn();
  await world.until(() => agent.stderr.includes("connected"));
  world.broker.command("upper", "command");
  assert.deepEqual(await world.answers(1), ["COMMAND"]);
  assert.match(agent.stderr, /started[^]*is damaged.*starting again[^]*set aside[^]*started/);

  const reports = async () => ({
    ...JSON.parse((await world.cli("status", "--json")).stdout),
    check: JSON.parse((await world.cli("doctor", "--json")).stdout).checks[1],
    metrics: await (await fetch(`http://${HOST}:${port}/metrics`)).text(),
  });
  const { pid, damage: { time, ...damage }, check, metrics } = await reports();
  assert.deepEqual([pid, damage], [agent.pid, {
    reason: "database disk image is malformed",
    file: "state.db.damaged-1",
    saved: { commands: 0, responses: 0, readings: 0 },
    incomplete: ["inbound_packets"],
    filesSetAside: 1,
  }]);
  assert.match((await world.cli("status")).stdout, /set aside +state.db.damaged-1/);
  assert.deepEqual([check.result, /state.db.damaged-\*/.test(check.fix)], ["warning", true]);
  assert.match(metrics, /^phg_state_files_set_aside 1$/m);
  assert(metrics.includes(`phg_state_damage_timestamp_seconds ${Date.parse(time) / 1000}\n`));

  fs.rmSync(pathIn(world, damage.file));
  const after = await reports();
  assert.deepEqual([after.damage, /damaged/.test(after.check.detail)], [null, false]);
  assert.match(after.metrics, /^phg_state_files_set_aside 0$/m);
});
