import assert from "node:assert/strict";
import { postgresIn, redisAt } from "../../../demo/cluster/servers.ts";
import { gatewayViews } from "../../../service/http/views.ts";
import { Postgres } from "../../../service/postgres/engine.ts";
import { TapQueue } from "../../../service/taps/mod.ts";
import { freePort, HOST, pki, tempDir } from "../../support/basics.ts";
import { Clinic } from "../../support/clinic.ts";
import { addSleepers } from "../../support/console.ts";
import { upload, valuesAt } from "../../support/phd.ts";
import { rowsOf } from "../../support/stored.ts";
import { ask, sharedPostgres } from "./postgres.ts";

const newDatabase = sharedPostgres();
const times = (length, make) => Promise.all(Array.from({ length }, (_, index) => make(index)));

/** A second process of a clinic's service, on ports of its own. */
async function besides(clinic, settings = { mqttPort: freePort() }) {
  const other = clinic.cleanup.use(new Clinic());
  const httpsPort = freePort();
  const path = clinic.dir.write("other.json", {
    ...clinic.settings,
    httpsPort,
    stateDir: "other",
    ...settings,
  });
  Object.assign(other, {
    path,
    origin: `https://${HOST}:${httpsPort}`,
    http: clinic.http,
    token: clinic.token,
  });
  other.cleanup.defer(() => other.stop());
  await other.spawn();
  return other;
}

/** Makes a light gateway use that process from now on. */
async function moveTo({ origin }, gateway) {
  gateway.entry.url = `${origin}/hdata/root.xml`;
  gateway.entry.auth.tokenUrl = `${origin}/token`;
  await gateway.post();
}

