import assert from "node:assert/strict";
import { gunzipSync, inflateSync } from "node:zlib";
import { loadConfig } from "../../../../agent/config/mod.ts";
import { askAgent } from "../../../../agent/control.ts";
import { State } from "../../../../agent/state/mod.ts";
import { retrySeconds } from "../../../../handlers/usp/engine/retry.ts";
import { Backlog, MAX_CHARACTERS } from "../../../../handlers/usp/gateway/bulk/backlog.ts";
import { HOST, pki, tempDir } from "../../../support/basics.ts";
import { devicesWorld, pairedDevice, pressure } from "../../../support/devices_world.ts";
import {
  addCollector,
  addProfile,
  enable,
  PROFILES,
  pushed,
  reportsIn,
} from "../../../support/usp_bulk.ts";
import { Controller } from "../../../support/usp_controller.ts";
import { BOX, brokerWorld, SLOTS, TestService } from "../../../support/usp_services.ts";
import { certify } from "../../../support/usp_session.ts";
import {
  CLIENT,
  connected,
  overAps,
  overMqtt,
  uspWorld,
  withUsp,
} from "../../../support/usp_world.ts";
import { World } from "../../../support/world.ts";

const NAME = "Device.DeviceInfo.FriendlyName";
const FLAT = {
  "JSONEncoding.ReportFormat": "NameValuePair",
  "JSONEncoding.ReportTimestamp": "None",
};

/** `world.force(name)` collects a report that holds that name. */
async function bulkWorld(values = {}, prepare = (_world) => {}) {
  const world = await overMqtt(await uspWorld());
  world.collector = await addCollector(world, true);
  await prepare(world);
  await connected(world);
  const all = { "HTTP.URL": world.collector.url, ReportingInterval: 10 ** 8, ...FLAT, ...values };
  world.profile = await addProfile(world.acs, all, [{ Name: "N", Reference: NAME }]);
  world.force = async (FriendlyName) => {
    await world.acs.set("Device.DeviceInfo.", { FriendlyName });
    await world.acs.operate(`${world.profile}ForceCollection()`);
  };
  world.lastError = () => world.acs.value(`${world.profile}X_PHG_LastError`);
  return world;
}

const namesIn = ({ text }) => reportsIn(text).map(({ N }) => N).join("");

Deno.test("R-BULK.1 R-BULK.7 R-BULK.8 a transfer names the gateway and its format, compresses and logs in", async () => {
  const login = { "HTTP.Username": "gw", "HTTP.Password": "pässword", "HTTP.Method": "PUT" };
  await using world = await bulkWorld(login, ({ config, collector }) => {
    config.usp.deviceInfo = { manufacturerOui: "00256D", serialNumber: "a&b c" };
    collector.answer = ({ headers }) =>
      headers.authorization ? [204] : [401, { "WWW-Authenticate": 'Basic realm="bulk"' }];
  });
  const ways = [["GZIP", gunzipSync], ["Deflate", inflateSync]];
  for (const [index, [Compression, expand]] of ways.entries()) {
    await world.acs.set(`${world.profile}HTTP.`, { Compression });
    await world.force("é");
    const { method, query, headers, body } = (await world.collector.got(2 * index + 2)).at(-1);
    assert.deepEqual([method, query], ["PUT", { oui: "00256D", pc: "phg-agent", sn: "a&b c" }]);
    assert.deepEqual(reportsIn(`${expand(body)}`).at(-1), { N: "é" });
    assert.deepEqual(
      ["content-type", "content-encoding", "bbf-report-format", "authorization"].map((h) =>
        headers[h]
      ),
      [
        "application/json; charset=UTF-8",
        Compression.toLowerCase(),
        '"NameValuePair"',
        "Basic Z3c6cMOkc3N3b3Jk",
      ],
    );
    assert(Date.parse(headers.date));
  }
  assert.deepEqual(world.logs.matching(/pässword/), []);
});

