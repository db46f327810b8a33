/** The broker of TR-369 appendix VI, between controllers and programs on real sockets. */
import assert from "node:assert/strict";
import { askAgent } from "../../../agent/control.ts";
import { disconnectRecord } from "../../../handlers/usp/engine/wire/mod.ts";
import { AGENT } from "../../support/usp_controller.ts";
import {
  attachLocally,
  BOX,
  brokerWorld,
  LAMP,
  PILLS,
  SLOTS,
  TestService,
  unixFrame,
} from "../../support/usp_services.ts";
import { attach, withUsp } from "../../support/usp_world.ts";
import { World } from "../../support/world.ts";
import { settings } from "./engine/rig.ts";

const [INFO, LIGHT] = ["Device.DeviceInfo.", "Device.X_TEST_Lamp."];
const SUBSCRIPTIONS = "Device.LocalAgent.Subscription.";
const SERVICES = "Device.USPServices.USPServiceNumberOfEntries";
const ALL = { param: "rw-n", obj: "rw-n", instantiatedObj: "rw-n", commandEvent: "r-xn" };

const objects = (...pairs) =>
  pairs.map(([obj_path, values]) => ({ obj_path, param_settings: settings(values) }));
const codesOf = (results) =>
  results.map(({ oper_status }) => oper_status.oper_failure?.err_code ?? 0);

async function pillBox(world, ...drugs) {
  const box = await TestService.start(world).offer(`${INFO}X_TEST_Room`, BOX);
  for (const Drug of drugs) box.endpoint.add(SLOTS, { Drug, Count: "5" });
  return box;
}

function lamp(world) {
  const parameters = { Level: { type: "int", writable: true } };
  return TestService.start(world, LAMP, [{ path: LIGHT, parameters }]).offer(LIGHT);
}

/** Resolves once the service has done all that the broker had for it. */
const settled = (world) => world.acs.get(`${BOX}Model`);

Deno.test("R-REG.0 R-REG.1 R-REG.2 a path is registered only if it is well-formed, allowed and free", async () => {
  await using world = await brokerWorld();
  const box = await TestService.start(world).offer(SLOTS);
  const other = TestService.start(world, LAMP);
  const cases = [
    [SLOTS, 7029],
    [BOX, 7029],
    [`${SLOTS}Drug`, 7029],
    [`${BOX}Slot`, 7029],
    [INFO, 7029],
    [`${INFO}SerialNumber`, 7029],
    [`${INFO}SerialNumber.`, 7029],
    [`${BOX}Tray.1.`, 7028],
    [`${BOX}Tray.{i}.`, 7028],
    ["Device.", 7028],
    ["Device.LocalAgent.X_TEST_Mine.", 7028],
    ["Device.X_TEST_Unlisted.", 7006],
    [`${BOX}Label`, 0],
    [`${BOX}Label`, 7029],
  ];
  await assert.rejects(other.register([`${BOX}Label`, SLOTS]), /^Error: 7029/);
  assert.deepEqual(
    await other.register(cases.map(([path]) => path), true),
    cases.map(([, code]) => code),
  );
  box.endpoint.set({ [`${BOX}Label`]: "not its own" });
  other.endpoint.set({ [`${BOX}Label`]: "kitchen" });
  await world.until(async () => `${BOX}Label` in await world.acs.get("Device."));
  assert.deepEqual(await world.acs.get(BOX), { [`${BOX}Label`]: "kitchen" });
  await assert.rejects(other.asker.get(INFO), /7001/);
});

Deno.test("R-DEREG.1 R-DEREG.2 R-DEREG.3 R-DEREG.4 a service deregisters only what is its own", async () => {
  await using world = await brokerWorld();
  const [box] = [await pillBox(world), await lamp(world)];
  const deregister = async (...paths) =>
    (await box.asker.ask("deregister", { paths })).deregistered_path_results;
  assert.deepEqual(codesOf(await deregister(LIGHT, SLOTS, INFO, `${INFO}X_TEST_Room`)), [
    7031,
    7030,
    7030,
    0,
  ]);
  await assert.rejects(world.acs.get(`${INFO}X_TEST_Room`), /7026/);
  const [{ oper_status }] = await deregister("");
  assert.deepEqual(oper_status.oper_success.deregistered_path, [BOX]);
  await assert.rejects(world.acs.get(BOX), /7026/);
  assert.equal(await world.acs.value(`${LIGHT}Level`), "0");
});

