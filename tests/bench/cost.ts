import { DEFAULT_LONGEST_SECONDS } from "../../agent/mqtt/keep_alive.ts";
import { delay } from "../../lib/process/wait.ts";
import { spawn } from "../support/process.ts";
import { tapPdus } from "../support/world.ts";
import { compare, cpuMs, diskBytes, row, traffic } from "./measure.ts";
import { bytesOf, medianBytes } from "./metered.ts";
import { Stage } from "./stage.ts";

const DAYS = 30;
const DAY_SECONDS = 86_400;
const ASLEEP_MS = 600_000;

export async function bytes() {
  await using stage = await Stage.create();
  const { settings, modem } = stage.world;
  const agent = {};

  // Apart, so that each acknowledgement is a packet of its own, as it is hours apart.
  await using connected = await stage.startAgent();
  agent.echo = await medianBytes(() => stage.roundTrip("APS"));
  await connected.kill("SIGTERM");

  settings.connection = { keepAliveSeconds: 2 };
  await using pinging = await stage.startAgent();
  agent.ping = await bytesOf(() => delay(10_500)) / 5;
  await pinging.kill("SIGTERM");

  settings.connection = { mode: "on-demand", idleSeconds: 0.3 };
  await using sleepy = await stage.status("CLOSED", () => stage.startAgent());
  agent.wake = await medianBytes(async () => {
    await stage.send("APS");
    await stage.status("CLOSED", () => modem.receive(...tapPdus()));
  });
  await sleepy.kill("SIGTERM");

  await (await stage.startFloor()).kill("SIGTERM");
  const floor = await medianBytes(async () => {
    await stage.send("FLR");
    await (await stage.startFloor("once")).exited;
  });

  compare("IP bytes for a wake and an ECHO at Mosquitto", agent.wake, floor, "B", "< 1");
  row("IP bytes for an ECHO while connected; for a ping", `${agent.echo} B; ${agent.ping} B`);
  const megabytes = (daily) => `${(daily * DAYS / 1e6).toFixed(2)} MB`;
  for (const commands of [1, 10, 100]) {
    const always = DAY_SECONDS / DEFAULT_LONGEST_SECONDS * agent.ping + commands * agent.echo;
    row(
      `A month at ${commands} commands a day: always; on-demand`,
      `${megabytes(always)}; ${megabytes(commands * agent.wake)}`,
    );
  }
}

export async function asleep() {
  await using stage = await Stage.create(({ settings }) => {
    settings.connection = { mode: "on-demand", idleSeconds: 0.3 };
  });
  // With a watchdog to feed, as under systemd.
  const socket = `${stage.world.dir.path}/notify`;
  await using _systemd = spawn("socat", ["-u", `UNIX-RECV:${socket}`, "-"]);
  const env = { NOTIFY_SOCKET: socket, WATCHDOG_USEC: "120000000" };
  await using agent = await stage.status("CLOSED", () => stage.startAgent(env));
  await delay(5000);
  const counters = () => [traffic().packets, diskBytes(agent.pid), cpuMs(agent.pid)];
  const before = counters();
  await delay(ASLEEP_MS);
  const [packets, written, ms] = counters().map((value, index) => value - before[index]);
  row(
    "Asleep for ten minutes (targets: 0, 0, under 0.1 %)",
    `${packets} IP packets, ${written} B written, ${(100 * ms / ASLEEP_MS).toFixed(3)} % of a core`,
  );
}
