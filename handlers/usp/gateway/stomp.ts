import { hostOf } from "../../../lib/net/http.ts";
import { isLoopback } from "../../../lib/settings/fields.ts";
import type { Change, Instance, Parameter, Seed } from "../engine/model/declaration.ts";
import { UspError } from "../engine/wire/errors.ts";
import { MAX_RECORD_BYTES } from "../engine/wire/limits.ts";
import type { StompConfig } from "../transport_settings.ts";
import { StompTransport } from "../transports/stomp.ts";
import type { Stage } from "../transports/stomp_connection.ts";
import type { StompSettings } from "../transports/stomp_options.ts";
import { type Context, type Facet, timeOf } from "./facet.ts";
import { checkHost, controllerOf, guardAddress, HOST, PORT, RETRY_MULTIPLIER } from "./mtp.ts";

const CONNECTION = "Device.STOMP.Connection.{i}.";
const CONFIGURED = 'Device.STOMP.Connection.[Alias=="usp"]';
const OWN_MTP = 'Device.LocalAgent.MTP.[Alias=="stomp"].STOMP.';
const CONTROLLER_MTPS =
  'Device.LocalAgent.Controller.*.MTP.[Protocol=="STOMP"&&Enable==true].STOMP.';

/** Where controllers are heard and reached. */
const ADDRESS = ["Host", "Port", "VirtualHost", "Reference", "Destination"];
const HEARTBEATS = ["OutgoingHeartbeat", "IncomingHeartbeat"];
/** What can cost the agent its server. */
const ON_TRIAL = [
  ...[...ADDRESS, ...HEARTBEATS, "EnableHeartbeats"],
  ...["Enable", "EnableEncryption", "Username", "Password"],
];

const FAILURES: Partial<Record<Stage, string>> = {
  dialling: "ServerNotPresent",
  refused: "Error_AuthenticationFailure",
  withoutDestination: "Error_Misconfigured",
};

const text: Parameter = { type: "string", maxLength: 256, pattern: /^\P{C}*$/u, writable: true };
const flag: Parameter = { type: "boolean", writable: true };
const seconds: Parameter = { type: "unsignedInt", min: 1, writable: true };
const reference: Parameter = { type: "string", reference: { to: CONNECTION } };
const heartbeat: Parameter = {
  type: "unsignedInt",
  writable: true,
  check(value) {
    if (Number(value) === 0 || Number(value) >= 1000) return;
    throw new UspError("invalidValue", "the value is neither 0 nor at least 1000");
  },
};

// An override of the host may outlast the file's loopback host, so `validate` isn't enough.
const isEncrypted = (row: Instance) =>
  row.get("EnableEncryption") === "true" || !isLoopback(row.get("Host"));

function seedOf(config: StompConfig): Seed {
  const url = new URL(config.url);
  const isSecure = url.protocol === "stomps:";
  return {
    key: "usp",
    values: {
      Alias: "usp",
      Enable: true,
      Host: hostOf(url),
      Port: url.port || (isSecure ? 61614 : 61613),
      EnableEncryption: isSecure,
      VirtualHost: config.virtualHost,
      Username: config.username,
      Password: config.password,
      EnableHeartbeats: config.heartbeatSeconds > 0,
      OutgoingHeartbeat: config.heartbeatSeconds * 1000,
      IncomingHeartbeat: config.heartbeatSeconds * 1000,
      ServerRetryInitialInterval: config.retrySeconds,
      ServerRetryMaxInterval: config.maxRetrySeconds,
    },
  };
}

/** The agent's own MTP, and the row of the connection that it uses. */
function inUse({ endpoint }: Context): { mtp: Instance; row: Instance } {
  const mtp = endpoint().instances(OWN_MTP)[0] as Instance;
  // A rollback may name a row that has been deleted since.
  const row = mtp.follow("Reference")[0] ?? endpoint().instances(`${CONFIGURED}.`)[0];
  return { mtp, row: row as Instance };
}

function settingsOf(context: Context): StompSettings {
  const [endpoint, { mtp, row }] = [context.endpoint(), inUse(context)];
  const number = (name: string) => Number(row.get(name));
  const beat = (name: string) => row.get("EnableHeartbeats") === "true" ? number(name) : 0;
  const controllers = endpoint.instances(CONTROLLER_MTPS)
    .map((each) => [each.parent?.parent?.get("EndpointID") ?? "", each.get("Destination")] as const)
    .filter(([endpointId, destination]) => destination && endpoint.isEnabled(endpointId));
  const services = context.settings.localServices
    .flatMap(({ endpointId, stompDestination: to }) => to ? [[endpointId, to] as const] : []);
  return {
    isEnabled: row.get("Enable") === "true",
    server: {
      host: row.get("Host"),
      port: number("Port"),
      isEncrypted: isEncrypted(row),
      virtualHost: row.get("VirtualHost"),
      username: row.get("Username"),
      password: row.get("Password"),
      heartbeats: [beat("OutgoingHeartbeat"), beat("IncomingHeartbeat")],
    },
    destination: mtp.get("Destination"),
    retry: {
      minimumSeconds: number("ServerRetryInitialInterval"),
      multiplier: number("ServerRetryIntervalMultiplier"),
      maximumSeconds: number("ServerRetryMaxInterval"),
    },
    controllers: new Map([...services, ...controllers]),
  };
}

