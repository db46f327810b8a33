import { type Command, type Handler, HandlerUnavailable } from "../../handler.ts";
import type { Receiver, Route, Transport } from "../engine/transport.ts";
import type { ApsService } from "../needs.ts";
import { USP_HANDLER } from "../settings.ts";

const TIMEOUT_MS = 60_000;

/**
 * USP through the APS of H.812.4: each command and each response of the handler `USP` is one
 * record. The APS outlasts its connections, so there are no connect and disconnect records.
 */
export class ApsTransport implements Transport {
  readonly name = "aps";
  readonly handler: Handler = {
    id: USP_HANDLER,
    timeoutMs: TIMEOUT_MS,
    handle: (command) => this.#handle(command),
  };
  /** The names of the services that some controller may use. */
  readonly services: string[];
  #receiver: Receiver | undefined;

  /** `allowed` has the services of each controller, by its endpoint id. */
  constructor(
    private readonly allowed: ReadonlyMap<string, readonly string[]>,
    private readonly service: (name: string) => ApsService,
    private readonly maxBytes: number | undefined,
  ) {
    this.services = [...new Set([...allowed.values()].flat())];
  }

  async run(receiver: Receiver, signal: AbortSignal): Promise<void> {
    this.#receiver = receiver;
    await Promise.all(this.services.map((name) => this.#announce(name, receiver, signal)));
  }

  routeTo(endpointId: string): Route | undefined {
    const service = this.allowed.get(endpointId)?.map((name) => this.service(name))
      .find((service) => service.takesPosts(USP_HANDLER));
    return service && this.#posting(service);
  }

  #posting(service: ApsService): Route {
    const send = (record: Uint8Array) => Promise.try(() => service.post(USP_HANDLER, record));
    return { transport: "aps", maxBytes: this.maxBytes, send };
  }

  /** Tells of each time that a service which was terminated or full takes records again. */
  async #announce(name: string, receiver: Receiver, signal: AbortSignal): Promise<void> {
    const service = this.service(name);
    const untilTaking = (isTaking: boolean) =>
      service.changes.until(() => service.takesPosts(USP_HANDLER) === isTaking, { signal })
        .catch(() => false);
    while (await untilTaking(true)) {
      for (const [endpointId, names] of this.allowed) {
        if (names.includes(name)) receiver.reachable(endpointId);
      }
      await untilTaking(false);
    }
  }

  async #handle({ id, attempt, service, payload }: Command): Promise<Uint8Array> {
    if (!this.#receiver) throw new HandlerUnavailable("USP has not started");
    // Given back, the answer is stored in the commit that ends its command.
    let answer: Uint8Array = new Uint8Array();
    let isLate = false;
    const stream = this.#posting(this.service(service));
    const outcome = await this.#receiver.receive({
      record: payload,
      reply: {
        transport: "aps",
        maxBytes: this.maxBytes,
        send: (record) => isLate ? stream.send(record) : Promise.resolve(void (answer = record)),
      },
      stream,
      admits: (endpointId) => !!this.allowed.get(endpointId)?.includes(service),
      delivery: { queue: service, id, attempt },
    });
    isLate = true;
    if (outcome === "unreadable") throw new Error("its payload is no USP record");
    return answer;
  }
}
