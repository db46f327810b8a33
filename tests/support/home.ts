import { SimulatedRadio } from "../../handlers/devices/bluetooth/simulator.ts";
import { DIAGNOSTIC_HANDLER } from "../../lib/h812/diagnostic.ts";
import { SimulatedModem } from "../../modem/simulator/mod.ts";
import { askService } from "../../service/commands/local_api.ts";
import { loadSettings } from "../../service/settings.ts";
import { Clinic } from "./clinic.ts";
import { ANNA, CUFF, pairedDevice, pressure } from "./devices_world.ts";
import { echoFrame, tapPdus } from "./world.ts";

const SLEEPY = {
  connection: { mode: "on-demand", idleSeconds: 0.3 },
  shoulderTap: { port: 1234, applicationId: "gw-17", minWakeSeconds: 0 },
};

/**
 * The real agent with a modem and a cuff, and the product's service. Commands are queued
 * through the service's Unix socket and taps go straight to the modem, so all IP is the gateway's.
 */
export class Home {
  cuff = pairedDevice("1810", { "2a35": ["indicate"] });
  #readings = 0;

  /**
   * `service` goes into the service's settings, and `config` into the gateway's. With `isApart`, the
   * service has a process of its own. Without `sleeps`, the gateway is always on and has no modem.
   */
  static async create({ service = {}, config = {}, isApart = false, sleeps = true } = {}) {
    const home = new Home();
    home.clinic = await Clinic.create({ sms: undefined, ...service }, { start: !isApart });
    try {
      if (isApart) await home.clinic.spawn();
      home.settings = loadSettings(home.clinic.path);
      await home.#runAgent(config, sleeps);
      return home;
    } catch (error) {
      await home[Symbol.asyncDispose]();
      throw error;
    }
  }

  async #runAgent(config, sleeps) {
    const { clinic } = this;
    const entry = { ...await this.api("POST", "gateways/a"), name: "clinic" };
    this.modem = sleeps && clinic.cleanup.use(new SimulatedModem(`${clinic.dir.path}/modem`));
    const openRadio = (events) => Promise.resolve(new SimulatedRadio([this.cuff], events));
    this.agent = await clinic.runAgent({
      services: [{ ...entry, ...sleeps && SLEEPY }],
      ...sleeps && { modem: { device: "modem", apn: "iot.example", msisdn: "+44 1111 223344" } },
      devices: {
        fhir: { url: new URL("/fhir", entry.url).href },
        patients: [{ ...ANNA, devices: [{ address: CUFF }] }],
        timeZone: "UTC",
        trustClock: true,
      },
      ...config,
    }, { devices: { openRadio, unitMs: 10 } });
    await clinic.until(async () => (await this.api("GET", "gateways/a")).aps === "ENABLED");
    if (sleeps) await this.#asleep();
  }

  api(method, path, rest = {}) {
    return askService(this.settings, { method, path: `/api/${path}`, ...rest });
  }

  #asleep() {
    return this.clinic.until(() =>
      this.agent.status().services[0].state === "sleeping" && !this.modem.device.isLinkUp
    );
  }

  /** Queues an ECHO, does `wake`, and waits for the answer. */
  async echo(wake = () => {}, gateway = "a") {
    const path = `gateways/${gateway}/commands?handler=${DIAGNOSTIC_HANDLER}`;
    const { id } = await this.api("POST", path, { body: echoFrame() });
    await wake();
    const { state } = await this.api("GET", `commands/${id}`, { wait: 60 });
    if (state !== "answered") throw new Error(`the ECHO is ${state}`);
  }

  /** From sleep to sleep. */
  async wakeForEcho() {
    await this.echo(() => this.modem.receive(...tapPdus()));
    await this.#asleep();
  }

  /** From sleep to sleep. */
  async deliverReading() {
    const count = ++this.#readings;
    this.cuff.send("2a35", pressure(100 + count, Date.now() - count * 60_000));
    await this.clinic.until(async () =>
      (await this.api("GET", "readings")).readings.length >= count
    );
    await this.#asleep();
  }

  [Symbol.asyncDispose]() {
    return this.clinic[Symbol.asyncDispose]();
  }
}
