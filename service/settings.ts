import * as v from "npm:valibot@1.6.0";
import { dirname, resolve } from "node:path";
import { EDITION_NAMES, LATEST_EDITION } from "../lib/h812/editions.ts";
import { UsageError } from "../lib/process/errors.ts";
import { LOG_LEVELS } from "../lib/process/log.ts";
import { authSettings, resolveAuth } from "../lib/settings/auth.ts";
import { Draft } from "../lib/settings/draft.ts";
import {
  defaulted,
  flag,
  integer,
  isLoopback,
  list,
  matching,
  NOT_AN_OBJECT,
  number,
  oneOf,
  optional,
  path,
  required,
  secret,
  section,
  secureUrl,
  text,
} from "../lib/settings/fields.ts";
import { JsonFile } from "../lib/settings/json_file.ts";
import { problemOf } from "../lib/settings/problems.ts";
import { proxySettings } from "../lib/settings/proxy.ts";
import type { HttpProxy, TlsFiles } from "../lib/settings/tls_files.ts";
import { modemSettings, resolveModem } from "../modem/settings.ts";
import type { KeyedCertificate } from "./certificates.ts";
import { caFile, databaseSettings, redisSettings, subnet } from "./cluster_settings.ts";
import { PRESET_NAMES, PRESETS } from "./providers/presets.ts";
import { namesIn, templateSettings } from "./providers/template.ts";

export const SETTINGS_FILE = "service.json";

const DAY = 86_400;

export const hostName = matching(
  /^(\w([\w.-]{0,251}\w)?|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*)$/,
  "a host name or an IP address, without a scheme or a port",
);

const serviceName = matching(
  /^[A-Za-z\d][\w.-]{0,63}$/,
  "up to 64 letters, digits and . _ -",
);

function variant<const Options extends v.VariantOptions<"type">>(names: string, options: Options) {
  return v.variant(
    "type",
    options,
    ({ path }) => path ? `must be one of ${names}` : NOT_AN_OBJECT,
  );
}

const brokerAccount = {
  host: optional("The broker's name, for gateways and for the service. Default: `host`.", hostName),
  caFile,
  username: required("The service's account at the broker.", text),
  ...secret("password", "That account's password."),
};

const broker = variant('"embedded", "mosquitto", "hooks"', [
  section({
    type: v.literal("embedded"),
    redis: optional("Links the brokers of several processes.", redisSettings),
  }),
  section({ type: v.literal("mosquitto"), ...brokerAccount }),
  section({
    type: v.literal("hooks"),
    ...brokerAccount,
    ...secret("token", "What the broker sends with each call of a hook."),
  }),
]);

const perSecond = defaulted(
  "The most taps a second that the provider allows.",
  number(0.01, 10_000),
  10,
);

const sms = variant('"smpp", "modem", "webhook", "provider"', [
  section({
    type: v.literal("smpp"),
    url: required(
      "`smpps://HOST:PORT` for TLS, or `smpp://HOST:PORT`.",
      v.pipe(
        matching(/^smpps?:\/\/[^/@\s]+\/?$/, "smpps://HOST:PORT or smpp://HOST:PORT"),
        v.check((url) => URL.canParse(url), "has a malformed host or port"),
      ),
    ),
    allowPlain: defaulted("Permits `smpp://` beyond loopback, as inside a VPN.", flag, false),
    caFile,
    systemId: required("The account.", matching(/^[ -~]{1,64}$/, "printable ASCII")),
    ...secret("password", "The account's password."),
    systemType: defaulted(
      "If the provider asks for one.",
      matching(/^[ -~]{0,12}$/, "up to 12 ASCII characters"),
      "",
    ),
    sender: optional(
      "A number, or a name of up to 11 characters. Default: the provider's choice.",
      matching(/^(\+?\d{1,15}|[A-Za-z\d ]{1,11})$/, "a number, or up to 11 letters and digits"),
    ),
    perSecond,
    validitySeconds: defaulted(
      "How long the network keeps trying to deliver a tap.",
      integer(300, 30 * DAY),
      DAY,
    ),
    receipts: defaulted(
      "The bind that receipts come on: a second one, or the same.",
      oneOf(["receiver", "transceiver", "none"]),
      "receiver",
    ),
  }),
  section({
    type: v.literal("modem"),
    modem: required("As `modem` in a gateway's config. No data call is made.", modemSettings),
  }),
  section({
    type: v.literal("webhook"),
    url: required("Gets a POST for each tap.", secureUrl),
    caFile,
    ...secret("token", "Sent as a bearer token."),
  }),
  section({
    type: v.literal("provider"),
    preset: optional(
      "Gives `url`, `login` and `request`, unless they are set.",
      oneOf(PRESET_NAMES),
    ),
    url: optional("Of the provider's API.", secureUrl),
    caFile,
    account: optional(
      "The value of `{account}`.",
      matching(/^[ -9;-~]+$/, "ASCII without a colon"),
    ),
    ...secret("secret", "The value of `{secret}`."),
    sender: optional("The value of `{sender}`.", text),
    perSecond,
    request: optional("The request for one SMS.", templateSettings),
    login: optional(
      "A request whose answer gives the values of `{login.FIELD}`.",
      templateSettings,
    ),
  }),
]);

