import type { DevicesStatus } from "../../handlers/devices/mod.ts";
import type { UspStatus } from "../../handlers/usp/mod.ts";
import { type Action, report, rows } from "../../lib/cli/command.ts";
import type { ModemStatus } from "../../modem/mod.ts";
import { loadStateDir } from "../config/mod.ts";
import { askAgent, NotRunning } from "../control.ts";
import type { AgentStatus } from "../mod.ts";
import type { ServiceStatus } from "../service_runner.ts";
import { type DamageStatus, describeSalvage } from "../state/damage.ts";

export const status: Action = async (invocation) => {
  const request = { command: "status", args: [] };
  const status = await askAgent<AgentStatus>(loadStateDir(invocation.config), request, 10_000)
    .catch((error) => {
      if (invocation.json && error instanceof NotRunning) {
        report(invocation, { running: false }, "");
      }
      throw error;
    });
  const lines = [
    `phg-agent ${status.version}, running as process ${status.pid}`,
    ...status.services.flatMap(describeService),
    ...status.modem ? describeModem(status.modem) : [],
    ...status.devices ? describeDevices(status.devices) : [],
    ...status.usp ? describeUsp(status.usp) : [],
    ...status.damage ? describeDamage(status.damage) : [],
  ];
  report(invocation, status, lines.join("\n"));
};

/** A heading, and under it the rows that have a value. */
function block(heading: string, values: Record<string, string | null>): string[] {
  return ["", heading, ...rows(values).map((row) => `  ${row}`)];
}

function describeService(service: ServiceStatus): string[] {
  return block(`${service.name}: ${service.state}`, {
    mode: service.mode,
    APB: service.apb,
    waiting: `${service.commandsWaiting} commands, ${service.responsesWaiting} responses`,
    "last tap": service.lastTap,
    "set aside": service.commandsSetAside.map(({ id, handler }) => `${id} for ${handler}`)
      .join(", ") || null,
    warning: service.warnings.join("; ") || null,
    problem: service.lastError,
  });
}

function describeModem(modem: ModemStatus): string[] {
  return block(`modem: ${modem.ready ? "ready" : "not ready"}`, {
    device: modem.device,
    model: modem.model && `${modem.model} (profile ${modem.profile})`,
    network: [modem.registration, modem.operator, modem.technology].filter(Boolean).join(", ") ||
      null,
    signal: modem.signalDbm === null ? null : `${modem.signalDbm} dBm`,
    link: modem.link === "kept"
      ? "idle; the modem keeps its context to stay reachable"
      : modem.link,
    interface: modem.interface ?? null,
    "this month": `${modem.bytesThisMonth.toLocaleString("en")} bytes`,
    problem: modem.problem,
  });
}

function describeDevices(devices: DevicesStatus): string[] {
  const setAside = Object.entries(devices.setAside).filter(([, count]) => count).map((
    [why, count],
  ) => `${count} ${why}`);
  return block(`devices: ${devices.ready ? `${devices.paired} paired` : "not ready"}`, {
    waiting: `${devices.waiting} readings`,
    "set aside": setAside.join(", ") || null,
    problem: devices.problem,
    upload: devices.lastError,
  });
}

function describeUsp(usp: UspStatus): string[] {
  const connections = usp.connections.map((each) =>
    each.listens && each.state === "connected" ? { ...each, state: "listening" } : each
  );
  // The agent that runs may be of the release before.
  const parts = [...connections, ...usp.conditions ?? []].map(({ name, state, lastError }) => [
    name,
    lastError ? `${state} (${lastError})` : state,
  ]);
  return block(`USP: ${usp.endpointId}`, {
    ...Object.fromEntries(parts),
    APS: usp.services.join(", ") || null,
    waiting: `${usp.notificationsWaiting} notifications`,
    "set aside": usp.setAside.join(", ") || null,
    "on trial": usp.onTrial.join(", ") || null,
  });
}

function describeDamage(damage: DamageStatus): string[] {
  return block("database: replaced after damage", {
    when: damage.time,
    cause: damage.reason,
    "set aside": `${damage.file} (${damage.filesSetAside} in all)`,
    outcome: describeSalvage(damage),
  });
}
