/** TR-369 §6 and §8: session contexts, and the certificates that secure them. */
import { Buffer } from "node:buffer";
import { createPrivateKey } from "node:crypto";
import { messageOf, UsageError } from "../../../../lib/process/errors.ts";
import type { Controller } from "../access/controllers.ts";
import type { EndToEnd, EndToEndParts } from "../end_to_end.ts";
import type { Instance, ObjectDeclaration } from "../model/declaration.ts";
import type { ControllerOptions, TrustOptions } from "../options.ts";
import type { Arrival, Outcome } from "../transport.ts";
import { type Chain, chainOf, hasP256Key, isSame, names } from "../trust/certificates.ts";
import { challengeObjects } from "../trust/challenges.ts";
import { Judge } from "../trust/judge.ts";
import { certificateObjects } from "../trust/objects.ts";
import { signed, signerOf } from "../trust/signature.ts";
import { isControllerId } from "../wire/endpoint_id.ts";
import { CODES } from "../wire/errors.ts";
import { decodeRecord, encodeRecord, fromUint64 } from "../wire/mod.ts";
import { PAYLOAD_SECURITY, type UspRecord } from "../wire/types.ts";
import { History } from "./history.ts";
import { sessionObject } from "./objects.ts";
import { Peer } from "./peer.ts";
import type { Identity } from "./session.ts";

const isSecured = ({ session }: ControllerOptions) => !!session && session.security !== "none";

/** Decides who a record is from, and gives it to that controller's sessions. */
export class Sessions implements EndToEnd {
  readonly isOpen: boolean;
  readonly objects: ObjectDeclaration[];
  readonly #peers = new Map<Controller, Peer>();
  readonly #identity: Identity | undefined;
  readonly #judge: Judge | undefined;
  #parts!: EndToEndParts;

  constructor(controllers: readonly ControllerOptions[], trust: TrustOptions | undefined) {
    if (!trust && controllers.some(isSecured)) throw new Error("signatures need a certificate");
    const parts = () => this.#parts;
    this.isOpen = !!trust;
    this.#identity = trust &&
      { ...trust.identity, signingKey: createPrivateKey(trust.identity.key) };
    this.#judge = trust && new Judge(trust, parts);
    const onChange = () => this.#sweep();
    this.objects = [
      sessionObject(controllers, (object) => this.#peerOfObject(object)),
      { path: "Device.LocalAgent.Controller.{i}.", onChange },
      { path: "Device.LocalAgent.ControllerTrust.", onChange },
      ...trust ? certificateObjects(trust, controllers, parts) : [],
      ...trust ? challengeObjects(trust.challenges, parts) : [],
    ];
  }

  /** Throws `UsageError` for a certificate of the agent that no controller would accept. */
  attach(parts: EndToEndParts): void {
    this.#parts = parts;
    if (!this.#identity) return;
    const [own] = chainOf(this.#identity.cert) ?? [];
    if (own && hasP256Key(own) && names(own, parts.endpointId)) return;
    throw new UsageError(
      "the USP agent's certificate needs a P-256 key, and " +
        `the subjectAltName URI:urn:bbf:usp:id:${parts.endpointId}`,
    );
  }

  receive(
    record: UspRecord,
    arrival: Arrival,
    from: Controller | undefined,
  ): Promise<Outcome> | undefined {
    if (!from) return this.#receiveStranger(record, arrival);
    const peer = this.#peerOf(from);
    if (!peer) return undefined;
    if (isSecured(from)) return this.#receiveSigned(record, arrival, peer);
    // R-E2E.30
    if (record.mac_signature?.length && !signerOf(record)) {
      return this.#refuseSpoilt(record, arrival, peer);
    }
    const { session_context: fields, payload_security: security = 0 } = record;
    if (record.disconnect) peer.close();
    if (fields && peer.mode !== "Forbid") {
      if (security !== PAYLOAD_SECURITY.tls) return peer.receive(fields, security, arrival);
      return this.#parts.courier.dismiss(arrival, from.endpointId, CODES.secureSessionNotSupported)
        .then(() => "handled" as const);
    }
    if (!record.no_session_context || peer.mode !== "Require") return undefined;
    peer.invite(arrival.stream ?? arrival.reply);
    return this.#refuse(peer, "it sent a message outside a session");
  }

  carries(controller: Controller): boolean {
    return this.#peerOf(controller)?.carriesNotifications ?? false;
  }

  notify(controller: Controller, message: Uint8Array): Promise<void> | undefined {
    const peer = this.#peerOf(controller) as Peer;
    // Its certificate may have expired, or lost our trust, since its last record.
    const chain = peer.session?.chain;
    const problem = chain && this.#objectionTo(chain, peer);
    if (problem) {
      peer.close();
      peer.lastError = problem;
    }
    return controller.isEnabled || peer.session?.isUp ? peer.notify(message) : undefined;
  }

  isHeard(controller: Controller): boolean {
    const peer = this.#peerOf(controller);
    if (!peer) return true;
    const { chain, hasTakenPart } = peer.history;
    if (!isSecured(controller)) {
      return peer.mode !== "Require" || hasTakenPart || !!controller.session?.required;
    }
    if (!chain) return !!this.#judge?.credentialsOf(controller).length;
    return this.#judge?.verdictOn(chain, controller.endpointId, controller).kind === "trusted";
  }

  reachable(controller: Controller): void {
    this.#peers.get(controller)?.resume();
  }

  greeting(controller: Controller, bytes: Uint8Array): Uint8Array {
    const record = decodeRecord(bytes);
    // R-MTP.7: the controller forgets the session when it gets this.
    if (record.disconnect) this.#peers.get(controller)?.close();
    if (!this.#identity || !isSecured(controller)) return bytes;
    const { cert, signingKey } = this.#identity;
    return encodeRecord(signed({ ...record, sender_cert: Buffer.from(cert) }, signingKey));
  }

  stop(): void {
    for (const peer of this.#peers.values()) peer.close();
  }

  #peerOf(controller: Controller): Peer | undefined {
    if (!controller.session) return undefined;
    const identity = isSecured(controller) ? this.#identity : undefined;
    const peer = this.#peers.get(controller) ?? new Peer(controller, identity, this.#parts);
    this.#peers.set(controller, peer);
    return peer;
  }

  #peerOfObject({ parent }: Instance): Peer | undefined {
    const controller = this.#parts.controllers.get(parent?.get("EndpointID"));
    return controller?.row === parent ? controller && this.#peerOf(controller) : undefined;
  }

  /** Ends the sessions of controllers that are disabled, banned or deleted. */
  #sweep(): void {
    for (const [controller, peer] of this.#peers) {
      if (controller.isEnabled) continue;
      peer.close();
      this.#peers.delete(controller);
    }
  }

  /** Anyone who reaches the broker can cause these, so they stay out of the usual log. */
  #refuse(peer: Peer | undefined, reason: string): Promise<Outcome> {
    if (peer) peer.lastError = reason;
    this.#parts.log.debug(`a record is ignored: ${reason}`);
    return Promise.resolve("ignored");
  }

  #refuseSpoilt({ session_context: fields }: UspRecord, arrival: Arrival, peer: Peer) {
    const reason = "a record has no good signature";
    if (fields) peer.spoilt(fromUint64(fields.session_id), reason, arrival.stream ?? arrival.reply);
    return this.#refuse(peer, reason);
  }