Deno.test("Get, GetInstances and GetSupportedDM show the gateway and its services as one", async () => {
  await using world = await brokerWorld();
  const [box] = [await pillBox(world, "aspirin", "gone", "statin"), await lamp(world)];
  box.endpoint.delete(`${SLOTS}2.`);
  const { acs } = world;
  const all = await acs.get("Device.");
  const names = [
    `${INFO}ProductClass`,
    `${INFO}X_TEST_Room`,
    `${SLOTS}3.Drug`,
    `${BOX}SlotNumberOfEntries`,
    `${LIGHT}Level`,
    `${INFO}Secret`,
    "Device.LocalAgent.EndpointID",
  ];
  assert.deepEqual(names.map((path) => all[path]), [
    "phg-agent",
    "",
    "statin",
    "2",
    "0",
    undefined,
    AGENT,
  ]);
  assert.deepEqual(await acs.get(`${SLOTS}[Count>4&&Drug!="aspirin"].Drug`), {
    [`${SLOTS}3.Drug`]: "statin",
  });
  await assert.rejects(acs.get(`${SLOTS}2.`), /7026/);
  await assert.rejects(acs.get(`${SLOTS}[Count>"x"].`), /7008/);
  const { req_path_results } = await acs.ask("get", { param_paths: [INFO, BOX], max_depth: 1 });
  assert.deepEqual(
    req_path_results.map((r) => r.resolved_path_results.map((o) => o.resolved_path)),
    [[INFO], [BOX]],
  );

  const { req_path_results: [{ curr_insts }] } = await acs.ask("get_instances", {
    obj_paths: [SLOTS],
  });
  assert.deepEqual(curr_insts.map((row) => [row.instantiated_obj_path, row.unique_keys.Drug]), [[
    `${SLOTS}1.`,
    "aspirin",
  ], [`${SLOTS}3.`, "statin"]]);

  const request = {
    return_params: true,
    return_commands: true,
    return_events: true,
    return_unique_key_sets: true,
  };
  const described = async (path) =>
    (await acs.ask("get_supported_dm", { obj_paths: [path], ...request })).req_obj_results[0]
      .supported_objs;
  const ours = await described(BOX);
  // The service's own description, as it crossed the socket.
  const theirs =
    box.answers.find((body) => body.response?.get_supported_dm_resp).response.get_supported_dm_resp
      .req_obj_results[1].supported_objs;
  assert.deepEqual(JSON.parse(JSON.stringify(ours)), JSON.parse(JSON.stringify(theirs)));
  const paths = (await described("Device.")).map((object) => object.supported_obj_path);
  assert(
    paths.includes(LIGHT) && paths.includes(`${SLOTS}{i}.`) && new Set(paths).size === paths.length,
  );
});

Deno.test("Set, Add and Delete reach a service, and its refusals come back", async () => {
  await using world = await brokerWorld();
  const [box] = [await pillBox(world, "aspirin"), await lamp(world)];
  const { acs } = world;
  assert.equal(await acs.add(SLOTS, { Drug: "statin", Count: 7 }), `${SLOTS}2.`);
  await assert.rejects(acs.add(SLOTS, { Drug: "statin" }), /7025/);
  const { updated_obj_results: [result] } = await acs.set(`${SLOTS}*.`, { Count: 9 });
  assert.equal(result.requested_path, `${SLOTS}*.`);
  assert.deepEqual(
    result.oper_status.oper_success.updated_inst_results.map((
      r,
    ) => [r.affected_path, r.updated_params.Count]),
    [[`${SLOTS}1.`, "9"], [`${SLOTS}2.`, "9"]],
  );
  await assert.rejects(acs.set(`${SLOTS}1.`, { Count: 100 }), /7012/);
  await assert.rejects(acs.set(`${SLOTS}9.`, { Count: 1 }), /7016/);
  await acs.set(INFO, { X_TEST_Room: "hall" });
  await assert.rejects(acs.set(INFO, { X_TEST_Room: "loft", Secret: "x" }), /7010/);
  assert.deepEqual(Object.values(box.endpoint.get(INFO)), ["hall", ""]);

  const update_objs = objects(
    [LIGHT, { Level: 3 }],
    [INFO, { FriendlyName: "gw" }],
    [`${SLOTS}*.`, { Count: 1, "Drug!": "same" }],
    [BOX, { Label: "box" }],
  );
  await assert.rejects(acs.ask("set", { update_objs }), /7004.*allow_partial/);
  assert.equal(await acs.value(`${LIGHT}Level`), "0");
  const { updated_obj_results } = await acs.ask("set", { allow_partial: true, update_objs });
  assert.deepEqual(codesOf(updated_obj_results), [0, 0, 7021, 0]);
  const all = await acs.get("Device.");
  assert.deepEqual(
    [`${LIGHT}Level`, `${INFO}FriendlyName`, `${SLOTS}1.Count`, `${BOX}Label`].map((path) =>
      all[path]
    ),
    ["3", "gw", "9", "box"],
  );

  const create_objs = objects([SLOTS, { Drug: "a" }], [SLOTS, { Drug: "a" }], [BOX, {}]);
  assert.deepEqual(
    codesOf((await acs.ask("add", { allow_partial: true, create_objs })).created_obj_results),
    [0, 7025, 7018],
  );
  const { deleted_obj_results } = await acs.ask("delete", {
    obj_paths: [`${SLOTS}[Count==9].`, `${SLOTS}77.`],
  });
  assert.deepEqual(deleted_obj_results.map((r) => r.oper_status.oper_success.affected_paths), [[
    `${SLOTS}1.`,
    `${SLOTS}2.`,
  ], []]);
  assert.deepEqual(Object.values(box.endpoint.get(`${SLOTS}*.Drug`)), ["a"]);
});

