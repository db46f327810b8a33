import * as v from "npm:valibot@1.6.0";
import {
  commandLine,
  defaulted,
  flag,
  integer,
  list,
  matching,
  number,
  oneOf,
  optional,
  path,
  required,
  secret,
  section,
  text,
} from "../../lib/settings/fields.ts";
import type { TlsFiles } from "../../lib/settings/tls_files.ts";
import type { SessionOptions, TrustOptions } from "./engine/options.ts";
import { BUILT_IN_ROLES } from "./engine/access/roles.ts";
import { parsePath } from "./engine/paths/parse.ts";
import { isControllerId, isEndpointId } from "./engine/wire/endpoint_id.ts";
import {
  broker,
  type BrokerConfig,
  certificates,
  DAY,
  destination,
  mqtt,
  type MqttConfig,
  stomp,
  type StompConfig,
  topic,
  websocket,
  type WebSocketConfig,
  websocketServer,
  type WebSocketServerConfig,
} from "./transport_settings.ts";

/** The APS handler whose payload is one USP record. */
export const USP_HANDLER = "USP";
export const ROLE_NAMES = BUILT_IN_ROLES.map(({ name }) => name);
/** R-REG.2: an object, a parameter, a command or an event, with no instance. */
export const SERVICE_PATH = /^(?=.{1,256}$)Device(\.[A-Za-z_][\w-]*)+(\.|\(\)|!)?$/;

const endpointId = v.pipe(
  text,
  v.check(
    isEndpointId,
    "must be an endpoint id such as self::gw-17, which ends in up to 50 letters, digits or . _ -",
  ),
);

const localService = section({
  endpointId: required("The endpoint id that the program gives.", endpointId),
  paths: required(
    "What it may register. An object ends in a dot, and has all that is below it.",
    v.pipe(
      list(matching(SERVICE_PATH, "a path without instances, such as Device.X_ACME_Pillbox.")),
      v.nonEmpty("must name a path"),
    ),
  ),
  mqttTopic: optional("For one that registers through the first broker: where it listens.", topic),
  stompDestination: optional("The same through the STOMP server.", destination),
  readings: defaulted("Whether its objects are health readings, which few roles see.", flag, false),
  timeoutSeconds: defaulted("How long it may take to answer.", number(0.1, 30), 10),
  readSeconds: defaulted(
    "How long a read of more than its own objects, such as `Device.`, waits for them.",
    number(0.1, 30),
    1,
  ),
});

function isPath(target: string): boolean {
  try {
    return target.startsWith("Device.") && !!parsePath(target);
  } catch {
    return false;
  }
}

const paths = v.pipe(
  list(v.pipe(text, v.check(isPath, "must be a path that starts with Device."))),
  v.nonEmpty("must name a path"),
);

const label = matching(/^\P{C}{1,64}$/u, "up to 64 printable characters");

const subscription = section({
  id: required("What its notifications are marked with.", label),
  type: required(
    "What it listens for.",
    oneOf(["ValueChange", "ObjectCreation", "ObjectDeletion", "OperationComplete", "Event"]),
  ),
  paths: required("What it listens to, such as `Device.Boot!`.", paths),
  retry: defaulted("Whether a notification is sent until the controller answers.", flag, false),
  expirationSeconds: defaulted(
    "When retries end, counted from the first attempt, or 0 for never.",
    integer(0, 2 ** 32 - 1),
    0,
  ),
});

const session = section({
  security: defaulted(
    "`tls` keeps a broker from reading or forging anything. `signed` protects no message, only the fields around it. `none` gives order, retransmission and segments alone.",
    oneOf(["tls", "signed", "none"]),
    "tls",
  ),
  caFile: optional(
    "The controller's certificate, or that of the CA which issues it. Needed unless `security` is `none`.",
    path,
  ),
  required: defaulted("With `none`: whether messages outside a session are refused.", flag, false),
  maxRecordBytes: defaulted(
    "Larger messages are sent in segments. 0 leaves it to the limits of the transport.",
    v.pipe(integer(0, 2 ** 28), v.check((size) => !size || size >= 512, "must be 0, or from 512")),
    0,
  ),
  expirationSeconds: defaulted(
    "How long a session lasts without a record, or 0 for ever.",
    integer(0, 2 ** 32 - 1),
    0,
  ),
});

const roleNames = v.union([text, list(text)], "must be the name of a role, or a list of names");

