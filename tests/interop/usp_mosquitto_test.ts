import assert from "node:assert/strict";
import { freePort, fromHex, HOST, pki, until } from "../support/basics.ts";
import { spawn } from "../support/process.ts";
import { ACS_TOPIC, AGENT_TOPIC, CLIENT, connected, uspWorld } from "../support/usp_world.ts";
import { run } from "./programs.ts";

const WILL_TOPIC = `${ACS_TOPIC}/gone`;

/** Mosquitto with TLS, passwords and topic rules. Its own two programs carry the controller's records. */
async function mosquittoWorld(version, lines = "") {
  const world = await uspWorld();
  const { dir } = world;
  const [port, { cert, key }] = [freePort(), (await pki()).server];
  const passwords = dir.write("passwords", "gw:gw-secret\nacs:acs-secret\n");
  await run("mosquitto_passwd", ["-U", passwords]);
  const rules =
    `user acs\ntopic readwrite usp/#\nuser gw\ntopic read ${AGENT_TOPIC}/#\ntopic write ${ACS_TOPIC}/#\n`;
  const settings = dir.write(
    "mosquitto.conf",
    [
      Deno.uid() === 0 ? "user root" : "",
      `listener ${port} ${HOST}`,
      `certfile ${dir.write("server.pem", cert)}\nkeyfile ${dir.write("server.key", key)}`,
      lines.replaceAll("$DIR", dir.path),
      `password_file ${passwords}\nacl_file ${dir.write("rules", rules)}`,
      `persistence true\npersistence_location ${dir.path}/\nset_tcp_nodelay true`,
      "log_dest stderr\nlog_type information\nlog_type notice\nlog_type error\nlog_type subscribe\n",
    ].join("\n"),
  );
  world.startBroker = async () => {
    const program = world.mosquitto = world.cleanup.use(
      spawn("/usr/sbin/mosquitto", ["-c", settings]),
    );
    await until(() => / running/.test(program.stderr), () => program.stderr);
  };
  await world.startBroker();

  const isV5 = version === "5.0";
  const login = [
    "-h",
    HOST,
    "-p",
    `${port}`,
    "--cafile",
    `${dir.path}/ca.pem`,
    "-u",
    "acs",
    "-P",
    "acs-secret",
  ];
  const common = [...login, "-q", "1", "-V", isV5 ? "5" : "311"];
  const subscriber = world.cleanup.use(
    spawn("mosquitto_sub", [
      ...common,
      "-c",
      "-i",
      "acs",
      "-t",
      `${ACS_TOPIC}/#`,
      "-F",
      "%t %R %C %x",
    ]),
  );
  await until(
    () => world.mosquitto.stderr.includes(`acs 1 ${ACS_TOPIC}/#`),
    () => subscriber.stderr,
  );
  /** Each is the topic, the response topic, the content type and the payload. */
  world.published = [];
  const untilTrue = world.until.bind(world);
  world.until = (probe) =>
    untilTrue(() => {
      for (const line of subscriber.stdout.split("\n").slice(world.published.length, -1)) {
        world.published.push(line.split(" "));
        if (!line.startsWith(WILL_TOPIC)) world.acs.take(fromHex(line.split(" ")[3]));
      }
      return probe();
    });
  const address = isV5
    ? ["-t", AGENT_TOPIC, "-D", "publish", "response-topic", `${ACS_TOPIC}/answers`]
    : ["-t", `${AGENT_TOPIC}/reply-to=usp%2Facs%2Fanswers`];
  world.acs.send = (record, qos = "1") =>
    run("mosquitto_pub", [...common, ...address, "-q", qos, "-s"], record);
  world.acsConfig.mqttTopic = ACS_TOPIC;
  world.config.usp.mqtt = {
    url: `mqtts://${HOST}:${port}`,
    version,
    topic: AGENT_TOPIC,
    caFile: "ca.pem",
    username: "gw",
    password: "gw-secret",
    maxRetrySeconds: 20,
  };
  return world;
}