Deno.test("requests that are sent at once reach a service in their order", async () => {
  await using world = await brokerWorld();
  await pillBox(world, "aspirin");
  const counts = Array.from({ length: 20 }, (_, at) => `${at}`);
  const read = counts.map((Count) => {
    const set = world.acs.set(`${SLOTS}1.`, { Count });
    return Promise.all([world.acs.value(`${SLOTS}1.Count`), set]).then(([value]) => value);
  });
  assert.deepEqual(await Promise.all(read), counts);
});

Deno.test("a service's commands run, end in OperationComplete, and can be canceled", async () => {
  await using world = await brokerWorld();
  const box = await pillBox(world, "aspirin");
  const { acs } = world;
  const operate = async (command, input_args = {}) =>
    (await acs.ask("operate", { command, command_key: "k", send_resp: true, input_args }))
      .operation_results[0];
  assert.equal(
    (await operate(`${BOX}Ring()`, { Tune: "a" })).req_output_args.output_args.Played,
    "a",
  );
  assert.equal((await operate(`${BOX}Ring()`)).cmd_failure.err_code, 7027);
  await assert.rejects(operate(`${SLOTS}4.Dispense()`), /7016/);
  await acs.subscribe("OperationComplete", `${SLOTS}[Drug=="aspirin"].Dispense()`);
  await acs.subscribe("OperationComplete", `${SLOTS}[Drug=="other"].Dispense()`);
  const ends = () => acs.notified("oper_complete");
  async function dispense(end) {
    const before = ends().length;
    box.finish = undefined;
    const { req_obj_path } = await operate(`${SLOTS}1.Dispense()`);
    await world.until(() => box.finish);
    assert.equal(await acs.value(`${req_obj_path}Command`), `${SLOTS}1.Dispense()`);
    await end(req_obj_path);
    return await world.until(() => ends()[before]);
  }
  const { obj_path, command_key, req_output_args } = await dispense(() => box.finish({ Left: 4 }));
  assert.deepEqual([obj_path, command_key, req_output_args.output_args.Left], [
    `${SLOTS}1.`,
    "k",
    "4",
  ]);
  assert.equal((await dispense((row) => acs.operate(`${row}Cancel()`))).cmd_failure.err_code, 7023);
  await world.until(() => box.wasCanceled);
  const { cmd_failure } = await dispense(async () => {
    await world.stop();
    await world.open();
    box.connect();
    await box.offer(BOX);
  });
  assert.match(cmd_failure.err_msg, /restarted/);
  await acs.subscribe("OperationComplete", `${SLOTS}*.Dispense()`);
  assert.match((await dispense(() => box.client.socket.destroy())).cmd_failure.err_msg, /has left/);
  assert.deepEqual([ends().length, await acs.value("Device.LocalAgent.RequestNumberOfEntries")], [
    4,
    "0",
  ]);
});

