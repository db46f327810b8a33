import { cluster } from "./cluster.ts";
import { asleep, bytes } from "./cost.ts";
import { month, sleeping } from "./data_use.ts";
import { fleet } from "./fleet.ts";
import { memory } from "./memory.ts";
import { readings } from "./readings.ts";
import { drain, echo, start } from "./speed.ts";
import { usp } from "./usp.ts";
import { wake } from "./wake.ts";

/** `deno task bench [NAME…]`. The task gives it a network namespace of its own. */
const BENCHMARKS = {
  echo,
  drain,
  memory,
  start,
  bytes,
  sleeping,
  month,
  wake,
  readings,
  fleet,
  usp,
  asleep,
  cluster,
};

for (const name of Deno.args.length ? Deno.args : Object.keys(BENCHMARKS)) {
  if (!BENCHMARKS[name]) {
    throw new Error(`no benchmark ${name}; there are ${Object.keys(BENCHMARKS)}`);
  }
  await BENCHMARKS[name]();
}
