import { fileURLToPath } from "node:url";
import { RUNTIME_FLAGS } from "../../../deploy/tools.ts";
import { spawn } from "../../support/process.ts";
import { World } from "../../support/world.ts";
import { Mosquitto } from "../programs.ts";
import { CommandClient } from "./command_client.ts";

const MAIN = fileURLToPath(new URL("../../../main.ts", import.meta.url));

/** Mosquitto, a service that sends commands through it, and the agent's process as it ships. */
export class Rig {
  agent = undefined;
  /** How often the agent was started. Its handlers see the number as `LIFE`. */
  lives = 0;
  #connections = 0;
  /** How much of Mosquitto's log has been counted. */
  #counted = 0;

  static async create(options = {}) {
    const rig = new Rig();
    const world = rig.world = await World.create(options);
    try {
      world.config.logLevel = "info";
      rig.mosquitto = await Mosquitto.startIn(world);
      rig.client = world.cleanup.use(await CommandClient.connect(rig.mosquitto));
      return rig;
    } catch (error) {
      await rig[Symbol.asyncDispose]();
      throw error;
    }
  }

  start() {
    const args = ["run", ...RUNTIME_FLAGS, "-q", MAIN, "run", "--config", this.world.configPath];
    const env = { LIFE: `${++this.lives}` };
    this.agent = this.world.cleanup.use(spawn(Deno.execPath(), args, { env }));
  }

  /** How often Mosquitto has accepted the gateway. */
  get connections() {
    const { stderr } = this.mosquitto.process;
    const lines = stderr.slice(this.#counted, this.#counted = stderr.lastIndexOf("\n") + 1);
    return this.#connections += lines.split(` as ${this.world.service.clientId} (`).length - 1;
  }

  get isAsleep() {
    return this.client.statuses.at(-1) === "CLOSED" && !this.world.modem.device.isLinkUp;
  }

  get databaseKiB() {
    const path = `${this.world.dir.path}/state/state.db`;
    return (Deno.statSync(path).size + Deno.statSync(`${path}-wal`).size) / 1024;
  }

  /** A size in the agent's /proc status, such as `VmRSS`. */
  memoryMiB(field) {
    const status = Deno.readTextFileSync(`/proc/${this.agent.pid}/status`);
    return Number(new RegExp(`${field}:\\s+(\\d+) kB`).exec(status)[1]) / 1024;
  }

  until(probe) {
    return this.world.until(probe).catch((error) => {
      const logs = [this.agent, this.mosquitto.process].map((from) => from?.stderr.slice(-1500));
      throw new Error([error.message, ...logs].join("\n"));
    });
  }

  /** Waits for `count` responses, for as long as more keep coming. */
  async answered(count) {
    const { responses } = this.client;
    for (let seen; (seen = responses.length) < count;) {
      await this.until(() => responses.length > seen);
    }
  }

  [Symbol.asyncDispose]() {
    return this.world[Symbol.asyncDispose]();
  }
}
