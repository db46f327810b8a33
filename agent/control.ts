import { join } from "node:path";
import { rmSync } from "node:fs";
import { listenWithMode } from "../lib/net/socket_mode.ts";
import { readAtMost } from "../lib/process/bytes.ts";
import { messageOf, UsageError } from "../lib/process/errors.ts";
import { socketPath } from "../lib/process/socket_path.ts";
import { delay, within } from "../lib/process/wait.ts";

/**
 * The control socket: one JSON request and one JSON reply on each connection. A request may ask for
 * the steps of its work, which then come before the reply, one on each line.
 */

const SOCKET_NAME = "control.sock";
const MAX_MESSAGE_BYTES = 1024 * 1024;
const REQUEST_MS = 5000;

export interface ControlRequest {
  command: string;
  args: string[];
  wantsSteps?: boolean;
}

/** A route's result for work that tells of its steps. */
export class Stepwise {
  constructor(readonly run: (tell: (step: unknown) => void) => Promise<unknown>) {}
}

/** What the agent does for each command. */
export type ControlRoutes = Record<string, (...args: string[]) => unknown>;

type Reply = { result: unknown } | { error: string; kind: keyof typeof ERROR_KINDS };

export class NotRunning extends Error {}

/** The agent runs, but without the part that the command is for. */
export class NoSuchCommand extends Error {}

const ERROR_KINDS = { usage: UsageError, missing: NoSuchCommand, failure: Error };

/** Calls `use` with a path to the socket that is short enough to bind or connect to. */
async function withSocketPath<T>(
  stateDir: string,
  use: (path: string) => T | Promise<T>,
): Promise<T> {
  using socket = socketPath(stateDir, SOCKET_NAME);
  return await use(socket.path);
}

async function write(connection: Deno.Conn, text: string): Promise<void> {
  let bytes = new TextEncoder().encode(text);
  while (bytes.length) bytes = bytes.subarray(await connection.write(bytes));
}

async function send(connection: Deno.Conn, message: ControlRequest | Reply): Promise<void> {
  await write(connection, JSON.stringify(message));
  await connection.closeWrite();
}

async function receive<T>(
  connection: Deno.Conn,
  ms: number,
  onStep?: (step: never) => void,
): Promise<T> {
  const decoder = new TextDecoder();
  let last = "";
  async function* chunks() {
    for (;;) {
      const buffer = new Uint8Array(4096);
      const count = await connection.read(buffer);
      if (count === null) return;
      yield buffer.subarray(0, count);
      last += decoder.decode(buffer.subarray(0, count), { stream: true });
      if (!onStep) continue;
      const lines = last.split("\n");
      last = lines.pop() ?? "";
      for (const line of lines) onStep(JSON.parse(line) as never);
    }
  }
  await within(readAtMost(chunks(), MAX_MESSAGE_BYTES, "the message"), "the agent", {
    ms,
  });
  if (!last) throw new Error("the agent stopped before it answered");
  return JSON.parse(last);
}

/** Serves until the returned function is called. The caller must hold the lock on `stateDir`. */
export async function serveControl(
  stateDir: string,
  routes: ControlRoutes,
): Promise<() => Promise<void>> {
  const remove = () => rmSync(join(stateDir, SOCKET_NAME), { force: true });
  remove();
  const listener = await withSocketPath(
    stateDir,
    (path) => listenWithMode(path, 0o600, () => Deno.listen({ transport: "unix", path })),
  );
  const connections = new Set<Deno.Conn>();
  let isOpen = true;
  const drop = (connection: Deno.Conn) => connections.delete(connection) && connection.close();
  const accepting = (async () => {
    while (isOpen) {
      try {
        const connection = await listener.accept();
        connections.add(connection);
        answer(connection, routes).catch(() => {}).finally(() => drop(connection));
      } catch {
        if (isOpen) await delay(1000); // Out of descriptors, most likely.
      }
    }
  })();
  return async () => {
    isOpen = false;
    listener.close();
    connections.forEach(drop);
    // The runtime unlinks the path once its accept has ended, which must not hit a successor.
    await accepting;
    remove();
  };
}

async function answer(connection: Deno.Conn, routes: ControlRoutes): Promise<void> {
  let reply: Reply;
  let told = Promise.resolve();
  try {
    const { command, args, wantsSteps } = await receive<ControlRequest>(connection, REQUEST_MS);
    if (!Object.hasOwn(routes, command)) {
      throw new NoSuchCommand(`the running agent is not configured for ${command}`);
    }
    const tell = (step: unknown) => {
      // Whoever asked may have left. The work goes on to its end.
      if (wantsSteps) {
        told = told.then(() => write(connection, `${JSON.stringify(step)}\n`)).catch(() => {});
      }
    };
    const result = await routes[command]?.(...args);
    reply = { result: (result instanceof Stepwise ? await result.run(tell) : result) ?? null };
  } catch (error) {
    const kind = error instanceof UsageError
      ? "usage"
      : error instanceof NoSuchCommand
      ? "missing"
      : "failure";
    reply = { error: messageOf(error), kind };
  }
  await within(told.then(() => send(connection, reply)), "the reply", { ms: REQUEST_MS });
}

/** Sends a command to the agent on `stateDir`. Throws `NotRunning` if there is none. */
export async function askAgent<T>(
  stateDir: string,
  request: ControlRequest,
  ms: number,
  onStep?: (step: never) => void,
): Promise<T> {
  using connection = await withSocketPath(
    stateDir,
    (path) => Deno.connect({ transport: "unix", path }),
  )
    .catch((error) => {
      throw ["ENOENT", "ENOTDIR", "ECONNREFUSED"].includes(error.code)
        ? new NotRunning(`the agent is not running (stateDir ${stateDir})`)
        : new Error(`cannot reach the agent in ${stateDir}: ${messageOf(error)}`, { cause: error });
    });
  await send(connection, { ...request, ...onStep && { wantsSteps: true } });
  const reply = await receive<Reply>(connection, ms, onStep);
  if ("error" in reply) throw new ERROR_KINDS[reply.kind](reply.error);
  return reply.result as T;
}
