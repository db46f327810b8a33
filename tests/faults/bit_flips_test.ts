import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { StateDamaged } from "../../agent/state/damage.ts";
import { State } from "../../agent/state/mod.ts";
import { recover } from "../../agent/state/recovery/mod.ts";
import { ReadingStore } from "../../handlers/devices/store.ts";
import {
  loadNotifications,
  storeNotifications,
} from "../../handlers/usp/engine/notifications/store.ts";
import { sealed } from "../../lib/storage/record.ts";
import { bytes, captureLog, tempDir, text } from "../support/basics.ts";
import { CUFF, pressure } from "../support/devices_world.ts";
import { scaled, seededRandom } from "../support/scale.ts";

/** The share of the file's bytes that have a turn. */
const SHARE = scaled(0.02, 1);
/** These always have one. */
const HEADER_BYTES = 24;
/** Of the changes that are noticed, one in this many goes on to a recovery, which takes longer. */
const RECOVERING = scaled(2, 10);
const HANDLERS = ["left", "right"];
/** The last needs a page of its own. */
const TEXTS = ["dose 10", "dose 20", "dose 30 ".repeat(70)];
const LATEST = "usp/latestReadings";

function fill(state) {
  const { journal, outbox } = state.service("clinic");
  const readings = new ReadingStore(state.database, 100);
  for (const [at, content] of TEXTS.entries()) {
    for (const handler of HANDLERS) journal.accept(handler, bytes(content));
    outbox.add("left", bytes(content.toUpperCase()));
    const value = pressure(120 + at, 0);
    readings.add({ state: "waiting", address: CUFF, characteristic: "2a35", value }, `key ${at}`);
  }
  outbox.markSent(outbox.nextUnsent(), 7);
  const notification = { id: "1", controller: "self::acs", subscription: "s", retries: 1 };
  const payload = bytes("a value has changed to 36.6");
  storeNotifications(state.database, [{ ...notification, expires: 0, readings: 1, payload }], []);
  state.record(LATEST).set(sealed({ systolic: 122 }));
}

/** All that an agent would run or send, taken as an agent takes it. */
function drain(state) {
  const { journal, outbox } = state.service("clinic");
  const responses = outbox.inFlight();
  for (let next; (next = outbox.nextUnsent()); responses.push(next)) {
    outbox.markSent(next, 100 + responses.length);
  }
  const commands = [];
  for (const handler of HANDLERS) {
    while (journal.waiting.of(handler).count) {
      commands.push(journal.next(handler));
      journal.batch(() => journal.finish(commands.at(-1), new Uint8Array()));
    }
  }
  const readings = new ReadingStore(state.database, 100).inState("waiting", 100);
  return [
    ...responses.map(({ handler, payload }) => `${handler} ${text(payload)}`),
    ...commands.map(({ handler, id, payload }) => `${handler} ${id} ${text(payload)}`),
    ...readings.map(({ seq: _, ...reading }) => JSON.stringify(reading)),
    ...loadNotifications(state.database).map((row) => `${row.controller} ${text(row.payload)}`),
    ...Object.values(state.record(LATEST).value ?? {}).slice(0, 1).map((value) =>
      `latest ${value}`
    ),
  ];
}

function inState(directory, work) {
  const state = new State(directory);
  try {
    return work(state);
  } catch (error) {
    throw state.damaged.reason ?? error;
  } finally {
    state.close();
  }
}

Deno.test("a bit that changes anywhere in the file is noticed, or changes nothing that goes out", () => {
  using dir = tempDir();
  inState(dir.path, fill);
  const file = readFileSync(`${dir.path}/state.db`);
  const sound = inState(dir.path, drain);
  const random = seededRandom();
  const counts = { noticed: 0, harmless: 0 };
  for (let at = 0; at < file.length; at++) {
    const isFormat = at >= 60 && at < 64;
    const isUnused = file.subarray(at - 2, at + 3).every((byte) => !byte);
    if ((at >= HEADER_BYTES && random() >= SHARE) || isFormat || isUnused) continue;
    const changed = file.with(at, file[at] ^ 1 << Math.floor(random() * 8));
    const spoil = () => {
      for (const name of readdirSync(dir.path)) rmSync(`${dir.path}/${name}`);
      dir.write("state.db", changed);
    };
    spoil();
    try {
      // What USP shows as the latest is rebuilt from the readings if it isn't found.
      const found = inState(dir.path, drain);
      assert.deepEqual(
        found,
        found.length < sound.length ? sound.slice(0, -1) : sound,
        `byte ${at}`,
      );
      counts.harmless++;
    } catch (error) {
      if (!(error instanceof StateDamaged)) throw new Error(`byte ${at}`, { cause: error });
      if (counts.noticed++ % RECOVERING) continue;
      spoil();
      dir.write("damage-found", error.reason);
      recover(dir.path, captureLog().log);
      const saved = inState(dir.path, drain);
      assert.deepEqual(saved.filter((item) => !sound.includes(item)), [], `byte ${at}`);
    }
  }
  console.log(counts);
  assert(counts.noticed > counts.harmless);
});
