// The agent as a template for forks: `forked_gateway.ts CONFIG`
import { loadConfig } from "../../../agent/config/mod.ts";
import { Agent } from "../../../agent/mod.ts";
import { createLog } from "../../../lib/process/log.ts";
import { serveForks } from "../../support/forks.ts";

await serveForks(async (stop, { life }) => {
  Deno.env.set("LIFE", `${life}`);
  const agent = await Agent.open(loadConfig(Deno.args[0]), createLog("info"));
  await agent.run(stop);
});
