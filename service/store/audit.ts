import { sql } from "npm:kysely@0.29.10";
import { db, type Queries } from "./queries.ts";

/** It holds no secret, payload, reading or patient's identifier, so it can outlive an erasure. */
export interface Deed {
  actor: string;
  address: string;
  action: string;
  /** Such as a gateway's name or the number of a command. It may be empty. */
  target: string;
}

export interface AuditEntry extends Deed {
  id: number;
  at: number;
  /** The HTTP status, if it was refused or has failed. */
  refusal: number | null;
}

export type NewEntry = Omit<AuditEntry, "id">;

const ENTRIES = db.selectFrom("audit").selectAll();

/** Who did what, and who looked at health data. */
export class Audit {
  constructor(private readonly queries: Queries) {}

  add({ actor, address, action, target }: Deed, refusal: number | null = null): NewEntry {
    const entry = { at: Date.now(), actor, address, action, target, refusal };
    this.queries.append(db.insertInto("audit").values(entry));
    return entry;
  }

  /** Once it is stored. Of several that are alike, any one stands for it. */
  amend(entry: NewEntry, target: string, refusal: number | null): void {
    const id = db.selectFrom("audit").select("id").where(({ and }) => and(entry)).limit(1);
    this.queries.append(db.updateTable("audit").set({ target, refusal }).where("id", "=", id));
  }

  hasSince(time: number, { actor, address, action, target }: Deed, refusal: number | null) {
    return !!this.queries.get(
      ENTRIES.where(({ and }) => and({ actor, action, target, address, refusal })).where(
        "at",
        ">",
        time,
      ).limit(1),
    );
  }

  /** The oldest first. */
  after(id: number, limit: number, since: number): AuditEntry[] {
    return this.queries.all(
      ENTRIES.where("id", ">", id).where(sql`+at`, ">=", since).orderBy("id").limit(limit),
    );
  }

  /** The newest first, of those with `text` in their actor, action or target. */
  before(id: number, limit: number, text = ""): AuditEntry[] {
    const isFound = this.queries.mentions(sql`actor || ' ' || action || ' ' || target`, text);
    return this.queries.all(
      ENTRIES.where("id", "<", id).where(isFound).orderBy("id", "desc").limit(limit),
    );
  }

  prune(before: number): void {
    this.queries.run(db.deleteFrom("audit").where("at", "<", before));
  }
}
