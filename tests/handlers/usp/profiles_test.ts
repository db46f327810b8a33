/** The profiles of TR-181 2.19 that the gateway has whole. */
import assert from "node:assert/strict";
import { freePort, HOST } from "../../support/basics.ts";
import { addStompServer } from "../../support/usp_stomp.ts";
import { connected, overAps, overMqtt, overWebSocket, withUsp } from "../../support/usp_world.ts";
import { World } from "../../support/world.ts";

const [LA, TRUST] = ["LocalAgent.", "LocalAgent.ControllerTrust."];
const [CLIENT, MODEM] = ["MQTT.Client.{i}.", "Cellular.Interface.{i}."];
const BULK = "BulkData.Profile.{i}.";

/** A star marks what must be writable. Alone, it asks that rows can be added and deleted. */
const PROFILES = {
  "LocalAgent:1": {
    [LA]: "EndpointID AdvertisedDeviceSubtypes Periodic! MTPNumberOfEntries",
    [`${LA}MTP.{i}.`]: "Alias Protocol",
  },
  "Controllers:1": {
    [LA]: "ControllerNumberOfEntries",
    [`${LA}Controller.{i}.`]:
      "Enable Alias EndpointID AssignedRole PeriodicNotifInterval MTPNumberOfEntries",
    [`${LA}Controller.{i}.MTP.{i}.`]: "Enable Alias Protocol",
  },
  "Subscriptions:1": {
    [LA]: "SubscriptionNumberOfEntries",
    [`${LA}Subscription.{i}.`]:
      "* Enable* Alias ID* Recipient CreationDate NotifType* ReferenceList* Persistent*",
  },
  "BulkDataColl:1, BulkDataReports:1": {
    "BulkData.":
      "Enable* Status MinReportingInterval Protocols EncodingTypes ProfileNumberOfEntries ParameterWildCardSupported",
    [BULK]:
      "* Enable* Alias Name* Protocol* EncodingType* ReportingInterval* TimeReference* ParameterNumberOfEntries NumberOfRetainedFailedReports*",
    [`${BULK}Parameter.{i}.`]: "* Name* Reference*",
  },
  "BulkDataJSONEncoding:1, BulkDataCSVEncoding:1": {
    [`${BULK}JSONEncoding.`]: "ReportFormat* ReportTimestamp*",
    [`${BULK}CSVEncoding.`]:
      "FieldSeparator* RowSeparator* EscapeCharacter* ReportFormat* RowTimestamp*",
  },
  "BulkDataHTTP:1": {
    [`${BULK}HTTP.`]:
      "URL* Username* Password* CompressionsSupported Compression* MethodsSupported Method* UseDateHeader* " +
      "RetryEnable* RetryMinimumWaitInterval* RetryIntervalMultiplier* RequestURIParameterNumberOfEntries",
    [`${BULK}HTTP.RequestURIParameter.{i}.`]: "* Name* Reference*",
  },
  "GatewayInfo:1": {
    "GatewayInfo.": "ManufacturerOUI ProductClass SerialNumber EndpointID ManagementProtocol",
  },
  "Reboot:1": {
    "": "Reboot() Boot!",
    [`${LA}Controller.{i}.BootParameter.{i}.`]: "* Enable* ParameterName*",
  },
  "ControllerTrust:2": {
    [TRUST]: "UntrustedRole",
    [`${TRUST}Role.{i}.`]: "Alias Enable* Name* PermissionNumberOfEntries",
    [`${TRUST}Role.{i}.Permission.{i}.`]:
      "Alias Enable* Order* Targets Param Obj InstantiatedObj CommandEvent",
  },
  "Challenge:1": {
    [TRUST]: "RequestChallenge() ChallengeResponse() ChallengeNumberOfEntries",
    [`${TRUST}Challenge.{i}.`]:
      "Alias Description Role Value ValueType Instruction InstructionType",
  },
  "MQTTAgent:1": {
    [`${LA}MTP.{i}.MQTT.`]: "Reference ResponseTopicConfigured* ResponseTopicDiscovered",
  },
  "MQTTController:2": { [`${LA}Controller.{i}.MTP.{i}.MQTT.`]: "AgentMTPReference Topic*" },
  "WebSocketController:1": { [`${LA}Controller.{i}.MTP.{i}.WebSocket.`]: "Host Port Path" },
  "WebSocketAgent:1": { [`${LA}MTP.{i}.WebSocket.`]: "Port Path" },
  "UDSAgent:1": {
    [`${LA}MTP.{i}.UDS.`]: "UnixDomainSocketRef",
    "UnixDomainSockets.": "UnixDomainSocketNumberOfEntries",
    "UnixDomainSockets.UnixDomainSocket.{i}.": "Alias Mode Path",
  },
  "UDSController:1": { [`${LA}Controller.{i}.MTP.{i}.UDS.`]: "UnixDomainSocketRef USPServiceRef" },
  "MQTTClientExtended:1": {
    [CLIENT]: "Name* ClientID* Username* Password* TransportProtocol* MessageRetryTime* " +
      "ConnectRetryTime* ForceReconnect() WillEnable* WillTopic* WillValue* WillQoS* WillRetain*",
    [`${CLIENT}Stats.`]: "LastPublishMessageSent LastPublishMessageReceived PublishSent " +
      "PublishReceived SubscribeSent UnSubscribeSent PublishErrors",
  },
  "TraceRoute:1": { "IP.Diagnostics.": "TraceRoute()" },
  "CellularInterfaceBase:1": {
    "Cellular.": "InterfaceNumberOfEntries AccessPointNumberOfEntries",
    [MODEM]: "Enable* Status NetworkInUse CurrentAccessTechnology",
    [`${MODEM}USIM.`]: "Status MSISDN",
    "Cellular.AccessPoint.{i}.": "* Enable* Interface* APN*",
  },
  "CellularInterfaceExtended:1": {
    "Cellular.": "RoamingEnabled* RoamingStatus",
    [MODEM]: "Alias Name LastChange IMEI SupportedAccessTechnologies PreferredAccessTechnology* " +
      "NetworkRequested AvailableNetworks",
    [`${MODEM}USIM.`]: "IMSI ICCID",
  },
  "CellularInterfaceStats:1": {
    [`${MODEM}Stats.`]:
      "BytesSent BytesReceived PacketsSent PacketsReceived ErrorsSent ErrorsReceived",
  },
};

