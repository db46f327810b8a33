import { readdirSync, readFileSync, writeSync } from "node:fs";
import { RUNTIME_FLAGS } from "../../deploy/tools.ts";
import { Changes, delay } from "../../lib/process/wait.ts";

/**
 * Processes that cost little, for tests that kill thousands. Most of a start goes to loading and
 * compiling code. So a template does that once, and each later life is a fork of it: a process of
 * its own, which has the code and nothing else, and opens its files and connections anew.
 */

/** As the agent ships, but a fork has only the thread that made it. */
const FLAGS = RUNTIME_FLAGS.map((flag) => flag.replace("--v8-flags=", "$&--single-threaded,"));
const PR_SET_PDEATHSIG = 1;
const PR_SET_CHILD_SUBREAPER = 36;
const [ALL_ADDRESSES, MADV_DOFORK] = [1n << 48n, 11];
const SIGKILL = 9n;
const PATIENCE_MS = 3_600_000;
const KEPT_CHARACTERS = 20_000;

/**
 * The template's program. `live(stop, order)` runs once in the template, until `stop` aborts, and
 * must then leave nothing open. After that it runs in each fork.
 */
export async function serveForks(live) {
  const { symbols: libc } = Deno.dlopen("libc.so.6", {
    fork: { parameters: [], result: "i32" },
    madvise: { parameters: ["usize", "usize", "i32"], result: "i32" },
    getpid: { parameters: [], result: "i32" },
    waitpid: { parameters: ["i32", "buffer", "i32"], result: "i32" },
    prctl: { parameters: ["i32", "usize"], result: "i32" },
    _exit: { parameters: ["i32"], result: "void" },
  });
  const line = new Uint8Array(4096);
  const parse = (length) =>
    length ? JSON.parse(new TextDecoder().decode(line.subarray(0, length))) : libc._exit(0);
  const stop = new AbortController();
  const first = live(stop.signal, parse(Deno.stdin.readSync(line)));
  writeSync(1, `began ${Deno.pid}\n`);
  parse(await Deno.stdin.read(line));
  stop.abort();
  await first;

  // The runtime would wait for ever for a worker that it takes to be idle. They end by themselves.
  const isWorker = (id) => /^tokio/.test(readFileSync(`/proc/self/task/${id}/comm`, "utf8"));
  while (await Promise.try(() => readdirSync("/proc/self/task").some(isWorker)).catch(() => true)) {
    await delay(200);
  }
  libc.prctl(PR_SET_CHILD_SUBREAPER, 1n);
  for (const status = Int32Array.of(0);;) {
    writeSync(1, `ended ${status[0]}\n`);
    const order = parse(Deno.stdin.readSync(line));
    // V8 keeps its heap from forks.
    libc.madvise(0n, ALL_ADDRESSES, MADV_DOFORK);
    const pid = libc.fork();
    if (pid === 0) {
      libc.prctl(PR_SET_PDEATHSIG, SIGKILL);
      // Each fork would draw the same ones from the runtime's store of them.
      crypto.randomUUID = () => readFileSync("/proc/sys/kernel/random/uuid", "utf8").trim();
      writeSync(1, `began ${libc.getpid()}\n`);
      return await live(new AbortController().signal, order);
    }
    libc.waitpid(pid, status, 0);
    // Its orphans too: all forks share one epoll set, which has a socket for as long as anyone does.
    while (libc.waitpid(-1, new Int32Array(1), 0) > 0);
  }
}

/** The other end of `serveForks`, with one life at a time. */
export class Forks {
  /** The last of what the lives have logged. */
  stderr = "";
  /** The other lines that this life has printed. */
  said = [];
  changes = new Changes();
  #pid = undefined;
  #templatePid = undefined;
  #status = undefined;
  #hasBegun = false;
  #hasExited = false;

  /** `args` are for `deno run`. `prefix` is a program that starts Deno. */
  constructor(args, prefix = []) {
    const [program, ...rest] = [...prefix, Deno.execPath(), "run", "-q", ...FLAGS, ...args];
    const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" };
    this.template = new Deno.Command(program, { args: rest, ...pipes }).spawn();
    this.input = this.template.stdin.getWriter();
    this.exited = Promise.all([this.template.status, this.#listen(), this.#keepLog()]).then(() => {
      this.#hasExited = true;
      this.changes.notify();
    });
  }

  /** Begins a life, which gets `order`. The first is the template's own. */
  async begin(order = {}) {
    [this.said, this.#status, this.#hasBegun] = [[], undefined, false];
    await this.#tell(order);
    await this.#until(() => this.#hasBegun);
    this.#templatePid ??= this.#pid;
  }

  /** Stops the first life in order, and any other with SIGKILL, which is sent before this returns. */
  end() {
    const isFork = this.#pid !== this.#templatePid;
    if (this.#status !== undefined) throw new Error(`it ended by itself\n${this.stderr}`);
    if (isFork) Deno.kill(this.#pid, "SIGKILL");
    return Promise.resolve(isFork || this.#tell("stop")).then(async () => {
      await this.#until(() => this.#status !== undefined);
      if (isFork && this.#status !== Number(SIGKILL)) {
        throw new Error(`it ended with status ${this.#status}\n${this.stderr}`);
      }
    });
  }

  get isOver() {
    return this.#hasExited || this.#status !== undefined;
  }

  async #until(condition) {
    await this.changes.until(() => condition() || this.isOver, { ms: PATIENCE_MS });
    if (!condition()) {
      throw new Error(`never became true: ${condition}; status ${this.#status}\n${this.stderr}`);
    }
  }

  #tell(value) {
    return this.input.write(new TextEncoder().encode(JSON.stringify(value)));
  }

  async #listen() {
    let partial = "";
    for await (const text of this.template.stdout.pipeThrough(new TextDecoderStream())) {
      const lines = (partial + text).split("\n");
      partial = lines.pop();
      for (const line of lines) {
        const [word, number] = line.split(" ");
        if (word === "began") [this.#hasBegun, this.#pid] = [true, Number(number)];
        else if (word === "ended") this.#status = Number(number);
        else this.said.push(line);
      }
      this.changes.notify();
    }
  }

  async #keepLog() {
    for await (const text of this.template.stderr.pipeThrough(new TextDecoderStream())) {
      this.stderr = (this.stderr + text).slice(-KEPT_CHARACTERS);
    }
  }

  async [Symbol.asyncDispose]() {
    // Under a prefix, the template is not our child.
    for (const pid of [this.#templatePid, this.template.pid]) {
      try {
        if (pid && !this.#hasExited) Deno.kill(pid, "SIGKILL");
      } catch { /* It has just ended. */ }
    }
    await this.exited;
  }
}
