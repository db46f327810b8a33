import assert from "node:assert/strict";
import { UsageError } from "../../../../lib/process/errors.ts";
import {
  CLIENT,
  CONTROLLER,
  LA,
  refused,
  ROLES,
  statuses,
  SUBS,
  succeeded,
  uspTest,
} from "./rig.ts";

const PERMISSIONS = `${ROLES}1.Permission.`;
const BOOT = `${CONTROLLER}BootParameter.`;
const INTERVAL = `${CONTROLLER}PeriodicNotifInterval`;
const ALL = {
  Enable: true,
  Param: "rwxn",
  Obj: "rwxn",
  InstantiatedObj: "rwxn",
  CommandEvent: "rwxn",
};
const permit = (acs, Targets, rights) => acs.create(PERMISSIONS, { ...ALL, Targets, ...rights });

uspTest("TP-469 2.10 a role can be added", async ({ acs }) => {
  const role = await acs.create(ROLES, { Enable: true, Name: "Trusted" });
  assert.deepEqual(await acs.list(role), ["cpe-5", "true", "Trusted", "0"]);
});

uspTest("TP-469 2.11 Obj with w allows an Add", async ({ acs }) => {
  await permit(acs, SUBS, { Obj: "rw--" });
  assert.equal(await acs.create(SUBS), `${SUBS}1.`);
});

uspTest("TP-469 2.12 Obj without w denies an Add", async ({ acs }) => {
  await permit(acs, SUBS, { Obj: "r---" });
  assert.deepEqual(refused(await acs.add(false, [SUBS])), [7006, [SUBS, 7006]]);
});

uspTest("TP-469 2.13 InstantiatedObj with w allows a Delete", async ({ acs }) => {
  const row = await acs.create(SUBS);
  await permit(acs, SUBS, { InstantiatedObj: "rw--" });
  assert.deepEqual(succeeded(await acs.delete(false, row.slice(0, -1))), [{
    affected_paths: [row],
  }]);
});

uspTest("TP-469 2.14 InstantiatedObj without w denies a Delete", async ({ acs }) => {
  const row = await acs.create(SUBS);
  await permit(acs, SUBS, { InstantiatedObj: "r---" });
  assert.deepEqual(refused(await acs.delete(false, row)), [7006, [row, 7006]]);
  assert.deepEqual(await acs.list(`${SUBS}*.ID`), ["cpe-1"]);
});

uspTest("TP-469 2.15 Param with w allows a Set", async ({ acs }) => {
  const row = await acs.create(SUBS);
  await permit(acs, row, { Param: "rw--" });
  await acs.update(row, { "Enable!": true });
  assert.equal(await acs.value(`${row}Enable`), "true");
});

uspTest("TP-469 2.16 Param without w denies a Set, of that row only", async ({ acs }) => {
  const [row, another] = [await acs.create(SUBS), await acs.create(SUBS)];
  await permit(acs, row, { Param: "r---" });
  const answer = await acs.set(false, [row, { "Enable!": true }]);
  assert.deepEqual(refused(answer), [7006, [`${row}Enable`, 7006]]);
  await acs.update(another, { "Enable!": true });
});

uspTest("TP-469 2.17 CommandEvent with x allows an Operate", async ({ acs, host }) => {
  await permit(acs, "Device.Reboot()", { CommandEvent: "r-x-" });
  const { operation_results: [{ req_output_args }] } = await acs.operate("Device.Reboot()");
  assert.deepEqual([req_output_args, host.reboots], [{}, 1]);
});

uspTest("TP-469 2.18 CommandEvent without x fails the command", async ({ acs, host }) => {
  await permit(acs, "Device.Reboot()", { CommandEvent: "r---" });
  const { operation_results } = await acs.operate("Device.Reboot()", {}, { send_resp: false });
  assert.deepEqual([operation_results[0].cmd_failure.err_code, host.reboots], [7006, 0]);
});

for (const [number, Param, paths] of [["2.19", "rw-n", [INTERVAL]], ["2.20", "rw--", []]]) {
  uspTest(`TP-469 ${number} Param ${Param} decides on a ValueChange`, async ({ acs }) => {
    await permit(acs, INTERVAL, { Param });
    await acs.subscribe("ValueChange", INTERVAL);
    await acs.update(CONTROLLER, { PeriodicNotifInterval: 7 });
    assert.deepEqual((await acs.heard()).map(({ value_change }) => value_change.param_path), paths);
  });
}

uspTest("TP-469 2.21 of permissions that overlap, the highest Order holds", async ({ acs }) => {
  const row = await acs.create(BOOT);
  await permit(acs, row, { Param: "rw--", Order: 2 });
  await permit(acs, row, { Param: "----", Order: 1 });
  assert.deepEqual(await acs.list(BOOT), ["cpe-1", "false", ""]);
  await permit(acs, row, { Param: "----", Order: 3 });
  assert.deepEqual(await acs.get(BOOT), [{ requested_path: BOOT }]);
});

