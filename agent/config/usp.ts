import {
  ROLE_NAMES,
  USP_HANDLER,
  type UspConfig,
  type UspSettings,
} from "../../handlers/usp/settings.ts";
import { FIRST_BROKER } from "../../handlers/usp/transport_settings.ts";
import type { Draft } from "../../lib/settings/draft.ts";
import type { TlsFiles } from "../../lib/settings/tls_files.ts";
import {
  brokersOf,
  checkBrokers,
  readRevoked,
  resolveSession,
  resolveTrust,
  serverVerifier,
} from "./usp_trust.ts";

/** The path of a Unix socket has 107 bytes at most, and the longer name takes 23 of them. */
const MAX_SOCKET_DIR_BYTES = 84;

/** Checks what spans keys and files. The result joins the certificates to the valid settings. */
export function resolveUsp(root: Draft): (settings: UspSettings) => UspConfig {
  const usp = root.child("usp");
  usp.anchorProgram("reboot");
  usp.unique("controllers", "endpointId");
  usp.unique("roles", "name");
  for (const handler of root.has("usp") ? root.items("handlers") : []) {
    if (handler.text("id") === USP_HANDLER) handler.report("id", "is the id of a built-in handler");
  }
  usp.unique("brokers", "name");
  const revoked = readRevoked(usp.child("trust"));
  const tlsOf = serverVerifier(usp, revoked);
  const [firstTls = {}, ...otherTls] = [usp.child("mqtt"), ...usp.items("brokers")].map(
    (broker) => (checkBroker(broker), tlsOf(broker)),
  );
  const serverTls = usp.items("controllers").map((controller) => {
    resolveController(controller, root);
    return tlsOf(controller.child("websocket"));
  });
  checkStomp(usp.child("stomp"));
  const stompTls = tlsOf(usp.child("stomp"));
  const ownTls = resolveServer(usp.child("websocketServer"));
  resolveSockets(usp);
  for (const peer of [...usp.items("controllers"), ...usp.items("localServices")]) {
    checkAddresses(peer, usp);
  }
  for (const server of [usp.child("mqtt"), ...usp.items("brokers"), usp.child("stomp")]) {
    checkDiscovered(server, usp);
  }
  const bulk = usp.child("bulkData");
  const collectorTls = tlsOf(bulk);
  if (bulk.child("mqttTopics").has("0") && !usp.has("mqtt") && !usp.items("brokers").length) {
    bulk.report("mqttTopics", "needs usp.mqtt");
  }
  const pinned = usp.items("controllers").map(resolveSession);
  const trustOf = resolveTrust(usp, revoked, (draft) => checkRole(draft, usp));
  return (settings) => ({
    ...settings,
    trust: trustOf(settings),
    mqtt: settings.mqtt && { ...settings.mqtt, tls: firstTls },
    stomp: settings.stomp && { ...settings.stomp, tls: stompTls },
    websocketServer: settings.websocketServer && { ...settings.websocketServer, tls: ownTls },
    bulkData: settings.bulkData && { ...settings.bulkData, tls: collectorTls },
    brokers: [
      ...settings.mqtt ? [{ ...settings.mqtt, name: FIRST_BROKER, tls: firstTls }] : [],
      ...settings.brokers.map((broker, index) => ({ ...broker, tls: otherTls[index] ?? {} })),
    ],
    controllers: settings.controllers.map(({ websocket, session, ...controller }, index) => ({
      ...controller,
      session: session && { ...session, certificates: pinned[index] },
      websocket: websocket && { ...websocket, tls: serverTls[index] ?? {} },
    })),
  });
}

function resolveLogin(server: Draft): void {
  server.secret("password", false);
  if (server.has("password") && !server.has("username")) {
    server.report("username", "is required with a password");
  }
}

function checkStomp(stomp: Draft): void {
  resolveLogin(stomp);
  if (stomp.text("password")?.includes("\0")) stomp.report("password", "must hold no NUL");
  if (/[^/]/.test(URL.parse(stomp.text("url") ?? "")?.pathname ?? "")) {
    stomp.report("url", "must have no path; virtualHost and destination are settings of their own");
  }
}

function resolveServer(server: Draft): TlsFiles {
  const url = URL.parse(server.text("url") ?? "");
  if (url?.search) server.report("url", "must have no query");
  if (url?.port === "0") server.report("url", "must have a port from 1 to 65535");
  for (const key of url ? ["certFile", "caFile"] : []) {
    if (url?.protocol === "wss:" && !server.has(key)) server.report(key, "is required with wss://");
    if (url?.protocol === "ws:" && server.has(key)) server.report(key, "has no effect with ws://");
  }
  return server.tls();
}

function resolveSockets(usp: Draft): void {
  if (new TextEncoder().encode(usp.anchor("socketDir")).length > MAX_SOCKET_DIR_BYTES) {
    usp.report("socketDir", `must be at most ${MAX_SOCKET_DIR_BYTES} bytes long as a whole path`);
  }
  usp.unique("localServices", "endpointId");
  for (const service of usp.has("endpointId") ? usp.items("localServices") : []) {
    if (service.text("endpointId") !== usp.text("endpointId")) continue;
    service.report("endpointId", "is the agent's own");
  }
  for (const service of usp.items("localServices")) resolveRemoteService(service, usp);
}

