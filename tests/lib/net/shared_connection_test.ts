import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { Transport } from "../../../lib/net/http.ts";
import { Authorized } from "../../../lib/net/oauth.ts";
import { HOST, memoryRecord } from "../../support/basics.ts";

const TOKEN = JSON.stringify({ access_token: "t" });

/** `ports` has the client's port of each request. */
async function serve(answer) {
  const ports = [];
  const server = createServer((request, response) => {
    ports.push(request.socket.remotePort);
    request.resume().on("end", () => answer(request, response, ports));
  });
  await once(server.listen(0, HOST), "listening");
  const origin = `http://${HOST}:${server.address().port}`;
  return { origin, ports, [Symbol.dispose]: () => void server.close() };
}

function upload({ origin }, tokenOrigin = origin, sockets = []) {
  const onSocket = (socket) => sockets.push(socket);
  const transport = new Transport({ origins: "any", tls: {}, timeoutMs: 60_000, onSocket });
  const auth = { type: "client_credentials", tokenUrl: `${tokenOrigin}/token`, clientId: "a" };
  const { signal } = new AbortController();
  return new Authorized(transport, auth, memoryRecord())
    .send({ method: "POST", url: new URL(`${origin}/fhir`), body: "x", signal });
}

Deno.test("a login and the request that it is for share one connection, which then ends", async () => {
  using server = await serve((_, response) => response.end(TOKEN));
  const sockets = [];
  assert.equal((await upload(server, server.origin, sockets)).status, 200);
  assert.deepEqual([server.ports.length, sockets.map(({ destroyed }) => destroyed)], [2, [true]]);
});

Deno.test("a login at another origin keeps no connection", async () => {
  using login = await serve(({ headers }, response) =>
    response.end(headers.connection === "close" ? TOKEN : "")
  );
  using server = await serve((_, response) => response.end());
  assert.equal((await upload(server, login.origin)).status, 200);
});

Deno.test("a refused login keeps no connection", async () => {
  using server = await serve((_, response) => response.writeHead(400).end());
  const sockets = [];
  await assert.rejects(upload(server, server.origin, sockets), /answered 400/);
  assert(sockets[0].destroyed);
});

const CLOSINGS = {
  "says that it closes": (_, response) => response.setHeader("Connection", "close").end(TOKEN),
  "closes without saying so": ({ socket }, response) => response.end(TOKEN, () => socket.end()),
  "hangs up on a second request": ({ socket }, response, ports) =>
    ports.at(-1) === ports.at(-2) ? socket.destroy() : response.end(TOKEN),
};

for (const [name, answer] of Object.entries(CLOSINGS)) {
  Deno.test(`a server that ${name} gets the request on a new connection`, async () => {
    using server = await serve(answer);
    assert.equal((await upload(server)).status, 200);
    assert.notEqual(server.ports.at(-1), server.ports[0]);
  });
}
