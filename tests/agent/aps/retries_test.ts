import assert from "node:assert/strict";
import { Retries } from "../../../agent/aps/retries.ts";

/** With the default cap, a clock that each wait moves on, and the longest waits. */
function clocked() {
  const clock = { now: 60_000 };
  const retries = new Retries(300_000, () => clock.now, () => 1);
  const waits = (length) =>
    Array.from({ length }, () => {
      const ms = retries.next();
      clock.now += ms;
      return ms / 1000;
    });
  return { clock, retries, waits };
}

Deno.test("waits double from 1 s while there has been no connection", () => {
  assert.deepEqual(clocked().waits(10), [1, 2, 4, 8, 16, 32, 64, 128, 256, 300]);
});

Deno.test("for 10 s after a connection is lost, no wait is longer than 2 s", () => {
  const { clock, retries, waits } = clocked();
  waits(6);
  retries.lost(clock.now - 1000);
  assert.deepEqual(waits(8), [1, 2, 2, 2, 2, 2, 64, 128]);
  retries.lost(clock.now - 31_000);
  assert.deepEqual(waits(9), [1, 2, 2, 2, 2, 2, 1, 2, 4]);
});

Deno.test("a connection that keeps failing gets 30 quick attempts, and then one an hour", () => {
  const { clock, retries, waits } = clocked();
  const all = [];
  while (clock.now < 24.5 * 3_600_000) {
    retries.lost(clock.now);
    all.push(...waits(1));
  }
  assert.deepEqual(all.slice(29, 34), [1, 1, 2, 4, 8]);
  assert.equal(all.slice(31).filter((seconds) => seconds === 1).length, 24);
});
