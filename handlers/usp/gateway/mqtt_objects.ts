import { hostOf } from "../../../lib/net/http.ts";
import type { Instance, ObjectDeclaration, Parameter, Seed } from "../engine/model/declaration.ts";
import { UspError } from "../engine/wire/errors.ts";
import { type BrokerConfig, MQTT_VERSIONS, TOPIC_NAME } from "../transport_settings.ts";
import type { MqttTransport } from "../transports/mqtt.ts";
import type { MqttCounts } from "../transports/mqtt_connection.ts";
import { isTopicFilter } from "../transports/mqtt_topics.ts";
import { constant, type Context, timeOf } from "./facet.ts";
import {
  brokerOf,
  checkAdded,
  checkHost,
  controllerOf,
  HOST,
  mtpKeyOf,
  PORT,
  RETRY_MULTIPLIER,
} from "./mtp.ts";

/** The protocol and the usual port. */
const SCHEMES: Record<string, [string, number]> = {
  "mqtt:": ["TCP/IP", 1883],
  "mqtts:": ["TLS", 8883],
  "ws:": ["WebSocket", 80],
  "wss:": ["WebSocketTLS", 443],
};
const TRANSPORT_PROTOCOLS = Object.values(SCHEMES).map(([protocol]) => protocol);
const MAX_SUBSCRIPTIONS = 16;
const DAY = 86_400;

const STATUSES = {
  disabled: "Disabled",
  connecting: "Connecting",
  connected: "Connected",
  retrying: "Error_BrokerUnreachable",
  misconfigured: "Error_Misconfigured",
};

const text: Parameter = { type: "string", maxLength: 256, pattern: /^\P{C}*$/u, writable: true };
const seconds: Parameter = { type: "unsignedInt", min: 1, max: DAY, writable: true };
const qos: Parameter = { type: "unsignedInt", max: 2, writable: true };
const topic: Parameter = {
  type: "string",
  pattern: new RegExp(`^$|${TOPIC_NAME.source}`, "u"),
  writable: true,
};
const total = (counts: Record<string, number>) => Object.values(counts).reduce((a, b) => a + b, 0);

export const asksForTls = (client: Instance) => client.get("TransportProtocol").endsWith("TLS");

function clientSeed(config: BrokerConfig, endpointId: string): Seed {
  const { name, version, will, sessionExpirySeconds: expiry } = config;
  const url = new URL(config.url);
  const [protocol, port] = SCHEMES[url.protocol] ?? [];
  return {
    key: name,
    values: {
      Alias: name,
      Name: name,
      ProtocolVersion: version,
      BrokerAddress: hostOf(url),
      BrokerPort: url.port || port,
      TransportProtocol: protocol,
      X_PHG_WebSocketPath: protocol?.startsWith("WebSocket") ? url.pathname : "/mqtt",
      KeepAliveTime: config.keepAliveSeconds,
      ...expiry && { CleanSession: false, CleanStart: false, SessionExpiryInterval: expiry },
      ClientID: config.clientId ?? (version === "5.0" ? "" : endpointId),
      Username: config.username,
      Password: config.password,
      ConnectRetryTime: config.retrySeconds,
      ConnectRetryMaxInterval: config.maxRetrySeconds,
      WillEnable: !!will,
      WillTopic: will?.topic,
      WillValue: will?.message,
      WillQoS: will?.qos,
      WillRetain: will?.retain,
    },
  };
}

