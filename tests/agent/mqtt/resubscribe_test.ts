import assert from "node:assert/strict";
import { IDS_PROFILE } from "../../../lib/h812/command_ids.ts";
import { rootXml } from "../../support/scripted_service.ts";
import { echoFrame, established, tapPdus } from "../../support/world.ts";

const OUR_ROOT = rootXml(2017).replace("<profile>", `<profile><id>${IDS_PROFILE}</id></profile>$&`);

async function sleepingAt(root) {
  const prepare = ({ service }) =>
    service.intercept = ({ line }) => /root.xml/.test(line) ? [200, root] : undefined;
  const world = await established({ sleepy: true, prepare });
  await world.asleep();
  return world;
}

/** Wakes the gateway, and gives the number of its SUBSCRIBEs until it sleeps again. */
async function wake(world, { hasCommand = true } = {}) {
  const { broker, modem } = world;
  const [subscribes, statuses] = [broker.sent("subscribe").length, broker.statuses.length];
  if (hasCommand) broker.command("APS", echoFrame());
  modem.receive(...tapPdus());
  await world.until(() => broker.statuses.includes("CONNECTED", statuses));
  await world.until(() => !broker.unfinished.size);
  await world.asleep();
  return broker.sent("subscribe").length - subscribes;
}

Deno.test("another vendor's service gets a SUBSCRIBE at each wake", async () => {
  await using world = await sleepingAt(rootXml(2017));
  assert.deepEqual([await wake(world), await wake(world)], [1, 1]);
});

Deno.test("our service gets a SUBSCRIBE only when its session is in doubt", async ({ step }) => {
  await using world = await sleepingAt(OUR_ROOT);
  const { broker } = world;
  assert.deepEqual([await wake(world), await wake(world)], [0, 0]);

  await step("after a wake that neither subscribed nor brought a command", async () => {
    assert.equal(await wake(world, { hasCommand: false }), 0);
    assert.deepEqual([await wake(world), await wake(world)], [1, 0]);
  });
  await step("when the broker has no session", async () => {
    broker.forgetSession();
    assert.deepEqual([await wake(world, { hasCommand: false }), await wake(world)], [1, 0]);
  });
  await step("when an attempt whose CONNACK was lost has made an empty one", async () => {
    broker.forgetSession();
    broker.intercept = (packet, socket) => {
      broker.intercept = undefined;
      broker.handle(packet, socket.destroy());
      return true;
    };
    assert.equal(await wake(world, { hasCommand: false }), 1);
  });
  await step("after a restart", async () => {
    const before = broker.sent("subscribe").length;
    await world.stop();
    await world.start();
    await world.until(() => broker.sent("subscribe").length > before);
  });
});
