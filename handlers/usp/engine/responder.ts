import { messageOf } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import type { Controller } from "./access/controllers.ts";
import type { Channel, Courier } from "./courier.ts";
import type { DataModel } from "./data_model.ts";
import type { Delegate } from "./delegate.ts";
import { type Context, startAll } from "./messages/context.ts";
import { answer, typeOfAnswer } from "./messages/mod.ts";
import type { Operations } from "./messages/operations.ts";
import { Inquiry } from "./paths/inquiry.ts";
import type { Debt, Receipts } from "./receipts.ts";
import type { Content } from "./records.ts";
import type { Suspects } from "./suspects.ts";
import type { Delivery } from "./transport.ts";
import { UspError } from "./wire/errors.ts";
import { encodeMsg } from "./wire/mod.ts";
import type { Body } from "./wire/types.ts";

/** How long a request that waits for another program may hold up those behind it. */
const GRACE_MS = 100;
/** The same in a queue, where letting them pass costs two commits. */
const QUEUE_GRACE_MS = 500;

export interface ResponderParts {
  model: DataModel;
  operations: Operations;
  receipts: Receipts;
  suspects: Suspects;
  courier: Courier;
  delegate: Delegate | undefined;
  /** Undefined while there is no way to the controller. */
  send(to: Controller, message: Uint8Array): Promise<void> | undefined;
  log: Log;
}

type Question = Extract<Content, { header: unknown }>;

/** Lets later requests pass one that waits for another program. */
interface Passing {
  onDelegated(): void;
  stepAside(): void;
  /** Once its queue has gone on without its answer. */
  debt?: Debt;
}

/** Carries out requests, and sends their answers. */
export class Responder {
  /** R-MSG.4: the sender and id of each request that has no answer yet. */
  readonly #unanswered = new Set<string>();

  constructor(private readonly parts: ResponderParts) {}

  /** False for the duplicate of a request that is being handled. */
  respond(
    question: Question,
    controller: Controller,
    channel: Channel,
    delivery: Delivery | undefined,
  ): Promise<boolean> {
    if (!this.parts.delegate) return this.#respond(question, controller, channel, delivery);
    return new Promise((resolve, reject) => {
      const passing: Passing = {
        onDelegated() {
          timer = setTimeout(passing.stepAside, delivery ? QUEUE_GRACE_MS : GRACE_MS);
        },
        stepAside: () => {
          try {
            if (delivery && !passing.debt) {
              const debt: Debt = [controller.endpointId, question.header.msg_id];
              this.parts.receipts.owe(debt);
              passing.debt = debt;
            }
            resolve(true);
          } catch { /* Without the debt on disk, it keeps its place in the queue. */ }
        },
      };
      let timer: ReturnType<typeof setTimeout> | undefined;
      this.#respond(question, controller, channel, delivery, passing)
        .then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  /** Answers the controller's requests that left their queue, and then met a restart. */
  payDebts(controller: Controller): void {
    const { receipts, courier, delegate, send } = this.parts;
    for (const debt of delegate ? receipts.debts : []) {
      const key = debt.join(" ");
      if (debt[0] !== controller.endpointId || this.#unanswered.has(key)) continue;
      const text = "the agent was restarted while it waited for a service, which may have done it";
      const body = { error: new UspError("internalError", text).failure };
      const header = { msg_id: debt[1], msg_type: typeOfAnswer(body) };
      const sending = send(controller, encodeMsg({ header, body }));
      if (!sending) return;
      this.#unanswered.add(key);
      courier.answer(sending.then(() => receipts.settle(debt)))
        .then(() => this.#unanswered.delete(key));
    }
  }

  async #respond(
    question: Question,
    controller: Controller,
    channel: Channel,
    delivery: Delivery | undefined,
    passing?: Passing,
  ): Promise<boolean> {
    const { model, operations, receipts, suspects, courier, delegate, log } = this.parts;
    const earlier = delivery && receipts.answerTo(delivery);
    if (earlier) {
      if (earlier.length) await courier.answer(channel.send(earlier));
      return true;
    }
    const { msg_id } = question.header;
    const key = `${controller.endpointId} ${msg_id}`;
    if (this.#unanswered.has(key)) return false;
    this.#unanswered.add(key);
    const encode = (body: Body) =>
      encodeMsg({ header: { msg_id, msg_type: typeOfAnswer(body) }, body });
    // R-MSG.0: what can't be carried is refused, and before it changes anything.
    const fitted = (body: Body) => {
      const message = encode(body);
      if (message.length <= channel.maxBytes) return message;
      const sizes = `${message.length} bytes, and the way back takes ${channel.maxBytes}`;
      throw new UspError("resourcesExceeded", `the answer has ${sizes}`);
    };
    const context: Context = {
      model,
      inquiry: new Inquiry(controller.access),
      controller,
      afterAnswer: [],
      checkSize: channel.maxBytes === Infinity ? undefined : fitted,
      // The receipt of a queue that has gone on is a later request's.
      keepAnswer: delivery &&
        ((body) => void (passing?.debt ?? receipts.keep(delivery, body && encode(body)))),
      stepAside: passing?.stepAside,
    };
    let message: Uint8Array | undefined;
    let acquit: (() => void) | undefined;
    try {
      if (question.kind === "faulty") throw question.error;
      // A queue counts the attempts at its records by itself.
      if (!delivery) acquit = suspects.admit(question.request, controller.endpointId);
      model.refresh();
      const delegated = delegate?.answer(question.request, context);
      if (delegated) passing?.onDelegated();
      const answered = delegated ?? answer(question.request, context, operations);
      // A needless `await` would let the notifications that the request caused overtake its answer.
      const body = answered instanceof Promise ? await answered : answered;
      message = body && fitted(body);
    } catch (error) {
      const { failure } = this.#refusalOf(error);
      message = encode({ error: failure });
      // Its text may quote a long path.
      if (message.length > channel.maxBytes) {
        message = encode({ error: { ...failure, err_msg: "" } });
      }
    }
    acquit?.();
    try {
      const sending = message && channel.send(message);
      if (passing) {
        const settle = () => passing.debt && receipts.settle(passing.debt);
        await courier.answer(Promise.resolve(sending).then(settle));
      } else if (sending) await courier.answer(sending);
    } finally {
      this.#unanswered.delete(key);
    }
    if (!courier.hasStopped) startAll(context.afterAnswer, log);
    return true;
  }

  #refusalOf(error: unknown): UspError {
    if (error instanceof UspError) return error;
    this.parts.log.error(`a request failed: ${messageOf(error)}`);
    return new UspError("internalError", "the agent could not carry out the request");
  }
}
