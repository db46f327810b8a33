/**
 * Reads and checks the gateway's config file.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { loadConfig } from "@phg/agent/config";
 *
 * const path = `${Deno.makeTempDirSync()}/config.json`;
 * Deno.writeTextFileSync(path, `{ "services": [], "modem": { "apn": "iot.example" } }`);
 * assert.equal(loadConfig(path).modem?.device, "auto");
 *
 * Deno.writeTextFileSync(path, `{ "services": [], "modme": {} }`);
 * assert.throws(() => loadConfig(path), /did you mean modem/);
 * ```
 *
 * @module
 */
import { createHash } from "node:crypto";
import * as v from "npm:valibot@1.6.0";
import { resolveDevices } from "../../handlers/devices/settings.ts";
import { resolveUpdate, type UpdateConfig } from "../../handlers/update/settings.ts";
import type { UspConfig } from "../../handlers/usp/settings.ts";
import { APPLICATION_ID_LIMITS } from "../../lib/h812/tap.ts";
import { UsageError } from "../../lib/process/errors.ts";
import { resolveAuth } from "../../lib/settings/auth.ts";
import { Draft } from "../../lib/settings/draft.ts";
import { integer } from "../../lib/settings/fields.ts";
import { JsonFile } from "../../lib/settings/json_file.ts";
import { type Problem, problemOf } from "../../lib/settings/problems.ts";
import type { TlsFiles } from "../../lib/settings/tls_files.ts";
import { resolveModem } from "../../modem/settings.ts";
import { configSchema, type ServiceSettings, type Settings } from "./schema.ts";
import { resolveUsp } from "./usp.ts";
import { uspDoubts } from "./usp_doubts.ts";

export interface ServiceConfig extends ServiceSettings {
  tls: TlsFiles;
}

/** The settings with defaults applied, paths made absolute, and secrets and certificates read. */
export interface Config extends Omit<Settings, "services" | "update" | "usp"> {
  services: ServiceConfig[];
  update?: UpdateConfig;
  usp?: UspConfig;
  /** What is valid but probably not meant. */
  warnings: string[];
}

/** Throws a `UsageError` with one line for each mistake. Touches neither network nor modem. */
export function loadConfig(path: string): Config {
  const file = new JsonFile(path);
  const problems = [...file.problems];
  const draft = new Draft(file.value, path, problems);
  draft.anchor("stateDir");
  draft.proxy();
  // The name is a key in the state, so it must not depend on how an editor composes accents.
  for (const service of draft.items("services")) {
    if (service.text("name")) service.values.name = service.text("name")?.normalize();
  }
  draft.unique("services", "name");
  draft.unique("handlers", "id");
  for (const handler of draft.items("handlers")) handler.anchorProgram("command");
  resolveModem(draft.child("modem"));
  const names = draft.items("services").map((service) => service.text("name"));
  resolveDevices(draft.child("devices"), names);
  const updateTls = resolveUpdate(draft.child("update"), names);
  const tls = draft.items("services").map((service) => resolveService(service, draft));
  const completeUsp = resolveUsp(draft);

  const result = v.safeParse(configSchema, file.value);
  problems.push(...result.issues?.map(problemOf) ?? []);
  if (!result.success || problems.length) throw new UsageError(file.describe(problems).join("\n"));
  const { update, usp, ...settings } = result.output;
  const { fhir } = settings.devices ?? {};
  settings.services.find(({ name }) => name === fhir?.service)?.trustedOrigins.push(
    fhir?.url ?? "",
  );
  return {
    ...settings,
    services: settings.services.map((service, index) => ({ ...service, tls: tls[index] ?? {} })),
    ...update && { update: { ...update, tls: updateTls } },
    ...usp && { usp: completeUsp(usp) },
    warnings: [[...doubts(settings), ...uspDoubts(result.output)], draft.doubts].flatMap((list) =>
      file.describe(list)
    ),
  };
}

/** Equal for configs that have the same effect, and shows nothing of them. */
export function digestOf({ warnings: _, ...settings }: Config): string {
  return createHash("sha256").update(JSON.stringify(settings)).digest("hex");
}

/** For commands that only talk to a running agent: they work while the rest of the file is broken. */
export function loadStateDir(path: string): string {
  const draft = new Draft(new JsonFile(path).value, path, []);
  return draft.anchor("stateDir") ?? v.getDefault(configSchema.entries.stateDir);
}

function resolveService(service: Draft, root: Draft): TlsFiles {
  resolveAuth(service.child("auth"));
  const connection = service.child("connection");
  const { keepAliveSeconds: first, maxKeepAliveSeconds: longest } = connection.values;
  // Whoever sets a keep-alive has chosen how soon a lost gateway is seen.
  if (v.is(integer(1, 0xffff), first)) connection.values.maxKeepAliveSeconds ??= first;
  if (Number(longest) < Number(first ?? 120)) {
    connection.report("maxKeepAliveSeconds", "must not be below keepAliveSeconds");
  }
  if (service.has("shoulderTap") && !root.child("modem").has("msisdn")) {
    service.report("shoulderTap", "needs modem.msisdn, the number that taps are sent to");
  }
  return service.tls();
}

function* doubts({ services, handlers }: Settings): Generator<Problem> {
  for (const [index, { connection, shoulderTap }] of services.entries()) {
    if (connection.mode === "on-demand" && !shoulderTap) {
      yield {
        path: ["services", index, "connection", "mode"],
        message: "without shoulderTap, the service cannot wake the gateway",
      };
    }
    const { octetsInOneSms } = APPLICATION_ID_LIMITS;
    if (new TextEncoder().encode(shoulderTap?.applicationId).length > octetsInOneSms) {
      yield {
        path: ["services", index, "shoulderTap", "applicationId"],
        message: `is over ${octetsInOneSms} bytes, so each tap needs two SMS`,
      };
    }
  }
  for (const [index, { command: [program = ""] }] of handlers.entries()) {
    if (!isExecutable(program)) {
      yield {
        path: ["handlers", index, "command"],
        message: `${program} is not an executable file; its commands will wait until it is`,
      };
    }
  }
}

function isExecutable(program: string): boolean {
  const folders = (Deno.env.get("PATH") ?? "").split(":");
  return (program.includes("/") ? [program] : folders.map((folder) => `${folder}/${program}`))
    .some((path) => {
      try {
        const { isFile, mode } = Deno.statSync(path);
        return isFile && ((mode ?? 0) & 0o111) !== 0;
      } catch {
        return false;
      }
    });
}
