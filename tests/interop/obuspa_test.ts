import assert from "node:assert/strict";
import { OBUSPA, Peer } from "../support/usp_obuspa.ts";
import { CHANGING_CASES } from "./obuspa/changing_cases.ts";
import { DIFFERENCES, ONLY_OURS, ONLY_THEIRS } from "./obuspa/differences.ts";
import { ask, namesIn, play, prepare, stateOf } from "./obuspa/play.ts";
import { READING_CASES } from "./obuspa/reading_cases.ts";
import { RECORD_CASES } from "./obuspa/record_cases.ts";
import { add, BOOT, SUBS, subscribe, supported } from "./obuspa/requests.ts";

const test = (name, fn) => Deno.test({ name, ignore: !OBUSPA, fn });

const isAmong = (names, fact) =>
  names.some((name) => fact.replace(/^then /, "").replaceAll(/\.\d+\./g, ".{i}.").startsWith(name));

/** Less what only one of them implements, and the values that no two agents share. */
const comparable = (facts) =>
  facts.filter((fact) => !isAmong([...ONLY_OURS, ...ONLY_THEIRS], fact))
    .map((fact) => fact.replace(/((?:~UpTime|~SoftwareVersion|\.CreationDate) = ).+$/, "$1…"));

/** Counts a fact as often as it occurs. */
function without(facts, others) {
  const left = [...others];
  return facts.filter((fact) => !left.includes(fact) || !left.splice(left.indexOf(fact), 1));
}

async function pair() {
  await using stack = new AsyncDisposableStack();
  const peers = [stack.use(await Peer.ours()), stack.use(await Peer.theirs())];
  await Promise.all(peers.map(prepare));
  const cleanup = stack.move();
  return Object.assign(peers, { [Symbol.asyncDispose]: () => cleanup.disposeAsync() });
}

async function compare(name, peers, observe) {
  const [ours, theirs] = (await Promise.all(peers.map(observe))).map(comparable);
  const found = { ours: without(ours, theirs), theirs: without(theirs, ours) };
  const listed = DIFFERENCES.filter(({ cases }) => cases.includes(name));
  const story = `${listed.map(({ clause }) => clause)} ${JSON.stringify(found, null, 2)}`;
  for (const [side, facts] of Object.entries(found)) {
    const patterns = listed.flatMap((difference) => difference[side] ?? []);
    assert(facts.every((fact) => patterns.some((it) => it.test(fact))), `not listed: ${story}`);
    assert(patterns.every((it) => facts.some((fact) => it.test(fact))), `not as listed: ${story}`);
  }
}

test("OB-USP-Agent has the same Device.LocalAgent, but for what is listed", async () => {
  await using peers = await pair();
  const [ours, theirs] = await Promise.all(peers.map(namesIn));
  assert(ours.intersection(theirs).has("~Subscription.{i}.ID"));
  assert.deepEqual([...ours.difference(theirs)].filter((name) => !isAmong(ONLY_OURS, name)), []);
  assert.deepEqual([...theirs.difference(ours)].filter((name) => !isAmong(ONLY_THEIRS, name)), []);
});

test("OB-USP-Agent reads out the same", async (t) => {
  await using peers = await pair();
  for (const [name, steps] of Object.entries(READING_CASES)) {
    await t.step(name, () => compare(name, peers, (peer) => play(peer, steps)));
  }
});

for (const [what, cases] of [["changes", CHANGING_CASES], ["records", RECORD_CASES]]) {
  test(`OB-USP-Agent answers, notifies and ends up alike after the same ${what}`, async (t) => {
    for (const [name, steps] of Object.entries(cases)) {
      await t.step(name, async () => {
        await using peers = await pair();
        await compare(
          name,
          peers,
          async (peer) => [...await play(peer, steps), ...await stateOf(peer)],
        );
      });
    }
  });
}

test("OB-USP-Agent, which lists TP-469 1.57, 1.75 and 2.23 as passed, reads them as we do", async () => {
  await using peers = await pair();
  for (const peer of peers) {
    const responseTo = async (request) => (await ask(peer, request)).body.response;
    await responseTo(subscribe("ObjectCreation", SUBS));
    await responseTo(add(false, [SUBS, { ID: "notify57-2" }]));
    const { unique_keys } = await peer.acs.until(() =>
      peer.acs.notified("obj_creation").find(({ unique_keys }) => unique_keys.ID === "notify57-2")
    );
    assert.equal(unique_keys.Recipient, "Device.LocalAgent.Controller.1");

    const flags = { first_level_only: true, return_unique_key_sets: true };
    const { get_supported_dm_resp: described } = await responseTo(supported("~Controller.", flags));
    const keyed = described.req_obj_results[0].supported_objs.filter((o) =>
      o.unique_key_sets.length
    );
    assert.deepEqual(keyed.map((o) => o.supported_obj_path), ["Device.LocalAgent.Controller.{i}."]);

    const created = async (...rows) =>
      (await responseTo(add(false, ...rows))).add_resp.created_obj_results
        .map(({ oper_status }) => oper_status.oper_success);
    const [role] = await created(["~ControllerTrust.Role.", { Enable: true, Name: "test" }]);
    const row = [`${role.instantiated_path}Permission.`, { Enable: true, Targets: BOOT, Order: 1 }];
    const { body: { error } } = await ask(peer, add(false, row, row));
    assert.match(error.param_errs[0].err_msg, /Order/);
    assert.equal((await created(row, [row[0], { ...row[1], Order: 2 }])).filter(Boolean).length, 2);
  }
});

test("every listed difference is of a case that is run", () => {
  const cases = { ...READING_CASES, ...CHANGING_CASES, ...RECORD_CASES };
  assert.deepEqual(DIFFERENCES.flatMap(({ cases }) => cases).filter((name) => !cases[name]), []);
});
