import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { put, ROOT } from "../../deploy/tools.ts";
import { VERSION } from "../../lib/process/version.ts";
import { readPublicKey } from "../../lib/release/keys.ts";
import { bytes, tempDir } from "../support/basics.ts";
import { cli, spawn } from "../support/process.ts";
import { filler, release, System, updatableWorld } from "../support/updates.ts";
import { run } from "./programs.ts";

const task = (...args) =>
  spawn(Deno.execPath(), ["task", "-q", "release", ...args], { cwd: ROOT }).exited;

Deno.test("a real release is under 1 MB, checks with OpenSSL, and runs from its slot", async () => {
  using system = await System.create();
  const { dir, places } = system;
  const [key, pub] = [`${dir.path}/fleet.key`, `${places.keys}/fleet.pub`];
  await run("openssl", ["genpkey", "-algorithm", "ed25519", "-out", key]);
  put(pub, await run("openssl", ["pkey", "-in", key, "-pubout"]));
  put(`${dir.path}/out/phg-agent_${VERSION}-6_arm64.deb`, "");
  const built = await task("--key", key, "--out", `${dir.path}/out`, "--trust", pub);
  assert.equal(
    built.stdout.trim(),
    `${dir.path}/out/phg-agent_${VERSION}-7_all.phgu`,
    built.stderr,
  );
  const archive = Buffer.from(Deno.readFileSync(built.stdout.trim()));
  assert(archive.length < 1_000_000, `${archive.length} bytes`);

  const end = 12 + archive.readUint32BE(8);
  const signature = dir.write("signature", archive.subarray(end, end + 64));
  await run("openssl", [
    ...["pkeyutl", "-verify", "-rawin", "-pubin", "-inkey", pub, "-sigfile", signature],
    ...["-in", dir.write("signed", archive.subarray(0, end))],
  ]);
  const { payload, keys } = JSON.parse(archive.toString("utf8", 12, end));
  assert.equal(
    createHash("sha256").update(archive.subarray(end + 64)).digest("hex"),
    payload.sha256,
  );
  assert.deepEqual(keys, [readPublicKey(pub)]);

  system.installPackage("0.0.1");
  Deno.symlinkSync(Deno.execPath(), `${places.package}/deno`);
  await system.upgrade(archive);
  assert.match(await system.launched("update", "status"), /slot b +\S+-7, active/);
  assert.equal(await system.launched("service", "run"), "package 0.0.1");
  for (const architecture of ["x64", "arm64"]) {
    assert(existsSync(`${places.store}/${system.folder}/prebuilds/linux-${architecture}`));
  }
});

Deno.test("the task signs a module from its folder, and names what is wrong with one", async () => {
  using dir = tempDir();
  await cli("update", "keygen", "--out", `${dir.path}/fleet`);
  const build = (description) => {
    put(`${dir.path}/note/module.json`, `\ufeff${JSON.stringify(description)}\r\n`);
    return task(
      "--key",
      `${dir.path}/fleet.key`,
      "--out",
      dir.path,
      "--module",
      `${dir.path}/note`,
    );
  };
  put(`${dir.path}/note/run`, "#!/bin/sh\ncat\n", 0o755);
  const good = { name: "note", version: "1.0.0", handler: "example.com/note", command: ["./run"] };
  assert.match((await build({ ...good, comand: [] })).stderr, /did you mean command/);
  assert.match((await build({ ...good, command: ["/bin/cat"] })).stderr, /has no program/);
  const file = (await build(good)).stdout.trim();
  const { stdout } = await cli("update", "verify", file, "--key", `${dir.path}/fleet.pub`);
  assert.match(stdout, /module note 1.0.0 is good/);
});

/** The runtime's own caches flush now and then, which shifts the count and may skip a step. */
const STEPS = ["mkdir", "fsync", "rename", "unlink", "unlinkat", "rmdir", "fsync"];
const UNCACHED = ["-A", "--quiet", "--no-code-cache"];

Deno.test("an installer that is killed at any step leaves a gateway that starts, and can go on", async () => {
  const archive = release("1.0.3", { files: [filler(1000)] });
  const request = { do: "install", id: "same", activate: true };
  const input = Buffer.concat([bytes(`${JSON.stringify(request)}\n`), archive]);
  const outcomes = new Set();
  for (const call of STEPS) {
    for (let nth = 1;; nth++) {
      using system = await System.create();
      for (const version of ["1.0.1", "1.0.2"]) await system.upgrade(release(version));
      put(`${system.places.store}/litter/file`, "");
      const inject = [`--trace=?${call}`, `--inject=?${call}:signal=KILL:when=${nth}`];
      const serve = [Deno.execPath(), "run", ...UNCACHED, `${ROOT}/main.ts`, "update", "serve"];
      const { stdout } = await spawn("strace", ["-o", "/dev/null", ...inject, ...serve], {
        input,
        env: { PHG_ROOT: system.dir.path },
      }).exited;
      if (stdout) {
        assert.deepEqual(JSON.parse(stdout), { is: "done" });
        break;
      }
      const launched = await system.launched();
      assert.equal(launched, system.status.onTrial ? "1.0.3" : "1.0.2", `${call} ${nth}`);
      outcomes.add(launched);
      await system.ask(request, archive);
      await system.confirm();
      assert.equal(await system.launched(), "1.0.3");
      assert.equal(readdirSync(system.places.store).length, 5);
    }
  }
  assert.deepEqual([...outcomes].sort(), ["1.0.2", "1.0.3"]);
});

Deno.test("a full disk refuses a release, and doesn't prevent a rollback", async () => {
  using system = await System.create();
  const { store } = system.places;
  Deno.mkdirSync(store);
  await run("mount", ["-t", "tmpfs", "-o", "size=18m", "tmpfs", store]);
  try {
    const large = release("1.0.2", { files: [{ path: "zeros", content: new Uint8Array(4e6) }] });
    await assert.rejects(system.install(large), /not enough free space.* 20.\d MB needed/);
    await system.install(release("1.0.1", { trialSeconds: 1 }));
    await spawn("dd", ["if=/dev/zero", `of=${store}/lost+found`]).exited;
    await system.supervise();
    assert.equal(await system.launched(), "package 1.0.0");
  } finally {
    await run("umount", [store]);
  }
});

Deno.test("a download that wouldn't fit is refused from its head", async () => {
  await using world = await updatableWorld();
  const downloads = `${world.dir.path}/state/downloads`;
  Deno.mkdirSync(downloads, { recursive: true });
  await run("mount", ["-t", "tmpfs", "-o", "size=17m", "tmpfs", downloads]);
  world.cleanup.defer(() => run("umount", [downloads]));
  await world.start();
  await world.enabled();
  // The rest of it never comes.
  world.files.cuts = [{ bytes: 2000 }];
  const url = world.files.offer("r", release("1.0.1", { files: [filler(1_200_000)] }));
  world.broker.command("phg/update", JSON.stringify({ op: "apply", url }));
  const { kind, reason } = JSON.parse(
    (await world.answers(2)).find((text) => /"event"/.test(text)),
  );
  assert.equal(kind, "space");
  assert.match(reason, /not enough free space in .*downloads/);
});
