import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { provision } from "../../../agent/commands/provision.ts";
import { obstacles } from "../../../agent/provision/checks.ts";
import { loadConfig } from "../../../agent/config/mod.ts";
import { ROOT } from "../../../deploy/tools.ts";
import { pki, tempDir } from "../../support/basics.ts";
import { cli } from "../../support/process.ts";

const service = {
  name: "clinic",
  url: "https://clinic.example/root.xml",
  auth: { type: "bearer", tokenFile: "token.txt" },
};

function card() {
  const dir = tempDir();
  mkdirSync(`${dir.path}/boot/certs`, { recursive: true });
  dir.write("boot/token.txt", "s3cret\r\n");
  const config = `${dir.path}/etc/config.json`;
  return {
    ...dir,
    config,
    provision: () => cli("provision", "--from", `${dir.path}/boot`, "--config", config),
  };
}

Deno.test("a dropped config is moved into place with its files, closed to others", async () => {
  using dir = card();
  const { pem } = (await pki()).authority;
  dir.write("boot/certs/ca.pem", pem);
  dir.write("boot/phg-agent.error.txt", "from last time");
  // As Notepad saves it.
  const json = JSON.stringify({ services: [{ ...service, caFile: "certs/ca.pem" }] });
  dir.write("boot/phg-agent.json.txt", Buffer.from(`\ufeff${json}\r\n`, "utf16le"));
  assert.equal((await dir.provision()).code, 0);
  assert.deepEqual(readdirSync(`${dir.path}/boot`, { recursive: true }), ["certs"]);
  const [{ auth, tls }] = loadConfig(dir.config).services;
  assert.deepEqual([auth.token, tls.ca], ["s3cret", pem]);
  for (const name of ["config.json", "token.txt"]) {
    assert.equal(Deno.statSync(`${dir.path}/etc/${name}`).mode & 0o777, 0o600);
  }
  assert.match((await dir.provision()).stdout, /There is no phg-agent.json/);
});

Deno.test("a bad dropped config stays, with a note beside it, and the old one remains", async () => {
  using dir = card();
  mkdirSync(`${dir.path}/etc`);
  dir.write("etc/config.json", "the old one");
  const cases = [
    [
      { ...service, caFlie: "x" },
      /^phg-agent.json:\d+: services\[0\].caFlie: did you mean caFile\?\r$/m,
    ],
    [
      { ...service, auth: { type: "bearer", tokenFile: "../boot/token.txt" } },
      /beside the config or below it/,
    ],
  ];
  for (const [entry, note] of cases) {
    dir.write("boot/phg-agent.json", { services: [entry] });
    assert.equal((await dir.provision()).code, 2);
    assert.match(dir.read("boot/phg-agent.error.txt"), note);
    assert.deepEqual([dir.read("etc/config.json"), dir.read("boot/token.txt")], [
      "the old one",
      "s3cret\r\n",
    ]);
  }
});

const WRITES = [
  "mkdirSync",
  "writeFileSync",
  "symlinkSync",
  "renameSync",
  "removeSync",
  "openSync",
];

/** Provisions in this process, with `fault` called before each write. Gives the error, if any. */
function boot(dir, fault = () => {}) {
  const originals = Object.fromEntries([...WRITES, "writeTextFileSync"].map((n) => [n, Deno[n]]));
  const { log } = console;
  console.log = () => {};
  for (const [name, original] of Object.entries(originals)) {
    Deno[name] = (...args) => (fault(name, ...args), original(...args));
  }
  try {
    provision({ args: [], config: dir.config, json: false, options: { from: `${dir.path}/boot` } });
  } catch (error) {
    return error;
  } finally {
    Object.assign(Deno, originals);
    console.log = log;
  }
}

/** Drops a config and two files that only work as a set. */
function drop(dir, version) {
  const auth = { type: "client_credentials", tokenUrl: "https://clinic.example/token" };
  dir.write("boot/token.txt", `${version}-token`);
  dir.write("boot/certs/secret.txt", `${version}-secret`);
  dir.write("boot/phg-agent.json", {
    services: [service, {
      name: version,
      url: "https://lab.example/root.xml",
      auth: { ...auth, clientId: "gw", clientSecretFile: "certs/secret.txt" },
    }],
  });
}

