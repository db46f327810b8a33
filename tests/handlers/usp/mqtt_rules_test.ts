/** The parts of TR-369's requirements on MQTT that their cases in TP-469 leave out. */
import assert from "node:assert/strict";
import { AGENT_TOPIC, CLIENT, connected, overMqtt, uspWorld } from "../../support/usp_world.ts";

Deno.test("R-MQTT.15 it subscribes to each topic of the config and of CONNACK, and to none twice", async () => {
  await using world = await overMqtt(await uspWorld());
  await connected(world);
  assert.deepEqual(world.usp.filters, [`${AGENT_TOPIC} 1`]);
  await world.acs.add(`${CLIENT}Subscription.`, { Enable: true, Topic: "fleet/+" });
  const cases = [
    [{ responseInformation: "given" }, ["fleet/+", "given"]],
    [{ responseInformation: "fleet/17" }, ["fleet/+"]],
    [{ userProperties: { "subscribe-topic": ["usp/#", "all"] } }, ["all", "fleet/+", "usp/#"]],
    [{ userProperties: { "subscribe-topic": "all" } }, ["all", "fleet/+", AGENT_TOPIC]],
  ];
  for (const [index, [properties, expected]] of cases.entries()) {
    await world.stop();
    await world.until(() => !world.usp.socket);
    Object.assign(world.usp, { properties, packets: [] });
    await world.start();
    await world.greeted(index + 2);
    const topics = world.usp.sent("subscribe").flatMap(({ subscriptions }) => subscriptions);
    assert.deepEqual(topics.map(({ topic }) => topic).sort(), expected);
  }
});

Deno.test("R-MQTT.25 with MQTT 3.1.1, the last reply-to of a topic counts", async () => {
  await using world = await overMqtt(await uspWorld(), { version: "3.1.1" });
  await connected(world);
  const topic = `${AGENT_TOPIC}/reply-to=first/reply-to=a%2Fb%2Fc`;
  await world.acs.get("Device.Time.", (record) => world.usp.publish(topic, record));
  assert.equal(world.usp.sent("publish").at(-1).topic, "a/b/c/reply-to=usp%2Fgw-17");
});
