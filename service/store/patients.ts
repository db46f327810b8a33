import { createHash } from "node:crypto";
import { sql } from "npm:kysely@0.29.10";
import { db, type Queries } from "./queries.ts";

/** A FHIR identifier. The system is empty if it has none. */
export interface Identifier {
  system: string;
  value: string;
}

export interface Patient extends Identifier {
  id: number;
}

export interface PatientFilter {
  after: number;
  limit: number;
  /** Part of the identifier's value. */
  search?: string | undefined;
  gateway?: string | undefined;
}

/** All that is kept of a patient who is erased. */
export const patientDigest = ({ system, value }: Identifier) =>
  createHash("sha256").update(JSON.stringify([system, value])).digest("hex");

const PATIENTS = db.selectFrom("patients").selectAll("patients");

/** The people whom readings are about, and the gateways that are bound to them. */
export class Patients {
  constructor(private readonly queries: Queries) {}

  /** Adds one who is new. */
  idOf({ system, value }: Identifier): number {
    const find = () =>
      this.queries.get(PATIENTS.where("value", "=", value).where("system", "=", system))?.id;
    const known = find();
    if (known !== undefined) return known;
    // Another gateway may be reporting on the same patient.
    this.queries.lockCommon();
    return find() ??
      this.queries.idOf(db.insertInto("patients").values({ system, value }).returning("id"));
  }

  get(id: number): Patient | undefined {
    return this.queries.get(PATIENTS.where("id", "=", id));
  }

  list({ after, limit, search = "", gateway }: PatientFilter): Patient[] {
    const query = PATIENTS.where("id", ">", after).where(
      this.queries.mentions(sql.ref("value"), search),
    ).orderBy("id").limit(limit);
    if (gateway === undefined) return this.queries.all(query);
    const from = (table: "readings" | "bindings") =>
      db.selectFrom(table).select("patient").where("gateway", "=", gateway);
    return this.queries.all(query.where("id", "in", from("readings").union(from("bindings"))));
  }

  /** Those that are bound to the patient, or have reported on them. */
  gatewaysOf(id: number): string[] {
    const from = (table: "resources" | "readings" | "bindings") =>
      db.selectFrom(table).select("gateway").where("patient", "=", id);
    return this.queries.all(
      from("resources").union(from("readings")).union(from("bindings")).orderBy("gateway"),
    ).map(({ gateway }) => gateway);
  }

  tally(id: number): { readings: number; held: number; lastAt: number | null } {
    return this.queries.get(
      db.selectFrom("readings").where("patient", "=", id).select(({ fn }) => [
        fn.countAll<number>().filterWhere("heldFor", "is", null).as("readings"),
        fn.count<number>("heldFor").as("held"),
        fn.max("effectiveAt").filterWhere("heldFor", "is", null).as("lastAt"),
      ]),
    ) ?? { readings: 0, held: 0, lastAt: null };
  }

  /** Null for a gateway that may report on anyone. */
  boundTo(gateway: string): Patient[] | null {
    const terms = db.selectFrom("gateways").select("isBound").where("name", "=", gateway);
    if (!this.queries.get(terms)?.isBound) return null;
    return this.queries.all(
      PATIENTS.innerJoin("bindings", "patient", "id").where("gateway", "=", gateway).orderBy("id"),
    );
  }

  /** `boundTo` of every gateway that is bound. */
  bindings(): Map<string, Patient[]> {
    const names = this.queries.all(
      db.selectFrom("gateways").select("name").where("isBound", "=", 1),
    );
    const bound = new Map(names.map(({ name }) => [name, [] as Patient[]]));
    const rows = PATIENTS.innerJoin("bindings", "patient", "id").select("gateway").orderBy("id");
    for (const { gateway, ...patient } of this.queries.all(rows)) bound.get(gateway)?.push(patient);
    return bound;
  }

  bind(gateway: string, patients: Identifier[] | null): void {
    this.queries.run(
      db.updateTable("gateways").set({ isBound: +!!patients }).where("name", "=", gateway),
    );
    this.queries.run(db.deleteFrom("bindings").where("gateway", "=", gateway));
    for (const patient of patients ?? []) {
      this.queries.put("bindings", ["gateway", "patient"], {
        gateway,
        patient: this.idOf(patient),
      });
    }
  }

  /** Once their readings are gone. Their gateways stay bound, so that later ones are held. */
  remove(id: number): void {
    this.queries.run(db.deleteFrom("resources").where("patient", "=", id));
    this.queries.run(db.deleteFrom("bindings").where("patient", "=", id));
    this.queries.run(db.deleteFrom("patients").where("id", "=", id));
  }

  /** Removes those who have neither a reading nor a gateway. */
  prune(): void {
    const isNotIn = (table: "readings" | "bindings") =>
      sql<boolean>`not exists (select 1 from ${sql.table(table)} where patient = patients.id)`;
    const unused = this.queries.all(PATIENTS.where(isNotIn("readings")).where(isNotIn("bindings")));
    for (const { id } of unused) this.remove(id);
  }
}
