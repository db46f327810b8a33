import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { fileURLToPath } from "node:url";
import { askAgent } from "../../agent/control.ts";
import { RUNTIME_FLAGS } from "../../deploy/tools.ts";
import { devicesWorld } from "../support/devices_world.ts";
import { spawn } from "../support/process.ts";
import { scaled } from "../support/scale.ts";
import { filler, keyPair, release, withUpdates } from "../support/updates.ts";
import { overAps, withUsp } from "../support/usp_world.ts";
import { echoFrame, tapPdus } from "../support/world.ts";

const GATEWAY = fileURLToPath(new URL("year_gateway.ts", import.meta.url));
/** Each ends with an outage, a release that is refused, and a sample. A short run has short weeks. */
const [WEEKS, WAKES_PER_WEEK] = [scaled(6, 52), scaled(4, 28)];
/** Each of the first weeks has an update. One agent then lives through all the others. */
const UPDATES = scaled(4, 26);
/** The week after which both slots are in use, and all the code has been compiled. */
const WARM_UP = scaled(3, 6);
const KEPT_READINGS = 100;
/** Code that is compiled late, or thrown away, would hide a small leak. */
const STEADY_HEAP = "--no-flush-bytecode,--no-sparkplug,--no-maglev,--no-lazy-feedback-allocation";
const FLAGS = RUNTIME_FLAGS.map((flag) => flag.replace("--v8-flags=", `$&${STEADY_HEAP},`));

/** From the warm-up to any later week. A short run still compiles code, and shows only a gross leak. */
const ALLOWED_GROWTH = {
  /** The runtime keeps a list for some cleared timers until their real time is up, about one a wake. */
  heapKiB: scaled(384, 192),
  buffersKiB: 64,
  residentMiB: 12,
  /** Those of the requests that take a sample may not have been closed yet. */
  descriptors: 2,
  /** Besides the kept readings, and a key for each of the last 100,000. */
  rows: 0,
  files: 0,
  /** Those, and the log of problems until it is full. */
  stateKiB: scaled(64, 320),
  releasesKiB: 2,
};

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`);
const kibOf = (paths) => paths.reduce((sum, path) => sum + statSync(path).size, 0) / 1024;

class Year {
  wakes = 0;
  uploaded = new Set();

  constructor(world) {
    this.world = world;
    this.state = `${world.dir.path}/state`;
    const { system } = world;
    Deno.mkdirSync(system.places.store);
    world.config.handlers = [{ id: "upper", command: ["tr", "a-z", "A-Z"] }];
    world.config.devices.keepReadings = KEPT_READINGS;
    world.config.devices.fhir.batchSeconds = 0;
    world.settings.connection.idleSeconds = 0;
    world.onBundle = (body) => {
      if (this.isServerDown) return this.isServerDown = false, [503];
      for (const [, time] of body.matchAll(/"effectiveDateTime":"(.*?)"/g)) this.uploaded.add(time);
      return [200];
    };
    system.unit.restart = () => this.ask("restart").then(() => system.seen.invocation += "'");
    const args = ["run", ...FLAGS, "-q", GATEWAY, world.configPath, system.dir.path];
    this.agent = world.cleanup.use(spawn(Deno.execPath(), args));
  }

  ask(command, ...args) {
    return askAgent(this.state, { command, args: args.map(String) }, 3_600_000);
  }

  until(probe) {
    return this.world.until(probe, 5)
      .catch(({ message }) => assert.fail(`${message}\n${this.agent.stderr.slice(-2000)}`));
  }

  asleep() {
    const { broker, modem } = this.world;
    return this.until(() => broker.status === "CLOSED" && !broker.socket && !modem.device.isLinkUp);
  }

  /** Taps the gateway, and gives the responses once it sleeps again. */
  async tap(count) {
    const { broker, modem } = this.world;
    const start = broker.responses.length;
    modem.receive(...tapPdus());
    await this.until(() => broker.responses.length >= start + count);
    await this.asleep();
    return broker.responses.slice(start).map(({ payload }) => `${payload}`);
  }

  /** A reading, and a wake with a command for each kind of handler in turn. */
  async wake() {
    const { broker, acs } = this.world;
    await this.ask("pass", 7 * 86_400_000 / WAKES_PER_WEEK);
    await this.ask("measure", 100 + ++this.wakes % 60);
    await this.until(() => this.uploaded.size === this.wakes);
    await this.asleep();
    const commands = [
      () => broker.command("APS", echoFrame()),
      () => broker.command("upper", "text"),
      () => broker.command("phg/update", '{"op":"status"}'),
      () => acs.get("Device.ProxiedDevice."),
    ];
    await Promise.all([commands[this.wakes % commands.length](), this.tap(1)]);
  }

  /** Gives the gateway's report on it. */
  async offer(version, options = {}) {
    const { broker, files } = this.world;
    const claims = { files: [filler(50_000)], trialSeconds: 604_800, ...options };
    const url = files.offer("release", release(version, claims));
    broker.command("phg/update", JSON.stringify({ op: "apply", url }));
    return (await this.tap(2)).join();
  }

  async update(version) {
    const { broker, system } = this.world;
    assert.match(await this.offer(version), /"done"/);
    await system.supervise(10);
    await this.until(() =>
      broker.responses.at(-1).payload.includes(`"confirmed","version":"${version}"`)
    );
    await this.asleep();
  }

  async sample() {
    const { heapUsed, external, rss } = await this.ask("memory");
    const [state, releases] = [this.state, this.world.system.places.store].map(filesIn);
    using database = new DatabaseSync(`${this.state}/state.db`, { readOnly: true });
    const count = (table) => database.prepare(`SELECT count(*) AS n FROM ${table}`).get().n;
    const tables = database.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").all();
    const walKiB = kibOf([`${this.state}/state.db-wal`]);
    assert(walKiB <= 4096, `the WAL has ${walKiB} KiB`);
    return {
      heapKiB: heapUsed / 1024,
      buffersKiB: external / 1024,
      residentMiB: rss / 2 ** 20,
      descriptors: readdirSync(`/proc/${this.agent.pid}/fd`).length,
      rows: tables.reduce((sum, { name }) => sum + count(name), 0) - count("reading_keys") -
        Math.min(this.wakes, KEPT_READINGS),
      files: [...state, ...releases].filter((path) => !path.endsWith("problems.log.1")).length,
      stateKiB: kibOf(state) - walKiB,
      releasesKiB: kibOf(releases),
    };
  }
}

Deno.test(`${WEEKS} weeks of wakes, readings and updates stay in bounds`, async () => {
  await using world = await withUpdates(await devicesWorld(undefined, { sleepy: true }));
  overAps(withUsp(world)).acsConfig.role = ["full-access", "health-readings"];
  const year = new Year(world);
  await year.asleep();
  const samples = [];
  for (let week = 1; week <= WEEKS; week++) {
    for (let wake = 1; wake <= WAKES_PER_WEEK; wake++) {
      year.isServerDown = wake === WAKES_PER_WEEK;
      await year.wake();
    }
    assert.match(await year.offer("9.0.0", { signer: keyPair() }), /not a trusted key/);
    if (week <= UPDATES) await year.update(`1.${week}.0`);
    samples.push(await year.sample());
  }

  const grown = Object.entries(ALLOWED_GROWTH).flatMap(([name, allowed]) => {
    const values = samples.slice(WARM_UP - 1).map((sample) => sample[name]);
    console.log(`${name}: ${values.map(Math.round).join(" ")}`);
    const growth = Math.max(...values) - values[0];
    return growth > allowed ? `${name} grew by ${growth}` : [];
  });
  assert.deepEqual(grown, []);
});
