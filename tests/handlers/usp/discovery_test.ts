/** tests/interop/discovery has the same on a network. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { loadConfig } from "../../../agent/config/mod.ts";
import { decodeAck } from "../../../handlers/usp/gateway/discovery/dhcp.ts";
import { urlOf } from "../../../handlers/usp/gateway/discovery/dns_sd.ts";
import { Follower } from "../../../handlers/usp/gateway/discovery/follower.ts";
import { lansAmong } from "../../../handlers/usp/gateway/discovery/lans.ts";
import { leasesIn } from "../../../handlers/usp/gateway/discovery/leases.ts";
import { forAll, fromHex } from "../../support/basics.ts";
import { ACS } from "../../support/usp_controller.ts";
import { overMqtt, overWebSocket, uspWorld } from "../../support/usp_world.ts";

const ID = Buffer.of(1, 2, 3, 4);

function ack(options, file = "") {
  const header = Buffer.alloc(236);
  header.set([2, 1, 6, 0, ...ID]);
  header.set(fromHex(file), 108);
  return Buffer.concat([header, fromHex("63825363 350105"), options]);
}

Deno.test("option 125 is read across its parts, past other vendors, and without what is no text", () => {
  // Another vendor's 26; then ours, whose 26 goes on in the `file` field, and whose 25 has a newline.
  const options = fromHex("340101 00 7d08 00000009 03 1a0158 7d08 00000de9 0a 1a0441 ff");
  assert.deepEqual(decodeAck(ID, ack(options, "7d07 424300 1902610a ff")).values, {
    ProvisioningCode: "ABC",
  });
  assert.equal(decodeAck(Buffer.of(4, 3, 2, 1), ack(options)), undefined);
  forAll([fc.uint8Array({ maxLength: 60 })], (bytes) => {
    const offer = decodeAck(ID, ack(Buffer.concat([fromHex("7d20 00000de9"), bytes])));
    assert.doesNotMatch(Object.values(offer?.values ?? {}).join(""), /\p{C}/u);
  });
});

Deno.test("a lease gives only the Broadband Forum's whole options", () => {
  const v6 = (hex) => leasesIn(`[dhcp6]\ndhcp6.dhcp6_usp_options=${hex}\n`).v6?.values;
  assert.deepEqual(v6("0:0:d:e9:0:f:0:2:52:31:0:5:0:1:58:0:1a:0:9:41"), { SerialNumber: "R1" });
  assert.deepEqual([v6("0:0:0:9:0:1a:0:1:41"), v6("text"), v6("")], Array(3).fill(undefined));
  forAll([fc.uint8Array({ maxLength: 40 })], (bytes) => {
    const values = v6(["0:0:d:e9:0:1a:0", ...[...bytes].map((b) => b.toString(16))].join(":"));
    assert.doesNotMatch(Object.values(values ?? {}).join(""), /\p{C}/u);
  });
});

Deno.test("a TXT record gives the path and the scheme", () => {
  const url = (...txt) => urlOf({ scheme: "ws", host: "a.test", port: 1, txt });
  assert.equal(url("PATH=usp", "path=/other", "Encrypt"), "wss://a.test:1/usp");
  assert.equal(url("encrypted"), "ws://a.test:1/");
});

Deno.test("the modem's interface is no local network, whatever it is called", () => {
  const cellular = (configured, found) => (
    { settings: { interface: configured }, modem: { status: () => ({ interface: found }) } }
  );
  const names = (modem) => lansAmong(["lo", "absent0"], modem).map(({ name }) => name);
  const modems = [undefined, cellular("lo", null), cellular(undefined, "lo")];
  assert.deepEqual(modems.map(names), [["lo"], [], []]);
});

Deno.test("only a controller that asks for it, and can't be reached, is sought at a discovered address", () => {
  const hosts = [];
  const endpoint = {
    parts: { controllers: { get: () => ({ row: { path: "" } }) } },
    set: (values) => hosts.push(Object.values(values)[0]),
  };
  const controllers = [{ endpointId: ACS, discover: true }, { endpointId: "self::fixed" }];
  const diallers = new Map([[ACS, { state: "connected" }], ["self::fixed", { state: "retrying" }]]);
  const follower = new Follower({ settings: { controllers }, endpoint: () => endpoint }, [{
    diallers,
  }]);
  const sightings = [
    ["self::fixed", "wss://fixed.test/"],
    ["self::stranger", "wss://stranger.test/"],
    [ACS, "ws://plain.test/"],
    [ACS, "wss://one.test/"],
    [ACS, "wss://two.test/"],
  ].map(([endpointId, url]) => ({ endpointId, url }));
  follower.take([{ sightings, offer: { EndpointID: "self::fixed", ProvisioningCode: "x" } }]);
  assert.deepEqual(hosts, []);
  diallers.get(ACS).state = "retrying";
  for (let failure = 0; failure < 3; failure++) follower.redirect();
  assert.deepEqual(hosts, ["one.test", "two.test"]);
});

Deno.test("mistakes in discovery are named", async () => {
  await using world = await overWebSocket(await uspWorld());
  const refused = (pattern) => assert.throws(() => loadConfig(world.configPath), pattern);
  world.acsConfig.discover = true;
  refused(/discover: needs usp.discovery/);
  world.config.usp.discovery = { interfaces: ["wwan0"] };
  refused(/is a modem's/);
  world.config.usp.discovery = { interfaces: ["eth0"] };
  delete world.acsConfig.websocket.caFile;
  refused(/discover: needs websocket.caFile/);
});

Deno.test("a broker is discovered only with a CA of its own, and for a controller that is sought", async () => {
  await using world = await overMqtt(await uspWorld(), { discover: true });
  const refused = (pattern) => assert.throws(() => loadConfig(world.configPath), pattern);
  const { usp } = world.config;
  usp.discovery = { interfaces: ["eth0"] };
  refused(/mqtt.discover: needs a controller there/);
  world.acsConfig.discover = true;
  loadConfig(world.configPath);
  delete usp.mqtt.caFile;
  refused(/mqtt.discover: needs caFile/);
  delete usp.mqtt.discover;
  refused(/or a broker with discover/);
});
