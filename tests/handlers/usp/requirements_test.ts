/** Checks the table in docs/usp-requirements.md. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { ROOT } from "../../../deploy/tools.ts";

/** TR-369 1.4: each family's first and last number, and those with a letter. */
const FAMILIES = {
  ARC: [0, 12, "2a 4a 9a 9b"],
  DIS: [0, 11, "1a 1b 1c 2a 2b 2c 2d 11a"],
  MTP: [0, 9, "4a 4b"],
  COAP: [0, 16, "2a"],
  WS: [1, 24, "10a 10b 10c 11a 11b 11c 12a 14a 14b"],
  STOMP: [0, 37, "23a 23b 24a 24b"],
  MQTT: [1, 49, "26a 27a 31a"],
  UDS: [1, 25, "23a 23b"],
  ENC: [0, 6, ""],
  E2E: [1, 43, "6a 6b 40a 40b"],
  MSG: [0, 10, "0a 4a"],
  KEY: [1, 2, ""],
  ADD: [0, 6, "2a"],
  SET: [0, 3, "2a 2b"],
  DEL: [0, 4, "2a"],
  GET: [0, 5, "1a 1b"],
  GIN: [0, 1, ""],
  GSP: [0, 0, ""],
  REG: [0, 2, ""],
  DEREG: [1, 4, ""],
  NOT: [0, 10, "0a 6a"],
  OPR: [0, 7, ""],
  SEC: [0, 26, "0a 1a 4a 4b 4c 10a 22a 23a 24a 26a"],
  BULK: [0, 13, "8a 10a"],
  SMM: [0, 1, ""],
};
const UNUSED = ["R-SEC.18"];
const ALL = Object.entries(FAMILIES).flatMap(([family, [first, last, lettered]]) =>
  [
    ...Array.from({ length: last - first + 1 }, (_, at) => first + at),
    ...lettered.match(/\S+/g) ?? [],
  ]
    .map((number) => `R-${family}.${number}`)
).filter((name) => !UNUSED.includes(name)).sort();

const read = (path) => readFileSync(`${ROOT}/${path}`, "utf8");
const PAGE = read("docs/usp-requirements.md");
const ROWS = [...PAGE.matchAll(/^\| (R-\w+)\.(.*?) +\| (.*?) +\| (.*?) +\|$/gm)]
  .map(([, family, numbers, status, detail]) => (
    { names: numbers.split(", ").map((number) => `${family}.${number}`), status, detail }
  ));
const STATUSES = ["Met", "Partly met", "Not met", "Doesn't apply"];
const SPECS = Deno.env.get("APB_SCHEMAS");

Deno.test("each requirement of TR-369 is in the table once, and the page's counts are the table's", () => {
  assert.deepEqual(ROWS.flatMap(({ names }) => names).sort(), ALL);
  const counts = STATUSES.map((wanted) =>
    ROWS.filter(({ status }) => status === wanted).flatMap(({ names }) => names).length
  );
  assert.equal(counts.reduce((sum, count) => sum + count), ALL.length);
  assert.deepEqual(/Of its[^.]*/.exec(PAGE)[0].match(/\d+/g).map(Number), [ALL.length, ...counts]);
});

Deno.test("each requirement that is met names a test that exists, and each other gives a reason", () => {
  for (const { names, status, detail } of ROWS) {
    const [cited = "", file, number, start] = /^`([\w/]+)`(?: (\d+\.\d+)| "(.*?)")?/.exec(detail) ??
      [];
    assert.equal(detail.length > cited.length, status !== "Met", `the reason of ${names}`);
    assert.equal(!!file, status === "Met" || status === "Partly met", `the test of ${names}`);
    if (!file) continue;
    const source = read(
      `tests/${file.startsWith("interop/") ? "" : "handlers/usp/"}${file}_test.ts`,
    );
    const titles = [...source.matchAll(/(?:[tT]est\(|step\(|name =)\s*["`](.*)/g)].map((
      [, title],
    ) => title);
    for (const name of names) {
      const fits = (title) =>
        start ? title.startsWith(start) : title.includes(number ? `TP-469 ${number} ` : `${name} `);
      assert(titles.some(fits), `${name} has no test ${cited}`);
    }
  }
});

Deno.test("the list of requirements is the standard's", { ignore: !SPECS }, () => {
  const text = readFileSync(`${SPECS}/tr-369-usp-1.4.txt`, "utf8");
  // The list of changes misspells one.
  const names = new Set(text.replace("R-E3E", "R-E2E").match(/R-[A-Z\d]+\.\d+[a-z]?/g));
  assert.deepEqual([...names].sort(), ALL);
});

Deno.test("the headlines on TP-469 have the sums of its table, and say how many rest on a reading", () => {
  const [page, detail] = [read("docs/usp.md"), read("docs/usp-conformance.md")];
  const rows = [...page.matchAll(/^\| \d+ \D+\| (\d+) +\| (\d+) +\| (\d+) +\| (\d+) +\|$/gm)];
  const [all, passed, failed, inapplicable] = [1, 2, 3, 4].map((column) =>
    rows.reduce((sum, row) => sum + Number(row[column]), 0)
  );
  const casesIn = (text) => text.match(/^\| \d+\.\d+ +\|/gm).length;
  const [before, readings] = detail.split("###");
  assert.deepEqual([passed + failed + inapplicable, casesIn(before)], [all, failed]);
  const headline = `${passed} of the ${all} cases of TP-469.{0,60} ${
    casesIn(readings)
  } (of them )?only on .?our reading`;
  for (const text of [page, read("README.md")]) {
    assert.match(text.replace(/\s+/g, " "), new RegExp(headline));
  }
});
