/** The parts of TR-369's requirements that their cases in TP-469 leave out. */
import assert from "node:assert/strict";
import * as wire from "../../../../handlers/usp/engine/wire/mod.ts";
import {
  ACS,
  AGENT,
  CLIENT,
  CONTROLLER,
  LA,
  messageIn,
  recordOf,
  refused,
  ROLES,
  statuses,
  SUBS,
  succeeded,
  uspTest,
} from "./rig.ts";

const CODE = `${CONTROLLER}ProvisioningCode`;
const BOOT = `${CONTROLLER}BootParameter.`;
const REQUESTS = `${LA}Request.`;
const GET = { get: { param_paths: [CODE] } };
const ALL = { Param: "rwxn", Obj: "rwxn", InstantiatedObj: "rwxn", CommandEvent: "rwxn" };
const permit = (acs, Targets, rights) =>
  acs.create(`${ROLES}1.Permission.`, { Enable: true, ...ALL, Targets, ...rights });

/** The rows' paths, or the code of the failure. */
async function instancesAt(acs, path) {
  const { req_path_results: [result] } = await acs.ask({ get_instances: { obj_paths: [path] } });
  return result.err_code ?? (result.curr_insts ?? []).map((row) => row.instantiated_obj_path);
}

uspTest(
  "R-ARC.7 R-ARC.9 R-MSG.3 each way to name rows finds them all, and is answered by number",
  async ({ acs }) => {
    for (const [at, Enable] of [true, false, true].entries()) {
      await acs.create(BOOT, { Enable, ParameterName: `${LA}X${at}` });
    }
    const own = `${LA}Controller.[EndpointID=="${ACS}"].BootParameter.`;
    const found = {
      "2.": [2],
      '[Alias=="cpe-3"].': [3],
      "*.": [1, 2, 3],
      "[Enable==true].": [1, 3],
    };
    for (const [selector, numbers] of Object.entries(found)) {
      const [path, rows] = [own + selector, numbers.map((number) => `${BOOT}${number}.`)];
      assert.deepEqual(
        Object.keys(await acs.values(`${path}Alias`)),
        rows.map((row) => `${row}Alias`),
      );
      assert.deepEqual(await instancesAt(acs, path), rows);
      const [{ updated_inst_results }] = succeeded(await acs.set(false, [path, {}]));
      assert.deepEqual(updated_inst_results.map(({ affected_path }) => affected_path), rows);
    }
    await acs.subscribe("ValueChange", `${own}[Alias=="cpe-2"].Enable`);
    await acs.update(`${BOOT}2.`, { Enable: true });
    assert.equal((await acs.heard())[0].value_change.param_path, `${BOOT}2.Enable`);
    assert.equal(await acs.create(own), `${BOOT}4.`);
    const [{ affected_paths }] = succeeded(await acs.delete(false, `${own}[Enable==true].`));
    assert.deepEqual(affected_paths, [1, 2, 3].map((number) => `${BOOT}${number}.`));
  },
);

uspTest(
  "R-ARC.8 a row keeps its number when those before it go, also across a restart",
  async (rig) => {
    for (const Alias of ["a", "b", "c"]) await rig.acs.create(BOOT, { Alias });
    succeeded(await rig.acs.delete(false, `${BOOT}1.`, `${BOOT}2.`));
    await rig.restart();
    assert.deepEqual(await rig.acs.values(`${BOOT}*.Alias`), { [`${BOOT}3.Alias`]: "c" });
  },
);

uspTest(
  "R-ARC.11 R-ARC.12 a strong reference ends with its target, and a subscription's path needs none",
  async ({ acs }) => {
    const [trust, other] = [`${LA}ControllerTrust.`, `${LA}Controller.2.`];
    const role = await acs.create(ROLES, { Name: "spare" });
    const byKey = `${ROLES}[Name=="spare"]`;
    await acs.update(trust, { BannedRole: byKey });
    await acs.update(other, { AssignedRole: `${ROLES}2,${byKey}` });
    assert.equal(await acs.value(`${trust}BannedRole`), role.slice(0, -1));
    const missing = await acs.set(false, [trust, { "BannedRole!": `${ROLES}99` }]);
    assert.deepEqual(refused(missing), [7004, [`${trust}BannedRole`, 7012]]);
    const paths = `${role}Name,${ROLES}99.Name`;
    const subscription = await acs.subscribe("ValueChange", paths);
    succeeded(await acs.delete(false, role));
    const values = [`${trust}BannedRole`, `${other}AssignedRole`, `${subscription}ReferenceList`];
    assert.deepEqual(await Promise.all(values.map(acs.value)), ["", `${ROLES}2`, paths]);
  },
);