function installed(dir) {
  const [first, second] = loadConfig(dir.config).services;
  return [second.name, first.auth.token, second.auth.clientSecret].join(" ");
}

const [OLD, NEW] = ["old old-token old-secret", "new new-token new-secret"];
const list = (dir, folder) => readdirSync(`${dir.path}/${folder}`, { recursive: true }).sort();
const note = (dir) => dir.read("boot/phg-agent.error.txt");

function upgradingCard() {
  const dir = card();
  drop(dir, "old");
  assert.ifError(boot(dir));
  drop(dir, "new");
  return dir;
}

/** Whether one of the unit's path conditions holds. */
function unitWouldRun(dir) {
  const unit = readFileSync(`${ROOT}/deploy/systemd/phg-agent-provision.service`, "utf8");
  const glob = unit.match(/^ConditionPathExistsGlob=\|\/boot\/firmware\/(.*)/m)[1];
  const pattern = new RegExp(`^${glob.replaceAll(".", "\\.").replaceAll("*", ".*")}$`);
  const marker = unit.match(/^ConditionPathExists=\|\/etc\/phg-agent\/(.*)/m)[1];
  return list(dir, "boot").some((name) => pattern.test(name)) ||
    existsSync(`${dir.path}/etc/${marker}`);
}

/** Lets `count` writes through. Nothing reaches a disk after that. */
function powerCutAfter(count) {
  return () => {
    if (count-- <= 0) throw new Error("power cut");
  };
}

Deno.test("a disk that fills at any file leaves the old config whole, as the note says", () => {
  for (let room = 0; room < 3; room++) {
    using dir = upgradingCard();
    const before = list(dir, "etc");
    let files = 0;
    const error = boot(dir, (name) => {
      if (name === "writeFileSync" && files++ === room) throw new Error("No space left on device");
    });
    assert.match(error.message, /No space/);
    assert.match(note(dir), /No space[^]*earlier config is still in effect/);
    assert.deepEqual([installed(dir), list(dir, "etc")], [OLD, before]);
  }
});

Deno.test("a rename that fails doesn't claim that the old config is in effect", () => {
  using dir = upgradingCard();
  boot(dir, (name, _, to) => {
    if (name === "renameSync" && to === dir.config) throw new Error("I/O error");
  });
  assert.match(note(dir), /only partly in place/);
  assert.ifError(boot(dir));
  assert.deepEqual([installed(dir), list(dir, "boot")], [NEW, ["certs"]]);
});

Deno.test("after a power cut at any write, the next boot installs all and clears the card", () => {
  let count = 0;
  for (let wasCut = true; wasCut; count++) {
    using dir = upgradingCard();
    const before = list(dir, "etc");
    wasCut = !!boot(dir, powerCutAfter(count));
    if (unitWouldRun(dir)) assert.ifError(boot(dir));
    assert.deepEqual([installed(dir), list(dir, "boot"), list(dir, "etc")], [
      NEW,
      ["certs"],
      before,
    ], `cut after ${count} writes`);
  }
  assert(count > 20);
});

Deno.test("a power cut never mixes old and new, even if the config is then taken off the card", () => {
  const outcomes = new Set();
  for (let count = 0, wasCut = true; wasCut; count++) {
    using dir = upgradingCard();
    wasCut = !!boot(dir, powerCutAfter(count));
    const source = `${dir.path}/boot/phg-agent.json`;
    if (existsSync(source)) Deno.removeSync(source);
    if (unitWouldRun(dir)) assert.ifError(boot(dir));
    outcomes.add(installed(dir));
  }
  assert.deepEqual([...outcomes], [OLD, NEW]);
});

Deno.test("shredding that is resumed spares the files of a config dropped since", () => {
  using dir = card();
  drop(dir, "old");
  boot(dir, (name, path) => {
    if (name === "openSync" && path.endsWith("boot/token.txt")) throw new Error("power cut");
  });
  assert(list(dir, "boot").includes("phg-agent.json.done"));
  drop(dir, "new");
  assert.ifError(boot(dir));
  assert.deepEqual([installed(dir), list(dir, "boot")], [NEW, ["certs"]]);
});

Deno.test("a file that a power cut has left empty is not taken for a new one", () => {
  using dir = upgradingCard();
  boot(dir, (name, path) => {
    if (name === "removeSync" && path.endsWith("boot/token.txt")) throw new Error("power cut");
  });
  dir.write("boot/token.txt", "");
  assert.ifError(boot(dir));
  assert.deepEqual([installed(dir), list(dir, "boot")], [NEW, ["certs"]]);
});

