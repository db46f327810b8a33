/** TR-369 §VI.6.2, use case 3: services that register through a broker of MQTT or STOMP. */
import type { Broker } from "../broker/mod.ts";
import type { Arrival, Receiver, Transport } from "../engine/transport.ts";
import { decodeMsg, decodeRecord } from "../engine/wire/mod.ts";
import type { UspRecord } from "../engine/wire/types.ts";
import type { Conversation } from "../transports/unix_socket.ts";
import type { Context } from "./facet.ts";

/** A service may be a controller too, under the same id. What it sends as that is the agent's. */
function isOfService({ no_session_context, session_context }: UspRecord): boolean {
  if (!no_session_context) return !session_context;
  const { request, response } = decodeMsg(no_session_context.payload).body ?? {};
  if (request) return !!(request.register ?? request.deregister ?? request.notify);
  return !response?.notify_resp;
}

/** `transport`, with the records of the services `ids` taken out and given to `broker`. */
export function withServices(
  transport: Transport,
  ids: readonly string[],
  broker: Broker,
  { settings: { endpointId }, network, log }: Context,
): Transport {
  const talks = new Map<string, { conversation: Conversation; wasUp: boolean }>();

  function end(peer: string): void {
    const talk = talks.get(peer);
    if (!talk) return;
    talks.delete(peer);
    log.info(`${peer} has left`);
    talk.conversation.ended?.();
  }

  function begin(peer: string, { reply }: Arrival): Conversation {
    const route = {
      transport: transport.name,
      // A record that the broker had kept comes before the connection counts as open.
      send: (record: Uint8Array) => (transport.routeTo(peer) ?? reply).send(record),
    };
    const isCurrent = () => talks.get(peer)?.conversation === conversation;
    const conversation: Conversation = broker.converse({
      peer,
      route,
      end: () => void (isCurrent() && end(peer)),
      refuse(reason) {
        if (!isCurrent()) return;
        log.warn(`dropping ${peer}: ${reason}`);
        if (conversation.farewell) route.send(conversation.farewell(reason)).catch(() => {});
        end(peer);
      },
    });
    talks.set(peer, { conversation, wasUp: !!transport.routeTo(peer) });
    log.info(`${peer} has connected`);
    return conversation;
  }

  /** False for a record that is none of a service's. */
  function take(arrival: Arrival): boolean {
    let record: UspRecord;
    try {
      record = decodeRecord(arrival.record);
      if (!ids.includes(record.from_id) || !isOfService(record)) return false;
    } catch {
      return false;
    }
    const { from_id: peer, to_id, no_session_context } = record;
    if (to_id !== endpointId || !arrival.admits(peer)) return false;
    if (no_session_context) {
      (talks.get(peer)?.conversation ?? begin(peer, arrival)).receive(arrival.record);
      return true;
    }
    // With a connect record it starts afresh. Its controller may have sent this one too.
    end(peer);
    return false;
  }

  function endWithConnection(): void {
    for (const [peer, talk] of talks) {
      if (transport.routeTo(peer)) talk.wasUp = true;
      else if (talk.wasUp) end(peer);
    }
  }

  return {
    name: transport.name,
    routeTo: (id) => transport.routeTo(id),
    async run(agent, signal) {
      const receiver: Receiver = {
        receive: (arrival) => take(arrival) ? Promise.resolve("handled") : agent.receive(arrival),
        reachable: (id) => agent.reachable(id),
      };
      const unwatch = network.changes.watch(endWithConnection);
      await transport.run(receiver, signal).finally(() => (unwatch(), ids.forEach(end)));
    },
  };
}