Deno.test("subscriptions are passed on, also to a service that comes later or again", async () => {
  await using world = await brokerWorld();
  const { acs } = world;
  await assert.rejects(acs.subscribe("ValueChange", "Device.X_TEST_Unlisted."), /7026/);
  const values = await acs.subscribe("ValueChange", `${SLOTS}[Drug=="aspirin"].Count,${INFO}`);
  await acs.subscribe("Event", "Device.");
  const box = await pillBox(world, "aspirin", "statin");
  await acs.subscribe("ObjectCreation", SLOTS);
  await acs.subscribe("ObjectDeletion", SLOTS);
  await acs.set(`${SLOTS}*.`, { Count: 6 });
  await acs.set(INFO, { FriendlyName: "gw" });
  box.endpoint.set({ [`${INFO}Secret`]: "not registered", [`${INFO}X_TEST_Room`]: "hall" });
  box.endpoint.emit(`${BOX}Opened!`, { By: "lid" });
  await acs.ask("delete", { obj_paths: [await acs.add(SLOTS, { Drug: "new" })] });
  await world.until(() => acs.notified("obj_deletion").length);
  const changes = () =>
    acs.notified("value_change").map((each) => `${each.param_path}=${each.param_value}`);
  assert.deepEqual(changes().sort(), [
    `${INFO}FriendlyName=gw`,
    `${INFO}X_TEST_Room=hall`,
    `${SLOTS}1.Count=6`,
  ]);
  assert.equal(acs.notified("event")[0].params.By, "lid");
  assert.equal(acs.notified("obj_creation")[0].unique_keys.Drug, "new");
  assert.equal(acs.notified("obj_deletion")[0].obj_path, `${SLOTS}3.`);
  const { notify } =
    acs.messages.find(({ body }) => body.request?.notify.value_change).body.request;
  assert.equal(notify.subscription_id, await acs.value(`${values}ID`));

  const types = () => Object.values(box.endpoint.get(`${SUBSCRIPTIONS}*.NotifType`)).sort().join();
  const before = types();
  box.client.send(disconnectRecord({ from: PILLS, to: AGENT }, "restarting"));
  await world.until(() => box.client.isClosed);
  box.connect();
  await box.offer(BOX);
  await acs.set(`${SLOTS}1.`, { Count: 7 });
  await world.until(() => changes().includes(`${SLOTS}1.Count=7`));
  assert.equal(types(), before);
  await acs.ask("delete", { obj_paths: [`${SUBSCRIPTIONS}*.`] });
  await settled(world);
  assert.equal(types(), "OperationComplete");
});

Deno.test("a burst of a service's notifications arrives whole, and each is acknowledged", async () => {
  await using world = await brokerWorld();
  const box = await pillBox(world);
  await world.acs.subscribe("Event", BOX);
  await assert.rejects(world.acs.subscribe("ObjectCreation", INFO), /7014/);
  await settled(world);
  const [subscription_id] = Object.values(
    box.endpoint.get(`${SUBSCRIPTIONS}[NotifType=="Event"].ID`),
  );
  const numbers = Array.from({ length: 400 }, (_, at) => `${at}`);
  const notify = (event) =>
    box.asker.request("notify", { subscription_id, send_resp: true, event });
  const burst = [
    notify({ obj_path: "Device.", event_name: "Boot!" }),
    ...numbers.map((By) => notify({ obj_path: BOX, event_name: "Opened!", params: { By } })),
  ];
  box.client.socket.write(unixFrame(...burst.map(({ record }) => [3, record])));
  await world.until(() =>
    world.acs.notified("event").length >= numbers.length && burst.at(-1).answer()
  );
  assert.deepEqual(world.acs.notified("event").map(({ params }) => params.By), numbers);
  assert(burst.every(({ answer }) => answer().response.notify_resp));
});

