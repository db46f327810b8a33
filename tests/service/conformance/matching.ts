import assert from "node:assert/strict";
import { delay } from "../../../lib/process/wait.ts";
import { handler } from "../../support/world.ts";

/** Answers one at a time and in order, as a gateway's handler does. `N text` takes N ms after `start`. */
function slowly(start) {
  let last = start;
  return (payload) =>
    last = last.then(() => delay(parseInt(payload) || 0)).then(() => `re ${payload}`);
}

const messages = async (clinic) =>
  (await clinic.events("message")).map(({ payload, command }) => [atob(payload), command]);

export function matchingTests(test) {
  test("without ids, a response that nobody waited for is not the next command's", async (clinic) => {
    const gateway = await clinic.join();
    for (const seconds of [0, 0.05]) {
      const givenUp = Promise.withResolvers();
      gateway.handlers.upper = slowly(givenUp.promise);
      const first = await clinic.queue("a", "upper", "300 a", `responseSeconds=${seconds}`);
      const ids = [await clinic.queue("a", "upper", "b"), await clinic.queue("a", "upper", "c")];
      givenUp.resolve(await clinic.outcome(first));
      assert.deepEqual(
        await Promise.all([first, ...ids].map((id) => clinic.outcome(id))),
        ["unanswered", "re b", "re c"],
      );
    }
    assert.deepEqual(await messages(clinic), Array(2).fill(["re 300 a", undefined]));
  });

  test("without ids, the last of several responses is the command's own", async (clinic) => {
    const gateway = await clinic.join();
    for (const text of "ab") await clinic.queue("a", "silent", text, "responseSeconds=0");
    const id = await clinic.queue("a", "silent", "c");
    await clinic.until(() => gateway.got("silent").length === 3);
    await Promise.all([..."abc"].map((text) => gateway.respond("silent", `re ${text}`)));
    assert.equal(await clinic.outcome(id), "re c");
    assert.deepEqual((await messages(clinic)).map(([text]) => text), ["re a", "re b"]);
  });

  test(
    "with our own gateway, a response has its command's id, however late it is",
    async (clinic) => {
      const gate = Promise.withResolvers();
      const seen = [];
      const work = handler("work", async (text, { id }) => {
        seen.push(id);
        await gate.promise;
        return text === "mute" ? "" : `re ${text}`;
      });
      const entry = await clinic.api("POST", "gateways/a");
      await clinic.runAgent({ services: [entry] }, { handlers: [work] });
      await clinic.status("a", "CONNECTED");
      assert.deepEqual((await clinic.api("GET", "gateways/a")).handlers, ["APS", "work"]);
      const ids = [await clinic.queue("a", "work", "a", "responseSeconds=0")];
      for (const text of ["mute", "c"]) ids.push(await clinic.queue("a", "work", text));
      await clinic.until(async () => (await clinic.api("GET", `commands/${ids[1]}`)).attempts);
      gate.resolve();
      // Without ids, "re a" would pass for the answer to "mute".
      assert.deepEqual(
        await Promise.all(ids.map((id) => clinic.outcome(id))),
        ["unanswered", "unanswered", "re c"],
      );
      assert.deepEqual(await messages(clinic), [["re a", ids[0]]]);
      for (const id of seen) assert.match(id, /^[\da-f-]{36}$/);
      assert.match(await clinic.refusal("POST", "gateways/a/commands?handler=phg/id"), /^422/);
    },
    { responseSeconds: 86_400 },
  );

  test("our own gateway says when a command is too large, or its handler fails", async (clinic) => {
    const entry = await clinic.api("POST", "gateways/a");
    const command = ["sh", "-c", 'read -r word; [ "$word" = good ] || exit 3; printf fine'];
    await clinic.runAgent({
      services: [entry],
      handlers: [{ id: "work", command }],
      limits: { messageBytes: 2048 },
    });
    await clinic.status("a", "CONNECTED");
    const ids = [];
    for (const text of ["x".repeat(3000), "bad", "good"]) {
      ids.push(await clinic.queue("a", "work", text));
    }
    assert.deepEqual(await Promise.all(ids.map((id) => clinic.outcome(id))), [
      "failed",
      "failed",
      "fine",
    ]);
    const reasonOf = async (id) => (await clinic.api("GET", `commands/${id}`)).reason;
    assert.equal(await reasonOf(ids[0]), "it is too large (limits.messageBytes is 2048)");
    assert.match(await reasonOf(ids[1]), /\b3\b/);
    assert.deepEqual(await messages(clinic), []);
  }, { responseSeconds: 86_400 });

  test("a command that isn't sent in time expires, and the others go on", async (clinic) => {
    const gateway = await clinic.asleep();
    await clinic.enrol("b");
    const late = await clinic.queue("a", "upper", "late", "expiresSeconds=0.01");
    const homeless = await clinic.queue("b", "upper", "x", "expiresSeconds=0.01");
    const ids = [late, await clinic.queue("a", "upper", "on time", "expiresSeconds=3600")];
    assert.equal(await clinic.outcome(homeless), "failed");
    await gateway.connect();
    assert.deepEqual([await clinic.outcome(late), await clinic.outcome(ids[1])], [
      "failed",
      "ON TIME",
    ]);
    assert.deepEqual(gateway.got("upper"), ["on time"]);
    const list = async (query) =>
      (await clinic.api("GET", `commands?${query}`)).commands.map(({ id }) => id);
    assert.deepEqual(await list("gateway=a"), ids.toReversed());
    assert.deepEqual(await list("state=failed&limit=1"), [homeless]);
    assert.deepEqual(await list(`state=failed&before=${homeless}`), [late]);
    assert.deepEqual(await list("state=open"), []);
    assert.match((await clinic.api("GET", `commands/${late}`)).reason, /expired/);
  });
}
