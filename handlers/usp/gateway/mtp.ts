import { isIP } from "node:net";
import { isLoopback } from "../../../lib/settings/fields.ts";
import { BUILT_IN_ROLES } from "../engine/access/roles.ts";
import type { Change, Instance, Parameter, Seed } from "../engine/model/declaration.ts";
import type { TransportName } from "../engine/transport.ts";
import { UspError } from "../engine/wire/errors.ts";
import type { ControllerConfig, UspConfig } from "../settings.ts";
import { type BrokerConfig, FIRST_BROKER } from "../transport_settings.ts";
import type { Context, Facet } from "./facet.ts";

/** In the order in which they are tried for a notification. */
export const PROTOCOLS: Record<TransportName, string> = {
  mqtt: "MQTT",
  websocket: "WebSocket",
  stomp: "STOMP",
  uds: "UDS",
  aps: "X_PHG_APS",
};

export function transportsOf(
  { mqttTopic, websocket, dialsIn, stompDestination, unixSocket, services }: ControllerConfig,
): TransportName[] {
  const addresses = {
    mqtt: mqttTopic,
    websocket: websocket ?? dialsIn,
    stomp: stompDestination,
    uds: unixSocket,
    aps: services.length,
  };
  return (Object.keys(PROTOCOLS) as TransportName[]).filter((name) => addresses[name]);
}

/** The config of the controller whose row holds `instance`. */
export function controllerOf(
  { controllers }: UspConfig,
  instance: Instance,
): ControllerConfig | undefined {
  let row: Instance | undefined = instance;
  while (row && !/\.Controller\.\d+\.$/.test(row.path)) row = row.parent;
  return controllers.find(({ endpointId }) => endpointId === row?.key);
}

/** What `status` and the log call a broker. */
export const labelOf = ({ name }: BrokerConfig) => name === FIRST_BROKER ? "MQTT" : `MQTT ${name}`;

/** The key and alias of a broker's row in `Device.LocalAgent.MTP.`. */
export const mtpKeyOf = ({ name }: BrokerConfig) => name === FIRST_BROKER ? "mqtt" : `mqtt-${name}`;

export function brokerOf({ brokers }: UspConfig, controller?: ControllerConfig) {
  return brokers.find(({ name }) => name === controller?.mqttBroker) ?? brokers[0];
}

/** For `check`: the config file alone says which ways its controllers may use. */
export function checkAdded(_value: string, { isAdded }: Instance): void {
  if (!isAdded) throw new UspError("notWritable", "it comes from the config file");
}

export const HOST: Parameter = { type: "string", maxLength: 256, writable: true };
export const PORT: Parameter = { type: "unsignedInt", min: 1, max: 0xffff, writable: true };
export const RETRY_MULTIPLIER: Parameter = {
  type: "unsignedInt",
  min: 1000,
  max: 0xffff,
  default: 2000,
  writable: true,
};

/** R-MTP.0. The config file has the same rule. */
export function checkHost(
  host: string,
  isEncrypted: boolean,
  blamed = ["Host", "EnableEncryption"],
): void {
  const isName = /^\w([\w.-]*\w)?$/.test(host) || (isIP(host) && !host.includes("%"));
  if (!isName) {
    throw new UspError("invalidValue", "the host is neither a name nor an address", blamed);
  }
  if (!isEncrypted && !isLoopback(host)) {
    throw new UspError("invalidValue", "only a loopback host may be reached without TLS", blamed);
  }
}

function seesReadings({ roles }: UspConfig, { role }: ControllerConfig): boolean {
  return [...BUILT_IN_ROLES, ...roles]
    .some(({ name, readings }) => readings && [role].flat().includes(name));
}

/**
 * For `onCommit`. Whoever decides where a controller is reached can listen and speak in its place,
 * so the parameters `names` would be a way around the grant for health readings.
 */
export function guardAddress(
  settings: UspConfig,
  { kind, previous, originator }: Change,
  names: readonly string[],
  isReachedThere: (controller: ControllerConfig) => boolean,
): void {
  const isChanged = (name: string) => kind === "added" || name in previous;
  if (originator === undefined || !names.some(isChanged)) return;
  const readers = settings.controllers.filter((controller) => seesReadings(settings, controller));
  if (
    readers.some(isReachedThere) && !readers.some(({ endpointId }) => endpointId === originator)
  ) {
    throw new UspError(
      "permissionDenied",
      "a controller that sees health readings is reached there",
    );
  }
}

/**
 * The two MTP tables. Their rows are the config's, since they are what a controller may use. Only
 * a controller that the config doesn't name can be given one. `isUp` gets no broker for the APS.
 */
export function mtpFacet(
  { settings, reach }: Context,
  isUp: (broker: BrokerConfig | undefined) => boolean,
  facets: readonly Facet[],
): Facet {
  const others = () => facets.flatMap(({ mtp }) => mtp ?? []);
  const isRowUp = (key: string | undefined) =>
    others().find(({ name }) => name === key)?.isUp() ??
      isUp(brokers.find((each) => mtpKeyOf(each) === key));
  const seed = (name: TransportName, key: string = name): Seed => ({
    key,
    values: { Alias: key, Enable: true, Protocol: PROTOCOLS[name] },
  });
  const { brokers } = settings;
  const open = [
    ...brokers.length ? [PROTOCOLS.mqtt] : [],
    ...settings.stomp ? [PROTOCOLS.stomp] : [],
  ];
  const isOpen = !!settings.trust && open.length > 0;
  const hasAps = settings.controllers.some(({ services }) => services.length);
  return {
    objects: [{
      path: "Device.LocalAgent.MTP.{i}.",
      table: {
        seeds: () => [
          ...brokers.map((each) => seed("mqtt", mtpKeyOf(each))),
          ...others().map(({ name }) => seed(name)),
          ...hasAps ? [seed("aps")] : [],
        ],
      },
      parameters: {
        Enable: { type: "boolean" },
        Protocol: { type: "string" },
        Status: {
          type: "string",
          get: ({ key }) => isRowUp(key) ? "Up" : "Down",
        },
      },
      watch: (changed) => reach.watch(changed),
    }, {
      path: "Device.LocalAgent.Controller.{i}.MTP.{i}.",
      table: {
        writable: isOpen,
        keys: [{ names: ["Protocol"], functional: true }],
        seeds(row) {
          const controller = controllerOf(settings, row);
          return controller ? transportsOf(controller).map((name) => seed(name)) : [];
        },
      },
      parameters: {
        Enable: { type: "boolean", writable: isOpen, check: checkAdded },
        Protocol: { type: "string", writable: isOpen && "once", assign: () => open[0] ?? "" },
      },
      validate(row) {
        if (!row.isAdded) return;
        if (!row.parent?.isAdded) {
          throw new UspError(
            "notCreatable",
            "the config file gives this controller its transports",
            ["Protocol"],
          );
        }
        if (open.includes(row.get("Protocol"))) return;
        throw new UspError(
          "invalidValue",
          `a controller outside the config file can use only ${open.join(" or ")}`,
          ["Protocol"],
        );
      },
    }, {
      path: "Device.LocalAgent.Controller.{i}.MTP.{i}.X_PHG_APS.",
      exists: ({ key }) => key === "aps",
      parameters: {
        Services: {
          type: "string",
          list: true,
          get: (aps) => controllerOf(settings, aps)?.services,
        },
      },
    }],
  };
}
