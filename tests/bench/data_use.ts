import { request } from "node:https";
import { text } from "node:stream/consumers";
import { ROOT } from "../../deploy/tools.ts";
import { delay } from "../../lib/process/wait.ts";
import { devicesWorld, pressure } from "../support/devices_world.ts";
import { Home } from "../support/home.ts";
import { field, offerXml } from "../support/light_gateway.ts";
import { spawn } from "../support/process.ts";
import { compare, row } from "./measure.ts";
import { medianBytes } from "./metered.ts";

/** Ends the service's process, and with it the key of the TLS tickets that it has given. */
async function restart({ clinic }) {
  await clinic.stop("SIGTERM");
  await clinic.spawn();
}

async function wakeBytes() {
  await using home = await Home.create({ isApart: true, config: { devices: undefined } });
  const resumed = await medianBytes(() => home.wakeForEcho());
  const refused = await medianBytes(() => home.wakeForEcho(), () => restart(home));

  const { id, serviceId, apb } = await home.clinic.asleep("b", offerXml({ handlers: "APS" }));
  const login = [home.settings.mqttPort, `${home.clinic.dir.path}/ca.pem`];
  const args = [...login, field(apb, "PHGCredential"), "once", serviceId, id, id, "APS"];
  const runFloor = () =>
    spawn(Deno.execPath(), ["run", "-A", `${ROOT}/tests/bench/floor.ts`, ...args.map(String)])
      .exited;
  const floor = await medianBytes(() => home.echo(runFloor, "b"));
  compare("IP bytes for a wake and an ECHO at our service", resumed, floor, "B", "≤ 0.8");
  compare("The same when the TLS ticket is refused", refused, floor, "B", "no target");
}

/** The Bundle that the agent makes of one blood pressure reading. */
async function bundleOfReading() {
  await using world = await devicesWorld();
  await world.start();
  world.device.send("2a35", pressure(120));
  await world.delivered(1);
  return world.service.matching(/^POST \/fhir/)[0].body;
}

/** A bare client: it renews its token and posts the Bundle, each on a connection of its own. */
async function bareUploader({ clinic }, bundle) {
  const gateway = await clinic.enrol("b");
  const post = (path, type, body, headers = {}) =>
    new Promise((resolve, reject) => {
      headers = { "Content-Type": type, ...headers };
      const options = { method: "POST", ca: gateway.entry.ca, agent: false, headers };
      request(`${clinic.origin}${path}`, options, (response) => {
        if (response.statusCode === 200) resolve(text(response));
        else reject(new Error(`${path} answered ${response.statusCode}`));
      }).on("error", reject).end(body);
    });
  let tokens = await gateway.logIn();
  return async () => {
    const form = `grant_type=refresh_token&refresh_token=${tokens.refresh_token}`;
    tokens = JSON.parse(await post("/token", "application/x-www-form-urlencoded", form));
    const headers = { Authorization: `Bearer ${tokens.access_token}`, Prefer: "return=minimal" };
    await post("/fhir", "application/fhir+json", bundle, headers);
  };
}

async function readingBytes() {
  const bundle = await bundleOfReading();
  // Readings are hours apart, so each finds its token expired.
  const service = { tokenSeconds: 1 };
  await using home = await Home.create({ isApart: true, service });
  const expire = () => delay(1000);
  const resumed = await medianBytes(() => home.deliverReading(), expire);
  const refused = await medianBytes(() => home.deliverReading(), () => restart(home).then(expire));
  const floor = await medianBytes(await bareUploader(home, bundle));
  compare("IP bytes for a reading from sleep, to our service", resumed, floor, "B", "≤ 0.5");
  compare("The same when the TLS ticket is refused", refused, floor, "B", "≤ 0.5");
}

/** A gateway that sleeps, against our service with its private CA and its embedded broker. */
export async function sleeping() {
  await wakeBytes();
  await readingBytes();
}

async function idleMonth(...args) {
  const script = 'ip link set lo up mtu 1500 && exec "$0" run -A "$@"';
  const program = [Deno.execPath(), `${ROOT}/tests/bench/idle_month.ts`, ...args];
  const { code, stdout, stderr } = await spawn("unshare", ["-n", "sh", "-c", script, ...program])
    .exited;
  if (code) throw new Error(stderr);
  const month = JSON.parse(stdout);
  if (month.isProbed) throw new Error("TCP's keep-alive is on, and its probes can't be counted");
  return `${month.bytes} B: ${month.pingBytes} B of pings, in the end every ` +
    `${month.keepAliveSeconds} s; ${month.connections} connections, ${month.forgotten} lost; ` +
    `${month.requests} of HTTPS`;
}

export async function month() {
  const results = await Promise.all([idleMonth("900"), idleMonth("900", "usp"), idleMonth("600")]);
  row("30 idle days behind a NAT of 15 minutes (target: 1 MB)", results[0]);
  row("The same with USP on the APS", results[1]);
  row("Behind a NAT of 10 minutes", results[2]);
}
