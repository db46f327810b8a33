import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { delay } from "../../../lib/process/wait.ts";
import { Forks } from "../../support/forks.ts";
import { scaled, seededRandom } from "../../support/scale.ts";
import { audit, drain, FLAWLESS, notingHandler, runsOf } from "./audit.ts";
import { ECHO } from "./command_client.ts";
import { Rig } from "./rig.ts";

const GATEWAY = fileURLToPath(new URL("forked_gateway.ts", import.meta.url));
const KILLS = scaled(40, 10_000);
const COMMANDS_PER_KILL = 4;
const COMMANDS = KILLS * COMMANDS_PER_KILL;
const PROGRAMS = ["left", "right"];
const HANDLERS = [...PROGRAMS, ECHO];
/** One life in this many is started as the agent ships. The others are forks, which cost a sixth. */
const FRESH = 20;
/** The share of kills that fall while a fork opens its state and connects, and how long that takes. */
const [STARTING, START_MS] = [0.1, 40];
/** Moves a kill off the arrival of a response, to anywhere in the agent's work. */
const JITTER_MS = 8;
/** A command that sees one more is set aside, as the likely cause. */
const MOST_KILLS_PER_COMMAND = 4;

Deno.test(`${COMMANDS} commands are each answered once through ${KILLS} kill -9`, async () => {
  await using rig = await Rig.create();
  const { world, client } = rig;
  const random = seededRandom();
  const below = (limit) => Math.floor(random() * limit);
  const commands = Array.from({ length: COMMANDS }, (_, n) => [HANDLERS[below(3)], `c${n}`]);
  const sendUpTo = (count) => client.send(commands.slice(client.sent.length, count));
  const oldestUnanswered = unansweredOf(client);
  world.config.handlers = PROGRAMS.map((id) => notingHandler(world, id));
  await using forks = new Forks([GATEWAY, world.configPath]);
  await forks.begin({ life: ++rig.lives });
  await world.enabled();
  await sendUpTo(COMMANDS_PER_KILL);
  await rig.answered(COMMANDS_PER_KILL);
  await forks.end();

  const sentAtKill = [];
  for (let kill = 1; kill <= KILLS; kill++) {
    // Half of a round waits at the broker, so that even an early kill finds work.
    await sendUpTo((kill + 0.5) * COMMANDS_PER_KILL);
    const [isFresh, connections] = [kill % FRESH === 0, rig.connections];
    if (isFresh) rig.start();
    else await (rig.agent = forks).begin({ life: ++rig.lives });
    const isEarly = !isFresh && random() < STARTING;
    if (isEarly) await delay(below(START_MS));
    else await rig.until(() => rig.connections > connections);
    const sending = sendUpTo((kill + 1) * COMMANDS_PER_KILL);
    const waiting = client.sent.length - client.responses.length;
    const goal = client.responses.length + (isEarly ? 0 : below(waiting));
    const overdue = sentAtKill.at(-MOST_KILLS_PER_COMMAND) ?? 0;
    await rig.until(() => client.responses.length >= goal && oldestUnanswered() >= overdue)
      .catch((error) => assert.fail(`${summary(rig, kill)}\n${error.message}`));
    await delay(below(JITTER_MS));
    const killing = isFresh ? rig.agent.kill("SIGKILL") : forks.end();
    await sending;
    sentAtKill.push(client.sent.length);
    await killing;
    if (isFresh) assert.equal(rig.agent.code, 137, rig.agent.stderr);
    if (kill % 1000 === 0) console.log(`${kill} kills`);
  }
  rig.start();
  await drain(rig, HANDLERS);

  const runs = PROGRAMS.flatMap((id) => runsOf(world, id));
  const retried = runs.filter(({ attempt }) => attempt > 1);
  const interrupting = new Set(retried.map(({ life }) => life)).size;
  console.log(`${summary(rig, KILLS)}; ${interrupting} lives began by running a program again`);
  assert.deepEqual(audit(rig), FLAWLESS);
  // Among few kills, the share depends too much on the machine's load.
  assert(
    interrupting >= scaled(1, KILLS / 10),
    `only ${interrupting} kills fell in a program's run`,
  );
});

/** Gives a function for the place of the first command that has no response. */
function unansweredOf({ sent, responses }) {
  const answered = new Set();
  let [seen, oldest] = [0, 0];
  return () => {
    while (seen < responses.length) answered.add(responses[seen++][1].split(" ")[0]);
    while (answered.has(sent[oldest]?.[1])) oldest++;
    return oldest;
  };
}

function summary(rig, kills) {
  const counts = Object.entries(audit(rig)).map(([flaw, texts]) => `${texts.length} ${flaw}`);
  return `${rig.client.sent.length} commands, ${kills} kills: ${counts.join(", ")}`;
}
