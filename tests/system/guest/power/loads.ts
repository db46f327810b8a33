import { existsSync, readdirSync } from "node:fs";
import { dirname } from "node:path";
import { put } from "../../../../deploy/tools.ts";
import { stampPackage, traitsOf } from "../../../../deploy/traits.ts";
import { readLedger } from "../../../../handlers/update/ledger.ts";
import { audit } from "../../../interop/faults/audit.ts";
import { ECHO } from "../../../interop/faults/command_client.ts";
import { bytes } from "../../../support/basics.ts";
import { ANNA, CUFF, pressure } from "../../../support/devices_world.ts";
import { fileServer, release, VENDOR } from "../../../support/updates.ts";
import { echoFrame } from "../../../support/world.ts";
import { ROOT } from "./card.ts";
import { BOOT, CONFIG, PLACES, STATE } from "./programs.ts";

/** The work that the cuts fall into. Each kind knows what was acknowledged, and lists its `flaws`. */

const read = (path) => existsSync(path) ? Deno.readTextFileSync(path) : undefined;
const after = (word, lines) =>
  lines.filter((line) => line.startsWith(`${word} `)).map((line) => line.slice(word.length + 1));

export class Commands {
  static HANDLERS = ["now", "later", ECHO];
  sent = [];

  constructor(world) {
    this.world = world;
  }

  send(handler) {
    const text = `c${this.sent.length}`;
    this.sent.push([handler, text]);
    this.world.broker.command(handler, handler === ECHO ? echoFrame(text) : text);
  }

  get responses() {
    return this.world.broker.responses.filter(({ handler }) => Commands.HANDLERS.includes(handler))
      .map((
        { handler, payload },
      ) => [handler, `${payload.subarray(handler === ECHO ? echoFrame().length : 0)}`]);
  }

  /** Whether the commands from `start` to `end` have been. */
  areAnswered(start, end = undefined) {
    const answered = new Set(this.responses.map(([, text]) => text.split(" ")[0]));
    return this.sent.slice(start, end).every(([, text]) => answered.has(text));
  }

  get flaws() {
    return [
      ...Object.entries(audit({ world: this.world, client: this }))
        .flatMap(([flaw, texts]) => texts.map((text) => `${text} is ${flaw}`)),
      ...readdirSync(STATE).filter((name) => /damage/.test(name)),
    ];
  }
}

/** A cuff erases a reading once the gateway has taken it. */
export class Readings {
  isServerUp = true;
  taken = new Set();
  /** By value, as `TIME SYSTOLIC`. */
  #made = new Map();
  #uploaded = new Set();
  #start = Math.floor(Date.now() / 1000) * 1000 - 30 * 86_400_000;

  constructor(world) {
    world.config.devices = {
      fhir: { url: `${world.service.origin}/fhir`, batchSeconds: 0 },
      patients: [{ ...ANNA, devices: [{ address: CUFF }] }],
      timeZone: "UTC",
      trustClock: true,
    };
  }