const controller = section({
  endpointId: required(
    "The controller's endpoint id. One that is not in the standard's form gets a warning.",
    v.pipe(text, v.check(isControllerId, "must be an endpoint id, without spaces")),
  ),
  role: required(
    `A role, or a list of roles whose rights add up: ${
      ROLE_NAMES.map((name) => `\`${name}\``).join(", ")
    }, or one of \`usp.roles\`.`,
    roleNames,
  ),
  mqttTopic: optional("Lets it use MQTT. Its notifications go to this topic.", topic),
  mqttBroker: optional(
    "The name of its broker in `usp.brokers`. By default `usp.mqtt`, or else the first there.",
    text,
  ),
  websocket: optional("Lets it use WebSocket. The agent connects to it.", websocket),
  discover: defaulted(
    "Lets `usp.discovery` find its server while `websocket.url` fails, and its broker if that has `discover` too.",
    flag,
    false,
  ),
  dialsIn: defaulted("Lets it use WebSocket by connecting to `usp.websocketServer`.", flag, false),
  stompDestination: optional("Lets it use STOMP. Its notifications go there.", destination),
  unixSocket: defaulted("Lets it, as a program on the gateway, use a Unix socket.", flag, false),
  services: defaulted(
    "Lets it use the APS of these services. Its notifications go to the first that is not terminated.",
    list(text),
    [],
  ),
  session: optional("Lets it use a session context, and says how that is secured.", session),
  subscriptions: defaulted("Those that it has from the start.", list(subscription), []),
  onBoard: defaulted(
    "Whether it gets an OnBoardRequest until it sets `OnBoardingComplete`.",
    flag,
    false,
  ),
});

const rights = (help: string) =>
  defaulted(help, matching(/^[r-][w-][x-][n-]$/, 'like "rwxn" or "r--n"'), "----");

const permission = section({
  targets: required(
    "The paths that it is for, each with all that is below it.",
    paths,
  ),
  param: rights("Parameters: `r` Get, `w` Set, `n` value changes."),
  obj: rights("Objects: `r` GetSupportedDM, `w` Add, `n` creations."),
  instantiatedObj: rights("Instances: `r` GetInstances and searches, `w` Delete, `n` deletions."),
  commandEvent: rights("Commands and events: `r` GetSupportedDM, `x` Operate, `n` notifications."),
});

const role = section({
  name: required(
    "What `controllers[].role` calls it.",
    v.pipe(
      matching(/^[A-Za-z][\w-]{0,63}$/, "a letter, then up to 63 letters, digits, _ or -"),
      v.check((name) => !ROLE_NAMES.includes(name), "is the name of a built-in role"),
    ),
  ),
  permissions: required("Where several cover a path, the last counts.", list(permission)),
  readings: defaulted("Whether its permissions reach health readings.", flag, false),
});

const authority = section({
  caFile: required("The CA's certificate.", path),
  role: defaulted("What its controllers inherit. With none, they are untrusted.", roleNames, []),
});

const challenge = section({
  description: required("What a controller shows to the person who is to answer.", text),
  ...secret(
    "passphrase",
    "The answer. It must be this gateway's alone, and have 8 characters or more.",
  ),
  role: required("What a controller gets for the right answer.", roleNames),
  retries: defaulted("How many wrong answers in a row lock the challenge.", integer(1, 100), 3),
  lockoutSeconds: defaulted("How long it stays locked.", integer(1, 365 * DAY), 900),
});

const trust = section({
  certFile: optional(
    "The agent's P-256 certificate, with its endpoint id. By default the agent makes its own.",
    path,
  ),
  keyFile: optional("The key of `certFile`.", path),
  authorities: defaulted(
    "CAs whose controllers may come by MQTT or STOMP without being named in `controllers`.",
    list(authority),
    [],
  ),
  crlFile: optional("Certificate revocation lists, read at each start and reload.", path),
  firstUse: defaulted(
    "Whether a stranger with any other certificate is let in too, as untrusted.",
    flag,
    false,
  ),
  challenges: defaulted("Passphrases by which a controller earns a role.", list(challenge), []),
});

const deviceInfo = section({
  manufacturer: optional("Who makes the gateway. By default what its firmware says.", label),
  manufacturerOui: optional(
    "The maker's IEEE OUI.",
    matching(/^[\dA-F]{6}$/, "six upper-case hex digits"),
  ),
  modelName: optional("By default what the firmware says.", label),
  modelNumber: optional("By default what the firmware says.", label),
  productClass: defaulted("The class of product that the serial number is of.", label, "phg-agent"),
  serialNumber: optional("By default what the firmware says.", label),
});

