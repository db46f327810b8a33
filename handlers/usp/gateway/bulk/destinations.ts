/** TR-369 A.2 to A.4: the three ways that a report can take. */
import { promisify } from "node:util";
import { deflate, gzip } from "node:zlib";
import { HttpError, isOk, Transport } from "../../../../lib/net/http.ts";
import type { Lease } from "../../../../lib/net/lease.ts";
import { isTooEarly } from "../../../../lib/net/tls.ts";
import { isLoopback } from "../../../../lib/settings/fields.ts";
import type { Controller } from "../../engine/access/controllers.ts";
import type { Instance } from "../../engine/model/declaration.ts";
import type { ObjectInstance } from "../../engine/model/instance.ts";
import type { EventType } from "../../engine/model/supported.ts";
import { UspError } from "../../engine/wire/errors.ts";
import type { BulkDataConfig } from "../../settings.ts";
import { ANSWER_MS } from "../../transports/dialler.ts";
import type { MqttConnection } from "../../transports/mqtt_connection.ts";
import { covers } from "../../transports/mqtt_topics.ts";
import type { Context } from "../facet.ts";
import { brokerOf } from "../mtp.ts";
import { authorization } from "./authorization.ts";
import type { Encoded } from "./encoding.ts";
import { read } from "./sampling.ts";

export const COMPRESSIONS = { GZIP: promisify(gzip), Deflate: promisify(deflate) };

export interface Surroundings extends Context {
  config: BulkDataConfig;
  /** Whether sending costs no wake of the data link. */
  isAwake(): boolean;
  /** The open connection to the broker of that name. */
  connectionTo(broker: string | undefined): MqttConnection | undefined;
}

export interface Shipment extends Encoded {
  profile: Instance;
  owner: Controller;
  lease: Lease;
  signal: AbortSignal;
}

export function ownerOf(profile: Instance, { endpoint }: Context): Controller | undefined {
  return endpoint().parts.controllers.get(profile.follow("Controller")[0]?.get("EndpointID"));
}

/** The name of the profile's broker. */
export function brokerIn(profile: Instance): string | undefined {
  return (profile as ObjectInstance).find(["MQTT"])?.follow("Reference")[0]?.key;
}

/** Throws unless the config file lets this profile's reports go where it says. */
export function checkDestination(profile: Instance, around: Surroundings): void {
  const { config, settings } = around;
  const owner = ownerOf(profile, around);
  const refuse = (name: string, why: string) => new UspError("invalidValue", why, [name]);
  if (profile.get("Protocol") === "HTTP") {
    const url = URL.parse(profile.get("HTTP.URL"));
    if (!url || !config.collectors.some((each) => new URL(each).origin === url.origin)) {
      throw refuse("HTTP.URL", "HTTP.URL is on no server of usp.bulkData.collectors");
    }
    if (owner?.isGrantedReadings && url.protocol === "http:" && !isLoopback(url.hostname)) {
      throw refuse("HTTP.URL", "a controller that sees health readings must use https");
    }
  } else if (profile.get("Protocol") === "MQTT") {
    const [broker, topic] = [brokerIn(profile), profile.get("MQTT.PublishTopic")];
    if (!broker) throw refuse("MQTT.Reference", "MQTT.Reference names no client");
    if (!topic || !config.mqttTopics.some((filter) => covers(filter, topic))) {
      throw refuse("MQTT.PublishTopic", "MQTT.PublishTopic is not among usp.bulkData.mqttTopics");
    }
    // Only there is the broker's address kept from controllers that see no readings.
    const own = settings.controllers.find(({ endpointId }) => endpointId === owner?.endpointId);
    const isOwn = !!own?.mqttTopic && brokerOf(settings, own)?.name === broker;
    if (owner?.isGrantedReadings && !isOwn) {
      throw refuse(
        "MQTT.Reference",
        "a controller that sees health readings must use its own broker",
      );
    }
  }
}

export async function ship(shipment: Shipment, around: Surroundings): Promise<void> {
  checkDestination(shipment.profile, around);
  const protocol = shipment.profile.get("Protocol");
  await (protocol === "HTTP" ? post : protocol === "MQTT" ? publish : push)(shipment, around);
}

async function post(shipment: Shipment, around: Surroundings): Promise<void> {
  const { profile, text, contentType, layout, lease, signal } = shipment;
  const setting = (name: string) => profile.get(`HTTP.${name}`);
  const login = { username: setting("Username"), password: setting("Password") };
  const compression = setting("Compression");
  const compress = COMPRESSIONS[compression as keyof typeof COMPRESSIONS];
  const headers = {
    "Content-Type": contentType,
    "BBF-Report-Format": `"${layout}"`,
    ...compression !== "None" && { "Content-Encoding": compression.toLowerCase() },
    ...setting("UseDateHeader") === "true" && { Date: new Date().toUTCString() },
  };
  const method = setting("Method") as "POST" | "PUT";
  const url = await urlOf(shipment, around);
  const body = compression === "None" ? text : await compress(text);
  const request = { method, url, headers, body, signal };
  const http = new Transport({
    origins: [url.origin],
    tls: around.config.tls,
    timeoutMs: ANSWER_MS,
    onSocket: (socket) =>
      lease.watch(
        socket.on("error", (error) => isTooEarly(error) && around.network.onClockBehind()),
      ),
  });
  await lease.acquire(signal);
  let response = await http.send(request);
  const asked = { method, url: response.url };
  const Authorization = response.status === 401 && login.username &&
    authorization(response.headers["www-authenticate"] ?? "", login, asked);
  if (Authorization) {
    response = await http.send({ ...request, ...asked, headers: { ...headers, Authorization } });
  }
  if (!isOk(response)) throw new HttpError(response);
}

/** R-BULK.1 */
async function urlOf({ profile, owner }: Shipment, { endpoint, settings }: Context): Promise<URL> {
  const url = new URL(profile.get("HTTP.URL"));
  const [info] = endpoint().instances("Device.DeviceInfo.");
  const [oui, pc, sn] = ["ManufacturerOUI", "ProductClass", "SerialNumber"]
    .map((name) => info?.get(name)) as [string, string, string];
  const pairs = Object.entries(oui && sn ? { oui, pc, sn } : { eid: settings.endpointId });
  for (const row of profile.rows("HTTP.RequestURIParameter")) {
    const path = row.get("Reference");
    const [found] = path ? await read(path, owner, endpoint().parts) : [];
    if (found) pairs.push([row.get("Name") || path, found[1]]);
  }
  const query = pairs.map((pair) => pair.map(encodeURIComponent).join("="));
  url.search = [url.search.slice(1), ...query].filter(Boolean).join("&");
  return url;
}

function publish({ profile, text, contentType, signal }: Shipment, around: Surroundings) {
  const connection = around.connectionTo(brokerIn(profile));
  if (!connection) throw new Error("the broker is not connected");
  return connection.publish({
    topic: profile.get("MQTT.PublishTopic"),
    payload: new TextEncoder().encode(text),
    qos: Number(profile.get("MQTT.PublishQoS")) as 0 | 1 | 2,
    retain: profile.get("MQTT.PublishRetain") === "true",
    properties: { contentType },
  }, signal);
}

/** Only the owner gets it, whoever else subscribes: it was read with the owner's rights. */
function push({ profile, owner, text }: Shipment, { endpoint }: Context): void {
  const row = profile as ObjectInstance;
  const event = { obj_path: row.path, event_name: "Push!", params: { Data: text } };
  endpoint().parts.subscriptions.announce(
    row,
    row.type.members.get("Push!") as EventType,
    (recipient) => recipient === owner ? { event } : undefined,
  );
}
