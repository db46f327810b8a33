import { sql } from "npm:kysely@0.29.10";
import type { CommandState, FinalState, OpenState } from "./command_states.ts";
import type { Events } from "./events.ts";
import { inLane, Owed } from "./owed.ts";
import { COUNT, db, type Queries } from "./queries.ts";

export interface NewCommand {
  gateway: string;
  handler: string;
  payload: Uint8Array;
  responseSeconds: number;
  /** The sender's own name for it, so that a request that is repeated queues it once. */
  key?: string | undefined;
  /** It fails if it has not been sent by then. */
  expiresAt?: number | undefined;
}

export interface StoredCommand {
  id: number;
  gateway: string;
  handler: string;
  state: CommandState;
  /** 1 if the MQTT session that it was sent in may have been lost with it. */
  isDoubtful: number;
  /** 1 if it only stands in for a command that was abandoned. It is never sent. */
  isPlaceholder: number;
  /** 1 if it was sent with its id, which its response will then have. */
  hasId: number;
  /** 1 if it has a response. While it is open, that may yet turn out to be an earlier one's. */
  hasResponse: number;
  attempts: number;
  responseSeconds: number;
  queuedAt: number;
  sentAt: number | null;
  expiresAt: number | null;
  finishedAt: number | null;
  reason: string | null;
}

export interface CommandFilter {
  before: number;
  limit: number;
  gateway?: string | undefined;
  state?: CommandState | "open" | undefined;
}

const COMMANDS = db.selectFrom("commands")
  .select(["id", "gateway", "handler", "state", "isDoubtful", "attempts", "responseSeconds"])
  .select(["queuedAt", "finishedAt", "reason", "isPlaceholder", "sentAt", "expiresAt", "hasId"])
  .select(sql<number>`cast(response is not null as integer)`.as("hasResponse"));
const SHOWN = COMMANDS.where("isPlaceholder", "=", 0);
const openOf = (gateway: string) => sql<boolean>`gateway = ${gateway} and "finishedAt" is null`;
const update = (id: number) => db.updateTable("commands").where("id", "=", id);
const doubtOpen = (gateway: string) =>
  db.updateTable("commands").set({ isDoubtful: 1 }).where(openOf(gateway));

/** Commands, from their queuing until `keepDays` after their outcome. */
export class Commands {
  readonly owed: Owed;

  constructor(private readonly queries: Queries, private readonly events: Events) {
    this.owed = new Owed(queries);
  }

  add({ gateway, handler, payload, responseSeconds, key, expiresAt }: NewCommand): number {
    return this.queries.idOf(
      db.insertInto("commands").values({
        ...{ gateway, handler, payload, responseSeconds, state: "queued", queuedAt: Date.now() },
        ...{ key: key ?? null, expiresAt: expiresAt ?? null },
      }).returning("id"),
    );
  }

  get(id: number): StoredCommand | undefined {
    return this.queries.get(SHOWN.where("id", "=", id));
  }

  /** Newest first. */
  list({ before, limit, gateway, state }: CommandFilter): StoredCommand[] {
    let query = SHOWN.where("id", "<", before).orderBy("id", "desc").limit(limit);
    if (gateway !== undefined) query = query.where("gateway", "=", gateway);
    if (state === "open") query = query.where("finishedAt", "is", null);
    else if (state) query = query.where("state", "=", state);
    return this.queries.all(query);
  }

  withKey(gateway: string, key: string): StoredCommand | undefined {
    return this.queries.get(COMMANDS.where("gateway", "=", gateway).where("key", "=", key));
  }

  bytesOf(id: number, column: "payload" | "response"): Uint8Array {
    const query = db.selectFrom("commands").select(column).where("id", "=", id);
    return this.queries.get(query)?.[column] ?? new Uint8Array();
  }

  /** Each handler's oldest open command. */
  heads(gateway: string): StoredCommand[] {
    const oldest = db.selectFrom("commands").select(({ fn }) => fn.min("id").as("id")).where(
      openOf(gateway),
    ).groupBy("handler");
    return this.queries.all(COMMANDS.where("id", "in", oldest).orderBy("id"));
  }

  open(gateway: string): StoredCommand[] {
    return this.queries.all(COMMANDS.where(openOf(gateway)).orderBy("id"));
  }

  openIds(gateway: string): number[] {
    const query = db.selectFrom("commands").select("id").where(openOf(gateway));
    return this.queries.all(query).map(({ id }) => id);
  }

