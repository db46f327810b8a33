import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { loadConfig } from "../../../agent/config/mod.ts";
import { Clinic } from "../../support/clinic.ts";
import {
  addUsers,
  asPage,
  bundleOf,
  loginOf,
  observation,
  quantity,
  SYSTEM,
  upload,
} from "../../support/console.ts";

const HOUR_MS = 3_600_000;

async function open(settings = {}) {
  const clinic = await Clinic.create(settings);
  await addUsers(clinic);
  return Object.assign(clinic, { page: asPage(clinic, await loginOf(clinic, "admin")) });
}

const stateOf = async ({ page }, name) => {
  const { state, concerns } = (await page("GET", `api/gateways/${name}`)).json;
  return [state, ...concerns.map(({ text }) => text)].join(": ");
};

Deno.test("a gateway is silent when lost, late or without its session, and not when asleep", async () => {
  await using clinic = await open();
  const { store } = clinic.fleet;
  await clinic.enrol("new");
  assert.equal(await stateOf(clinic, "new"), "new");
  const gateway = await clinic.asleep();
  const heard = (hours) =>
    store.write(() =>
      store.gateways.note({ ...store.gateways.apbOf("a"), heardAt: Date.now() - hours * HOUR_MS })
    );
  await heard(26);
  assert.equal(await stateOf(clinic, "a"), "asleep");
  await heard(28);
  assert.equal(await stateOf(clinic, "a"), "silent: It has missed its check-in");
  await gateway.connect();
  await clinic.status("a", "CONNECTED");
  await heard(40);
  assert.equal(await stateOf(clinic, "a"), "online");
  gateway.drop();
  await clinic.status("a", "LOST");
  assert.equal(await stateOf(clinic, "a"), "silent: Its connection was lost");
  await clinic.fleet.terminate("a", "it has expired");
  assert.equal(await stateOf(clinic, "a"), "silent: Its session has ended");
});

Deno.test("a battery is low by each device's last level, in whatever order levels arrive", async () => {
  await using clinic = await open();
  const gateway = await clinic.join();
  const level = (digits, hoursAgo, model, unit = "%") =>
    upload(clinic, gateway, "p", [
      observation(
        "Battery",
        quantity(digits, unit),
        new Date(Date.now() - hoursAgo * HOUR_MS).toISOString(),
      ),
    ], model);
  await level("3", 61 * 24, "Gone");
  await level("3", 1, "Volts", "V");
  await level("90", 1, "Scale");
  assert.equal(await stateOf(clinic, "a"), "online");
  await level("15", 3, "Cuff");
  await level("80", 9, "Cuff");
  assert.equal(await stateOf(clinic, "a"), "online: A device's battery is at 15 %");
  await level("100", 2, "Cuff");
  assert.equal(await stateOf(clinic, "a"), "online");
});

Deno.test("the file for the card is valid, and one that wouldn't be enrols nothing", async () => {
  await using clinic = await open();
  const [address, timeZone] = ["02:00:00:00:00:17", "Europe/London"];
  const patient = (value, user) => ({ system: SYSTEM, value, devices: [{ address, user }] });
  const plans = [
    {},
    { apn: "iot.example" },
    { msisdn: "+44 7700 900123", timeZone, patients: [patient("a", 1), patient("b", 2)] },
  ];
  for (const [index, plan] of plans.entries()) {
    const { json } = await clinic.page("POST", `api/gateways/${"n".repeat(63)}${index}/card`, plan);
    assert.deepEqual(loadConfig(clinic.dir.write("card.json", json)).warnings, []);
  }
  const mistakes = [
    [{ msisdn: "07700 900123" }, /msisdn: .*country code/],
    [{ apn: 'a";b' }, /apn: /],
    [{ timeZone: "Mars/Olympus" }, /timeZone: /],
    [{ patients: [{ ...patient("a"), system: "records" }] }, /system: must be a URI/],
    [{ patients: [patient("a", 1), patient("a", 2)] }, /patient is listed twice/],
    [{ patients: [patient("a"), patient("b")] }, /17 is listed twice/],
    [{ patients: [patient("a", 1), patient("b", "any")] }, /17 is listed twice/],
  ];
  for (const [plan, error] of mistakes) {
    assert.match((await clinic.page("POST", "api/gateways/x/card", plan)).json.error, error);
  }
  assert.equal((await clinic.page("GET", "api/fleet")).json.enrolled, plans.length);
});

