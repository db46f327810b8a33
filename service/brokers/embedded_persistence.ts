import { Readable } from "node:stream";
import type { Store } from "../store/mod.ts";
import { type Inbound, resumption } from "../store/sessions.ts";

interface Peer {
  id: string;
  clean: boolean;
  close(): void;
}

interface Subscription {
  topic: string;
  qos: number;
}

interface Packet extends Inbound {
  cmd: string;
  messageId: number;
  /** For a command, its `seq` in the session. */
  brokerCounter: number;
}

export interface PersistenceOptions {
  store: Store;
  /** `store.write`, for what a peer has said. */
  write(peer: Peer, work: () => void): Promise<void>;
  /** Whether a subscription is one to keep. aedes passes on those that it refused, too. */
  isAllowed(peer: Peer, topic: string): boolean;
  /** Each is called inside a change of the store. */
  onMessage(packet: Inbound): void;
  onCleared(clientId: string): void;
}

/** aedes's own list for a connection, which it fills from the stored session before the CONNACK. */
export function subscriptionsOf(peer: object): Record<string, { qos: number }> {
  return Object(peer).subscriptions;
}

const nothing = () => Promise.resolve();
const noRows = () => Readable.from([]);

/**
 * The persistence of aedes, on our database. aedes sends no acknowledgement before the promise of
 * its step has resolved. Only the service reads what gateways publish, and it queues what they
 * read itself, so routing, retained messages and stored wills have nothing to do.
 */
export function storedPersistence(options: PersistenceOptions) {
  const { store, write, isAllowed, onMessage, onCleared } = options;
  const session = ({ id }: Peer) => store.session(id);
  const subscribe = (peer: Peer, wanted: Subscription[]) => {
    const held = subscriptionsOf(peer);
    const added = wanted
      .filter(({ topic, qos }) => held[topic]?.qos !== qos && isAllowed(peer, topic));
    if (!added.length) return store.read(() => {});
    return write(
      peer,
      () => added.forEach(({ topic, qos }) => session(peer).subscribe(topic, qos)),
    );
  };
  /** aedes passes the whole list of a SUBSCRIBE once for each of its topics. */
  const subscribing = new WeakMap<Subscription[], Promise<void>>();
  return {
    // aedes insists on an async function.
    async setup() {},

    subscriptionsByClient: (peer: Peer) => store.read(() => session(peer).subscriptions()),
    addSubscriptions: (peer: Peer, wanted: Subscription[]) =>
      subscribing.getOrInsertComputed(wanted, () => subscribe(peer, wanted)),
    removeSubscriptions: (peer: Peer, topics: string[]) =>
      write(peer, () => topics.forEach((topic) => session(peer).unsubscribe(topic))),
    cleanSubscriptions: (peer: Peer) =>
      write(peer, () => {
        session(peer).clear();
        onCleared(peer.id);
      }),

    outgoingStream(peer: Peer) {
      try {
        return Readable.from(
          session(peer).inFlight().map((row) => ({ ...resumption(row), brokerCounter: row.seq })),
        );
      } catch {
        peer.close();
        return noRows();
      }
    },
    outgoingUpdate(peer: Peer, packet: Packet) {
      if (packet.cmd === "pubrel") {
        return write(peer, () => session(peer).markReleased(packet.messageId));
      }
      return store.read(() => {
        // aedes starts its ids anew at each connection, and they could meet one that is in flight.
        packet.messageId = session(peer).packetIdOf(packet.brokerCounter) ?? packet.messageId;
      });
    },
    outgoingClearMessageId: (peer: Peer, { messageId = 0 }: Packet) =>
      write(peer, () => session(peer).confirm(messageId)),

    /** A rejection has aedes take a PUBLISH for new. The next step knows a repeat, under the lock. */
    incomingGetPacket: (_peer: Peer, packet: Packet) =>
      packet.cmd === "pubrel" ? Promise.resolve(packet) : Promise.reject(),
    incomingStorePacket: (peer: Peer, packet: Packet) =>
      write(peer, () => {
        if (session(peer).isRepeat(packet)) return;
        session(peer).receive(packet);
        onMessage(packet);
      }),
    incomingDelPacket: (peer: Peer, { messageId }: Packet) =>
      write(peer, () => session(peer).release(messageId)),

    subscriptionsByTopic: () => Promise.resolve([]),
    outgoingEnqueue: nothing,
    outgoingEnqueueCombi: nothing,
    storeRetained: nothing,
    createRetainedStreamCombi: noRows,
    putWill: nothing,
    delWill: nothing,
    streamWill: noRows,
  };
}