uspTest(
  "R-MTP.4b R-MTP.5 R-MSG.6 R-MSG.9 a faulty record gets an Error only if it says whose request it is",
  async (rig) => {
    const ends = { from_id: ACS, to_id: AGENT, version: "" };
    const header = { msg_id: "mine", msg_type: 1 };
    const repliesTo = async (msg, fields = {}) => {
      const no_session_context = { payload: wire.encodeMsg(msg) };
      return (await rig.deliver(wire.encodeRecord({ ...ends, no_session_context, ...fields })))
        .replies;
    };
    const sound = { header, body: { request: GET } };
    // `messageIn` asserts the fields that a record must have.
    const answer = messageIn((await repliesTo(sound))[0]);
    assert.deepEqual([answer.header.msg_id, answer.body.error.err_code], ["mine", 7104]);
    const unanswered = [
      await repliesTo(sound, { from_id: "" }),
      await repliesTo(sound, { to_id: "self::another" }),
      await repliesTo({ body: sound.body }),
      await repliesTo({ body: sound.body }, { version: "1.4" }),
      await repliesTo({ header: { ...header, msg_type: 2 }, body: { response: { get_resp: {} } } }),
    ];
    assert.deepEqual(unanswered.flat(), []);
  },
);

uspTest("R-MTP.9 a disconnect record says why, in a code and in words", async (rig) => {
  const session_context = { session_id: 7, sequence_id: 1, payload: [recordOf(GET)] };
  const record = wire.encodeRecord({ version: "1.4", from_id: ACS, to_id: AGENT, session_context });
  const { reason_code, reason } =
    wire.decodeRecord((await rig.deliver(record)).replies[0]).disconnect;
  assert.deepEqual([reason_code, reason], [7106, "session context is not allowed"]);
});

uspTest(
  "R-MSG.4a a search that finds nothing is an empty success in every request",
  async ({ acs }) => {
    const nobody = `${LA}Controller.[EndpointID=="nobody"].`;
    for (const partial of [false, true]) {
      assert.deepEqual(succeeded(await acs.add(partial, [`${nobody}BootParameter.`])), [{}]);
      assert.deepEqual(succeeded(await acs.set(partial, [nobody, { "Enable!": false }])), [{}]);
      assert.deepEqual(succeeded(await acs.delete(partial, `${nobody}BootParameter.*.`)), [{}]);
    }
    assert.deepEqual([await acs.list(nobody), await instancesAt(acs, nobody)], [[], []]);
    assert.deepEqual(await acs.operate(`${nobody}SendOnBoardRequest()`), {});
  },
);

uspTest(
  "R-KEY.1 no key that isn't functional can be set, in any table",
  async ({ acs, endpoint }) => {
    for (const type of endpoint.parts.model.root.type.tree()) {
      for (const name of type.keys.flatMap(({ names, functional }) => functional ? [] : names)) {
        assert.notEqual(type.parameter(name).declared.writable, true, type.path + name);
      }
    }
    const row = await acs.create(SUBS);
    for (const name of ["Alias", "ID", "Recipient"]) {
      const answer = await acs.set(false, [row, { [`${name}!`]: "other" }]);
      assert.deepEqual(refused(answer), [7004, [row + name, 7013]]);
    }
  },
);

