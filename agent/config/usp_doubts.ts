import { correctionOf, isEndpointId } from "../../handlers/usp/engine/wire/endpoint_id.ts";
import type { UspSettings } from "../../handlers/usp/settings.ts";
import { isLoopback } from "../../lib/settings/fields.ts";
import type { Problem } from "../../lib/settings/problems.ts";
import type { Settings } from "./schema.ts";

function* idDoubts(id: string, path: Problem["path"]): Generator<Problem> {
  const example = isEndpointId(id) ? correctionOf(id) : "self::acs";
  if (!example) return;
  const message = `is not in the form of TR-369, such as ${example}; it is used as it stands`;
  yield { path: [...path, "endpointId"], message };
}

function* pathDoubts({ localServices }: UspSettings): Generator<Problem> {
  for (const [index, { paths }] of localServices.entries()) {
    for (const [at, each] of paths.entries()) {
      const path = ["usp", "localServices", index, "paths", at];
      if (`${each}.`.startsWith("Device.LocalAgent.")) {
        yield { path, message: "is in Device.LocalAgent., where no service can register" };
      } else if (/^Device\.[\w-]+$/.test(each)) {
        yield { path, message: `names a parameter; an object ends in a dot, as in ${each}.` };
      }
    }
  }
}

function* advertDoubts(usp: UspSettings): Generator<Problem> {
  const hostAt = (server?: { url: string }) => server && new URL(server.url).hostname;
  const isName = (host = "") => /\..*[a-z]/i.test(host);
  const own = hostAt(usp.websocketServer);
  const needs = {
    WebSocket: (!own || isLoopback(own)) && "usp.websocketServer on an address other than loopback",
    MQTT: ![usp.mqtt, ...usp.brokers].map(hostAt).some(isName) && "a broker with a host name",
    STOMP: !isName(hostAt(usp.stomp)) && "usp.stomp with a host name",
  };
  for (const [index, name] of usp.discovery?.advertise.entries() ?? []) {
    const need = usp.discovery?.mdns ? needs[name] : "mdns";
    const path = ["usp", "discovery", "advertise", index];
    if (need) yield { path, message: `has no effect without ${need}` };
  }
}

/** What is valid but probably not meant. */
export function* uspDoubts({ usp, services, modem }: Settings): Generator<Problem> {
  const sleeps = modem && services.some(({ connection }) => connection.mode === "on-demand");
  const awake = "keeps the data link up, although a service is on-demand";
  if (sleeps && usp?.mqtt) yield { path: ["usp", "mqtt"], message: awake };
  if (sleeps && usp?.brokers.length) yield { path: ["usp", "brokers"], message: awake };
  if (sleeps && usp?.stomp) yield { path: ["usp", "stomp"], message: awake };
  if (!usp) return;
  yield* idDoubts(usp.endpointId, ["usp"]);
  yield* pathDoubts(usp);
  yield* advertDoubts(usp);
  for (const [index, origin] of usp.bulkData?.collectors.entries() ?? []) {
    const { protocol, hostname } = new URL(origin);
    if (protocol === "https:" || isLoopback(hostname)) continue;
    const message = "gets reports and their login in the clear, so a controller that sees " +
      "health readings can't use it; use https://";
    yield { path: ["usp", "bulkData", "collectors", index], message };
  }
  for (const [index, controller] of usp.controllers.entries()) {
    const { endpointId, mqttTopic, stompDestination, websocket, services } = controller;
    const usesBroker = mqttTopic || stompDestination;
    const path = ["usp", "controllers", index];
    yield* idDoubts(endpointId, path);
    if (sleeps && websocket) yield { path: [...path, "websocket"], message: awake };
    if (
      !usesBroker && !websocket && !services.length && !controller.dialsIn && !controller.unixSocket
    ) {
      yield {
        path,
        message:
          "has no mqttTopic, websocket, services or other transport, so it is never answered",
      };
    }
  }
}
