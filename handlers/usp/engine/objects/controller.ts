import type { Clock } from "../clock.ts";
import type { Arguments, Instance, ObjectDeclaration } from "../model/declaration.ts";
import type { ControllerOptions } from "../options.ts";
import { parsePath } from "../paths/parse.ts";
import { isControllerId } from "../wire/endpoint_id.ts";
import { UspError } from "../wire/errors.ts";
import { timerCommand } from "./local_agent.ts";

const DAY_SECONDS = 86_400;

export interface ControllerParts {
  controllers: readonly ControllerOptions[];
  /** Whether rows can be added and deleted, which takes certificates to tell who is who. */
  isOpen: boolean;
  clock: Clock;
  sendOnBoardRequest(endpointId: string): void;
  emit(path: string, values: Arguments): void;
}

export function controllerObjects(
  { controllers, isOpen, clock, sendOnBoardRequest, emit }: ControllerParts,
): ObjectDeclaration[] {
  function configuredRoles({ key, parent }: Instance): string[] {
    const names = controllers.find(({ endpointId }) => endpointId === key)?.roles ?? [];
    const roles = parent?.rows("ControllerTrust.Role") ?? [];
    return roles.filter((role) => names.includes(role.key ?? "")).map(({ path }) => path);
  }

  return [{
    path: "Device.LocalAgent.Controller.{i}.",
    table: {
      writable: isOpen,
      // A disabled row counts too, or its id could be taken over.
      keys: [{ names: ["EndpointID"] }],
      seeds: () =>
        controllers.map(({ endpointId, onBoard }) => ({
          key: endpointId,
          values: { Enable: true, EndpointID: endpointId, OnBoardingComplete: !onBoard },
        })),
    },
    parameters: {
      Enable: { type: "boolean", writable: true },
      EndpointID: { type: "string", writable: isOpen && "once", assign: () => "" },
      ControllerCode: { type: "string", maxLength: 128, writable: true },
      ProvisioningCode: { type: "string", maxLength: 64, writable: true },
      AssignedRole: {
        type: "string",
        list: true,
        writable: true,
        reference: { to: "Device.LocalAgent.ControllerTrust.Role.{i}." },
        seed: configuredRoles,
      },
      InheritedRole: {
        type: "string",
        list: true,
        reference: { to: "Device.LocalAgent.ControllerTrust.Role.{i}." },
        assign: () => "",
      },
      OnBoardingComplete: { type: "boolean", writable: true },
      OnBoardingAnswered: { type: "boolean", internal: true },
      OnBoardingRestartTime: { type: "unsignedInt", writable: true },
      PeriodicNotifInterval: { type: "unsignedInt", min: 1, writable: true, default: DAY_SECONDS },
      PeriodicNotifTime: { type: "dateTime", writable: true },
      USPNotifRetryMinimumWaitInterval: {
        type: "unsignedInt",
        min: 1,
        max: 65_535,
        writable: true,
        default: 5,
      },
      USPNotifRetryIntervalMultiplier: {
        type: "unsignedInt",
        min: 1000,
        max: 65_535,
        writable: true,
        default: 2000,
      },
    },
    commands: {
      "SendOnBoardRequest()": {
        run: ({ instance }) => sendOnBoardRequest(instance.get("EndpointID")),
      },
      // TR-181 has replaced these two with Device.ScheduleTimer(), but controllers still use them.
      "ScheduleTimer()": timerCommand(
        clock,
        ({ instance, commandKey }) => emit(`${instance.path}Timer!`, { CommandKey: commandKey }),
      ),
    },
    events: { "Timer!": ["CommandKey"] },
    validate(row) {
      if (!row.isAdded || isControllerId(row.get("EndpointID"))) return;
      throw new UspError("invalidValue", "EndpointID is no endpoint id", ["EndpointID"]);
    },
  }, {
    path: "Device.LocalAgent.Controller.{i}.BootParameter.{i}.",
    table: { writable: true, keys: [{ names: ["ParameterName"], functional: true }] },
    parameters: {
      Enable: { type: "boolean", writable: true },
      ParameterName: {
        type: "string",
        maxLength: 256,
        writable: true,
        check: (path) => void (path && parsePath(path)),
      },
    },
  }];
}
