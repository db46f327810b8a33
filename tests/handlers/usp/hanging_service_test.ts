/** What a service that hangs costs the requests that are not for it. */
import assert from "node:assert/strict";
import { BOX, brokerWorld, PILLS, TestService } from "../../support/usp_services.ts";
import { attach, withUsp } from "../../support/usp_world.ts";
import { World } from "../../support/world.ts";
import { settings } from "./engine/rig.ts";

const CLASS = "Device.DeviceInfo.ProductClass";
const label = (Label) => ({
  update_objs: [{ obj_path: BOX, param_settings: settings({ Label }) }],
});

async function hangingBox(world) {
  const box = await TestService.start(world).offer(BOX);
  await world.acs.get(`${BOX}Model`);
  box.held = [];
  return box;
}

function sendOff({ acs }, type, fields) {
  const { record, answer } = acs.request(type, fields);
  acs.send(record);
  return answer;
}

Deno.test("many requests for a service that hangs are passed as one is, and none is lost", async () => {
  await using world = await brokerWorld((world) =>
    world.config.usp.localServices[0].timeoutSeconds = 20
  );
  const box = await hangingBox(world);
  // At 0.1 s each they would outlast the service's 20 s, and fail.
  const answers = Array.from({ length: 250 }, (_, at) => sendOff(world, "set", label(at)));
  const refused = Array.from({ length: 150 }, () => sendOff(world, "get", { param_paths: [BOX] }));
  assert.equal(await world.acs.value(CLASS), "phg-agent");
  assert.deepEqual(answers.filter((answer) => answer()), []);
  assert.equal(refused.at(-1)().response.get_resp.req_path_results[0].err_code, 7005);
  box.release();
  await world.until(answers.at(-1));
  assert(answers.every((answer) => answer().response.set_resp));
  assert.equal(await world.acs.value(`${BOX}Label`), "249");
});

Deno.test("a Get of Device. goes on without a service after readSeconds, and a Get of its own objects waits", async () => {
  await using world = await brokerWorld((world) =>
    world.config.usp.localServices[0].readSeconds = 0.1
  );
  const box = await hangingBox(world);
  for (let round = 0; round < 2; round++) {
    const all = await world.acs.get("Device.");
    assert.deepEqual([all[CLASS], all[`${BOX}Model`]], ["phg-agent", undefined]);
  }
  assert.equal(box.held.length, 1);
  const own = sendOff(world, "get", { param_paths: [`${BOX}Model`] });
  await world.acs.get("Device.");
  assert.equal(own(), undefined);
  box.release();
  assert.equal((await world.until(own)).response.get_resp.req_path_results[0].err_code ?? 0, 0);
  await world.until(async () => `${BOX}Model` in await world.acs.get("Device."));
});

async function apsWorld() {
  const world = withUsp(await World.create());
  world.acsConfig.services = ["clinic"];
  attach(world.acs, world.broker);
  Object.assign(world.config.usp, {
    socketDir: "usp",
    localServices: [{ endpointId: PILLS, paths: [BOX], timeoutSeconds: 30, readSeconds: 30 }],
  });
  return world;
}

const isUp = (world) => world.until(() => world.broker.status === "CONNECTED");

Deno.test("on the APS too, later requests pass one that waits for a service, whose answer follows", async () => {
  await using world = await apsWorld();
  await world.start();
  await world.enabled();
  await isUp(world);
  const box = await hangingBox(world);
  const answer = sendOff(world, "set", label("late"));
  assert.equal(await world.acs.value(CLASS), "phg-agent");
  assert.equal(answer(), undefined);
  box.release();
  assert((await world.until(answer)).response.set_resp);
  await world.stop();
  await world.start();
  await world.acs.value(CLASS);
  assert.deepEqual(world.acs.messages.filter(({ body }) => body.error), []);
});

Deno.test("a request that was passed on the APS gets an Error after kill -9", async () => {
  await using world = await apsWorld();
  const child = world.spawn();
  await isUp(world);
  await hangingBox(world);
  const answer = sendOff(world, "set", label("lost"));
  await world.acs.value(CLASS);
  await child.kill("SIGKILL");
  await world.start();
  const { err_code, err_msg } = (await world.until(answer)).error;
  assert.equal(err_code, 7003);
  assert.match(err_msg, /restarted while it waited for a service/);
});
