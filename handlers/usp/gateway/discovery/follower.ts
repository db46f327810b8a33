import { hostOf } from "../../../../lib/net/http.ts";
import { messageOf } from "../../../../lib/process/errors.ts";
import type { ControllerConfig, UspConfig } from "../../settings.ts";
import type { Context, Facet } from "../facet.ts";
import { brokerOf, labelOf } from "../mtp.ts";
import type { Survey } from "./survey.ts";

const OFFERED = [
  "ProvisioningCode",
  "USPNotifRetryMinimumWaitInterval",
  "USPNotifRetryIntervalMultiplier",
] as const;

/** A server by which a controller is reached, and that may be looked for elsewhere. */
interface Way {
  /** As `status` names it. */
  dialler: string;
  /** Only one with TLS, so that the server's `caFile` decides who gets the login. */
  scheme: string;
  /** The parameters that lead there. `row` is the controller's. */
  valuesFor(url: URL, row: string): Record<string, string>;
}

const under = (object: string, values: Record<string, string>) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [object + name, value]));

/** A topic or destination is never taken over: nothing would vouch for whoever listens there. */
function* waysTo(controller: ControllerConfig, settings: UspConfig): Generator<Way> {
  yield {
    dialler: controller.endpointId,
    scheme: "wss:",
    valuesFor: (url, row) =>
      under(`${row}MTP.[Protocol=="WebSocket"].WebSocket.`, {
        Host: hostOf(url),
        Port: url.port || "443",
        Path: url.pathname,
      }),
  };
  const broker = controller.mqttTopic ? brokerOf(settings, controller) : undefined;
  if (broker?.discover) {
    yield {
      dialler: labelOf(broker),
      scheme: "mqtts:",
      valuesFor: (url) =>
        under(`Device.MQTT.Client.[Alias=="${broker.name}"].`, {
          BrokerAddress: hostOf(url),
          BrokerPort: url.port || "8883",
          TransportProtocol: "TLS",
        }),
    };
  }
  if (controller.stompDestination && settings.stomp?.discover) {
    yield {
      dialler: "STOMP",
      scheme: "stomps:",
      valuesFor: (url) =>
        under('Device.LocalAgent.MTP.[Alias=="stomp"].STOMP.Reference+.', {
          Host: hostOf(url),
          Port: url.port || "61614",
          EnableEncryption: "true",
        }),
    };
  }
}

/** Puts what was discovered to use, for the controllers whose config asks for that and no others. */
export class Follower {
  readonly sought: string[];
  #surveys: Survey[] = [];
  /** The addresses that have had their turn since the last survey. */
  readonly #tried = new Set<string>();
  /** So that a controller's own Set holds until DHCP says something new. */
  readonly #offered = new Map<string, string>();

  constructor(private readonly context: Context, private readonly facets: readonly Facet[]) {
    this.sought = context.settings.controllers.filter(({ discover }) => discover)
      .map(({ endpointId }) => endpointId);
  }

  take(surveys: Survey[]): void {
    this.#surveys = surveys;
    this.#tried.clear();
    for (const id of this.sought) {
      const unnamed = this.sought.length === 1 ? id : "";
      const { offer } = surveys.find(({ offer }) =>
        (offer.EndpointID ?? unnamed) === id && OFFERED.some((name) =>
          offer[name]
        )
      ) ?? {};
      for (const name of OFFERED) {
        const value = offer?.[name];
        if (!value || this.#offered.get(`${id} ${name}`) === value) continue;
        this.#offered.set(`${id} ${name}`, value);
        this.#set(id, (row) => ({ [row + name]: value }));
      }
    }
    this.redirect();
  }

  /** Gives each server that can't be reached its next address. One that works is never left. */
  redirect(): void {
    const { settings } = this.context;
    const sightings = this.#surveys.flatMap(({ sightings }) => sightings);
    const moved = new Set<string>();
    for (const controller of settings.controllers.filter(({ discover }) => discover)) {
      for (const { dialler: name, scheme, valuesFor } of waysTo(controller, settings)) {
        const dialler = this.facets.map(({ diallers }) => diallers?.get(name)).find(Boolean);
        if (dialler?.state !== "retrying" || moved.has(name)) continue;
        const next = sightings.find(({ endpointId, url }) =>
          endpointId === controller.endpointId && new URL(url).protocol === scheme &&
          !this.#tried.has(`${name} ${url}`)
        );
        if (!next) continue;
        moved.add(name);
        this.#tried.add(`${name} ${next.url}`);
        this.#set(controller.endpointId, (row) => valuesFor(new URL(next.url), row));
      }
    }
  }

  #set(id: string, valuesIn: (row: string) => Record<string, string>): void {
    const { endpoint, log } = this.context;
    try {
      endpoint().set(valuesIn(endpoint().parts.controllers.get(id)?.row.path ?? ""));
    } catch (error) {
      log.warn(`cannot use what was discovered of ${id}: ${messageOf(error)}`);
    }
  }
}
