import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { StateDamaged } from "../../../agent/state/damage.ts";
import { State } from "../../../agent/state/mod.ts";
import { recover } from "../../../agent/state/recovery/mod.ts";
import { captureLog, tempDir } from "../../support/basics.ts";
import { spawn } from "../../support/process.ts";
import { scaled, seededRandom } from "../../support/scale.ts";

const PAGE = 1024;
const TABLES = [
  "records",
  "commands",
  "inbound_packets",
  "outbox",
  "readings",
  "reading_keys",
  "usp_objects",
  "usp_notifications",
];
const FIXTURE = new URL("../../fixtures/state-2.db", import.meta.url);

const rowsOf = ({ database }) =>
  Object.fromEntries(TABLES.map((table) => [
    table,
    database.all(`SELECT * FROM ${table} ORDER BY 1, 2`)
      .filter(({ key }) => !/binding$|^state\/recovery$/.test(key)),
  ]));

/** The fixture with many more commands, some finished. `live` is the files before a clean close. */
const sample = (() => {
  using dir = tempDir();
  dir.write("state.db", Deno.readFileSync(FIXTURE));
  const state = new State(dir.path);
  const { database } = state;
  database.transaction(() => {
    for (let n = 0; n < 300; n++) {
      const payload = Buffer.alloc(n % 50 ? 40 : 5000 + n, `${n},`);
      database.run(
        "INSERT INTO commands VALUES (NULL, 'clinic', 'upper', ?, 0, ?, NULL)",
        `${n}`,
        payload,
      );
      database.run("INSERT INTO inbound_packets VALUES ('clinic', ?, 'digest')", 1000 + n);
    }
  });
  database.run("DELETE FROM commands WHERE seq BETWEEN 20 AND 120");
  const read = (name) => fs.readFileSync(`${dir.path}/${name}`);
  const live = { file: read("state.db"), wal: read("state.db-wal") };
  const roots = database.all("SELECT name, rootpage FROM sqlite_schema");
  const rows = rowsOf(state);
  state.close();
  const at = (table) => (roots.find(({ name }) => name === table).rootpage - 1) * PAGE;
  return { rows, live, at, file: read("state.db") };
})();

const filled = (start, length = PAGE) => Buffer.from(sample.file).fill(0xa5, start, start + length);

function damagedDir(file, wal) {
  const dir = tempDir();
  dir.write("state.db", file);
  if (wal) dir.write("state.db-wal", wal);
  dir.write("damage-found", "a test says so");
  return dir;
}

function recovered(dir) {
  recover(dir.path, captureLog().log);
  const state = new State(dir.path);
  try {
    assert.equal(state.database.get("PRAGMA integrity_check").integrity_check, "ok");
    return { rows: rowsOf(state), ...state.damageStatus() };
  } finally {
    state.close();
  }
}

const HARMLESS = {
  "a bad header": () => [filled(0, 100)],
  "a lost schema": () => [filled(0)],
  "a bad index": () => [filled(sample.at("commands_by_handler"))],
  "a bad page that the WAL replaces": () => [
    Buffer.from(sample.live.file).fill(0, sample.at("commands"), sample.at("commands") + PAGE),
    sample.live.wal,
  ],
  "a WAL that ends in a torn frame":
    () => [sample.live.file, Buffer.concat([sample.live.wal, Buffer.alloc(2000, 1)])],
};

for (const [damage, files] of Object.entries(HARMLESS)) {
  Deno.test(`${damage} costs no row, and the files are kept as they were`, () => {
    const [file, wal] = files();
    using dir = damagedDir(file, wal);
    const { rows, incomplete } = recovered(dir);
    assert.deepEqual([rows, incomplete], [sample.rows, []]);
    assert.deepEqual(fs.readFileSync(`${dir.path}/state.db.damaged-1`), file);
    if (wal) assert.deepEqual(fs.readFileSync(`${dir.path}/state.db.damaged-1-wal`), wal);
  });
}

for (const [damage, length] of [["header", 100], ["first page", 512]]) {
  Deno.test(`a new file has smaller pages, and the loss of its ${damage} costs no row`, () => {
    using fresh = tempDir();
    const state = new State(fresh.path);
    const { journal } = state.service("clinic");
    for (let n = 0; n < 20; n++) journal.accept("upper", Buffer.alloc(n * 40, `${n},`), n);
    const rows = rowsOf(state);
    state.close();
    const file = fs.readFileSync(`${fresh.path}/state.db`);
    assert.equal(file.readUInt16BE(16), 512);
    using dir = damagedDir(file.fill(0xa5, 0, length));
    const result = recovered(dir);
    assert.deepEqual([result.rows, result.incomplete], [rows, []]);
  });
}

Deno.test("commands under a lost page are found, and finished ones stay finished", () => {
  using dir = damagedDir(filled(sample.at("commands")));
  const { rows, incomplete } = recovered(dir);
  assert.deepEqual([rows, incomplete], [{ ...sample.rows, inbound_packets: [] }, ["commands"]]);
});

Deno.test("a lost page of commands costs only those, and is reported", () => {
  const start = sample.file.indexOf("222,222,");
  using dir = damagedDir(filled(start - start % PAGE));
  const { rows, incomplete, saved } = recovered(dir);
  const lost = sample.rows.commands.length - rows.commands.length;
  assert(lost > 0 && lost < 20, `${lost} lost`);
  assert.deepEqual([incomplete, saved.commands], [["commands"], rows.commands.length]);
});

