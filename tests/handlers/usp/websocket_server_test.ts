import assert from "node:assert/strict";
import net from "node:net";
import WebSocket from "ws";
import { loadConfig } from "../../../agent/config/mod.ts";
import { MAX_RECORD_BYTES } from "../../../handlers/usp/engine/wire/limits.ts";
import { HOST } from "../../support/basics.ts";
import { ACS, AGENT, Controller } from "../../support/usp_controller.ts";
import { certify, revoke, SessionController } from "../../support/usp_session.ts";
import { connected, listening, overWebSocket, serverWorld } from "../../support/usp_world.ts";

const MODEL = "Device.DeviceInfo.ProductClass";
const CA = await certify();
const THEIRS = await certify(ACS, { issuer: CA });

/** Gives the open session, or the reason why there is none. */
function dial(world, { query = `?eid=${ACS}`, protocol = "v1.usp", path = "", ...options } = {}) {
  const { url } = world.config.usp.websocketServer;
  const session = new WebSocket(url + path + query, protocol, {
    ca: world.dir.read("ca.pem"),
    ...options,
  });
  world.cleanup.defer(() => session.terminate());
  session.on("message", (record) => world.acs.take(record));
  session.on("close", (code) => session.closeCode = code);
  return new Promise((resolve) => {
    session.on("error", ({ message }) => resolve(message));
    session.on("open", () => {
      world.wire = (record) => session.send(record);
      if (!(world.acs instanceof SessionController)) world.acs.send = world.wire;
      resolve(session);
    });
  });
}

const as = ({ cert, key }) => ({ cert, key });

Deno.test("TP-469 7.11 R-WS.6 R-WS.11 R-WS.11c a controller that names no extension opens a session", async () => {
  await using world = await serverWorld();
  await listening(world);
  const session = await dial(world, { perMessageDeflate: false });
  assert.deepEqual([session.protocol, session.extensions], ["v1.usp", ""]);
  await world.greeted();
  assert.equal((await world.acs.get("Device.DeviceInfo."))[MODEL], "phg-agent");
  const values = await world.acs.get("Device.LocalAgent.");
  const names = ["Protocol", "Status", "WebSocket.Port", "WebSocket.Path"];
  const { port } = new URL(world.config.usp.websocketServer.url);
  assert.deepEqual(names.map((name) => values[`Device.LocalAgent.MTP.1.${name}`]), [
    "WebSocket",
    "Up",
    port,
    "/usp",
  ]);
  await world.stop();
  assert.equal(await world.until(() => session.closeCode), 1001);
  assert.equal(world.acs.recordsOf("disconnect").length, 1);
});

Deno.test("R-WS.2 R-WS.12a only a configured controller gets a session, on the path and with the subprotocol", async () => {
  await using world = await serverWorld();
  world.config.usp.controllers.push({ endpointId: "self::other", role: "full-access" });
  await listening(world);
  const refusals = [
    [{ protocol: [] }, /400/],
    [{ protocol: "mqtt" }, /400/],
    [{ path: "/more" }, /404/],
    [{ query: "" }, /403/],
    [{ query: "?eid=self::other" }, /403/],
    [{ query: "?eid=%" }, /403/],
    [{ origin: "https://page.example" }, /403/],
  ];
  for (const [options, status] of refusals) assert.match(await dial(world, options), status);
  const page = await fetch(world.config.usp.websocketServer.url.replace("ws", "http"));
  assert.deepEqual([page.status, await page.text()], [426, ""]);
  assert.deepEqual(world.acs.records, []);
});

