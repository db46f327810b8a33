import { type Action, type Invocation, report } from "../../lib/cli/command.ts";
import { UsageError } from "../../lib/process/errors.ts";
import { printable } from "../../lib/process/log.ts";
import type { CommandView } from "../http/views.ts";
import type { Patient } from "../store/patients.ts";
import { askServiceOrState } from "./local_api.ts";
import { identifierIn } from "./options.ts";
import { table } from "./table.ts";

/** Commands, held readings, patients and forwarding. They work whether or not the service runs. */

const LIMIT = 1000;

interface Held {
  id: number;
  gateway: string;
  receivedAt: string;
  reason: string;
  patient: { identifier?: { system?: string; value?: string }[] } | null;
}

function get<T>(invocation: Invocation, route: string, query: Record<string, unknown>): Promise<T> {
  const given = Object.entries({ limit: LIMIT, ...query }).filter(([, value]) =>
    value !== undefined
  );
  const path = `/api/${route}?${new URLSearchParams(
    given.map(([key, value]) => [key, `${value}`]),
  )}`;
  return askServiceOrState(invocation, { method: "GET", path });
}

async function getAll<T>(invocation: Invocation, route: string, key: string, query: object) {
  const all: T[] = [];
  for (let after: unknown = 0;;) {
    const page = await get<Record<string, T[]>>(invocation, route, { ...query, after });
    if (!page[key]?.length) return all;
    all.push(...page[key]);
    after = page.next;
  }
}

function idsIn(text = ""): number[] {
  if (!/^\d{1,15}(,\d{1,15})*$/.test(text)) throw new UsageError("an id is a whole number");
  return text.split(",").map(Number);
}

export const commands: Action = async (invocation) => {
  const { gateway, state = "open" } = invocation.options;
  const query = { gateway, state: state === "all" ? undefined : state };
  const result = await get<{ commands: CommandView[] }>(invocation, "commands", query);
  const text = table(
    ["ID", "GATEWAY", "HANDLER", "STATE", "QUEUED", "EXPIRES", "REASON"],
    result.commands.map((
      one,
    ) => [one.id, one.gateway, one.handler, one.state, one.queuedAt, one.expiresAt, one.reason]),
  );
  const more = result.commands.length === LIMIT ? `\nThese are the newest ${LIMIT}.` : "";
  const none = state === "all"
    ? "There are no commands."
    : `No command is ${state}. --state all lists those in any state.`;
  report(invocation, result, result.commands.length ? text + more : none);
};

export const cancel: Action = async (invocation) => {
  const path = `/api/commands/${idsIn(invocation.args[0])}`;
  const result = await askServiceOrState<CommandView>(invocation, { method: "DELETE", path });
  report(invocation, result, `Command ${result.id} is cancelled.`);
};

export const held: Action = async (invocation) => {
  const readings = await getAll<Held>(invocation, "held", "readings", {
    gateway: invocation.options.gateway,
  });
  const text = table(
    ["ID", "GATEWAY", "RECEIVED", "PATIENT", "REASON"],
    readings.map(({ id, gateway, receivedAt, patient, reason }) => {
      const { system = "", value } = patient?.identifier?.[0] ?? {};
      return [id, gateway, receivedAt, value && printable(`${system}|${value}`), reason];
    }),
  );
  report(invocation, { readings }, readings.length ? text : "No reading is held.");
};

const review = (verdict: string, done: string): Action => async (invocation) => {
  const ids = idsIn(invocation.args[0]);
  const result = await askServiceOrState<{ count: number }>(invocation, {
    method: "POST",
    path: `/api/held/${verdict}`,
    body: new TextEncoder().encode(JSON.stringify({ ids })),
  });
  const rest = new Set(ids).size - result.count;
  report(
    invocation,
    result,
    `${done} ${result.count} readings${rest ? `; ${rest} were not held` : ""}.`,
  );
  return rest ? 1 : 0;
};

export const release = review("release", "Released");
export const discard = review("discard", "Discarded");

export const erase: Action = async (invocation) => {
  const { system, value } = identifierIn(invocation.args[0] ?? "");
  const patient = (await getAll<Patient & { readings: number; held: number }>(
    invocation,
    "patients",
    "patients",
    { search: value },
  ))
    .find((one) => one.system === system && one.value === value);
  if (!patient) throw new UsageError("no patient has this identifier");
  if (!invocation.options.yes) {
    throw new UsageError(
      `this deletes ${patient.readings + patient.held} readings for good; add --yes to do it`,
    );
  }
  const path = `/api/patients/${patient.id}`;
  const result = await askServiceOrState<{ readings: number }>(invocation, {
    method: "DELETE",
    path,
  });
  report(invocation, result, `Erased the patient and ${result.readings} readings.`);
};

export const forward: Action = async (invocation) => {
  const [verb, other] = ["retry", "skip", "again"].filter((verb) => invocation.options[verb]);
  if (other) throw new UsageError(`give --${verb} or --${other}, not both`);
  const result = await askServiceOrState<
    { waiting: number; refused: number; error: string | null; readings: Held[] }
  >(
    invocation,
    verb
      ? { method: "POST", path: `/api/forward/${verb}` }
      : { method: "GET", path: "/api/forward" },
  );
  const lines = [
    `${result.waiting} readings wait, and ${result.refused} are set aside.`,
    result.error && `The last attempt failed: ${result.error}`,
    result.refused &&
    table(
      ["ID", "GATEWAY", "REASON"],
      result.readings.map((one) => [one.id, one.gateway, one.reason]),
    ),
  ];
  report(invocation, result, lines.filter(Boolean).join("\n"));
};
