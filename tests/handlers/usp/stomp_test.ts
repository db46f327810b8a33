import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { loadConfig } from "../../../agent/config/mod.ts";
import { askAgent } from "../../../agent/control.ts";
import { MAX_RECORD_BYTES } from "../../../handlers/usp/engine/wire/limits.ts";
import { encodeFrame, FrameReader } from "../../../handlers/usp/transports/stomp_frames.ts";
import { FormatError } from "../../../lib/process/errors.ts";
import { Authority } from "../../../service/certificates.ts";
import { bytes, HOST, pki, text } from "../../support/basics.ts";
import { ACS, AGENT, Controller } from "../../support/usp_controller.ts";
import { certify, SessionController } from "../../support/usp_session.ts";
import {
  ACS_QUEUE,
  addStompServer,
  AGENT_QUEUE,
  stompFrame,
  stompWorld,
} from "../../support/usp_stomp.ts";
import { connected, UNIT_MS } from "../../support/usp_world.ts";

const MODEL = "Device.DeviceInfo.ProductClass";
const [CONNECTION, MTP] = ["Device.STOMP.Connection.1.", "Device.LocalAgent.MTP.1.STOMP."];
const lastSent = (world) => world.stomp.sent("SEND").at(-1).headers;

Deno.test("TP-469 6.1 R-STOMP.0 R-STOMP.1 the STOMP profiles are whole", async () => {
  await using world = await stompWorld();
  await connected(world);
  const obj_paths = ["Device.STOMP.", "Device.LocalAgent."];
  const { req_obj_results } = await world.acs.ask("get_supported_dm", {
    obj_paths,
    return_params: true,
  });
  const objects = new Map(
    req_obj_results.flatMap((each) => each.supported_objs).map((o) => [o.supported_obj_path, o]),
  );
  const required = {
    "STOMP.": "ConnectionNumberOfEntries",
    "STOMP.Connection.{i}.": "Alias Enable* Status Host* Port* VirtualHost* " +
      "ServerRetryInitialInterval* ServerRetryIntervalMultiplier* ServerRetryMaxInterval* " +
      "EnableHeartbeats* OutgoingHeartbeat* IncomingHeartbeat*",
    "LocalAgent.MTP.{i}.STOMP.": "Reference Destination DestinationFromServer",
    "LocalAgent.Controller.{i}.MTP.{i}.STOMP.": "Reference Destination",
  };
  for (const [path, names] of Object.entries(required)) {
    const there = objects.get(`Device.${path}`).supported_params
      .flatMap(({ param_name: name, access }) => [name, access && `${name}*`]);
    assert.deepEqual(names.split(" ").filter((name) => !there.includes(name)), [], path);
  }
  assert.equal(objects.get("Device.STOMP.Connection.{i}.").access, 1);
  const values = await world.acs.get("Device.");
  assert.deepEqual(
    [`${CONNECTION}Status`, `${MTP}Reference`, "Device.LocalAgent.MTP.1.Status"].map((p) =>
      values[p]
    ),
    ["Enabled", "Device.STOMP.Connection.1", "Up"],
  );
});

Deno.test("TP-469 6.2 R-STOMP.2 R-STOMP.3 R-STOMP.4 R-STOMP.5 R-STOMP.9 R-STOMP.12 R-STOMP.13 R-STOMP.17 it logs in and subscribes", async () => {
  const login = { username: "gw", password: "a:b\\c\nd", virtualHost: "/", heartbeatSeconds: 0 };
  await using world = await stompWorld(login);
  await connected(world);
  const [first, second] = world.stomp.frames;
  assert.deepEqual([first.command, first.headers], ["STOMP", {
    "accept-version": "1.2",
    host: "/",
    "endpoint-id": "self\\c\\cgw-17",
    "heart-beat": "0,0",
    login: "gw",
    passcode: "a\\cb\\\\c\\nd",
  }]);
  const { destination, ack } = second.headers;
  assert.deepEqual([second.command, destination, ack], ["SUBSCRIBE", AGENT_QUEUE, "auto"]);
  assert.equal(await world.acs.value(`${CONNECTION}Password`), "");
});

