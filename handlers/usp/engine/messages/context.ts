import { messageOf } from "../../../../lib/process/errors.ts";
import type { Log } from "../../../../lib/process/log.ts";
import type { Controller } from "../access/controllers.ts";
import type { DataModel } from "../data_model.ts";
import type { Transaction } from "../model/transaction.ts";
import type { Inquiry } from "../paths/inquiry.ts";
import { notSupported, type Plan } from "../paths/plan.ts";
import { CODES, LimitExceeded } from "../wire/errors.ts";
import { MAX_PATHS } from "../wire/limits.ts";
import type { Body, ParamError } from "../wire/types.ts";

/** What one request is handled with. */
export interface Context {
  readonly model: DataModel;
  readonly inquiry: Inquiry;
  /** Undefined for a request that is made on the gateway. */
  readonly controller: Controller | undefined;
  /** To be run once the answer has left. */
  readonly afterAnswer: (() => unknown)[];
  /** Throws 7005 for an answer that the way back can't carry. */
  readonly checkSize?: ((body: Body) => void) | undefined;
  /** For a request that may come again: stores its answer, inside the commit of its changes. */
  readonly keepAnswer?: ((body: Body | undefined) => void) | undefined;
  /** It waits for a program that is slow already, so the requests behind it should go on. */
  readonly stepAside?: (() => void) | undefined;
}

/** Throws 7008 or 7026. To those who may not see them, readings are not in the data model. */
export function planOf(path: string, { model, inquiry }: Context): Plan {
  const plan = model.plan(path);
  if (plan.type.holdsReadings && !inquiry.access.seesReadings) throw notSupported(path);
  return plan;
}

export function bounded<T>(paths: T[]): T[] {
  if (paths.length <= MAX_PATHS) return paths;
  throw new LimitExceeded(`the request lists over ${MAX_PATHS} paths`);
}

/** Gives `answer` back once the changes that it tells of are on disk. */
export function commit(transaction: Transaction, context: Context, answer: Body): Body {
  context.checkSize?.(answer);
  const changes = transaction.commit(() => context.keepAnswer?.(answer));
  context.afterAnswer.push(() => context.model.act(changes));
  return answer;
}

/** The Error message of §7.4.4, for a request that allows no partial success. */
export function refusal(errors: ParamError[]): Body {
  const { err_code: cause, err_msg = "" } = errors[0] ?? {};
  // The particular codes of §7.8 apply to a path or a parameter, and these to a whole message.
  const isGeneral = cause !== undefined && cause <= CODES.invalidConfiguration;
  const err_code = isGeneral ? cause : CODES.invalidArguments;
  return { error: { err_code, err_msg, param_errs: errors } };
}

/** Starts what was put off until an answer had left. A failure can only be logged now. */
export function startAll(actions: readonly (() => unknown)[], log: Log): void {
  for (const action of actions) {
    Promise.try(action).catch((error) => log.error(`failed after answering: ${messageOf(error)}`));
  }
}
