import assert from "node:assert/strict";
import { loadConfig } from "../../../agent/config/mod.ts";
import { KeepAlive } from "../../../agent/mqtt/keep_alive.ts";
import { captureLog, memoryRecord } from "../../support/basics.ts";
import { established, World } from "../../support/world.ts";

const MONTH = 30 * 86_400;
const learner = (record = memoryRecord(), settings = {}) =>
  new KeepAlive({ keepAliveSeconds: 120, ...settings }, record, captureLog().log);

/** An idle month on a path that forgets a connection after `holds` seconds. */
function month(keepAlive, holds) {
  const counts = { pings: 0, losses: 0 };
  for (let time = 0; time < MONTH; time += keepAlive.seconds, counts.pings++) {
    const { seconds } = keepAlive;
    counts.losses += Number(seconds >= holds);
    keepAlive[seconds < holds ? "answered" : "lost"](seconds);
  }
  return counts;
}

Deno.test("on an open path the keep-alive grows to its limit, and a restart keeps it", () => {
  const record = memoryRecord();
  assert(month(learner(record), Infinity).pings < MONTH / 840 + 10);
  assert.equal(learner(record).seconds, 840);
  assert.equal(learner(record, { maxKeepAliveSeconds: 300 }).seconds, 120);
});

Deno.test("an idle month behind a NAT of 15 minutes loses no connection, and costs under 1 MB", () => {
  const { pings, losses } = month(learner(), 900);
  assert.equal(losses, 0);
  // A ping is three segments with IPv4 and TCP timestamps, two of them with a TLS 1.3 record.
  assert(pings * (3 * 52 + 2 * 24) < 700_000, `${pings} pings`);
});

for (const holds of [45, 60, 130, 300, 350, 600]) {
  Deno.test(`behind a NAT of ${holds} s it settles just below, with few losses`, () => {
    const keepAlive = learner();
    const { losses } = month(keepAlive, holds);
    assert(losses <= 8, `${losses} losses`);
    assert(keepAlive.seconds < holds && keepAlive.seconds >= 0.65 * holds, `${keepAlive.seconds}`);
  });
}

Deno.test("it follows a path that gets worse, and later one that gets better", () => {
  const keepAlive = learner();
  month(keepAlive, Infinity);
  assert(month(keepAlive, 200).losses <= 10);
  assert(keepAlive.seconds < 200);
  month(keepAlive, Infinity);
  assert.equal(keepAlive.seconds, 840);
});

Deno.test("a loss now and then, and pings amid traffic, teach it nothing", () => {
  const keepAlive = learner(memoryRecord(), { maxKeepAliveSeconds: 120 });
  const busy = learner();
  for (let round = 0; round < 10; round++) {
    keepAlive.lost(120);
    keepAlive.answered(120);
    busy.answered(5);
    busy.lost(5);
  }
  assert.deepEqual([keepAlive.seconds, busy.seconds], [120, 120]);
});

Deno.test("a keep-alive that is set is not exceeded", async () => {
  await using world = await World.create();
  world.settings.connection.keepAliveSeconds = 120;
  const { connection } = loadConfig(world.configPath).services[0];
  const keepAlive = learner(memoryRecord(), connection);
  month(keepAlive, Infinity);
  assert.equal(keepAlive.seconds, 120);
});

const OBSTACLES = {
  "a path that drops it": ({ cmd }, stated) => cmd === "pingreq" && stated > 1,
  "a broker that refuses it": ({ cmd }, stated, broker) =>
    cmd === "connect" && void (broker.connackCode = stated > 1 ? 2 : 0),
};

for (const [name, obstacle] of Object.entries(OBSTACLES)) {
  Deno.test(`a longer keep-alive is stated in CONNECT, and given up for ${name}`, async () => {
    await using world = await established({
      prepare: ({ settings }) =>
        Object.assign(settings.connection, { keepAliveSeconds: 1, maxKeepAliveSeconds: 2 }),
    });
    const { broker } = world;
    const stated = () => broker.sent("connect").map(({ keepalive }) => keepalive);
    broker.intercept = (packet) => obstacle(packet, stated().at(-1), broker);
    await world.until(() => stated().length === 3 && broker.status === "CONNECTED");
    assert.deepEqual([stated(), broker.statuses[1]], [[1, 2, 1], "CLOSED"]);
  });
}

Deno.test("a refused login, as after the end of an APS, doesn't shorten the keep-alive", async () => {
  await using world = await established({
    prepare: ({ settings }) =>
      Object.assign(settings.connection, { keepAliveSeconds: 1, maxKeepAliveSeconds: 2 }),
  });
  const { broker } = world;
  const stated = () => broker.sent("connect").map(({ keepalive }) => keepalive);
  broker.intercept = () => void (broker.connackCode = stated().length === 2 ? 5 : 0);
  await world.until(() => stated().length === 3);
  assert.deepEqual(stated(), [1, 2, 2]);
});
