import { type Clock, stamp } from "../clock.ts";
import type { ObjectDeclaration, Seed } from "../model/declaration.ts";
import { splitList } from "../model/values.ts";
import { parseSettings } from "../notifications/triggers.ts";
import type { ControllerOptions } from "../options.ts";
import type { Plan } from "../paths/plan.ts";
import { UspError } from "../wire/errors.ts";

export const MAX_SUBSCRIPTIONS = 10_000;

const namesRows = ({ type, member }: Plan) => type.isTable && !member;

/** What the ReferenceList of each NotifType may name. */
export const FITS: Record<string, (plan: Plan) => boolean> = {
  ValueChange: ({ member }) => !member || member.kind === "parameter",
  ObjectCreation: namesRows,
  ObjectDeletion: namesRows,
  OperationComplete: ({ member }) => !member || member.kind === "command",
  Event: ({ member }) => !member || member.kind === "event",
};

function seedsOf({ endpointId, subscriptions = [] }: ControllerOptions): Seed[] {
  const quoted = endpointId.replace(/[%"]/g, encodeURIComponent);
  return subscriptions.map(({ id, type, paths, retry, expirationSeconds }) => ({
    key: JSON.stringify([endpointId, id]),
    values: {
      Enable: true,
      Recipient: `Device.LocalAgent.Controller.[EndpointID=="${quoted}"]`,
      ID: id,
      NotifType: type,
      ReferenceList: paths,
      Persistent: true,
      NotifRetry: retry,
      NotifExpiration: expirationSeconds,
    },
  }));
}

/** `planOf` throws `UspError`. A path that `isDelegated` needs no plan: its service may be away. */
export function subscriptionObject(
  controllers: readonly ControllerOptions[],
  planOf: (path: string) => Plan,
  clock: Clock,
  isDelegated: (path: string) => boolean,
): ObjectDeclaration {
  const plansOf = (paths: string) =>
    splitList(paths).flatMap((path) => {
      try {
        return planOf(path);
      } catch (error) {
        if (isDelegated(path)) return [];
        throw error;
      }
    });
  return {
    path: "Device.LocalAgent.Subscription.{i}.",
    table: {
      writable: true,
      maxRows: MAX_SUBSCRIPTIONS,
      keys: [{ names: ["Recipient", "ID"] }],
      seeds: () => controllers.flatMap(seedsOf),
    },
    parameters: {
      Enable: { type: "boolean", writable: true },
      Recipient: {
        type: "string",
        reference: { to: "Device.LocalAgent.Controller.{i}.", cascades: true },
        givenLocally: true,
        assign: (_row, controller) => controller?.path.slice(0, -1) ?? "",
      },
      ID: {
        type: "string",
        minLength: 1,
        maxLength: 64,
        writable: "once",
        assign: (row) => row.unusedName("ID"),
      },
      CreationDate: { type: "dateTime", assign: () => new Date(clock.now()) },
      Began: { type: "string", internal: true, assign: () => stamp(clock) },
      NotifType: { type: "string", values: Object.keys(FITS), writable: true },
      ReferenceList: {
        type: "string",
        list: true,
        maxLength: 256,
        writable: "once",
        check: (paths) => void plansOf(paths),
      },
      Persistent: { type: "boolean", writable: true },
      TimeToLive: { type: "unsignedInt", writable: true },
      NotifRetry: { type: "boolean", writable: true },
      NotifExpiration: { type: "unsignedInt", writable: true },
      TriggerAction: {
        type: "string",
        values: ["Notify", "Config", "NotifyAndConfig"],
        writable: true,
        default: "Notify",
      },
      TriggerConfigSettings: {
        type: "string",
        list: true,
        writable: true,
        check(settings) {
          const isParameter = (path: string) => planOf(path).member?.kind === "parameter";
          if (Object.keys(parseSettings(settings)).every(isParameter)) return;
          throw new UspError("invalidValue", "a setting names no parameter");
        },
      },
    },
    onCommit({ kind, instance, previous, originator }) {
      const isTriggered = instance.get("TriggerAction") !== "Notify";
      const isRedefined = kind === "updated" &&
        (isTriggered || "TriggerConfigSettings" in previous);
      if (!isRedefined || originator === undefined) return;
      // They are applied with the recipient's rights, which no other controller may borrow.
      if (instance.follow("Recipient")[0]?.get("EndpointID") === originator) return;
      throw new UspError("permissionDenied", "only its recipient may change a trigger");
    },
    validate(row) {
      if (!row.get("Recipient")) {
        throw new UspError("invalidValue", "Recipient is needed", ["Recipient"]);
      }
      if (!row.isAdded && (row.get("TimeToLive") !== "0" || row.get("Persistent") !== "true")) {
        throw new UspError("invalidValue", "a subscription of the config file lasts", [
          "TimeToLive",
          "Persistent",
        ]);
      }
      const type = row.get("NotifType");
      // TR-181 gives NotifType no default. Until it is set, the row listens to nothing.
      if (row.get("Enable") !== "true" || !type) return;
      if (plansOf(row.get("ReferenceList")).every((plan) => FITS[type]?.(plan))) return;
      throw new UspError("valueConflict", `ReferenceList names something that has no ${type}`, [
        "ReferenceList",
        "NotifType",
      ]);
    },
  };
}