Deno.test("R-BULK.3 failed reports go with the next, as many as are retained, also after a restart", async () => {
  // The first retry would come after ten minutes.
  const retry = { "HTTP.RetryEnable": true, "HTTP.RetryMinimumWaitInterval": 60_000 };
  await using world = await bulkWorld({ NumberOfRetainedFailedReports: 2, ...retry });
  const { collector, acs, profile } = world;
  await enable(acs, profile);
  async function fail(name, status) {
    collector.answer = () => [status];
    await world.force(name);
    await world.until(async () => (await world.lastError()).includes(`answered ${status}`));
    return namesIn(collector.requests.at(-1));
  }
  const sent = [await fail("a", 500), await fail("b", 501), await fail("c", 502)];
  assert.deepEqual([...sent, await fail("d", 503)], ["a", "ab", "abc", "bcd"]);
  await world.restart();
  await world.greeted(2);
  assert.equal(namesIn((await collector.got(5))[4]), "bcd");
  await world.until(world.lastError);
  for (const EncodingType of ["CSV", "JSON"]) await acs.set(profile, { EncodingType });
  assert.equal(await fail("e", 504), "e");
});

Deno.test("R-BULK.3 the range of waits is fixed from the tenth retry on", () => {
  for (const count of [10, 11, 50]) {
    const seconds = retrySeconds(
      { minimumSeconds: 5, multiplier: 2000, maximumSeconds: 86_400 },
      count,
    );
    assert(seconds >= 2560 && seconds <= 5120, `${seconds}`);
  }
});

Deno.test("R-BULK.4 R-BULK.5 retries count from zero after a restart, and after a success", async () => {
  // A first retry comes within 0.7 s, and a third after 43 s to 14 minutes.
  const waits = { "HTTP.RetryMinimumWaitInterval": 1, "HTTP.RetryIntervalMultiplier": 65_535 };
  await using world = await bulkWorld({ "HTTP.RetryEnable": true, ...waits });
  const { collector, acs, profile } = world;
  await enable(acs, profile);
  async function failsTwice(cause) {
    const before = collector.requests.length;
    collector.answer = () => [503];
    await cause();
    await collector.got(before + 2);
  }
  await failsTwice(() => world.force("a"));
  await world.stop();
  await failsTwice(() => world.start());
  await world.greeted(2);
  collector.answer = () => [200];
  await world.force("b");
  await world.until(async () => await acs.value(`${profile}X_PHG_ReportsWaiting`) === "0");
  await failsTwice(() => world.force("c"));
});

Deno.test("R-BULK.6 a collector may have TLS 1.2 alone, and must have its own name", async () => {
  let [old, misnamed] = [];
  await using world = await bulkWorld({}, async (world) => {
    const { authority } = await pki();
    old = await addCollector(world, { ...await authority.issue([HOST]), maxVersion: "TLSv1.2" });
    misnamed = await addCollector(world, await authority.issue(["other.test"]));
  });
  await world.acs.set(world.profile, { "HTTP.URL": misnamed.url });
  await world.force("a");
  assert.match(await world.until(world.lastError), /altnames/);
  await world.acs.set(world.profile, { "HTTP.URL": old.url });
  await world.force("b");
  assert.deepEqual([namesIn((await old.got(1))[0]), misnamed.requests], ["b", []]);
});

Deno.test("R-BULK.6 a collector with a certificate that nobody vouches for gets nothing", async () => {
  let stranger;
  await using world = await bulkWorld({}, async (world) => {
    const { cert, key } = await certify("self::stranger");
    stranger = await addCollector(world, { cert, key });
  });
  await world.acs.set(world.profile, { "HTTP.URL": stranger.url });
  await world.force("a");
  assert.match(await world.until(world.lastError), /certificate/i);
  assert.deepEqual(stranger.requests, []);
});

Deno.test("R-BULK.13 a row has its parameter's base type, which for a list is string", async () => {
  await using world = await bulkWorld({
    EncodingType: "CSV",
    "CSVEncoding.ReportFormat": "ParameterPerRow",
  });
  for (const name of ["Enable", "MaxNumberOfProfiles", "MinReportingInterval", "EncodingTypes"]) {
    await world.acs.add(`${world.profile}Parameter.`, { Reference: `Device.BulkData.${name}` });
  }
  await world.force("a");
  const [{ text }] = await world.collector.got(1);
  assert.equal(
    text.match(/\w+(?=\r)/g).join(),
    "ParameterType,string,boolean,int,unsignedInt,string",
  );
});

