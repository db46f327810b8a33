/** What `check`, `status`, `doctor` and the log tell of USP's faults. */
import assert from "node:assert/strict";
import { loadConfig } from "../../../agent/config/mod.ts";
import { askAgent } from "../../../agent/control.ts";
import { settingsOf } from "../../../handlers/usp/engine/local.ts";
import { Refusals } from "../../../handlers/usp/transports/refusals.ts";
import { captureLog, tempDir } from "../../support/basics.ts";
import { addCollector, addProfile, PROFILES } from "../../support/usp_bulk.ts";
import { BOX, brokerWorld, LAMP, PILLS, TestService } from "../../support/usp_services.ts";
import { connected, overMqtt, uspWorld } from "../../support/usp_world.ts";

const ask = (world, command, ...args) =>
  askAgent(`${world.dir.path}/state`, { command, args }, 60_000);

const warningsOf = async (world) =>
  (await ask(world, "doctor")).filter(({ name, result }) => name === "USP" && result === "warning")
    .map(({ detail }) => detail).join("\n");

Deno.test("settings that can't work as meant get a warning, and still load", () => {
  using dir = tempDir();
  const mqtt = { url: "mqtts://broker.example", topic: "gw" };
  const stomp = { url: "stomps://stomp.example", destination: "gw" };
  const controller = (more) => ({
    controllers: [{ endpointId: "self::a", role: "read-only", ...more }],
  });
  const service = (path, more) => ({
    localServices: [{ endpointId: LAMP, paths: [path], ...more }],
  });
  const advertise = (name, more) => ({
    discovery: { interfaces: ["eth0"], advertise: [name], ...more },
  });
  const cases = [
    [
      { bulkData: { collectors: ["http://collector.invalid:8080"] } },
      /collectors.0.: .*in the clear/,
    ],
    [{ bulkData: { collectors: ["https://collector.invalid", "http://[::1]:8080"] } }, /^$/],
    [service("Device.X_A_Lamp"), /ends in a dot, as in Device.X_A_Lamp\.$/],
    [service("Device.DeviceInfo.X_A_Room"), /^$/],
    [service("Device.LocalAgent."), /no service can register/],
    [service("Device.LocalAgent.X_A_Mine."), /no service can register/],
    [{ mqtt, ...controller({ mqttTopic: "gw" }) }, /mqttTopic: is the agent's own topic/],
    [{ stomp, ...controller({ stompDestination: "gw" }) }, /the agent's own destination/],
    [{ mqtt, ...service(BOX, { mqttTopic: "gw" }) }, /localServices.0..mqttTopic: is the agent's/],
    [{
      mqtt,
      brokers: [{ ...mqtt, name: "b", topic: "other" }],
      ...controller({ mqttTopic: "gw", mqttBroker: "b" }),
    }, /^$/],
    [advertise("WebSocket"), /no effect without usp.websocketServer/],
    [{ websocketServer: { url: "ws://127.0.0.1:1" }, ...advertise("WebSocket") }, /than loopback/],
    [{ mqtt: { url: "mqtts://192.0.2.1" }, ...advertise("MQTT") }, /a broker with a host name/],
    [advertise("STOMP"), /without usp.stomp/],
    [{ mqtt, ...advertise("MQTT", { mdns: false }) }, /without mdns/],
    [{ stomp, ...advertise("STOMP") }, /^$/],
  ];
  for (const [settings, warning] of cases) {
    const usp = { endpointId: "self::gw", controllers: [], ...settings };
    assert.match(loadConfig(dir.write("c.json", { services: [], usp })).warnings.join(), warning);
  }
});

Deno.test("status and doctor tell of a service that is away, refused or hung", async () => {
  await using world = await brokerWorld(({ config }) =>
    config.usp.localServices[1].paths = ["Device.X_TEST_Lamp"]
  );
  assert.match(await warningsOf(world), /^self::pills: it is not connected\nself::lamp: it is not/);
  const [box, lamp] = [await TestService.start(world).offer(BOX), TestService.start(world, LAMP)];
  await assert.rejects(lamp.register([BOX]), /7006.*add it to the paths of usp.localServices/);
  await assert.rejects(lamp.register(["Device.X_TEST_Lamp."]), /Lamp needs a final dot/);
  assert.match(await warningsOf(world), /^self::lamp: it can't register .* final dot.*$/);
  lamp.client.socket.destroy();
  await world.logged(/self::lamp has left/);
  const { stdout } = await world.cli("status");
  assert.match(stdout, /broker_controller_path listening\n/);
  assert.match(stdout, /self::pills +registered Device.X_TEST_Box.\n/);
  assert.match(stdout, /self::lamp +away .*before it left, it can't register/);

  await world.stop();
  world.config.usp.localServices = [{ endpointId: PILLS, paths: [BOX], timeoutSeconds: 0.1 }];
  await world.open();
  box.connect();
  await box.offer(BOX);
  box.held = [];
  await assert.rejects(world.acs.get(BOX), /7003/);
  await world.until(async () => await warningsOf(world) === "self::pills: it doesn't answer");
});

Deno.test("an interface that doesn't exist and a missing D-Bus show in doctor and the log", async () => {
  await using world = await uspWorld();
  world.config.usp.discovery = { interfaces: ["absent0"], dhcp: false };
  const agent = world.spawn({
    env: { DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${world.dir.path}/bus` },
  });
  await world.until(() => /no mDNS/.test(agent.stderr));
  assert.match(
    await world.until(() => warningsOf(world).catch(() => {})),
    /^discovery on absent0: there is no such interface\nmDNS: .*D-Bus/,
  );
  assert.equal(agent.stderr.match(/warn.*no discovery on absent0/g).length, 1);
});

Deno.test("a collector's refusal shows in doctor, and a report that is not retained is gone", async () => {
  await using world = await overMqtt(await uspWorld());
  const collector = await addCollector(world);
  await connected(world);
  const profile = await addProfile(world.acs, { "HTTP.URL": collector.url });
  collector.answer = () => [500];
  await world.acs.operate(`${profile}ForceCollection()`);
  await world.logged(/cannot send a report/);
  assert.match(await warningsOf(world), /^Device.BulkData.Profile.1.: cannot send .*answered 500/);
  assert.equal(await world.acs.value(`${profile}X_PHG_ReportsWaiting`), "0");
  collector.answer = () => [200];
  await world.acs.operate(`${profile}ForceCollection()`);
  await world.until(async () => !await warningsOf(world));
});

Deno.test("an error names the parameter that is at fault", async () => {
  await using world = await overMqtt(await uspWorld());
  world.acsConfig.role = ["full-access", "health-readings"];
  world.config.usp.bulkData = { collectors: ["http://collector.invalid"] };
  await connected(world);
  const [table, owner] = ["Device.LocalAgent.Subscription.", "Device.LocalAgent.Controller.1"];
  const enabled = [PROFILES, "Name=a", "Enable=true", `Controller=${owner}`];
  const cases = [
    [[PROFILES], /\{i\}.Controller: Controller is needed/],
    [enabled, /\{i\}.HTTP.URL: HTTP.URL is on no server/],
    [[...enabled, "HTTP.URL=http://collector.invalid"], /HTTP.URL: .*readings must use https/],
    [[table, "ID=a"], /\{i\}.Recipient: Recipient is needed/],
    [
      [
        table,
        `Recipient=${owner}`,
        "Enable=true",
        "NotifType=Event",
        "ReferenceList=Device.DeviceInfo.UpTime",
      ],
      /\{i\}.ReferenceList: /,
    ],
    [["Device.MQTT.Client.1.Subscription.", "QoS=1", "Topic=a/#/b"], /\{i\}.Topic: /],
  ];
  for (const [args, error] of cases) await assert.rejects(ask(world, "usp add", ...args), error);
  const update_objs = [
    settingsOf("Device.MQTT.Client.1.", { KeepAliveTime: "9", BrokerAddress: "a b" }),
  ];
  const { record, answer } = world.acs.request("set", { update_objs });
  world.via(record);
  assert.match(JSON.stringify(await world.until(answer)), /"Device.MQTT.Client.1.BrokerAddress"/);
});

Deno.test("usp operate --wait prints an asynchronous result, or gives up in time", async () => {
  await using world = await brokerWorld((world) => world.config.usp.bulkData = {});
  const operate = (...args) => world.cli("usp", "operate", "--wait", ...args);
  const [trace, late, dash] = await Promise.all([
    operate("Device.IP.Diagnostics.TraceRoute()", "Host=127.0.0.1"),
    operate("Device.ScheduleTimer()", "DelaySeconds=600", "--seconds", "0.1"),
    world.cli("usp", "set", `${PROFILES}1.NumberOfRetainedFailedReports`, "-1"),
  ]);
  assert.match(trace.stdout, /TraceRoute\(\).Status = Complete\n/);
  assert.deepEqual([late.code, /no result in 0.1 s/.test(late.stderr)], [1, true]);
  assert.match(dash.stderr, /unknown option -1: .* goes after --/);

  const box = await TestService.start(world).offer(BOX);
  box.endpoint.add(`${BOX}Slot.`, {});
  const outcome = ask(world, "usp operate --wait", `${BOX}Slot.1.Dispense()`);
  (await world.until(() => box.finish))({ Left: 4 });
  assert.equal((await outcome)[`${BOX}Slot.1.Dispense().Left`], "4");
});

Deno.test("refusals can't flood the log", () => {
  const logs = captureLog();
  const refusals = new Refusals(logs.log);
  for (let count = 0; count < 100; count++) refusals.note("127.0.0.1", `reason ${count >> 1}`);
  assert.deepEqual(logs.matching(/warn/).map((line) => line.at(-1)).join(""), "0123456789");
  assert.match(refusals.last.text, /reason 49$/);
});
