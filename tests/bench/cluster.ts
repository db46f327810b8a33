import { fileURLToPath } from "node:url";
import { delay } from "../../lib/process/wait.ts";
import { ask } from "../interop/cluster/postgres.ts";
import { freePort, HOST } from "../support/basics.ts";
import { clusteredClinic } from "../support/cluster.ts";
import { spawn } from "../support/process.ts";
import { compare, cpuMs, residentMegabytes, row } from "./measure.ts";

/** Two processes of the service with PostgreSQL and Redis, under light gateways in further ones. */

const [SMALL, LARGE] = (Deno.env.get("CLUSTER_SIZES") ?? "2000,20000").split(",").map(Number);
const CROWD = fileURLToPath(new URL("cluster_crowd.ts", import.meta.url));
/** A process may be allowed no more than 20,000 descriptors. */
const CROWDS = 2;
const AT_ONCE = 16;
/** Of ECHOs, and of readings. The same for both sizes, so that both are equally warm. */
const SAMPLE = Math.min(SMALL, 1000);

const sum = (values) => values.reduce((a, b) => a + b, 0);
const familyOf = (pid) =>
  `${pid} ${Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`)}`.trim().split(" ");
const cpuOf = (pids) =>
  sum(pids.map((pid) => {
    try {
      return cpuMs(pid);
    } catch {
      return 0;
    }
  }));

/** Gives a function that has all of them take a step. */
async function startCrowds(clinic, size) {
  const { origin, token, cluster: { directory } } = clinic;
  const [ca, count] = [Deno.readTextFileSync(`${directory}/ca.pem`), size / CROWDS];
  const ports = await Promise.all(Array.from({ length: CROWDS }, async (_, index) => {
    const plan = {
      port: freePort(),
      origin,
      token,
      ca,
      first: index * count,
      count,
      sample: SAMPLE / CROWDS,
      atOnce: AT_ONCE / CROWDS,
    };
    const crowd = clinic.cleanup.use(
      spawn(Deno.execPath(), ["run", "-A", "--quiet", CROWD, JSON.stringify(plan)]),
    );
    await clinic.until(() => crowd.stdout);
    return plan.port;
  }));
  return async (step) =>
    sum(
      await Promise.all(
        ports.map(async (port) => (await fetch(`http://${HOST}:${port}/${step}`)).json()),
      ),
    );
}

async function measure(size) {
  await using clinic = await clusteredClinic();
  const { nodes, postgres, postgresPort, password } = clinic.cluster;
  const database = { url: `postgres://${HOST}:${postgresPort}/postgres`, password };
  const all = await startCrowds(clinic, size);
  const reach = async (status, wanted) => {
    const text = "SELECT count(*)::int FROM apbs WHERE status = $1";
    while ((await ask(database, text, [status]))[0].count < wanted) await delay(1000);
  };
  const memory = () => sum(nodes.map(({ pid }) => residentMegabytes(pid)));
  const idle = memory();
  const costs = {};
  const phase = async (name, count, work) => {
    const pids = { "the service": nodes.map(({ pid }) => pid), PostgreSQL: familyOf(postgres.pid) };
    const before = Object.values(pids).map((all) => all.map((pid) => cpuOf([pid])));
    const start = performance.now();
    await work();
    const ms = performance.now() - start;
    costs[`${name}, each`] = [ms / count, "ms"];
    const used = Object.entries(pids).map(([who, all], index) => {
      const total = sum(all.map((pid, at) => Math.max(cpuOf([pid]) - before[index][at], 0)));
      costs[`  CPU of ${who}, to ${name}`] = [total / count, "ms"];
      return (total / count).toFixed(1);
    });
    row(
      `${size} gateways: ${name}`,
      `${(ms / 1000).toFixed(1)} s; CPU ${used.join(" + ")} ms each; load ${
        Deno.loadavg()[0].toFixed(1)
      }`,
    );
  };

  await phase("enrol", size, () => all("enrol"));
  await phase("establish", size, () => all("establish"));
  const echoes = Array(SAMPLE).keys();
  await phase("ECHO", SAMPLE, () =>
    Promise.all(Array.from({ length: AT_ONCE }, async () => {
      for (const index of echoes) {
        await clinic.api("POST", `gateways/gw-${index * 7919 % size}/echo`);
      }
    })));
  // The first also adds a patient and the devices.
  await all("upload");
  await phase("upload a reading", SAMPLE, () => all("upload"));
  row(
    `${size} gateways: resident memory of both`,
    `${memory().toFixed(0)} MB, from ${idle.toFixed(0)}`,
  );
  costs["Memory above idle, a gateway"] = [(memory() - idle) * 1024 / size, "kB"];
  const [{ bytes }] = await ask(
    database,
    "SELECT sum(pg_total_relation_size(relid)) AS bytes FROM pg_stat_user_tables",
  );
  costs["Database, a gateway"] = [bytes / 1024 / size, "kB"];

  await nodes[1].stop("SIGKILL");
  await phase("adopt after a kill", size / 2, () => reach("LOST", size / 2));
  await nodes[1].start();
  await all("drop");
  await reach("LOST", size);
  let [failures, slowest, isOver] = [0, 0, false];
  const watching = (async () => {
    for (; !isOver; await delay(1000)) {
      const start = performance.now();
      await clinic.api("GET", "gateways/gw-0").catch(() => failures++);
      slowest = Math.max(slowest, performance.now() - start);
    }
  })();
  await phase("reconnect all at once", size, async () => {
    row(`${size} gateways: attempts to connect that failed`, await all("reconnect"));
    await reach("CONNECTED", size);
  });
  isOver = true;
  await watching;
  row(
    `${size} gateways: API meanwhile, failures; slowest answer`,
    `${failures}; ${(slowest / 1000).toFixed(1)} s`,
  );
  for (const name of ["gw-0", "gw-1"]) await clinic.api("POST", `gateways/${name}/echo`);
  const outages = nodes.flatMap(({ output }) => output.match(/\w+ can't be reached/g) ?? []);
  row(`${size} gateways: outages that were logged`, outages.join(", ") || "none");
  await Promise.all(nodes.map((node) => node.stop("SIGKILL")));
  return costs;
}

export async function cluster() {
  const [small, large] = [await measure(SMALL), await measure(LARGE)];
  for (const [name, [value, unit]] of Object.entries(large)) {
    compare(name, value, small[name][0], unit, `${LARGE} against ${SMALL}; at most 1.5`);
  }
}
