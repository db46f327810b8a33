import type { ControlRoutes } from "./control.ts";
import type { Wiring } from "./wiring.ts";

/** The control socket's commands for the parts that a gateway may lack. */
export function partRoutes(wiring: Wiring): ControlRoutes {
  const { modem, devices, updates, usp } = wiring;
  const proofs = () => import("./proof_routes.ts");
  return {
    "last reading": async () => (await proofs()).lastReading(wiring),
    "request tap": async (name, url) => (await proofs()).requestTap(wiring, name, url),
    ...modem && {
      "modem info": () => modem.info(),
      "modem at": (command) => modem.send(command),
    },
    ...devices && {
      "devices scan": (seconds) => devices.pairing.scan(Number(seconds)),
      "devices pair": (address, passkey?: string) =>
        devices.pairing.pair(address, passkey ? Number(passkey) : undefined),
      "devices address": (address) => devices.pairing.lastingAddress(address),
      "devices list": () => devices.list(),
      "devices forget": (address) => devices.forget(address),
      "devices retry": () => devices.filing.retry(),
    },
    ...updates && {
      "update status": () => updates.status(),
      "update apply": (url, activate) => updates.askLocally(url, activate === "true"),
      "update job": (id) => updates.jobs.all.find((job) => job.id === id),
      "update cancel": () => updates.jobs.cancelDownloads(),
    },
    ...usp && {
      "usp get": (path) => usp.commands.read(path),
      "usp set": (path, value) => usp.commands.write(path, value),
      "usp add": (table, ...settings) => usp.commands.add(table, settings),
      "usp delete": (path) => usp.commands.delete(path),
      "usp operate": (command, ...inputs) => usp.commands.operate(command, inputs),
      "usp operate --wait": (command, ...inputs) => usp.commands.operate(command, inputs, true),
    },
  };
}