Deno.test("TP-469 6.3 R-STOMP.7 it tries again by the connection's retry parameters", async () => {
  await using world = await stompWorld({ retrySeconds: 40 });
  world.stomp.isDown = true;
  await world.start();
  await world.until(() => world.stomp.arrivals.length >= 2);
  world.stomp.isDown = false;
  await world.greeted();
  const [first, second] = world.logs.matching(/trying again in/)
    .map((line) => Math.round(/in ([\d.]+) s/.exec(line)[1] * 1000 / UNIT_MS));
  assert(first >= 40 && first <= 80 && second >= 80 && second <= 160, `${first}, ${second}`);
  const [a, b, c] = world.stomp.arrivals;
  assert(b - a >= 39 * UNIT_MS && c - b >= 79 * UNIT_MS);
});

Deno.test("TP-469 6.4 R-STOMP.18 R-STOMP.19 R-STOMP.20 R-STOMP.21 R-STOMP.22 R-STOMP.23 an answer goes to reply-to-dest, with its headers", async () => {
  await using world = await stompWorld();
  await connected(world);
  const via = (headers) => (record) => world.stomp.deliver(record, headers);
  await world.acs.get("Device.DeviceInfo.", via({ "reply-to-dest": "/a\\cb\\nx\\cy" }));
  const { headers, body } = world.stomp.sent("SEND").at(-1);
  assert.deepEqual(headers, {
    destination: "/a\\cb\\nx\\cy",
    "content-type": "application/vnd.bbf.usp.msg",
    "content-length": `${body.length}`,
    "reply-to-dest": AGENT_QUEUE,
  });
  await world.acs.get(MODEL, via({}));
  assert.equal(lastSent(world).destination, ACS_QUEUE);
});

Deno.test("TP-469 6.5 R-STOMP.6 R-STOMP.14 the server's subscribe-dest prevails", async () => {
  await using world = await stompWorld();
  world.stomp.connected = { "subscribe-dest": "/queue/self::gw-17" };
  await connected(world);
  const values = await world.acs.get("Device.LocalAgent.");
  assert.equal(values[`${MTP}DestinationFromServer`], "/queue/self::gw-17");
  await world.acs.set(MTP, { Destination: "/queue/unused" });
  await world.acs.get(MODEL);
  const used = [
    ...world.stomp.sent("SUBSCRIBE").map((f) => f.headers.destination),
    lastSent(world)["reply-to-dest"],
  ];
  assert.deepEqual(used, ["/queue/self\\c\\cgw-17", "/queue/self\\c\\cgw-17"]);
});

Deno.test("TP-469 6.6 TP-469 6.10 R-STOMP.15 R-STOMP.29 R-STOMP.30 a new destination is subscribed to at once, and after a restart", async () => {
  await using world = await stompWorld();
  await connected(world);
  await world.acs.set(MTP, { Destination: "/queue/new" });
  await world.greeted(2);
  const [old, ended, renewed] = world.stomp.frames.filter(({ command }) =>
    /SUBSCRIBE/.test(command)
  );
  assert.deepEqual([ended.command, ended.headers.id], ["UNSUBSCRIBE", old.headers.id]);
  assert.deepEqual([renewed.headers.destination, world.stomp.arrivals.length], ["/queue/new", 1]);
  await world.logged(/new settings of the STOMP server work/);
  await world.restart();
  await world.greeted(3);
  await world.acs.get("Device.DeviceInfo.");
  assert.equal(world.stomp.sent("SUBSCRIBE")[2].headers.destination, "/queue/new");
  assert.equal(lastSent(world)["reply-to-dest"], "/queue/new");
});

Deno.test("TP-469 6.7 R-STOMP.16 without a destination it leaves and retries, until the rollback", async () => {
  await using world = await stompWorld();
  await connected(world);
  await world.acs.set(MTP, { Destination: "" });
  await world.logged(/neither it nor the settings name a destination/);
  await world.stop();
  world.stomp.frames.length = 0;
  await world.start();
  await world.until(() => world.stomp.sent("DISCONNECT").length >= 2);
  assert.deepEqual(world.stomp.sent("SUBSCRIBE"), []);
  world.config.usp.rollbackSeconds = 0.1;
  await world.restart();
  await world.greeted(2);
  assert.equal(await world.acs.value(`${MTP}Destination`), AGENT_QUEUE);
});