Deno.test("R-BULK.10a what is excluded is left out, secrets are empty, and no name hides a value", async () => {
  await using world = await bulkWorld({ "HTTP.Password": "secret" });
  const rows = [
    { Name: "N", Reference: "Device.DeviceInfo.ProductClass" },
    { Name: "P", Reference: `${PROFILES}*.HTTP.Password` },
    { Name: "M", Reference: "Device.DeviceInfo.MemoryStatus." },
    { Reference: "Device.DeviceInfo.MemoryStatus.Free", Exclude: true },
    { Reference: "Device.LocalAgent.Controller." },
    { Reference: "Device.LocalAgent.Controller.*.", Exclude: true },
    { Reference: "Device.LocalAgent.Subscription.9.ID" },
  ];
  for (const row of rows) await world.acs.add(`${world.profile}Parameter.`, row);
  await world.force("a");
  assert.deepEqual(reportsIn((await world.collector.got(1))[0].text), [{
    N: "a",
    "Device.DeviceInfo.ProductClass": "phg-agent",
    "P.1": "",
    "M.Total": Number(await world.acs.value("Device.DeviceInfo.MemoryStatus.Total")),
  }]);
});

Deno.test("a profile goes only where the config file allows, and refers only to what can exist", async () => {
  await using world = await bulkWorld(
    {},
    ({ config }) => config.usp.bulkData.mqttTopics = ["bulk/#"],
  );
  const { acs, profile } = world;
  const mqtt = { Protocol: "MQTT", "MQTT.Reference": CLIENT.slice(0, -1) };
  const refused = [
    [{ "HTTP.URL": "https://collector.invalid/" }, /no server of usp.bulkData.collectors/],
    [{ ...mqtt, "MQTT.PublishTopic": "usp/gw-17" }, /not among usp.bulkData.mqttTopics/],
    [{ Protocol: "MQTT", "MQTT.PublishTopic": "bulk/a" }, /names no client/],
    [{ ReportingInterval: 59 }, /7012/],
    [{ "CSVEncoding.FieldSeparator": '"' }, /must differ/],
  ];
  for (const [values, why] of refused) {
    await assert.rejects(acs.set(profile, { Enable: true, ...values }), why);
  }
  for (const Reference of ["Device.Nothing.", "Device.DeviceInfo", "Device.Boot!"]) {
    await assert.rejects(acs.add(`${profile}Parameter.`, { Reference }), /70(12|26)/);
  }
  world.config.usp.bulkData.collectors = ["https://collector.invalid/path"];
  assert.throws(() => loadConfig(world.configPath), /collectors.*with no path/s);
});

Deno.test("readings are in a report only for a controller that was granted them, and no other can borrow it", async () => {
  const cuff = pairedDevice("1810", { "2a35": ["indicate"] }, "Cuff");
  await using world = await overMqtt(withUsp(await devicesWorld(cuff)));
  const collector = await addCollector(world);
  const { acs } = world;
  const other = new Controller((record) => world.via(record), "self::other");
  world.acsConfig.role = ["full-access", "health-readings"];
  world.config.usp.controllers.push({ endpointId: other.id, role: "full-access", mqttTopic: "o" });
  const { onPublish } = world.usp;
  world.usp.onPublish = (packet) => (onPublish(packet), other.take(packet.payload));
  world.device.send("2a35", pressure(173));
  await connected(world);
  await world.until(async () =>
    JSON.stringify(await acs.get("Device.ProxiedDevice.")).includes("173,80")
  );
  const profiles = [];
  for (const controller of [acs, other]) {
    await controller.subscribe("Event", `${PROFILES}*.Push!`);
    profiles.push(
      await addProfile(controller, { Protocol: "USPEventNotif" }, [{
        Reference: "Device.ProxiedDevice.",
      }]),
    );
  }
  for (const profile of profiles) await other.operate(`${profile}ForceCollection()`);
  await world.until(() => pushed(acs).length && pushed(other).length);
  assert.match(pushed(acs).join(), /"Values":"173,80"/);
  assert.match(pushed(other).join(), /"Name":"Cuff"/);
  assert.doesNotMatch(JSON.stringify(other.messages), /173,80/);

  const overHttp = { Protocol: "HTTP", "HTTP.URL": collector.url };
  await assert.rejects(other.set(profiles[0], overHttp), /7006/);
  await assert.rejects(other.add(`${profiles[0]}Parameter.`, { Reference: NAME }), /7006/);

  // What was collected under a grant doesn't leave once the grant is gone.
  collector.answer = () => [503];
  await acs.set(profiles[0], { ...overHttp, NumberOfRetainedFailedReports: -1 });
  await acs.operate(`${profiles[0]}ForceCollection()`);
  assert.match((await collector.got(1))[0].text, /173,80/);
  world.acsConfig.role = "full-access";
  await world.restart();
  await world.greeted(2);
  await acs.operate(`${profiles[0]}ForceCollection()`);
  assert.doesNotMatch((await collector.got(2))[1].text, /173,80/);
});

