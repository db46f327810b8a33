import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { matcherOf, parseHeader } from "../../service/proxy_protocol.ts";
import { HOST } from "../support/basics.ts";
import { Clinic } from "../support/clinic.ts";
import { LightGateway } from "../support/light_gateway.ts";

const V2 = "0d0a0d0a000d0a515549540a";
const hex = (text) => Buffer.from(text, "hex");
const line = (address) => Buffer.from(`PROXY TCP4 ${address} 192.0.2.200 56324 443\r\n`);

Deno.test("a PROXY header of either version is read, in whatever pieces it comes", () => {
  const headers = [
    [line("192.0.2.1"), "192.0.2.1"],
    [Buffer.from("PROXY TCP6 2001:db8::1 2001:db8::2 1234 443\r\n"), "2001:db8::1"],
    [Buffer.from("PROXY UNKNOWN\r\n"), undefined],
    // As HAProxy 2.6 sent them, with a checksum. The first is of its health check.
    [hex(`${V2}20000007030004a9b87e8f`), undefined],
    [hex(`${V2}211100137f0000097f00000184896019030004cba86272`), "127.0.0.9"],
    [hex(`${V2}2121002b${"00".repeat(15)}01${"00".repeat(15)}01d3dc6019030004915c4cdd`), "::1"],
  ];
  for (const [bytes, expected] of headers) {
    const { length, address } = parseHeader(Buffer.concat([bytes, hex("160301")]));
    assert.deepEqual([length, address], [bytes.length, expected]);
    for (const end of bytes.keys()) assert.equal(parseHeader(bytes.subarray(0, end)), undefined);
  }
  const malformed = [line("192.0.2"), line("<b>"), Buffer.from("GET / HTTP/1.1\r\n")]
    .concat(Buffer.alloc(107, "P"), hex(`${V2}31110000`), hex(`${V2}211100047f000009`));
  for (const bytes of malformed) assert.throws(() => parseHeader(bytes), /malformed/);
});

Deno.test("a load balancer is known by its address or subnet, also on a port of both families", async () => {
  const isBalancer = matcherOf(["10.0.0.0/24", "2001:db8::5"]);
  const addresses = ["10.0.0.7", "::ffff:10.0.0.7", "2001:db8::5", "10.0.1.7", "2001:db8::6"];
  assert.deepEqual(addresses.map(isBalancer), [true, true, true, false, false]);
  await using clinic = await Clinic.create({}, { start: false });
  for (const wrong of ["lb.example", "10.0.0.0/33", "10.0.0.0/"]) {
    clinic.configure({ loadBalancers: [wrong] });
    await assert.rejects(async () => await clinic.start(), /must be like 10\.0\.0\.5/);
  }
});

/** Gives the port of a balancer that says that its clients have this address. */
async function balancer(clinic, port, address) {
  const server = createServer((client) => {
    const service = connect(clinic.settings[port], HOST);
    service.write(line(address));
    client.pipe(service).pipe(client);
    for (const [one, other] of [[client, service], [service, client]]) {
      one.on("error", () => {}).on("close", () => other.destroy());
    }
  }).listen(0, HOST);
  clinic.cleanup.defer(() => void server.close());
  await once(server, "listening");
  return server.address().port;
}

async function logInFrom(clinic, { entry, http }, address) {
  const tokenUrl = `https://${HOST}:${await balancer(clinic, "httpsPort", address)}/token`;
  const gateway = new LightGateway({ ...entry, auth: { tokenUrl } }, http);
  return async (password) =>
    (await gateway.grant({ grant_type: "password", username: "a", password })).status;
}

Deno.test("behind a load balancer, one client's failed logins keep no other out", async () => {
  await using clinic = await Clinic.create({ loadBalancers: [HOST] });
  const gateway = await clinic.asleep();
  const { password } = gateway.entry.auth;
  const stranger = await logInFrom(clinic, gateway, "192.0.2.1");
  for (const guess of "12345") assert.equal(await stranger(guess), 400);
  const home = await logInFrom(clinic, gateway, "192.0.2.2");
  assert.deepEqual([await stranger(password), await home(password)], [429, 200]);

  const port = await balancer(clinic, "mqttPort", "192.0.2.1");
  for (const password of "12345") {
    await assert.rejects(gateway.dial({ port, password }), /Not auth/);
  }
  await assert.rejects(gateway.dial({ port }), /Server unavailable/);
  await gateway.connect({ port: await balancer(clinic, "mqttPort", "192.0.2.2") });
  assert.equal(await clinic.ask("a", "upper", "x"), "X");
  assert.equal(clinic.logs.matching(/a failed login at .* from 192\.0\.2\.1,/).length, 2);
});

Deno.test("nobody but a load balancer can name an address", async () => {
  await using clinic = await Clinic.create({ loadBalancers: ["192.0.2.0/24"] });
  const gateway = await clinic.enrol("a");
  await assert.rejects(
    (await logInFrom(clinic, gateway, "192.0.2.1"))(gateway.entry.auth.password),
  );
});