Deno.test("two processes serve one fleet", async (t) => {
  const port = freePort();
  await using redis = await redisAt(port, "secret").start();
  await using a = await Clinic.create({
    database: await newDatabase(),
    broker: { type: "embedded", redis: { url: `redis://:secret@${HOST}:${port}` } },
  });
  const b = await besides(a);
  const either = (index) => index % 2 ? a : b;

  await t.step("a handler's commands keep their order, wherever they were queued", async () => {
    const gateway = await a.join("order");
    const ids = await times(20, (index) => either(index).queue("order", "upper", `n${index}`));
    for (const [index, id] of ids.entries()) {
      assert.equal(await either(index + 1).outcome(id), `N${index}`);
    }
    assert.deepEqual(
      gateway.got("upper"),
      ids.toSorted((x, y) => x - y).map((id) => `n${ids.indexOf(id)}`),
    );
  });

  await t.step("a session moves with its gateway, and the old connection ends", async () => {
    const gateway = await a.join("mover");
    const id = await a.queue("mover", "silent", "?");
    await a.until(async () =>
      gateway.got("silent").length && !(await rowsOf(a, "SELECT * FROM outbound")).length
    );
    const old = gateway.client;
    await moveTo(b, gateway);
    await gateway.connect();
    await a.until(() => !old.connected);
    await gateway.respond("silent", "late");
    assert.equal(await a.outcome(id), "late");
    assert.equal(await a.ask("mover", "upper", "x"), "X");
    const statuses = (await a.events("status")).filter(({ gateway }) => gateway === "mover");
    assert.deepEqual([gateway.got("silent"), statuses.map(({ status }) => status)], [["?"], [
      "CONNECTED",
    ]]);
    await a.api("DELETE", "gateways/mover");
    await a.until(() => !gateway.client.connected);
  });

  await t.step(
    "without Redis, what comes on a connection that was left doesn't count",
    async () => {
      await redis.stop("SIGKILL");
      const gateway = await a.join("leaver");
      const old = gateway.client;
      await moveTo(b, gateway);
      gateway.stores = undefined;
      await gateway.connect();
      const id = await a.queue("leaver", "silent", "?");
      await a.until(() => gateway.got("silent").length);
      old.publish(gateway.topic("response", "silent"), "stale");
      await a.until(() => !old.connected);
      await gateway.respond("silent", "fresh");
      assert.equal(await a.outcome(id), "fresh");
      await a.api("DELETE", "gateways/leaver");
    },
  );

  await t.step(
    "a gateway that answers one process's tap at the other is not tapped again",
    async () => {
      const gateway = await a.asleep("woken");
      const provider = Promise.withResolvers();
      a.onTap = () => provider.promise;
      const id = await b.queue("woken", "upper", "x");
      await a.until(() => a.taps.length);
      await moveTo(b, gateway);
      await gateway.connect();
      assert.equal(await a.outcome(id), "X");
      provider.resolve(204);
      await a.until(async () => (await a.events("tap")).length);
      assert.equal(a.taps.splice(0).length, 1);
      await a.api("DELETE", "gateways/woken");
    },
  );

  await t.step("a name, an idempotency key and a refresh token each count once", async () => {
    const enrolments = await times(6, (index) => either(index).refusal("POST", "gateways/once"));
    assert.deepEqual(enrolments.map((line) => parseInt(line)).sort(), [
      201,
      409,
      409,
      409,
      409,
      409,
    ]);
    const options = { body: "x", headers: { "Idempotency-Key": "k" } };
    const queued = await times(
      6,
      (index) => either(index).api("POST", "gateways/once/commands?handler=h", options),
    );
    assert.equal(new Set(queued.map(({ id }) => id)).size, 1);
    const gateway = await a.enrol("refresher");
    const form = new URLSearchParams({
      grant_type: "refresh_token",
      refresh_token: (await gateway.logIn()).refresh_token,
    });
    const grants = await times(
      6,
      (index) => gateway.request("POST", `${either(index).origin}/token`, form, {}),
    );
    assert.equal(grants.filter(({ status }) => status === 200).length, 1);
  });

  await t.step("failed logins at both count together", async () => {
    const gateway = await a.enrol("guessed");
    const form = new URLSearchParams({
      grant_type: "password",
      username: "guessed",
      password: "x",
    });
    const statuses = [];
    for (let index = 0; index < 6; index++) {
      statuses.push(
        (await gateway.request("POST", `${either(index).origin}/token`, form, {})).status,
      );
    }
    assert.deepEqual(statuses, [400, 400, 400, 400, 400, 429]);
  });

  await t.step("a reader at after= misses nothing that both write at once", async () => {
    const gateways = await times(2, (index) => either(index).join(`writer${index}`));
    const seen = [];
    const writing = times(40, (index) => upload(gateways[index % 2], index));
    await a.until(async () => {
      const { readings } = await b.api("GET", `readings?after=${seen.at(-1) ?? 0}`);
      return seen.push(...readings.map(({ id }) => id)) >= 40;
    });
    await writing;
    assert.deepEqual(seen, (await a.api("GET", "readings")).readings.map(({ id }) => id));
  });

  await t.step("a process that drains is not ready, and lets its gateways go", async () => {
    const ready = async ({ origin }) => {
      const response = await fetch(`${origin}/ready`, { client: a.http });
      return [response.status, (await response.json()).ready];
    };
    const gateway = await b.join("drained");
    assert.deepEqual(await ready(b), [200, true]);
    assert.deepEqual(JSON.parse((await a.cli("drain", "--json")).stdout), {
      ready: false,
      serving: 1,
    });
    assert.match((await a.cli("nodes")).stdout, /STATE\n.* drained\n.* serving\n$/);
    assert.deepEqual([await ready(a), await ready(b)], [[503, false], [200, true]]);
    await a.status("order", "LOST");
    await assert.rejects(a.join("late"), /ECONNREFUSED/);
    assert.equal(await a.ask("drained", "upper", "x"), "X");
    await gateway.sleep();
    await b.status("drained", "CLOSED");
  });

  await t.step("a gateway gets one tap, also if the process that sent it is killed", async () => {
    const ids = await times(6, (index) => either(index).queue("drained", "upper", "x"));
    await a.until(async () => (await a.events("tap")).some(({ gateway }) => gateway === "drained"));
    assert.equal(JSON.parse((await a.cli("nodes", "--json")).stdout).nodes.length, 2);
    await b.stop();
    await a.until(() => a.logs.matching(/took over/).length);
    await a.api("DELETE", `commands/${ids[0]}`);
    assert.equal(JSON.parse((await a.cli("nodes", "--json")).stdout).nodes.length, 1);
    assert.deepEqual(a.taps.map(({ gateway }) => gateway), ["drained"]);
  });
});

