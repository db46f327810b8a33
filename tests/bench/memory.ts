import { delay } from "../../lib/process/wait.ts";
import { MockBluez } from "../interop/mock_bluez.ts";
import { ANNA, CUFF } from "../support/devices_world.ts";
import { ACS, AGENT } from "../support/usp_controller.ts";
import { compare, median, ownMegabytes, residentMegabytes, row } from "./measure.ts";
import { Stage } from "./stage.ts";

const IDLE_MS = 20_000;
const ROUNDS = 3;

/** The median of several stages, side by side. `prepare` changes the config. */
async function idle(handler, start, prepare = (_world) => {}) {
  const rounds = await Promise.all(Array.from({ length: ROUNDS }, async () => {
    await using stage = await Stage.create();
    const bluez = await MockBluez.startIn(stage.world);
    const cuff = { address: CUFF, name: "Cuff", service: "1810", paired: true, values: {} };
    await bluez.start([{ ...cuff, characteristics: { "2a35": ["indicate"] } }]);
    prepare(stage.world);
    const env = { DBUS_SYSTEM_BUS_ADDRESS: bluez.address };
    // The first start fills the runtime's code cache.
    await (await start(stage, env)).kill("SIGTERM");
    await using program = await start(stage, env);
    await stage.roundTrip(handler);
    await delay(IDLE_MS);
    return [residentMegabytes(program.pid), ownMegabytes(program.pid)];
  }));
  return [0, 1].map((index) => median(rounds.map((round) => round[index])));
}

function switchAllOn({ config, service }) {
  const patients = [{ ...ANNA, devices: [{ address: CUFF }] }];
  config.devices = { fhir: { url: `${service.origin}/fhir` }, patients, timeZone: "UTC" };
  const controllers = [{ endpointId: ACS, role: "full-access", services: ["clinic"] }];
  config.usp = { endpointId: AGENT, controllers };
}

/** Resident memory after an ECHO and 20 s of idleness. */
export async function memory() {
  const [ours] = await idle("APS", (stage, env) => stage.startAgent(env));
  const [floor] = await idle("FLR", (stage) => stage.startFloor());
  const [plain] = await idle("FLR", (stage) => stage.startPlainFloor());
  compare("Resident and idle, with an APS and a modem", ours, floor, "MB", "≤ 1.25");
  compare("The same against the plain floor", ours, plain, "MB", "≤ 1.25");
  const [all, own] = await idle("APS", (stage, env) => stage.startAgent(env), switchAllOn);
  const [libraries] = await idle("FLR", (stage, env) => stage.startLibraryFloor(env));
  compare("With devices and USP too, against their libraries", all, libraries, "MB", "≤ 64 MB");
  row("Of that, what is not a file that the kernel can drop", `${own.toFixed(1)} MB`);
}
