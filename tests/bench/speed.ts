import { delay } from "../../lib/process/wait.ts";
import { compare, diskBytes, interleaved, row } from "./measure.ts";
import { Stage } from "./stage.ts";

/** Writes 4 KiB over what a file holds, and flushes it: the cheapest flush that there is. */
function flusher(dir) {
  const file = Deno.openSync(dir.write("flush", new Uint8Array(4096)), { write: true });
  const flush = () => {
    const start = performance.now();
    file.seekSync(0, Deno.SeekMode.Start);
    file.writeSync(new Uint8Array(4096));
    file.syncSync();
    return performance.now() - start;
  };
  return { flush, [Symbol.dispose]: () => file.close() };
}

export async function echo() {
  await using stage = await Stage.create();
  await using agent = await stage.startAgent();
  await using _floor = await stage.startFloor();
  using disk = flusher(stage.world.dir);
  // The pause lets the last packets of one exchange pass before the next is timed.
  const paced = (run) => () => delay(2).then(run);
  const before = diskBytes(agent.pid);
  const [ours, floor, flush] = await interleaved(
    2000,
    paced(() => stage.roundTrip("APS")),
    paced(() => stage.roundTrip("FLR")),
    paced(disk.flush),
  );
  row("The floor's round trip; one flush", `${floor.toFixed(2)} ms; ${flush.toFixed(2)} ms`);
  compare("ECHO round trip, against floor and 3 flushes", ours, floor + 3 * flush, "ms", "≤ 1.1");
  const written = (since, count) => ((diskBytes(agent.pid) - since) / count / 1000).toFixed(1);
  row("Written to disk for one ECHO (≤ 13 kB)", `${written(before, 2200)} kB`);

  // With time for the last write of each to be flushed by itself.
  const beforeApart = diskBytes(agent.pid);
  for (let count = 0; count < 50; count++) await stage.roundTrip("APS").then(() => delay(150));
  row("The same for ECHOs that are far apart", `${written(beforeApart, 50)} kB`);
}

export async function drain() {
  await using stage = await Stage.create();
  /** From the first answer to the last, for commands that waited at the broker. */
  const time = async (handler, count, start) => {
    await stage.sendMany(handler, count);
    const before = stage.responses;
    const first = stage.until(() => stage.responses > before).then(() => performance.now());
    const last = stage.until(() => stage.responses >= before + count).then(() => performance.now());
    await using program = await start();
    const ms = await last - await first;
    await delay(100);
    await program.kill("SIGTERM");
    return ms;
  };
  const withWindow = (maxInFlight) => () => {
    stage.world.settings.connection.maxInFlight = maxInFlight;
    return stage.startAgent();
  };
  await (await stage.startFloor()).kill("SIGTERM");
  using disk = flusher(stage.world.dir);
  // Each window needs one before its PUBLISHes, and one before its PUBRELs.
  const flushes = () => Array.from({ length: 2 * Math.ceil(1000 / 18) }, disk.flush);
  const [single, few, floor, flushing, many, floorMany] = await interleaved(
    9,
    () => time("APS", 1000, withWindow(undefined)),
    () => time("APS", 1000, withWindow(18)),
    () => time("FLR", 1000, () => stage.startFloor()),
    () => flushes().reduce((sum, ms) => sum + ms),
    () => time("APS", 10_000, withWindow(18)),
    () => time("FLR", 10_000, () => stage.startFloor()),
  );
  compare("Draining 1,000 queued ECHOs", 1e6 / few, 1e6 / floor, "a second", "≥ 0.6");
  const bound = 1e6 / (floor + flushing);
  compare("The floor with only those flushes added", bound, 1e6 / floor, "a second", "no target");
  compare("Draining without maxInFlight", 1e6 / single, 1e6 / floor, "a second", "no target");
  compare("Draining 10,000, against 1,000", many, few, "ms", "about 10");
  compare("The same for the floor", floorMany, floor, "ms", "no target");
}

export async function start() {
  await using stage = await Stage.create();
  await using wired = await Stage.create(({ config, settings }) => {
    delete config.modem;
    delete settings.shoulderTap;
  });
  const time = (start) => async () => {
    const begun = performance.now();
    const program = await start();
    const ms = performance.now() - begun;
    await program.kill("SIGTERM");
    return ms;
  };
  const [ours, withModem, floor, plain] = await interleaved(
    21,
    time(() => wired.startAgent()),
    time(() => stage.startAgent()),
    time(() => stage.startFloor()),
    time(() => stage.startPlainFloor()),
  );
  compare("Start to CONNECTED from stored state", ours, floor, "ms", "≤ 1.5");
  compare("The same against the plain floor", ours, plain, "ms", "≤ 1.5");
  compare("The same with a modem to set up first", withModem, floor, "ms", "≤ 1.5");
}
