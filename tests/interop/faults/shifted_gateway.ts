// The agent under a clock that is off by the milliseconds in a file.
import { loadConfig } from "../../../agent/config/mod.ts";
import { Agent } from "../../../agent/mod.ts";
import { createLog } from "../../../lib/process/log.ts";
import { shiftClock } from "../../support/shifted_clock.ts";
import { upper } from "../../support/world.ts";

const [configPath, shiftPath] = Deno.args;
shiftClock(() => Number(Deno.readTextFileSync(shiftPath)));

const agent = await Agent.open(loadConfig(configPath), createLog("debug"), { handlers: [upper] });
await agent.run(new AbortController().signal);
