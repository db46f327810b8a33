import { FormatError } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import type { Controller, Controllers } from "./access/controllers.ts";
import type { Channel, Courier } from "./courier.ts";
import type { EndToEnd } from "./end_to_end.ts";
import type { OnBoarding } from "./notifications/on_boarding.ts";
import type { NotificationQueue } from "./notifications/queue.ts";
import { type Content, contentOf, faultOf } from "./records.ts";
import type { Responder } from "./responder.ts";
import type { Arrival, Delivery, Outcome } from "./transport.ts";
import { CODES } from "./wire/errors.ts";
import { decodeRecord } from "./wire/mod.ts";
import type { UspRecord } from "./wire/types.ts";

export interface ReceptionParts {
  endpointId: string;
  controllers: Controllers;
  courier: Courier;
  responder: Responder;
  queue: NotificationQueue;
  onBoarding: OnBoarding;
  endToEnd: EndToEnd | undefined;
  log: Log;
}

/** Decides whether a record is heard, and hands its message to the part that it is for. */
export class Reception {
  constructor(private readonly parts: ReceptionParts) {}

  async receive(arrival: Arrival): Promise<Outcome> {
    const { record: bytes, reply, admits, delivery } = arrival;
    const { endpointId, controllers, courier, endToEnd } = this.parts;
    let record: UspRecord;
    try {
      record = decodeRecord(bytes);
    } catch (error) {
      if (error instanceof FormatError) return this.#pass("unreadable", error.message);
      throw error;
    }
    const { to_id, from_id } = record;
    if (courier.hasStopped) return this.#pass("ignored", "the agent is stopping");
    // R-ARC.2 and R-MTP.5: no answer tells a stranger that anyone is here.
    if (to_id !== endpointId || from_id === endpointId) {
      return this.#pass("ignored", "it is for another endpoint, or from our own id");
    }
    const controller = controllers.get(from_id);
    if (controller && !controller.isEnabled) return this.#pass("ignored", `${from_id} is disabled`);
    const isAdmitted = admits(from_id) && controller?.transports.includes(reply.transport);
    const mayUse = isAdmitted || (arrival.isPublic && (controller?.row.isAdded ?? true));
    if (!mayUse) return this.#pass("ignored", `its sender may not use this connection`);
    const taken = endToEnd?.receive(record, arrival, controller);
    if (taken) return await taken;
    if (!controller) return this.#pass("ignored", "it is from no controller");
    // R-E2E.30. Few controllers without a session sign, so the code for it is loaded late.
    if (record.mac_signature?.length && !(await import("./trust/signature.ts")).signerOf(record)) {
      return this.#pass("ignored", "it has no good signature");
    }
    if (record.session_context) {
      // R-E2E.6a.
      await courier.dismiss(arrival, from_id, CODES.sessionContextNotAllowed);
      return "handled";
    }
    const content = contentOf(record.no_session_context?.payload, faultOf(record));
    return await this.take(content, controller, courier.channel(reply, controller), delivery);
  }

  /** For a whole message, from a record or a session. */
  async take(
    content: Content,
    controller: Controller,
    channel: Channel,
    delivery?: Delivery,
  ): Promise<Outcome> {
    const { responder, queue, onBoarding } = this.parts;
    switch (content.kind) {
      case "request":
      case "faulty":
        return await responder.respond(content, controller, channel, delivery)
          ? "handled"
          : this.#pass("ignored", "its request is being handled");
      case "notifyResp": {
        const wasOnBoarding = queue.isOnBoarding(controller);
        if (!queue.answered(controller, content.id)) return "ignored";
        if (wasOnBoarding) onBoarding.answered(controller);
        return "handled";
      }
      default:
        return this.#pass(content.kind, content.reason);
    }
  }

  /** Anyone who reaches the broker can cause these, so they stay out of the usual log. */
  #pass(outcome: Outcome, reason: string): Outcome {
    this.parts.log.debug(`a record is ${outcome}: ${reason}`);
    return outcome;
  }
}
