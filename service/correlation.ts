import { decodeMsg, decodeRecord } from "../handlers/usp/engine/wire/mod.ts";
import { USP_HANDLER } from "../handlers/usp/settings.ts";
import { DIAGNOSTIC_HANDLER } from "../lib/h812/diagnostic.ts";
import { haveOneHandle } from "./echo.ts";

type Matcher = (command: Uint8Array, response: Uint8Array) => boolean;

/** Handlers whose responses name their commands. */
const MATCHERS = new Map<string, Matcher>([[DIAGNOSTIC_HANDLER, haveOneHandle], [
  USP_HANDLER,
  answersUsp,
]]);

function uspMessageIn(record: Uint8Array) {
  try {
    const payload = decodeRecord(record, Infinity).no_session_context?.payload;
    return payload ? decodeMsg(payload) : undefined;
  } catch {
    return undefined;
  }
}

/** An agent's own requests, which are its notifications, come on the same topic. */
function answersUsp(command: Uint8Array, response: Uint8Array): boolean {
  const answer = uspMessageIn(response);
  if (answer?.body?.request) return false;
  // An error about a record that couldn't be read has no message id to give.
  const ids = [answer, uspMessageIn(command)].map((message) => message?.header?.msg_id);
  return ids.some((id) => !id) || ids[0] === ids[1];
}

/**
 * Whether a message on a handler's response topic answers the command that is out for it. H.812.4
 * gives messages no ids, so for most handlers it always does.
 */
export function answers(handler: string, command: () => Uint8Array, response: Uint8Array): boolean {
  return MATCHERS.get(handler)?.(command(), response) ?? true;
}

export const namesItsCommands = (handler: string) => MATCHERS.has(handler);

/**
 * Only a command with an id can be reported as failed. An ECHO that has a handle and fits the least
 * `limits.messageBytes` can't fail, so it goes as the standard has it.
 */
export function mayFail(handler: string, command: () => Uint8Array): boolean {
  if (handler !== DIAGNOSTIC_HANDLER) return true;
  const { length } = command();
  return length < 5 || length > 1024;
}