Deno.test("a device may send again the readings that were lost, under new cursors", () => {
  using dir = damagedDir(filled(sample.at("readings")));
  assert.deepEqual(recovered(dir).rows, { ...sample.rows, readings: [], reading_keys: [] });
  const state = new State(dir.path);
  const next = state.database.run(
    "INSERT INTO readings VALUES (NULL, '', '', '', x'', '{}', NULL)",
  );
  state.close();
  assert.equal(next, 3);
});

Deno.test("a spoilt USP object takes all rights and subscriptions back to the config file", () => {
  const file = Buffer.from(sample.file);
  file.write("<", file.indexOf('{"values":{"ProvisioningCode"'));
  using dir = damagedDir(file);
  const { rows, incomplete } = recovered(dir);
  assert.deepEqual(incomplete, ["usp_objects"]);
  assert.deepEqual(rows.usp_objects.map(({ path }) => path), [
    "Device.LocalAgent.MTP.",
    "Device.LocalAgent.Subscription.",
    "Device.MQTT.Client.",
  ]);
  assert.deepEqual(rows.usp_notifications, sample.rows.usp_notifications);
});

Deno.test("a damaged file of an older format is salvaged, and then migrated", () => {
  const file = Deno.readFileSync(new URL("state-1.db", FIXTURE));
  using dir = damagedDir(file);
  const { rows, incomplete, saved } = recovered(dir);
  assert.deepEqual([incomplete, saved.commands, rows.usp_objects], [[], 3, []]);
});

Deno.test("whatever is overwritten or cut off, the new file is sound and no command comes back", () => {
  const random = seededRandom();
  const below = (limit) => Math.floor(random() * limit);
  const waiting = new Set(sample.rows.commands.map(({ id }) => id));
  for (let round = 0; round < scaled(30, 3000); round++) {
    const file = Buffer.from(sample.file);
    for (let hits = 1 + below(4); hits--;) {
      const start = below(file.length / PAGE) * PAGE;
      file.set(Array.from({ length: 1 + below(PAGE) }, () => below(256)), start);
    }
    using dir = damagedDir(file.subarray(0, round % 3 ? undefined : below(file.length)));
    const finished = recovered(dir).rows.commands
      .filter(({ id }) => /^\d+$/.test(id) && !waiting.has(id));
    assert.deepEqual(finished, [], `round ${round}`);
  }
});

Deno.test("an earlier damaged file is never overwritten", () => {
  using dir = damagedDir(sample.live.file, sample.live.wal);
  dir.write("state.db.damaged-1", "first");
  dir.write("state.db.damaged-2-wal", "second");
  const { file, filesSetAside } = recovered(dir);
  assert.deepEqual([file, filesSetAside], ["state.db.damaged-3", 2]);
  assert.deepEqual(["1", "2-wal"].map((n) => dir.read(`state.db.damaged-${n}`)), [
    "first",
    "second",
  ]);
});

Deno.test("a damaged file from a newer release is left alone", () => {
  const file = filled(sample.at("commands"));
  file.writeUInt32BE(99, 60);
  using dir = damagedDir(file);
  assert.throws(() => recovered(dir), /format 99, from a newer release/);
  assert.deepEqual(fs.readFileSync(`${dir.path}/state.db`), file);
});

Deno.test("a file that is cut to nothing keeps its WAL", () => {
  using dir = tempDir();
  dir.write("state.db", "");
  dir.write("state.db-wal", sample.live.wal);
  assert.throws(() => new State(dir.path), StateDamaged);
  assert.deepEqual(recovered(dir).rows.commands, sample.rows.commands);
});

Deno.test("a file that can't be opened is not taken for damaged", () => {
  using dir = tempDir();
  Deno.symlinkSync("absent/state.db", `${dir.path}/state.db`);
  assert.throws(() => new State(dir.path), Deno.errors.NotFound);
  assert.deepEqual(fs.readdirSync(dir.path).sort(), ["lock", "state.db"]);
});

Deno.test("a recovery that is killed before any of its renames is finished by the next", async () => {
  const module = new URL("../../../agent/state/recovery/mod.ts", import.meta.url);
  const program = `
    let left = Number(Deno.args[1]);
    const rename = Deno.renameSync;
    Deno.renameSync = (...paths) => left-- ? rename(...paths) : Deno.kill(Deno.pid, "SIGKILL");
    (await import("${module}")).recover(Deno.args[0], console);`;
  for (let renames = 0;; renames++) {
    using dir = damagedDir(sample.live.file, sample.live.wal);
    const { code, stderr } = await spawn(Deno.execPath(), ["eval", program, dir.path, `${renames}`])
      .exited;
    if (code === 0) return assert.equal(renames, 4);
    assert.equal(code, 137, stderr);
    assert.throws(() => new State(dir.path), StateDamaged);
    assert.deepEqual(recovered(dir).rows, sample.rows);
    assert.deepEqual(fs.readdirSync(dir.path).sort(), [
      "lock",
      "state.db",
      "state.db.damaged-1",
      "state.db.damaged-1-wal",
    ]);
    assert.deepEqual(fs.readFileSync(`${dir.path}/state.db.damaged-1-wal`), sample.live.wal);
  }
});
