import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

/** The files that are loaded with `entry`: no types, and nothing that is imported on demand. */
function loadedWith(entry) {
  const files = new Set([import.meta.resolve(entry)]);
  for (const file of files) {
    const imports = readFileSync(new URL(file), "utf8")
      .matchAll(/^(?:import|export) (?!type )[^;]*? from "(\.[^"]*\.ts)";/gm);
    for (const [, specifier] of imports) files.add(new URL(specifier, file).href);
  }
  return [...files];
}

Deno.test("STOMP, the servers and the broker are not loaded with the USP agent", () => {
  const isOptional = (file) =>
    /\/usp\/(.*\/)?(probe|stomp|unix_|websocket|listener|remote_|discovery\/|bulk\/|broker\/)/.test(
      file,
    );
  const agent = ["agent/mod.ts", "agent/config/mod.ts", "handlers/usp/mod.ts"]
    .flatMap((entry) => loadedWith(`../../../${entry}`));
  assert(agent.some((file) => file.endsWith("/engine/responder.ts")));
  assert.deepEqual(agent.filter(isOptional), []);
  assert(loadedWith("../../../handlers/usp/gateway/local_services.ts").some(isOptional));
});
