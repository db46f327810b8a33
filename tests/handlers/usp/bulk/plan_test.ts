/** TP-469 section 10. A minute takes 0.6 s here. */
import assert from "node:assert/strict";
import {
  addCollector,
  addProfile,
  enable,
  pushed,
  reportsIn,
  UP_TIME,
} from "../../../support/usp_bulk.ts";
import { AGENT } from "../../../support/usp_controller.ts";
import { CLIENT, connected, overMqtt, UNIT_MS, uspWorld } from "../../../support/usp_world.ts";

const CONTROLLER = "Device.LocalAgent.Controller.1.";
const FLAT = {
  "JSONEncoding.ReportFormat": "NameValuePair",
  "JSONEncoding.ReportTimestamp": "None",
};
const ENABLED = {
  Name: "Enabled",
  Reference: "Device.LocalAgent.Controller.*.BootParameter.*.Enable",
};

const namesIn = (json) => Object.keys(reportsIn(json)[0]);

function assertUpTime(json) {
  const [report, ...others] = reportsIn(json);
  assert.deepEqual([Object.keys(report), others], [["CollectionTime", "UpTime"], []]);
  assert(report.UpTime > 0 && Math.abs(report.CollectionTime - Date.now() / 1000) < 300);
}

Deno.test("bulk data by TP-469", async (t) => {
  await using world = await overMqtt(await uspWorld());
  const collectors = { HTTP: await addCollector(world), HTTPS: await addCollector(world, true) };
  world.config.usp.bulkData.mqttTopics = ["mqtt-bulkdata"];
  await connected(world);
  const { acs } = world;
  for (const name of ["ModelName", "SoftwareVersion"]) {
    const ParameterName = `Device.DeviceInfo.${name}`;
    await acs.add(`${CONTROLLER}BootParameter.`, { Enable: true, ParameterName });
  }

  /** The first transfers of a new profile, which has a path of its own on the collector. */
  async function transfers(scheme, values, parameters, { count = 2, prepare } = {}) {
    const { url, requests } = collectors[scheme];
    const path = `/${crypto.randomUUID()}`;
    const address = { Protocol: "HTTP", "HTTP.URL": url + path };
    const profile = await addProfile(acs, { ...address, ...values }, parameters);
    await prepare?.(profile);
    await enable(acs, profile);
    const own = () => requests.filter(({ url }) => url.includes(path));
    await world.until(() => own().length >= count);
    await acs.ask("delete", { obj_paths: [profile] });
    for (const { query } of own()) assert.equal(query.eid, AGENT);
    return own();
  }

  async function pushes(values, parameters) {
    const profile = await addProfile(acs, { Protocol: "USPEventNotif", ...values }, parameters);
    await acs.subscribe("Event", `${profile}Push!`);
    const before = pushed(acs).length;
    await enable(acs, profile);
    await world.until(() => pushed(acs).length >= before + 2);
    await acs.ask("delete", { obj_paths: [profile] });
    return pushed(acs).slice(before);
  }

  for (const [index, scheme] of ["HTTP", "HTTPS"].entries()) {
    await t.step(`TP-469 10.${1 + index} JSON over ${scheme}`, async () => {
      for (const { text, headers } of await transfers(scheme, { EncodingType: "JSON" })) {
        assertUpTime(text);
        assert.equal(headers["content-type"], "application/json; charset=UTF-8");
      }
    });
    await t.step(`TP-469 10.${3 + index} CSV over ${scheme}`, async () => {
      for (const { text } of await transfers(scheme, { EncodingType: "CSV" })) {
        assert.match(text, /^ReportTimestamp,UpTime\r\n\d+,\d+\r\n$/);
      }
    });
    await t.step(`TP-469 10.${5 + index} URI parameters over ${scheme}`, async () => {
      const upTime = { Name: "UpTime", Reference: "Device.LocalAgent.UpTime" };
      const prepare = (profile) => acs.add(`${profile}HTTP.RequestURIParameter.`, upTime);
      for (const { query } of await transfers(scheme, {}, [UP_TIME], { prepare })) {
        assert.match(query.UpTime, /^\d+$/);
      }
    });
  }

  await t.step("TP-469 10.7 R-BULK.2 retries grow, and end with success", async () => {
    const retry = {
      ReportingInterval: 200,
      "HTTP.RetryEnable": true,
      "HTTP.RetryMinimumWaitInterval": 5,
      "HTTP.RetryIntervalMultiplier": 2000,
      "JSONEncoding.ReportTimestamp": "ISO-8601",
    };
    // On a slow machine a new interval may cut the retries short, so the count is by report.
    const tries = (text) => collectors.HTTP.requests.filter((each) => each.text === text);
    let accepted;
    collectors.HTTP.answer = ({ text }) => {
      if (tries(text).length === 4) accepted ??= text;
      return [accepted ? 200 : 503];
    };
    const prepare = async (profile) => {
      await enable(acs, profile);
      await world.until(() => accepted && collectors.HTTP.requests.at(-1).text !== accepted);
    };
    await transfers("HTTP", retry, [UP_TIME], { prepare });
    const times = tries(accepted).map(({ at }) => at / UNIT_MS);
    assert.equal(times.length, 4);
    for (const [index, least] of [5, 10, 20].entries()) {
      assert(times[index + 1] - times[index] >= least - 0.2, `${times}`);
    }
  });

  await t.step("TP-469 10.8 R-BULK.9 wildcards add their instance numbers to a name", async () => {
    for (const { text } of await transfers("HTTP", FLAT, [ENABLED])) {
      assert.deepEqual(reportsIn(text), [{ "Enabled.1.1": true, "Enabled.1.2": true }]);
    }
  });

  await t.step("TP-469 10.9 R-BULK.10 an object path adds the rest of each path", async () => {
    const names = Object.keys(await acs.get(CONTROLLER))
      .map((path) => path.replace(CONTROLLER, "TestController."));
    const parameters = [{ Name: "TestController", Reference: CONTROLLER }];
    for (const { text } of await transfers("HTTP", FLAT, parameters)) {
      assert.deepEqual(namesIn(text).sort(), names.sort());
    }
  });

  await t.step("TP-469 10.10 Push!", async () => (await pushes({})).forEach(assertUpTime));

  await t.step("TP-469 10.11 Push! with wildcards", async () => {
    for (const data of await pushes(FLAT, [ENABLED])) {
      assert.deepEqual(namesIn(data), ["Enabled.1.1", "Enabled.1.2"]);
    }
  });

  await t.step("TP-469 10.12 Push! with an object path", async () => {
    const parameters = [{ Name: "Controller", Reference: "Device.LocalAgent.Controller." }];
    for (const data of await pushes(FLAT, parameters)) {
      assert(namesIn(data).includes("Controller.1.EndpointID"));
      assert(namesIn(data).every((name) => name.startsWith("Controller.1.")));
    }
  });

  await t.step("TP-469 10.13 R-BULK.8a over MQTT, with a content type", async () => {
    const { onPublish } = world.usp;
    world.usp.onPublish = (packet) => packet.topic === "mqtt-bulkdata" || onPublish(packet);
    const mqtt = { "MQTT.Reference": CLIENT.slice(0, -1), "MQTT.PublishTopic": "mqtt-bulkdata" };
    await enable(acs, await addProfile(acs, { Protocol: "MQTT", ...mqtt }));
    const own = () => world.usp.sent("publish").filter(({ topic }) => topic === "mqtt-bulkdata");
    await world.until(() => own().length >= 2);
    for (const { payload, properties, qos } of own()) {
      assertUpTime(`${payload}`);
      assert.deepEqual([properties.contentType, qos], ["application/json; charset=UTF-8", 1]);
    }
  });
});
