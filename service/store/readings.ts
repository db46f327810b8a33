import type { Batteries } from "./batteries.ts";
import type { Events } from "./events.ts";
import type { Identifier, Patients } from "./patients.ts";
import { COUNT, db, type Queries } from "./queries.ts";
import type { Outcome, Resources, StoredResource, Transaction } from "./resources.ts";

export interface Reading {
  /** Rises in the order in which clients get the readings. */
  id: number;
  /** The id of its Observation. */
  resource: number;
  gateway: string;
  patient: number | null;
  /** Why it waits for review, if it does. */
  heldFor: string | null;
}

export interface ReadingFilter {
  isHeld?: boolean;
  gateway?: string | undefined;
  patient?: number | undefined;
  /** Of the time of the measurement: from, and up to but not including. */
  from?: number | undefined;
  to?: number | undefined;
}

/** What is read of a resource. A gateway may have put anything there. */
interface Fields {
  identifier?: unknown;
  subject?: { reference?: unknown; identifier?: unknown } | null;
  code?: { coding?: { code?: unknown }[] } | null;
  effectiveDateTime?: unknown;
}

const MAX_IDENTIFIER = 2048;

const READINGS = db.selectFrom("readings").selectAll("readings");
const HELD = db.selectFrom("readings").where("heldFor", "is not", null);

const textOr = <T>(value: unknown, otherwise: T) => typeof value === "string" ? value : otherwise;

export function asIdentifier(given: unknown): Identifier | undefined {
  const { system, value } = Object(given);
  if (typeof value !== "string") return undefined;
  const identifier = { system: textOr(system, ""), value };
  return identifier.system.length + value.length <= MAX_IDENTIFIER ? identifier : undefined;
}

export function identifiersOf({ identifier }: { identifier?: unknown }) {
  return Array.isArray(identifier) ? identifier.map(asIdentifier) : [];
}

/** The Observations, in order, each with its patient. */
export class Readings {
  constructor(
    private readonly queries: Queries,
    private readonly parts: {
      resources: Resources;
      patients: Patients;
      events: Events;
      batteries: Batteries;
    },
  ) {}

  /** Stores an upload. What is not about one of a bound gateway's patients is held. */
  take(gateway: string, transaction: Transaction, updatesDevices = true): Outcome[] {
    const { resources, patients, events } = this.parts;
    const outcomes = resources.store(gateway, transaction, updatesDevices);
    const created = outcomes.flatMap(({ location, isNew }) =>
      isNew && resources.at(gateway, location) || []
    );
    for (const { id, json } of created.filter(({ type }) => type === "Patient")) {
      const [first] = identifiersOf(JSON.parse(json));
      if (!first) continue;
      const patient = patients.idOf(first);
      this.queries.run(db.updateTable("resources").set({ patient }).where("id", "=", id));
    }
    const bound = patients.boundTo(gateway);
    const observations = created.filter(({ type }) => type === "Observation");
    const holds = observations.map((observation) => this.#add(observation, bound));
    for (const observation of observations) this.parts.batteries.note(observation);
    const held = holds.filter(Boolean).length;
    if (holds.length > held) events.add(gateway, { type: "readings", count: holds.length - held });
    if (held) events.add(gateway, { type: "held", count: held });
    return outcomes;
  }

  /** Gives the reason if it is held. */
  #add({ id, gateway, receivedAt, json }: StoredResource, bound: Identifier[] | null) {
    const { resources, patients } = this.parts;
    const { subject, code, effectiveDateTime }: Fields = JSON.parse(json);
    const target = resources.at(gateway, textOr(subject?.reference, ""));
    const isOfDevice = target?.type === "Device";
    // A receiver may go by any of these, so each must be allowed.
    const named = [
      ...target?.type === "Patient" ? identifiersOf(JSON.parse(target.json)) : [],
      ...subject?.identifier && !isOfDevice ? [asIdentifier(subject.identifier)] : [],
    ];
    const isAllowed = (one?: Identifier) =>
      bound?.some(({ system, value }) => system === one?.system && value === one.value);
    const heldFor = !bound || isOfDevice
      ? null
      : !named[0] || (subject?.reference !== undefined && target?.type !== "Patient")
      ? "it names no patient"
      : named.every(isAllowed)
      ? null
      : "the gateway is not bound to this patient";
    this.queries.append(
      db.insertInto("readings").values({
        resource: id,
        gateway,
        patient: named[0] ? patients.idOf(named[0]) : null,
        code: textOr(code?.coding?.[0]?.code, null),
        effectiveAt: Date.parse(textOr(effectiveDateTime, "")) || receivedAt,
        heldFor,
      }),
    );
    return heldFor;
  }

  get(id: number): Reading | undefined {
    return this.queries.get(READINGS.where("id", "=", id));
  }

  after(id: number, limit: number, filter: ReadingFilter = {}): Reading[] {
    const { isHeld, gateway, patient, from, to } = filter;
    let query = READINGS.where("heldFor", isHeld ? "is not" : "is", null).where("id", ">", id);
    if (gateway !== undefined) query = query.where("gateway", "=", gateway);
    if (patient !== undefined) query = query.where("patient", "=", patient);
    if (from !== undefined) query = query.where("effectiveAt", ">=", from);
    if (to !== undefined) query = query.where("effectiveAt", "<", to);
    return this.queries.all(query.orderBy("id").limit(limit));
  }

  isHeld(resource: number): boolean {
    return !!this.queries.get(HELD.select("id").where("resource", "=", resource));
  }

  get heldCount(): number {
    return this.queries.count(HELD.select(COUNT));
  }

  /** It goes to the end of the order, since clients have passed its place. */
  release({ id, gateway }: Reading): void {
    const kept = ["resource", "gateway", "patient", "code", "effectiveAt"] as const;
    const row = this.queries.get(db.selectFrom("readings").select(kept).where("id", "=", id));
    if (!row) return;
    this.queries.run(db.deleteFrom("readings").where("id", "=", id));
    this.queries.append(db.insertInto("readings").values(row));
    this.parts.events.add(gateway, { type: "readings", count: 1 });
  }

  remove({ id, resource }: Reading): void {
    this.parts.resources.forget(resource);
    this.queries.run(db.deleteFrom("readings").where("id", "=", id));
    this.queries.run(db.deleteFrom("refused").where("reading", "=", id));
  }

  /** Gives how many there were, held or not. */
  removeAllOf(patient: number): number {
    const all = this.queries.all(READINGS.where("patient", "=", patient));
    for (const reading of all) this.remove(reading);
    return all.length;
  }

  /**
   * Removes up to `limit` of those up to `lastId` that arrived before a time, and gives their
   * number. Those that are held or were refused stay, since they have reached nobody.
   */
  prune(before: number, lastId: number, limit: number): number {
    const firstKept = this.queries.get(
      db.selectFrom("resources").select("id").where("receivedAt", ">=", before).orderBy("id").limit(
        1,
      ),
    );
    const old = this.queries.all(
      READINGS.innerJoin("resources", "resources.id", "resource")
        .where("readings.id", "<=", lastId).where("heldFor", "is", null)
        .where("readings.id", "not in", db.selectFrom("refused").select("reading"))
        .where("resource", "<", firstKept?.id ?? Number.MAX_SAFE_INTEGER).where(
          "receivedAt",
          "<",
          before,
        )
        .orderBy("resource").limit(limit),
    );
    for (const reading of old) this.remove(reading);
    return old.length;
  }
}
