import { Buffer } from "node:buffer";
import { sql } from "npm:kysely@0.29.10";
import type { ApsState } from "../../lib/h812/apb.ts";
import type { StatusWord } from "../../lib/h812/topics.ts";
import type { CommandState } from "./command_states.ts";
import { db, type Queries } from "./queries.ts";
import type { Shared } from "./shared.ts";

export type Happening =
  | { type: "enrolled" | "revoked" }
  | { type: "aps"; state: ApsState; reason?: string }
  | { type: "status"; status: StatusWord | null }
  | { type: "command"; command: number; state: CommandState }
  /** On a response topic, and the answer to no command. The payload is Base64. */
  | { type: "message"; handler: string; payload: string; command?: number | undefined }
  | { type: "tap"; error: string | null }
  | { type: "receipt"; receipt: string }
  | { type: "readings" | "held"; count: number };

export type ServiceEvent = { id: number; at: string; gateway: string } & Happening;

/** A page ends once it is this large, since one item may have megabytes. */
export const PAGE_BYTES = 4 * 1024 * 1024;

/** The type is the first thing in an event's details. */
export const isOfType = (type: Happening["type"]) =>
  sql<boolean>`details like ${`{"type":"${type}"%`}`;

const EVENTS = db.selectFrom("events");

/** What has happened, in order, for the clinic's software to follow. */
export class Events {
  constructor(private readonly queries: Queries, private readonly shared?: Shared) {}

  add(gateway: string, happening: Happening): void {
    const { type, ...rest } = happening;
    const details = JSON.stringify({ type, ...rest });
    this.queries.append(db.insertInto("events").values({ at: Date.now(), gateway, details }));
    this.shared?.announce(["event", gateway]);
  }

  get lastId(): number {
    return this.queries.get(EVENTS.select("id").orderBy("id", "desc").limit(1))?.id ?? 0;
  }

  after(id: number, limit: number): ServiceEvent[] {
    const following = EVENTS.where("id", ">", id).orderBy("id");
    const sizes = this.queries.all(
      following.select(sql<number>`octet_length(details)`.as("size")).limit(limit),
    );
    let bytes = 0;
    const { length } = sizes.filter(({ size }) => (bytes += size) - size < PAGE_BYTES);
    return this.queries.all(following.selectAll().limit(length)).map(({ details, at, ...rest }) => (
      { ...rest, at: new Date(at).toISOString(), ...JSON.parse(details) }
    ));
  }

  /** Empties a gateway's messages that have this text in them. */
  scrub(gateway: string, text: string): void {
    const messages = EVENTS.select("id").where("gateway", "=", gateway).where(isOfType("message"));
    for (const { id } of this.queries.all(messages)) {
      const message = JSON.parse(
        this.queries.get(EVENTS.select("details").where("id", "=", id))?.details ?? "{}",
      );
      if (!Buffer.from(message.payload ?? "", "base64").includes(text)) continue;
      const details = JSON.stringify({ ...message, payload: "" });
      this.queries.run(db.updateTable("events").set({ details }).where("id", "=", id));
    }
  }

  /** The newest stays, so that `lastId` never goes back. */
  prune(before: number): void {
    const kept = this.queries.get(
      EVENTS.select("id").where("at", ">=", before).orderBy("id").limit(1),
    );
    this.queries.run(db.deleteFrom("events").where("id", "<", kept?.id ?? this.lastId));
  }
}
