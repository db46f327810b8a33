import { setImmediate } from "node:timers/promises";
import { installLeapingClock } from "./leaping_clock.ts";

/**
 * The real agent and service for 30 idle days, behind a NAT: `idle_month.ts NAT_SECONDS [usp]`. It
 * needs a network namespace of its own. The gateway's side of the NAT is all the IPv4 there is.
 */
const leap = installLeapingClock();
const { delay } = await import("../../lib/process/wait.ts");
const { freePort, HOST } = await import("../support/basics.ts");
const { Home } = await import("../support/home.ts");
const { ACS, AGENT } = await import("../support/usp_controller.ts");
const { probedSockets, Wire } = await import("../support/wire.ts");

const MONTH_MS = 30 * 86_400_000;
/** A ping, its answer, and the acknowledgement of that. */
const PING = { packets: 3, bytes: 204 };
/** Of the event loop, from a timer to the first packet that it causes. */
const TURNS = 12;
/** Anything but a ping is taken to be over after this much real silence. */
const QUIET_MS = 1000;

function ipv4() {
  const field = (file, group, name) => {
    const [names, values] = Deno.readTextFileSync(`/proc/self/net/${file}`).split("\n")
      .filter((line) => line.startsWith(group)).map((line) => line.split(" "));
    return Number(values[names.indexOf(name)]);
  };
  return {
    packets: field("snmp", "Ip:", "InReceives"),
    bytes: field("netstat", "IpExt:", "InOctets"),
  };
}

/** Waits until what the last leap has set off is over. Gives true if that was a ping. */
async function settle(before) {
  for (let turn = 0; turn < TURNS; turn++) await setImmediate();
  let [last, since] = [ipv4(), performance.now()];
  if (last.packets === before.packets) return false;
  while (performance.now() - since < QUIET_MS) {
    // Also for a ping's answer to be read.
    await delay(5);
    if (Object.keys(PING).every((key) => last[key] - before[key] === PING[key])) return true;
    const now = ipv4();
    if (now.packets !== last.packets) [last, since] = [now, performance.now()];
  }
  return false;
}

const [seconds, hasUsp] = Deno.args;
const [httpsPort, mqttPort] = [freePort(), freePort()];
const nat = (port) => Wire.start({ host: HOST, port }, { host: "::1", port }, seconds * 1000);
using https = await nat(httpsPort);
using mqtt = await nat(mqttPort);
const controllers = [{ endpointId: ACS, role: "full-access", services: ["clinic"] }];
await using home = await Home.create({
  service: { listen: "::1", httpsPort, mqttPort },
  config: { devices: undefined, usp: hasUsp && { endpointId: AGENT, controllers } },
  sleeps: false,
});
await delay(QUIET_MS);
const establishing = {
  ...ipv4(),
  connections: mqtt.connections.length,
  https: https.connections.length,
};
let pings = 0;
for (const end = performance.now() + MONTH_MS; performance.now() < end;) {
  const before = ipv4();
  await leap();
  if (await settle(before)) pings++;
}
console.log(JSON.stringify({
  bytes: ipv4().bytes - establishing.bytes,
  pingBytes: pings * PING.bytes,
  connections: mqtt.connections.length - establishing.connections,
  forgotten: mqtt.connections.filter(({ isForgotten }) => isForgotten).length,
  requests: https.connections.length - establishing.https,
  keepAliveSeconds: home.agent.status().services[0].keepAliveSeconds,
  // The kernel's own clock doesn't leap, so its probes would be missing from the count.
  isProbed: probedSockets(mqttPort) > 0,
}));
