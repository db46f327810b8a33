/** QoS 2, sessions that are resumed, and a controller on another version of MQTT. */
import assert from "node:assert/strict";
import { askAgent } from "../../../agent/control.ts";
import { encodeRecord } from "../../../handlers/usp/engine/wire/mod.ts";
import { ACS, AGENT } from "../../support/usp_controller.ts";
import {
  ACS_TOPIC,
  AGENT_TOPIC,
  CLIENT,
  connected,
  overMqtt,
  uspWorld,
} from "../../support/usp_world.ts";

const BOOT = "Device.LocalAgent.Controller.1.BootParameter.";
const INFO = "Device.DeviceInfo.";

/** Its broker knows QoS 2, keeps a session while `isKept`, and sits on packets while `isMute`. */
async function sessionWorld(settings) {
  const all = { qos: 2, sessionExpirySeconds: 600, clientId: "gw", ...settings };
  const world = await overMqtt(await uspWorld(), all);
  const { usp: broker } = world;
  broker.intercept = (packet, socket) => {
    const { cmd, messageId } = packet;
    if (cmd === "connect" && world.isKept) {
      Object.assign(broker, { socket, isMute: false });
      broker.write({ cmd: "connack", returnCode: 0, reasonCode: 0, sessionPresent: true });
    } else if (cmd === "connect") return broker.isMute = false;
    else if (broker.isMute) return true;
    else if (cmd === "pubrel") broker.write({ cmd: "pubcomp", messageId });
    else if (cmd === "publish" && packet.qos === 2) {
      broker.write({ cmd: "pubrec", messageId });
      broker.onPublish(packet);
    } else return false;
    return true;
  };
  await connected(world);
  return world;
}

for (const version of ["5.0", "3.1.1"]) {
  Deno.test(`a request of QoS 2 runs once, and its answer outlasts the connection (${version})`, async () => {
    await using world = await sessionWorld({ version });
    const { usp: broker, acs } = world;
    const [{ clean, properties }] = broker.sent("connect");
    assert.deepEqual(
      [clean, properties?.sessionExpiryInterval, broker.filters[0].at(-1)],
      [false, version === "5.0" ? 600 : undefined, "2"],
    );
    await acs.get(INFO);
    const { record, answer } = acs.request("add", { create_objs: [{ obj_path: BOOT }] });
    const deliver = (dup) => world.via(record, AGENT_TOPIC, { qos: 2, messageId: 77, dup });
    await world.until(() => broker.sent("pubrel").length === 2);
    broker.isMute = world.isKept = true;
    deliver(false);
    await world.until(() => broker.sent("pubrec").length);
    broker.socket.destroy();
    await world.greeted(2);
    assert(answer().response.add_resp);
    const [first, again] = broker.sent("publish").slice(2);
    assert.deepEqual([again.dup, again.messageId], [true, first.messageId]);
    deliver(true);
    broker.write({ cmd: "pubrel", messageId: 77 });
    await world.until(() => broker.sent("pubcomp").length);
    assert.equal(await acs.value(`${BOOT.slice(0, -1)}NumberOfEntries`), "1");
    // Once it is released, the id is free for the next.
    deliver(false);
    assert.equal(await acs.value(`${BOOT.slice(0, -1)}NumberOfEntries`), "2");
  });
}

Deno.test("a session that the broker has lost leaves nothing behind, and its QoS is kept to", async () => {
  await using world = await sessionWorld();
  const { usp: broker, acs } = world;
  const ask = (fields) => world.via(fields.record, AGENT_TOPIC, { qos: 2, messageId: 5 });
  const [lost, next] = [1, 2].map(() => acs.request("get", { param_paths: [INFO] }));
  broker.isMute = true;
  ask(lost);
  await world.until(() => broker.sent("pubrec").length);
  broker.properties = { maximumQoS: 1 };
  broker.socket.destroy();
  await world.greeted(2);
  ask(next);
  await world.until(next.answer);
  assert.deepEqual([lost.answer(), broker.sent("publish").at(-1).qos], [undefined, 1]);
});

Deno.test("a request that comes during a stop is left with the broker", async () => {
  await using world = await sessionWorld({ qos: 1 });
  const { usp: broker, acs } = world;
  const { record, answer } = acs.request("get", { param_paths: [INFO] });
  // An answer that is not acknowledged keeps the connection open for a while.
  broker.isMute = true;
  acs.send(acs.request("get", { param_paths: [INFO] }).record);
  await world.until(() => broker.sent("puback").length && broker.sent("publish").length === 2);
  const stopped = world.stop();
  acs.send(record);
  await stopped;
  assert.deepEqual([answer(), broker.sent("puback").length], [undefined, 1]);
});

Deno.test("a controller can ask for a session that is resumed", async () => {
  await using world = await overMqtt(await uspWorld(), { clientId: "gw" });
  await connected(world);
  await world.acs.set(CLIENT, { CleanStart: false, SessionExpiryInterval: 60 });
  await world.greeted(2);
  assert.deepEqual(
    world.usp.sent("connect").map((each) => [each.clean, each.properties.sessionExpiryInterval]),
    [[true, undefined], [false, 60]],
  );
});

Deno.test("R-MQTT.26a with strictVersion, a controller of another version gets an Error and then nothing", async () => {
  await using world = await overMqtt(await uspWorld(), { version: "3.1.1", strictVersion: true });
  const { acs, usp: broker } = world;
  const greet = (version) =>
    world.via(
      encodeRecord({ version: "1.4", from_id: ACS, to_id: AGENT, mqtt_connect: { version } }),
    );
  await connected(world);
  await acs.subscribe("ValueChange", `${INFO}FriendlyName`);
  const bare = (record) => broker.publish(AGENT_TOPIC, record);
  await assert.rejects(acs.ask("add", { create_objs: [{ obj_path: BOOT }] }, bare), /7104/);
  assert(broker.sent("publish").at(-1).topic.startsWith(`${ACS_TOPIC}/reply-to=`));
  const args = [`${INFO}FriendlyName`, "held"];
  await askAgent(`${world.dir.path}/state`, { command: "usp set", args }, 60_000);
  await assert.rejects(acs.ask("get", { param_paths: [INFO] }, bare), /reply-to/);
  assert.deepEqual(acs.notified("value_change"), []);
  assert.equal(await acs.value(`${BOOT.slice(0, -1)}NumberOfEntries`), "0");
  await world.until(() => acs.notified("value_change").length);
  greet(1);
  await assert.rejects(acs.get(INFO), /7104.*not for MQTT 3.1.1/);
  greet(0);
  await acs.get(INFO);
});
