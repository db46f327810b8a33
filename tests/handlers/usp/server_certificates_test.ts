/** Revoked servers, and certificates before the clock is set. */
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { connect, createServer as createPlainServer } from "node:net";
import { createServer } from "node:tls";
import { loadConfig } from "../../../agent/config/mod.ts";
import { connectVerified } from "../../../lib/net/tls.ts";
import { Authority } from "../../../service/certificates.ts";
import { HOST, pki } from "../../support/basics.ts";
import { certify, revoke } from "../../support/usp_session.ts";
import { stompWorld } from "../../support/usp_stomp.ts";
import { overMqtt, overWebSocket } from "../../support/usp_world.ts";

const dates = (from, to) => ({ notBefore: new Date(from), notAfter: new Date(to) });
const [PAST, FUTURE] = [dates("2020-01-01", "2021-01-01"), dates("2090-01-01", "2091-01-01")];

/** The file's signature isn't checked, so any key will do. */
async function crlFor(pem) {
  const { issuer: subject, serialNumber } = new X509Certificate(pem);
  return await revoke({ ...await certify(), subject }, { certificate: { serialNumber } });
}

Deno.test("R-MTP.4 a server whose certificate is revoked gets no packet, on any transport", async () => {
  await using world = await overWebSocket(await overMqtt(await stompWorld({}, { isSecure: true })));
  const { usp } = world.config;
  const { authority, server } = await pki();
  const other = await authority.issue([HOST]);
  Deno.writeFileSync(`${world.dir.path}/this.crl`, await crlFor(server.cert));
  Deno.writeFileSync(`${world.dir.path}/other.crl`, await crlFor(other.cert));
  const servers = [usp.mqtt, usp.stomp, world.acsConfig.websocket];
  const allAre = (isSo) => world.until(() => world.uspStatus().connections.every(isSo));
  const isRefused = ({ lastError }) => /is revoked/.test(lastError);
  for (const each of servers) each.crlFile = "this.crl";
  await world.start();
  await allAre(isRefused);
  assert.deepEqual([world.usp.packets, world.stomp.frames, world.server.requests], [[], [], []]);
  for (const each of servers) each.crlFile = "other.crl";
  await world.restart();
  await allAre(({ state }) => state === "connected");
  usp.trust = { crlFile: "this.crl" };
  await world.restart();
  await allAre(isRefused);
  usp.bulkData = { crlFile: "ca.pem" };
  assert.throws(() => loadConfig(world.configPath), /bulkData.crlFile.*no certificate revocation/);
});

Deno.test("dates count from the start, unless the config says otherwise for USP's servers", async () => {
  await using world = await overWebSocket(await overMqtt(await stompWorld()));
  world.config.usp.bulkData = {};
  const areLenient = () => {
    const { mqtt, stomp, bulkData, controllers } = loadConfig(world.configPath).usp;
    return [mqtt, stomp, bulkData, controllers[0].websocket].map(({ tls }) => !!tls.isClockUnset);
  };
  assert.deepEqual(areLenient(), Array(4).fill(false));
  world.config.usp.ignoreDatesUntilClockIsSet = true;
  assert.deepEqual(areLenient(), Array(4).fill(true));
});

async function listen(server, cleanup) {
  await once(server.listen(0, HOST), "listening");
  cleanup.defer(() => void server.close());
  return server.address().port;
}

const serve = (tls, cleanup) =>
  listen(createServer(tls, (socket) => socket.on("error", () => {}).resume()), cleanup);

async function dial(port, isClockUnset, cleanup) {
  const outcome = Promise.withResolvers();
  const files = { ca: (await pki()).authority.pem, isClockUnset };
  const socket = connectVerified(HOST, port, files, outcome.resolve).on("error", outcome.resolve);
  cleanup.defer(() => void socket.destroy());
  return { socket, verdict: (await outcome.promise)?.message ?? "accepted" };
}

Deno.test("R-MTP.2 R-WS.23 R-BULK.6 until the clock is set, the dates of a server don't count, and all else does", async () => {
  using cleanup = new DisposableStack();
  const { authority } = await pki();
  const stranger = await Authority.create("test CA");
  let isUnset = true;
  const meet = async (issuing) => dial(await serve(await issuing, cleanup), () => isUnset, cleanup);
  const [past, future, good] = await Promise.all(
    [PAST, FUTURE, undefined].map((validity) => meet(authority.issue([HOST], validity))),
  );
  assert.deepEqual([past, future, good].map(({ verdict }) => verdict), Array(3).fill("accepted"));
  assert.match((await meet(stranger.issue([HOST], PAST))).verdict, /not signed by a trusted CA/);
  assert.match((await meet(authority.issue(["other.test"], PAST))).verdict, /altnames/);

  isUnset = false;
  const errors = await Promise.all([past, future].map(({ socket }) => once(socket, "error")));
  assert.match(`${errors}`, /has expired.*not valid yet/);
  assert(!good.socket.destroyed);
  assert.match((await meet(authority.issue([HOST], PAST))).verdict, /has expired/);
});

Deno.test("a server whose dates don't count must still prove that it has the key", async () => {
  using cleanup = new DisposableStack();
  const expired = await (await pki()).authority.issue([HOST], PAST);
  const port = await serve({ ...expired, maxVersion: "TLSv1.2" }, cleanup);
  const [recordTypes, closed] = [[], Promise.withResolvers()];
  // In TLS 1.2 the signature is in the clear, right before ServerHelloDone.
  const relay = createPlainServer((client) => {
    const server = connect(port, HOST).on("error", () => {}).on("data", (chunk) => {
      const done = chunk.lastIndexOf("0e000000", undefined, "hex");
      if (done > 0) chunk[done - 10] ^= 1;
      client.write(chunk);
    });
    client.on("error", () => {}).on("close", () => closed.resolve(server.destroy()))
      .on("data", (chunk) => (recordTypes.push(chunk[0]), server.write(chunk)));
  });
  const { verdict } = await dial(await listen(relay, cleanup), () => true, cleanup);
  assert.notEqual(verdict, "accepted");
  await closed.promise;
  // After its ClientHello no more of the handshake came, so the signature itself was refused.
  assert.deepEqual(recordTypes.filter((type) => type === 22), [22]);
  assert.equal((await dial(port, () => true, cleanup)).verdict, "accepted");
});
