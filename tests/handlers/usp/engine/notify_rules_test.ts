/** The parts of TR-369's requirements on notifications that their cases in TP-469 leave out. */
import assert from "node:assert/strict";
import { CONTROLLER, uspTest } from "./rig.ts";

const CODE = `${CONTROLLER}ProvisioningCode`;

/** The seconds from each notification to the next. */
const gapsIn = (heard) => heard.slice(1).map(({ at }, index) => (at - heard[index].at) / 1000);

uspTest(
  "R-NOT.1 R-NOT.2 retries follow the controller's own interval and multiplier",
  async ({ acs, clock }) => {
    const [minimum, factor] = [8, 1.5];
    await acs.update(CONTROLLER, {
      USPNotifRetryMinimumWaitInterval: minimum,
      USPNotifRetryIntervalMultiplier: 1000 * factor,
    });
    await acs.subscribe("ValueChange", CODE, { NotifRetry: true });
    await acs.update(CONTROLLER, { ProvisioningCode: "x" });
    await clock.advance(4000);
    const gaps = gapsIn(await acs.heard());
    assert(gaps.length > 12);
    for (const [retry, gap] of gaps.entries()) {
      const least = minimum * factor ** Math.min(retry, 9);
      assert(gap >= least - 0.01 && gap <= least * factor + 0.01, `retry ${retry + 1}: ${gap} s`);
    }
  },
);

uspTest(
  "R-NOT.0 R-NOT.0a R-NOT.7 each subscription tells at once under its id, and only one with NotifRetry asks for an answer",
  async ({ acs, clock }) => {
    await acs.subscribe("ValueChange", CODE, { ID: "once", NotifExpiration: 600 });
    await acs.subscribe("ValueChange", CODE, { ID: "again", NotifRetry: true });
    await acs.subscribe("ValueChange", CODE, { ID: "off", Enable: false });
    await acs.update(CONTROLLER, { ProvisioningCode: "x" });
    const told = async () =>
      (await acs.heard()).map((each) => [each.subscription_id, each.send_resp]);
    assert.deepEqual(await told(), [["once", undefined], ["again", true]]);
    assert.equal(
      (await acs.acknowledge({ id: "another", subscription_id: "again" })).outcome,
      "ignored",
    );
    await clock.advance(10);
    assert.deepEqual(await told(), [["again", true]]);
  },
);

uspTest(
  "R-NOT.6 R-NOT.6a an OnBoardRequest is retried by the table, for as long as it takes",
  async ({ acs, other, clock }) => {
    await other.operate(`${CONTROLLER}SendOnBoardRequest()`);
    await clock.advance(10 * 86_400);
    const heard = await acs.heard();
    assert(clock.time - heard.at(-1).at <= 5_120_000);
    assert(heard.every(({ send_resp, subscription_id }) => send_resp && !subscription_id));
    for (const [retry, gap] of gapsIn(heard).entries()) {
      const least = 5 * 2 ** Math.min(retry, 9);
      assert(gap >= least && gap <= 2 * least, `retry ${retry + 1}: ${gap} s`);
    }
    await acs.acknowledge(heard.at(-1));
    await clock.advance(86_400);
    assert.deepEqual(await acs.heard(), []);
  },
);

uspTest(
  "R-NOT.5 an enabled controller gets an OnBoardRequest by the command, by the flag and by the config",
  async (rig) => {
    const { acs, other } = rig;
    async function assertAsked() {
      const [request, ...more] = await acs.heard();
      assert.deepEqual([!!request.on_board_req, more], [true, []]);
      assert.equal(await acs.value(`${CONTROLLER}OnBoardingComplete`), "false");
      await acs.acknowledge(request);
      await acs.update(CONTROLLER, { OnBoardingComplete: true });
    }
    rig.options.controllers[0].onBoard = true;
    await rig.restart();
    await assertAsked();
    await other.operate(`${CONTROLLER}SendOnBoardRequest()`);
    await assertAsked();
    await other.update(CONTROLLER, { OnBoardingComplete: false });
    await assertAsked();
    await other.update(CONTROLLER, { Enable: false, OnBoardingComplete: false });
    await other.operate(`${CONTROLLER}SendOnBoardRequest()`);
    assert.deepEqual(await acs.heard(), []);
  },
);