function isOrigin(value: string): boolean {
  const url = URL.parse(value);
  return !!url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`;
}

const bulkData = section({
  collectors: defaulted(
    "The servers that a profile may send to by HTTP, each as `https://host` with any port. `http://` beyond loopback gets a warning, and never a health reading.",
    list(v.pipe(text, v.check(isOrigin, "must be https://host or http://host, with no path"))),
    [],
  ),
  caFile: optional("PEM certificates to trust for them, in place of the public ones.", path),
  crlFile: certificates.crlFile,
  mqttTopics: defaulted(
    "The topics that a profile may publish on, as MQTT filters.",
    list(matching(/^(?=\P{C}+$)((\+|[^#+/]*)\/)*(#|\+|[^#+/]*)$/u, "an MQTT topic filter")),
    [],
  ),
  minIntervalSeconds: defaulted("The shortest `ReportingInterval`.", integer(1, DAY), 60),
  maxDelaySeconds: defaulted(
    "How long a report waits for a sleeping data link before it wakes it.",
    integer(0, 7 * DAY),
    3600,
  ),
});

const lan = v.pipe(
  matching(/^[\w.-]{1,15}$/, "the name of a network interface"),
  v.check((name) => !/^(ww|ppp|rmnet)/.test(name), "is a modem's; discovery is for local networks"),
);

const discovery = section({
  interfaces: required(
    "The local networks, such as `eth0`. The modem's interface is never used.",
    v.pipe(list(lan), v.nonEmpty("must name an interface")),
  ),
  dhcp: defaulted("Whether their DHCP servers are asked for a controller.", flag, true),
  mdns: defaulted("Whether mDNS is used, through the system's Avahi.", flag, true),
  advertise: defaulted(
    "The transports that mDNS tells neighbours of.",
    list(oneOf(["WebSocket", "MQTT", "STOMP"])),
    [],
  ),
});

/** Whether a service uses the Unix socket. */
export const isOnGateway = ({ mqttTopic, stompDestination }: LocalServiceConfig): boolean =>
  !mqttTopic && !stompDestination;

export const uspSettings = section({
  endpointId: required("The agent's endpoint id.", endpointId),
  mqtt: optional("The broker for USP over MQTT. The link stays up for it.", mqtt),
  brokers: defaulted("More brokers, each with a connection of its own.", list(broker), []),
  stomp: optional("The server for USP over STOMP. The link stays up for it.", stomp),
  websocketServer: optional("Accepts the sessions of controllers with `dialsIn`.", websocketServer),
  localServices: defaulted(
    "Programs that may register objects: on the gateway, or beyond a broker.",
    list(localService),
    [],
  ),
  socketDir: defaulted("The folder of the Unix sockets, if any is used.", path, "/run/usp"),
  controllers: required(
    "The endpoints that are answered, besides any that `trust` lets in.",
    list(controller),
  ),
  roles: defaulted("Roles besides the built-in ones.", list(role), []),
  trust: optional("Certificates, and controllers that are known by them alone.", trust),
  ignoreDatesUntilClockIsSet: defaulted(
    "Whether the certificates of USP's servers may be out of date until a time server has set the clock.",
    flag,
    false,
  ),
  bulkData: optional("Lets controllers set up reports, in `Device.BulkData.`.", bulkData),
  discovery: optional("DHCP, DNS-SD and mDNS on local networks.", discovery),
  deviceInfo: defaulted("What `Device.DeviceInfo` tells of the gateway.", deviceInfo, {}),
  reboot: optional("The program for `Device.Reboot()`. Without it, there is none.", commandLine),
  rollbackSeconds: defaulted(
    "A change that could cut the gateway off is undone unless it is proved within this time.",
    number(0.1, DAY),
    600,
  ),
});

export type UspSettings = v.InferOutput<typeof uspSettings>;
export type BulkDataConfig = v.InferOutput<typeof bulkData> & { tls: TlsFiles };
export type DiscoveryConfig = v.InferOutput<typeof discovery>;
export type LocalServiceConfig = v.InferOutput<typeof localService>;

export interface ControllerConfig
  extends Omit<v.InferOutput<typeof controller>, "websocket" | "session"> {
  websocket: WebSocketConfig | undefined;
  session: SessionOptions | undefined;
}

export type TrustConfig = Omit<TrustOptions, "identity" | "isClockSet"> & { tls: TlsFiles };

/** The settings with their secrets and certificates read. */
export interface UspConfig extends
  Omit<
    UspSettings,
    "mqtt" | "brokers" | "controllers" | "trust" | "stomp" | "websocketServer" | "bulkData"
  > {
  bulkData: BulkDataConfig | undefined;
  /** There whenever something needs a certificate. */
  trust: TrustConfig | undefined;
  mqtt: MqttConfig | undefined;
  /** All of them, with that of `mqtt` first. */
  brokers: BrokerConfig[];
  stomp: StompConfig | undefined;
  websocketServer: WebSocketServerConfig | undefined;
  controllers: ControllerConfig[];
}
