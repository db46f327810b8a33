import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import dns from "dns-packet";
import { DnsRelay } from "../../../modem/host_link/dns_relay.ts";
import { TimeNames } from "../../../modem/host_link/time_names.ts";
import { freePort } from "../../support/basics.ts";

const QUERY = Buffer.from("id and ten more bytes");
const [SILENT, WORKING] = ["127.0.0.2", "127.0.0.3"];

Deno.test("a silent name server is passed over, for UDP and then for TCP", async () => {
  using cleanup = new DisposableStack();
  const closing = (socket) => cleanup.adopt(socket, () => socket.close());
  const port = freePort();
  let unanswered = 0;
  closing(createSocket("udp4")).on("message", () => unanswered++).bind(port, SILENT);
  const server = closing(createSocket("udp4")).on("message", (query, from) => {
    server.send("an answer to another query", from.port, from.address);
    server.send(`${query}, answered`, from.port, from.address);
  });
  await once(server.bind(port, WORKING), "listening");
  await once(
    closing(createServer((socket) => socket.end("long answer"))).listen(port, WORKING),
    "listening",
  );
  const relay = cleanup.use(await DnsRelay.start(() => [SILENT, WORKING], port));

  const client = closing(createSocket("udp4"));
  for (let round = 0; round < 2; round++) {
    client.send(QUERY, relay.port, "127.0.0.1");
    assert.equal(`${(await once(client, "message"))[0]}`, `${QUERY}, answered`);
  }
  assert.equal(unanswered, 1);
  assert.equal((await Array.fromAsync(connect(relay.port, "127.0.0.1"))).join(""), "long answer");
});

const queryFor = (name, id = 1) => dns.encode({ id, questions: [{ type: "A", name }] });
const answerTo = (query, code) =>
  dns.encode({ ...dns.decode(query), type: "response", flags: code });
const POOL = queryFor("2.debian.pool.ntp.org");
const NO_SUCH_NAME = 3;

Deno.test("time servers that don't resolve are not asked for again at once, but others are", async () => {
  using cleanup = new DisposableStack();
  const closing = (socket) => cleanup.adopt(socket, () => socket.close());
  const [port, asked] = [freePort(), []];
  const server = closing(createSocket("udp4")).on("message", (query, from) => {
    asked.push(dns.decode(query).questions[0].name);
    server.send(answerTo(query, NO_SUCH_NAME), from.port, from.address);
  });
  await once(server.bind(port, WORKING), "listening");
  const client = closing(createSocket("udp4"));
  const { now } = performance;
  const start = performance.now();
  performance.now = () => start;
  cleanup.defer(() => performance.now = now);
  for (let call = 0; call < 2; call++) {
    using relay = await DnsRelay.start(() => [WORKING], port);
    const send = (query) => client.send(query, relay.port, "127.0.0.1");
    if (!call) await (send(POOL), once(client, "message"));
    for (let id = 0; id < 40; id++) send(queryFor(`${id % 4}.debian.pool.ntp.org`, id));
    await (send(queryFor("clinic.example")), once(client, "message"));
  }
  assert.deepEqual(asked, ["2.debian.pool.ntp.org", "clinic.example", "clinic.example"]);
});

for (const [name, answer] of [["refused", answerTo(POOL, NO_SUCH_NAME)], ["unanswered"]]) {
  Deno.test(`a month of ${name} queries for time servers costs two an hour at most`, () => {
    let [now, sent] = [0, 0];
    const names = new TimeNames(() => now);
    for (; now < 30 * 86_400_000; now += 30_000) {
      if (!names.holdsBack(POOL)) names.note(POOL, answer), sent++;
    }
    assert(sent >= 30 * 24 && sent <= 2 * 30 * 24, `${sent}`);
    names.note(POOL, answerTo(POOL, 0));
    assert(!names.holdsBack(POOL));
  });
}
