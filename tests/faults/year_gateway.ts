// A gateway whose days pass on request: `year_gateway.ts CONFIG ROOT`. One process lives through
// all its updates, so that no restart hides a leak.
import { loadConfig } from "../../agent/config/mod.ts";
import { Agent } from "../../agent/mod.ts";
import { problemRecorder } from "../../agent/problems.ts";
import { SimulatedRadio } from "../../handlers/devices/bluetooth/simulator.ts";
import { readLedger } from "../../handlers/update/ledger.ts";
import { placesIn } from "../../handlers/update/places.ts";
import { createLog, writeToStderr } from "../../lib/process/log.ts";
import { delay } from "../../lib/process/wait.ts";
import { pairedDevice, pressure } from "../support/devices_world.ts";
import { shiftClock } from "../support/shifted_clock.ts";

const [configPath, root] = Deno.args;
const config = loadConfig(configPath);
const record = problemRecorder(config.stateDir, () => Date.now());
const log = createLog("warn", (...line) => (writeToStderr(...line), record(...line)));
const cuff = pairedDevice("1810", { "2a35": ["indicate"] });
const openRadio = (events) => Promise.resolve(new SimulatedRadio([cuff], events));
let shiftMs = 0;
shiftClock(() => shiftMs);

for (;;) {
  const stop = new AbortController();
  const { slots, active } = readLedger(placesIn(root, ""));
  const agent = await Agent.open(config, log, {
    devices: { openRadio, unitMs: 2 },
    update: { places: placesIn(root, slots[active].folder), unitMs: 2 },
    routes: {
      pass: (ms) => shiftMs += Number(ms),
      measure: (systolic) => cuff.send("2a35", pressure(Number(systolic))),
      restart: () => void setTimeout(() => stop.abort()),
      async memory() {
        // Finalizers let go of more.
        for (let round = 0; round < 3; round++) await delay(1).then(() => gc());
        return Deno.memoryUsage();
      },
    },
  });
  await agent.run(stop.signal);
}
