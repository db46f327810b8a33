import { once } from "node:events";
import { appendFileSync, rmSync, writeSync } from "node:fs";
import { createServer } from "node:net";
import { dirname } from "node:path";
import { provision } from "../../../../agent/commands/provision.ts";
import { loadConfig } from "../../../../agent/config/mod.ts";
import { Agent } from "../../../../agent/mod.ts";
import { SimulatedRadio } from "../../../../handlers/devices/bluetooth/simulator.ts";
import { serveRequest } from "../../../../handlers/update/installer/mod.ts";
import { supervise } from "../../../../handlers/update/installer/supervisor.ts";
import { readLedger } from "../../../../handlers/update/ledger.ts";
import { placesIn } from "../../../../handlers/update/places.ts";
import { createLog } from "../../../../lib/process/log.ts";
import { fromHex } from "../../../support/basics.ts";
import { pairedDevice } from "../../../support/devices_world.ts";
import { handler } from "../../../support/world.ts";
import { ROOT } from "./card.ts";

/** What runs on the card, each for `serveForks`. They print what they have acknowledged. */

export const PLACES = placesIn(ROOT, "");
export const [BOOT, CONFIG] = [`${ROOT}/boot`, `${ROOT}/config/phg-agent/config.json`];
export const STATE = `${ROOT}/var/lib/phg-agent/state`;

const say = (line) => writeSync(1, `${line}\n`);

export const PROGRAMS = {
  /** The handler `later` answers no command from `firstNew` on, so that each cut finds some stored. */
  async gateway(stop, { config, life, firstNew, readings }) {
    const noting = (id) =>
      handler(id, (text, command) => {
        appendFileSync(
          `${dirname(config)}/${id}.runs`,
          `${text} ${command.attempt} ${life} ${command.id}\n`,
        );
        const isHeld = id === "later" && Number(text.slice(1)) >= firstNew;
        return isHeld ? new Promise(() => {}) : `${text} ${command.attempt}`;
      }, 3_600_000);
    const cuff = pairedDevice("1810", { "2a35": ["indicate"] });
    for (const value of readings) cuff.send("2a35", fromHex(value));
    const openRadio = (events) =>
      Promise.resolve(
        new SimulatedRadio([cuff], {
          ...events,
          onValue(address, characteristic, value) {
            events.onValue(address, characteristic, value);
            say(`took ${value.toHex()}`);
          },
        }),
      );
    const { slots, active } = readLedger(PLACES);
    const agent = await Agent.open(loadConfig(config), createLog("info"), {
      handlers: ["now", "later"].map(noting),
      devices: { openRadio, unitMs: 100 },
      update: { places: placesIn(ROOT, slots[active].folder), unitMs: 20 },
    });
    await agent.run(stop);
  },

  /** With the supervisor, for which a restart is the next cut. */
  async installer(stop) {
    const server = createServer({ allowHalfOpen: true }, async (socket) => {
      say("asked");
      const input = socket.on("error", () => {}).iterator({ destroyOnReturn: false });
      const reply = await serveRequest(input, { places: PLACES, assertLasting() {} });
      const { slots, active, trial } = readLedger(PLACES);
      say(
        reply.is === "done"
          ? `done ${slots[active].version} ${trial ? "trial" : "kept"}`
          : `failed ${reply.why}`,
      );
      socket.end(`${JSON.stringify(reply)}\n`);
    });
    rmSync(PLACES.socket, { force: true });
    await once(server.listen(PLACES.socket), "listening");
    const seen = { invocation: "old", restarts: 0, ending: undefined, status: "" };
    const unit = { restart: () => seen.invocation = "new", observe: () => (say("ready"), seen) };
    const { trial, restart } = readLedger(PLACES);
    if (trial || restart) {
      await supervise({ places: PLACES, unit, log: createLog("info"), unitMs: 500 });
    }
    say("ready");
    await once(stop, "abort");
    await once(server.close(), "close");
  },

  async provisioner(stop) {
    const alive = setInterval(() => {}, 60_000);
    try {
      provision({ args: [], config: CONFIG, json: false, options: { from: BOOT } });
      say("done");
    } catch (error) {
      say(`failed ${JSON.stringify(error.message)}`);
    }
    await once(stop, "abort");
    clearInterval(alive);
  },
};
