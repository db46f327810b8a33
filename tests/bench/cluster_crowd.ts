import { createSecureContext } from "node:tls";
import { NODE_ADDRESSES } from "../../demo/cluster/cluster.ts";
import { delay } from "../../lib/process/wait.ts";
import { HOST } from "../support/basics.ts";
import { Clinic } from "../support/clinic.ts";
import { LightGateway } from "../support/light_gateway.ts";
import { upload } from "../support/phd.ts";

/** Some of the light gateways of a benchmark, which asks for each step over HTTP. */

const { port, origin, token, ca, first, count, sample, atOnce } = JSON.parse(Deno.args[0]);
const http = Deno.createHttpClient({ caCerts: [ca] });
const clinic = Object.assign(new Clinic(), { origin, token, http });
const secureContext = createSecureContext({ ca });
const gateways = [];
let readings = 0;

/** Straight to a node, since nginx would need two descriptors for each. */
class Gateway extends LightGateway {
  async dial(options) {
    const host = NODE_ADDRESSES[this.number % NODE_ADDRESSES.length];
    const direct = { host, hostname: host, checkServerIdentity() {}, keepalive: 0 };
    const client = await super.dial({
      ...direct,
      secureContext,
      connectTimeout: 30_000,
      ...options,
    });
    return client.once("close", () => client === this.client && this.onClose?.());
  }
}

async function each(work, length = count) {
  const queue = Array(length).keys();
  await Promise.all(Array.from({ length: atOnce }, async () => {
    for (const index of queue) await work(index);
  }));
}

/** As a gateway does it: again and again, after a wait that doubles. Gives the failures. */
async function reconnect(gateway) {
  for (let failures = 0;; failures++) {
    try {
      await new Promise((resolve, reject) => {
        const connecting = gateway.connect();
        gateway.onClose = reject;
        connecting.then(resolve, reject);
      });
      return failures;
    } catch {
      await delay(Math.min(1000 * 2 ** failures, 60_000) * (1 + Math.random()) / 2);
    }
  }
}

const steps = {
  enrol: () =>
    each(async (index) => {
      const entry = await clinic.api("POST", `gateways/gw-${first + index}`);
      gateways[index] = Object.assign(new Gateway(entry, http), { number: first + index });
    }),
  establish: () => each((index) => gateways[index].establish()),
  upload: () => {
    const value = ++readings;
    return each(
      (index) => upload(gateways[index], value, { patient: `p${first + index}` }),
      sample,
    );
  },
  drop: () => gateways.forEach((gateway) => gateway.drop()),
  async reconnect() {
    const all = [];
    for (const gateway of gateways) {
      // Real gateways don't hold each other up, so those that have begun must get their turns.
      if (all.push(reconnect(gateway)) % 100 === 0) await new Promise(setImmediate);
    }
    return (await Promise.all(all)).reduce((a, b) => a + b);
  },
};

Deno.serve(
  { hostname: HOST, port, onListen: () => console.log("listening") },
  async ({ url }) => Response.json(await steps[new URL(url).pathname.slice(1)]() ?? 0),
);
