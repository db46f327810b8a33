import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { loadConfig } from "../../../agent/config/mod.ts";
import { writeBundle } from "../../../agent/doctor/bundle.ts";
import { pki, tempDir } from "../../support/basics.ts";
import { cli, spawn } from "../../support/process.ts";
import { connected, overMqtt, uspWorld } from "../../support/usp_world.ts";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url));
const USP = {
  endpointId: "self::gw-17",
  mqtt: { url: "mqtts://broker.example", topic: "usp/gw-17" },
  controllers: [{ endpointId: "self::acs", role: "full-access", mqttTopic: "usp/acs" }],
};

function load(usp, rest = {}) {
  using dir = tempDir();
  return loadConfig(dir.write("config.json", { services: [], usp, ...rest }));
}

Deno.test("the shortest config for MQTT is valid", () => {
  const { usp, warnings } = load(USP);
  assert.deepEqual([usp.mqtt.version, usp.rollbackSeconds, warnings], ["5.0", 600, []]);
});

Deno.test("the manual's configs are valid", async () => {
  using dir = tempDir();
  dir.write("acs-ca.pem", (await pki()).authority.pem);
  dir.write("broker-password.txt", "secret\n");
  const clinic = {
    name: "clinic",
    url: "https://clinic.example/root.xml",
    auth: { type: "bearer", token: "t" },
  };
  dir.write("stomp-password.txt", "secret\n");
  dir.write("controllers-ca.pem", (await pki()).authority.pem);
  dir.write("gateway.pem", (await pki()).server.cert);
  dir.write("gateway.key", (await pki()).server.key);
  dir.write("passphrase.txt", "correct horse\n");
  const blocks = ["", "-security", "-bulk-data", "-discovery", "-services", "-transports"].flatMap((
    page,
  ) => [
    ...readFileSync(`${ROOT}docs/usp${page}.md`, "utf8").matchAll(/```jsonc\n\{([^]*?)```/g),
  ]);
  assert(blocks.length > 0);
  for (const [, block] of blocks) {
    const services = block.includes('"clinic"') ? `"services": [${JSON.stringify(clinic)}],` : "";
    const path = dir.write("config.json", `{${services}${block}`);
    const { warnings } = loadConfig(path);
    assert.equal(warnings.length, Number(block.includes("oktopusController")), warnings.join());
  }
});