Deno.test("nothing on the card is renamed, since FAT may lose both names in a power cut", () => {
  using dir = upgradingCard();
  assert.ifError(
    boot(dir, (name, path) => assert(name !== "renameSync" || !path.includes("boot/"))),
  );
  assert.deepEqual([installed(dir), list(dir, "boot")], [NEW, ["certs"]]);
});

Deno.test("two dropped configs are both refused", () => {
  using dir = upgradingCard();
  dir.write("boot/phg-agent.json.txt", { services: [] });
  assert(boot(dir));
  assert.match(note(dir), /more than one config: phg-agent.json, phg-agent.json.txt/);
  assert.equal(installed(dir), OLD);
});

Deno.test("a misnamed config gets a note, alone or beside a good one", () => {
  for (const name of ["phg-agent.json.json", "phg-agent.json.rtf", "PHG_agent (1).JSON"]) {
    using dir = card();
    dir.write(`boot/${name}`, { services: [] });
    assert(unitWouldRun(dir) && boot(dir));
    assert(note(dir).startsWith(`${name} was not used`));
    drop(dir, "new");
    assert.ifError(boot(dir));
    assert.equal(installed(dir), NEW);
    assert(note(dir).startsWith(`phg-agent.json is in effect.\r\n\r\n${name} was not used`));
  }
});

Deno.test("a config dropped again uses the files that an earlier boot took", () => {
  using dir = upgradingCard();
  Deno.removeSync(`${dir.path}/boot/certs/secret.txt`);
  assert.ifError(boot(dir));
  assert.equal(installed(dir), "new new-token old-secret");
  dir.write("boot/phg-agent.json", { services: [{ ...service, caFile: "ca.pem" }] });
  assert(boot(dir));
  assert.match(note(dir), /^phg-agent.json:\d+: .*caFile: cannot read ca.pem: no such file/m);
});

Deno.test("a handler's script moves with the config, and runs", () => {
  using dir = card();
  dir.write("boot/h.sh", "#!/bin/sh\nexit 7\n");
  dir.write("boot/phg-agent.json", { services: [], handlers: [{ id: "h", command: ["./h.sh"] }] });
  assert.ifError(boot(dir));
  const [program] = loadConfig(dir.config).handlers[0].command;
  assert.equal(Deno.statSync(program).mode & 0o777, 0o700);
  assert.equal(new Deno.Command(program).outputSync().code, 7);
  assert(!list(dir, "boot").includes("h.sh"));
});

Deno.test("what would not work after the move, or would leave a secret, is refused", () => {
  using dir = card();
  dir.write("boot/h.sh", "#!/bin/sh\r\n");
  const running = (...command) => ({ services: [], handlers: [{ id: "h", command }] });
  const auth = { type: "bearer", tokenFile: `${dir.path}/boot/token.txt` };
  const cases = [
    [{ services: [{ ...service, auth }] }, /write "token.txt", not its full path/],
    [running("./gone.sh"), /gone.sh: no such file/],
    [running("./h.sh"), /Unix \(LF\) line ends/],
    [running("h.sh"), /make ".\/h.sh" the command's first word/],
    [running("sh", "./h.sh"), /make ".\/h.sh" the command's first word/],
  ];
  for (const [config, reason] of cases) {
    dir.write("boot/phg-agent.json", config);
    assert(boot(dir));
    assert.match(note(dir), reason);
    assert(!existsSync(dir.config));
  }
});

Deno.test("a stateDir must be writable by the packaged unit, if the config is for that unit", () => {
  using dir = card();
  const refused = (target) => (stateDir) =>
    [...obstacles({ stateDir }, `${dir.path}/boot`, target)].some((why) => /^stateDir/.test(why));
  const bad = ["state", "/home/pi", "/var/lib/phg-agent2", "/var/lib/phg-agent/config/state"];
  const all = [...bad, undefined, "/var/lib/phg-agent/", "/var/lib/phg-agent/b"];
  assert.deepEqual(all.filter(refused("/etc/phg-agent/config.json")), bad);
  assert.deepEqual(all.filter(refused(dir.config)), []);
});
