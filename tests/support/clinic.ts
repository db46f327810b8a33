import assert from "node:assert/strict";
import { loadConfig } from "../../agent/config/mod.ts";
import { Agent } from "../../agent/mod.ts";
import { HealthService } from "../../service/mod.ts";
import { setUp } from "../../service/set_up.ts";
import { loadSettings } from "../../service/settings.ts";
import { captureLog, freePort, HOST, tempDir, until } from "./basics.ts";
import { LightGateway } from "./light_gateway.ts";
import { cli, spawn, spawnCli, stopMosquitto } from "./process.ts";

/** The product's service as `service init` sets it up, with a webhook that collects its taps. */
export class Clinic {
  /** Gives each new clinic further settings, for a run of the suite on another database. */
  static backing = undefined;
  cleanup = new AsyncDisposableStack();
  dir = this.cleanup.use(tempDir());
  logs = captureLog();
  /** The bodies that the webhook has had. */
  taps = [];
  onTap = (_tap, _request) => 204;
  #stop = undefined;
  #trusted;
  #clients = new DisposableStack();

  /** `settings` go on top of those that `init` writes. */
  static async create(settings = {}, { mosquitto = false, start = true } = {}) {
    const clinic = new Clinic();
    try {
      const plan = { host: HOST, httpsPort: freePort(), mqttPort: freePort(), mosquitto };
      clinic.path = await setUp(clinic.dir.path, plan);
      clinic.origin = `https://${HOST}:${plan.httpsPort}`;
      clinic.settings = JSON.parse(clinic.dir.read("service.json"));
      clinic.configure({ sms: { type: "webhook", url: clinic.#listenForTaps() }, ...settings });
      if (Clinic.backing) clinic.configure(await Clinic.backing(clinic));
      clinic.#trusted = clinic.dir.read("ca.pem");
      clinic.#renewHttp();
      clinic.cleanup.defer(() => clinic.#clients.dispose());
      clinic.cleanup.defer(() => clinic.stopBroker());
      clinic.cleanup.defer(() => clinic.stop());
      if (mosquitto) await clinic.startBroker();
      if (start) await clinic.start();
      return clinic;
    } catch (error) {
      await clinic.cleanup.disposeAsync();
      throw error;
    }
  }

  configure(settings) {
    this.dir.write("service.json", Object.assign(this.settings, settings));
  }

  /** A client may not have seen yet that the service has closed the connections in its pool. */
  #renewHttp() {
    this.http = this.#clients.use(Deno.createHttpClient({ caCerts: [this.#trusted] }));
  }

  #listenForTaps() {
    const server = Deno.serve({ hostname: HOST, port: 0, onListen() {} }, async (request) => {
      const tap = await request.json();
      this.taps.push(tap);
      return new Response(null, { status: await this.onTap(tap, request) });
    });
    this.cleanup.use(server);
    return `http://${HOST}:${server.addr.port}/sms`;
  }

  async startBroker() {
    const { MOSQUITTO: program = "/usr/sbin/mosquitto", MOSQUITTO_PLUGIN: plugin } = Deno.env
      .toObject();
    const config = this.dir.read("mosquitto.conf");
    if (plugin) this.dir.write("mosquitto.conf", config.replace(/^plugin .*/m, `plugin ${plugin}`));
    const broker = this.broker = spawn(program, ["-c", `${this.dir.path}/mosquitto.conf`]);
    await until(() => / running/.test(broker.stderr), () => broker.stderr);
  }

  async stopBroker(signal = "SIGTERM") {
    if (this.broker) await stopMosquitto(this.broker, signal);
  }

  /** In this process. */
  async start() {
    // A process that another test is starting holds our closed ports until its exec.
    const service = await this.until(() =>
      HealthService.start(loadSettings(this.path), this.logs.log).catch((error) => {
        if (!/cannot listen/.test(error.message)) throw error;
        this.logs.log.warn(error.message);
      })
    );
    this.#stop = () => service[Symbol.asyncDispose]();
    const { store } = this.fleet = service.fleet;
    this.token ??= await store.write(() => store.secrets.issue("api", ""));
  }

  /** As users run it. */
  async spawn() {
    this.token ??= (await this.cli("token")).stdout.trim();
    const process = this.process = spawnCli(["service", "run", "--config", this.path]);
    this.#stop = (signal = "SIGKILL") => process.kill(signal);
    await this.until(() => /serving at/.test(process.stderr));
  }

  async stop(signal = undefined) {
    const stop = this.#stop;
    this.#stop = undefined;
    const result = await stop?.(signal);
    if (stop && !this.#clients.disposed) this.#renewHttp();
    return result;
  }

  cli(...args) {
    return cli("service", ...args, "--dir", this.dir.path);
  }

  fetch(method, path, { body, headers } = {}) {
    return fetch(`${this.origin}/api/${path}`, {
      client: this.http,
      method,
      body,
      headers: { Authorization: `Bearer ${this.token}`, ...headers },
    });
  }

  /** Gives the JSON of an answer that must be a success. */
  async api(method, path, options = {}) {
    const response = await this.fetch(method, path, options);
    const json = await response.json();
    assert(response.ok, `${response.status} ${JSON.stringify(json)}`);
    return json;
  }

  /** Gives `status error` of an answer. */
  async refusal(method, path, options = {}) {
    const response = await this.fetch(method, path, options);
    return `${response.status} ${(await response.json()).error}`;
  }

  async enrol(name) {
    return this.cleanup.use(
      new LightGateway(await this.api("POST", `gateways/${name}`), this.http),
    );
  }

  /** A light gateway with an enabled APS, which the service knows to be connected. */
  async join(name = "a", offer = undefined) {
    const gateway = await (await this.enrol(name)).establish(offer);
    await this.status(name, "CONNECTED");
    return gateway;
  }

  async asleep(name = "a", offer = undefined) {
    const gateway = await this.join(name, offer);
    await gateway.sleep();
    await this.status(name, "CLOSED");
    return gateway;
  }

  /** The real agent, in this process. */
  async runAgent(config, parts = {}) {
    const path = this.dir.write("gateway.json", { stateDir: "gateway", ...config });
    const agent = await Agent.open(loadConfig(path), this.logs.log.child("agent"), parts);
    const stop = new AbortController();
    const running = agent.run(stop.signal);
    this.cleanup.defer(() => (stop.abort(), running));
    return agent;
  }

  status(name, status) {
    return this.until(async () => {
      const gateway = await this.api("GET", `gateways/${name}`);
      return gateway.status === status && gateway.aps === "ENABLED";
    });
  }

  /** Gives the command's id. */
  async queue(name, handler, body, query = "") {
    const path = `gateways/${name}/commands?handler=${encodeURIComponent(handler)}&${query}`;
    return (await this.api("POST", path, { body })).id;
  }

  /** The response as text, or else the final state. */
  async outcome(id) {
    const { state, response } = await this.until(async () => {
      const command = await this.api("GET", `commands/${id}?wait=1`);
      return command.finishedAt && command;
    });
    return response === null ? state : Buffer.from(response, "base64").toString();
  }

  async ask(...args) {
    return this.outcome(await this.queue(...args));
  }

  async events(type) {
    return (await this.api("GET", "events?limit=1000")).events.filter((event) =>
      event.type === type
    );
  }

  until(probe, patience = 1) {
    const story =
      () => [...this.logs.lines.slice(-25), this.process?.stderr, this.broker?.stderr.slice(-1500)];
    return until(probe, () => story().join("\n"), patience);
  }

  [Symbol.asyncDispose]() {
    return this.cleanup.disposeAsync();
  }
}

/** A transaction with a patient and one observation, whose value is written as given. */
export function readingBundle(identifier, value = "36.60", subject = "urn:uuid:p") {
  const entry = (fullUrl, resource, id) => ({
    fullUrl,
    resource,
    request: { method: "POST", url: resource.resourceType, ifNoneExist: `identifier=${id}` },
  });
  return JSON.stringify({
    resourceType: "Bundle",
    type: "transaction",
    entry: [
      entry("urn:uuid:p", { resourceType: "Patient", identifier: [{ value: "anna" }] }, "anna"),
      entry("urn:uuid:o", {
        resourceType: "Observation",
        subject: { reference: subject },
        valueQuantity: { value: JSON.rawJSON(value) },
      }, identifier),
    ],
  });
}
