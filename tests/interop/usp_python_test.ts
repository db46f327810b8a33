/** The WebSocket server against Python's websockets, and the broker against the example service. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { freePort, fromHex, HOST, toHex } from "../support/basics.ts";
import { spawn } from "../support/process.ts";
import { ACS } from "../support/usp_controller.ts";
import { brokerWorld } from "../support/usp_services.ts";
import { certify } from "../support/usp_session.ts";
import { listening, serverWorld, uspWorld } from "../support/usp_world.ts";

const python = (script, ...args) =>
  spawn("/usr/bin/python3", [fileURLToPath(new URL(script, import.meta.url)), ...args]);

Deno.test("TP-469 7.11 R-WS.6 R-WS.7 R-WS.8 R-WS.13 R-WS.14b R-WS.22 Python's websockets opens a session with TLS", async () => {
  const authority = await certify();
  const { cert, key } = await certify(ACS, { issuer: authority });
  await using world = await serverWorld(authority);
  await listening(world);
  const { dir, acs, config } = world;
  const { record, answer } = acs.request("get", {
    param_paths: ["Device.DeviceInfo.ProductClass"],
  });
  const files = [`${dir.path}/ca.pem`, dir.write("acs.pem", cert), dir.write("acs.key", key)];
  const url = `${config.usp.websocketServer.url}?eid=${ACS}`;
  await using client = python("usp_websocket_client.py", url, ...files, toHex(record));
  const records = () =>
    [...client.stdout.matchAll(/^record (\w+)\n/gm)].map(([, hex]) => fromHex(hex));
  await world.until(() => records().length === 2 || client.code !== undefined);
  await world.stop();
  assert.equal((await client.exited).stderr, "");
  for (const each of records()) acs.take(each);
  assert.deepEqual(acs.records.map(({ kind }) => kind), [
    "websocket_connect",
    "no_session_context",
    "disconnect",
  ]);
  assert.match(JSON.stringify(answer()), /"ProductClass":"phg-agent"/);
  assert.match(client.stdout, /^closed 1001 v1.usp$/m);
});

Deno.test("the example service does what its page says, and comes back after a restart", async () => {
  const LAMP = "Device.X_EXAMPLE_Lamp.";
  await using world = await brokerWorld((world) => {
    world.config.usp.localServices = [{
      endpointId: "self::lamp",
      paths: [LAMP],
      timeoutSeconds: 30,
    }];
  });
  const { acs } = world;
  await acs.subscribe("ValueChange", `${LAMP}Level`);
  await using lamp = python(
    "../../docs/usp_lamp.py",
    `${world.dir.path}/usp/broker_controller_path`,
  );
  const level = () =>
    world.until(() =>
      acs.value(`${LAMP}Level`).catch(() => assert.equal(lamp.code, undefined, lamp.stderr))
    );
  assert.equal(await level(), "0");
  const { stdout } = await world.cli("usp", "set", `${LAMP}Level`, "40");
  assert.equal(stdout, `${LAMP}Level = 40\n`);
  await assert.rejects(acs.set(LAMP, { Level: 101 }), /7012 Level must be from 0 to 100/);
  await acs.operate(`${LAMP}Toggle()`);
  await world.until(() => acs.notified("value_change").length === 2);
  await world.stop();
  await world.open();
  await level();
  await acs.operate(`${LAMP}Toggle()`);
  await world.until(() => acs.notified("value_change").length === 3);
  assert.deepEqual(acs.notified("value_change").map((each) => each.param_value), [
    "40",
    "0",
    "100",
  ]);
});

Deno.test("the example service says why it can't register", async () => {
  await using world = await brokerWorld(({ config }) =>
    config.usp.localServices[1].paths = ["Device.X_EXAMPLE_Lamp"]
  );
  await using lamp = python(
    "../../docs/usp_lamp.py",
    `${world.dir.path}/usp/broker_controller_path`,
  );
  await world.until(() => /^refused: .*needs a final dot/.test(lamp.stderr));
});

Deno.test("the manual's certificates and client open a session with its WebSocket server", async () => {
  await using world = await uspWorld();
  const page = readFileSync(new URL("../../docs/usp-transports.md", import.meta.url), "utf8")
    .split("## The WebSocket server")[1].replaceAll("192.168.1.20", HOST).replaceAll(
      "8443",
      freePort(),
    );
  const block = (language) => page.split(`\`\`\`${language}\n`)[1].split("```")[0];
  const run = (program, script) => spawn(program, ["-c", script], { cwd: world.dir.path }).exited;
  assert.equal((await run("sh", `set -e; ${block("sh")}`)).code, 0);
  Object.assign(world.config, JSON.parse(block("jsonc")));
  world.parts.usp = {};
  await listening(world);
  const { stdout, stderr } = await run("/usr/bin/python3", block("python"));
  assert.match(stdout, /self::tablet.*self::gw-17/, stderr);
});
