import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { endProgress } from "../lib/cli/progress.ts";
import { messageOf, UsageError } from "../lib/process/errors.ts";

/** What the build scripts share. */

export const ROOT = dirname(dirname(fileURLToPath(import.meta.url)));

export const ARCHITECTURES = {
  amd64: { target: "x86_64-unknown-linux-gnu", npm: "x64" },
  arm64: { target: "aarch64-unknown-linux-gnu", npm: "arm64" },
};
export type Architecture = keyof typeof ARCHITECTURES;

/** Undefined if this machine can't run either. */
export const HOST_ARCHITECTURE = (Object.keys(ARCHITECTURES) as Architecture[])
  .find((name) => ARCHITECTURES[name].target === Deno.build.target);

/**
 * How the shipped forms run. Deno opens a device such as /dev/ttyUSB2 only with every permission
 * granted, so nothing narrower works, and the systemd unit confines the process instead. A small
 * young generation, and doing without V8's largest compiler, save memory and cost little time.
 * The agent collects its garbage itself, once it has started.
 */
export const RUNTIME_FLAGS = [
  "--allow-all",
  "--v8-flags=--max-semi-space-size=1,--no-turbofan,--expose-gc",
];

export function architectureOf(name: string | undefined = HOST_ARCHITECTURE): Architecture {
  if (name && Object.hasOwn(ARCHITECTURES, name)) return name as Architecture;
  throw new UsageError("--arch must be amd64 or arm64");
}

/** A path as the user meant it, although `deno task` has changed the directory. */
export const userPath = (path: string) => resolve(Deno.env.get("INIT_CWD") ?? ".", path);

/** Runs a program and gives its output. Throws with what it said if it fails. */
export async function run(command: string[], options: Deno.CommandOptions = {}): Promise<string> {
  const [program = "", ...args] = command;
  const env = { NO_COLOR: "1", ...options.env };
  const { success, stdout, stderr } = await Promise.try(() =>
    new Deno.Command(program, {
      args,
      stdin: "null",
      signal: AbortSignal.timeout(1_800_000),
      ...options,
      env,
    }).output()
  ).catch((error) => Promise.reject(new Error(`cannot run ${program}: ${messageOf(error)}`)));
  const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes);
  if (!success) throw new Error(`${program} failed:\n${text(stderr) || text(stdout)}`.trim());
  return text(stdout);
}

export const runDeno = (...args: string[]) => run([Deno.execPath(), ...args], { cwd: ROOT });

export function scratchDirectory(): { path: string } & Disposable {
  const path = Deno.makeTempDirSync({ prefix: "phg-build-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

/** Writes a file with exactly this mode, and the folders above it. */
export function put(path: string, content: string | Uint8Array, mode = 0o644): void {
  Deno.mkdirSync(dirname(path), { recursive: true });
  Deno.writeFileSync(
    path,
    typeof content === "string" ? new TextEncoder().encode(content) : content,
  );
  Deno.chmodSync(path, mode);
}

/** Prints a line for the person who waits, in place of any progress. */
export function say(text: string): void {
  endProgress();
  console.error("%s", text);
}

/**
 * Runs a script's `main` with the options in `usage`, and prints what it gives. An option that is
 * written as `[--name]` takes no value, and is "yes" if it is given.
 */
export async function script(
  usage: string,
  main: (options: Record<string, string | undefined>) => Promise<string | void>,
): Promise<void> {
  const options = Object.fromEntries(
    [...usage.matchAll(/--([\w-]+)(\]?)/g)]
      .map(([, name, alone]) => [name, { type: alone ? "boolean" as const : "string" as const }]),
  );
  try {
    if (Deno.args.includes("--help")) return console.log(`Usage: deno task ${usage}`);
    Deno.umask(0o022);
    const { values } = await Promise.try(() => parseArgs({ args: Deno.args, options }))
      .catch((error) => Promise.reject(new UsageError(messageOf(error))));
    const given = Object.entries(values).map((
      [name, value],
    ) => [name, value === true ? "yes" : value]);
    const result = await main(Object.fromEntries(given));
    endProgress();
    if (result) console.log("%s", result);
  } catch (error) {
    say(messageOf(error) + (error instanceof UsageError ? `\nUsage: deno task ${usage}` : ""));
    Deno.exitCode = error instanceof UsageError ? 2 : 1;
  }
}
