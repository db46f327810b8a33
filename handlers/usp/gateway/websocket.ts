import { isIPv6 } from "node:net";
import { hostOf } from "../../../lib/net/http.ts";
import { isLoopback } from "../../../lib/settings/fields.ts";
import type { Instance } from "../engine/model/declaration.ts";
import { UspError } from "../engine/wire/errors.ts";
import { MAX_RECORD_BYTES } from "../engine/wire/limits.ts";
import type { WebSocketConfig } from "../transport_settings.ts";
import { WebSocketTransport } from "../transports/websocket.ts";
import type { WebSocketSettings } from "../transports/websocket_options.ts";
import type { Context, Facet } from "./facet.ts";
import { checkHost, controllerOf, guardAddress, HOST, PORT, RETRY_MULTIPLIER } from "./mtp.ts";

const ADDRESS = ["Host", "Port", "Path"];
const DAY = 86_400;

function urlOf(object: Instance, config: WebSocketConfig): string {
  const { protocol, search } = new URL(config.url);
  const [host = "", port, path] = ADDRESS.map((name) => object.get(name));
  // An override of the host may outlast the file's TLS, so this can't be left to `validate`.
  const scheme = isLoopback(host) ? protocol : "wss:";
  return `${scheme}//${isIPv6(host) ? `[${host}]` : host}:${port}${path}${search}`;
}

/** The WebSocket transport, and each controller's `MTP.{i}.WebSocket.` object that steers it. */
export function websocketFacet(context: Context, hasDialledIn: (id: string) => boolean): Facet {
  const { settings, network, greetings, log } = context;
  const ids = settings.controllers.flatMap(({ websocket, endpointId }) =>
    websocket ? endpointId : []
  );
  const current = new Map<string, WebSocketSettings>();
  const transport = new WebSocketTransport({
    endpointId: settings.endpointId,
    peers: ids.map((endpointId) => ({
      endpointId,
      settings: () => current.get(endpointId) as WebSocketSettings,
    })),
    greetings,
    maxRecordBytes: MAX_RECORD_BYTES,
    network,
    log,
  });
  const trials = new Map([...transport.diallers].map(([id, dialler]) => [
    id,
    context.trial(`the server of ${id}`, () => dialler.isCurrent, network.changes),
  ]));
  const idOf = (object: Instance) => controllerOf(settings, object)?.endpointId ?? "";
  const configOf = (object: Instance) => controllerOf(settings, object)?.websocket;
  const configured = (object: Instance) => URL.parse(configOf(object)?.url ?? "") ?? undefined;
  const isEncrypted = (object: Instance) => configured(object)?.protocol !== "ws:";

  function apply(): void {
    const path = 'Device.LocalAgent.Controller.*.MTP.[Protocol=="WebSocket"].WebSocket.';
    for (const object of context.endpoint().instances(path)) {
      const [id, config] = [idOf(object), configOf(object) as WebSocketConfig];
      const isEnabled = context.endpoint().isEnabled(id);
      current.set(id, {
        // R-WS.4
        get isEnabled() {
          return isEnabled && !hasDialledIn(id);
        },
        url: urlOf(object, config),
        tls: config.tls,
        keepAliveSeconds: Number(object.get("KeepAliveInterval")),
        retry: {
          minimumSeconds: Number(object.get("SessionRetryMinimumWaitInterval")),
          multiplier: Number(object.get("SessionRetryIntervalMultiplier")),
          maximumSeconds: DAY,
        },
      });
      trials.get(id)?.applied();
    }
    network.changes.notify();
  }

  return {
    transport,
    diallers: transport.diallers,
    start: apply,
    objects: [{ path: "Device.LocalAgent.Controller.{i}.", onChange: apply }, {
      path: "Device.LocalAgent.ControllerTrust.",
      onChange: apply,
    }, {
      path: "Device.LocalAgent.Controller.{i}.MTP.{i}.WebSocket.",
      exists: (object) => object.key === "websocket" && !!configOf(object),
      parameters: {
        Host: { ...HOST, seed: (object) => configOf(object) && hostOf(configured(object) as URL) },
        Port: {
          ...PORT,
          seed: (object) => configured(object)?.port || (isEncrypted(object) ? 443 : 80),
        },
        Path: {
          type: "string",
          pattern: /^\/[!"$->@-~]*$/,
          writable: true,
          seed: (object) => configured(object)?.pathname,
        },
        EnableEncryption: {
          type: "boolean",
          get: (object) => isEncrypted(object) || !isLoopback(object.get("Host")),
        },
        KeepAliveInterval: {
          type: "unsignedInt",
          min: 1,
          max: DAY,
          writable: true,
          seed: (object) => configOf(object)?.keepAliveSeconds,
        },
        CurrentRetryCount: {
          type: "unsignedInt",
          volatile: true,
          get: (object) => transport.diallers.get(idOf(object))?.retryCount,
        },
        SessionRetryMinimumWaitInterval: {
          type: "unsignedInt",
          min: 1,
          max: 0xffff,
          writable: true,
          seed: (object) => configOf(object)?.retrySeconds,
        },
        SessionRetryIntervalMultiplier: RETRY_MULTIPLIER,
      },
      commands: {
        "Reset()": {
          run: ({ instance, afterAnswer }) =>
            afterAnswer(() => transport.diallers.get(idOf(instance))?.redial()),
        },
      },
      validate(object) {
        checkHost(object.get("Host"), isEncrypted(object));
        if (!URL.canParse(urlOf(object, configOf(object) as WebSocketConfig))) {
          throw new UspError("invalidValue", "the host, port and path make no URL", [
            "Host",
            "Port",
            "Path",
          ]);
        }
      },
      onCommit(change) {
        const id = idOf(change.instance);
        guardAddress(settings, change, ADDRESS, ({ endpointId }) => endpointId === id);
        trials.get(id)?.note(change, ADDRESS);
      },
      onChange: apply,
    }],
  };
}