Deno.test("with Mosquitto, another process takes over as its client", async () => {
  await using a = await Clinic.create({ database: await newDatabase() }, { mosquitto: true });
  const b = await besides(a, {});
  const gateway = await b.enrol("a");
  await gateway.logIn();
  await gateway.post();
  await a.until(() => gateway.connect().then(() => true, () => false));
  await gateway.setState("ENABLED");
  assert.equal(await b.ask("a", "upper", "x"), "X");
  await a.stop();
  assert.equal(await b.ask("a", "upper", "y"), "Y");
  assert.deepEqual(gateway.got("upper"), ["x", "y"]);
});

Deno.test("one process forwards the readings, and another once that has gone", async () => {
  let count = 0;
  await using server = Deno.serve({ hostname: HOST, port: 0, onListen() {} }, async (request) => {
    await request.text();
    count++;
    return Response.json({ entry: [{ response: { status: "201" } }] });
  });
  const forward = { url: `http://${HOST}:${server.addr.port}/fhir` };
  await using a = await Clinic.create({ database: await newDatabase(), forward });
  const b = await besides(a);
  const gateway = await b.join();
  const forwarded = async (value) => {
    await upload(gateway, value);
    await b.until(async () => !(await b.api("GET", "forward")).waiting);
    return count;
  };
  assert.deepEqual([await forwarded(1), await forwarded(2)], [1, 2]);
  await a.stop();
  assert.equal(await forwarded(3), 3);
});

Deno.test("PostgreSQL takes what SQLite takes: a NUL, a long key, a huge id", async () => {
  await using clinic = await Clinic.create({ database: await newDatabase() });
  const gateway = await clinic.join();
  const long = Array.from(
    { length: 1500 },
    (_, at) => String.fromCodePoint(0x4e00 + at * 7919 % 20_000),
  ).join("");
  const values = ["a\0b", "a\x01\x01b", "a\x01\0\x02", long];
  for (const [index, patient] of values.entries()) {
    await clinic.fleet.store.write(() =>
      clinic.fleet.store.patients.idOf({ system: "", value: patient })
    );
    if (index < 3) await upload(gateway, index, { patient });
  }
  const { patients } = await clinic.api("GET", "patients");
  assert.deepEqual(patients.filter(({ system }) => !system).map(({ value }) => value), values);
  assert.deepEqual(await valuesAt(clinic), [0, 1, 2]);
  assert.match(await clinic.refusal("GET", `commands/${"9".repeat(30)}`), /^404/);
  assert.match(await clinic.refusal("GET", "gateways/%00"), /^404/);
});

Deno.test("listing the fleet asks the database as often for any size, and agrees with each gateway", async () => {
  await using clinic = await Clinic.create({ database: await newDatabase() });
  await clinic.join("a");
  await clinic.queue("a", "silent", "?");
  await clinic.api("PATCH", "gateways/a", {
    body: '{"patients": [{"value": "x"}, {"value": "y"}]}',
  });
  await clinic.api("POST", "gateways/b", { body: '{"patients": []}' });
  await addSleepers(clinic, 30);
  const { gateways } = await clinic.api("GET", "gateways");
  for (const one of gateways.slice(0, 3)) {
    assert.deepEqual(one, await clinic.api("GET", `gateways/${one.name}`));
  }
  const { engine } = clinic.fleet.store.shared;
  let queries = 0;
  engine.all = (...args) => (queries++, Postgres.prototype.all.apply(engine, args));
  assert.equal(gatewayViews(clinic.fleet).length, 32);
  assert(queries > 0 && queries < 10);
});