Deno.test("a sleeping gateway collects without the link, and sends at its next wake or its deadline", async () => {
  await using world = overAps(withUsp(await World.create({ sleepy: true })));
  const collector = await addCollector(world, true);
  Object.assign(world.config.usp.bulkData, { minIntervalSeconds: 1, maxDelaySeconds: 600_000 });
  await world.start();
  await world.enabled();
  const linkWasUp = [];
  collector.answer = () => (linkWasUp.push(world.modem.device.isLinkUp), [200]);
  await world.asleep();
  const usp = (verb, ...words) =>
    askAgent(`${world.dir.path}/state`, { command: `usp ${verb}`, args: words }, 60_000);
  const settings = ["Controller=Device.LocalAgent.Controller.1", `HTTP.URL=${collector.url}`];
  const [profile] = await usp("add", PROFILES, ...settings, "ReportingInterval=30", "Enable=true");
  await usp("add", `${profile}Parameter.`, `Reference=${NAME}`);
  await usp("set", "Device.BulkData.Enable", "true");
  await world.until(async () =>
    await usp("get", `${profile}X_PHG_ReportsWaiting`).then(Object.values) >= 3
  );
  assert.deepEqual([collector.requests.length, world.modem.device.isLinkUp], [0, false]);
  await usp("operate", "Device.X_PHG_APS.Service.1.Wake()");
  assert(reportsIn((await collector.got(1))[0].text).length >= 3);

  world.config.usp.bulkData.maxDelaySeconds = 70;
  await world.restart();
  await world.asleep();
  const [count, events] = [collector.requests.length, world.events.length];
  await collector.got(count + 1);
  assert.deepEqual([world.events.length, world.status.state], [events, "sleeping"]);
  assert(linkWasUp.every(Boolean));
  await usp("set", "Device.BulkData.Enable", "false");
  await world.asleep();
});

Deno.test("a backlog is bounded, drops its oldest reports, and goes with its profile", () => {
  using dir = tempDir();
  const state = new State(dir.path);
  const [one, ten] = ["1.", "10."].map((number) => new Backlog(state.database, PROFILES + number));
  const report = (at, share) => ({
    at,
    samples: [["A", "x".repeat(MAX_CHARACTERS * share), "string"]],
  });
  assert.deepEqual([1, 2, 3].map((at) => one.add(report(at, 0.4), "")), [0, 0, 1]);
  assert.throws(() => one.add(report(4, 1), ""), /the report has over/);
  assert.deepEqual(one.read("").map(({ at }) => at), [2, 3]);
  ten.add(report(5, 0), "");
  Backlog.keepOnly(state.database, [`${PROFILES}1.`]);
  assert.deepEqual([one.keys.length, ten.keys.length], [2, 0]);
  state.close();
});

Deno.test("a report holds the objects of a local service, with their types", async () => {
  await using world = await brokerWorld((world) => world.config.usp.bulkData = {});
  const { acs } = world;
  const box = await TestService.start(world).offer(BOX);
  box.endpoint.add(SLOTS, { Drug: "7", Count: "5" });
  await world.until(async () => `${BOX}Model` in await acs.get("Device."));
  await acs.subscribe("Event", `${PROFILES}*.Push!`);
  const profile = await addProfile(acs, FLAT, [
    { Name: "Left", Reference: `${SLOTS}*.Count` },
    { Name: "S", Reference: `${SLOTS}1.` },
    { Reference: `${SLOTS}*.Alias`, Exclude: true },
    { Name: "Class", Reference: "Device.DeviceInfo.ProductClass" },
  ]);
  await acs.operate(`${profile}ForceCollection()`);
  assert.deepEqual(reportsIn(await world.until(() => pushed(acs)[0])), [
    { "Left.1": 5, "S.Drug": "7", "S.Count": 5, Class: "phg-agent" },
  ]);
});
