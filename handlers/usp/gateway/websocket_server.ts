import { hostOf } from "../../../lib/net/http.ts";
import type { Receiver } from "../engine/transport.ts";
import { MAX_RECORD_BYTES } from "../engine/wire/limits.ts";
import type { WebSocketServerConfig } from "../transport_settings.ts";
import { keptListening } from "../transports/listener.ts";
import { Refusals } from "../transports/refusals.ts";
import { WebSocketListener } from "../transports/websocket_server.ts";
import { constant, type Context, type Facet } from "./facet.ts";

const OWN_MTP = 'Device.LocalAgent.MTP.[Alias=="websocket"].WebSocket.';

/** The WebSocket server, and the agent's own `MTP.{i}.WebSocket.` object. */
export function websocketServerFacet(
  { settings, endpoint, network, greetings, log: parentLog }: Context,
  config: WebSocketServerConfig,
  hasDialled: (endpointId: string) => boolean,
): Facet {
  const log = parentLog.child("WebSocket server");
  const url = new URL(config.url);
  const isEncrypted = url.protocol === "wss:";
  const port = Number(url.port || (isEncrypted ? 443 : 80));
  let receiver: Receiver;
  const refusals = new Refusals(log);
  const options = {
    ...{ host: hostOf(url), port, path: url.pathname, hasDialled, greetings, network, log },
    endpointId: settings.endpointId,
    tls: isEncrypted ? config.tls : undefined,
    revoked: settings.trust?.revoked ?? [],
    refusals,
    maxRecordBytes: MAX_RECORD_BYTES,
    keepAliveSeconds: () => Number(endpoint().instances(OWN_MTP)[0]?.get("KeepAliveInterval")),
    controllers: () =>
      settings.controllers.filter(({ dialsIn }) => dialsIn).map(({ endpointId }) => endpointId)
        .filter((id) => endpoint().isEnabled(id)),
  };
  const keeper = keptListening(() => new WebSocketListener(options, receiver), network, log);

  function dismissDisabled(): void {
    for (const [id, session] of keeper.connection?.guests ?? []) {
      if (!endpoint().isEnabled(id)) session.close("the controller is disabled");
    }
  }

  return {
    transport: {
      name: "websocket",
      run: (given, signal) => (receiver = given, keeper.run(signal)),
      routeTo(id) {
        const session = keeper.isCurrent ? keeper.connection?.guests.get(id) : undefined;
        return session?.isOpen ? session.route : undefined;
      },
    },
    listeners: new Map([["WebSocket server", keeper]]),
    conditions: (isRunning) =>
      !isRunning ? [] : [{
        name: "WebSocket sessions",
        state: [...keeper.connection?.guests.keys() ?? []].join(", ") || "none",
        lastError: refusals.last ? `at ${refusals.last.time}, ${refusals.last.text}` : null,
        fix: "A controller needs dialsIn, and with wss:// a certificate of websocketServer.caFile.",
      }],
    mtp: { name: "websocket", isUp: () => keeper.isCurrent },
    objects: [{ path: "Device.LocalAgent.Controller.{i}.", onChange: dismissDisabled }, {
      path: "Device.LocalAgent.ControllerTrust.",
      onChange: dismissDisabled,
    }, {
      path: "Device.LocalAgent.MTP.{i}.WebSocket.",
      exists: ({ key }) => key === "websocket",
      parameters: {
        Port: constant("unsignedInt", port),
        Path: constant("string", url.pathname),
        EnableEncryption: constant("boolean", isEncrypted),
        KeepAliveInterval: {
          type: "unsignedInt",
          min: 1,
          max: 86_400,
          writable: true,
          default: config.keepAliveSeconds,
        },
      },
    }],
  };
}
