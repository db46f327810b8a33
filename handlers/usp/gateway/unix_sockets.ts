import { join } from "node:path";
import type { ObjectDeclaration, Parameter } from "../engine/model/declaration.ts";
import type { Receiver } from "../engine/transport.ts";
import { MAX_RECORD_BYTES } from "../engine/wire/limits.ts";
import { isOnGateway } from "../settings.ts";
import { keptListening } from "../transports/listener.ts";
import { type Conversation, type Link, UnixListener } from "../transports/unix_socket.ts";
import type { UnixSocketOptions } from "../transports/unix_socket.ts";
import { constant, type Context, type Facet } from "./facet.ts";

/** TR-369 §VI.5.1, by what the gateway is to the programs that connect. */
const FILES = { agent: "broker_agent_path", controller: "broker_controller_path" };
type Role = keyof typeof FILES;

/** Keeps the socket of one role open. */
export function unixSocket(
  { settings: { endpointId, socketDir }, network, log: parentLog }: Context,
  role: Role,
  options: Pick<UnixSocketOptions, "admits" | "converse" | "maxRecordBytes">,
) {
  const [path, log] = [join(socketDir, FILES[role]), parentLog.child(FILES[role])];
  const make = () => new UnixListener({ ...options, path, endpointId, network, log });
  const keeper = keptListening(make, network, log);
  return { keeper, listeners: new Map([[path, keeper]]) };
}

function socketTable({ settings }: Context): ObjectDeclaration {
  const { socketDir, controllers, localServices } = settings;
  const isUsed = {
    agent: controllers.some(({ unixSocket }) => unixSocket),
    controller: localServices.some(isOnGateway),
  };
  return {
    path: "Device.UnixDomainSockets.UnixDomainSocket.{i}.",
    table: {
      seeds: () =>
        (Object.keys(FILES) as Role[]).filter((role) => isUsed[role])
          .map((key) => ({ key, values: { Alias: key, Path: join(socketDir, FILES[key]) } })),
    },
    parameters: { Mode: constant("string", "Listen"), Path: { type: "string" } },
  };
}

/** `Device.UnixDomainSockets.`, and the transport for controllers on the gateway if there are any. */
export function unixSocketsFacet(context: Context): Facet {
  const { settings, endpoint, greetings } = context;
  const ids = settings.controllers.flatMap((each) => each.unixSocket ? each.endpointId : []);
  if (!ids.length) return { objects: [socketTable(context)] };
  let receiver: Receiver;

  function converse({ peer, route: reply }: Link): Conversation {
    // R-MTP.6
    reply.send(greetings.uds(peer)).catch(() => {});
    receiver.reachable(peer);
    const connection = { reply, admits: (id: string) => id === peer, greeting: greetings.uds };
    return {
      receive: async (record) => await receiver.receive({ record, ...connection }) !== "unreadable",
      farewell: (reason) => greetings.disconnect(peer, reason),
    };
  }

  const { keeper, listeners } = unixSocket(context, "agent", {
    admits: (id) => ids.includes(id) && endpoint().isEnabled(id),
    converse,
    maxRecordBytes: MAX_RECORD_BYTES,
  });
  const socketRef: Parameter = {
    type: "string",
    reference: { to: "Device.UnixDomainSockets.UnixDomainSocket.{i}." },
    default: 'Device.UnixDomainSockets.UnixDomainSocket.[Alias=="agent"]',
  };
  const servicesNamed = (id: string | undefined) =>
    (settings.localServices.length ? endpoint().instances("Device.USPServices.USPService.") : [])
      .filter(({ key }) => key === id).map(({ path }) => path.slice(0, -1));
  return {
    transport: {
      name: "uds",
      run: (given, signal) => (receiver = given, keeper.run(signal)),
      routeTo: (id) => keeper.isCurrent ? keeper.connection?.guests.get(id)?.route : undefined,
    },
    listeners,
    mtp: { name: "uds", isUp: () => keeper.isCurrent },
    objects: [socketTable(context), {
      path: "Device.LocalAgent.MTP.{i}.UDS.",
      exists: ({ key }) => key === "uds",
      parameters: { UnixDomainSocketRef: socketRef },
    }, {
      path: "Device.LocalAgent.Controller.{i}.MTP.{i}.UDS.",
      exists: ({ key }) => key === "uds",
      parameters: {
        UnixDomainSocketRef: socketRef,
        USPServiceRef: {
          type: "string",
          reference: { to: "Device.USPServices.USPService.{i}." },
          get: ({ parent }) => servicesNamed(parent?.parent?.key)[0] ?? "",
        },
      },
      watch: (changed) => context.network.changes.watch(changed),
    }],
  };
}
