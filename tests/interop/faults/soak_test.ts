import assert from "node:assert/strict";
import { scaled } from "../../support/scale.ts";
import { tapPdus } from "../../support/world.ts";
import { ECHO } from "./command_client.ts";
import { Rig } from "./rig.ts";

const CYCLES = scaled(200, 10_000);
const SAMPLES = 40;
/** In samples. The WAL takes some 110 wakes to reach its first checkpoint. */
const WARM_UP = scaled(25, 10);
/** The samples after the warm-up that are compared with as many at the end. */
const SPAN = 5;
/** A short run ends while V8 is still compiling, so it shows only a gross leak. */
const ALLOWED_GROWTH = { residentMiB: scaled(8, 4), descriptors: 0, databaseKiB: 64 };

function measure(rig) {
  return {
    residentMiB: rig.memoryMiB("VmRSS"),
    descriptors: [...Deno.readDirSync(`/proc/${rig.agent.pid}/fd`)].length,
    databaseKiB: rig.databaseKiB,
  };
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

Deno.test(`memory, descriptors and the database stay flat over ${CYCLES} wakes`, async () => {
  await using rig = await Rig.create({ sleepy: true });
  const { world, client } = rig;
  world.settings.connection.idleSeconds = 0;
  rig.start();
  await rig.until(() => rig.isAsleep);
  const samples = [];
  for (let cycle = 1; cycle <= CYCLES; cycle++) {
    await client.send([[ECHO, `${cycle}`]]);
    world.modem.receive(...tapPdus());
    await rig.until(() => client.responses.length >= cycle && rig.isAsleep);
    if (cycle % (CYCLES / SAMPLES) === 0) samples.push(measure(rig));
  }

  assert.deepEqual(client.responses, client.sent);
  assert.equal(rig.connections, CYCLES + 1);
  assert.doesNotMatch(rig.agent.stderr, / (warn|error) /);
  const grown = Object.entries(ALLOWED_GROWTH).flatMap(([name, allowed]) => {
    const values = samples.map((sample) => sample[name]);
    console.log(`${name}: ${values.map(Math.round).join(" ")}`);
    const growth = median(values.slice(-SPAN)) - median(values.slice(WARM_UP, WARM_UP + SPAN));
    return growth > allowed ? `${name} grew by ${growth}` : [];
  });
  assert.deepEqual(grown, []);
});