/** `Device.MQTT.` and the `MQTT.` objects of the MTP tables. `hooks` go on all that can change. */
export function mqttObjects(
  { settings }: Context,
  brokerAt: (instance: Instance) => { config: BrokerConfig; transport: MqttTransport },
  hooks: Pick<ObjectDeclaration, "onCommit" | "onChange" | "watch">,
): ObjectDeclaration[] {
  const diallerAt = (instance: Instance) => brokerAt(instance).transport.dialler;
  const ownBroker = ({ key }: Instance) => settings.brokers.find((each) => mtpKeyOf(each) === key);
  const mtpOf = (mqtt: Instance) => {
    const broker = brokerOf(settings, controllerOf(settings, mqtt)) as BrokerConfig;
    return `Device.LocalAgent.MTP.[Alias=="${mtpKeyOf(broker)}"]`;
  };
  const discovered: Parameter = {
    type: "string",
    get: (instance) => diallerAt(instance).connection?.responseInformation ?? "",
  };
  const client: Parameter = { type: "string", reference: { to: "Device.MQTT.Client.{i}." } };
  const counter = (
    get: (counts: MqttCounts) => number | undefined,
    type: Parameter["type"] = "unsignedLong",
  ): Parameter => ({ type, volatile: true, get: (at) => get(brokerAt(at).transport.counts) ?? 0 });
  const moment = (name: keyof MqttCounts & `${string}At`): Parameter => (
    { type: "dateTime", get: (at) => timeOf(brokerAt(at).transport.counts[name]) }
  );

  function subscriptionStatus(row: Instance): string {
    const dialler = diallerAt(row.parent as Instance);
    const held = dialler.connection?.subscriptions.get(row.get("Topic"));
    if (dialler.state !== "connected" || row.get("Enable") !== "true") return "Unsubscribed";
    if (!held) return row.get("Topic") ? "Subscribing" : "Unsubscribed";
    return held.isGranted ? "Subscribed" : "Error";
  }

  return [{
    path: "Device.MQTT.Capabilities.",
    parameters: {
      ProtocolVersionsSupported: constant("string", MQTT_VERSIONS.toSorted()),
      TransportProtocolSupported: constant("string", TRANSPORT_PROTOCOLS),
      MaxNumberOfClientSubscriptions: constant("unsignedInt", MAX_SUBSCRIPTIONS),
    },
  }, {
    path: "Device.MQTT.Client.{i}.",
    table: {
      keys: [{ names: ["Name"], functional: true }],
      seeds: () => settings.brokers.map((config) => clientSeed(config, settings.endpointId)),
    },
    parameters: {
      Name: { ...text, maxLength: 64 },
      Enable: { type: "boolean", writable: true, default: true },
      Status: { type: "string", get: (row) => STATUSES[diallerAt(row).state] },
      ProtocolVersion: { type: "string", values: MQTT_VERSIONS, writable: true },
      BrokerAddress: HOST,
      BrokerPort: PORT,
      TransportProtocol: { type: "string", values: TRANSPORT_PROTOCOLS, writable: true },
      X_PHG_WebSocketPath: { type: "string", pattern: /^\/[!"$->@-~]*$/, writable: true },
      CleanSession: { type: "boolean", writable: true, default: true },
      CleanStart: { type: "boolean", writable: true, default: true },
      SessionExpiryInterval: { type: "unsignedInt", writable: true },
      KeepAliveTime: { ...seconds, min: 0, max: 0xffff },
      RequestResponseInfo: constant("boolean", true),
      ClientID: text,
      Username: { ...text, maxLength: 4096 },
      Password: { type: "string", writable: true, secret: true },
      WillEnable: { type: "boolean", writable: true },
      WillTopic: topic,
      WillValue: { type: "string", writable: true },
      WillQoS: qos,
      WillRetain: { type: "boolean", writable: true },
      // The profile MQTTClientCon:1 asks for it, but TR-181 gives it an effect in MQTT 3.1 only.
      MessageRetryTime: { ...seconds, default: 5 },
      ConnectRetryTime: seconds,
      ConnectRetryIntervalMultiplier: RETRY_MULTIPLIER,
      ConnectRetryMaxInterval: seconds,
      ResponseInformation: discovered,
    },
    commands: {
      "ForceReconnect()": {
        run: ({ instance, afterAnswer }) => afterAnswer(() => diallerAt(instance).redial()),
      },
    },
    validate: (row) =>
      checkHost(row.get("BrokerAddress"), asksForTls(row), ["BrokerAddress", "TransportProtocol"]),
    ...hooks,
  }, {
    path: "Device.MQTT.Client.{i}.Subscription.{i}.",
    table: {
      writable: true,
      maxRows: MAX_SUBSCRIPTIONS,
      keys: [{ names: ["Topic"], functional: true }],
    },
    parameters: {
      Enable: { type: "boolean", writable: true },
      Status: { type: "string", get: subscriptionStatus },
      Topic: { type: "string", writable: true },
      QoS: { ...qos, default: 1 },
    },
    validate(row) {
      if (row.get("Topic") && !isTopicFilter(row.get("Topic"))) {
        throw new UspError("invalidValue", "Topic is no MQTT topic filter", ["Topic"]);
      }
    },
    ...hooks,
  }, {
    path: "Device.MQTT.Client.{i}.Stats.",
    parameters: {
      BrokerConnectionEstablished: moment("connectedAt"),
      LastPublishMessageSent: { ...moment("publishedAt"), volatile: true },
      LastPublishMessageReceived: { ...moment("deliveredAt"), volatile: true },
      PublishSent: counter(({ sent }) => sent.publish),
      PublishReceived: counter(({ received }) => received.publish),
      SubscribeSent: counter(({ sent }) => sent.subscribe),
      UnSubscribeSent: counter(({ sent }) => sent.unsubscribe),
      MQTTMessagesSent: counter(({ sent }) => total(sent)),
      MQTTMessagesReceived: counter(({ received }) => total(received)),
      ConnectionErrors: {
        type: "unsignedInt",
        volatile: true,
        get: (at) => diallerAt(at).failures,
      },
      PublishErrors: counter(({ refused }) => refused, "unsignedInt"),
    },
  }, {
    path: "Device.LocalAgent.MTP.{i}.MQTT.",
    exists: (mqtt) => !!ownBroker(mqtt),
    parameters: {
      Reference: {
        ...client,
        seed: (mqtt) => ownBroker(mqtt) && `Device.MQTT.Client.[Alias=="${ownBroker(mqtt)?.name}"]`,
      },
      ResponseTopicConfigured: { ...topic, seed: (mqtt) => ownBroker(mqtt)?.topic },
      ResponseTopicDiscovered: discovered,
      PublishQoS: { ...qos, seed: (mqtt) => ownBroker(mqtt)?.qos },
    },
    ...hooks,
  }, {
    path: "Device.LocalAgent.Controller.{i}.MTP.{i}.MQTT.",
    exists: ({ parent }) => parent?.get("Protocol") === "MQTT",
    parameters: {
      // TR-181 has deprecated it, but the profile MQTTController:1 asks for it.
      Reference: {
        ...client,
        get: (mqtt) => mqtt.follow("AgentMTPReference")[0]?.get("MQTT.Reference") ?? "",
      },
      AgentMTPReference: {
        type: "string",
        reference: { to: "Device.LocalAgent.MTP.{i}." },
        writable: !!settings.trust,
        check: checkAdded,
        seed: mtpOf,
      },
      Topic: {
        type: "string",
        pattern: TOPIC_NAME,
        writable: true,
        seed: (mqtt) => controllerOf(settings, mqtt)?.mqttTopic,
      },
    },
    ...hooks,
  }];
}