Deno.test("R-WS.10c a controller's id is decoded from the query, and it can't speak for another", async () => {
  await using world = await serverWorld();
  world.acsConfig.endpointId = world.acs.id = "self::a%21";
  world.config.usp.controllers.push({ endpointId: ACS, role: "full-access", dialsIn: true });
  await listening(world);
  const session = await dial(world, { query: "?x=1&eid=self::a%2521" });
  const param_settings = [{ param: "FriendlyName", value: "forged" }];
  const update_objs = [{ obj_path: "Device.DeviceInfo.", param_settings }];
  session.send(new Controller().request("set", { update_objs }).record);
  assert.equal(await world.acs.value("Device.DeviceInfo.FriendlyName"), "");
});

Deno.test("R-WS.11a a controller of USP 1.2 names itself in the extension, and gets the agent's id", async () => {
  await using world = await serverWorld();
  await listening(world);
  const socket = net.connect(new URL(world.config.usp.websocketServer.url).port, HOST);
  world.cleanup.defer(() => void socket.destroy());
  let answer = "";
  socket.on("error", () => {}).on("data", (chunk) => answer += chunk).write([
    ...["GET /usp HTTP/1.1", `Host: ${HOST}`, "Upgrade: websocket", "Connection: Upgrade"],
    ...["Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==", "Sec-WebSocket-Version: 13"],
    ...[
      "Sec-WebSocket-Protocol: v1.usp",
      `Sec-WebSocket-Extensions: bbf-usp-protocol; eid="${ACS}"`,
    ],
    "\r\n",
  ].join("\r\n"));
  await world.until(() => answer.includes("\r\n\r\n"));
  assert.match(answer, /^HTTP.1.1 101 [^]*Extensions: bbf-usp-protocol; eid="self::gw-17"\r/);
  socket.destroy();
});

Deno.test("TP-469 7.2 R-WS.4 a second session replaces the first", async () => {
  await using world = await serverWorld();
  await listening(world);
  const first = await dial(world);
  await world.acs.get("Device.DeviceInfo.");
  await dial(world);
  assert.equal((await world.acs.get("Device.DeviceInfo."))[MODEL], "phg-agent");
  assert.equal(await world.until(() => first.closeCode), 1001);
});

Deno.test("TP-469 7.2 R-WS.4 the agent has either its own session or the controller's", async () => {
  await using world = await overWebSocket(await serverWorld());
  await connected(world);
  await world.acs.get("Device.DeviceInfo.");
  assert.match(await dial(world), /409/);
  world.server.subprotocol = false;
  world.server.session.terminate();
  await world.logged(/no subprotocol/);
  const session = await dial(world);
  await world.until(() => world.uspStatus().connections[0].state === "disabled");
  world.server.subprotocol = "v1.usp";
  session.close();
  await world.greeted(3);
});

Deno.test("R-WS.16 R-WS.17 R-WS.18 the server closes on what is no record, and on silence", async () => {
  await using world = await serverWorld();
  await listening(world);
  const frames = [[Uint8Array.of(0xff, 0xff), 1003], ["text", 1003], [
    new Uint8Array(MAX_RECORD_BYTES + 1),
    1009,
  ]];
  for (const [frame, code] of frames) {
    const session = await dial(world);
    session.send(frame);
    assert.equal(await world.until(() => session.closeCode), code);
  }
  await dial(world);
  await world.acs.set("Device.LocalAgent.MTP.1.WebSocket.", { KeepAliveInterval: 5 });
  await dial(world, { autoPong: false });
  await world.logged(/a ping got no answer/);
});

Deno.test("R-WS.22 with TLS, a controller needs a certificate of the CA with its own id", async () => {
  await using world = await serverWorld(CA);
  const [revoked, another] = [
    await certify(ACS, { issuer: CA }),
    await certify("self::b", { issuer: CA }),
  ];
  world.config.usp.trust = { crlFile: world.dir.write("crl", await revoke(CA, revoked)) };
  await listening(world);
  const refused = [
    {},
    as(await certify(ACS)),
    as(await certify(ACS, { issuer: await certify() })),
    as(await certify(ACS, { issuer: CA, to: "2021-01-01" })),
    as(another),
    as(revoked),
  ];
  for (const [at, options] of refused.entries()) {
    assert.equal(typeof await dial(world, options), "string", `certificate ${at}`);
  }
  assert.deepEqual(world.acs.records, []);
  for (const query of [`?eid=${ACS}`, ""]) {
    await dial(world, { ...as(THEIRS), query });
    assert.equal(await world.acs.value(MODEL), "phg-agent");
  }
});