Deno.test("TP-469 6.8 R-STOMP.8 R-STOMP.10 R-STOMP.11 heart-beats are agreed on, sent and expected", async () => {
  await using world = await stompWorld({ heartbeatSeconds: 0 });
  await connected(world);
  world.stomp.connected = { "heart-beat": "0,5000" };
  const beats = { EnableHeartbeats: true, IncomingHeartbeat: 10_000, OutgoingHeartbeat: 15_000 };
  await world.acs.set(CONNECTION, beats);
  await world.until(() => world.stomp.sent("").length >= 3);
  const login = world.stomp.sent("STOMP")[1];
  assert.equal(login.headers["heart-beat"], "15000,10000");
  assert(world.stomp.sent("")[2].at - login.at >= 44 * UNIT_MS);
  assert.equal(world.stomp.arrivals.length, 2);

  // The server's wish prevails where it is the slower.
  world.stomp.connected = { "heart-beat": "0,40000" };
  world.stomp.socket.destroy();
  const again = await world.until(() => world.stomp.sent("STOMP")[2]);
  const beat = await world.until(() => world.stomp.sent("").find(({ at }) => at > again.at));
  assert(beat.at - again.at >= 39 * UNIT_MS);

  world.stomp.connected = { "heart-beat": "5000,0" };
  world.stomp.socket.destroy();
  await world.logged(/its heart-beats have stopped/);
});

Deno.test("TP-469 6.9 a malformed, oversized or foreign record is dropped, and the session stays", async () => {
  await using world = await stompWorld();
  world.config.usp.controllers.push({
    endpointId: "self::local",
    role: "full-access",
    websocket: { url: `ws://${HOST}:${world.cleanup.use(addStompServer(world)).port}/` },
  });
  await connected(world);
  world.stomp.deliver(Uint8Array.of(0xff, 0, 0xff));
  world.stomp.deliver(new Uint8Array(MAX_RECORD_BYTES + 1));
  for (const id of ["self::stranger", "self::local"]) {
    world.stomp.deliver(
      new Controller(undefined, id).request("get", { param_paths: [MODEL] }).record,
    );
  }
  assert.equal(await world.acs.value(MODEL), "phg-agent");
  assert.deepEqual([world.stomp.sent("SEND").length, world.stomp.arrivals.length], [2, 1]);
});

Deno.test("TP-469 6.11 R-STOMP.36 it uses TLS, and only with a server that its CA vouches for", async () => {
  await using world = await stompWorld({}, { isSecure: true });
  await connected(world);
  assert.equal((await world.acs.get("Device.DeviceInfo."))[MODEL], "phg-agent");
  assert.match(world.stomp.socket.getProtocol(), /TLSv1\.[23]/);
  const old = addStompServer(world, { ...(await pki()).server, maxVersion: "TLSv1.2" });
  world.config.usp.stomp.url = old.url;
  await world.restart();
  await world.greeted(2);
  assert.equal(old.socket.getProtocol(), "TLSv1.2");
  const impostor = addStompServer(world, await (await Authority.create("other")).issue([HOST]));
  world.config.usp.stomp.url = impostor.url;
  await world.restart();
  await world.until(() => /certificate/i.test(world.uspStatus().connections[0].lastError));
  assert.deepEqual(impostor.frames, []);
});

Deno.test("TP-469 6.12 R-STOMP.26 R-STOMP.27 R-STOMP.28 a session has a connect record, a goodbye, and no other kind of frame", async () => {
  await using world = await stompWorld();
  await connected(world);
  const [{ version, subscribed_destination }] = world.acs.recordsOf("stomp_connect");
  assert.deepEqual([version, subscribed_destination], [0, AGENT_QUEUE]);
  await world.acs.get(MODEL);
  await world.stop();
  assert.equal(world.acs.recordsOf("disconnect").length, 1);
  const commands = world.stomp.frames.map(({ command }) => command).join(" ");
  assert.equal(commands, "STOMP SUBSCRIBE SEND SEND SEND DISCONNECT");
});