Deno.test("each profile is whole, and every supported parameter reads", async () => {
  await using world = overAps(withUsp(await World.create({ sleepy: true })));
  await overWebSocket(await overMqtt(world));
  Object.assign(world.config.usp, { reboot: ["true"], trust: {} });
  Object.assign(world.config.usp, {
    websocketServer: { url: `ws://${HOST}:${freePort()}/usp` },
    stomp: { url: addStompServer(world).url, destination: "/queue/gw" },
    socketDir: "usp",
    bulkData: {},
    discovery: { interfaces: ["absent0"], mdns: false },
  });
  const others = { dialsIn: true, stompDestination: "/queue/b", unixSocket: true };
  world.config.usp.controllers.push({ endpointId: "self::b", role: "read-only", ...others });
  await connected(world);
  await world.greeted(2);
  const { req_obj_results: [{ supported_objs }] } = await world.acs.ask("get_supported_dm", {
    obj_paths: ["Device."],
    return_params: true,
    return_commands: true,
    return_events: true,
  });
  const supported = supported_objs.flatMap((object) =>
    [
      ...object.access === 1 ? ["*"] : [],
      ...object.supported_params.flatMap((
        { param_name: name, access },
      ) => [name, access ? `${name}*` : name]),
      ...object.supported_commands.map(({ command_name }) => command_name),
      ...object.supported_events.map(({ event_name }) => event_name),
    ].map((name) => object.supported_obj_path + name)
  );
  for (const [profile, objects] of Object.entries(PROFILES)) {
    const required = Object.entries(objects)
      .flatMap(([path, names]) => names.split(" ").map((name) => `Device.${path}${name}`));
    assert.deepEqual(required.filter((path) => !supported.includes(path)), [], profile);
  }

  const { req_path_results: [result] } = await world.acs.ask("get", { param_paths: ["Device."] });
  for (const { resolved_path, result_params } of result.resolved_path_results) {
    const path = resolved_path.replace(/\.\d+\./g, ".{i}.");
    const { supported_params } = supported_objs.find((each) => each.supported_obj_path === path);
    const unread = supported_params.filter(({ param_name }) => !(param_name in result_params));
    assert.deepEqual(unread.map(({ param_name }) => path + param_name), []);
  }
});