Deno.test("roles hold for a service's objects, and what is denied never reaches it", async () => {
  let nurse;
  await using world = await brokerWorld((world) => {
    nurse = world.limited([
      { targets: [BOX, SUBSCRIPTIONS], ...ALL },
      { targets: [`${BOX}Pin`, `${BOX}Ring()`, `${BOX}Opened!`, `${SLOTS}*.Alias`] },
      { targets: [`${SLOTS}[Drug=="morphine"].`] },
    ]);
    world.guest = world.limited([{
      targets: [BOX],
      param: "r---",
      obj: "r---",
      instantiatedObj: "r---",
    }]);
  });
  const box = await pillBox(world, "aspirin", "morphine");
  for (const each of [nurse, world.guest]) attachLocally(world, each);
  assert.deepEqual(
    Object.keys(await nurse.get("Device.")).filter((path) =>
      /Pin|Room|Drug|Slot.*Alias/.test(path)
    ),
    [`${SLOTS}1.Drug`],
  );
  await assert.rejects(nurse.get(`${BOX}Pin`), /7026/);
  assert.deepEqual(await nurse.get(`${SLOTS}[Alias=="cpe-1"].`), {});
  const { req_obj_results } = await nurse.ask("get_supported_dm", {
    obj_paths: [BOX],
    return_params: true,
    return_commands: true,
  });
  assert.doesNotMatch(JSON.stringify(req_obj_results), /Pin|Ring/);

  box.requests.length = 0;
  const denied = [
    () => nurse.set(BOX, { Label: "a", Pin: "1" }),
    () => nurse.set(`${SLOTS}2.`, { Count: 1 }),
    () => nurse.add(SLOTS, { Alias: "mine" }),
    () => nurse.ask("delete", { obj_paths: [`${SLOTS}2.`] }),
    () => nurse.operate(`${BOX}Ring()`),
    () => nurse.operate(`${SLOTS}2.Dispense()`),
    () => world.guest.set(BOX, { Label: "a" }),
    () => world.guest.add(SLOTS, {}),
    () => world.guest.ask("delete", { obj_paths: [`${SLOTS}*.`] }),
  ];
  for (const attempt of denied) await assert.rejects(attempt(), /7006/, `${attempt}`);
  assert.deepEqual(box.requests.filter(({ get }) => !get), []);

  const { updated_obj_results: [partly] } = await nurse.ask("set", {
    update_objs: objects([BOX, { Label: "a", Pin: "1" }]),
  });
  assert.equal(
    partly.oper_status.oper_success.updated_inst_results[0].param_errs[0].err_code,
    7006,
  );
  assert.deepEqual([await world.acs.value(`${BOX}Pin`), await nurse.value(`${BOX}Label`)], [
    "",
    "a",
  ]);

  await nurse.subscribe("ValueChange", BOX);
  await nurse.subscribe("ValueChange", `${SLOTS}[Alias=="cpe-1"].Count`);
  await nurse.subscribe("Event", BOX);
  await nurse.subscribe("ObjectCreation", SLOTS);
  await world.acs.set(BOX, { Pin: "2" });
  await world.acs.set(`${SLOTS}*.`, { Count: 8 });
  box.endpoint.emit(`${BOX}Opened!`);
  await world.acs.add(SLOTS, { Drug: "last" });
  const [created] = await world.until(() =>
    nurse.notified("obj_creation").length && nurse.notified("obj_creation")
  );
  assert.deepEqual(Object.keys(created.unique_keys), ["Drug"]);
  assert.deepEqual(
    nurse.notified("value_change").map((each) => each.param_path).filter((path) =>
      !/Entries/.test(path)
    ),
    [`${SLOTS}1.Count`],
  );
  assert.deepEqual(nurse.notified("event"), []);
});

Deno.test("a row that a role's search hides stays hidden when it is deleted", async () => {
  await using world = await brokerWorld((world) => {
    world.nurse = world.limited([{ targets: [BOX, SUBSCRIPTIONS], ...ALL }, {
      targets: [`${SLOTS}[Drug=="morphine"].`],
    }]);
  });
  const box = await pillBox(world, "morphine");
  attachLocally(world, world.nurse);
  await world.nurse.subscribe("ObjectDeletion", SLOTS);
  await world.nurse.subscribe("Event", BOX);
  await world.acs.ask("delete", { obj_paths: [`${SLOTS}1.`] });
  box.endpoint.emit(`${BOX}Opened!`);
  await world.until(() => world.nurse.notified("event").length);
  assert.deepEqual(world.nurse.notified("obj_deletion"), []);
});

Deno.test("a service's readings are hidden from full access", async () => {
  await using world = await brokerWorld((world) => {
    world.config.usp.localServices[0].readings = true;
    world.nurse = world.limited([{ targets: [BOX], ...ALL }], { readings: true });
  });
  await pillBox(world, "aspirin");
  attachLocally(world, world.nurse);
  await world.acs.subscribe("ValueChange", BOX);
  await world.nurse.set(`${SLOTS}1.`, { Count: 1 });
  assert.equal(await world.nurse.value(`${SLOTS}1.Count`), "1");
  assert.doesNotMatch(Object.keys(await world.acs.get("Device.")).join(), /X_TEST/);
  for (
    const attempt of [
      () => world.acs.get(BOX),
      () => world.acs.add(SLOTS, {}),
      () => world.acs.operate(`${BOX}Ring()`),
    ]
  ) {
    await assert.rejects(attempt(), /7026/);
  }
  assert.deepEqual(world.acs.notified("value_change"), []);
});

