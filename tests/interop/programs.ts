import assert from "node:assert/strict";
import { within } from "../../lib/process/wait.ts";
import { freePort, HOST, pki, until } from "../support/basics.ts";
import { spawn, stopMosquitto } from "../support/process.ts";

/** Runs a program of others to its end. One that is missing fails the test. */
export async function run(program, args, input = "") {
  await using process = spawn(program, args, { input });
  const { code, stdout, stderr } = await within(process.exited, program, { ms: 120_000 });
  assert.equal(code, 0, `${program}: ${stderr}`);
  return stdout;
}

/** Mosquitto over TLS, with a password for the gateway and the topic rules of H.812.4 §7.2. */
export class Mosquitto {
  /** Takes the place of the world's scripted broker. */
  static async startIn(world) {
    const mosquitto = world.cleanup.use(new Mosquitto(world.dir));
    const { cert, key } = (await pki()).server;
    const { dir, service } = world;
    const passwords = dir.write("passwords", `gw:${service.credential}\nservice:service-secret\n`);
    await run("mosquitto_passwd", ["-U", passwords]);
    const rules =
      "user service\ntopic readwrite pcha/#\nuser gw\ntopic read pcha/message/hfs/gw/#\n" +
      "topic write pcha/status/hfs/gw\ntopic write pcha/response/hfs/gw/#\n";
    dir.write(
      "mosquitto.conf",
      [
        // As root it would change to a user who can't read the directory.
        Deno.uid() === 0 ? "user root" : "",
        `listener ${mosquitto.port} ${HOST}`,
        `certfile ${dir.write("server.pem", cert)}`,
        `keyfile ${dir.write("server.key", key)}`,
        `password_file ${passwords}`,
        `acl_file ${dir.write("rules", rules)}`,
        `persistence true\npersistence_location ${dir.path}/`,
        "max_queued_messages 0\nset_tcp_nodelay true",
        "log_dest stderr\nlog_type information\nlog_type notice\nlog_type error\nlog_type subscribe\n",
      ].join("\n"),
    );
    await mosquitto.start();
    service.exchangeUrl = `mqtts://${HOST}:${mosquitto.port}`;
    return mosquitto;
  }

  port = freePort();
  #subscribers = [];

  constructor(dir) {
    this.dir = dir;
  }

  async start() {
    const program = this.process = spawn("/usr/sbin/mosquitto", [
      "-c",
      `${this.dir.path}/mosquitto.conf`,
    ]);
    await until(() => / running/.test(program.stderr), () => program.stderr);
  }

  stop() {
    return stopMosquitto(this.process);
  }

  get #login() {
    const server = ["-h", HOST, "-p", `${this.port}`, "--cafile", `${this.dir.path}/ca.pem`];
    return [...server, "-u", "service", "-P", "service-secret", "-q", "2"];
  }

  /** With `-l`, each line of the payload is a command. */
  command(handler, payload, how = "-s") {
    return run(
      "mosquitto_pub",
      [...this.#login, "-t", `pcha/message/hfs/gw/${handler}`, how],
      payload,
    );
  }

  /** Subscribes with mosquitto_sub. Gives a function for the lines so far. */
  async watch(topic, format = "%p") {
    const id = `watcher-${this.#subscribers.length}`;
    const subscriber = spawn("mosquitto_sub", [
      ...this.#login,
      "-c",
      "-i",
      id,
      "-t",
      topic,
      "-F",
      format,
    ]);
    this.#subscribers.push(subscriber);
    await until(() => this.process.stderr.includes(`${id} 2 ${topic}`), () => subscriber.stderr);
    return () => subscriber.stdout.split("\n").slice(0, -1);
  }

  /** Ends every `watch`. Their lines stay. */
  unwatch() {
    return Promise.all(this.#subscribers.map((subscriber) => subscriber.kill("SIGKILL")));
  }

  /** For the next `start`. */
  certify({ cert, key }) {
    this.dir.write("server.pem", cert);
    this.dir.write("server.key", key);
  }

  /** What the broker has retained for a topic. */
  async retained(topic) {
    const args = [...this.#login, "-t", topic, "--retained-only", "-C", "1", "-W", "2"];
    return (await spawn("mosquitto_sub", args).exited).stdout.trim();
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(
      [this.process, ...this.#subscribers].map((program) => program?.kill("SIGKILL")),
    );
  }
}
