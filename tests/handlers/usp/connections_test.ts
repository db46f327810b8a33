/** Requirements of TR-369 §4 that no case of TP-469 shows. */
import assert from "node:assert/strict";
import { delay } from "../../../lib/process/wait.ts";
import { HOST, pki } from "../../support/basics.ts";
import { stompWorld } from "../../support/usp_stomp.ts";
import { connected, overMqtt, overWebSocket, uspWorld } from "../../support/usp_world.ts";

const SESSION = "Device.LocalAgent.Controller.1.MTP.2.WebSocket.";

Deno.test("R-MTP.3 a server whose certificate has expired gets no packet", async () => {
  const validity = { notBefore: new Date("2020-01-01"), notAfter: new Date("2021-01-01") };
  const expired = await (await pki()).authority.issue([HOST], validity);
  await using world = await overMqtt(await uspWorld(), {}, expired);
  await world.start();
  await world.logged(/expired/);
  assert.deepEqual(world.usp.packets, []);
});

Deno.test("R-WS.14a R-WS.15 a large record leaves in one masked binary frame", async () => {
  await using world = await overWebSocket(await uspWorld(), {}, false);
  await connected(world);
  const chunks = [];
  world.server.requests[0].socket.on("data", (chunk) => chunks.push(chunk));
  await world.acs.ask("get", { param_paths: Array(40).fill("Device.") });
  // FIN with the opcode 2; then the mask bit, and a length that takes 64 bits.
  assert.deepEqual([...chunks[0].subarray(0, 2)], [0x82, 0xff]);
});

Deno.test("R-WS.21 a restart sets the count of retries back", async () => {
  await using world = await overMqtt(await overWebSocket(await uspWorld(), { retrySeconds: 1 }));
  const count = () => world.acs.value(`${SESSION}CurrentRetryCount`);
  world.server.isRefusing = true;
  await connected(world);
  await world.until(async () => await count() >= 3);
  world.acsConfig.websocket.retrySeconds = 60_000;
  await world.restart();
  await world.greeted(2);
  assert.equal(await world.until(async () => Number(await count())), 1);
});

const DROPPERS = {
  MQTT: [async () => await overMqtt(await uspWorld()), (world) => world.usp.socket.destroy()],
  WebSocket: [
    async () => await overWebSocket(await uspWorld()),
    (world) => world.server.session.terminate(),
  ],
  STOMP: [stompWorld, (world) => world.stomp.socket.destroy()],
};

for (const [name, [create, drop]] of Object.entries(DROPPERS)) {
  Deno.test(`${name}: the waits grow while each connection is accepted and dropped, until one lasts`, async () => {
    await using world = await create();
    const { mqtt, stomp } = world.config.usp;
    (mqtt ?? stomp ?? world.acsConfig.websocket).retrySeconds = 1;
    const unitMs = world.parts.usp.unitMs = 25;
    const waits = () =>
      world.logs.matching(/trying again/).map((line) => Number(/in ([\d.]+) s$/.exec(line)[1]));
    const take = world.acs.take.bind(world.acs);
    world.acs.take = (record) => waits().length < 7 ? drop(world) : take(record);
    await connected(world);
    // The range of the first retry is 1 to 2 units, and that of the fifth 16 to 32.
    assert(waits()[2] <= 0.1 && waits()[6] >= 0.4, `${waits()}`);
    await delay(60 * unitMs);
    await world.acs.get("Device.DeviceInfo.UpTime");
    drop(world);
    assert(await world.until(() => waits().length > 7) && waits()[7] <= 0.1, `${waits()}`);
  });
}
