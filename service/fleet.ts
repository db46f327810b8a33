import { randomBytes } from "node:crypto";
import type { ApbGrant, ApbOffer } from "../lib/h812/apb.ts";
import { IDS_HANDLER } from "../lib/h812/command_ids.ts";
import type { StatusWord } from "../lib/h812/topics.ts";
import { type Log, printable } from "../lib/process/log.ts";
import type { WaitOptions } from "../lib/process/wait.ts";
import {
  type Arrival,
  type Broker,
  type BrokerListener,
  BrokerUnavailable,
} from "./brokers/broker.ts";
import type { Courier } from "./courier.ts";
import { Couriers } from "./couriers.ts";
import type { Forwarder } from "./fhir/forwarder.ts";
import { Refusal } from "./refusal.ts";
import type { Settings } from "./settings.ts";
import type { NewCommand, StoredCommand } from "./store/commands.ts";
import type { Apb, Gateway } from "./store/gateways.ts";
import type { Store } from "./store/mod.ts";
import type { Identifier } from "./store/patients.ts";
import type { TapQueue } from "./taps/mod.ts";

export const GATEWAY_NAME = /^[A-Za-z\d][\w.-]{0,63}$/;
/** What may wait for one gateway. */
export const BACKLOG = { count: 1000, bytes: 64 * 1024 * 1024 };

/** What the clinic lays down for a gateway. Null lifts a term. */
export interface Terms {
  patients?: Identifier[] | null | undefined;
  msisdn?: string | null | undefined;
  simId?: string | null | undefined;
}

const STATUS_WORDS: readonly StatusWord[] = ["CONNECTED", "CLOSED", "LOST"];

/** The gateways, from enrolment to revocation, and the life of their APBs (H.812.4 §8.2). */
export class Fleet implements BrokerListener {
  /** While the service runs with `forward`. */
  forwarder: Forwarder | undefined;
  readonly couriers: Couriers;

  constructor(readonly settings: Settings, readonly store: Store, readonly log: Log) {
    const expire = (name: string) => void this.terminate(name, "it has expired").catch(() => {});
    this.couriers = new Couriers({ settings, store, log, expire });
  }

  /** Without this, as under a command of a stopped service, only the store changes. */
  start(broker: Broker, taps: TapQueue | undefined): void {
    this.couriers.outlets = { broker, taps };
    this.couriers.advanceAll();
  }

  stop(): void {
    this.couriers.outlets = undefined;
    this.couriers.forgetAll();
  }

  get isBrokerReady(): boolean {
    return !!this.couriers.outlets?.broker.isReady;
  }

  get canTap(): boolean {
    return !!this.couriers.outlets?.taps;
  }

  get tapError(): string | undefined {
    return this.couriers.outlets?.taps?.error;
  }

  courier(gateway: string): Courier {
    return this.couriers.of(gateway);
  }

  gateway(name: string): Gateway {
    const gateway = this.store.gateways.get(name);
    if (!gateway) throw new Refusal(404, `no gateway is enrolled as ${printable(name, 64)}`);
    return gateway;
  }

  /** Gives the gateway's password. */
  async enrol(name: string, terms: Terms = {}): Promise<string> {
    const { gateways, secrets, events } = this.store;
    if (!GATEWAY_NAME.test(name)) {
      throw new Refusal(400, "a gateway's name must be up to 64 letters, digits and . _ -");
    }
    this.store.hold(name);
    if (gateways.get(name)) {
      throw new Refusal(409, `${name} is enrolled already; --renew gives it a new password`);
    }
    return await this.store.write(() => {
      gateways.add(name);
      this.#setTerms(name, terms);
      events.add(name, { type: "enrolled" });
      return secrets.issue("password", name);
    }, name);
  }

  /** Changes the terms that are given. Readings that are held stay so. */
  async amend(name: string, terms: Terms): Promise<void> {
    this.store.hold();
    this.gateway(name);
    await this.store.write(() => {
      this.#setTerms(name, terms);
      this.courier(name).onQueued();
    });
  }

