import * as v from "npm:valibot@1.6.0";
import {
  defaulted,
  flag,
  integer,
  matching,
  oneOf,
  optional,
  path,
  required,
  secret,
  section,
  text,
  urlOf,
} from "../../lib/settings/fields.ts";
import type { TlsFiles } from "../../lib/settings/tls_files.ts";

/** The name of the broker of `usp.mqtt`. */
export const FIRST_BROKER = "usp";
export const MQTT_VERSIONS = ["5.0", "3.1.1"] as const;
/** Brokers hang up on control characters. Topics that start with `$` are their own. */
export const TOPIC_NAME = /^(?!\$)[^#+\p{C}]{1,1024}$/u;

export const DAY = 86_400;

export const topic = matching(TOPIC_NAME, "an MQTT topic without + or #, and not starting with $");

export const certificates = {
  caFile: optional("PEM certificates to trust for this server, in place of the public ones.", path),
  certFile: optional("A PEM client certificate, with any chain.", path),
  keyFile: optional("The unencrypted PEM key of `certFile`.", path),
  crlFile: optional(
    "Revocation lists for this server's chain, read at each start and reload.",
    path,
  ),
};

const retrySeconds = defaulted(
  "The shortest wait before connecting again. Waits double from there.",
  integer(1, 0xffff),
  5,
);

const trusted = optional(
  "Whether it may read records and vouch for their senders. With `false`, each controller there needs a session with TLS. Unstated, it is trusted, with a warning where readings pass.",
  flag,
);

const discover = defaulted(
  "Lets `usp.discovery` find it while `url` fails, at the address of a controller with `discover`.",
  flag,
  false,
);

const will = section({
  topic: required("Where the broker publishes it.", topic),
  message: required(
    "Its text.",
    v.pipe(text, v.maxLength(4096, "must be 4096 characters at most")),
  ),
  qos: defaulted("Its QoS.", oneOf([0, 1, 2]), 0),
  retain: defaulted("Whether the broker retains it.", flag, false),
});

const [mqttUrl, webSocketUrl] = [urlOf("mqtt"), urlOf("ws")];

const brokerUrl = v.pipe(
  text,
  v.rawCheck(({ dataset: { value }, addIssue }) => {
    const [issue] =
      v.safeParse(/^wss?:/i.test(`${value}`) ? webSocketUrl : mqttUrl, value).issues ?? [];
    if (value && typeof value === "string" && issue) addIssue({ message: issue.message });
  }),
);

const brokerFields = {
  url: required(
    "The broker: `mqtts://host`, with a port unless it is 8883, or `wss://host/path` for MQTT over WebSocket.",
    brokerUrl,
  ),
  version: defaulted("The version of MQTT.", oneOf(MQTT_VERSIONS), "5.0"),
  topic: optional("Where controllers reach the agent. An MQTT 5 broker may name another.", topic),
  clientId: optional(
    "By default an MQTT 5 broker assigns one, and MQTT 3.1.1 uses `endpointId`.",
    matching(/^\P{C}{1,256}$/u, "up to 256 printable characters"),
  ),
  username: optional("The user name at the broker.", text),
  ...secret("password", "The password at the broker."),
  ...certificates,
  qos: defaulted(
    "The QoS of what the agent publishes. With 2, it subscribes with that too.",
    oneOf([0, 1, 2]),
    1,
  ),
  trusted,
  sessionExpirySeconds: defaulted(
    "How long the broker is to keep requests while the gateway is away. MQTT 3.1.1 tells it only whether to.",
    integer(0, 2 ** 32 - 1),
    0,
  ),
  strictVersion: defaulted(
    "Whether a controller is refused while its records show another version of MQTT (R-MQTT.26a).",
    flag,
    false,
  ),
  keepAliveSeconds: defaulted("The MQTT keep-alive, or 0 for none.", integer(0, 0xffff), 60),
  maxPacketBytes: optional(
    "The largest packet that the broker takes, for one that doesn't say so itself.",
    integer(1024, 2 ** 28),
  ),
  will: optional("What the broker publishes if the agent goes without a goodbye.", will),
  discover,
  retrySeconds,
  maxRetrySeconds: defaulted("The longest wait before connecting again.", integer(1, DAY), 300),
};

export const mqtt = section(brokerFields);

export const broker = section({
  name: required(
    "What `controllers[].mqttBroker` calls it.",
    v.pipe(
      matching(/^[A-Za-z][\w-]{0,31}$/, "a letter, then up to 31 letters, digits, _ or -"),
      v.check((name) => name !== FIRST_BROKER, "is the name of the broker of usp.mqtt"),
    ),
  ),
  ...brokerFields,
});

export const websocket = section({
  url: required("The controller's server: `wss://host/path`.", urlOf("ws")),
  ...certificates,
  keepAliveSeconds: defaulted("The time between pings.", integer(1, DAY), 60),
  retrySeconds,
});

export const destination = matching(/^\P{C}{1,1024}$/u, "up to 1024 printable characters");
const stompText = matching(/^\P{C}{1,256}$/u, "up to 256 printable characters");

export const stomp = section({
  url: required("The server: `stomps://host`, with a port unless it is 61614.", urlOf("stomp")),
  destination: optional(
    "Where controllers reach the agent. The server may name another.",
    destination,
  ),
  virtualHost: optional(
    "By default the server's host name. RabbitMQ's usual one is `/`.",
    stompText,
  ),
  username: optional("The user name at the server.", stompText),
  ...secret("password", "The password at the server."),
  ...certificates,
  trusted,
  heartbeatSeconds: defaulted("The time between heart-beats, or 0 for none.", integer(0, DAY), 60),
  discover,
  retrySeconds,
  maxRetrySeconds: brokerFields.maxRetrySeconds,
});

export const websocketServer = section({
  url: required(
    "Where to listen: `wss://address:port/path`, with an address of the gateway.",
    urlOf("ws"),
  ),
  certFile: optional("The server's PEM certificate, with any chain. Needed for `wss://`.", path),
  keyFile: certificates.keyFile,
  caFile: optional("The CAs of the controllers' certificates. Needed for `wss://`.", path),
  keepAliveSeconds: defaulted("The time between pings.", integer(1, DAY), 60),
});

export type MqttConfig = v.InferOutput<typeof mqtt> & { tls: TlsFiles };
export type BrokerConfig = MqttConfig & { name: string };
export type WebSocketConfig = v.InferOutput<typeof websocket> & { tls: TlsFiles };
export type StompConfig = v.InferOutput<typeof stomp> & { tls: TlsFiles };
export type WebSocketServerConfig = v.InferOutput<typeof websocketServer> & { tls: TlsFiles };
