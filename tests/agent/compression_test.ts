import assert from "node:assert/strict";
import { devicesWorld, pressure } from "../support/devices_world.ts";

const encodingsIn = ({ service }) =>
  service.matching(/^POST \/fhir/).map(({ headers }) => headers["content-encoding"]);

/** Delivers two readings, one after the other, to a server that has `announcement` in each answer. */
async function uploadsWith(announcement, toGzip = undefined) {
  await using world = await devicesWorld();
  const { intercept } = world.service;
  world.service.intercept = (request, response) => {
    if (announcement) response.setHeader("Accept-Encoding", announcement);
    return request.headers["content-encoding"] ? toGzip(response) : intercept(request);
  };
  await world.start();
  await world.enabled();
  for (const count of [1, 2]) {
    world.device.send("2a35", pressure(120 + count, Date.now() - count * 60_000));
    await world.delivered(count);
  }
  assert.deepEqual(world.systolics(), [121, 122]);
  return encodingsIn(world);
}

for (const announcement of ["", "identity", "br, gzip;q=0"]) {
  Deno.test(`a server that announces "${announcement}" gets no gzip`, async () => {
    assert.deepEqual(await uploadsWith(announcement), [undefined, undefined]);
  });
}

const REFUSALS = {
  "answers 400": () => [400],
  "answers 415": () => [415],
  "answers 500": () => [500],
  "hangs up": (response) => (response.destroy(), "hang"),
};

for (const [name, toGzip] of Object.entries(REFUSALS)) {
  Deno.test(`a server that announces gzip and then ${name} still gets each reading`, async () => {
    assert.deepEqual(await uploadsWith("br, GZIP", toGzip), ["gzip", undefined, "gzip", undefined]);
  });
}
