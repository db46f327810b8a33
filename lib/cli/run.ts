import { parseArgs } from "node:util";
import { isDenied, messageOf, UsageError } from "../process/errors.ts";
import { VERSION } from "../process/version.ts";
import { closest } from "../text/closest.ts";
import {
  commandHelp,
  type Commands,
  COMMON_OPTIONS,
  DEFAULT_CONFIG_PATH,
  listHelp,
  synopsis,
} from "./help.ts";
import { showProgress } from "./progress.ts";

export { type CommandEntry, DEFAULT_CONFIG_PATH } from "./help.ts";

/** Runs a command line. Gives the exit status: 1 for a failure, 2 for bad usage or config. */
export async function runCli(
  commands: Commands,
  argv: string[],
): Promise<number> {
  try {
    return await dispatch(commands, argv) ?? 0;
  } catch (error) {
    await printError(messageOf(error) + adviceOn(error));
    return error instanceof UsageError ? 2 : 1;
  }
}

/** The config and the state belong to the agent's user, and a person is rarely that user. */
function adviceOn(error: unknown): string {
  return isDenied(error) && !Deno.env.has("INVOCATION_ID") ? "\nRun the command with sudo." : "";
}

/** In the journal each line needs a priority, or `journalctl -p err` leaves it out. */
async function printError(message: string): Promise<void> {
  const sink = Deno.env.has("JOURNAL_STREAM")
    ? await import("../process/systemd.ts").then(
      ({ journalSink }) => journalSink(),
      () => undefined,
    )
    : undefined;
  if (!sink) return console.error("%s", message);
  for (const line of message.split("\n")) sink("error", line);
}

async function dispatch(
  commands: Commands,
  argv: string[],
): Promise<number | void> {
  const everyOption = Object.assign(
    {},
    COMMON_OPTIONS,
    ...Object.values(commands).map((c) => c.options),
  );
  const { values, positionals, tokens } = parseArgs({
    args: argv,
    options: Object.fromEntries(
      Object.keys(everyOption).map((name) => [name, {
        type: everyOption[name].value ? "string" as const : "boolean" as const,
        ...name === "help" && { short: "h" },
      }]),
    ),
    strict: false,
    tokens: true,
  });
  if (values.version) return console.log(`phg-agent ${VERSION}`);
  const names = Object.keys(commands);
  const isGroup = (words: string[]) =>
    names.some((name) => name.startsWith(words.map((word) => `${word} `).join("")));
  const helpAt = positionals.indexOf("help");
  const words = helpAt >= 0 && isGroup(positionals.slice(0, helpAt))
    ? positionals.toSpliced(helpAt, 1)
    : positionals;
  const wantsHelp = values.help || words !== positionals;
  const name = names.find((name) => name.split(" ").every((word, index) => words[index] === word));
  const entry = name && commands[name];
  if (!name || !entry) {
    const depth = words.findIndex((_, index) => !isGroup(words.slice(0, index + 1)));
    if (depth >= 0) throw unknownCommand(words.slice(0, depth + 1), names);
    if (wantsHelp) return console.log("%s", listHelp(commands, words));
    throw new UsageError(listHelp(commands, words));
  }
  if (wantsHelp) return console.log("%s", commandHelp(name, entry));

  const options = { ...COMMON_OPTIONS, ...entry.options };
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const option = Object.hasOwn(options, token.name) ? options[token.name] : undefined;
    const guess = closest(token.name, Object.keys(options));
    if (!option && entry.args && !token.rawName.startsWith("--")) {
      const hint = "a value that starts with a dash goes after --, and any options before that";
      throw new UsageError(`unknown option ${token.rawName}: ${hint}`);
    }
    if (!option) throw unknown(`option ${token.rawName}`, guess && `--${guess}`);
    if (!!option.value !== !!token.value) {
      throw new UsageError(
        `${token.rawName} ${option.value ? `needs ${option.value}` : "takes no value"}`,
      );
    }
  }
  const args = positionals.slice(name.split(" ").length);
  const expected = entry.args ?? [];
  const needed = expected.filter((arg) => !arg.startsWith("[")).length;
  const takesMore = expected.at(-1)?.endsWith("...]");
  if (args.length < needed || (args.length > expected.length && !takesMore)) {
    throw new UsageError(`usage: phg-agent ${synopsis(name, entry)}`);
  }
  const action = await entry.load();
  const config = String(values.config ?? DEFAULT_CONFIG_PATH);
  using _progress = entry.progress ? showProgress(entry.progress) : undefined;
  return await action({
    args,
    config,
    json: !!values.json,
    options: values as Record<string, string | boolean>,
  });
}

function unknown(what: string, guess: string | undefined): UsageError {
  return new UsageError(
    `unknown ${what}: ${guess ? `did you mean ${guess}?` : "see phg-agent --help"}`,
  );
}

/** The last of `words` fits no command. It may be misspelt, or lack its group, or be in another. */
function unknownCommand(words: string[], names: string[]): UsageError {
  const given = words.join(" ");
  const groups = names.map((name) => name.split(" ").slice(0, words.length).join(" "));
  const lastOf = (name: string) => name.slice(name.lastIndexOf(" ") + 1);
  const endingIn = (word?: string) => names.filter((name) => lastOf(name) === word).join(" or ");
  const guess = endingIn(lastOf(given)) || closest(given, [...names, ...groups]) ||
    endingIn(closest(lastOf(given), names.map(lastOf)));
  return unknown(`command ${given}`, guess);
}
