import assert from "node:assert/strict";
import { createServer } from "node:tls";
import { Aedes } from "aedes";
import { HOST } from "../support/basics.ts";
import { Clinic } from "../support/clinic.ts";
import { field } from "../support/light_gateway.ts";

const ACCOUNT = { username: "service", password: "its password" };
const BROKER = { type: "hooks", caFile: "ca.pem", token: "hook-token", ...ACCOUNT };

async function call(
  { origin, http },
  path,
  body,
  headers = { Authorization: "Bearer hook-token" },
) {
  const text = body instanceof URLSearchParams ? body : JSON.stringify(body);
  const request = { client: http, method: "POST", headers, body: text };
  const response = await fetch(`${origin}/hooks/${path}`, request);
  assert.deepEqual([response.status, response.headers.get("Content-Type")], [
    200,
    "application/json",
  ]);
  return response.json();
}

/** A broker that decides by the hooks alone, with the bodies that our manual gives EMQX. */
async function startBroker(clinic) {
  const names = new WeakMap();
  const asks = async (path, client, more) => {
    const body = { clientid: client.id, username: names.get(client), ...more };
    return (await call(clinic, `emqx/${path}`, body).catch(() => ({}))).result === "allow";
  };
  const aedes = await Aedes.createBroker({
    async authenticate(client, username, password, done) {
      names.set(client, username);
      done(null, await asks("login", client, { password: `${password}` }));
    },
    authorizeSubscribe: async (client, wanted, done) =>
      done(
        null,
        await asks("topic", client, { action: "subscribe", topic: wanted.topic }) ? wanted : null,
      ),
    authorizePublish: async (client, { topic }, done) =>
      done(await asks("topic", client, { action: "publish", topic }) ? null : new Error("denied")),
  });
  const tls = { cert: clinic.dir.read("server.pem"), key: clinic.dir.read("server.key") };
  const sockets = [];
  const server = createServer(tls, (socket) => (sockets.push(socket), aedes.handle(socket)));
  await new Promise((resolve) => server.listen(clinic.settings.mqttPort, HOST, resolve));
  clinic.cleanup.defer(async () => {
    await new Promise((resolve) => aedes.close(resolve));
    for (const socket of sockets) socket.destroy();
    await new Promise((resolve) => server.close(resolve));
  });
}

Deno.test("a broker that calls EMQX's hooks carries commands, and keeps each gateway to its own", async () => {
  await using clinic = await Clinic.create({ broker: BROKER });
  await startBroker(clinic);
  await clinic.until(() => clinic.fleet.isBrokerReady);
  const [a, b] = [await clinic.join("a"), await clinic.join("b")];
  assert.equal(await clinic.ask("a", "upper", "x"), "X");
  assert.deepEqual(clinic.logs.matching(/broker's hooks/), []);
  await assert.rejects(a.dial({ password: "x" }), /Not authorized/);
  await assert.rejects(a.dial({ clientId: b.id }), /Not authorized/);

  const verdict = async (action, topic, headers = undefined) =>
    (await call(clinic, "emqx/topic", { clientid: a.id, username: a.id, action, topic }, headers))
      .result;
  const own = ["publish", a.topic("response", "upper")];
  assert.equal(await verdict(...own), "allow");
  assert.equal(await verdict(...own, { Authorization: "Bearer other" }), "deny");
  assert.equal(await verdict("publish", b.topic("response", "upper")), "deny");
  assert.equal(await verdict("publish", a.topic("message", "upper")), "deny");
  assert.equal(await verdict("subscribe", b.topic("message", "upper")), "deny");
  assert.equal(await verdict("subscribe", "#"), "deny");
  assert.deepEqual(await call(clinic, "emqx/login", null), { result: "deny" });
  await clinic.api("DELETE", "gateways/a");
  assert.equal(await verdict(...own), "deny");
});

Deno.test("VerneMQ's three hooks are answered in the words of its manual", async () => {
  await using clinic = await Clinic.create({ broker: BROKER });
  const gateway = await clinic.enrol("a");
  await gateway.logIn();
  const { id, apb } = await gateway.post();
  const hook = (name, more) =>
    call(clinic, "vernemq?token=hook-token", {
      client_id: id,
      username: id,
      mountpoint: "",
      ...more,
    }, { "vernemq-hook": `auth_on_${name}` });
  const [ok, refused] = [{ result: "ok" }, { result: { error: "not_allowed" } }];
  assert.deepEqual(await hook("register", { password: field(apb, "PHGCredential") }), ok);
  assert.deepEqual(await hook("register", ACCOUNT), ok);
  assert.deepEqual(await hook("register", { password: null }), refused);
  assert.deepEqual(await hook("register", { ...ACCOUNT, password: "" }), refused);
  assert.deepEqual(
    await hook("publish", { topic: gateway.topic("status"), payload: "TE9TVA==" }),
    ok,
  );
  assert.deepEqual(await hook("publish", { topic: "other" }), refused);
  const own = { topic: gateway.topic("message", "upper"), qos: 2 };
  assert.deepEqual(await hook("subscribe", { topics: [own, { topic: "pcha/#", qos: 1 }] }), {
    ...ok,
    topics: [own, { topic: "pcha/#", qos: 128 }],
  });
});

Deno.test("the log says why a hook refused, seldom, and quotes no secret", async () => {
  const login = { clientid: "c", ...ACCOUNT };
  const cases = [
    [/a token that is not broker.token$/, "emqx/login?token=its+password", login, {}],
    [/with no token$/, "emqx/login", login, {}],
    [/at emqx\/login: the body is not JSON$/, "emqx/login", new URLSearchParams(login)],
    [/at emqx\/topic: the body lacks clientid, action$/, "emqx/topic", {
      client_id: "c",
      username: "u",
      topic: "t",
    }],
    [/at vernemq: the header vernemq-hook is none of/, "vernemq", login],
    [/at emqx\/login as service$/, "emqx/login", { ...login, password: "x" }],
    [/with an unknown name$/, "emqx/login", { ...login, username: ACCOUNT.password }],
  ];
  await using clinic = await Clinic.create({ broker: BROKER });
  for (const [why, ...request] of cases) {
    for (let count = 0; count < 12; count++) await call(clinic, ...request);
    assert.equal(clinic.logs.matching(why).length, 2, `${why}`);
    assert.deepEqual(clinic.logs.matching(/its.password/), []);
    await clinic.stop();
    clinic.logs.lines.length = 0;
    await clinic.start();
  }
});