Deno.test("the log and doctor say why a session was refused, until one is opened", async () => {
  await using world = await serverWorld(CA);
  await listening(world);
  const cases = [
    [{}, /no certificate/],
    [as(await certify(ACS)), /certificate.*caFile/],
    [as(await certify("self::b", { issuer: CA })), /lacks .* URI:urn:bbf:usp:id:self::acs/],
    [{ ...as(THEIRS), query: "?eid=self::c" }, /no enabled controller .* the id self::c/],
  ];
  const warnings = () => world.logs.matching(/warn.*was refused/);
  for (const [at, [options, why]] of cases.entries()) {
    await dial(world, options);
    assert.match(await world.until(() => warnings()[at]), why);
  }
  const { stdout } = await world.cli("doctor");
  assert.match(stdout, /ok +USP +WebSocket server: listening/);
  assert.match(stdout, /warning +USP +.*from 127.0.0.1 was refused: .* self::c/);
  await dial(world, as(THEIRS));
  const [{ state, lastError }] = world.uspStatus().conditions;
  assert.deepEqual([state, lastError], [ACS, null]);
});

Deno.test("notifications wait until the controller dials in, and one that is disabled is sent away", async () => {
  await using world = await serverWorld();
  world.acsConfig.subscriptions = [{ id: "boot", type: "Event", paths: ["Device.Boot!"] }];
  await listening(world);
  const session = await dial(world);
  await world.until(() => world.acs.notified("event").length);
  await world.acs.set("Device.LocalAgent.Controller.1.", { Enable: false });
  assert.equal(await world.until(() => session.closeCode), 1001);
  assert.match(await dial(world), /403/);
});

Deno.test("a session with TLS and segments goes through the WebSocket server", async () => {
  await using world = await serverWorld();
  world.dir.write("usp-ca.pem", CA.cert);
  world.acsConfig.session = { security: "tls", caFile: "usp-ca.pem", maxRecordBytes: 1024 };
  const acs = world.acs = world.cleanup.use(
    new SessionController((record) => world.wire(record), { identity: THEIRS }),
  );
  await listening(world);
  await dial(world);
  assert.equal((await acs.get("Device."))["Device.LocalAgent.EndpointID"], AGENT);
  assert(acs.segments.some(({ payload_sar_state }) => payload_sar_state === 2));
});

Deno.test("a port that is in use shows in the status, and is taken once it is free", async () => {
  await using world = await serverWorld();
  const port = Number(new URL(world.config.usp.websocketServer.url).port);
  const other = Deno.listen({ hostname: HOST, port });
  await world.start();
  await world.until(() => /in use|EADDRINUSE/.test(world.uspStatus().connections[0].lastError));
  other.close();
  await world.until(() => world.uspStatus().connections[0].state === "connected");
  await dial(world);
  await world.greeted();
});

Deno.test("the WebSocket server is never open to a network without certificates", async () => {
  await using world = await serverWorld();
  const problemWith = (websocketServer, problem) => {
    world.config.usp.websocketServer = websocketServer;
    assert.throws(() => loadConfig(world.configPath), problem);
  };
  problemWith({ url: "ws://0.0.0.0:8080/usp" }, /must use wss/);
  problemWith({ url: `wss://${HOST}:8443/usp` }, /caFile.*required with wss/);
  problemWith({ url: `ws://${HOST}:8080/usp`, caFile: "ca.pem" }, /has no effect/);
  problemWith(undefined, /dialsIn.*needs usp.websocketServer/);
});
