import { isIPv6 } from "node:net";
import { certificatesOf } from "../../handlers/usp/engine/trust/certificates.ts";
import { labelOf } from "../../handlers/usp/gateway/mtp.ts";
import type { Usp } from "../../handlers/usp/mod.ts";
import type { UspConfig } from "../../handlers/usp/settings.ts";
import type { TlsFiles } from "../../lib/settings/tls_files.ts";
import type { Link } from "../link.ts";
import { type Check, type CheckSink, Checkup, Finding } from "./checkup.ts";
import { probeServer } from "./service_checks.ts";

const FIX = "Check the usp settings, or pass this on to the controller's operator.";
const CONNECT_MS = 30_000;
const NOTICE_MS = 30 * 86_400_000;

export interface UspSubject {
  usp: Usp;
  settings: UspConfig;
  link: Link;
}

/** The values of one object by their names. A controller may have changed what the file says. */
function valuesAt(usp: Usp, path: string): Record<string, string> {
  const values = Object.entries(usp.get(path));
  return Object.fromEntries(values.map(([name, value]) => [name.replace(/.*\./, ""), value]));
}

const rowOf = (endpointId: string) =>
  `Device.LocalAgent.Controller.[EndpointID=="${
    endpointId.replace(/[%"]/g, encodeURIComponent)
  }"].`;

/** The server behind a connection of `status`, unless the agent is the server. */
function serverOf({ usp, settings }: UspSubject, name: string): [URL, TlsFiles] | undefined {
  const urlOf = (isEncrypted: boolean, host = "", port = "") =>
    new URL(`${isEncrypted ? "https" : "http"}://${isIPv6(host) ? `[${host}]` : host}:${port}`);
  const broker = settings.brokers.find((each) => labelOf(each) === name);
  if (broker) {
    const client = valuesAt(usp, `Device.MQTT.Client.[Alias=="${broker.name}"].`);
    const isEncrypted = !!client.TransportProtocol?.endsWith("TLS");
    return [urlOf(isEncrypted, client.BrokerAddress, client.BrokerPort), broker.tls];
  }
  if (settings.stomp && name === "STOMP") {
    const path = 'Device.LocalAgent.MTP.[Protocol=="STOMP"].STOMP.Reference+.';
    const { IsEncrypted, Host, Port } = valuesAt(usp, path);
    return [urlOf(IsEncrypted === "true", Host, Port), settings.stomp.tls];
  }
  const { websocket } = settings.controllers.find(({ endpointId }) => endpointId === name) ?? {};
  if (!websocket) return undefined;
  const { EnableEncryption, Host, Port } = valuesAt(usp, `${rowOf(name)}MTP.*.WebSocket.`);
  return [urlOf(EnableEncryption === "true", Host, Port), websocket.tls];
}

function checkDates(whose: string, pem: string): string {
  // Of several, the one that lasts longest is the renewed one.
  const end = Math.max(...certificatesOf(pem).map(({ x509 }) => Date.parse(x509.validTo)));
  const [left, day] = [end - Date.now(), new Date(end).toISOString().slice(0, 10)];
  if (left > NOTICE_MS) return `${whose} is valid until ${day}`;
  const fix = "Put a renewed certificate in the file, and reload.";
  if (left > 0) throw new Finding(`${whose} expires on ${day}`, fix, "warning");
  throw new Finding(`${whose} expired on ${day}`, fix);
}

/** Each connection, certificate and session, and what is on trial. */
export async function checkUsp(
  checks: Check[],
  subject: UspSubject,
  signal: AbortSignal,
  sink: CheckSink = checks,
) {
  const { usp, settings: { controllers, trust, websocketServer }, link } = subject;
  const check = (name: string, probe: () => string | Promise<string>) =>
    new Checkup(sink).check(name, FIX, probe);
  const { connections, conditions, services, onTrial, setAside } = usp.status();
  const hasLink = checks.every(({ name, result }) =>
    name !== "link" || result !== "failed" && result !== "skipped"
  );

  for (const { name, state, lastError, listens } of connections) {
    const server = state === "connecting" && !lastError ? serverOf(subject, name) : undefined;
    const checkup = new Checkup(sink, null, server && !hasLink ? "needs link" : undefined);
    await checkup.check("USP", FIX, async () => {
      if (lastError) throw new Error(`${name}: ${lastError}`);
      if (listens) return `${name}: ${state === "connected" ? "listening" : "not listening yet"}`;
      if (!server) return `${name}: ${state}`;
      const lease = link.lease();
      try {
        await lease.acquire(signal);
        await probeServer(...server, lease, { ms: CONNECT_MS, signal });
      } finally {
        lease.release();
      }
      // A login would take the messages that wait for the agent.
      return `${name}: ${server[0].host} can be reached; no login was tried`;
    });
  }
  for (const { name, state, lastError, fix } of conditions) {
    await check("USP", () => {
      // The gateway can be managed all the same, and strangers can cause some of these.
      if (lastError) throw new Finding(`${name}: ${lastError}`, fix, "warning");
      return `${name}: ${state}`;
    });
  }
  if (services.length) await check("USP", () => `by the APS of ${services.join(", ")}`);

  const ownOf = (tls: TlsFiles | undefined) =>
    tls?.cert?.replace(/(?<=-END CERTIFICATE-----)[^]*/, "");
  const certificates = [
    ["the agent's certificate", ownOf(trust?.tls)],
    ["the WebSocket server's certificate", ownOf(websocketServer?.tls)],
    ...(trust?.authorities ?? []).map((
      each,
      index,
    ) => [`authority ${index + 1}`, each.certificates]),
    ...controllers.map((each) => [`the caFile of ${each.endpointId}`, each.session?.certificates]),
  ];
  for (const [whose = "", pem] of certificates) {
    if (pem) await check("USP certificate", () => checkDates(whose, pem));
  }

  for (const { endpointId } of controllers.filter(({ session }) => session)) {
    await check("USP session", () => {
      const { Status, X_PHG_LastError } = valuesAt(usp, `${rowOf(endpointId)}E2ESession.`);
      // Anyone on the broker can cause a refusal, so it is no failure.
      if (X_PHG_LastError) throw new Finding(`${endpointId}: ${X_PHG_LastError}`, FIX, "warning");
      return `${endpointId}: ${Status === "Down" ? "none is open" : Status?.toLowerCase()}`;
    });
  }
  for (const name of setAside) {
    await check("USP", () => {
      const fix = "Look in the log for why the gateway died. A reload lets the request run again.";
      throw new Finding(`a request is set aside: ${name}`, fix, "warning");
    });
  }
  for (const name of onTrial) {
    await check("USP", () => {
      const fix = "Wait: it is undone unless it gives a connection within usp.rollbackSeconds.";
      throw new Finding(`a change of ${name} is on trial`, fix, "warning");
    });
  }
}
