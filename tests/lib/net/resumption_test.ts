import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:tls";
import { connectVerified } from "../../../lib/net/tls.ts";
import { Authority } from "../../../service/certificates.ts";
import { freePort, HOST } from "../../support/basics.ts";
import { Wire } from "../../support/wire.ts";

async function privateServer() {
  const authority = await Authority.create("private CA");
  const first = await authority.issue([HOST]);
  const server = createServer(first, (socket) => socket.on("error", () => {}).end("hello"));
  await once(server.listen(0, HOST), "listening");
  const to = { host: HOST, port: server.address().port };
  const wire = await Wire.start({ port: freePort() }, to);
  return {
    authority,
    certificateBytes: new X509Certificate(first.cert).raw.length,
    show: (certificate) => server.setSecureContext(certificate),
    /** Gives the bytes that the server sent. */
    async visit(ca = authority.pem) {
      await once(connectVerified(HOST, wire.port, { ca }, () => {}).resume(), "close");
      return Buffer.concat(wire.connections.at(-1).down).length;
    },
    [Symbol.dispose]: () => void (wire[Symbol.dispose](), server.close()),
  };
}

Deno.test("under a private CA, the certificate is not sent from the third connection on", async () => {
  using server = await privateServer();
  const full = await server.visit();
  await server.visit();
  for (let round = 0; round < 3; round++) {
    assert(await server.visit() < full - server.certificateBytes);
  }
});

Deno.test("a session under one CA is worth nothing under another, or under none", async () => {
  using server = await privateServer();
  for (const ca of [(await Authority.create("other CA")).pem, ""]) {
    for (let round = 0; round < 3; round++) await server.visit();
    await assert.rejects(server.visit(ca), /not signed by a trusted CA/);
  }
});

Deno.test("a renewed certificate costs no connection", async () => {
  using server = await privateServer();
  await server.visit();
  server.show(await server.authority.issue([HOST]));
  await server.visit();
});

Deno.test("a server that was refused gains nothing by the tickets that it gave", async () => {
  using server = await privateServer();
  await server.visit();
  server.show(await (await Authority.create("private CA")).issue([HOST]));
  for (let round = 0; round < 3; round++) {
    await assert.rejects(server.visit(), /not signed by a trusted CA/);
  }
});