  /** Why the certificate is no good, if it isn't. The controller's roles follow the verdict. */
  #objectionTo(chain: Chain, { controller, history }: Peer): string | undefined {
    const judge = this.#judge as Judge;
    const verdict = judge.verdictOn(chain, controller.endpointId, controller);
    // A stolen certificate that it has since replaced must not get a controller banned.
    const isCurrent = !!history.chain && isSame(chain[0], history.chain[0]);
    try {
      if (verdict.kind === "trusted" || isCurrent) judge.apply(verdict, controller);
    } catch (error) {
      return `cannot store its roles: ${messageOf(error)}`;
    }
    if (verdict.kind === "trusted") return undefined;
    return "reason" in verdict ? verdict.reason : "its certificate is not trusted";
  }

  #receiveSigned(record: UspRecord, arrival: Arrival, peer: Peer): Promise<Outcome> {
    const { session_context: fields, payload_security = 0 } = record;
    const pinned = this.#judge?.credentialsOf(peer.controller).map((each): Chain => [each]) ?? [];
    const chain = signerOf(record, [peer.session?.chain, peer.history.chain, ...pinned]);
    if (!chain) return this.#refuseSpoilt(record, arrival, peer);
    const objection = this.#objectionTo(chain, peer);
    if (objection) return this.#refuse(peer, objection);
    if (fields) return peer.receive(fields, payload_security, arrival, chain);
    // Outside a session all records have the same signed part, so their signature proves nothing.
    if (!record.no_session_context) return Promise.resolve("ignored");
    peer.invite(arrival.stream ?? arrival.reply);
    return this.#refuse(peer, "it sent a message outside a session");
  }

  /** A stranger gets a row with the first record of a TLS session, if its certificate will do. */
  #receiveStranger(record: UspRecord, arrival: Arrival): Promise<Outcome> | undefined {
    const { from_id, session_context: fields, payload_security } = record;
    const [judge, { controllers, database }] = [this.#judge, this.#parts];
    const isFirst = fields && fromUint64(fields.expected_id) <= 1n;
    if (!judge || !isFirst || payload_security !== PAYLOAD_SECURITY.tls) return undefined;
    const chain = isControllerId(from_id) && signerOf(record);
    if (!chain) return undefined;
    const verdict = judge.verdictOn(chain, from_id, undefined);
    if ("reason" in verdict) return this.#refuse(undefined, verdict.reason);
    if (new History(database, from_id, true).hasUsed(fromUint64(fields.session_id))) {
      return undefined;
    }
    try {
      judge.enrol(from_id, chain, verdict);
    } catch (error) {
      return this.#refuse(undefined, messageOf(error));
    }
    const controller = controllers.get(from_id);
    return controller?.isEnabled ? this.receive(record, arrival, controller) : undefined;
  }
}
