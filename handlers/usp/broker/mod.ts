import { FormatError, messageOf } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import { Changes } from "../../../lib/process/wait.ts";
import type { Delegate, DelegateParts } from "../engine/delegate.ts";
import type { Context } from "../engine/messages/context.ts";
import { typeOfAnswer } from "../engine/messages/mod.ts";
import { parsePath } from "../engine/paths/parse.ts";
import { failureOf, UspError } from "../engine/wire/errors.ts";
import { MAX_ANSWER_CHARACTERS } from "../engine/wire/limits.ts";
import { decodeMsg, decodeRecord, disconnectRecord } from "../engine/wire/mod.ts";
import type { Body, Notification, Request } from "../engine/wire/types.ts";
import type { LocalServiceConfig } from "../settings.ts";
import { ANSWER_MS } from "../transports/dialler.ts";
import type { Conversation, Link } from "../transports/unix_socket.ts";
import { operate, runner } from "./commands.ts";
import { Mirror } from "./mirror.ts";
import { isWithin, overlap } from "./paths.ts";
import { describing, getting, listing, read } from "./reads.ts";
import { deregister, register } from "./registry.ts";
import { Relay } from "./relay.ts";
import { Service } from "./service.ts";
import { write } from "./writes.ts";
import { ADD, DELETE, SET } from "./writings.ts";

/** A service's record may be as large as an answer of ours. */
export const MAX_SERVICE_RECORD_BYTES = MAX_ANSWER_CHARACTERS;

/** TR-369 appendix VI: lets controllers reach the objects of programs on the gateway. */
export class Broker implements Delegate {
  /** Notified when a service comes or goes, or has other paths. */
  readonly changes = new Changes();
  /** What was wrong with each service when it last left. */
  readonly lastProblems = new Map<string, string | undefined>();
  readonly #relays = new Map<Service, Relay>();
  readonly #undescribed = new Set<Service>();
  #parts!: DelegateParts;
  /** The ends of commands that a restart cut short, by the command. They wait for its service. */
  #interrupted: [string, Notification][] = [];

  constructor(
    private readonly endpointId: string,
    private readonly configs: readonly LocalServiceConfig[],
    private readonly log: Log,
  ) {}

