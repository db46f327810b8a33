import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { delay } from "../../../lib/process/wait.ts";
import { serveForks } from "../../support/forks.ts";
import { seededRandom } from "../../support/scale.ts";
import { Home } from "../guest/power/home.ts";
import { PROGRAMS } from "../guest/power/programs.ts";

/** Power cuts under commands, readings, provisioning and updates. */

// The guest has only this bundle, so it is the programs on the card too.
const SCRIPT = fileURLToPath(import.meta.url);
if (Deno.args[0]) await serveForks(PROGRAMS[Deno.args[0]]);

const CUTS = 200;
/** Makes every flush succeed without doing anything. */
const WITHOUT_FLUSHES =
  "strace -f --seccomp-bpf -o /dev/null --trace=fsync,fdatasync --inject=fsync,fdatasync:retval=0";
/** More than the gateway sends for one life's commands. */
const MOST_PACKETS = 24;

const random = seededRandom();
/** How long each kind of work last took. The speed of an emulated machine varies too much to say. */
const durations = {};

/** Waits until a random moment of some work, or until it is done. */
async function partOf(home, name, isDone) {
  const start = performance.now();
  let isLate = false;
  const done = home.until(() => isLate || isDone());
  const stop = new AbortController();
  const ms = random() * 1.2 * (durations[name] ?? 1e9);
  await Promise.race([done, delay(ms, stop.signal).catch(() => {})]);
  if (isDone()) durations[name] = performance.now() - start;
  else durations[name] = Math.max(durations[name], performance.now() - start);
  isLate = true;
  stop.abort();
}

/** All kinds of work go on in each life. These take turns to choose the moment of its end. */
const AIMS = [
  async function commandsAndReadings(home) {
    const { commands, world: { broker } } = home;
    await home.provision();
    // A command that is interrupted too often is set aside, as the likely cause.
    await home.until(() => commands.areAnswered(0, home.firstNew));
    const goal = broker.packets.length + random() * MOST_PACKETS;
    home.sendCommands();
    await home.until(() => broker.packets.length >= goal || !broker.unfinished.size);
  },
  async function provisioning(home) {
    home.sendCommands();
    await home.until(() => home.said("gateway", /^took/));
    await home.provision();
    await partOf(home, "provisioning", () => home.said("provisioner", /^done|^failed/));
  },
  async function installer(home) {
    home.sendCommands();
    await home.provision();
    await home.until(() => home.said("installer", /^asked/) || home.releases.isSettled);
    const isDone = () => home.said("installer", /^done|^failed/) || home.releases.isSettled;
    await partOf(home, home.releases.isOnTrial ? "confirming" : "installing", isDone);
  },
];

Deno.test(`nothing that was acknowledged is lost in ${CUTS} cuts`, async () => {
  await using home = await Home.create(SCRIPT);
  const { commands, readings, provisioning, releases } = home;
  const interrupted = { commands: 0, provisioning: 0, installing: 0 };
  const shown = new Set();
  for (let cut = 1; cut <= CUTS; cut++) {
    readings.isServerUp = random() < 0.5;
    releases.askForNext();
    await home.powerOn();
    await AIMS[cut % AIMS.length](home);
    for (const name of await home.cut()) interrupted[name]++;
    for (const flaw of [...provisioning.flaws, ...releases.flaws]) {
      if (!shown.has(flaw)) console.log(`after cut ${cut}: ${flaw}`);
      shown.add(flaw);
    }
    if (cut % 10 === 0) console.log(`${cut} cuts; they fell in ${JSON.stringify(interrupted)}`);
  }
  const flaws = await home.finish();
  console.log(
    `${commands.sent.length} commands, ${readings.taken.size} readings, ` +
      `${provisioning.acknowledged} configs and ${releases.asked} releases, ` +
      `of which ${releases.told("rolledBack").length} were rolled back`,
  );
  assert.deepEqual(flaws, { commands: [], readings: [], provisioning: [], releases: [] });
  for (const [name, count] of Object.entries(interrupted)) {
    assert(count >= CUTS / 20, `only ${count} cuts fell in ${name}`);
  }
});

Deno.test("without flushes, a cut loses some of each kind of work", async () => {
  await using home = await Home.create(SCRIPT, WITHOUT_FLUSHES.split(" "));
  home.readings.isServerUp = false;
  await home.powerOn();
  await home.provision();
  home.sendCommands();
  await home.until(() =>
    !home.world.broker.unfinished.size && home.said("gateway", /^took/) &&
    home.said("provisioner", /^done/) && home.said("installer", /^done/)
  );
  await home.cut();
  const flaws = await home.finish();
  console.log(flaws);
  for (const [name, found] of Object.entries(flaws)) assert.match(`${found}`, /is lost/, name);
});