Deno.test("a USP request says whether it was ignored, refused or never sent", async () => {
  await using clinic = await open({ sms: undefined });
  const { page } = clinic;
  const card = (await page("POST", "api/gateways/a/card", {})).json;
  const controllers = [{ endpointId: "self::other", role: "read-only", services: ["clinic"] }];
  const error = async (method, query, body) =>
    (await page(method, `api/gateways/a/parameters?${query}`, body)).json.error;
  const set = ["PUT", "path=Device.DeviceInfo.FriendlyName", { value: "x" }];
  assert.equal(
    await error("PUT", `${set[1]}&wait=0`, set[2]),
    "a did not wake up in time, so nothing was sent",
  );
  assert.equal((await clinic.api("GET", "gateways/a")).openCommands, 0);
  await clinic.runAgent({ ...card, usp: { ...card.usp, controllers } });
  await clinic.status("a", "CONNECTED");
  assert.equal(
    await error("PUT", `${set[1]}&responseSeconds=0`, set[2]),
    "a ignored a request from self::acs to self::a",
  );
  await page("PUT", "api/gateways/a/ends", { agent: "self::a", controller: "self::other" });
  assert.match(await error(...set), /^the gateway refused: \w/);
  assert.match(await error("POST", "path=Device.Nothing."), /^the gateway refused: \w/);
  assert.equal(await error("POST", "path=Device.DeviceInfo."), undefined);
});

Deno.test("a period with too many readings loses its oldest, and says from when it starts", {
  // Storing them takes PostgreSQL over 20 s.
  ignore: !!Clinic.backing && Deno.env.get("SUITE") !== "full",
}, async () => {
  await using clinic = await open();
  const { store } = clinic.fleet;
  const start = Date.parse("2026-01-01T00:00:00Z");
  await clinic.enrol("a");
  for (let first = 0; first < 20_700; first += 900) {
    const some = Array.from(
      { length: 900 },
      (_, index) =>
        observation(
          "Pulse",
          quantity("70", "/min"),
          new Date(start + (first + index) * 1000).toISOString(),
        ),
    );
    await store.write(() =>
      store.readings.take("a", store.resources.read("a", bundleOf("p", some)))
    );
  }
  const { json } = await clinic.page("GET", "api/patients/1/readings?from=2025-01-01");
  assert.deepEqual([json.from, json.readings[0].at, json.hasMore], [
    start + 699_000,
    start + 699_000,
    true,
  ]);
});

Deno.test("every file of the page is served, as JavaScript that a browser can read", async () => {
  await using clinic = await Clinic.create();
  const get = (path, headers = {}) =>
    fetch(`${clinic.origin}/console${path}`, { client: clinic.http, headers });
  const page = await get("");
  assert.equal(page.url, `${clinic.origin}/console/`);
  assert.match(
    page.headers.get("Content-Security-Policy"),
    /default-src 'none'.*frame-ancestors 'none'/,
  );
  assert.doesNotMatch(await page.text(), /\/\//);
  assert.equal((await get("/", { "If-None-Match": page.headers.get("ETag") })).status, 304);
  const names = readdirSync(new URL("../../../service/console/page", import.meta.url));
  for (const name of [...names, "..%2Fmod.ts", "constructor"]) {
    const response = await get(`/${name}`);
    const isServed = names.includes(name) && !["deno.json", "types.ts"].includes(name);
    assert.equal(response.status, isServed ? 200 : 404, name);
    assert.doesNotMatch(await response.text(), /^(import type|export interface) /m, name);
  }
});
