import { fileURLToPath } from "node:url";
import { bytes } from "./basics.ts";

const MAIN = fileURLToPath(new URL("../../main.ts", import.meta.url));

/** A child process whose output is collected. Disposing of it kills it. */
export function spawn(program, args, { input = "", ...options } = {}) {
  const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" };
  const child = new Deno.Command(program, { args, ...pipes, ...options }).spawn();
  const process = { pid: child.pid, stdout: "", stderr: "", code: undefined };
  const collect = async (name) => {
    for await (const chunk of child[name].pipeThrough(new TextDecoderStream())) {
      process[name] += chunk;
    }
  };
  const writer = child.stdin.getWriter();
  const written = writer.write(typeof input === "string" ? bytes(input) : input)
    .then(() => writer.close()).catch(() => {});
  const exited = Promise.all([child.status, collect("stdout"), collect("stderr"), written])
    .then(([{ code }]) => Object.assign(process, { code }));
  const kill = (signal) => {
    try {
      child.kill(signal);
    } catch { /* It has exited. */ }
    return exited;
  };
  return Object.assign(process, { exited, kill, [Symbol.asyncDispose]: () => kill("SIGKILL") });
}

/** Mosquitto forgets a SIGTERM that comes just after it has said that it runs, so it is repeated. */
export function stopMosquitto(process, signal = "SIGTERM") {
  const again = setInterval(() => process.kill(signal), 500);
  return process.kill(signal).finally(() => clearInterval(again));
}

/** Our command line, in a process of its own. */
export function spawnCli(args, options = {}) {
  return spawn(Deno.execPath(), ["run", "-A", "--quiet", MAIN, ...args], options);
}

export const cli = (...args) => spawnCli(args).exited;
