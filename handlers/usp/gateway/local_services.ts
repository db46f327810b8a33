import { Broker, MAX_SERVICE_RECORD_BYTES } from "../broker/mod.ts";
import type { Service } from "../broker/service.ts";
import type { Instance, ObjectDeclaration } from "../engine/model/declaration.ts";
import { isOnGateway } from "../settings.ts";
import { type Condition, type Context, type Facet, watchAll } from "./facet.ts";
import { PROTOCOLS } from "./mtp.ts";
import { unixSocket } from "./unix_sockets.ts";

/** The key of a service's config that gives it an address on each transport. */
const ADDRESSES = { mqtt: "mqttTopic", stomp: "stompDestination" } as const;

function conditionOf(name: string, broker: Broker): Condition {
  const service = broker.services.find(({ link }) => link.peer === name);
  if (!service) {
    const before = broker.lastProblems.get(name);
    const lastError = `it is not connected${before ? `; before it left, ${before}` : ""}`;
    return { name, state: "away", lastError, fix: "Start it, with this endpoint id." };
  }
  const { problem, mirror: { paths } } = service;
  return {
    name,
    state: paths.length ? `registered ${paths.join(", ")}` : "connected",
    lastError: problem ?? (paths.length ? null : "it has registered nothing"),
    fix: "Check the program, and its paths in usp.localServices.",
  };
}

/** The broker, its socket, and `Device.USPServices.`. It also listens in on the other `facets`. */
export async function localServicesFacet(
  context: Context,
  facets: Record<string, Facet>,
): Promise<Facet> {
  const { settings: { endpointId, localServices, controllers }, network, log } = context;
  const broker = new Broker(endpointId, localServices, log);
  const onGateway = localServices.filter(isOnGateway).map(({ endpointId }) => endpointId);
  const socket = onGateway.length
    ? unixSocket(context, "controller", {
      admits: (id) => onGateway.includes(id),
      converse: (link) => broker.converse(link),
      maxRecordBytes: MAX_SERVICE_RECORD_BYTES,
    })
    : undefined;
  for (const [name, key] of Object.entries(ADDRESSES)) {
    const [facet, ids] = [facets[name], localServices.flatMap((s) => s[key] ? s.endpointId : [])];
    if (!facet?.transport || !ids.length) continue;
    const { withServices } = await import("./remote_services.ts");
    facet.transport = withServices(facet.transport, ids, broker, context);
  }
  const isController = (id: string) =>
    onGateway.includes(id)
      ? !!facets.uds?.transport?.routeTo(id)
      : controllers.some(({ endpointId }) => endpointId === id);
  const connected: ObjectDeclaration<Service> = {
    path: "Device.USPServices.USPService.{i}.",
    table: {
      alias: false,
      keys: [{ names: ["EndpointID"] }],
      rows: () => broker.services,
      keyOf: ({ link }) => link.peer,
    },
    parameters: {
      EndpointID: { type: "string", get: ({ key }) => key },
      Protocol: { type: "string", get: ({ row }) => PROTOCOLS[row.link.route.transport] },
      DataModelPaths: { type: "string", list: true, get: ({ row }) => row.mirror.paths },
      HasController: { type: "boolean", get: ({ key = "" }) => isController(key) },
    },
    watch: (changed) => watchAll([broker.changes, network.changes], changed),
  };
  const pathsOf = ({ key }: Instance) => localServices.find((s) => s.endpointId === key)?.paths;
  return {
    delegate: broker,
    conditions: (isRunning) =>
      isRunning ? localServices.map(({ endpointId }) => conditionOf(endpointId, broker)) : [],
    ...socket && { listeners: socket.listeners, run: (signal) => socket.keeper.run(signal) },
    objects: [connected as ObjectDeclaration, {
      path: "Device.USPServices.Trust.{i}.",
      table: {
        alias: false,
        keys: [{ names: ["EndpointID"] }],
        seeds: () => localServices.map(({ endpointId: key }) => ({ key, values: {} })),
      },
      parameters: {
        EndpointID: { type: "string", get: ({ key }) => key },
        TargetPaths: { type: "string", list: true, get: pathsOf },
      },
    }],
  };
}
