import { Changes } from "../../../../lib/process/wait.ts";
import { Forks } from "../../../support/forks.ts";
import { World } from "../../../support/world.ts";
import { sh } from "../shell.ts";
import { Card } from "./card.ts";
import { Commands, Provisioning, Readings, Releases } from "./loads.ts";
import { PROGRAMS, STATE } from "./programs.ts";

const PATIENCE_MS = 40 * 60_000;
const [COMMANDS_PER_LIFE, READINGS_PER_LIFE] = [6, 2];

/** A gateway on a card that loses its power, and peers that stay up. */
export class Home {
  lives = 0;
  /** By the names in `PROGRAMS`. */
  programs = {};
  #running = new Set();
  #changes = new Changes();
  #cleanup = new AsyncDisposableStack();

  /** `script` runs one of `PROGRAMS`, and `prefix` starts Deno for that. */
  static async create(script, prefix = []) {
    const home = new Home();
    try {
      await home.#setUp(script, prefix);
      await home.#warmUp();
      return home;
    } catch (error) {
      await home[Symbol.asyncDispose]();
      throw error;
    }
  }

  async #setUp(script, prefix) {
    const notify = () => queueMicrotask(() => this.#changes.notify());
    this.card = this.#cleanup.use(await Card.insert());
    const world = this.world = this.#cleanup.use(await World.create());
    world.config.stateDir = STATE;
    world.settings.connection.maxRetrySeconds = 5;
    this.commands = new Commands(world);
    this.readings = new Readings(world);
    this.provisioning = new Provisioning(world.dir.read("ca.pem"));
    this.releases = this.#cleanup.use(new Releases(world));
    this.config = world.configPath;
    world.broker.intercept = notify;
    world.service.intercept = (request) => {
      setTimeout(notify);
      return request.line === "POST /fhir" ? this.readings.answer(request) : undefined;
    };
    for (const name of Object.keys(PROGRAMS)) {
      this.programs[name] = this.#cleanup.use(new Forks(["--no-config", script, name], prefix));
      this.programs[name].changes.watch(notify);
    }
  }

  /** The templates do each kind of work once, and are stopped in order. */
  async #warmUp() {
    await this.powerOn({ holds: false });
    await this.until(() => this.world.service.apb?.state === "ENABLED");
    await this.provision();
    this.releases.askForNext();
    this.sendCommands();
    await this.until(() =>
      this.commands.areAnswered(0) && this.said("provisioner", /^done|^failed/) &&
      this.releases.told("done").length && this.fresh.every((value) =>
        this.readings.isUploaded(value)
      )
    );
    await this.#endAll();
    await sh("sync");
    this.#check();
  }

  /** Starts the installer and the gateway, whose cuff has new readings. */
  async powerOn({ holds = true } = {}) {
    this.firstNew = this.commands.sent.length;
    this.fresh = Array.from({ length: READINGS_PER_LIFE }, () => this.readings.make());
    this.provisioning.dropNext();
    await this.#begin("installer");
    await this.until(() => this.said("installer", /^ready/));
    const { config, firstNew, fresh: readings } = this;
    await this.#begin("gateway", {
      config,
      readings,
      life: ++this.lives,
      ...holds && { firstNew },
    });
  }

  provision() {
    return this.#begin("provisioner");
  }

  sendCommands() {
    for (let count = 0; count < COMMANDS_PER_LIFE; count++) {
      this.commands.send(Commands.HANDLERS[count % Commands.HANDLERS.length]);
    }
  }

  /** How many such lines a program has printed in this life. */
  said(name, pattern) {
    return this.#linesOf(name).filter((line) => pattern.test(line)).length;
  }

  async until(condition) {
    const dead = () => [...this.#running].find((program) => program.isOver);
    await this.#changes.until(() => condition() || dead(), { ms: PATIENCE_MS });
    if (condition()) return;
    const logs = Object.values(this.programs).map(({ said, stderr }) =>
      `${said}\n${stderr.slice(-3000)}`
    );
    throw new Error([`never became true in life ${this.lives}: ${condition}`, ...logs].join("\n"));
  }

  /** Gives the programs that were at work. */
  async cut() {
    await this.card.cut(() => this.#endAll());
    this.world.broker.drop();
    const busy = {
      commands: this.commands.sent.length > this.commands.responses.length,
      provisioning: this.#running.has(this.programs.provisioner) &&
        !this.said("provisioner", /^done/),
      installing: this.said("installer", /^asked/) > this.said("installer", /^done|^failed/),
    };
    this.#check();
    return Object.keys(busy).filter((name) => busy[name]);
  }

  /** A last life, in which all that is stored gets out. Gives what has gone wrong since the first. */
  async finish() {
    const { commands, readings, provisioning, releases } = this;
    readings.isServerUp = true;
    await this.powerOn({ holds: false });
    await this.provision();
    this.sendCommands();
    await this.until(() =>
      commands.areAnswered(this.firstNew) && this.said("provisioner", /^done|^failed/) &&
      this.fresh.every((value) => readings.isUploaded(value))
    );
    await this.cut();
    // A release that this life has installed is tried in the next.
    while (!releases.flaws.length && !releases.isSettled) {
      await this.powerOn({ holds: false });
      await this.until(() => releases.isSettled || this.said("installer", /^done .* trial/));
      await this.cut();
    }
    releases.checkReports();
    const loads = Object.entries({ commands, readings, provisioning, releases });
    return Object.fromEntries(loads.map(([name, { flaws }]) => [name, flaws]));
  }

  #linesOf(name) {
    return this.#running.has(this.programs[name]) ? this.programs[name].said : [];
  }

  async #begin(name, order = {}) {
    await this.programs[name].begin(order);
    this.#running.add(this.programs[name]);
    this.#changes.notify();
  }

  #endAll() {
    return Promise.all([...this.#running].map((program) => program.end()));
  }

  #check() {
    this.readings.note(this.#linesOf("gateway"));
    this.provisioning.check(this.#linesOf("provisioner"));
    this.releases.check(this.#linesOf("installer"));
    this.#running.clear();
  }

  [Symbol.asyncDispose]() {
    return this.#cleanup.disposeAsync();
  }
}
