import assert from "node:assert/strict";
import { PassThrough } from "node:stream";
import { Handshakes } from "../../service/handshakes.ts";
import { until } from "../support/basics.ts";

/** Peers that have all said hello, but for those in `silent`. */
async function crowd(length, { silent = [], isBehind = undefined } = {}) {
  const sockets = Array.from({ length }, () => new PassThrough());
  const started = [];
  const handshakes = new Handshakes((socket) => started.push(sockets.indexOf(socket)), isBehind);
  for (const [index, socket] of sockets.entries()) {
    handshakes.add(socket);
    if (!silent.includes(index)) socket.write("hello");
  }
  await new Promise((resolve) => process.nextTick(resolve));
  return { sockets, started };
}

Deno.test("128 handshakes run at once, the newest go next, and peers that stall hold none up for ever", async () => {
  const { sockets, started } = await crowd(133, { silent: [0] });
  assert.equal(started.length, 128);
  sockets[131].destroy();
  await until(() => started.length === 131);
  assert.deepEqual(started.slice(127), [128, 132, 130, 129]);
});

Deno.test("no handshake starts while the broker is behind", async () => {
  let isBehind = true;
  const { started } = await crowd(2, { isBehind: () => isBehind });
  assert.deepEqual(started, []);
  isBehind = false;
  await until(() => started.length === 2);
});
