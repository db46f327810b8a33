import { certificateWarnings, expiriesOf } from "./expiry.ts";
import type { Fleet } from "./fleet.ts";

export const WARNING_KINDS = [
  "broker",
  "certificate",
  "taps",
  "forward",
  "held",
  "restore",
  "rollout",
] as const;

export interface Warning {
  kind: typeof WARNING_KINDS[number];
  message: string;
}

/** How the service itself is doing. */
export interface Vitals {
  isBrokerReady: boolean;
  /** Until the first of its certificates expires. */
  certificateDays: number;
  /** Why the link to the SMS provider is failing, if it is. */
  tapError: string | null;
  held: number;
  forward: { waiting: number; refused: number; error: string | null } | null;
}

export function vitalsOf(fleet: Fleet): Vitals {
  const { store, settings } = fleet;
  return {
    isBrokerReady: fleet.isBrokerReady,
    certificateDays: Math.min(...expiriesOf(settings).map(({ days }) => days)),
    tapError: fleet.tapError ?? null,
    held: store.readings.heldCount,
    forward: settings.forward
      ? { ...store.forwarding.counts(), error: fleet.forwarder?.error ?? null }
      : null,
  };
}

/** What somebody should look into. */
export function warningsOf(fleet: Fleet): Warning[] {
  const { isBrokerReady, tapError, held, forward } = vitalsOf(fleet);
  const rollout = fleet.store.rollouts.open;
  const asked = fleet.store.refetches.count;
  const all: [Warning["kind"], string | false | 0 | null | undefined][] = [
    ["broker", !isBrokerReady && "the broker can't be reached"],
    ["broker", fleet.couriers.outlets?.broker.warning],
    ...certificateWarnings(fleet.settings).map((text): ["certificate", string] => [
      "certificate",
      text,
    ]),
    ["taps", tapError && `taps can't be sent: ${tapError}`],
    ["forward", forward?.error && `${forward.waiting} readings wait: ${forward.error}`],
    ["forward", forward?.refused && `the FHIR server has refused ${forward.refused} readings`],
    [
      "rollout",
      rollout?.reason && `the rollout of ${rollout.version} is halted: ${rollout.reason}`,
    ],
    ["held", held && `${held} readings are held for review`],
    [
      "restore",
      asked && `${asked} gateways have yet to be asked for the readings that a restore lost`,
    ],
  ];
  return all.flatMap(([kind, message]) => message ? { kind, message } : []);
}