/** The STOMP transport, with `Device.STOMP.` and the `STOMP.` objects that steer it. */
export function stompFacet(context: Context, config: StompConfig): Facet {
  const { settings, endpoint, network, greetings, log } = context;
  let current: StompSettings;
  let rowInUse: Instance;
  const transport = new StompTransport({
    endpointId: settings.endpointId,
    tls: config.tls,
    settings: () => current,
    greetings,
    maxRecordBytes: MAX_RECORD_BYTES,
    network,
    log: log.child("STOMP"),
  });
  const { dialler } = transport;
  const isSpare = () => endpoint().standing("reachable") >= Math.max(1, endpoint().standing("all"));
  const isProven = () => current.isEnabled ? transport.isUp : isSpare();
  const trial = context.trial("the STOMP server", isProven, context.reach);
  let last = { status: "", at: Date.now() };

  function statusOf(row: Instance): string {
    if (row.get("Enable") !== "true") return "Disabled";
    if (row !== rowInUse) return "Unknown";
    if (dialler.state === "connected") return "Enabled";
    if (dialler.state !== "retrying") return "Connecting";
    return FAILURES[transport.latest?.stage ?? "dialling"] ?? "Error";
  }

  function apply(): void {
    [current, rowInUse] = [settingsOf(context), inUse(context).row];
    transport.refresh();
    trial.applied();
    network.changes.notify();
  }

  function onCommit(change: Change): void {
    const { instance, previous } = change;
    if (instance.path.includes(".Controller.")) {
      const own = controllerOf(settings, instance);
      return guardAddress(settings, change, ADDRESS, (controller) => controller === own);
    }
    if ("Reference" in previous && !instance.get("Reference")) {
      throw new UspError("invalidConfiguration", "the agent's MTP must refer to a connection");
    }
    // Whoever makes or edits a spare row could wait for someone else to put it to use.
    guardAddress(settings, change, ADDRESS, ({ stompDestination }) => !!stompDestination);
    const { mtp, row } = inUse(context);
    if (change.kind === "updated" && [mtp, row, rowInUse].includes(instance)) {
      trial.note(change, ON_TRIAL);
    }
  }

  const hooks = {
    onCommit,
    onChange: apply,
    watch: (changed: () => void) => network.changes.watch(changed),
  };
  return {
    transport,
    diallers: new Map([["STOMP", dialler]]),
    mtp: { name: "stomp", isUp: () => transport.isUp },
    start() {
      apply();
      network.changes.watch(() => {
        const status = statusOf(rowInUse);
        if (status !== last.status) last = { status, at: Date.now() };
      });
    },
    objects: [{ path: "Device.LocalAgent.Controller.{i}.", onChange: apply }, {
      path: "Device.LocalAgent.Controller.{i}.MTP.{i}.",
      onChange: apply,
    }, {
      path: "Device.LocalAgent.ControllerTrust.",
      onChange: apply,
    }, {
      path: CONNECTION,
      table: {
        writable: true,
        maxRows: 8,
        keys: [{ names: ["Host", "Username", "VirtualHost"], functional: true }],
        seeds: () => [seedOf(config)],
      },
      parameters: {
        Enable: flag,
        Status: { type: "string", get: statusOf },
        LastChangeDate: {
          type: "dateTime",
          volatile: true,
          get: (row) => timeOf(row === rowInUse ? last.at : undefined),
        },
        Host: HOST,
        Port: { ...PORT, default: 61613 },
        Username: text,
        Password: { ...text, secret: true },
        VirtualHost: text,
        EnableHeartbeats: flag,
        OutgoingHeartbeat: heartbeat,
        IncomingHeartbeat: heartbeat,
        ServerRetryInitialInterval: { ...seconds, max: 0xffff, default: 60 },
        ServerRetryIntervalMultiplier: RETRY_MULTIPLIER,
        ServerRetryMaxInterval: { ...seconds, default: 30_720 },
        EnableEncryption: { ...flag, default: true },
        IsEncrypted: { type: "boolean", get: isEncrypted },
      },
      validate(row) {
        if (!row.get("Host") && row.get("Enable") !== "true") return;
        checkHost(row.get("Host"), row.get("EnableEncryption") === "true");
      },
      ...hooks,
    }, {
      path: "Device.LocalAgent.MTP.{i}.STOMP.",
      exists: ({ key }) => key === "stomp",
      parameters: {
        Reference: {
          ...reference,
          writable: true,
          seed: ({ key }) => key === "stomp" ? CONFIGURED : undefined,
        },
        Destination: { ...text, maxLength: 1024, default: config.destination ?? "" },
        DestinationFromServer: {
          type: "string",
          get: () => dialler.connection?.destinationFromServer ?? "",
        },
      },
      ...hooks,
    }, {
      path: "Device.LocalAgent.Controller.{i}.MTP.{i}.STOMP.",
      exists: ({ parent }) => parent?.get("Protocol") === "STOMP",
      parameters: {
        Reference: { ...reference, get: () => rowInUse.path.slice(0, -1) },
        Destination: {
          ...text,
          minLength: 1,
          maxLength: 1024,
          seed: (stomp) => controllerOf(settings, stomp)?.stompDestination,
        },
      },
      ...hooks,
    }],
  };
}
