/** The parts of the endpoint, and how they are joined. */
import { type Controller, Controllers } from "./access/controllers.ts";
import { compileTarget } from "./access/permissions.ts";
import { rolesOf } from "./access/roles.ts";
import { Standings } from "./access/standings.ts";
import { Announcer } from "./announcer.ts";
import { SYSTEM_CLOCK } from "./clock.ts";
import { Consequences } from "./consequences.ts";
import { Courier } from "./courier.ts";
import { DataModel } from "./data_model.ts";
import type { Delegate } from "./delegate.ts";
import type { EndToEnd } from "./end_to_end.ts";
import { setLocally } from "./local.ts";
import { Operations } from "./messages/operations.ts";
import { OnBoarding } from "./notifications/on_boarding.ts";
import { Periodic } from "./notifications/periodic.ts";
import { NotificationQueue } from "./notifications/queue.ts";
import { Subscriptions } from "./notifications/subscriptions.ts";
import { controllerObjects } from "./objects/controller.ts";
import { controllerTrustObjects } from "./objects/controller_trust.ts";
import { localAgentObjects } from "./objects/local_agent.ts";
import { requestObject } from "./objects/request.ts";
import { subscriptionObject } from "./objects/subscription.ts";
import type { EndpointOptions } from "./options.ts";
import { Receipts } from "./receipts.ts";
import { Reception } from "./reception.ts";
import { contentOf } from "./records.ts";
import { Responder } from "./responder.ts";
import { Suspects } from "./suspects.ts";

export type Assembly = ReturnType<typeof assemble>;

/** Throws `UsageError` for a role that is unknown or has a faulty target. */
export function assemble(options: EndpointOptions, endToEnd?: EndToEnd, delegate?: Delegate) {
  const { endpointId, database, log, clock = SYSTEM_CLOCK, onRightsChange } = options;
  const isOpen = endToEnd?.isOpen ?? false;
  const roles = rolesOf(options, isOpen);
  const declarations = [
    ...localAgentObjects(options, clock),
    ...controllerObjects({
      controllers: options.controllers,
      isOpen,
      clock,
      sendOnBoardRequest: (id) => onBoarding.request(id),
      emit: (path, values = {}) => announcer.emit(path, values),
    }),
    ...controllerTrustObjects(
      roles,
      isOpen,
      (path) => compileTarget(model.root.type, path),
    ),
    subscriptionObject(
      options.controllers,
      (path) => model.plan(path),
      clock,
      (path) => delegate?.mayHold(path) ?? false,
    ),
    requestObject(() => operations),
    ...endToEnd?.objects ?? [],
    ...options.objects,
  ];
  const model: DataModel = new DataModel(declarations, database, log);
  const controllers = new Controllers(model, options.controllers, roles);
  const courier = new Courier(endpointId, log);

  function send(recipient: Controller, payload: Uint8Array): Promise<void> | undefined {
    if (endToEnd?.carries(recipient)) return endToEnd.notify(recipient, payload);
    const route = courier.routeTo(recipient);
    return route && courier.channel(route, recipient).send(payload);
  }

  const queue = new NotificationQueue({ controllers, database, clock, log, send });
  const base = { endpointId, model, controllers, courier, queue, delegate, database, clock, log };
  const subscriptions = new Subscriptions({
    ...base,
    set: (values, by) => setLocally(values, model, by),
  });
  const announcer: Announcer = new Announcer({ ...base, subscriptions });
  const periodic = new Periodic(model, subscriptions, clock);
  const onBoarding: OnBoarding = new OnBoarding(base);
  const operations: Operations = new Operations(model, subscriptions, clock, log);
  const suspects = new Suspects(base);
  const receipts = new Receipts(database);
  const responder = new Responder({ ...base, operations, receipts, suspects, send });
  const reception = new Reception({ ...base, responder, onBoarding, endToEnd });
  delegate?.attach({ model, subscriptions, operations });
  const standings = new Standings(model, controllers, (each) => endToEnd?.isHeard(each) ?? true);
  endToEnd?.attach({
    ...base,
    deliver: (message, ...rest) => reception.take(contentOf(message), ...rest),
    onReady: (controller) => queue.reachable(controller),
    onHeard() {
      standings.update();
      onRightsChange?.({}, 0);
    },
  });
  standings.update();
  const affected = { ...base, standings, subscriptions, periodic, onBoarding };
  model.observer = new Consequences({ ...affected, onRightsChange });
  return { ...affected, announcer, operations, suspects, responder, reception };
}