Deno.test("a service that hangs or leaves holds up nobody, not even on the same connection", async () => {
  await using world = await brokerWorld();
  const [box] = [await pillBox(world), await lamp(world)];
  box.held = [];
  const stuck = world.acs.request("get", { param_paths: [BOX] });
  world.acs.send(stuck.record);
  await world.acs.set(LIGHT, { Level: 2 });
  assert.equal(await world.acs.value(`${INFO}ProductClass`), "phg-agent");
  assert.equal(stuck.answer(), undefined);
  box.client.socket.destroy();
  const [{ err_code, err_msg }] =
    (await world.until(stuck.answer)).response.get_resp.req_path_results;
  assert.deepEqual([err_code, err_msg], [7003, `the service ${PILLS} has left`]);
  await assert.rejects(world.acs.get(BOX), /7026/);
  assert.deepEqual([await world.acs.value(SERVICES), await world.acs.value(`${LIGHT}Level`)], [
    "1",
    "2",
  ]);
});

Deno.test("after one missed deadline a service is not waited for, until it answers again", async () => {
  await using world = await brokerWorld((world) =>
    world.config.usp.localServices[0].timeoutSeconds = 0.3
  );
  const box = await pillBox(world);
  const works = () => world.until(() => settled(world).catch(() => false));
  await works();
  box.held = [];
  await assert.rejects(world.acs.get(BOX), /7003.*doesn't answer/);
  box.requests.length = 0;
  const all = await world.acs.get("Device.");
  assert.deepEqual([all[`${INFO}ProductClass`], all[`${BOX}Model`]], ["phg-agent", undefined]);
  await assert.rejects(world.acs.set(BOX, { Label: "late" }), /7003/);
  assert.deepEqual(box.requests.filter((request) => !request.get_supported_protocol), []);
  box.release();
  await works();
});

Deno.test("a service whose description contradicts itself is sent away", async () => {
  await using world = await brokerWorld();
  const box = TestService.start(world);
  box.receive = (record) => {
    const supported_objs = [BOX, `${BOX}{i}.`].map((supported_obj_path) => ({
      supported_obj_path,
    }));
    box.answer(record, { get_supported_dm_resp: { req_obj_results: [{ supported_objs }] } });
  };
  await box.register([BOX]);
  await world.until(() => box.client.isClosed);
  assert.match(box.client.texts[2][0], /its data model can't be read/);
  assert.equal(await world.acs.value(SERVICES), "0");
});

Deno.test("the usp commands, and a controller behind the APS, reach a service", async () => {
  await using world = withUsp(await World.create());
  world.acsConfig.services = ["clinic"];
  attach(world.acs, world.broker);
  Object.assign(world.config.usp, {
    socketDir: "usp",
    localServices: [{ endpointId: PILLS, paths: [BOX], timeoutSeconds: 30, readSeconds: 30 }],
  });
  await world.start();
  await world.enabled();
  await world.until(() => world.broker.status === "CONNECTED");
  await TestService.start(world).offer(BOX);
  const ask = (command, ...args) => askAgent(`${world.dir.path}/state`, { command, args }, 60_000);
  assert.deepEqual(await ask("usp add", SLOTS, "Drug=a"), [`${SLOTS}1.`]);
  assert.deepEqual(await ask("usp set", `${SLOTS}1.Count`, "3"), { [`${SLOTS}1.Count`]: "3" });
  await assert.rejects(ask("usp set", `${SLOTS}1.Count`, "100"), /7012/);
  await assert.rejects(ask("usp get", `${BOX}Nothing`), /7026/);
  await world.acs.set(BOX, { Label: "by APS" });
  assert.equal((await ask("usp get", "Device."))[`${BOX}Label`], "by APS");
  assert.equal((await ask("usp operate", `${BOX}Ring()`, "Tune=b"))[`${BOX}Ring().Played`], "b");
  assert.deepEqual(await ask("usp delete", `${SLOTS}1.`), [`${SLOTS}1.`]);
});
