import { createHash } from "node:crypto";
import { readdirSync, rmSync } from "node:fs";
import type { ArchivedFile } from "./archive.ts";
import { layOutLauncher } from "./launcher.ts";
import { type Architecture, ARCHITECTURES, put, run, runDeno, scratchDirectory } from "./tools.ts";

export const DENO_VERSION = "2.9.6";
/** SHA-512 of each npm package of Deno. */
const INTEGRITY: Record<Architecture, string> = {
  amd64: "3md4TKLCuzsLDmfOoC5KN7NAZaxSVkMgm64vg6foD00JBADCpYS2/5QqXfzgnP5ZQz3iLP9vBQJtEgc116OAoQ==",
  arm64: "poqhoH9B3nYloigEMPT5t8HY+wBeiuea1An5Q7fqgJzP0SYmWsoS/oUnWO/pEiA4ofzIBy1Elt/in58xKtxEoQ==",
};
/** dbus-next names these for desktops and abstract sockets. We never reach that code. */
const LEFT_OUT = ["x11", "usocket"];

interface NpmPackage {
  name: string;
  version: string;
  localPath?: string;
  dependencies: string[];
}

/** The npm packages that the program imports, and theirs in turn. */
export async function npmPackages(): Promise<NpmPackage[]> {
  const graph = JSON.parse(await runDeno("info", "--json", "--frozen", "main.ts"));
  const ids = new Set<string>(
    graph.modules.flatMap((module: { npmPackage?: string }) => module.npmPackage ?? []),
  );
  for (const id of ids) {
    const dependencies: string[] = graph.npmPackages[id].dependencies;
    for (const next of dependencies) {
      if (!LEFT_OUT.includes(graph.npmPackages[next].name)) ids.add(next);
    }
  }
  return [...ids].sort().map((id) => graph.npmPackages[id]);
}

/** The licences of what is shipped with our code. */
export async function thirdPartyNotices(): Promise<string> {
  const notices = (await npmPackages()).map(({ name, version, localPath = "" }) => {
    const file = readdirSync(localPath).find((file) => /^(licen[cs]e|copying)/i.test(file));
    const text = file
      ? Deno.readTextFileSync(`${localPath}/${file}`)
      : `License: ${JSON.parse(Deno.readTextFileSync(`${localPath}/package.json`)).license}`;
    return `== ${name} ${version} ==\n\n${text.trim()}\n`;
  });
  return ["== Deno ==\n\nCopyright the Deno authors. MIT licence, as above.\n", ...notices].join(
    "\n",
  );
}

/** Deno reads and keeps every module whose name it can see at the start, needed or not. */
function hideImports(code: string): string {
  return code.replace(/\bimport\(("\.\/[\w-]+\.js")\)/g, "import(String($1))");
}

/** Deno from the npm registry. */
export async function npmRuntime(architecture: Architecture): Promise<Uint8Array> {
  using scratch = scratchDirectory();
  const name = `@deno/linux-${ARCHITECTURES[architecture].npm}-glibc@${DENO_VERSION}`;
  const archive = `${scratch.path}/${
    (await run(["npm", "pack", "--silent", name], { cwd: scratch.path })).trim()
  }`;
  if (
    createHash("sha512").update(Deno.readFileSync(archive)).digest("base64") !==
      INTEGRITY[architecture]
  ) {
    throw new Error(`${name} doesn't have its known checksum`);
  }
  await run(["tar", "-xzf", archive, "-C", scratch.path, "package/deno"]);
  return Deno.readFileSync(`${scratch.path}/package/deno`);
}

/** Lays out `bin/phg-agent` and `lib/phg-agent`: that Deno, and our bundle. */
export async function layOutNpmRuntime(architecture: Architecture, prefix: string): Promise<void> {
  await layOutAround(await npmRuntime(architecture), architecture, prefix);
}

/** The same around a Deno binary that is at hand, or its path. */
export async function layOutAround(
  deno: string | Uint8Array,
  architecture: Architecture,
  prefix: string,
  entry?: string,
): Promise<void> {
  const lib = `${prefix}/lib/phg-agent`;
  const files = await bundle(entry);
  const runtime = typeof deno === "string" ? Deno.readFileSync(deno) : deno;
  rmSync(lib, { recursive: true, force: true });
  put(`${lib}/deno`, runtime, 0o755);
  for (const { path, content } of [...files, ...await addons([architecture])]) {
    put(`${lib}/${path}`, content);
  }
  layOutLauncher(prefix, entry);
}

/** Our code and the npm packages that it uses. `flags` go to `deno bundle`. */
export async function bundle(
  entry = "deploy/bundle_entry.ts",
  ...flags: string[]
): Promise<ArchivedFile[]> {
  using scratch = scratchDirectory();
  const externals = LEFT_OUT.flatMap((name) => ["--external", name]);
  // Split, so that each command still loads only its own code. Keeping the names of functions
  // would cost the agent 2 MB of memory.
  const options = ["--quiet", "--frozen", "--code-splitting", "--minify"];
  await runDeno("bundle", ...options, ...flags, ...externals, "--outdir", scratch.path, entry);
  return readdirSync(scratch.path).sort().map((name) => {
    const code = hideImports(Deno.readTextFileSync(`${scratch.path}/${name}`));
    return { path: `app/${name}`, content: new TextEncoder().encode(code) };
  });
}

/** The serial port's native code, where the bundle looks for it. */
export async function addons(architectures: Architecture[]): Promise<ArchivedFile[]> {
  const addon = (await npmPackages()).find(({ name }) => name === "@serialport/bindings-cpp");
  return architectures.flatMap((architecture) => {
    const folder = `prebuilds/linux-${ARCHITECTURES[architecture].npm}`;
    return readdirSync(`${addon?.localPath}/${folder}`).filter((name) => name.includes("glibc"))
      .map((name) => `${folder}/${name}`)
      .map((path) => ({ path, content: Deno.readFileSync(`${addon?.localPath}/${path}`) }));
  });
}