  #setTerms(name: string, terms: Terms): void {
    const { gateways, patients } = this.store;
    if (terms.patients !== undefined) patients.bind(name, terms.patients);
    for (const key of ["msisdn", "simId"] as const) {
      if (terms[key] !== undefined) gateways.set(name, key, terms[key]);
    }
  }

  /** Gives a new password, and ends all that the old one has led to. Commands stay. */
  async renew(name: string): Promise<string> {
    const { secrets } = this.store;
    let password = "";
    this.store.hold();
    this.gateway(name);
    await this.terminate(name, "the gateway has a new password", () => {
      secrets.withdrawAll(name);
      password = secrets.issue("password", name);
    });
    return password;
  }

  /** Gives false if an external broker is yet to be told. The gateway's readings stay. */
  async revoke(name: string): Promise<boolean> {
    const { gateways, secrets, commands, events } = this.store;
    this.store.hold();
    this.gateway(name);
    const isCutOff = await this.terminate(name, "the gateway was revoked", () => {
      gateways.remove(name);
      secrets.withdrawAll(name);
      commands.abandon(name, "the gateway was revoked");
      events.add(name, { type: "revoked" });
    });
    this.couriers.find(name)?.changes.notify();
    return isCutOff;
  }

  /** The POST. `offer` is read only if the gateway has no established APS (APB_EXISTS). */
  async establish(gateway: string, offer: () => ApbOffer): Promise<Apb> {
    const { store, settings: { id, expirationSeconds, requiredResponseSeconds } } = this;
    store.hold(gateway);
    const existing = store.gateways.apbOf(gateway);
    const apb: Apb = {
      // MQTT 3.1.1 promises client ids of up to 23 letters and digits.
      id: id + randomBytes(8).toString("hex"),
      gateway,
      state: "NEW",
      status: null,
      expirationSeconds,
      requiredResponseSeconds,
      ...existing,
      offer: existing?.state === "ENABLED" ? existing.offer : offer(),
      heardAt: Date.now(),
    };
    await store.write(() => {
      store.gateways.saveApb(apb);
      if (!existing) store.events.add(gateway, { type: "aps", state: "NEW" });
      store.shared?.announce(["established", gateway, apb.id]);
      this.courier(gateway).advanceSoon();
    }, gateway);
    await this.#broker.admit(apb.id);
    return apb;
  }

  get #broker(): Broker {
    if (!this.couriers.outlets) throw new BrokerUnavailable("the service is not running");
    return this.couriers.outlets.broker;
  }

  grantOf({ id, state, expirationSeconds, requiredResponseSeconds }: Apb): ApbGrant {
    return {
      serviceId: this.settings.id,
      gatewayId: id,
      exchangeUrl: this.#broker.url,
      state,
      expirationSeconds,
      requiredResponseSeconds,
      clientId: id,
      credential: this.store.credentialOf(id),
    };
  }

  async enable(gateway: string): Promise<void> {
    const { store } = this;
    await store.write(() => {
      const apb = store.gateways.apbOf(gateway);
      if (apb?.state !== "NEW") return;
      store.gateways.saveApb({ ...apb, state: "ENABLED", heardAt: Date.now() });
      store.events.add(gateway, { type: "aps", state: "ENABLED" });
      this.log.info(`${gateway}: APS enabled`);
      this.courier(gateway).advanceSoon();
    }, gateway);
  }

  /**
   * §8.2.5. Commands wait for the gateway's next APS. Gives false if an external broker is yet to
   * be told, which happens as soon as it is reached. `also` joins the commit.
   */
  async terminate(gateway: string, reason: string, also = () => {}): Promise<boolean> {
    const { store } = this;
    store.hold(gateway);
    const apb = store.gateways.apbOf(gateway);
    await store.write(() => {
      if (apb) {
        store.gateways.removeApb(apb.id);
        store.session(apb.id).clear();
        store.events.add(gateway, { type: "aps", state: "TERMINATED", reason });
        store.shared?.announce(["terminated", gateway, apb.id]);
        this.courier(gateway).onSessionEnded();
      }
      also();
    }, gateway);
    if (!apb) return true;
    this.log.info(`${gateway}: APS terminated: ${reason}`);
    try {
      await this.#broker.expel(apb.id);
      return true;
    } catch (error) {
      if (!(error instanceof BrokerUnavailable)) throw error;
      return this.settings.broker.type === "embedded";
    }
  }

  /** Gives the command's id, once it is on disk. */
  async submit(command: NewCommand): Promise<number> {
    const { store, store: { commands, gateways } } = this;
    const { gateway, handler, payload, key } = command;
    store.hold(gateway);
    this.gateway(gateway);
    const earlier = key === undefined ? undefined : commands.withKey(gateway, key);
    if (earlier) {
      const isSame = earlier.handler === handler &&
        commands.bytesOf(earlier.id, "payload").toBase64() === payload.toBase64();
      if (!isSame) throw new Refusal(409, "this Idempotency-Key belongs to another command");
      return await store.read(() => earlier.id);
    }
    const apb = gateways.apbOf(gateway);
    const handlers = apb?.offer.handlers.filter((id) => id !== IDS_HANDLER) ?? [];
    if (apb?.state === "ENABLED" && !handlers.includes(handler)) {
      const known = printable(handlers.join(", "));
      throw new Refusal(
        422,
        `${gateway} has no handler ${printable(handler, 100)}; it has ${known}`,
      );
    }
    const { count, bytes } = commands.backlog(gateway);
    if (count >= BACKLOG.count || bytes + payload.length > BACKLOG.bytes) {
      throw new Refusal(429, `the queue of ${gateway} is full: ${count} commands, ${bytes} bytes`);
    }
    return await store.write(() => {
      this.courier(gateway).onQueued();
      return commands.add(command);
    }, gateway);
  }

  command(id: number): StoredCommand {
    const command = this.store.commands.get(id);
    if (!command) throw new Refusal(404, `there is no command ${id}`);
    return command;
  }

  /** The command, once it has its outcome or time is up. */
  async outcome(id: number, wait: WaitOptions): Promise<StoredCommand> {
    const courier = this.courier(this.command(id).gateway);
    await courier.changes.until(() => !courier.isOpen(id), wait).catch(() => {});
    return await this.store.read(() => this.command(id));
  }

  async cancel(id: number): Promise<void> {
    this.store.hold();
    const command = this.command(id);
    if (command.state !== "queued" || command.attempts) {
      throw new Refusal(409, `command ${id} is past cancelling: it is ${command.state}`);
    }
    await this.store.write(() => {
      this.store.commands.finish(command, "failed", { reason: "it was cancelled" });
      this.courier(command.gateway).advanceSoon();
    });
  }

  /** Fails the commands whose time to be sent is up. */
  async expireCommands(): Promise<void> {
    const { store } = this;
    if (!store.commands.overdue().length) return;
    await store.write(() => {
      for (const command of store.commands.overdue()) {
        store.commands.expire(command);
        this.courier(command.gateway).advanceSoon();
      }
    });
  }

  onArrival({ apbId, handler, payload, isRetained }: Arrival): void {
    const apb = this.store.gateways.apb(apbId);
    if (!apb) return;
    const courier = this.courier(apb.gateway);
    if (handler !== undefined) {
      // Table 9-5 has no response retained. One that is would come again at each connection.
      if (!isRetained) courier.onResponse(apb, handler, payload);
      return;
    }
    const word = new TextDecoder().decode(payload.subarray(0, 16));
    const status = word ? STATUS_WORDS.find((known) => known === word) : null;
    if (status === undefined) this.log.debug(`${apb.gateway}: ignored an unknown status`);
    else if (!isRetained || status !== apb.status) courier.onStatus(apb, status);
  }

  onSessionEnded(apbId: string): void {
    const apb = this.store.gateways.apb(apbId);
    if (apb) this.courier(apb.gateway).onSessionEnded();
  }

  onReconnected(startedAt: number): void {
    for (const apb of this.store.gateways.apbs()) {
      this.courier(apb.gateway).onBrokerStart(apb, startedAt);
    }
  }
}