Deno.test("each mistake in the USP settings is named", () => {
  const mqtt = (settings) => ({ mqtt: { ...USP.mqtt, ...settings } });
  const controller = (settings) => ({ controllers: [{ ...USP.controllers[0], ...settings }] });
  const cases = [
    [{ endpointId: "gw-17" }, /usp.endpointId: must be an endpoint id/],
    [mqtt({ url: "mqtt://broker.example" }), /mqtt:\/\/ is for loopback hosts only/],
    [mqtt({ url: "mqtt://127.0.0.999" }), /for loopback hosts only/],
    [mqtt({ url: "mqtts://u:p@broker.example" }), /must not hold a user name/],
    [mqtt({ url: "mqtts://broker.example/usp" }), /must have no path/],
    [mqtt({ topic: "usp/#" }), /usp.mqtt.topic: must be an MQTT topic/],
    [mqtt({ topic: undefined, version: "3.1.1" }), /topic: is required with MQTT 3.1.1/],
    [mqtt({ password: "p" }), /username: is required with a password/],
    [mqtt({ username: "u", passwordFile: "none" }), /passwordFile: cannot read/],
    [{ mqtt: undefined }, /mqttTopic: needs usp.mqtt/],
    [controller({ websocket: { url: "ws://acs.example" } }), /ws:\/\/ is for loopback/],
    [controller({ role: ["read-only", "admin"] }), /unknown role; there are full-access/],
    [controller({ services: ["clinic"] }), /services.*0.*: is not the name of a service/],
    [controller({ endpointId: USP.endpointId }), /is the agent's own/],
    [{ controllers: [...USP.controllers, ...USP.controllers] }, /is already used in controllers/],
    [{ roles: [{ name: "read-only", permissions: [] }] }, /name of a built-in role/],
    [
      { roles: [{ name: "a", permissions: [{ targets: ["Device."], param: "rw" }] }] },
      /must be like "rwxn"/,
    ],
    [
      { roles: [{ name: "a", permissions: [{ targets: ["Device.[x"] }] }] },
      /targets.*must be a path/,
    ],
  ];
  for (const [settings, message] of cases) {
    assert.throws(() => load({ ...USP, ...settings }), message);
  }
  assert.throws(
    () => load(USP, { handlers: [{ id: "USP", command: ["true"] }] }),
    /built-in handler/,
  );
  assert.match(
    load({ ...USP, ...controller({ mqttTopic: undefined }) }).warnings[0],
    /never answered/,
  );
});

Deno.test("a role of the config file limits its controller", async () => {
  await using world = await overMqtt(await uspWorld());
  const permissions = [{ targets: ["Device.DeviceInfo."], param: "rw--", obj: "r---" }, {
    targets: ["Device.DeviceInfo.FriendlyName"],
    param: "r---",
  }];
  world.config.usp.roles = [{ name: "labeller", permissions }];
  world.acsConfig.role = "labeller";
  await connected(world);
  await world.acs.set("Device.DeviceInfo.", { ProvisioningCode: "a" });
  await assert.rejects(world.acs.set("Device.DeviceInfo.", { FriendlyName: "a" }), /7006/);
  assert.deepEqual(
    Object.keys(await world.acs.get("Device.")).filter((path) =>
      !path.startsWith("Device.DeviceInfo.")
    ),
    [],
  );
});

Deno.test("the support bundle holds no secret of USP", async () => {
  using dir = tempDir();
  const { cert, key } = await (await pki()).authority.issue(["gw"]);
  const files = { certFile: dir.write("gw.pem", cert), keyFile: dir.write("gw.key", key) };
  const websocket = { url: "wss://acs.example/usp?key=hush-3", ...files };
  const config = load({
    ...USP,
    mqtt: {
      ...USP.mqtt,
      username: "hush-1",
      passwordFile: dir.write("password", "hush-2"),
      ...files,
    },
    controllers: [{ ...USP.controllers[0], websocket }],
  });
  await writeBundle(`${dir.path}/bundle.tar.gz`, config, {});
  const { stdout } = await spawn("tar", [
    "-xzOf",
    `${dir.path}/bundle.tar.gz`,
    "phg-agent-support/config.json",
  ]).exited;
  assert.match(stdout, /wss:\/\/acs.example\/usp/);
  assert.doesNotMatch(stdout, /hush|PRIVATE KEY/);
});

Deno.test("usp get, usp set and status reach the running agent", async () => {
  await using world = await overMqtt(await uspWorld(), {
    username: "gw",
    password: "broker-secret",
  });
  await connected(world);
  const config = world.configPath;
  const run = (...args) => cli(...args, "--config", config);
  const set = await run("usp", "set", "Device.DeviceInfo.FriendlyName", "Küche 1");
  assert.deepEqual([set.code, set.stdout], [0, "Device.DeviceInfo.FriendlyName = Küche 1\n"]);
  assert.equal(await world.acs.value("Device.DeviceInfo.FriendlyName"), "Küche 1");
  const [get, refused, status] = await Promise.all([
    run("usp", "get", "Device.MQTT.Client.*.", "--json"),
    run("usp", "set", "Device.DeviceInfo.UpTime", "1"),
    run("status"),
  ]);
  const client = JSON.parse(get.stdout);
  assert.deepEqual([
    client["Device.MQTT.Client.1.Username"],
    client["Device.MQTT.Client.1.Password"],
  ], ["gw", ""]);
  assert.equal(refused.code, 2);
  assert.match(refused.stderr, /USP error 7013/);
  assert.match(status.stdout, /USP: self::gw-17\n +MQTT +connected\n +waiting +0 notifications/);
});

Deno.test("usp add, usp operate and usp delete reach the running agent", async () => {
  await using world = await overMqtt(await uspWorld());
  await connected(world);
  const config = world.configPath;
  const run = (...args) => cli("usp", ...args, "--config", config);
  const table = "Device.LocalAgent.Subscription.";
  const added = await run(
    ...["add", table, "Recipient=Device.LocalAgent.Controller.1", "Enable=true", "ID=a=b"],
    ...["NotifType=OperationComplete", "ReferenceList=Device.ScheduleTimer()"],
  );
  assert.deepEqual([added.stdout, await world.acs.value(`${table}1.ID`)], [`${table}1.\n`, "a=b"]);
  const [timer, malformed, unknown] = await Promise.all([
    run("operate", "Device.ScheduleTimer()", "DelaySeconds=1"),
    run("add", table, "hush"),
    run("operate", "Device.Nothing()"),
  ]);
  assert.equal(timer.stdout, "Device.ScheduleTimer() = Device.LocalAgent.Request.1.\n");
  assert.deepEqual([malformed.code, unknown.code], [2, 2]);
  assert.match(malformed.stderr, /value 1 is not of the form NAME=VALUE/);
  await world.until(() => world.acs.notified("oper_complete").length);
  assert.deepEqual(JSON.parse((await run("delete", `${table}*.`, "--json")).stdout), [
    `${table}1.`,
  ]);
});

Deno.test("a subscription of the config file is there from the first start", async () => {
  await using world = await overMqtt(await uspWorld());
  world.acsConfig.subscriptions = [{
    id: "name",
    type: "ValueChange",
    paths: ["Device.DeviceInfo."],
  }];
  await connected(world);
  await world.acs.set("Device.DeviceInfo.", { FriendlyName: "hall" });
  await world.until(() => world.acs.notified("value_change").length);
  await assert.rejects(
    world.acs.ask("delete", { obj_paths: ["Device.LocalAgent.Subscription.1."] }),
    /7024/,
  );
});

Deno.test("USP's code and libraries are imported only on demand", async () => {
  const { stdout } = await spawn(Deno.execPath(), ["info", "--json", `${ROOT}agent/daemon.ts`])
    .exited;
  const modules = new Map(JSON.parse(stdout).modules.map((module) => [module.specifier, module]));
  const loadedBy = (file) => {
    const loaded = new Set([new URL(`../../../${file}`, import.meta.url).href]);
    for (const specifier of loaded) {
      for (const { code, isDynamic } of modules.get(specifier)?.dependencies ?? []) {
        if (code && !isDynamic) loaded.add(code.specifier);
      }
    }
    return [...loaded];
  };
  const ofUsp = loadedBy("agent/daemon.ts").filter((name) =>
    /handlers\/usp\/|npm:\/?(protobufjs|ws@)/.test(name)
  );
  assert.deepEqual(ofUsp.map((name) => name.replace(/.*handlers\/usp\/(engine\/)?/, "")).sort(), [
    "access/roles.ts",
    "paths/parse.ts",
    "settings.ts",
    "transport_settings.ts",
    "wire/endpoint_id.ts",
    "wire/errors.ts",
    "wire/limits.ts",
  ]);
  assert.deepEqual(
    loadedBy("handlers/usp/mod.ts").filter((name) =>
      /npm:\/?(mqtt|ws|dns-packet|dbus-next)@|handlers\/devices\/|\/(bulk|discovery)\/\w+\.ts$/
        .test(name)
    ),
    [],
  );
});
