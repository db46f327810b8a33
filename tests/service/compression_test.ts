import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { Clinic } from "../support/clinic.ts";
import { phdBundle, valuesAt } from "../support/phd.ts";

Deno.test("readings may come with gzip, within the same limit, and damage is refused", async () => {
  await using clinic = await Clinic.create();
  const gateway = await clinic.enrol("a");
  assert.equal((await gateway.logIn()).headers.get("Accept-Encoding"), "gzip");
  const post = async (body, token = gateway.token) => {
    const headers = { Authorization: `Bearer ${token}`, "Content-Encoding": "gzip" };
    const { status, text } = await gateway.request("POST", "/fhir", body, headers);
    return `${status} ${JSON.parse(text).error ?? ""}`;
  };
  const packed = gzipSync(phdBundle(36.6));
  const wrongSum = packed.map((octet, at) => at === packed.length - 8 ? ~octet : octet);
  for (const damaged of [packed.subarray(0, -4), wrongSum, phdBundle(36.6)]) {
    assert.equal(await post(damaged), "400 the body is not gzip, or is damaged");
  }
  assert.match(await post(gzipSync(" ".repeat(3 << 20))), /^413 the unpacked body is over/);
  assert.match(await post("no gzip", "wrong"), /^401/);
  assert.deepEqual(await valuesAt(clinic), []);
  assert.equal(await post(packed), "200 ");
  assert.deepEqual(await valuesAt(clinic), [36.6]);
});