  backlog(gateway: string): { count: number; bytes: number } {
    const bytes = sql<number>`coalesce(sum(length(payload)), 0)`.as("bytes");
    return this.queries.get(
      db.selectFrom("commands").select([COUNT, bytes]).where(openOf(gateway)).where(
        "isPlaceholder",
        "=",
        0,
      ),
    ) ?? { count: 0, bytes: 0 };
  }

  markSent(id: number, hasId = false): void {
    this.queries.run(
      update(id).set({ state: "sent", sentAt: Date.now(), isDoubtful: 0, hasId: +hasId }).set(
        "attempts",
        sql`attempts + 1`,
      ),
    );
  }

  /** A response that is not yet known to be this command's. */
  propose(id: number, response: Uint8Array): void {
    this.queries.run(update(id).set({ response }));
  }

  /** Those that wait to be sent, and whose time is up. */
  overdue(): StoredCommand[] {
    return this.queries.all(
      COMMANDS.where("finishedAt", "is", null).where("expiresAt", "<=", Date.now()).where(
        "state",
        "=",
        "queued",
      ),
    );
  }

  expire(command: StoredCommand): void {
    const reason = command.attempts
      ? "it expired before it could be sent again"
      : "it expired before it could be sent";
    this.finish(command, "failed", { reason });
  }

  move(id: number, state: OpenState): void {
    this.queries.run(update(id).set({ state }));
  }

  /** The session is gone, or may be, with whatever the gateway isn't known to have. */
  doubt(gateway: string): void {
    this.queries.run(doubtOpen(gateway).where("state", "=", "sent").where("sentAt", ">", 0));
  }

  /** What was sent by then may be lost, or its response. */
  doubtBefore(gateway: string, time: number): void {
    this.queries.run(doubtOpen(gateway).where("sentAt", "<=", time));
  }

  /**
   * Fails all of a gateway's commands. It may yet respond to those that it has, so a placeholder
   * keeps the place of each that has no id, which the API doesn't show.
   */
  abandon(gateway: string, reason: string): void {
    for (const command of this.open(gateway)) {
      if (command.attempts && !command.hasId) {
        const { id, handler, responseSeconds, queuedAt } = command;
        this.queries.run(
          db.insertInto("commands").values({
            ...{
              gateway,
              handler,
              responseSeconds,
              queuedAt,
              payload: this.bytesOf(id, "payload"),
            },
            ...{ state: "sent", isPlaceholder: 1, attempts: 1 },
          }),
        );
      }
      this.finish(command, "failed", { reason });
    }
  }

  /** Now, unless the handler may be at work on earlier commands. */
  busyUntil(command: StoredCommand): number {
    const busy = this.queries.get(db.selectFrom("busy").select("until").where(inLane(command)));
    return Math.max(busy?.until ?? 0, Date.now());
  }

  setBusyUntil({ gateway, handler }: StoredCommand, time: number | undefined): void {
    if (time) this.queries.put("busy", ["gateway", "handler"], { gateway, handler, until: time });
    else this.queries.run(db.deleteFrom("busy").where(inLane({ gateway, handler })));
  }

  finish(
    { id, gateway, isPlaceholder }: StoredCommand,
    state: FinalState,
    outcome: { reason?: string; response?: Uint8Array } = {},
  ): void {
    if (isPlaceholder) return this.queries.run(db.deleteFrom("commands").where("id", "=", id));
    const { reason = null, response = null } = outcome;
    this.queries.run(update(id).set({ state, finishedAt: Date.now(), reason, response }));
    this.events.add(gateway, { type: "command", command: id, state });
  }

  /** Empties the finished commands of a gateway that have this text in them, and their responses. */
  scrub(gateway: string, text: string): void {
    const has = (column: string) =>
      this.queries.contains(sql.ref(column), new TextEncoder().encode(text));
    this.queries.run(
      db.updateTable("commands")
        .set({
          payload: new Uint8Array(),
          response: null,
          state: "failed",
          reason: "it was erased",
        })
        .where("gateway", "=", gateway).where("finishedAt", "is not", null)
        .where(({ or }) => or([has("payload"), has("response")])),
    );
  }

  prune(before: number): void {
    this.queries.run(db.deleteFrom("commands").where("finishedAt", "<", before));
    this.queries.run(db.deleteFrom("busy").where("until", "<", Date.now()));
    this.owed.prune();
  }
}