Deno.test("the provider's rate holds for the taps of all processes together", async () => {
  await using clinic = await Clinic.create({ database: await newDatabase() });
  let count = 0;
  const sender = { window: 9, perSecond: 20, send: () => Promise.resolve(void count++) };
  const apb = {
    gateway: "a",
    offer: { sms: { msisdn: "441111223344", port: 1, applicationId: "a" } },
  };
  const start = performance.now();
  await times(
    10,
    () =>
      new TapQueue(sender, undefined, clinic.fleet.store.shared.debts("taps")).send(
        apb,
        () => true,
      ),
  );
  assert.equal(count, 10);
  assert(performance.now() - start > 400);
});

Deno.test("the database's certificate is verified", async () => {
  using dir = tempDir();
  const [port, { authority, server }] = [freePort(), await pki()];
  const files = ["cert", "key"].map((name) => dir.write(name, server[name], { mode: 0o600 }));
  await using postgres = await postgresIn(dir.path, port, "secret", [
    "ssl=on",
    `ssl_cert_file=${files[0]}`,
    `ssl_key_file=${files[1]}`,
  ]);
  for (const file of files) Deno.chownSync(file, Deno.statSync(dir.path).uid, null);
  await postgres.start();
  const target = { url: `postgres://phg:secret@${HOST}:${port}/postgres`, timeoutSeconds: 60 };
  await assert.rejects(
    Postgres.connect({ ...target, url: `${target.url}?sslmode=require` }),
    /certificate|issuer/i,
  );
  using verified = await Postgres.connect({ ...target, ca: authority.pem });
  assert(verified.get("SELECT 1 FROM pg_stat_ssl WHERE pid = pg_backend_pid() AND ssl"));
});

Deno.test("a database of another service, or of a newer release, is refused", async () => {
  await using clinic = await Clinic.create({ database: await newDatabase() });
  const { id, database } = clinic.settings;
  await clinic.stop();
  clinic.configure({ id: "other" });
  await assert.rejects(clinic.start(), /belongs to the service/);
  clinic.configure({ id, database: { ...database, password: "wrong" } });
  await assert.rejects(clinic.start(), /password authentication failed/);
  clinic.configure({ database: { url: database.url } });
  await assert.rejects(clinic.start(), /asks for a password.*set database.passwordFile/);
  clinic.configure({ database });
  await ask(database, "UPDATE service SET format = format + 1");
  await clinic.start();
  await clinic.stop();
  await ask(database, 'UPDATE service SET "oldestReader" = format');
  await assert.rejects(clinic.start(), /from a newer release/);
});

Deno.test("a database that is not UTF-8 is refused, or warned of if it is in use", async () => {
  const latin = await newDatabase("ENCODING 'LATIN1' TEMPLATE template0 LOCALE 'C'");
  const fault = /encoding is LATIN1, and must be UTF8/;
  await using clinic = await Clinic.create();
  await clinic.stop();
  clinic.configure({ database: latin });
  assert.match((await clinic.cli("migrate")).stderr, fault);
  clinic.configure({ stateDir: "new" });
  await assert.rejects(clinic.start(), fault);
  clinic.configure({ stateDir: "state", database: undefined });
  await clinic.start();
  await clinic.stop();

  const database = await newDatabase();
  clinic.configure({ stateDir: "new", database });
  await clinic.start();
  await clinic.stop();
  assert.deepEqual(clinic.logs.matching(/encoding/), []);
  await ask(
    database,
    `UPDATE pg_database SET encoding = pg_char_to_encoding('LATIN1')
    WHERE datname = current_database()`,
  );
  await clinic.start();
  assert.equal(clinic.logs.matching(fault).length, 1);
});