const forward = section({
  url: required("The base URL of the server, which takes transactions.", secureUrl),
  auth: optional("As in a gateway's config.", authSettings),
  caFile,
  certFile: optional("A PEM client certificate, if the server asks for one.", path),
  keyFile: optional("Its private key.", path),
  maxRetrySeconds: defaulted("The longest wait after a failure.", number(0.01, DAY), 60),
});

export const settingsSchema = section({
  id: required(
    "The service's APBI, a level of every topic. Changing it cuts off every gateway.",
    matching(/^[a-z\d]{1,7}$/, "up to 7 small letters and digits"),
  ),
  name: defaulted("The `name` in the entries that `enrol` prints.", serviceName, "clinic"),
  host: required("The name or address by which gateways reach the service.", hostName),
  listen: defaulted(
    "The address to listen on. `::` is every one, of IPv6 too.",
    hostName,
    "0.0.0.0",
  ),
  httpsPort: defaulted("For gateways and for the API.", integer(0, 0xffff), 8443),
  mqttPort: defaulted("The broker's TLS port.", integer(0, 0xffff), 8883),
  certFile: required("The server's PEM certificate, and its chain.", path),
  keyFile: required("Its private key.", path),
  caFile: optional(
    "The CA that `enrol` tells gateways to trust. Leave it out for a public one.",
    path,
  ),
  stateDir: defaulted("Holds the database and the key of the MQTT passwords.", path, "state"),
  database: optional(
    "PostgreSQL, in place of SQLite. Any number of processes can share it.",
    databaseSettings,
  ),
  drainSeconds: defaulted(
    "The longest that a process takes to hand its gateways to the others.",
    number(0, 3600),
    20,
  ),
  edition: defaulted(
    "Of H.812.4, for what the service writes.",
    oneOf(EDITION_NAMES),
    LATEST_EDITION,
  ),
  expirationSeconds: defaulted(
    "The `expirationTime` of new APBs. A sleeping gateway connects at half of it.",
    integer(1, 365 * DAY),
    50 * 3600,
  ),
  requiredResponseSeconds: defaulted(
    "The `requiredResponseTime` of new APBs.",
    integer(1, DAY),
    60,
  ),
  responseSeconds: defaulted(
    "How long a handler may take, unless a command says. Keep it above the handlers' timeouts.",
    number(0, DAY),
    90,
  ),
  tokenSeconds: defaulted("The life of an access token.", integer(1, 30 * DAY), 3600),
  keepDays: defaulted("How long events and finished commands are kept.", number(0, 36_500), 30),
  keepReadingsDays: optional(
    "How long readings are kept, from their arrival. Default: for ever.",
    number(0, 36_500),
  ),
  auditDays: defaulted("How long the audit log is kept.", number(1, 36_500), 2200),
  headSeconds: defaulted(
    "How long a peer may take for a handshake, a request's head or a login, or stall in a body.",
    number(0.05, 3600),
    30,
  ),
  maxConnections: defaulted(
    "Of both ports together. The limit on open files may lower it.",
    integer(1, 1_000_000),
    50_000,
  ),
  loadBalancers: optional(
    "The addresses or subnets of load balancers that name each client by the PROXY protocol.",
    list(subnet),
  ),
  forward: optional("The clinic's own FHIR server, which gets every reading.", forward),
  proxy: proxySettings,
  broker: defaulted("Where gateways connect.", broker, { type: "embedded" }),
  sms: optional("How taps are sent. Without it, commands wait until the gateway connects.", sms),
  taps: defaulted(
    "Whom to tap, and how often.",
    section({
      attempts: defaulted("The most taps for one wake.", integer(1, 20), 4),
      retrySeconds: defaulted("The wait after the first. It doubles.", number(0.01, DAY), 60),
      prefixes: optional(
        "A number that isn't pinned is tapped only if it starts with one of these.",
        list(matching(/^\+[1-9]\d{0,14}$/, 'such as "+447"')),
      ),
    }),
    {},
  ),
  logLevel: defaulted("The least severe lines that are logged.", oneOf(LOG_LEVELS), "info"),
});