uspTest("TP-469 2.22 Get leaves out a parameter that may not be read", async ({ acs }) => {
  const row = await acs.create(BOOT);
  await permit(acs, row, { Param: "rw--" });
  await permit(acs, `${row}ParameterName`, { Param: "----" });
  assert.deepEqual(Object.keys(await acs.values(row)), [`${row}Alias`, `${row}Enable`]);
  assert.equal((await acs.get(`${row}ParameterName`))[0].err_code, 7026);
});

// TP-469 2.23 gives both the same Order, which TR-181 makes a unique key. These are those of 2.24.
async function addToBoth(acs, allowPartial) {
  const permissions = await acs.add(
    false,
    [PERMISSIONS, { ...ALL, Targets: BOOT, Param: "rw--", Order: 1 }],
    [PERMISSIONS, { ...ALL, Targets: `${LA}Controller.2.BootParameter.`, Param: "r---", Order: 2 }],
  );
  assert.equal(succeeded(permissions).length, 2);
  return acs.add(allowPartial, [`${LA}Controller.*.BootParameter`, { "Enable!": false }]);
}

uspTest("TP-469 2.23 with allow_partial, a search adds where it may", async ({ acs }) => {
  const [first, second] = statuses(await addToBoth(acs, true));
  assert.equal(first.oper_success.instantiated_path, `${BOOT}1.`);
  assert.equal(second.oper_failure.err_code, 7006);
});

uspTest("TP-469 2.24 without allow_partial, one denial undoes the search", async ({ acs }) => {
  const denied = `${LA}Controller.2.BootParameter`;
  assert.deepEqual(refused(await addToBoth(acs, false)), [7006, [denied, 7006]]);
  assert.deepEqual(await acs.list(`${LA}Controller.*.BootParameter.`), []);
});

uspTest("TP-469 2.25 an Add may leave out what it may not write", async ({ acs }) => {
  await permit(acs, `${SUBS}*.Enable`, { Param: "r---", Order: 1 });
  const row = await acs.create(SUBS, { ID: "add1", "ReferenceList!": `${LA}SoftwareVersion` });
  assert.equal(await acs.value(`${row}Enable`), "false");
});

uspTest("TP-469 2.26 an Add fails if it requires what it may not write", async ({ acs }) => {
  await permit(acs, `${SUBS}*.Enable`, { Param: "r---", Order: 1 });
  const [{ oper_failure }] = statuses(await acs.add(true, [SUBS, { ID: "a", "Enable!": true }]));
  assert.deepEqual([oper_failure.err_code, await acs.list(SUBS)], [7006, []]);
});

uspTest("what may not be read shows in no search, key, reference or description", async (rig) => {
  const { acs } = rig;
  await acs.create(SUBS, { ID: "hidden" });
  await permit(acs, `${SUBS}*.ID,${LA}MTP.*.MQTT.Reference`, { Param: "-w--" });
  for (const search of ['ID=="hidden"', 'ID!="hidden"']) {
    assert.deepEqual(await acs.list(`${SUBS}[${search}].`), []);
  }
  const [{ unique_keys }] = succeeded(await acs.add(false, [SUBS, { ID: "b" }]));
  assert.deepEqual(Object.keys(unique_keys), ["Alias", "Recipient"]);
  assert.equal((await acs.get(`${LA}MTP.1.MQTT.Reference+.Port`))[0].err_code, 7026);
  const described = await acs.ask({ get_supported_dm: { obj_paths: [SUBS], return_params: true } });
  const [{ supported_objs: [{ supported_params }] }] = described.req_obj_results;
  const names = supported_params.map(({ param_name }) => param_name);
  assert(names.includes("Alias") && !names.includes("ID"));
});

uspTest("a target with a search follows the rows that meet it", async ({ acs, other }) => {
  await other.create(SUBS);
  const own = await acs.create(SUBS);
  const nothing = { Param: "----", Obj: "----", InstantiatedObj: "----" };
  await permit(acs, `${SUBS}[Recipient=="${LA}Controller.2"].`, nothing);
  const { req_path_results: [{ curr_insts }] } = await acs.ask({
    get_instances: { obj_paths: [SUBS] },
  });
  assert.deepEqual(curr_insts.map((row) => row.instantiated_obj_path), [own]);
  assert.equal(statuses(await acs.delete(true, `${SUBS}1.`))[0].oper_failure.err_code, 7006);
  assert.deepEqual(succeeded(await acs.delete(false, `${SUBS}*.`)), [{ affected_paths: [own] }]);
});

