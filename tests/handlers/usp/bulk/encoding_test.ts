import assert from "node:assert/strict";
import { authorization } from "../../../../handlers/usp/gateway/bulk/authorization.ts";
import { encode } from "../../../../handlers/usp/gateway/bulk/encoding.ts";

const CSV = {
  EncodingType: "CSV",
  FieldSeparator: ",",
  RowSeparator: "\n",
  EscapeCharacter: '"',
  ReportFormat: "ParameterPerColumn",
  RowTimestamp: "Unix-Epoch",
};
const JSON_ = { EncodingType: "JSON", ReportFormat: "ObjectHierarchy", ReportTimestamp: "None" };

const encoded = (settings, ...reports) =>
  encode(
    reports.map((samples, index) => ({ at: 1364529149_000 + 1000 * index, samples })),
    { get: (name) => settings[name.split(".").at(-1)] },
  );

Deno.test("R-BULK.11 R-BULK.12 CSV has one header, and a row has name, value and type", () => {
  const sent = [["Stats.BytesSent", "7682161", "unsignedLong"]];
  assert.deepEqual(encoded({ ...CSV, ReportFormat: "ParameterPerRow" }, sent, sent), {
    text: "ReportTimestamp,ParameterName,ParameterValue,ParameterType\n" +
      "1364529149,Stats.BytesSent,7682161,unsignedLong\n" +
      "1364529150,Stats.BytesSent,7682161,unsignedLong\n",
    contentType: "text/csv; charset=UTF-8; header=present",
    layout: "ParameterPerRow",
  });
});

Deno.test("no value slips a column when rows come and go between reports", () => {
  const { text } = encoded({ ...CSV, RowTimestamp: "ISO-8601" }, [["A", "1"]], [["B", "2"]]);
  assert.equal(text, "ReportTimestamp,A,B\n2013-03-29T03:52:29Z,1,\n2013-03-29T03:52:30Z,,2\n");
});

Deno.test("text stays text in CSV, whatever the separators", () => {
  const values = ["a;b", "it's", "two\nlines", "=1+1", "-2+3", "-67", "+447700900456", "a,b"];
  const settings = { ...CSV, FieldSeparator: ";", EscapeCharacter: "'", RowTimestamp: "None" };
  assert.equal(
    encoded(settings, values.map((value, index) => [`${index}`, value])).text,
    "0;1;2;3;4;5;6;7\n'a;b';'it''s';'two\nlines';'''=1+1';'''-2+3';-67;+447700900456;a,b\n",
  );
});

Deno.test("JSON keeps every digit, and every value whose name is also an object's", () => {
  const { text } = encoded(JSON_, [
    ["A.1.Big", "18446744073709551615", "unsignedLong"],
    ["A.1.Exact", "70.000", "decimal"],
    ["A.2.On", "true", "boolean"],
    ["B.1", '"7"', "string"],
    ["B", ".5", "decimal"],
    ["__proto__.x", "7", "string"],
  ]);
  assert.equal(
    text,
    '{"Report":[{"B":".5","B.1":"\\"7\\"","__proto__":{"x":"7"},' +
      '"A":{"1":{"Big":18446744073709551615,"Exact":70.000},"2":{"On":true}}}]}',
  );
});

Deno.test("Digest answers as the examples of RFC 7616 §3.9.1 do, and comes before Basic", () => {
  const responses = {
    MD5: "8ca523f5e9506fed4657c9700eebdbec",
    "SHA-256": "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
  };
  for (const [algorithm, response] of Object.entries(responses)) {
    const answer = authorization(
      `Basic realm="a, b", Digest realm="http-auth@example.org", qop="auth, auth-int", ` +
        `algorithm=${algorithm}, nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", opaque="o"`,
      { username: "Mufasa", password: "Circle of Life" },
      { method: "GET", url: new URL("http://www.example.org/dir/index.html") },
      "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ",
    );
    assert.match(answer, new RegExp(`^Digest .*response="${response}", opaque="o"`));
  }
});