type Written = v.InferOutput<typeof settingsSchema>;
export type SmsSettings<Type> = Extract<Written["sms"], { type: Type }>;
export type MosquittoSettings = Extract<Written["broker"], { username: string }>;
export type RedisSettings = v.InferOutput<typeof redisSettings>;
export type ForwardSettings = v.InferOutput<typeof forward> & { tls: TlsFiles };

/** With defaults applied, paths made absolute, and secrets and certificates read. */
export interface Settings extends Omit<Written, "proxy"> {
  proxy?: HttpProxy | undefined;
  /** What may be a slip in the file, such as a space at the end of a password. */
  warnings: string[];
  tls: KeyedCertificate;
  forward?: ForwardSettings | undefined;
  /** PEM text of each `caFile`. */
  cas: Record<"service" | "broker" | "sms", string | undefined> & {
    database?: string | undefined;
    redis?: string | undefined;
  };
}

/** Throws a `UsageError` with one line for each mistake. */
export function loadSettings(path: string): Settings {
  const file = new JsonFile(path);
  const problems = [...file.problems];
  const draft = new Draft(file.value, path, problems);
  const { ca, cert = "", key = "" } = draft.tls();
  const [broker, sms] = [draft.child("broker"), draft.child("sms")];
  const [database, redis, type] = [
    draft.child("database"),
    broker.child("redis"),
    broker.text("type"),
  ];
  if (type === "mosquitto" || type === "hooks") broker.secret("password", true);
  if (type === "hooks") broker.secret("token", true);
  for (const server of [database, redis]) server.secret("password", false);
  if (broker.has("redis") && !draft.has("database")) {
    broker.report("redis", "needs database, since SQLite serves one process");
  }
  resolveSms(sms);
  const cas = {
    service: ca,
    broker: broker.tls().ca,
    sms: sms.tls().ca,
    ...draft.has("database") && { database: database.tls().ca, redis: redis.tls().ca },
  };
  resolveAuth(draft.child("forward").child("auth"));
  const forwardTls = draft.child("forward").tls();
  const result = v.safeParse(settingsSchema, file.value);
  problems.push(...result.issues?.map(problemOf) ?? []);
  if (!result.success || problems.length) throw new UsageError(file.describe(problems).join("\n"));
  const stateDir = resolve(dirname(path), result.output.stateDir);
  const forward = result.output.forward && { ...result.output.forward, tls: forwardTls };
  const [proxy, warnings] = [draft.proxy(), file.describe(draft.doubts)];
  return { ...result.output, forward, proxy, warnings, stateDir, tls: { cert, key }, cas };
}

function resolveSms(sms: Draft): void {
  const type = sms.text("type");
  if (type === "webhook") sms.secret("token", false);
  if (type === "smpp") sms.secret("password", true);
  if (type === "provider") resolveProvider(sms);
  for (const key of ["token", "password", "secret"]) {
    if (/[^ -~]/.test(sms.text(key) ?? "")) sms.report(key, "must be printable ASCII");
  }
  const url = URL.parse(sms.text("url") ?? "");
  if (url?.protocol === "smpp:" && !isLoopback(url.hostname) && sms.values.allowPlain !== true) {
    sms.report("url", "would send the password unencrypted; use smpps://, or set allowPlain");
  }
  resolveModem(sms.child("modem"));
}

function resolveProvider(sms: Draft): void {
  const name = PRESET_NAMES.find((name) => name === sms.text("preset"));
  const { request, login }: Record<string, unknown> = { ...name && PRESETS[name], ...sms.values };
  const used = namesIn([request, login]);
  const uses = (...names: string[]) => names.some((name) => used.includes(name));
  sms.secret("secret", uses("secret", "basic"));
  const needed = {
    url: !sms.has("preset"),
    request: !sms.has("preset"),
    login: !login && used.some((name) => name.startsWith("login.")),
    account: uses("account", "basic") && name !== "hologram",
    sender: name === "vonage",
  };
  for (const [key, isNeeded] of Object.entries(needed)) {
    if (isNeeded && !sms.has(key)) sms.report(key, "is required for this provider");
  }
  if (request && !uses("text", "data")) sms.report("request", "has neither {text} nor {data}");
}

/** `host:port` as a URL has it. */
export function authority(host: string, port: number): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
