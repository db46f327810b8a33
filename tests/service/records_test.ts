import assert from "node:assert/strict";
import { Clinic, readingBundle } from "../support/clinic.ts";
import { PATIENTS, upload, valuesAt } from "../support/phd.ts";
import { storedBy } from "../support/stored.ts";

Deno.test("a bound gateway's readings about anyone else are held until they are reviewed", async () => {
  await using clinic = await Clinic.create();
  const gateway = await clinic.join();
  assert.equal(
    (await clinic.cli("amend", "a", "--patients", `${PATIENTS}|anna,${PATIENTS}|x,y`)).code,
    0,
  );
  for (const [value, patient] of [[1, "bert"], [2, "anna"], [3, "x,y"], [4, "Anna"]]) {
    await upload(gateway, value, { patient });
  }
  // The same value in no system, and then no patient at all.
  await gateway.request("POST", "/fhir", readingBundle("5", "5"));
  await gateway.request("POST", "/fhir", readingBundle("6", "6").replace('"subject"', '"focus"'));
  assert.deepEqual([await valuesAt(clinic), await valuesAt(clinic, "held")], [[2, 3], [
    1,
    4,
    5,
    6,
  ]]);
  const { next } = await clinic.api("GET", "readings");
  const { stdout } = await clinic.cli("held");
  assert.match(stdout, /^1 +a +\S+ +urn:example:patients\|bert +the gateway is not bound/m);
  assert.match(stdout, /^6 +a .* it names no patient$/m);

  assert.equal((await clinic.cli("release", "1")).stdout, "Released 1 readings.\n");
  const discarded = await clinic.cli("discard", "2,4,5,6");
  assert.deepEqual([discarded.code, discarded.stdout], [
    1,
    "Discarded 3 readings; 1 were not held.\n",
  ]);
  await upload(gateway, 4, { patient: "Anna" });
  assert.deepEqual([
    await valuesAt(clinic, `readings?after=${next}`),
    await valuesAt(clinic, "held"),
  ], [[1], []]);
});

Deno.test("an erased patient is in no file, and a repeat of their readings doesn't bring them back", async () => {
  await using clinic = await Clinic.create();
  const [gateway, other] = [await clinic.join("a"), await clinic.join("b")];
  const patient = "MR-4711";
  await upload(gateway, "38.917", { patient });
  await upload(other, 2, { patient });
  await upload(gateway, 3, { patient: `${patient.slice(0, -1)}2` });
  await clinic.ask("a", "upper", `about ${patient}`);
  await gateway.respond("upper", `news of ${patient}`);
  await clinic.until(async () => (await clinic.events("message")).length);
  assert.match(storedBy(clinic), /MR-4711/);

  const asked = await clinic.cli("erase", `${PATIENTS}|${patient}`);
  assert.deepEqual([asked.code, asked.stderr], [
    2,
    "this deletes 2 readings for good; add --yes to do it\n",
  ]);
  assert.equal((await clinic.cli("erase", `${PATIENTS}|${patient}`, "--yes")).code, 0);
  await upload(gateway, "38.917", { patient });
  assert.deepEqual(await valuesAt(clinic), [3]);
  assert.doesNotMatch(storedBy(clinic), /MR-4711|38\.917/);
  assert.doesNotMatch(
    (await clinic.events("message")).map(({ payload }) => atob(payload)).join(),
    /4711/,
  );
});

Deno.test("readings go after keepReadingsDays, but for those that are held or yet to be forwarded", async () => {
  await using clinic = await Clinic.create({ keepReadingsDays: 1 });
  const gateway = await clinic.join();
  await upload(gateway, 1);
  await clinic.api("PATCH", "gateways/a", { body: '{"patients": []}' });
  await upload(gateway, 2, { patient: "bert" });
  const restart = async (settings) => {
    await clinic.stop();
    clinic.configure(settings);
    await clinic.start();
  };
  // The service itself is no such server, so nothing gets through.
  const forward = { url: `${clinic.origin}/nothing`, caFile: "ca.pem" };
  for (const settings of [{}, { keepReadingsDays: 0, forward }]) {
    await restart(settings);
    assert.deepEqual(await valuesAt(clinic), [1]);
  }
  await restart({ forward: undefined });
  await clinic.until(async () => (await clinic.api("GET", "patients")).patients.length === 1);
  assert.deepEqual([await valuesAt(clinic), await valuesAt(clinic, "held")], [[], [2]]);
});

Deno.test("commands are listed and cancelled from the command line, also while the service is stopped", async () => {
  await using clinic = await Clinic.create();
  const gateway = await clinic.asleep();
  const ids = [
    await clinic.queue("a", "upper", "no"),
    await clinic.queue("a", "upper", "yes", "expiresSeconds=3600"),
  ];
  await clinic.stop();
  assert.equal((await clinic.cli("cancel", `${ids[0]}`)).stdout, "Command 1 is cancelled.\n");
  assert.match(
    (await clinic.cli("commands", "--state", "all")).stdout,
    /^ID .*\n2 +a +upper +queued +\S+Z +\S+Z +-\n1 +a +upper +failed +\S+Z +- +.*cancelled\n$/,
  );
  await clinic.start();
  await gateway.connect();
  assert.deepEqual([await clinic.outcome(ids[1]), gateway.got("upper")], ["YES", ["yes"]]);
  assert.equal(
    (await clinic.cli("commands")).stdout,
    "No command is open. --state all lists those in any state.\n",
  );
});
