/** TR-369 §VI.6.2, use case 3: a service beyond a broker. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { loadConfig } from "../../../agent/config/mod.ts";
import {
  decodeRecord,
  disconnectRecord,
  encodeRecord,
} from "../../../handlers/usp/engine/wire/mod.ts";
import { ACS, AGENT } from "../../support/usp_controller.ts";
import { BOX, PILLS, TestService } from "../../support/usp_services.ts";
import { stompWorld } from "../../support/usp_stomp.ts";
import { AGENT_TOPIC, connected, overMqtt, uspWorld } from "../../support/usp_world.ts";

const SERVICE = "Device.USPServices.USPService.*.";

const WAYS = {
  MQTT: {
    create: async () => await overMqtt(await uspWorld()),
    address: { mqttTopic: "usp/pills" },
    server: (world) => world.usp,
    send: (world, record) => world.usp.publish(AGENT_TOPIC, record),
    sent: (world) => world.usp.sent("publish").map(({ topic, payload }) => [topic, payload]),
  },
  STOMP: {
    create: stompWorld,
    address: { stompDestination: "/queue/pills" },
    server: (world) => world.stomp,
    send: (world, record) => world.stomp.deliver(record, {}),
    sent: (world) => world.stomp.sent("SEND").map((f) => [f.headers.destination, f.body]),
  },
};

for (const [name, { create, address, server, send, sent }] of Object.entries(WAYS)) {
  Deno.test(`a service registers by ${name}, is managed, and leaves`, async () => {
    await using world = await create();
    const localServices = [{ endpointId: PILLS, paths: [BOX], timeoutSeconds: 30, ...address }];
    Object.assign(world.config.usp, { socketDir: "usp", localServices });
    world.config.usp.controllers.push({ endpointId: PILLS, role: "restricted", ...address });
    const { acs } = world;
    const client = { send: (record) => send(world, record) };
    const box = TestService.start(world, PILLS, undefined, client);
    const take = acs.take.bind(acs);
    acs.take = (record) =>
      decodeRecord(record).to_id === PILLS ? client.onRecord(record) : take(record);
    const isGone = () => world.until(async () => !(await acs.value(`${SERVICE}Protocol`)));
    await connected(world);
    assert(!existsSync(`${world.dir.path}/usp`));

    await box.offer(BOX);
    assert.deepEqual(Object.values(await acs.get(SERVICE)), [PILLS, name, BOX, "true"]);
    await acs.subscribe("ValueChange", `${BOX}Label`);
    await acs.set(BOX, { Label: "hall" });
    assert.equal((await world.until(() => acs.notified("value_change")[0])).param_value, "hall");
    for (const [to, record] of sent(world)) {
      assert.equal(to === Object.values(address)[0], decodeRecord(record).to_id === PILLS);
    }
    // As a controller it has its role, and no controller can register.
    assert.equal(await box.asker.value("Device.DeviceInfo.ProductClass"), "phg-agent");
    await assert.rejects(box.asker.set(BOX, { Label: "mine" }), /70\d\d/);
    await assert.rejects(acs.ask("register", { reg_paths: [{ path: BOX }] }), /7001/);

    client.send(disconnectRecord({ from: PILLS, to: AGENT }, "bye"));
    await isGone();
    await box.offer(BOX);
    client.send(encodeRecord({ version: "1.4", from_id: PILLS, to_id: AGENT, mqtt_connect: {} }));
    await isGone();
    await box.offer(BOX);
    server(world).socket.destroy();
    await world.greeted(2);
    await isGone();
    await world.until(() => box.asker.recordsOf(`${name.toLowerCase()}_connect`).length === 2);
    await box.offer(BOX);
    assert.equal(await acs.value(`${BOX}Label`), "hall");
  });
}

Deno.test("mistakes in a service beyond a broker are named", async () => {
  await using world = await overMqtt(await uspWorld());
  const refused = (service, pattern) => {
    world.config.usp.localServices = [{ endpointId: PILLS, paths: [BOX], ...service }];
    assert.throws(() => loadConfig(world.configPath), pattern);
  };
  refused({ stompDestination: "a" }, /stompDestination: needs usp.stomp/);
  refused({ mqttTopic: "a", stompDestination: "a" }, /can't go with mqttTopic/);
  refused({ mqttTopic: "a", readings: true }, /its broker would see them/);
  refused({ mqttTopic: "a", endpointId: ACS }, /must be that of the controller/);
});
