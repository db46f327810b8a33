import { messageOf } from "../../../lib/process/errors.ts";
import type { Receiver, Route, Transport } from "../engine/transport.ts";
import { Dialler, Misconfigured } from "./dialler.ts";
import { MqttConnection, type MqttCounts } from "./mqtt_connection.ts";
import { Mismatches } from "./mqtt_mismatch.ts";
import type { MqttOptions } from "./mqtt_options.ts";
import { MqttSession } from "./mqtt_session.ts";

/** USP over MQTT 5 or 3.1.1 (TR-369 §4.5). */
export class MqttTransport implements Transport {
  readonly name = "mqtt";
  readonly dialler: Dialler<MqttConnection>;
  readonly counts: MqttCounts = { sent: {}, received: {}, refused: 0 };
  readonly #mismatches: Mismatches | undefined;
  #receiver: Receiver | undefined;
  #stop: AbortSignal | undefined;
  #assignedClientId: string | undefined;

  constructor(private readonly options: MqttOptions) {
    const { endpointId, isVersionStrict, settings, network, log } = options;
    const mismatches = this.#mismatches = isVersionStrict
      ? new Mismatches(endpointId, (id) => this.#receiver?.reachable(id), log)
      : undefined;
    const isStopping = () => !!this.#stop?.aborted;
    const lasting = { isStopping, counts: this.counts, session: new MqttSession(), mismatches };
    this.dialler = new Dialler({
      network,
      isEnabled: () => settings().isEnabled,
      retry: () => settings().retry,
      target: () => this.#target(),
      connect: (lease) => {
        const { will } = settings();
        if (will && !(will.topic && will.payload)) {
          throw new Misconfigured("the will lacks its topic or its value");
        }
        return new MqttConnection(options, this.#receiver as Receiver, lasting, lease);
      },
      onOpen: (connection) => this.#onOpen(connection),
      log,
    });
  }

  run(receiver: Receiver, signal: AbortSignal): Promise<void> {
    this.#receiver = receiver;
    this.#stop = signal;
    return this.dialler.run(signal);
  }

  routeTo(endpointId: string): Route | undefined {
    const topic = this.options.settings().controllers.get(endpointId);
    return topic && this.dialler.isCurrent && !this.#mismatches?.has(endpointId)
      ? this.dialler.connection?.routeTo(() => topic)
      : undefined;
  }

  /** Call when the settings have changed. */
  refresh(): void {
    if (this.dialler.state === "misconfigured") this.dialler.redial();
    if (!this.dialler.isCurrent) return;
    this.dialler.connection?.resubscribe();
    this.#announce();
  }

  #target(): unknown[] {
    const { host, port, tls, version, clientId, ...rest } = this.options.settings();
    const { username, password, replyTopic, keepAliveSeconds } = rest;
    // The id that the broker has just given us is no reason to leave it.
    const id = clientId === this.#assignedClientId ? "" : clientId;
    const login = [id, username, password];
    const address = [host, port, !!tls, rest.webSocketPath];
    const session = [rest.isClean, rest.sessionExpirySeconds];
    return [address, version, login, rest.will, replyTopic, session, keepAliveSeconds];
  }

  #onOpen({ assignedClientId }: MqttConnection): void {
    const { settings, onClientId, log } = this.options;
    try {
      if (assignedClientId && !settings().clientId) {
        onClientId(this.#assignedClientId = assignedClientId);
      }
    } catch (error) {
      log.warn(`cannot keep the client id that the broker assigned: ${messageOf(error)}`);
    }
    this.#announce();
  }

  #announce(): void {
    for (const id of this.options.settings().controllers.keys()) this.#receiver?.reachable(id);
  }
}
