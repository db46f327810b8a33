import { createRequire } from "node:module";
import tls from "node:tls";

/**
 * The floor: an MQTT.js responder that stores nothing.
 * `floor.ts PORT CA_FILE PASSWORD [once [SERVICE_ID GATEWAY_ID CLIENT_ID HANDLER]]`
 */
globalThis.require = createRequire(import.meta.url);
const { MqttClient } = (await import("mqtt")).default;

const [port, caFile, password, once, ...names] = Deno.args;
const [service = "hfs", username = "gw", clientId = "client-f", handler = "FLR"] = names;
const ca = Deno.readTextFileSync(caFile);
const STATUS = `pcha/status/${service}/${username}`;
const RESPONSE = `pcha/response/${service}/${username}/${handler}`;
const retained = { qos: 2, retain: true };
const connect = () => tls.connect({ host: "127.0.0.1", port: Number(port), ca }).setNoDelay(true);
const client = new MqttClient(connect, {
  clientId,
  username,
  password,
  clean: false,
  keepalive: 120,
  writeCache: false,
  will: { topic: STATUS, payload: "LOST", qos: 2, retain: true },
});
client.on("connect", () => {
  client.subscribe(`pcha/message/${service}/${username}/${handler}`, { qos: 2 }, () => {
    client.publish(STATUS, "CONNECTED", retained);
  });
});
client.on("message", (_, payload) => {
  waiting.push(payload);
  pump();
});

/** Mosquitto hangs up on a client with more than 20 messages in flight. */
let room = 19;
const waiting = [];

function pump() {
  for (; room && waiting.length; room--) {
    client.publish(RESPONSE, waiting.shift(), { qos: 2 }, () => {
      room++;
      if (once) client.publish(STATUS, "CLOSED", retained, () => client.end());
      else pump();
    });
  }
}