for (const version of ["5.0", "3.1.1"]) {
  const isV5 = version === "5.0";

  Deno.test(`TP-469 11.2, 11.3, 11.12, 11.14 and 11.17 a Get and a notification pass Mosquitto (${version})`, async () => {
    await using world = await mosquittoWorld(version);
    await connected(world);
    assert.equal(world.acs.recordsOf("mqtt_connect")[0].version, isV5 ? 1 : 0);
    assert.equal(await world.acs.value(`${CLIENT}ProtocolVersion`), version);
    assert.deepEqual(
      world.published.at(-1).slice(0, 3),
      isV5
        ? ["usp/acs/answers", AGENT_TOPIC, "usp.msg"]
        : ["usp/acs/answers/reply-to=usp%2Fgw-17", "", ""],
    );
    await world.acs.subscribe("ValueChange", "Device.DeviceInfo.FriendlyName");
    await world.acs.set("Device.DeviceInfo.", { FriendlyName: "hall" });
    assert.equal(
      (await world.until(() => world.acs.notified("value_change")[0])).param_value,
      "hall",
    );
    await world.stop();
    await world.until(() => world.acs.recordsOf("disconnect").length);
  });

  Deno.test(`TP-469 11.4, 11.5 and 11.16 it returns to a restarted Mosquitto under the same id (${version})`, async () => {
    await using world = await mosquittoWorld(version);
    await connected(world);
    const id = await world.acs.value(`${CLIENT}ClientID`);
    assert.match(id, isV5 ? /^auto-/ : /^self::gw-17$/);
    await world.mosquitto.kill("SIGTERM");
    await world.startBroker();
    await world.greeted(2);
    assert(world.mosquitto.stderr.includes(` as ${id} `), world.mosquitto.stderr);
  });

  Deno.test(`Mosquitto carries USP over WebSocket, and publishes the will after kill -9 (${version})`, async () => {
    const port = freePort();
    await using world = await mosquittoWorld(
      version,
      `listener ${port} ${HOST}\nprotocol websockets\nsocket_domain ipv4\n` +
        "certfile $DIR/server.pem\nkeyfile $DIR/server.key",
    );
    Object.assign(world.config.usp.mqtt, {
      url: `wss://${HOST}:${port}/mqtt`,
      will: { topic: WILL_TOPIC, message: "gone", qos: 1 },
    });
    const wills = () => world.published.filter(([topic]) => topic === WILL_TOPIC);
    await connected(world);
    assert.equal((await world.acs.get("Device."))[`${CLIENT}TransportProtocol`], "WebSocketTLS");
    await world.stop();
    const agent = world.spawn();
    await world.greeted(2);
    assert.deepEqual(wills(), []);
    await agent.kill("SIGKILL");
    assert.equal((await world.until(() => wills()[0]))[3], "676f6e65");
  });

  Deno.test(`Mosquitto keeps a request of QoS 2 while the gateway is off (${version})`, async () => {
    await using world = await mosquittoWorld(version);
    Object.assign(world.config.usp.mqtt, { qos: 2, sessionExpirySeconds: 600 });
    await connected(world);
    await world.until(() => world.mosquitto.stderr.includes(` 2 ${AGENT_TOPIC}`));
    await world.stop();
    const { record, answer } = world.acs.request("get", { param_paths: [`${CLIENT}ClientID`] });
    await world.acs.send(record, "2");
    await world.start();
    assert((await world.until(answer)).response.get_resp);
    assert.equal(await world.acs.value("Device.LocalAgent.MTP.1.MQTT.PublishQoS"), "2");
  });

  Deno.test(`a password that Mosquitto refuses is rolled back (${version})`, async () => {
    await using world = await mosquittoWorld(version);
    world.config.usp.rollbackSeconds = 1;
    await connected(world);
    await world.acs.set(CLIENT, { Password: "wrong" });
    await world.greeted(2);
    await world.logged(/going back to the old ones/);
    assert.equal(await world.acs.value(`${CLIENT}Status`), "Connected");
  });
}

Deno.test("a burst of notifications passes a Mosquitto whose window is 1", async () => {
  await using world = await mosquittoWorld("3.1.1", "max_inflight_messages 1");
  await connected(world);
  const count = 12;
  for (let index = 0; index < count; index++) {
    await world.acs.add("Device.LocalAgent.Subscription.", {
      ...{ ID: `burst-${index}`, Enable: "true", NotifType: "ValueChange" },
      ReferenceList: "Device.DeviceInfo.FriendlyName",
    });
  }
  await world.acs.set("Device.DeviceInfo.", { FriendlyName: "hall" });
  await world.until(() => world.acs.notified("value_change").length === count);
});

Deno.test("two agents with one endpoint id name the shared client id", async () => {
  await using world = await mosquittoWorld("3.1.1");
  await using clone = await uspWorld();
  clone.config.usp = world.config.usp;
  await Promise.all([world.start(), clone.start()]);
  for (const agent of [world, clone]) await agent.logged(/same client id, as a cloned card/);
});
