import { readFileSync } from "node:fs";
import { BUILT_IN_ROLES } from "../../handlers/usp/engine/access/roles.ts";
import type { TrustConfig, UspSettings } from "../../handlers/usp/settings.ts";
import { Certificate } from "../../lib/net/certificate.ts";
import { revocationMark, revokedIn } from "../../lib/net/revocation.ts";
import { clockWasSet } from "../../lib/process/clock.ts";
import { messageOf } from "../../lib/process/errors.ts";
import type { Draft } from "../../lib/settings/draft.ts";
import { isLoopback } from "../../lib/settings/fields.ts";
import type { TlsFiles } from "../../lib/settings/tls_files.ts";

const MIN_PASSPHRASE = 8;

const certificatesOf = (draft: Draft) => draft.has("caFile") ? draft.tls().ca : undefined;

/** A controller's, if it has a session. */
const securityOf = (controller: Draft) =>
  controller.has("session") ? controller.child("session").text("security") ?? "tls" : undefined;

/** The MQTT broker and the STOMP server by which a controller or a service is reached. */
export function brokersOf(controller: Draft, usp: Draft): Draft[] {
  const all = [...usp.has("mqtt") ? [usp.child("mqtt")] : [], ...usp.items("brokers")];
  const name = controller.text("mqttBroker");
  const broker = all.find((each) => !name || each.text("name") === name);
  return [
    ...broker && controller.has("mqttTopic") ? [broker] : [],
    ...controller.has("stompDestination") ? [usp.child("stomp")] : [],
  ];
}

function seesReadings(controller: Draft, usp: Draft): boolean {
  const roles = [...BUILT_IN_ROLES, ...usp.items("roles").map(({ values }) => values)];
  return roles.some(({ name, readings }) =>
    readings && [controller.values.role].flat().includes(name)
  );
}

/**
 * R-SEC.0 and figures 20 and 21 of TR-369: only a trusted broker may carry plain text. No Set moves
 * a controller of the config to another of the brokers, so it is enough to check this once.
 */
export function checkBrokers(controller: Draft, usp: Draft): void {
  if (securityOf(controller) === "tls") return;
  const brokers = brokersOf(controller, usp);
  if (brokers.some(({ values }) => values.trusted === false)) {
    const message = 'is required, with the security "tls", since its broker is not trusted';
    return controller.report("session", message);
  }
  const isGuarded = usp.has("trust") ||
    usp.items("controllers").some((each) => securityOf(each) === "tls");
  const isReader = seesReadings(controller, usp);
  const isRemote = (broker: Draft) =>
    !isLoopback(URL.parse(broker.text("url") ?? "")?.hostname ?? "");
  if (brokers.some((each) => !each.has("trusted") && (isGuarded || (isReader && isRemote(each))))) {
    const message = 'has no session with the security "tls", so the broker can speak in its name' +
      `${isReader ? " and read health readings" : ""}; give it one, or mark the broker as trusted`;
    controller.doubts.push({ path: controller.path, message });
  }
}

/** Gives the certificates that a controller's `session` names. */
export function resolveSession(controller: Draft): string | undefined {
  const [session, security] = [controller.child("session"), securityOf(controller)];
  if (security === "none" && session.has("caFile")) {
    session.report("caFile", 'protects nothing while security is "none"');
  } else if (security && security !== "none" && !session.has("caFile")) {
    session.report("caFile", 'is required unless security is "none"');
  }
  if (security === "signed") {
    const message = "no signature covers a payload, so whatever carries the records can read " +
      'and replace each message; "tls" prevents that';
    session.doubts.push({ path: [...session.path, "security"], message });
  }
  return certificatesOf(session);
}

export function readRevoked(draft: Draft): string[] {
  const path = draft.anchor("crlFile");
  try {
    return path ? revokedIn(readFileSync(path)) : [];
  } catch (error) {
    return draft.report("crlFile", messageOf(error)) ?? [];
  }
}

/** What a server of USP is verified with (R-MTP.2, R-MTP.4). `trust.crlFile` counts for each. */
export function serverVerifier(usp: Draft, revokedByAll: string[]): (server: Draft) => TlsFiles {
  const isLenient = usp.values.ignoreDatesUntilClockIsSet === true;
  return (server) => {
    const revoked = new Set([...revokedByAll, ...readRevoked(server)]);
    return {
      ...server.tls(),
      ...revoked.size && { isRevoked: (der) => revoked.has(revocationMark(new Certificate(der))) },
      ...isLenient && { isClockUnset: () => !clockWasSet() },
    };
  };
}

/** R-SEC.15: how much of a passphrase is left without what the gateway tells of itself. */
function secretLength(passphrase: string, told: (string | undefined)[]): number {
  const plain = (text = "") => text.toLowerCase().replace(/[\s:._-]/g, "");
  const known = told.map(plain).filter((text) => text.length > 3).sort((a, b) =>
    b.length - a.length
  );
  const whole = plain(passphrase);
  if (known.some((text) => text.includes(whole))) return 0;
  const rest = known.reduce((rest, text) => rest.replaceAll(text, ""), whole);
  return passphrase.length - (whole.length - rest.length);
}

/** `checkRole` reports an unknown name under the key `role`. */
export function resolveTrust(
  usp: Draft,
  revoked: string[],
  checkRole: (draft: Draft) => void,
): (settings: UspSettings) => TrustConfig | undefined {
  const trust = usp.child("trust");
  const tls = trust.has("certFile") || trust.has("keyFile") ? trust.tls() : {};
  const authorities = trust.items("authorities").map((
    each,
  ) => (checkRole(each), certificatesOf(each)));
  trust.unique("challenges", "description");
  const [endpointId, info] = [usp.text("endpointId"), usp.child("deviceInfo")];
  const told = [
    endpointId,
    endpointId?.split(":").at(-1),
    ...["serialNumber", "modelName", "modelNumber", "manufacturer"].map((key) => info.text(key)),
  ];
  for (const challenge of trust.items("challenges")) {
    checkRole(challenge);
    challenge.secret("passphrase", true);
    const passphrase = challenge.text("passphrase");
    if (passphrase === undefined) continue;
    if (passphrase.length < MIN_PASSPHRASE) {
      challenge.report("passphrase", `must have ${MIN_PASSPHRASE} characters or more`);
    } else if (
      secretLength(passphrase, [...told, challenge.text("description")]) < MIN_PASSPHRASE
    ) {
      challenge.report("passphrase", "can be guessed from the gateway's ids or the description");
    }
  }
  return ({ trust, controllers }) => {
    if (!trust && controllers.every(({ session }) => !session?.caFile)) return undefined;
    return {
      tls,
      revoked,
      firstUse: trust?.firstUse ?? false,
      authorities: (trust?.authorities ?? []).map(({ role }, index) => (
        { certificates: authorities[index] ?? "", roles: [role].flat() }
      )),
      challenges: (trust?.challenges ?? []).map(({ role, passphrase = "", ...rest }) => (
        { ...rest, passphrase, roles: [role].flat() }
      )),
    };
  };
}