  make() {
    const [time, systolic] = [this.#start + this.#made.size * 600_000, 100 + this.#made.size % 60];
    const value = pressure(systolic, time).toHex();
    this.#made.set(value, `${time} ${systolic}`);
    return value;
  }

  /** The FHIR server. */
  answer({ body }) {
    if (!this.isServerUp) return [503];
    for (const { resource: { effectiveDateTime, component } } of JSON.parse(body).entry) {
      if (!component) continue;
      this.#uploaded.add(`${Date.parse(effectiveDateTime)} ${component[0].valueQuantity.value}`);
    }
    return [200];
  }

  isUploaded(value) {
    return this.#uploaded.has(this.#made.get(value));
  }

  note(said) {
    for (const value of after("took", said)) this.taken.add(value);
  }

  get flaws() {
    const made = new Set(this.#made.values());
    return [
      ...[...this.taken].filter((value) => !this.isUploaded(value)).map((value) =>
        `${value} is lost`
      ),
      ...[...this.#uploaded.difference(made)].map((reading) => `${reading} was never measured`),
    ];
  }
}

/** Configs are dropped on the boot partition one after another, each with two files of its own. */
export class Provisioning {
  flaws = [];
  dropped = 0;
  acknowledged = 0;

  constructor(ca) {
    this.ca = ca;
  }

  #filesOf(number) {
    const handlers = [{ id: `config${number}`, command: ["./bin/run"] }];
    const service = { name: "clinic", url: "https://service.test/root.xml", caFile: "ca.pem" };
    const auth = { type: "bearer", token: `secret${number}` };
    return {
      "ca.pem": `${number}\n${this.ca}`,
      "bin/run": `#!/bin/sh\necho ${number}\n`,
      "phg-agent.json": JSON.stringify({
        stateDir: STATE,
        services: [{ ...service, auth }],
        handlers,
      }),
    };
  }

  /** As a person does, who ejects the card properly. */
  dropNext() {
    if (this.dropped > this.acknowledged) return;
    const files = Object.entries(this.#filesOf(++this.dropped));
    for (const [name, text] of files) put(`${BOOT}/${name}`, text);
    for (const name of [...files.map(([name]) => name), "bin", ""]) {
      using file = Deno.openSync(`${BOOT}/${name}`);
      file.syncSync();
    }
  }

  #isInstalled(number) {
    const pathOf = (name) => name === "phg-agent.json" ? CONFIG : `${dirname(CONFIG)}/${name}`;
    return Object.entries(this.#filesOf(number)).every(([name, text]) =>
      read(pathOf(name)) === text
    );
  }

  /** After a cut. */
  check(said) {
    this.flaws.push(...after("failed", said));
    if (said.includes("done")) this.acknowledged = this.dropped;
    const isHalfDone = existsSync(`${dirname(CONFIG)}/.provision-ready`);
    if (this.acknowledged === this.dropped) {
      if (isHalfDone || !this.#isInstalled(this.dropped)) {
        this.flaws.push(`config ${this.dropped} is lost`);
      }
      // fsck saves the zeros of a shredded file, or the list of such files, whose name was lost.
      const isHarmless = (name) =>
        name === "bin" ||
        (/^FSCK/.test(name) && /^(\[\{"spentFile.*\])?\0*$/.test(read(`${BOOT}/${name}`)));
      const left = readdirSync(BOOT, { recursive: true }).filter((name) => !isHarmless(name));
      if (left.length) this.flaws.push(`config ${this.dropped} has left ${left} on the card`);
    } else if (
      !isHalfDone && ![this.acknowledged, this.dropped].some((n) => this.#isInstalled(n))
    ) {
      this.flaws.push(`config ${this.dropped} is mixed with the one before`);
    }
  }
}

/** The service asks for one release after another. Each is downloaded, installed and tried. */
export class Releases {
  flaws = [];
  asked = 0;
  #files = fileServer();
  /** What the installer has last said that it has done. */
  #promised = undefined;

  constructor(world) {
    this.world = world;
    stampPackage(PLACES.package, traitsOf("1.0.0"));
    put(`${PLACES.keys}/vendor.pub`, VENDOR.pem);
    Deno.mkdirSync(`${ROOT}/run`);
  }

  static #filesOf(version) {
    return ["app/a.js", "app/b.js", "prebuilds/x64/c.node"]
      .map((path) => ({ path, content: bytes(`${path} of ${version}\n`.repeat(1000)) }));
  }

  /** What the service has been told. */
  get events() {
    return this.world.broker.responses.filter(({ handler }) => handler === "phg/update")
      .map(({ payload }) => JSON.parse(payload)).filter(({ event }) => event);
  }

  told(...kinds) {
    return this.events.filter(({ event }) => kinds.includes(event)).map(({ version }) => version);
  }

  get isSettled() {
    return this.told("confirmed", "rolledBack", "failed").length >= this.asked;
  }

  get isOnTrial() {
    return this.told("done").length >= this.asked;
  }

  askForNext() {
    if (!this.isSettled) return;
    const version = `1.1.${++this.asked}`;
    const archive = release(version, { files: Releases.#filesOf(version), trialSeconds: 86_400 });
    const url = this.#files.offer(version, archive);
    this.world.broker.command("phg/update", JSON.stringify({ op: "apply", url }));
  }

  /** After a cut. */
  check(said) {
    const { slots, floor } = readLedger(PLACES);
    const [version, phase] = (this.#promised = after("done", said).at(-1) ?? this.#promised).split(
      " ",
    );
    const slot = Object.values(slots).find((slot) => slot.version === version);
    // The next release may have taken the place of one that was rolled back.
    const isReplaced = this.told("rolledBack").includes(version);
    if (!slot && !isReplaced) this.flaws.push(`release ${version} is lost`);
    if (slot && phase === "kept" && floor < slot.counter) {
      this.flaws.push(`the trial of ${version} is lost`);
    }
    for (const { folder, version } of Object.values(slots).filter(({ folder }) => folder)) {
      const isWhole = ({ path, content }) =>
        read(`${PLACES.store}/${folder}/${path}`) === new TextDecoder().decode(content);
      if (!Releases.#filesOf(version).every(isWhole)) this.flaws.push(`${version} is not whole`);
    }
  }

  /** At the end, when the service must have heard of each release once. */
  checkReports() {
    const versions = Array.from({ length: this.asked }, (_, at) => `1.1.${at + 1}`);
    for (const kinds of [["done"], ["confirmed", "rolledBack"]]) {
      if (`${this.told(...kinds)}` !== `${versions}`) {
        this.flaws.push(`${kinds}: ${this.told(...kinds)}`);
      }
    }
    this.flaws.push(
      ...this.events.filter(({ event }) => event === "failed").map(({ reason }) => reason),
    );
  }

  [Symbol.asyncDispose]() {
    return this.#files[Symbol.asyncDispose]();
  }
}