function resolveRemoteService(service: Draft, usp: Draft): void {
  const [key, second] = ["mqttTopic", "stompDestination"].filter((key) => service.has(key));
  if (!key) return;
  if (second) service.report(second, `can't go with ${key}`);
  if (service.values.readings === true) {
    service.report("readings", `can't go with ${key}, since its broker would see them`);
  }
  if (brokersOf(service, usp).some(({ values }) => values.trusted === false)) {
    service.report(key, "needs a trusted broker, since a service has no session with TLS");
  }
  const first = usp.has("mqtt") ? FIRST_BROKER : usp.items("brokers")[0]?.text("name");
  if (key === "mqttTopic" ? !first : !usp.has("stomp")) {
    service.report(key, `needs usp.${key === "mqttTopic" ? "mqtt" : "stomp"}`);
  }
  const twin = usp.items("controllers")
    .find((each) => each.has(key) && each.text("endpointId") === service.text("endpointId"));
  const isElsewhere = key === "mqttTopic" && (twin?.text("mqttBroker") ?? first) !== first;
  if (twin && (isElsewhere || twin.text(key) !== service.text(key))) {
    service.report(key, "must be that of the controller with its id, on the same broker");
  }
}

/** The agent would be sent its own records, and the peer the requests of others. */
function checkAddresses(peer: Draft, usp: Draft): void {
  for (const server of brokersOf(peer, usp)) {
    const [key, own] = server.path.at(-1) === "stomp"
      ? ["stompDestination", "destination"]
      : ["mqttTopic", "topic"];
    if (peer.text(key) !== server.text(own)) continue;
    const message = `is the agent's own ${own}; each endpoint needs one to itself`;
    peer.doubts.push({ path: [...peer.path, key], message });
  }
}

function checkBroker(broker: Draft): void {
  resolveLogin(broker);
  if (broker.text("version") === "3.1.1" && !broker.has("topic")) {
    broker.report("topic", "is required with MQTT 3.1.1");
  }
  const url = URL.parse(broker.text("url") ?? "");
  if (url && !url.protocol.startsWith("ws") && /[^/]/.test(url.pathname)) {
    broker.report("url", "must have no path; the topic is a setting of its own");
  }
}

function checkRole(draft: Draft, usp: Draft): void {
  const roles = [...ROLE_NAMES, ...usp.items("roles").flatMap((r) => r.text("name") ?? [])];
  const given = [draft.values.role].flat().filter((role) => typeof role === "string");
  if (given.some((role) => !roles.includes(role))) {
    draft.report("role", `names an unknown role; there are ${roles.join(", ")}`);
  }
}

function checkDiscovered(server: Draft, usp: Draft): void {
  if (server.values.discover !== true) return;
  const isSought = usp.items("controllers").some((each) =>
    each.values.discover === true &&
    brokersOf(each, usp).some((its) => its.values === server.values)
  );
  // It would be given the password, so no public CA may vouch for it.
  if (!server.has("caFile")) server.report("discover", "needs caFile");
  else if (!isSought) server.report("discover", "needs a controller there that has discover");
}

function resolveController(controller: Draft, root: Draft): void {
  const usp = root.child("usp");
  checkRole(controller, usp);
  checkBrokers(controller, usp);
  if (usp.has("endpointId") && controller.text("endpointId") === usp.text("endpointId")) {
    controller.report("endpointId", "is the agent's own");
  }
  const brokers = usp.items("brokers").map((broker) => broker.text("name"));
  if (controller.has("mqttTopic") && !usp.has("mqtt") && !brokers.length) {
    controller.report("mqttTopic", "needs usp.mqtt");
  }
  if (controller.has("mqttBroker") && !brokers.includes(controller.text("mqttBroker"))) {
    controller.report("mqttBroker", "is not the name of one of usp.brokers");
  } else if (controller.has("mqttBroker") && !controller.has("mqttTopic")) {
    controller.report("mqttBroker", "needs mqttTopic");
  }
  if (controller.has("stompDestination") && !usp.has("stomp")) {
    controller.report("stompDestination", "needs usp.stomp");
  }
  if (controller.values.dialsIn === true && !usp.has("websocketServer")) {
    controller.report("dialsIn", "needs usp.websocketServer");
  }
  if (controller.values.discover === true) {
    // Anyone on the network can name a server, and have a public CA vouch for it.
    const isPinned = controller.has("websocket")
      ? controller.child("websocket").has("caFile")
      : brokersOf(controller, usp).some((server) => server.values.discover === true);
    if (!usp.has("discovery")) controller.report("discover", "needs usp.discovery");
    else if (!isPinned) {
      const other = controller.has("websocket") ? "" : ", or a broker with discover";
      controller.report("discover", `needs websocket.caFile${other}`);
    }
  }
  controller.unique("subscriptions", "id");
  const known = root.items("services").map((service) => service.text("name"));
  const services = controller.child("services");
  for (const index of controller.items("services").keys()) services.serviceName(`${index}`, known);
}
