/** What the config says of who may carry plain text, and of the form of endpoint ids. */
import assert from "node:assert/strict";
import { loadConfig } from "../../../agent/config/mod.ts";
import { pki, tempDir } from "../../support/basics.ts";
import { ACS, AGENT, Controller } from "../../support/usp_controller.ts";
import { addBroker, connected, overMqtt, uspWorld } from "../../support/usp_world.ts";

const { authority } = await pki();
const TLS = { caFile: "ca.pem" };
const WAYS = {
  mqtt: (more) => [{ mqtt: { url: "mqtts://broker.example", ...more } }, { mqttTopic: "acs" }],
  brokers: (more) => [{
    mqtt: { url: "mqtts://first.example", trusted: true },
    brokers: [{ name: "b", url: "mqtts://broker.example", ...more }],
  }, { mqttTopic: "acs", mqttBroker: "b" }],
  stomp: (
    more,
  ) => [{ stomp: { url: "stomps://broker.example", ...more } }, { stompDestination: "acs" }],
};

function load(settings, controller) {
  using dir = tempDir();
  dir.write("ca.pem", authority.pem);
  const controllers = [{ endpointId: ACS, role: "full-access", ...controller }];
  const usp = { endpointId: AGENT, controllers, ...settings };
  return loadConfig(dir.write("config.json", { services: [], usp }));
}

function loadBy(way, broker, controller) {
  const [usp, address] = way(broker);
  return load(usp, { ...address, ...controller });
}

Deno.test("R-SEC.0 R-SEC.22a R-SEC.23a R-E2E.28 R-E2E.29 only a trusted broker may carry plain text", () => {
  for (const way of Object.values(WAYS)) {
    for (const session of [undefined, { security: "none" }, { security: "signed", ...TLS }]) {
      const refusal = /controllers\[0\]\.session: is required, with the security "tls"/;
      assert.throws(() => loadBy(way, { trusted: false }, { session }), refusal);
      for (const trusted of [true, undefined]) loadBy(way, { trusted }, { session });
    }
    const { usp, warnings } = loadBy(way, { trusted: false }, { session: TLS });
    assert.deepEqual([usp.controllers[0].session.security, warnings], ["tls", []]);
  }
});

Deno.test("a service in a cloud, which has no TLS in records, needs a trusted broker", () => {
  for (const way of [WAYS.mqtt, WAYS.stomp]) {
    const [usp, address] = way({ trusted: false });
    const localServices = [{ endpointId: "self::mesh", paths: ["Device.X_A_Mesh."], ...address }];
    assert.throws(() => load({ ...usp, localServices, controllers: [] }), /needs a trusted broker/);
  }
});

Deno.test("readings in plain text get a warning, unless the broker is trusted or on the gateway", () => {
  for (const way of Object.values(WAYS)) {
    const warningsOf = (broker, session) =>
      loadBy(way, broker, { role: ["read-only", "health-readings"], session }).warnings.join();
    assert.match(warningsOf({}), /can speak in its name and read health readings/);
    assert.deepEqual([warningsOf({ trusted: true }), warningsOf({}, TLS)], ["", ""]);
  }
  for (const url of ["mqtt://127.0.0.1", "mqtt://[::1]"]) {
    assert.deepEqual(loadBy(WAYS.mqtt, { url }, { role: "health-readings" }).warnings, []);
  }
  assert.throws(() => loadBy(WAYS.mqtt, {}, { session: {} }), /session\.caFile: is required/);
});

Deno.test("R-SEC.26a a trusted broker vouches for its own controllers alone, and no Set moves one", async () => {
  await using world = await overMqtt(await uspWorld(), { trusted: true });
  const open = await addBroker(world);
  const [forger, stranger] = [new Controller(), new Controller(undefined, "self::stranger")];
  open.onPublish = ({ payload }) => forger.take(payload);
  world.config.usp.brokers = [{ name: "open", url: open.url, topic: "gw", trusted: false, ...TLS }];
  await connected(world);
  await world.until(() => world.uspStatus().connections.every((c) => c.state === "connected"));
  const move = { AgentMTPReference: 'Device.LocalAgent.MTP.[Alias=="mqtt-open"]' };
  await assert.rejects(world.acs.set("Device.LocalAgent.Controller.1.MTP.1.MQTT.", move), /7013/);
  const get = (from) => from.request("get", { param_paths: ["Device."] }).record;
  open.publish("gw", get(forger), { properties: { responseTopic: "forger" } });
  world.acs.send(get(stranger));
  await world.logged(/ignored: its sender may not use this connection/);
  await world.logged(/ignored: it is from no controller/);
  const role = await world.acs.value("Device.LocalAgent.Controller.1.AssignedRole#1+.Name");
  assert.deepEqual([role, forger.records], ["full-access", []]);
});

Deno.test("R-ARC.2a an endpoint id that breaks the rules of its scheme is taken with a warning", () => {
  const warningsOf = (endpointId) => load({ endpointId }, { unixSocket: true }).warnings;
  const good = ["oui:00256D:a", "oui:00256D123:a", "cid:3AA3F8:a", "pen:3561:a", "user:abc:a"];
  const bad = [
    ...[
      "oui::a",
      "oui:00256D12:a",
      "cid:3AA3F81:a",
      "pen:x1:a",
      "self:1234567:a",
      "user:1234567:a",
    ],
    ...["os::a", "os:x:00256D-1", "ops::00256D-1", "uuid::f81d4fae", "imei::123", "proto:a.b:a"],
    ...["doc:1234567:a", "fqdn::host", "fqdn::a_b.example"],
  ];
  for (const id of bad) {
    const [, example] = /usp.endpointId: .* such as (.*);/.exec(warningsOf(id)[0]);
    assert.equal(example.split(":")[0], id.split(":")[0]);
    good.push(example);
  }
  assert.deepEqual(good.flatMap(warningsOf), []);
  assert.match(load({}, { endpointId: "imei::1", unixSocket: true }).warnings[0], /such as imei::/);
});
