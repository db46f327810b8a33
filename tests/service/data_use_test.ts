import assert from "node:assert/strict";
import { freePort, HOST } from "../support/basics.ts";
import { Clinic } from "../support/clinic.ts";
import { Home } from "../support/home.ts";
import { probedSockets, sizeOf, Wire } from "../support/wire.ts";

Deno.test("the kernel probes only an MQTT connection that has no keep-alive of its own", async () => {
  await using clinic = await Clinic.create();
  const gateway = await clinic.asleep();
  const { mqttPort } = clinic.settings;
  await gateway.dial({ keepalive: 0 });
  await clinic.until(() => probedSockets(mqttPort) === 1);
  await gateway.client.endAsync();
  await gateway.dial({ keepalive: 840 });
  // The table shows one timer, and that of a packet in flight comes first.
  await clinic.until(() => probedSockets(mqttPort, { isProbed: false }) === 2);
  assert.equal(probedSockets(mqttPort), 0);
});

Deno.test("a reading from sleep takes one connection and under 4 kB in TCP", async () => {
  const [httpsPort, mqttPort, host] = [freePort(), freePort(), "127.0.0.2"];
  using https = await Wire.start({ host: HOST, port: httpsPort }, { host, port: httpsPort });
  using mqtt = await Wire.start({ host: HOST, port: mqttPort }, { host, port: mqttPort });
  await using home = await Home.create({
    service: { listen: host, httpsPort, mqttPort, tokenSeconds: 1 },
  });
  home.clinic.fleet.settings.tokenSeconds = 3600;
  const expiry = Date.now() + 1000;
  await home.clinic.until(() => Date.now() > expiry);
  https.connections.length = mqtt.connections.length = 0;
  await home.deliverReading();
  assert.deepEqual([https.connections.length, mqtt.connections.length], [1, 0]);
  // Unpacked, the Bundle alone has 4.6 kB.
  const size = sizeOf(https.connections[0]);
  assert(size < 4000, `${size} B`);
});