uspTest(
  "R-ADD.0 R-ADD.1 R-SET.0 R-SET.1 R-DEL.0 allow_partial decides, wherever the failure stands",
  async ({ acs }) => {
    const faulty = { "Nothing!": 1 };
    const count = async () => (await acs.list(`${BOOT}*.Alias`)).length;
    for (const order of [(good, bad) => [good, bad], (good, bad) => [bad, good]]) {
      for (const isPartial of [false, true]) {
        const hasSucceeded = (answer) =>
          answer.error ? "Error" : statuses(answer).map((each) => !!each.oper_success);
        const expected = isPartial ? order(true, false) : "Error";
        const [row, before] = [await acs.create(BOOT), await count()];
        assert.deepEqual(
          hasSucceeded(await acs.add(isPartial, ...order([BOOT], [BOOT, faulty]))),
          expected,
        );
        assert.equal(await count(), before + Number(isPartial));
        const settings = order([row, { Enable: true }], [CONTROLLER, faulty]);
        assert.deepEqual(hasSucceeded(await acs.set(isPartial, ...settings)), expected);
        assert.equal(await acs.value(`${row}Enable`), String(isPartial));
        assert.deepEqual(
          hasSucceeded(await acs.delete(isPartial, ...order(row, `${LA}Nothing.1.`))),
          expected,
        );
        assert.equal(await count(), before);
      }
    }
  },
);

uspTest(
  "R-SET.2a R-SET.2b a search fails as a whole, and names the row that failed",
  async ({ acs }) => {
    await acs.create(SUBS);
    const last = await acs.create(SUBS, { ReferenceList: LA });
    const change = [`${SUBS}*.`, { "ReferenceList!": "Device." }];
    assert.deepEqual(refused(await acs.set(false, change)), [7004, [`${last}ReferenceList`, 7013]]);
    const [{ requested_path, oper_status }] = (await acs.set(true, change)).updated_obj_results;
    const [{ affected_path }] = oper_status.oper_failure.updated_inst_failures;
    assert.deepEqual([requested_path, affected_path], [`${SUBS}*.`, last]);
    assert.deepEqual(await acs.list(`${SUBS}*.ReferenceList`), ["", LA]);
  },
);

uspTest(
  "R-DEL.1 without allow_partial, what is no row or may not go fails the whole Delete",
  async ({ acs }) => {
    const [row, kept] = [await acs.create(SUBS), await acs.create(SUBS)];
    await permit(acs, kept, { InstantiatedObj: "r---" });
    const codes = { [LA]: 7018, [SUBS]: 7024, [CODE]: 7018, [`${LA}MTP.1.`]: 7024, [kept]: 7006 };
    for (const [path, code] of Object.entries(codes)) {
      assert.deepEqual(refused(await acs.delete(false, row, path))[1], [path, code]);
    }
    assert.deepEqual(await instancesAt(acs, SUBS), [row, kept]);
  },
);

uspTest(
  "R-GET.0 a missing row, and a search in what is not supported, are 7026",
  async ({ acs }) => {
    const results = await acs.get(
      `${SUBS}9.`,
      `${SUBS}9.ID`,
      `${SUBS}*.Nothing`,
      `${LA}Nothing.*.`,
    );
    assert.deepEqual(results.map(({ err_code }) => err_code), Array(4).fill(7026));
  },
);

uspTest(
  "R-GIN.0 a row that may not be listed, or searched by that value, is not there",
  async ({ acs }) => {
    const [shown, hidden] = [await acs.create(SUBS, { ID: "a" }), await acs.create(SUBS)];
    await permit(acs, hidden, { InstantiatedObj: "-wxn" });
    assert.deepEqual(await instancesAt(acs, SUBS), [shown]);
    assert.equal(await instancesAt(acs, hidden), await instancesAt(acs, `${SUBS}99.`));
    await permit(acs, `${SUBS}*.ID`, { Param: "-wxn" });
    assert.deepEqual(await instancesAt(acs, `${SUBS}[ID=="a"].`), []);
    // Nor is a row above the ones that are asked for.
    await acs.create(BOOT);
    await permit(acs, CONTROLLER, { InstantiatedObj: "-wxn" });
    const absent = await instancesAt(acs, `${LA}Controller.99.BootParameter.`);
    assert.deepEqual(await instancesAt(acs, BOOT), absent);
    await permit(acs, BOOT, {});
    assert.deepEqual(await instancesAt(acs, `${LA}Controller.*.BootParameter.`), []);
    assert.deepEqual(await instancesAt(acs, BOOT), [`${BOOT}1.`]);
  },
);

