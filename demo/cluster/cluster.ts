import { join } from "node:path";
import { setUp } from "../../service/set_up.ts";
import { newSecret } from "../../service/store/secrets.ts";
import { LOOPBACK, nginxIn, postgresIn, redisAt, Server } from "./servers.ts";

/** Where the processes listen. nginx has the same ports at 127.0.0.1. */
export const NODE_ADDRESSES = ["127.0.0.2", "127.0.0.3"];

export interface ClusterPlan {
  /** The command that runs phg-agent. */
  program: string[];
  freePort(): number;
  postgresPort?: number;
  /** May change the settings of the process with this index. */
  adjust?(settings: { database: { url: string } }, index: number): void;
}

/** Two processes of the service, with PostgreSQL, Redis and nginx. Its files go when it stops. */
export async function startCluster(given: ClusterPlan) {
  const { program: [program = "", ...args], freePort, adjust, postgresPort = freePort() } = given;
  await using cleanup = new AsyncDisposableStack();
  const temporary = (prefix: string) =>
    cleanup.adopt(
      Deno.makeTempDirSync({ prefix }),
      (path) => Deno.removeSync(path, { recursive: true }),
    );
  const directory = temporary("phg-cluster-");
  const plan = { host: LOOPBACK, httpsPort: freePort(), mqttPort: freePort() };
  const [redisPort, password] = [freePort(), newSecret()];
  const nginx = nginxIn(directory, [plan.httpsPort, plan.mqttPort], NODE_ADDRESSES);
  const redis = redisAt(redisPort, password);
  const postgres = await postgresIn(temporary("phg-postgres-"), postgresPort, password);
  const base = JSON.parse(Deno.readTextFileSync(await setUp(directory, plan)));
  const paths = NODE_ADDRESSES.map((listen, index) => {
    const settings = {
      ...base,
      listen,
      loadBalancers: [LOOPBACK],
      stateDir: index ? `state-${index + 1}` : "state",
      database: { url: `postgres://phg@${LOOPBACK}:${postgresPort}/postgres`, password },
      broker: { type: "embedded", redis: { url: `redis://${LOOPBACK}:${redisPort}`, password } },
    };
    adjust?.(settings, index);
    const path = join(directory, index ? `service-${index + 1}.json` : "service.json");
    Deno.writeTextFileSync(path, `${JSON.stringify(settings, null, 2)}\n`, { mode: 0o600 });
    return path;
  });
  const nodes = paths.map((path) =>
    new Server({
      program,
      options: { args: [...args, "service", "run", "--config", path] },
      ready: /serving at/,
    })
  );
  for (const servers of [[postgres, redis, nginx], nodes]) {
    const starts = servers.map((server) => cleanup.use(server).start());
    await Promise.allSettled(starts).then(() => Promise.all(starts));
  }
  const running = cleanup.move();
  return {
    ...{ directory, paths, plan, postgresPort, password, postgres, redis, nginx, nodes },
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}
