import assert from "node:assert/strict";
import { availableParallelism } from "node:os";
import { NODE_ADDRESSES } from "../../../demo/cluster/cluster.ts";
import { delay } from "../../../lib/process/wait.ts";
import { freePort, HOST } from "../../support/basics.ts";
import { clusteredClinic } from "../../support/cluster.ts";
import { pressure } from "../../support/devices_world.ts";
import { agentWithCuff, valuesOf } from "../../support/phd.ts";
import { spawn } from "../../support/process.ts";
import { handler } from "../../support/world.ts";
import { Relay } from "../faults/relay.ts";
import { ask } from "./postgres.ts";

const FLOW_MS = 10_000;

Deno.test("a cluster loses and mismatches nothing when any one of its parts is killed or cut off", async (t) => {
  await using cleanup = new AsyncDisposableStack();
  const postgresPort = freePort();
  const relays = await Promise.all(
    NODE_ADDRESSES.map(async () => cleanup.use(await Relay.start(postgresPort))),
  );
  const clinic = cleanup.use(
    await clusteredClinic(({ database }, index) => {
      database.url = database.url.replace(/:\d+\//, `:${relays[index].port}/`);
    }, { postgresPort }),
  );
  const { postgres, redis, nginx, nodes, password } = clinic.cluster;
  const database = { url: `postgres://${HOST}:${postgresPort}/postgres`, password };
  const ran = [];
  const count = handler("count", (text) => (ran.push(text), `re ${text}`));
  const { cuff } = await agentWithCuff(clinic, { handlers: [count] });

  /** As a clinic's program does it: a request that gets no answer is made again, with its key. */
  const insist = (method, path, options) =>
    clinic.until(() => clinic.api(method, path, options).catch(() => delay(100)));
  const [commands, taken] = [[], []];
  let isRunning = true;
  const send = async () => {
    const body = `c${commands.length}`;
    const sent = { body };
    commands.push(sent);
    const options = { body, headers: { "Idempotency-Key": body } };
    return sent.id = (await insist("POST", "gateways/a/commands?handler=count", options)).id;
  };
  const outcome = async (id) => {
    const isFinished = async () => {
      const command = await insist("GET", `commands/${id}?wait=1`);
      return command.finishedAt && command;
    };
    return atob((await clinic.until(isFinished)).response ?? "");
  };
  const start = Date.now() - 86_400_000;
  const takeReading = async () => {
    taken.push(110 + taken.length % 80);
    cuff.send("2a35", pressure(taken.at(-1), start + taken.length * 60_000));
    await delay(1000);
  };
  // Each sender waits for its answer, so that a slow machine builds up no queue.
  const command = async () => outcome(await send());
  const traffic = Promise.all([command, command, takeReading].map(async (act) => {
    for (; isRunning; await delay(100)) await act();
  }));
  traffic.catch(() => {});
  cleanup.defer(() => (isRunning = false, traffic));

  /** The index of the process that has the gateway. */
  const holder = async () => {
    const [{ name }] = await ask(database, "SELECT name FROM holders JOIN nodes ON id = node");
    return NODE_ADDRESSES.findIndex((address) => name.includes(address));
  };
  const survive = (name, fault, mend = () => {}) =>
    t.step(name, async () => {
      const index = await holder();
      const faultAt = performance.now();
      await fault(index);
      await command();
      const ms = performance.now() - faultAt;
      console.log(`commands flowed again after ${(ms / 1000).toFixed(1)} s`);
      await mend(index);
      // On an overloaded machine, everything takes that many times longer.
      assert(ms < FLOW_MS * Math.max(1, Deno.loadavg()[0] / availableParallelism()));
    });
  const restart = async (server) => {
    await server.stop("SIGKILL");
    // PostgreSQL refuses to start until the last of its old processes has gone.
    await clinic.until(() => server.start().catch(() => delay(100)));
  };

  await command();
  await t.step("nginx passes on a client's address", async () => {
    const ca = `${clinic.cluster.directory}/ca.pem`;
    const args = ["--interface", "127.0.0.9", "--cacert", ca, "--oauth2-bearer", "guess"];
    await spawn("curl", [...args, "--noproxy", "*", `${clinic.origin}/api/health`]).exited;
    await clinic.until(() =>
      /failed login at the API from 127\.0\.0\.9/.test(clinic.process.stderr)
    );
  });
  await survive(
    "kill -9 of the gateway's node",
    (at) => nodes[at].stop("SIGKILL"),
    (at) => nodes[at].start(),
  );
  await survive("kill -9 of PostgreSQL", () => restart(postgres));
  await survive(
    "kill -9 of Redis, with all its data",
    () => redis.stop("SIGKILL"),
    () => redis.start(),
  );
  await survive("kill -9 of nginx", () => restart(nginx));
  await survive("the gateway's node is cut off from the database", (at) => {
    relays[at].isOpen = false;
    relays[at].silence();
  }, async (at) => {
    assert.notEqual(await holder(), at);
    nodes[at].output = "";
    relays[at].isOpen = true;
    await clinic.until(() => /can be reached again/.test(nodes[at].output));
  });
  await survive("the gateway's node is stopped, as for an upgrade", (at) => nodes[at].stop());

  isRunning = false;
  await traffic;
  for (const { id, body } of commands) assert.equal(await outcome(id), `re ${body}`);
  assert.deepEqual(ran, commands.toSorted((a, b) => a.id - b.id).map(({ body }) => body));
  assert.deepEqual(await clinic.events("message"), []);
  const readings = await clinic.until(async () => {
    const { readings } = await insist("GET", "readings?limit=1000");
    const pressures = readings.map(({ observation }) => observation).filter((one) => one.component);
    return pressures.length >= taken.length && pressures;
  }, 2);
  assert.deepEqual(valuesOf(readings), taken);
});
