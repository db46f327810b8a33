import { type Action, type Invocation, report } from "../../lib/cli/command.ts";
import { UsageError } from "../../lib/process/errors.ts";
import { printable } from "../../lib/process/log.ts";
import { DeadlineError } from "../../lib/process/wait.ts";
import { loadStateDir } from "../config/mod.ts";
import { askAgent } from "../control.ts";

/** More than a synchronous command may take. */
export const REPLY_MS = 35_000;

/** The agent answers with values by their paths, or with a list of paths. */
async function ask(invocation: Invocation, command: string, ms = REPLY_MS): Promise<void> {
  const { config, args } = invocation;
  const result = await askAgent<Record<string, string> | string[]>(
    loadStateDir(config),
    { command, args },
    ms,
  );
  const lines = Array.isArray(result)
    ? result
    : Object.entries(result).map(([path, value]) => `${path} = ${value}`);
  const text = lines.map((line) => printable(line, Infinity)).join("\n");
  report(invocation, result, text || "Nothing is at that path now");
}

export const get: Action = (invocation) => ask(invocation, "usp get");

export const set: Action = (invocation) => ask(invocation, "usp set");

export const add: Action = (invocation) => ask(invocation, "usp add");

export const remove: Action = (invocation) => ask(invocation, "usp delete");

export const operate: Action = (invocation) => {
  const { wait, seconds: given } = invocation.options;
  if (!wait && given) throw new UsageError("--seconds needs --wait");
  if (!wait) return ask(invocation, "usp operate");
  const seconds = Number(given ?? 600);
  if (!(seconds > 0 && seconds <= 86_400)) {
    throw new UsageError("--seconds must be above 0, and at most 86400");
  }
  return ask(invocation, "usp operate --wait", seconds * 1000).catch((error) => {
    if (!(error instanceof DeadlineError)) throw error;
    throw new Error(
      `no result in ${seconds} s; the command goes on, in Device.LocalAgent.Request.`,
    );
  });
};
