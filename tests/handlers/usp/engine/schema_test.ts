import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { SCHEMA } from "../../../../handlers/usp/engine/wire/schema.ts";
import { MSG_TYPES } from "../../../../handlers/usp/engine/wire/types.ts";

const SPECS = Deno.env.get("APB_SCHEMAS");

Deno.test("R-ENC.0 R-ENC.1 R-MSG.5 each field has the standard's number, type and form", {
  ignore: !SPECS,
}, () => {
  const rows = readFileSync(`${SPECS}/usp-1.4-wire-fields.tsv`, "utf8").trim().split("\n").slice(1)
    .map((line) => line.split("\t"));
  const owners = Map.groupBy(rows, ([owner]) => owner);
  const isEnumeration = (type) => owners.get(type)?.[0][4] === "enum value";
  const unseen = new Set(owners.keys().filter((owner) => !isEnumeration(owner)));

  function compare(ours, theirs) {
    unseen.delete(theirs);
    const fields = owners.get(theirs).filter((row) => row[4] !== "no fields");
    assert.deepEqual(
      Object.keys(SCHEMA[ours]).sort(),
      fields.map(([, name]) => name).sort(),
      theirs,
    );
    for (const [, name, number, type, form] of fields) {
      const [ourNumber, ourType, ourForm = "single"] = SCHEMA[ours][name];
      assert.deepEqual([name, ourNumber, ourForm], [name, Number(number), form.split(" ")[0]]);
      if (isEnumeration(type)) assert.equal(ourType, "int32", name);
      else if (owners.has(type)) compare(ourType, type);
      else assert.equal(form === "map" ? `string,${ourType}` : ourType, type, name);
    }
  }

  compare("Record", "usp_record.Record");
  compare("Msg", "usp.Msg");
  assert.deepEqual([...unseen], []);
  const types = owners.get("usp.Header.MsgType").map((
    [, name, number],
  ) => [name.toLowerCase(), +number]);
  const named = Object.entries(MSG_TYPES).map((
    [name, number],
  ) => [name.replace("protocol", "proto"), number]);
  assert.deepEqual(Object.fromEntries(named), Object.fromEntries(types));
});