Deno.test("R-STOMP.25 an ERROR frame leads to a retry, and its body stays out of the log", async () => {
  await using world = await stompWorld({ username: "gw", password: "s3cret" });
  world.stomp.refusal = "Bad CONNECT";
  await world.start();
  await world.logged(/Bad CONNECT; check username, password and virtualHost .it is not set/);
  world.stomp.refusal = undefined;
  await world.greeted();
  await world.acs.set(CONNECTION, {
    ServerRetryInitialInterval: 60_000,
    ServerRetryMaxInterval: 20,
  });
  world.stomp.socket.write(stompFrame("ERROR", { message: "shutting down" }));
  await world.logged(/shutting down; trying again in 0.2 s/);
  await world.greeted(2);
  assert.deepEqual(world.logs.matching(/s3cret/), []);
});

Deno.test("a notification waits for the STOMP server, and goes to the controller's destination", async () => {
  await using world = await stompWorld();
  const paths = ["Device.Boot!"];
  world.acsConfig.subscriptions = [{ id: "boot", type: "Event", paths }];
  await world.start();
  await world.until(() => world.acs.notified("event").length);
  assert(world.acs.records[0].stomp_connect);
  assert.equal(lastSent(world).destination, ACS_QUEUE);
});

Deno.test("a controller moves the agent to a connection that it has added", async () => {
  await using world = await stompWorld();
  await connected(world);
  const other = addStompServer(world);
  const values = {
    Enable: true,
    Host: HOST,
    Port: other.port,
    Username: "b",
    EnableEncryption: false,
  };
  const table = "Device.STOMP.Connection.";
  await assert.rejects(world.acs.add(table, { ...values, Host: "far.example" }), /loopback/);
  const row = await world.acs.add(table, values);
  assert.equal(await world.acs.value(`${row}Status`), "Unknown");
  await world.acs.set(MTP, { Reference: row });
  await world.greeted(2);
  assert.equal(other.sent("STOMP")[0].headers.login, "b");
  assert.equal(await world.acs.value(`${row}Status`), "Enabled");
  await assert.rejects(world.acs.ask("delete", { obj_paths: [row] }), /7007/);
});

Deno.test("a STOMP server that doesn't work is rolled back", async () => {
  await using world = await stompWorld();
  world.config.usp.rollbackSeconds = 0.2;
  await connected(world);
  const dead = Object.assign(addStompServer(world), { isDown: true });
  await world.acs.set(CONNECTION, { Port: dead.port });
  await world.greeted(2);
  assert.equal(await world.acs.value(`${CONNECTION}Port`), `${world.stomp.port}`);
});

Deno.test("only a controller that sees readings may say where one is reached by STOMP", async () => {
  await using world = await stompWorld();
  const nurse = {
    endpointId: "self::nurse",
    role: "health-readings",
    stompDestination: "/queue/n",
  };
  world.config.usp.controllers.push(nurse);
  await connected(world);
  const changes = [
    [CONNECTION, { Port: 1 }],
    [MTP, { Destination: "/queue/mine" }],
    ["Device.LocalAgent.Controller.2.MTP.1.STOMP.", { Destination: ACS_QUEUE }],
  ];
  for (const change of changes) await assert.rejects(world.acs.set(...change), /7006/);
  await assert.rejects(world.acs.add("Device.STOMP.Connection.", { Host: "a.example" }), /7006/);
});

Deno.test("a session with TLS and segments goes over STOMP", async () => {
  await using world = await stompWorld();
  const identity = await certify(ACS);
  world.dir.write("acs.pem", identity.cert);
  world.acsConfig.session = { security: "tls", caFile: "acs.pem", maxRecordBytes: 1024 };
  const acs = world.acs = world.cleanup.use(
    new SessionController((record) => world.stomp.deliver(record), { identity }),
  );
  world.stomp.onRecord = (record) => acs.take(record);
  await connected(world);
  assert.equal((await acs.get("Device."))["Device.LocalAgent.EndpointID"], AGENT);
  assert(acs.segments.some(({ payload_sar_state }) => payload_sar_state === 2));
});