uspTest("creation, deletion, events and completions each need their n", async (rig) => {
  const { acs, endpoint } = rig;
  await acs.subscribe("ObjectCreation", BOOT);
  await acs.subscribe("ObjectDeletion", BOOT);
  await acs.subscribe("Event", "Device.");
  await acs.subscribe("OperationComplete", "Device.");
  async function heard() {
    succeeded(await acs.delete(false, await acs.create(BOOT)));
    endpoint.emit(`${CLIENT}Lost!`);
    await acs.operate("Device.Trace()", { Host: "h" });
    return (await acs.heard()).map(({ subscription_id }) => subscription_id.at(-1)).join("");
  }
  assert.equal(await heard(), "1234");
  await permit(acs, "Device.", { Obj: "rwx-", CommandEvent: "rwx-" });
  assert.equal(await heard(), "2");
  await permit(acs, "Device.", { InstantiatedObj: "rwx-" });
  assert.equal(await heard(), "134");
});

uspTest("read-only reads all and changes nothing", { roles: ["read-only"] }, async (rig) => {
  const { acs, other } = rig;
  assert.deepEqual(await acs.values("Device.MQTT."), await other.values("Device.MQTT."));
  const promotion = [CONTROLLER, { "AssignedRole!": `${ROLES}1` }];
  assert.equal(refused(await acs.set(false, promotion))[0], 7006);
  assert.equal(refused(await acs.add(false, [SUBS]))[0], 7006);
  const { operation_results: [{ cmd_failure }] } = await acs.operate("Device.Reboot()");
  assert.equal(cmd_failure.err_code, 7006);
});

uspTest("restricted sees only what the device is", { roles: ["restricted"] }, async ({ acs }) => {
  assert.deepEqual(await acs.values("Device."), await acs.values("Device.DeviceInfo."));
  const results = await acs.get(LA, `${LA}EndpointID`, SUBS, `${SUBS}*.ID`);
  assert.deepEqual(results.map(({ err_code }) => err_code), [7026, 7026, 7026, 7026]);
  const { req_obj_results: [root, agent] } = await acs.ask({
    get_supported_dm: { obj_paths: ["Device.", LA] },
  });
  assert.deepEqual(root.supported_objs, [{ supported_obj_path: "Device.DeviceInfo." }]);
  assert.equal(agent.err_code, 7026);
});

const PORTS = { name: "ports", permissions: [{ targets: [`${CLIENT}Port`], param: "-w--" }] };

uspTest(
  "roles add up, while enabled",
  { roles: ["read-only", "ports"], defined: [PORTS] },
  async (rig) => {
    await rig.acs.update(CLIENT, { "Port!": 1 });
    assert.equal(await rig.acs.value(`${CLIENT}Port`), "1");
    await rig.other.update(`${ROLES}[Name=="ports"].`, { Enable: false });
    assert.equal(refused(await rig.acs.set(false, [CLIENT, { "Port!": 2 }]))[0], 7006);
  },
);

uspTest("a permission with a faulty target or faulty rights is refused", async ({ acs }) => {
  const codeOf = async (values) =>
    statuses(await acs.add(true, [PERMISSIONS, values]))[0].oper_failure?.err_code;
  assert.equal(await codeOf({ "Targets!": "Device.[" }), 7008);
  assert.equal(await codeOf({ "Targets!": `${CONTROLLER}AssignedRole+.` }), 7012);
  assert.equal(await codeOf({ "Param!": "wr--" }), 7012);
  assert.equal(await codeOf({ Enable: true, Order: 0 }), 7025);
  assert.equal(await codeOf({ "Targets!": "Device.WiFi." }), undefined);
});

uspTest("a faulty role in the config file is a usage error", async (rig) => {
  const faults = [
    [[{ ...PORTS, name: "read-only" }], ["read-only"], /two USP roles named read-only/],
    [[], ["ports"], /no USP role named ports; known: full-access/],
    [[{ name: "a", permissions: [{ targets: ["Device.."] }] }], ["a"], /role a has the target/],
  ];
  await rig.stop();
  for (const [roles, names, message] of faults) {
    rig.options = { roles, controllers: [{ ...rig.options.controllers[0], roles: names }] };
    assert.throws(rig.start, (error) => error instanceof UsageError && message.test(error.message));
    rig.state.close();
  }
});

uspTest("a row that has come into view is notified when it goes", async ({ acs }) => {
  const obj_path = await acs.create(BOOT);
  const denial = await permit(acs, BOOT, { InstantiatedObj: "----" });
  await acs.subscribe("ObjectDeletion", BOOT);
  succeeded(await acs.delete(false, denial));
  succeeded(await acs.delete(false, obj_path));
  assert.deepEqual((await acs.heard()).map(({ obj_deletion }) => obj_deletion), [{ obj_path }]);
});

uspTest("a role with a spoilt target allows nothing, until it is mended", async (rig) => {
  const denial = await permit(rig.acs, CLIENT, { Param: "----" });
  const spoil = "UPDATE usp_objects SET value = replace(value, 'MQTT', 'M[TT') WHERE path = ?";
  rig.state.database.run(spoil, denial);
  await rig.restart();
  assert.equal((await rig.acs.get(`${CLIENT}Port`))[0].err_code, 7026);
  rig.endpoint.set({ [`${denial}Enable`]: "false" });
  assert.equal(await rig.acs.value(`${CLIENT}Port`), "8883");
});
