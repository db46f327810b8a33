import { connect } from "node:net";
import { MqttClient } from "mqtt";
import { layOutAround } from "../../deploy/npm_runtime.ts";
import { HOST_ARCHITECTURE, ROOT, scratchDirectory } from "../../deploy/tools.ts";
import { Changes } from "../../lib/process/wait.ts";
import { Mosquitto } from "../interop/programs.ts";
import { spawn } from "../support/process.ts";
import { echoFrame, World } from "../support/world.ts";

const PATIENCE_MS = 120_000;
const FLOOR = "tests/bench/floor.ts";
let builds;

/** The agent as it is packaged, and the floor bundled and launched in the very same way. */
async function build() {
  const scratch = scratchDirectory();
  addEventListener("unload", () => scratch[Symbol.dispose]());
  const programs = { agent: undefined, floor: FLOOR, libraries: "tests/bench/library_floor.ts" };
  for (const [name, entry] of Object.entries(programs)) {
    await layOutAround(Deno.execPath(), HOST_ARCHITECTURE, `${scratch.path}/${name}`, entry);
  }
  return scratch.path;
}

/** Gives the folder that has them. */
export const shipped = () => builds ??= build();

/**
 * Mosquitto, the agent, the floor, and a service end. The service end is on a Unix socket, so every
 * IP packet in the benchmarks' network namespace is a gateway's.
 */
export class Stage {
  responses = 0;
  statuses = [];
  #changes = new Changes();

  /** The agent has an APS and a modem, and is not running. */
  static async create(prepare = (_world) => {}) {
    const stage = new Stage();
    stage.builds = await shipped();
    const world = stage.world = await World.create({ sleepy: true });
    world.config.logLevel = "info";
    world.settings.connection = {};
    await prepare(world);
    const mosquitto = stage.mosquitto = await Mosquitto.startIn(world);
    await mosquitto.stop();
    const socket = `${world.dir.path}/broker.sock`;
    world.dir.write("mosquitto.conf", `listener 0 ${socket}\n`, { append: true });
    await mosquitto.start();
    await stage.#connectService(socket);
    await using _agent = await stage.startAgent();
    await world.until(() => /APS established/.test(_agent.stderr));
    await _agent.kill("SIGTERM");
    return stage;
  }

  async #connectService(socket) {
    const login = { username: "service", password: "service-secret", keepalive: 0 };
    this.client = new MqttClient(() => connect(socket), login);
    this.client.on("message", (topic, payload) => {
      if (topic.includes("/status/")) this.statuses.push(`${payload}`);
      else this.responses++;
      this.#changes.notify();
    });
    // QoS 0 on this leg, so that the service end adds as little as it can to each figure.
    await this.client.subscribeAsync(["pcha/response/#", "pcha/status/#"], { qos: 0 });
  }

  async until(condition) {
    if (!await this.#changes.until(condition, { ms: PATIENCE_MS })) {
      throw new Error(`never became true: ${condition}\n${this.last?.stderr}`);
    }
  }

  /** Does `act`, and waits for a gateway to publish `word`. */
  async status(word, act) {
    const from = this.statuses.length;
    const result = await act();
    await this.until(() => this.statuses.includes(word, from));
    return result;
  }

  /** Resolves at CONNECTED. */
  #start(program, args, env = {}) {
    return this.status("CONNECTED", () => this.last = spawn(program, args, { env }));
  }

  #startBuilt(name, args, env = {}) {
    const program = `${this.builds}/${name}/bin/phg-agent`;
    return this.#start(program, args, { DENO_DIR: `${this.builds}/cache`, ...env });
  }

  startAgent(env = {}) {
    return this.#startBuilt("agent", ["run", "--config", this.world.configPath], env);
  }

  get #floorLogin() {
    const { dir, service } = this.world;
    return [`${this.mosquitto.port}`, `${dir.path}/ca.pem`, service.credential];
  }

  startFloor(...args) {
    return this.#startBuilt("floor", [...this.#floorLogin, ...args]);
  }

  startLibraryFloor(env) {
    return this.#startBuilt("libraries", this.#floorLogin, env);
  }

  /** The floor as one would first run it: no bundle, and no flags. */
  startPlainFloor() {
    return this.#start(Deno.execPath(), ["run", "-A", `${ROOT}/${FLOOR}`, ...this.#floorLogin]);
  }

  /** `APS` is the agent's ECHO, and `FLR` the floor's. */
  send(handler) {
    return this.client.publishAsync(`pcha/message/hfs/gw/${handler}`, echoFrame(), { qos: 2 });
  }

  /** Mosquitto hangs up on a client with more than 20 messages in flight. */
  async sendMany(handler, count) {
    for (let sent = 0; sent < count; sent += 20) {
      await Promise.all(Array.from({ length: 20 }, () => this.send(handler)));
    }
  }

  async roundTrip(handler) {
    const [count, start] = [this.responses, performance.now()];
    this.send(handler);
    await this.until(() => this.responses > count);
    return performance.now() - start;
  }

  async [Symbol.asyncDispose]() {
    this.client.end(true);
    await this.world[Symbol.asyncDispose]();
  }
}
