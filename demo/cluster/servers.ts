import { chownSync, existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { UsageError } from "../../lib/process/errors.ts";
import { Changes, within } from "../../lib/process/wait.ts";

/** Debian's PostgreSQL, Redis and nginx, each on loopback with files of its own. */

export const LOOPBACK = "127.0.0.1";
const START_MS = 120_000;
const STOP_MS = 30_000;
const KEPT_CHARACTERS = 200_000;
const POSTGRES_HOME = "/usr/lib/postgresql";
const STREAM_MODULE = "/usr/lib/nginx/modules/ngx_stream_module.so";

function installed(path: string): string {
  if (existsSync(path)) return path;
  throw new UsageError(
    `${path} is missing; on Debian: apt install postgresql redis-server nginx libnginx-mod-stream`,
  );
}

interface Recipe {
  program: string;
  options: Deno.CommandOptions;
  /** What it prints once it serves. */
  ready: RegExp;
  stopSignal?: Deno.Signal;
}

/** A program that serves until it is stopped, and can be started again. */
export class Server implements AsyncDisposable {
  /** The end of what it has printed since its last start. */
  output = "";
  pid = 0;
  #running: { child: Deno.ChildProcess; exited: Promise<unknown> } | undefined;

  constructor(private readonly recipe: Recipe) {}

  async start(): Promise<this> {
    const { program, options, ready } = this.recipe;
    const pipes = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
    // A Ctrl-C must reach only us, so that they stop in order. But none may outlive us.
    const args = ["--pdeathsig", "KILL", program, ...options.args ?? []];
    const child = new Deno.Command("setpriv", { ...options, ...pipes, args, detached: true })
      .spawn();
    const changes = new Changes();
    [this.output, this.pid] = ["", child.pid];
    for (const stream of [child.stdout, child.stderr]) {
      (async () => {
        for await (const text of stream.pipeThrough(new TextDecoderStream())) {
          this.output = (this.output + text).slice(-KEPT_CHARACTERS);
          changes.notify();
        }
      })();
    }
    const exited = child.status.then(() => {
      this.#running = undefined;
      changes.notify();
    });
    this.#running = { child, exited };
    await changes.until(() => !this.#running || ready.test(this.output), { ms: START_MS });
    if (this.#running && ready.test(this.output)) return this;
    await this.stop("SIGKILL");
    throw new Error(`a server did not start: ${this.output.slice(-2000).trim()}`);
  }

  async stop(signal = this.recipe.stopSignal ?? "SIGTERM"): Promise<void> {
    const { child, exited } = this.#running ?? {};
    if (!child || !exited) return;
    child.kill(signal);
    await within(exited, "", { ms: STOP_MS }).catch(() => this.stop("SIGKILL"));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}

/** PostgreSQL refuses to run as root. Gives whom to run it as, and what to run it through. */
function unprivileged(paths: string[]): [{ uid?: number; gid?: number }, string[]] {
  if (Deno.uid()) return [{}, ["/usr/bin/env"]];
  const { uid, gid } = statSync(installed("/var/lib/postgresql"));
  try {
    for (const path of paths) chownSync(path, uid, gid);
    return [{ uid, gid }, ["/usr/bin/env"]];
  } catch {
    // The root of a user namespace may have no other user to become.
    return [{}, ["/usr/bin/unshare", "--map-user=1"]];
  }
}

/** Makes a new one in an empty `directory`, with the user `phg`. `settings` are such as `fsync=off`. */
export async function postgresIn(
  directory: string,
  port: number,
  password: string,
  settings: string[] = [],
): Promise<Server> {
  const [version = ""] = readdirSync(installed(POSTGRES_HOME)).sort((a, b) => +b - +a);
  const tool = (name: string) => installed(join(POSTGRES_HOME, version, "bin", name));
  const [data, passwordFile] = [join(directory, "data"), join(directory, "password")];
  Deno.writeTextFileSync(passwordFile, password, { mode: 0o600 });
  const [user, [program = "", ...prefix]] = unprivileged([directory, passwordFile]);
  const as = { cwd: directory, ...user };
  const made = await new Deno.Command(program, {
    ...as,
    args: [
      ...prefix,
      tool("initdb"),
      "-D",
      data,
      "-U",
      "phg",
      "--pwfile",
      passwordFile,
      "-A",
      "scram-sha-256",
    ]
      .concat("-E", "UTF8", "--no-locale", "--no-sync"),
    signal: AbortSignal.timeout(START_MS),
  }).output();
  if (!made.success) throw new Error(`initdb: ${new TextDecoder().decode(made.stderr)}`);
  const all = [
    `listen_addresses=${LOOPBACK}`,
    `port=${port}`,
    "unix_socket_directories=",
    ...settings,
  ];
  return new Server({
    program,
    options: {
      ...as,
      args: [...prefix, tool("postgres"), "-D", data, ...all.flatMap((setting) => ["-c", setting])],
    },
    ready: /ready to accept connections/,
    stopSignal: "SIGINT",
  });
}

/** It saves nothing. */
export function redisAt(port: number, password: string): Server {
  const args = ["--bind", LOOPBACK, "--port", `${port}`, "--save", "", "--requirepass", password];
  return new Server({
    program: installed("/usr/bin/redis-server"),
    options: { args },
    ready: /Ready to accept connections/,
  });
}

/** Passes each of `ports` on to the same port of one of `addresses`, without opening TLS. */
export function nginxIn(directory: string, ports: number[], addresses: string[]): Server {
  const path = join(directory, "nginx.conf");
  const lines = [
    `load_module ${installed(STREAM_MODULE)};`,
    `daemon off; master_process off; pid "${directory}/nginx.pid"; error_log stderr notice;`,
    "events { worker_connections 1000; }",
    "stream {",
    "  proxy_connect_timeout 2s; proxy_timeout 1d; proxy_protocol on;",
    ...ports.flatMap((port) => [
      `  upstream nodes_${port} {`,
      ...addresses.map((address) => `    server ${address}:${port} max_fails=0;`),
      "  }",
      `  server { listen ${LOOPBACK}:${port}; proxy_pass nodes_${port}; }`,
    ]),
    "}\n",
  ];
  Deno.writeTextFileSync(path, lines.join("\n"));
  return new Server({
    program: installed("/usr/sbin/nginx"),
    options: { args: ["-e", "stderr", "-c", path] },
    ready: /getrlimit/,
  });
}