Deno.test("a CA's controller comes by STOMP unannounced, and can be given a destination", async () => {
  await using world = await stompWorld();
  const [id, issuer] = ["self::new", await certify()];
  const caFile = world.dir.write("usp-ca.pem", issuer.cert);
  world.config.usp.trust = { authorities: [{ caFile, role: "read-only" }] };
  const identity = await certify(id, { issuer });
  const wire = (record) => world.stomp.deliver(record, { "reply-to-dest": "/queue/reply" });
  const stranger = world.cleanup.use(new SessionController(wire, { id, identity }));
  const { onRecord } = world.stomp;
  world.stomp.onRecord = (record) => (onRecord(record), stranger.take(record));
  await connected(world);
  assert.equal(await stranger.value(MODEL), "phg-agent");
  const row = "Device.LocalAgent.Controller.2.";
  await assert.rejects(world.acs.add(`${row}MTP.`, { Protocol: "MQTT" }), /only STOMP/);
  await world.acs.add(`${row}MTP.`, { Enable: true, "STOMP.Destination": "/queue/new" });
  await world.acs.operate(`${row}SendOnBoardRequest()`);
  await world.until(() => stranger.notified("on_board_req").length);
  assert(world.stomp.sent("SEND").some(({ headers }) => headers.destination === "/queue/new"));
});

Deno.test("STOMP frames read the same however the stream is cut", () => {
  const stream = Buffer.concat([
    bytes("\n\r\nMESSAGE\r\na:1\r\na:2\r\nb: \\c\\\\\r\n\r\ntext\0\n"),
    encodeFrame("MESSAGE", { "content-length": 3 }, Uint8Array.of(0, 10, 0)),
    bytes("MESSAGE\n\n123456\0MESSAGE\ncontent-length:6\n\n12\u0000456\0RECEIPT\n\n\0"),
  ]);
  for (const size of [1, 2, 7, stream.length]) {
    const [reader, frames] = [new FrameReader(5), []];
    for (let at = 0; at < stream.length; at += size) {
      frames.push(...reader.push(stream.subarray(at, at + size)));
    }
    assert.deepEqual(frames.map(({ body }) => body && text(body)), [
      "text",
      "\0\n\0",
      undefined,
      undefined,
      "",
    ]);
    assert.deepEqual(Object.fromEntries(frames[0].headers), { a: "1", b: " :\\" });
  }
  const faults = [
    "HTTP/1.1 400\n\n",
    "A\nb\n\n",
    "A\nb:\\t\n\n",
    "A\ncontent-length:1\n\nxy",
    "A\ncontent-length:-1\n\n",
    "A".repeat(20_000),
  ];
  for (const fault of faults) {
    assert.throws(() => [...new FrameReader(5).push(bytes(fault))], FormatError);
  }
});

Deno.test("the status of a STOMP connection tells what is wrong", async () => {
  await using world = await stompWorld({ retrySeconds: 60_000, maxRetrySeconds: 60_000 });
  const path = `${CONNECTION}Status`;
  const request = { command: "usp get", args: [path] };
  const faults = {
    Error_AuthenticationFailure: () => world.stomp.refusal = "Bad CONNECT",
    Error_Misconfigured: () => world.stomp.refusal = world.config.usp.stomp.destination = undefined,
    ServerNotPresent: () => world.stomp.server.close(),
  };
  for (const [status, cause] of Object.entries(faults)) {
    cause();
    await world.restart();
    await world.until(() => world.uspStatus().connections[0].state === "retrying");
    assert.equal((await askAgent(`${world.dir.path}/state`, request, 60_000))[path], status);
  }
});

Deno.test("faulty STOMP settings are named", async () => {
  await using world = await stompWorld({ url: "stomp://far.example/queue", password: "p" });
  for (const problem of [/must use stomps/, /must have no path/, /username.*required/]) {
    assert.throws(() => loadConfig(world.configPath), problem);
  }
  delete world.config.usp.stomp;
  assert.throws(() => loadConfig(world.configPath), /stompDestination.*needs usp.stomp/);
});
