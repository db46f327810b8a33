import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { WARNINGS_PER_PERIOD } from "../../lib/process/rationed_warning.ts";
import { encodePdus } from "../../modem/sms/pdu.ts";
import { scaled, seededRandom } from "../support/scale.ts";
import { echoFrame, tapPdus, World } from "../support/world.ts";

const COUNT = scaled(400, 10_000);
const MIN_WAKE_SECONDS = 0.5;
/** So long that each tap has to be put together from two SMS. */
const APPLICATION_ID = "é".repeat(74);
const TAP = tapPdus({ applicationId: APPLICATION_ID });
/** A page of the database, as its write-ahead log holds it. */
const FRAME_BYTES = 512 + 24;

function flood() {
  const random = seededRandom();
  const pdus = [];
  const junk = (port, length) => {
    const data = Uint8Array.from({ length }, () => 256 * random());
    return encodePdus({ sender: `+44${pdus.length}`, port, data }, pdus.length);
  };
  const kinds = [
    () => TAP,
    () => tapPdus({ applicationId: "another" }),
    () => junk(1234, 100),
    () => junk(2000 + pdus.length, 100),
    () => junk(1234, 400).slice(1), // The first part never comes.
    () => [junk(1234, 100)[0].slice(0, 60)],
  ];
  while (pdus.length < COUNT) pdus.push(...kinds[Math.floor(random() * kinds.length)]());
  return pdus.slice(0, COUNT);
}

function tally(world, agent) {
  const status = Deno.readTextFileSync(`/proc/${agent.pid}/status`);
  return {
    seconds: performance.now() / 1000,
    wakes: agent.stderr.split("woken by a shoulder tap").length - 1,
    connects: world.broker.sent("connect").length,
    logLines: agent.stderr.split("\n").length,
    pagesWritten: Deno.statSync(`${world.dir.path}/state/state.db-wal`).size / FRAME_BYTES,
    peakMib: /VmHWM:\s*(\d+)/.exec(status)[1] / 1024,
  };
}

Deno.test(`a flood of ${COUNT} SMS costs few wakes, writes and log lines, and little memory`, async () => {
  await using world = await World.create({ sleepy: true });
  const { broker, modem } = world;
  world.config.logLevel = "info";
  Object.assign(world.settings.shoulderTap, {
    applicationId: APPLICATION_ID,
    minWakeSeconds: MIN_WAKE_SECONDS,
  });
  const agent = world.spawn({ env: { DENO_V8_FLAGS: "--max-old-space-size=64" } });
  const asleep = () => world.until(() => broker.status === "CLOSED" && !modem.device.isLinkUp);
  await asleep();
  // While somebody reads, the write-ahead log only grows, and so counts every write.
  using reader = new DatabaseSync(`${world.dir.path}/state/state.db`, { readOnly: true });
  reader.exec("BEGIN; SELECT count(*) FROM records");

  const before = tally(world, agent);
  modem.receive(...flood());
  await world.until(() => modem.device.storedCount === 0, scaled(1, 10));
  // The flood may have left one wake due. So the second answer, at least, is owed to its own tap.
  for (const count of [1, 2]) {
    await asleep();
    broker.command("APS", echoFrame("still there?", count));
    modem.receive(...TAP);
    await world.answers(count);
  }
  const after = tally(world, agent);

  const cost = Object.fromEntries(Object.keys(after).map((key) => [key, after[key] - before[key]]));
  const figures = JSON.stringify(cost);
  if (scaled(false, true)) console.log(figures);
  const maxWakes = 1 + cost.seconds / MIN_WAKE_SECONDS;
  assert(cost.wakes >= 2 && cost.wakes <= maxWakes && cost.connects <= maxWakes, figures);
  assert(cost.pagesWritten > 0 && cost.pagesWritten <= 60 + 12 * maxWakes, figures);
  assert(cost.logLines <= 2 * (WARNINGS_PER_PERIOD + 1) + 8 * maxWakes, figures);
  assert(cost.peakMib <= 64, figures);
  assert.match(agent.stderr, /too many warnings about SMS/);
});
