import type { Log } from "../../../lib/process/log.ts";
import type { TlsFiles } from "../../../lib/settings/tls_files.ts";
import type { Greetings } from "../engine/transport.ts";
import type { Network } from "./dialler.ts";
import type { RetryPolicy } from "../engine/retry.ts";

export type Qos = 0 | 1 | 2;

export interface MqttSettings {
  isEnabled: boolean;
  host: string;
  port: number;
  /** Undefined for plain TCP. */
  tls: TlsFiles | undefined;
  /** With any query, for MQTT over WebSocket. */
  webSocketPath: string | undefined;
  will: { topic: string; payload: string; qos: Qos; retain: boolean } | undefined;
  version: "5.0" | "3.1.1";
  /** Each of these four may be empty. */
  clientId: string;
  username: string;
  password: string;
  replyTopic: string;
  /** Whether each connection begins a new session. */
  isClean: boolean;
  /** For MQTT 5. */
  sessionExpirySeconds: number;
  /** 0 for none. */
  keepAliveSeconds: number;
  maxPacketBytes: number | undefined;
  qos: Qos;
  retry: RetryPolicy;
  /** The QoS by topic filter, besides what the reply topic needs. */
  subscriptions: ReadonlyMap<string, Qos>;
  /** The topic of each controller or service that may use MQTT. */
  controllers: ReadonlyMap<string, string>;
}

export interface MqttOptions {
  endpointId: string;
  /** The present ones. `network.changes` is notified when they change. */
  settings(): MqttSettings;
  /** R-MQTT.9: to be kept as the `clientId`. */
  onClientId(clientId: string): void;
  /** R-MQTT.26a */
  isVersionStrict: boolean;
  greetings: Greetings;
  maxRecordBytes: number;
  network: Network;
  log: Log;
}
