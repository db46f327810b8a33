import { isLoopback } from "../../../lib/settings/fields.ts";
import type { Change, Instance } from "../engine/model/declaration.ts";
import { MAX_RECORD_BYTES } from "../engine/wire/limits.ts";
import type { ControllerConfig } from "../settings.ts";
import { type BrokerConfig, FIRST_BROKER } from "../transport_settings.ts";
import { MqttTransport } from "../transports/mqtt.ts";
import type { MqttSettings, Qos } from "../transports/mqtt_options.ts";
import type { Context, Facet } from "./facet.ts";
import { asksForTls, mqttObjects } from "./mqtt_objects.ts";
import { brokerOf, controllerOf, guardAddress, labelOf, mtpKeyOf } from "./mtp.ts";
import type { Trial } from "./trial.ts";

const CONTROLLER_MTPS = 'Device.LocalAgent.Controller.*.MTP.[Protocol=="MQTT"&&Enable==true].MQTT.';

const PLACE = ["BrokerAddress", "BrokerPort", "X_PHG_WebSocketPath", "ResponseTopicConfigured"];
/** With a will, the agent can be made to publish anything anywhere. */
const WILL = ["WillEnable", "WillTopic", "WillValue", "WillQoS", "WillRetain"];

/** Where controllers are heard and reached. */
const ADDRESS = [...PLACE, ...WILL, "Topic"];

/** What can cost the agent its broker. */
const ON_TRIAL = [
  ...[...PLACE, ...WILL, "Enable", "TransportProtocol", "ProtocolVersion"],
  ...["ClientID", "Username", "Password", "CleanSession", "CleanStart", "KeepAliveTime"],
  "SessionExpiryInterval",
];

const clientPathOf = ({ name }: BrokerConfig) => `Device.MQTT.Client.[Alias=="${name}"].`;

function willOf(client: Instance): MqttSettings["will"] {
  const [isEnabled, topic = "", payload = "", qos, retain] = WILL.map((name) => client.get(name));
  if (isEnabled !== "true") return undefined;
  return { topic, payload, qos: Number(qos) as Qos, retain: retain === "true" };
}

function settingsOf(context: Context, config: BrokerConfig): MqttSettings {
  const endpoint = context.endpoint();
  const [client, mtp] = [
    clientPathOf(config),
    `Device.LocalAgent.MTP.[Alias=="${mtpKeyOf(config)}"].MQTT.`,
  ].map((path) => endpoint.instances(path)[0]) as [Instance, Instance];
  const number = (name: string) => Number(client.get(name));
  const subscriptions = client.rows("Subscription")
    .filter((row) => row.get("Enable") === "true" && row.get("Topic"))
    .map((row) => [row.get("Topic"), Number(row.get("QoS")) as Qos] as const);
  const controllers = endpoint.instances(CONTROLLER_MTPS)
    .filter((mqtt) => mqtt.follow("AgentMTPReference")[0]?.key === mtp.key)
    .map((mqtt) => [mqtt.parent?.parent?.get("EndpointID") ?? "", mqtt.get("Topic")] as const)
    .filter(([endpointId, topic]) => topic && endpoint.isEnabled(endpointId));
  const { localServices, brokers: [first] } = context.settings;
  const services = (config === first ? localServices : [])
    .flatMap(({ endpointId, mqttTopic }) => mqttTopic ? [[endpointId, mqttTopic] as const] : []);
  const version = client.get("ProtocolVersion") as MqttSettings["version"];
  return {
    isEnabled: client.get("Enable") === "true",
    host: client.get("BrokerAddress"),
    port: number("BrokerPort"),
    // An override may outlast the file's loopback host, so this can't be left to `validate`.
    tls: asksForTls(client) || !isLoopback(client.get("BrokerAddress")) ? config.tls : undefined,
    // The query may hold a key, so it stays out of the data model.
    webSocketPath: client.get("TransportProtocol").startsWith("WebSocket")
      ? client.get("X_PHG_WebSocketPath") + new URL(config.url).search
      : undefined,
    will: willOf(client),
    version,
    clientId: client.get("ClientID"),
    username: client.get("Username"),
    password: client.get("Password"),
    replyTopic: mtp.get("ResponseTopicConfigured"),
    isClean: client.get(version === "5.0" ? "CleanStart" : "CleanSession") === "true",
    sessionExpirySeconds: number("SessionExpiryInterval"),
    keepAliveSeconds: number("KeepAliveTime"),
    maxPacketBytes: config.maxPacketBytes,
    qos: Number(mtp.get("PublishQoS")) as Qos,
    retry: {
      minimumSeconds: number("ConnectRetryTime"),
      multiplier: number("ConnectRetryIntervalMultiplier"),
      maximumSeconds: number("ConnectRetryMaxInterval"),
    },
    subscriptions: new Map(subscriptions),
    controllers: new Map([...services, ...controllers]),
  };
}

