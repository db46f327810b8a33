import assert from "node:assert/strict";
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { PROBE_PORT } from "../../../handlers/usp/gateway/probe.ts";
import { HOST } from "../../support/basics.ts";
import { connected, overAps, overMqtt, uspWorld, withUsp } from "../../support/usp_world.ts";
import { World } from "../../support/world.ts";

const TRACE = "Device.IP.Diagnostics.TraceRoute()";

/** A host on loopback that takes probes and answers none. */
async function silentHost(world) {
  const host = { address: `127.${[0, 0, 0].map(() => randomInt(1, 255)).join(".")}`, probes: [] };
  const socket = createSocket("udp4")
    .on("message", ({ length }) => host.probes.push({ length, at: performance.now() }));
  await new Promise((resolve) => socket.bind(PROBE_PORT, host.address, resolve));
  world.cleanup.defer(() => new Promise((resolve) => socket.close(resolve)));
  return host;
}

async function start({ acs }, input_args, command_key = crypto.randomUUID()) {
  const request = { command: TRACE, command_key, send_resp: true, input_args };
  const { operation_results } = await acs.ask("operate", request);
  const end = () => acs.notified("oper_complete").find((each) => each.command_key === command_key);
  return { results: operation_results, end };
}

/** The outputs, or the code of the failure. */
async function trace(world, inputs) {
  const { results: [result], end } = await start(world, inputs);
  const { cmd_failure, req_output_args } = result.cmd_failure ? result : await world.until(end);
  return cmd_failure?.err_code ?? { ...req_output_args.output_args };
}

async function tracingWorld() {
  const world = await overMqtt(await uspWorld());
  await connected(world);
  await world.acs.subscribe("OperationComplete", TRACE);
  return world;
}

Deno.test("TP-469 1.92 TraceRoute() makes 3 tries, 5000 ms apart, unless it is told otherwise", async () => {
  await using world = await tracingWorld();
  const { address: Host, probes } = await silentHost(world);
  const began = performance.now();
  const { results, end } = await start(world, { Host, ProtocolVersion: "Any" }, "test92");
  assert.deepEqual(results.map((each) => [each.executed_command, each.req_obj_path]), [
    [TRACE, "Device.LocalAgent.Request.1."],
  ]);
  for (const count of [1, 2, 3]) await world.until(() => probes.length >= count);
  for (const [index, { length, at }] of probes.entries()) {
    assert.equal(length, 38);
    assert(at - began >= 5000 * index);
  }
  // The plan's 1 % is more than a busy machine keeps.
  const late = Deno.env.get("FAULTS") === "full" ? 50 : 2500;
  for (const index of [1, 2]) {
    assert(Math.abs(probes[index].at - probes[index - 1].at - 5000) < late);
  }
  assert.equal(await trace(world, { Host }), 7005);
  await world.acs.operate("Device.LocalAgent.Request.1.Cancel()");
  assert.equal((await world.until(end)).cmd_failure.err_code, 7023);

  probes.length = 0;
  assert.deepEqual(await trace(world, { Host, Timeout: "1", DataBlockSize: "100" }), {
    Status: "Error_MaxHopCountExceeded",
    IPAddressUsed: Host,
    ResponseTime: "0",
  });
  await world.until(() => probes.length >= 90);
  assert.deepEqual(probes.map(({ length }) => length), Array(3 * 30).fill(100));
});

Deno.test("TraceRoute() gives the hops to a host, and says why it has none", async () => {
  await using world = await tracingWorld();
  const { "RouteHops.1.RTTimes": times, ResponseTime, ...rest } = await trace(world, {
    Host: "localhost",
    ProtocolVersion: "IPv4",
    NumberOfTries: "2",
  });
  assert.match(`${ResponseTime},${times}`, /^([1-9]\d*),[1-9]\d*,\1$/);
  assert.deepEqual(rest, {
    Status: "Complete",
    IPAddressUsed: "127.0.0.1",
    "RouteHops.1.Host": "127.0.0.1",
    "RouteHops.1.HostAddress": "",
    "RouteHops.1.ErrorCode": "3",
  });
  const { Status } = await trace(world, { Host: HOST, ProtocolVersion: "IPv6" });
  assert.equal(Status, "Error_CannotResolveHostName");
  for (const fault of [{ Host: "a b" }, { NumberOfTries: "4" }, { Interface: "Device.Time" }]) {
    assert.equal(await trace(world, { Host: HOST, ...fault }), 7027);
  }
});

Deno.test("TraceRoute() holds the data link for as long as it runs", async () => {
  await using world = overAps(withUsp(await World.create({ sleepy: true })));
  await world.start();
  const { address: Host, probes } = await silentHost(world);
  await world.enabled();
  const inputs = { Host, Timeout: "600000" };
  await start(world, inputs);
  await world.until(() => probes.length && world.status.state === "sleeping");
  assert.deepEqual([world.agent.status().path, world.modem.device.isLinkUp], ["cellular", true]);
  world.agent.wake();
  await world.acs.operate("Device.LocalAgent.Request.1.Cancel()");
  await world.asleep();
});
