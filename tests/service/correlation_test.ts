import assert from "node:assert/strict";
import { disconnectRecord, encodeMsg, messageRecord } from "../../handlers/usp/engine/wire/mod.ts";
import { answers } from "../../service/correlation.ts";
import { newEcho } from "../../service/echo.ts";
import { bytes } from "../support/basics.ts";
import { Clinic } from "../support/clinic.ts";

const ENDS = { from: "self::a", to: "self::b" };
const record = (msg_id, body) => messageRecord(ENDS, encodeMsg({ header: { msg_id }, body }));

Deno.test("a USP request is answered by its message id, and never by a notification", () => {
  const get = record("7", { request: { get: {} } });
  const verdicts = [
    record("7", { response: { get_resp: {} } }),
    record("7", { error: { err_code: 7004 } }),
    disconnectRecord(ENDS, "no session context", 7106),
    record("6", { response: { get_resp: {} } }),
    record("7", { request: { notify: {} } }),
  ].map((response) => answers("USP", () => get, response));
  assert.deepEqual(verdicts, [true, true, true, false, false]);
});

Deno.test("an ECHO is answered by its handle, and any other command by whatever comes", () => {
  const [echo, other] = [newEcho(), newEcho()];
  assert.deepEqual([echo, other, bytes("")].map((frame) => answers("APS", () => echo, frame)), [
    true,
    false,
    false,
  ]);
  assert(answers("upper", () => echo, bytes("")));
});

Deno.test("our own gateway says when a command for APS or USP is too large, or fails", async () => {
  await using clinic = await Clinic.create({ responseSeconds: 86_400 });
  const entry = await clinic.api("POST", "gateways/a");
  await clinic.runAgent({
    services: [entry],
    usp: {
      endpointId: ENDS.to,
      controllers: [{ endpointId: ENDS.from, role: "full-access", services: [entry.name] }],
    },
    limits: { messageBytes: 2048 },
  });
  await clinic.status("a", "CONNECTED");
  const outcomeOf = async (handler, payload) => {
    const id = await clinic.queue("a", handler, payload);
    await clinic.outcome(id);
    const { state, reason } = await clinic.api("GET", `commands/${id}`);
    return reason ?? state;
  };
  for (const handler of ["APS", "USP"]) {
    assert.match(await outcomeOf(handler, newEcho("x".repeat(3000))), /too large/);
  }
  assert.match(await outcomeOf("APS", "x"), /no handle to answer/);
  assert.match(await outcomeOf("USP", "nonsense"), /no USP record/);
  assert.equal(await outcomeOf("APS", newEcho("x".repeat(1500))), "answered");
  const get = { request: { get: { param_paths: ["Device.LocalAgent.EndpointID"] } } };
  assert.equal(await outcomeOf("USP", record("7", get)), "answered");
});