/** One broker, with the settings that the data model has for it. */
class Broker {
  readonly transport: MqttTransport;
  readonly trial: Trial;
  #current!: MqttSettings;

  constructor(private readonly context: Context, readonly config: BrokerConfig) {
    const { settings: { endpointId }, endpoint, network, greetings, log } = context;
    const { dialler } = this.transport = new MqttTransport({
      endpointId,
      settings: () => this.#current,
      onClientId: (clientId) => endpoint().set({ [`${clientPathOf(config)}ClientID`]: clientId }),
      isVersionStrict: config.strictVersion,
      greetings,
      maxRecordBytes: MAX_RECORD_BYTES,
      network,
      log: log.child(labelOf(config)),
    });
    const isSpare = () =>
      endpoint().standing("reachable") >= Math.max(1, endpoint().standing("all"));
    this.trial = context.trial(
      config.name === FIRST_BROKER ? "the broker" : `the broker ${config.name}`,
      () => this.#current.isEnabled ? dialler.isCurrent : isSpare(),
      context.reach,
    );
  }

  apply(): void {
    this.#current = settingsOf(this.context, this.config);
    this.transport.refresh();
    this.trial.applied();
  }
}

/** The MQTT transport, steered by the objects that describe it. */
export function mqttFacet(context: Context): Facet {
  const { settings, network } = context;
  const brokers = settings.brokers.map((config) => new Broker(context, config));
  const transports = brokers.map(({ transport }) => transport);

  /** For an object in the row of a client, or in that of its MTP. */
  const brokerAt = ({ key, path }: Instance) =>
    brokers.find(({ config }) =>
      key === (path.startsWith("Device.MQTT.") ? config.name : mtpKeyOf(config))
    ) as Broker;

  function apply(): void {
    for (const broker of brokers) broker.apply();
    network.changes.notify();
  }

  function onCommit(change: Change): void {
    const { instance } = change;
    const guard = (isThere: (controller: ControllerConfig) => boolean) =>
      guardAddress(settings, change, ADDRESS, isThere);
    if (instance.path.includes(".Controller.")) {
      return guard((controller) => controller === controllerOf(settings, instance));
    }
    const isSubscription = instance.path.includes(".Subscription.");
    const { config, trial } = brokerAt(isSubscription ? instance.parent as Instance : instance);
    guard((controller) => !!controller.mqttTopic && brokerOf(settings, controller) === config);
    // The agent's own topic is subscribed to whatever the Subscription table says.
    if (!isSubscription) trial.note(change, ON_TRIAL);
  }

  return {
    transport: {
      name: "mqtt",
      async run(receiver, signal) {
        await Promise.all(transports.map((each) => each.run(receiver, signal)));
      },
      routeTo: (id) => transports.values().map((each) => each.routeTo(id)).find(Boolean),
    },
    diallers: new Map(brokers.map(({ config, transport }) => [labelOf(config), transport.dialler])),
    start: apply,
    objects: [
      { path: "Device.LocalAgent.Controller.{i}.", onChange: apply },
      { path: "Device.LocalAgent.Controller.{i}.MTP.{i}.", onChange: apply },
      { path: "Device.LocalAgent.ControllerTrust.", onChange: apply },
      ...mqttObjects(context, brokerAt, {
        onCommit,
        onChange: apply,
        watch: (changed) => network.changes.watch(changed),
      }),
    ],
  };
}
