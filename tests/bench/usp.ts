import assert from "node:assert/strict";
import mqttPacket from "mqtt-packet";
import { decodeMsg, decodeRecord } from "../../handlers/usp/engine/wire/mod.ts";
import { delay, within } from "../../lib/process/wait.ts";
import { spawn } from "../support/process.ts";
import { OBUSPA, Peer } from "../support/usp_obuspa.ts";
import { compare, interleaved, median, residentMegabytes, row } from "./measure.ts";
import { shipped } from "./stage.ts";

const TABLE = "Device.LocalAgent.Subscription.";
const ROWS_PER_ADD = 100;
const PATIENCE = { ms: 120_000 };
const IDLE_MS = 20_000;

async function startOurs() {
  const builds = await shipped();
  const env = { DENO_DIR: `${builds}/cache` };
  return Peer.ours((config) =>
    spawn(`${builds}/agent/bin/phg-agent`, ["run", "--config", config], { env })
  );
}

/** Times a Get from its packet leaving to the answer's arriving, and checks the answer. */
function timer(peer, path, objects) {
  const { broker, acs } = peer;
  return async () => {
    const { record } = acs.request("get", { param_paths: [path] });
    const packet = mqttPacket.generate(peer.packetOf(record), { protocolVersion: 5 });
    const { promise, resolve } = Promise.withResolvers();
    broker.intercept = ({ cmd, at, payload }) => cmd === "publish" && !resolve({ at, payload });
    const answered = within(promise, "the answer", PATIENCE);
    const start = performance.now();
    broker.socket.write(packet);
    const { at, payload } = await answered;
    broker.intercept = undefined;
    broker.packets.length = 0;
    const { body } = decodeMsg(decodeRecord(payload, Infinity).no_session_context.payload);
    assert.equal(body.response.get_resp.req_path_results[0].resolved_path_results.length, objects);
    return at - start;
  };
}

/** `NotifExpiration` runs from 0 to 99 in each hundred rows. */
async function fill({ acs }, rows) {
  for (let first = 0; first < rows; first += ROWS_PER_ADD) {
    const create_objs = Array.from({ length: ROWS_PER_ADD }, (_, index) => ({
      obj_path: TABLE,
      param_settings: Object.entries({
        ID: `s${first + index}`,
        NotifType: "Event",
        NotifExpiration: `${index}`,
      })
        .map(([param, value]) => ({ param, value })),
    }));
    await acs.ask("add", { create_objs });
  }
}

async function againstObuspa() {
  await (await startOurs())[Symbol.asyncDispose]();
  await using ours = await startOurs();
  await using theirs = await Peer.theirs();
  const peers = [ours, theirs];
  const race = (count, path, objects) =>
    interleaved(count, ...peers.map((peer) => timer(peer, path, objects)));

  await Promise.all(peers.map(({ acs }) => acs.get("Device.LocalAgent.")));
  await delay(IDLE_MS);
  const megabytes = peers.map(({ process }) => residentMegabytes(process.pid));
  compare("Resident and idle with only USP, against OB-USP-Agent", ...megabytes, "MB", "no target");

  const gets = peers.map((peer) => timer(peer, "Device.LocalAgent.EndpointID", 1));
  const first = [[], []];
  while (first[0].length < 200) for (const side of [0, 1]) first[side].push(await gets[side]());
  compare("The first 200 Gets, against OB-USP-Agent", ...first.map(median), "ms", "≤ 2");
  const get = await interleaved(5000, ...gets);
  compare("A Get of one parameter, against OB-USP-Agent", ...get, "ms", "≤ 1.2");

  await Promise.all(peers.map((peer) => fill(peer, 1000)));
  await using large = await startOurs();
  await fill(large, 10_000);
  for (const percent of [1, 100]) {
    const path = `${TABLE}[NotifExpiration<${percent}].ID`;
    const search = await race(200, path, 10 * percent);
    compare(
      `A search that finds ${percent} % of 1,000 rows, against OB-USP-Agent`,
      ...search,
      "ms",
      "≤ 1",
    );
    const growth = await interleaved(
      200,
      timer(large, path, 100 * percent),
      timer(ours, path, 10 * percent),
    );
    compare("The same in 10,000 rows, against 1,000", ...growth, "ms", "≤ 10");
  }
}

export async function usp() {
  if (OBUSPA) await againstObuspa();
  else row("USP against OB-USP-Agent", "not run: set OBUSPA to the path of its binary");
}