Deno.test("a migrated SQLite is served or moved again only once its mark is deleted", async () => {
  await using clinic = await Clinic.create();
  await clinic.enrol("a");
  await clinic.stop();
  clinic.configure({ database: await newDatabase() });
  assert.equal((await clinic.cli("migrate")).code, 0);
  const refusal = /has moved to PostgreSQL.*delete \S+\/state\/migrated/;
  clinic.configure({ database: await newDatabase() });
  assert.match((await clinic.cli("migrate")).stderr, refusal);
  clinic.configure({ database: undefined });
  await assert.rejects(clinic.start(), refusal);
  Deno.removeSync(`${clinic.dir.path}/state/migrated`);
  await clinic.start();
  assert.equal((await clinic.api("GET", "gateways/a")).name, "a");
});

Deno.test("a fault of Redis is among the warnings for as long as it lasts", async () => {
  const port = freePort();
  await using wrong = await redisAt(port, "other").start();
  await using clinic = await Clinic.create({
    database: await newDatabase(),
    broker: { type: "embedded", redis: { url: `redis://:secret@${HOST}:${port}` } },
  });
  const warns = (pattern) =>
    clinic.until(async () => {
      const { ok, warnings } = await clinic.api("GET", "health");
      return ok && pattern.test(warnings.map(({ message }) => message).join());
    });
  await warns(/^Redis can't be reached: WRONGPASS/);
  await wrong.stop();
  await using right = await redisAt(port, "secret").start();
  await warns(/^$/);
  await right.stop();
  await warns(/^Redis can't be reached: .*ECONNREFUSED/);
});

Deno.test("draining the last process says so, and it stays marked in a new session", async () => {
  const database = await newDatabase();
  await using clinic = await Clinic.create({ database });
  assert.match((await clinic.cli("drain")).stdout, /^Drained.*\nNo other process serves/);
  await ask(
    database,
    `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'phg-service'`,
  );
  await clinic.until(() => clinic.logs.matching(/can be reached again/).length);
  const { nodes } = JSON.parse((await clinic.cli("nodes", "--json")).stdout);
  assert.deepEqual(nodes.map(({ draining }) => draining), [true]);
});

Deno.test("service migrate moves everything, and no gateway enrols again", async () => {
  await using clinic = await Clinic.create();
  const gateway = await clinic.join();
  await upload(gateway, "36.60", { patient: "a\0b" });
  const answered = await clinic.queue("a", "upper", "");
  await clinic.outcome(answered);
  await gateway.sleep();
  await clinic.status("a", "CLOSED");
  const waiting = await clinic.queue("a", "upper", "moved");
  await clinic.until(async () => (await clinic.events("tap")).length);
  const paths = ["readings", "patients", "commands", "events", "gateways"];
  const all = () =>
    Promise.all(paths.map(async (path) => (await clinic.fetch("GET", path)).text()));
  const before = await all();

  clinic.configure({ database: await newDatabase() });
  assert.match((await clinic.cli("migrate")).stderr, /the service is running; stop it first/);
  await clinic.stop();
  await assert.rejects(clinic.start(), /service migrate moves that/);
  assert.match((await clinic.cli("migrate")).stdout, /^Moved 1 gateways and 1 readings/);
  assert.match((await clinic.cli("migrate")).stderr, /nothing was moved.*has a service in it/);
  for (const name of ["service.db", "mqtt.key"]) {
    Deno.removeSync(`${clinic.dir.path}/state/${name}`);
  }

  await clinic.start();
  assert.deepEqual(await all(), before);
  await gateway.connect();
  assert.equal(await clinic.outcome(waiting), "MOVED");
  await upload(gateway, 2);
  assert.equal(await clinic.queue("a", "upper", "x"), waiting + 1);
  await gateway.logIn();
});
