import { ECHO } from "./command_client.ts";

export const FLAWLESS = { lost: [], doubled: [], rerun: [], disordered: [] };

/**
 * A handler that notes each run in a file of its name, and answers with the command and the
 * attempt. It takes a moment, so that a kill can fall inside it.
 */
export function notingHandler({ dir }, id) {
  const script = 'read -r text; echo "$text $PHG_ATTEMPT $LIFE $PHG_MESSAGE_ID" >> "$0"; ' +
    'sleep 0.005; printf "$text $PHG_ATTEMPT"';
  return { id, command: ["sh", "-c", script, `${dir.path}/${id}.runs`], timeoutSeconds: 3600 };
}

/** In the order of their starts: a program that outlives its agent may write its line late. */
export function runsOf({ dir }, handler) {
  return dir.read(`${handler}.runs`).split("\n").slice(0, -1)
    .map((line) => line.split(" "))
    .map(([text, attempt, life, id]) => ({ text, attempt: +attempt, life: +life, id }))
    .sort((a, b) => a.life - b.life);
}

/** Sends each handler a last command, and waits until all before it have had their turn. */
export async function drain(rig, handlers) {
  const { client } = rig;
  const last = `last${client.sent.length}`;
  await client.send(handlers.map((handler) => [handler, last]));
  const lasts = () => client.responses.filter(([, text]) => text.split(" ")[0] === last);
  while (new Map(lasts()).size < handlers.length) await rig.answered(client.responses.length + 1);
}

/** The commands, by their unique texts, for which a guarantee of docs/delivery.md was broken. */
export function audit({ world, client }) {
  const flaws = structuredClone(FLAWLESS);
  const textsOf = (messages, handler) =>
    messages.filter(([other]) => other === handler).map(([, text]) => text);
  for (const handler of new Map(client.sent).keys()) {
    const sent = textsOf(client.sent, handler);
    const responses = textsOf(client.responses, handler).map((line) => line.split(" "))
      .map(([text, attempt]) => ({ text, attempt: +attempt }));
    const runs = runsOf(world, handler);
    const [responsesTo, runsFor] = [responses, runs].map((all) => Map.groupBy(all, (x) => x.text));
    for (const text of sent) {
      const [first, ...more] = responsesTo.get(text) ?? [];
      if (!first) flaws.lost.push(text);
      if (more.length) flaws.doubled.push(text);
      if (handler !== ECHO && isRerun(runsFor.get(text) ?? [], first)) flaws.rerun.push(text);
    }
    const places = new Map(sent.map((text, place) => [text, place]));
    flaws.disordered.push(...overtaken(responses, places), ...overtaken(runs, places));
  }
  return flaws;
}

/** Runs must share an id, count upwards, and end with the one whose response was sent. */
function isRerun(runs, response) {
  const isRetry = (run, index) => run.id === runs[0].id && run.attempt > runs[index].attempt;
  return !runs.slice(1).every(isRetry) || (!!response && response.attempt !== runs.at(-1)?.attempt);
}

/** Those that come after a later command, or belong to none. */
function overtaken(events, places) {
  let latest = 0;
  return events.map(({ text }) => text).filter((text) => {
    const place = places.get(text) ?? -1;
    latest = Math.max(latest, place);
    return place < latest;
  });
}
