/** `Device.BulkData.` of TR-181. */
import type {
  Change,
  Instance,
  ObjectDeclaration,
  Parameter,
} from "../../engine/model/declaration.ts";
import { UspError } from "../../engine/wire/errors.ts";
import { TOPIC_NAME } from "../../transport_settings.ts";
import { constant } from "../facet.ts";
import { RETRY_MULTIPLIER } from "../mtp.ts";
import { checkDestination, COMPRESSIONS, type Surroundings } from "./destinations.ts";
import type { Reporter } from "./reporter.ts";

const PROFILE = "Device.BulkData.Profile.{i}.";
const MAX_PROFILES = 16;
const ENCODINGS = ["CSV", "JSON"];
const METHODS = ["POST", "PUT"];

const text = (maxLength: number): Parameter => ({ type: "string", maxLength, writable: true });
const flag = (on: boolean): Parameter => ({ type: "boolean", writable: true, default: on });

/** The first is the default. */
const choice = (...values: string[]): Parameter => (
  { type: "string", values, writable: true, default: values[0] ?? "" }
);

const separator = (given: string, maxLength: number): Parameter => (
  { ...text(maxLength), minLength: 1, default: given }
);

const TIMESTAMP = choice("Unix-Epoch", "ISO-8601", "None");

function profileOf(instance: Instance): Instance {
  return /\.Profile\.\d+\.$/.test(instance.path)
    ? instance
    : profileOf(instance.parent as Instance);
}

/** A report is read with its owner's rights, which no other controller may borrow. */
function guardOwner({ kind, instance, previous, originator }: Change): void {
  const isSwitch = kind === "updated" && Object.keys(previous).join() === "Enable";
  if (originator === undefined || kind === "deleted" || isSwitch) return;
  if (profileOf(instance).follow("Controller")[0]?.get("EndpointID") === originator) return;
  throw new UspError("permissionDenied", "only its own controller may change a profile");
}