  get services(): Service[] {
    return [...this.#relays.keys()];
  }

  attach(parts: DelegateParts): void {
    this.#parts = parts;
    const cmd_failure = new UspError("commandFailure", "the agent was restarted").failure;
    for (const row of parts.model.instances("Device.LocalAgent.Request.")) {
      const [command, command_key] = [row.get("Command"), row.get("CommandKey")];
      const [, obj_path = "", command_name = ""] = /^(.*\.)(.*)$/.exec(command) ?? [];
      const oper_complete = { obj_path, command_name, command_key, cmd_failure };
      this.#interrupted.push([command, { oper_complete }]);
    }
  }

  mayHold(path: string): boolean {
    return this.configs.some(({ paths }) => overlap(path, paths).length) && !!parsePath(path);
  }

  answer(request: Request, context: Context): Promise<Body | undefined> | undefined {
    const { services } = this;
    if (request.get) return read(getting(request.get), context, services);
    if (request.get_instances) return read(listing(request.get_instances), context, services);
    const { get_supported_dm } = request;
    if (get_supported_dm) return read(describing(get_supported_dm), context, services);
    // Our own share of a request must not leave a receipt for the whole.
    const { keepAnswer, ...rest } = context;
    return this.#change(request, rest)?.then((body) => (keepAnswer?.(body), body));
  }

  subscriptionsChanged(): void {
    for (const [service, relay] of this.#relays) if (service.mirror.paths.length) relay.update();
  }

  /** For a program that `configs` names. */
  converse(link: Link): Conversation {
    const { endpointId: from, configs, log, changes } = this;
    const config = configs.find(({ endpointId }) => endpointId === link.peer) as LocalServiceConfig;
    const service = new Service(config, link, from, log.child(link.peer));
    const relay = new Relay(service, this.#parts.subscriptions);
    this.#relays.set(service, relay);
    changes.notify();
    return {
      receive: (bytes) => this.#receive(bytes, service, relay),
      farewell: (reason) => disconnectRecord({ from, to: link.peer }, reason),
      ended: () => {
        this.#relays.delete(service);
        this.lastProblems.set(link.peer, service.problem);
        service.leave();
        changes.notify();
      },
    };
  }

  #change(request: Request, context: Context): Promise<Body | undefined> | undefined {
    const { operations } = this.#parts;
    const ownerOf = (paths: string[]) =>
      this.services.find(({ mirror }) =>
        paths.some((path) => mirror.paths.some((each) => isWithin(path, each)))
      );
    const parts = { context, operations, ownerOf };
    const { set, add, delete: removal } = request;
    const isPartial = (set ?? add ?? removal)?.allow_partial ?? false;
    if (set) return write(SET, { items: set.update_objs, isPartial }, parts);
    if (add) return write(ADD, { items: add.create_objs, isPartial }, parts);
    if (removal) return write(DELETE, { items: removal.obj_paths, isPartial }, parts);
    const service = request.operate && ownerOf([request.operate.command]);
    if (!request.operate || !service) return undefined;
    const relay = this.#relays.get(service) as Relay;
    return operate(request.operate, context, { service, relay, operations });
  }

  /** It never waits, since the answer that it would wait for comes by the same connection. */
  #receive(bytes: Uint8Array, service: Service, relay: Relay): boolean {
    try {
      const record = decodeRecord(bytes, MAX_SERVICE_RECORD_BYTES);
      if (record.from_id !== service.link.peer || record.to_id !== this.endpointId) return true;
      // §VI.6.3
      if (record.disconnect) service.link.end();
      if (record.session_context) service.link.refuse("a service can't have a session context");
      if (!record.no_session_context) return true;
      const { header, body } = decodeMsg(record.no_session_context.payload);
      if (!header || !body) return false;
      if (service.heard(header.msg_id, body)) relay.update();
      if (body.request) {
        this.#serve(header.msg_id, body.request, bytes.length, service, relay)
          .catch((error) => service.log.warn(`cannot answer it: ${messageOf(error)}`));
      }
      return true;
    } catch (error) {
      if (error instanceof FormatError) return false;
      throw error;
    }
  }

  async #serve(
    id: string,
    request: Request,
    bytes: number,
    service: Service,
    relay: Relay,
  ): Promise<void> {
    const reply = (body: Body) => service.send(id, typeOfAnswer(body), body);
    const others = () => this.services.flatMap((each) => each === service ? [] : each.registered);
    const before = service.registered;
    try {
      if (request.notify) {
        const { subscription_id, send_resp } = request.notify;
        await relay.take(request.notify, bytes);
        if (send_resp) await reply({ response: { notify_resp: { subscription_id } } });
        return;
      }
      const own = this.#parts.model.root.type;
      const body = request.register
        ? register(request.register, service, others(), own)
        : request.deregister && deregister(request.deregister, service, others());
      if (!body) throw new UspError("messageNotSupported", "a controller takes no such request");
      const sent = reply(body);
      if (service.registered !== before) this.#describe(service, relay);
      await sent;
    } catch (error) {
      await reply({ error: failureOf(error) });
    }
  }

  /** Asks a service what is at its paths, and mirrors that. */
  #describe(service: Service, relay: Relay): void {
    if (this.#undescribed.has(service)) return;
    this.#undescribed.add(service);
    service.turn(async () => {
      this.#undescribed.delete(service);
      const { registered: obj_paths, config, log } = service;
      const wanted = { return_params: true, return_commands: true, return_events: true };
      const request = {
        obj_paths,
        first_level_only: false,
        return_unique_key_sets: true,
        ...wanted,
      };
      const results = obj_paths.length
        ? (await service.ask("get_supported_dm", request, ANSWER_MS)).req_obj_results
        : [];
      const description = results.flatMap(({ supported_objs }) => supported_objs);
      service.mirror = new Mirror(
        description,
        obj_paths,
        config.readings,
        log,
        runner(service, relay),
      );
      relay.update();
      const { due = [], later = [] } = Object.groupBy(
        this.#interrupted,
        ([command]) => overlap(command, obj_paths).length ? "due" : "later",
      );
      this.#interrupted = later;
      for (const [, news] of due) relay.announce(news);
      this.changes.notify();
    }).catch((error) => {
      service.link.refuse(`its data model can't be read: ${messageOf(error)}`);
    });
  }
}
