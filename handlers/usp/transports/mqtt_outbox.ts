import { Buffer } from "node:buffer";
import type { IConnackPacket, IPublishPacket, MqttClient } from "npm:mqtt@5.17.0";
import { asBuffer, TooLargeError } from "../../../lib/process/bytes.ts";
import { Deadline } from "../../../lib/process/deadline.ts";
import { ANSWER_MS } from "./dialler.ts";
import type { Qos } from "./mqtt_options.ts";

const WINDOW = 16;
const MAX_WAITING = 1000;
const MAX_WAITING_BYTES = 8 * 1024 * 1024;
/** The slowest uplink that a large record is allowed for. */
const BYTES_PER_MS = 2;
/** More than a PUBLISH takes besides its payload and its two topics. */
const HEADER_BYTES = 32;

export interface Publication {
  topic: string;
  payload: Uint8Array;
  qos: Qos;
  retain?: boolean;
  properties?: IPublishPacket["properties"];
  /** The broker has taken it, or turned it down. */
  onDone?(error: Error | undefined): void;
}

export interface OutboxEvents {
  onChange(): void;
  /** The broker has turned a record down. */
  onRefused(error: Error): void;
  /** The broker has stopped acknowledging. */
  onStalled(ms: number): void;
}

/** The records that one connection publishes, within the limits that its broker has stated. */
export class MqttOutbox {
  readonly #waiting: Publication[] = [];
  readonly #deadline: Deadline;
  #limits: IConnackPacket["properties"];
  #isOpen = false;
  #inFlight = 0;
  /** Of all that waits or is in flight. */
  #bytes = 0;

  /** `maxPacketBytes` is for a limit that the broker has but doesn't state. */
  constructor(
    private readonly mqtt: MqttClient,
    private readonly maxPacketBytes: number,
    private readonly events: OutboxEvents,
  ) {
    this.#deadline = new Deadline(events.onStalled);
  }

  get isEmpty(): boolean {
    return !this.#waiting.length && !this.#inFlight;
  }

  /** R-MQTT.17, R-MTP.8: nothing leaves before a subscription stands, and then `first` does. */
  open(limits: IConnackPacket["properties"], first: Publication[]): void {
    this.#limits = limits;
    this.#isOpen = true;
    this.#waiting.unshift(...first);
    for (const { payload } of first) this.#bytes += payload.length;
    this.#pump();
  }

  /** The size of the largest payload that the broker takes with this envelope, if there is a limit. */
  room({ topic, properties }: Publication): number | undefined {
    const limit = this.#limit;
    const topics = topic + (properties?.responseTopic ?? "");
    return limit === Infinity ? undefined : limit - Buffer.byteLength(topics) - HEADER_BYTES;
  }

  get #limit(): number {
    return Math.min(this.#limits?.maximumPacketSize ?? Infinity, this.maxPacketBytes);
  }

  /** Throws if the record can't be taken. */
  add(publication: Publication): void {
    const { payload } = publication;
    if (payload.length > (this.room(publication) ?? Infinity)) {
      throw new TooLargeError("for the broker, the record", this.#limit);
    }
    if (this.#waiting.length >= MAX_WAITING || this.#bytes >= MAX_WAITING_BYTES) {
      throw new Error("too many records wait for the broker");
    }
    this.#waiting.push(publication);
    this.#bytes += payload.length;
    this.#pump();
  }

  close(): void {
    this.#isOpen = false;
    this.#deadline.clear();
  }

  #pump(): void {
    const { receiveMaximum = WINDOW, maximumQoS = 2, retainAvailable = true } = this.#limits ?? {};
    while (this.#isOpen && this.#inFlight < Math.min(WINDOW, receiveMaximum)) {
      const next = this.#waiting.shift();
      if (!next) break;
      const { topic, payload, properties = {} } = next;
      this.#inFlight++;
      const qos = Math.min(maximumQoS, next.qos) as Qos;
      const retain = retainAvailable && !!next.retain;
      this.mqtt.publish(topic, asBuffer(payload), { qos, retain, properties }, (error) => {
        next.onDone?.(error);
        this.#inFlight--;
        this.#bytes -= payload.length;
        if (error && this.#isOpen) this.events.onRefused(error);
        this.#pump();
        this.events.onChange();
      });
    }
    if (this.#isOpen && this.#inFlight) this.#deadline.set(ANSWER_MS + this.#bytes / BYTES_PER_MS);
    else this.#deadline.clear();
  }
}