uspTest("R-GSP.0 what may not be read is not supported", async ({ acs }) => {
  await permit(acs, `${REQUESTS}`, { Obj: "-wxn" });
  await permit(acs, `${SUBS}*.ID`, { Param: "-wxn" });
  const obj_paths = [LA, REQUESTS, `${SUBS}{i}.ID`];
  const answer = await acs.ask({ get_supported_dm: { obj_paths, return_params: true } });
  const [{ supported_objs }, ...others] = answer.req_obj_results;
  assert.deepEqual(others.map(({ err_code }) => err_code), [7026, 7026]);
  const described = (path) =>
    supported_objs.find((each) => each.supported_obj_path === `${path}{i}.`);
  const names = described(SUBS).supported_params.map(({ param_name }) => param_name);
  assert.deepEqual([described(REQUESTS), names.includes("Alias"), names.includes("ID")], [
    undefined,
    true,
    false,
  ]);
});

uspTest(
  "R-OPR.0 R-OPR.3 a Request lasts until its command ends or fails, whatever else is started or tried",
  async ({ acs, host }) => {
    const works = [];
    host.work = ({ signal }) =>
      works[works.push({ ...Promise.withResolvers(), signal }) - 1].promise;
    for (const command_key of ["first", "second"]) {
      await acs.operate("Device.Trace()", { Host: "h" }, { command_key });
    }
    await permit(acs, REQUESTS, { CommandEvent: "r--n" });
    const { operation_results: [{ cmd_failure }] } = await acs.operate(`${REQUESTS}1.Cancel()`);
    assert.deepEqual([cmd_failure.err_code, ...works.map(({ signal }) => signal.aborted)], [
      7006,
      false,
      false,
    ]);
    assert.deepEqual(await acs.list(`${REQUESTS}*.Status`), ["Active", "Active"]);
    works[1].reject(new Error("no luck"));
    await acs.heard();
    assert.deepEqual(await acs.list(`${REQUESTS}*.CommandKey`), ["first"]);
    works[0].resolve();
    await acs.heard();
    assert.deepEqual(await acs.list(REQUESTS), []);
  },
);

uspTest(
  "R-ENC.6 values and arguments are read and written as TR-106 has their types",
  async ({ acs, host }) => {
    const cases = [
      [CONTROLLER, "OnBoardingComplete", { 1: "true", true: "true", yes: 7011, TRUE: 7011 }],
      [CLIENT, "Port", { "+0080": "80", "-1": 7011, 4294967296: 7011, "8.0": 7011 }],
      [CLIENT, "Bytes", { "18446744073709551615": "18446744073709551615", "0x1": 7011 }],
      [CLIENT, "Delays", { "-2147483648, 7": "-2147483648,7", 2147483648: 7011 }],
      [CLIENT, "Load", { "-0.50": "-0.50", "1e3": 7011 }],
      [CLIENT, "Class", { "0a": "0A", a: 7011 }],
      [CLIENT, "Since", { "2026-01-01T01:00:00+01:00": "2026-01-01T00:00:00Z", today: 7011 }],
    ];
    for (const [object, name, values] of cases) {
      for (const [given, expected] of Object.entries(values)) {
        const [, [, code] = []] = refused(await acs.set(false, [object, { [`${name}!`]: given }]));
        assert.equal(code ?? await acs.value(object + name), expected, `${name}=${given}`);
      }
    }
    host.work = ({ inputs }) => ({ Result: [inputs.Tries, "b"] });
    const probe = async (Tries) =>
      (await acs.operate("Device.Probe()", { Host: "h", Tries })).operation_results[0];
    assert.deepEqual((await probe("+07")).req_output_args.output_args, { Result: "7,b" });
    assert.equal((await probe("7.5")).cmd_failure.err_code, 7027);
  },
);