export function bulkDataObjects(
  around: Surroundings,
  reporterOf: (profile: Instance) => Reporter | undefined,
): ObjectDeclaration[] {
  const { config, settings, endpoint } = around;
  const protocols = [
    ...config.collectors.length ? ["HTTP"] : [],
    ...config.mqttTopics.length ? ["MQTT"] : [],
    "USPEventNotif",
  ];
  const reference = (pattern: RegExp): Parameter => ({
    ...text(256),
    pattern,
    check(path) {
      const { model, delegate } = endpoint().parts;
      if (!path || delegate?.mayHold(path)) return;
      const { member, endsInName } = model.plan(path);
      if (member ? member.kind === "parameter" : !endsInName) return;
      throw new UspError("invalidValue", "the path of an object ends in a dot");
    },
  });

  const profile: ObjectDeclaration[] = [{
    path: PROFILE,
    table: { writable: true, maxRows: MAX_PROFILES },
    parameters: {
      Enable: flag(false),
      Name: text(255),
      Controller: {
        type: "string",
        reference: { to: "Device.LocalAgent.Controller.{i}.", cascades: true },
        givenLocally: true,
        assign: (_row, controller) => controller?.path.slice(0, -1) ?? "",
      },
      Created: { type: "dateTime", internal: true, assign: () => new Date() },
      NumberOfRetainedFailedReports: { type: "int", min: -1, writable: true },
      Protocol: choice(...protocols),
      EncodingType: { ...choice(...ENCODINGS), default: "JSON" },
      ReportingInterval: {
        type: "unsignedInt",
        min: config.minIntervalSeconds,
        writable: true,
        default: 86_400,
      },
      TimeReference: { type: "dateTime", writable: true },
      X_PHG_ReportsWaiting: {
        type: "unsignedInt",
        volatile: true,
        get: (row) => reporterOf(row)?.backlog.keys.length ?? 0,
      },
      X_PHG_LastError: {
        type: "string",
        volatile: true,
        get: (row) => reporterOf(row)?.lastError ?? "",
      },
    },
    commands: {
      "ForceCollection()": {
        async run({ instance }) {
          checkDestination(instance, around);
          await reporterOf(instance)?.force();
        },
      },
    },
    events: { "Push!": ["Data"] },
    validate(row) {
      if (!row.get("Controller")) {
        throw new UspError("invalidValue", "Controller is needed", ["Controller"]);
      }
      if (row.get("Enable") === "true") checkDestination(row, around);
    },
  }, {
    path: `${PROFILE}Parameter.{i}.`,
    table: { writable: true, alias: false },
    parameters: {
      Name: text(64),
      Reference: reference(/^(Device\.(([\w-]+|\*)\.)*[\w-]*)?$/),
      Exclude: flag(false),
    },
  }, {
    path: `${PROFILE}CSVEncoding.`,
    parameters: {
      FieldSeparator: separator(",", 4),
      RowSeparator: separator("\r\n", 4),
      EscapeCharacter: separator('"', 1),
      ReportFormat: choice("ParameterPerColumn", "ParameterPerRow"),
      RowTimestamp: TIMESTAMP,
    },
    validate(csv) {
      const names = ["FieldSeparator", "RowSeparator", "EscapeCharacter"];
      const [field = "", row = "", escape = ""] = names.map((name) => csv.get(name));
      if (![...field + escape].some((each) => row.includes(each)) && !field.includes(escape)) {
        return;
      }
      throw new UspError(
        "valueConflict",
        "the separators and the escape character must differ",
        names,
      );
    },
  }, {
    path: `${PROFILE}JSONEncoding.`,
    parameters: {
      ReportFormat: choice("ObjectHierarchy", "NameValuePair"),
      ReportTimestamp: TIMESTAMP,
    },
  }, {
    path: `${PROFILE}HTTP.`,
    parameters: {
      URL: text(2048),
      Username: text(256),
      Password: { ...text(256), secret: true },
      CompressionsSupported: constant("string", Object.keys(COMPRESSIONS)),
      Compression: choice("None", ...Object.keys(COMPRESSIONS)),
      MethodsSupported: constant("string", METHODS),
      Method: choice(...METHODS),
      UseDateHeader: flag(true),
      RetryEnable: flag(false),
      RetryMinimumWaitInterval: {
        type: "unsignedInt",
        min: 1,
        max: 0xffff,
        writable: true,
        default: 5,
      },
      RetryIntervalMultiplier: RETRY_MULTIPLIER,
      // Reports last either way, which TR-181 allows.
      PersistAcrossReboot: flag(false),
    },
  }, {
    path: `${PROFILE}HTTP.RequestURIParameter.{i}.`,
    table: { writable: true, alias: false },
    parameters: { Name: text(64), Reference: reference(/^(Device(\.[\w-]+)+)?$/) },
  }];

  if (settings.brokers.length) {
    profile.push({
      path: `${PROFILE}MQTT.`,
      parameters: {
        Reference: { type: "string", writable: true, reference: { to: "Device.MQTT.Client.{i}." } },
        PublishTopic: { ...text(1024), pattern: new RegExp(`^$|${TOPIC_NAME.source}`, "u") },
        PublishQoS: { type: "unsignedInt", max: 2, writable: true, default: 1 },
        PublishRetain: flag(false),
      },
    });
  }

  return [{
    path: "Device.BulkData.",
    parameters: {
      Enable: flag(false),
      Status: {
        type: "string",
        get: (bulk) => bulk.get("Enable") === "true" ? "Enabled" : "Disabled",
      },
      MinReportingInterval: constant("unsignedInt", config.minIntervalSeconds),
      Protocols: constant("string", protocols),
      EncodingTypes: constant("string", ENCODINGS),
      ParameterWildCardSupported: constant("boolean", true),
      MaxNumberOfProfiles: constant("int", MAX_PROFILES),
      MaxNumberOfParameterReferences: constant("int", -1),
    },
  }, ...profile.map((declaration) => ({ ...declaration, onCommit: guardOwner }))];
}
