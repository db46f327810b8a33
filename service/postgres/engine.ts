import { once } from "node:events";
import { MessageChannel, receiveMessageOnPort, Worker } from "node:worker_threads";
import { messageOf } from "../../lib/process/errors.ts";
import { within } from "../../lib/process/wait.ts";
import type { Batch } from "../../lib/storage/batch.ts";
import { type Engine, NO_GATEWAY, type Scope, type Value } from "../store/queries.ts";
import { type News, NotStored } from "../store/shared.ts";
import {
  CHANNEL,
  type Reply,
  type Report,
  type Request,
  STATEMENT_MS,
  type Target,
} from "./protocol.ts";
import { type Call, Transaction } from "./transaction.ts";

/** The first key of each advisory lock. */
export const LOCKS = {
  writing: 0x70686701,
  leading: 0x70686702,
  living: 0x70686703,
  gateway: 0x70686704,
  common: 0x70686705,
  draining: 0x70686706,
};

/** Gateways in one transaction. PostgreSQL has room for 64 locks a connection, on average. */
const MAX_LOCKED = 48;

/** A notification holds under 8000 bytes, and an item of news about 100. */
const NEWS_PER_NOTIFICATION = 64;

/**
 * PostgreSQL with the manners of a SQLite file, so that one store serves both. A call blocks until
 * another thread has the answer. Three kinds of lock make what a transaction has read hold until it
 * commits, and ids become visible in their order:
 *
 * - `writing` is shared by the transactions that have a scope. One without has it alone.
 * - `gateway` is for the rows of one. A transaction waits only for its first, and tries the others.
 * - `common` is for rows of no gateway, and for the commit of rows that readers follow by their ids.
 *   Its holder waits for no other lock, so no two transactions wait for each other.
 */
export class Postgres implements Engine, Disposable {
  /** Called when the connection is lost, with the reason, and when there is a new one. */
  onConnection: (error?: string) => void = () => {};
  /** Called after each commit of another process. */
  onNews: (news: News[]) => void = () => {};
  /** A query that most changes of a gateway begin with. It goes along with the gateway's lock. */
  firstRead: string | undefined;
  readonly #worker: Worker;
  readonly #channel = new MessageChannel();
  readonly #bell = new Int32Array(new SharedArrayBuffer(4));
  /** These go with the next statement whose answer is awaited. */
  #unsent: Call[] = [];
  /** 0 while there is none. */
  #session = 0;
  #problem = "it is not connected yet";
  #open: Transaction | undefined;
  /** That of a caller up the stack, to which writes belong. */
  #joining: Transaction | undefined;

  private constructor(script: string, private readonly target: Target) {
    const replies = this.#channel.port2;
    const workerData = { target, replies, bell: this.#bell };
    this.#worker = new Worker(new URL(script), { workerData, transferList: [replies] });
    this.#worker.on("message", (report: Report) => {
      if (report.type === "news") return this.onNews(JSON.parse(report.payload));
      if (report.type === "down") return this.#lose(report.error);
      this.#session = report.session;
      this.onConnection();
    });
  }

  /** Rejects if the first attempt fails. After that, it connects again by itself. */
  static async connect(target: Target): Promise<Postgres> {
    const postgres = new Postgres((await import("./worker.ts")).WORKER_URL, target);
    const [report]: Report[] = await within(once(postgres.#worker, "message"), "connecting", {
      ms: STATEMENT_MS + 3000 * target.timeoutSeconds,
    })
      .catch((error) => [{ type: "down", error: messageOf(error) }]);
    if (report?.type !== "down") return postgres;
    postgres[Symbol.dispose]();
    throw new NotStored(`cannot reach the database: ${report.error}`);
  }

  get isUp(): boolean {
    return this.#session > 0;
  }

  /** Inside a transaction. The other processes hear it once that commits. */
  announce(news: News): void {
    this.#open?.news.add(JSON.stringify(news));
  }

  batch(work: () => void, scope?: Scope): Batch {
    const transaction = this.#lock(scope);
    const outer = this.#joining;
    try {
      this.#joining = transaction;
      work();
    } catch (error) {
      this.#abandon(error);
    } finally {
      this.#joining = outer;
    }
    if (transaction.error) throw transaction.error;
    return transaction;
  }

  transaction<T>(work: () => T): T {
    if (this.#joining?.error) throw this.#joining.error;
    if (this.#joining) return work();
    let result!: T;
    const batch = this.batch(() => result = work());
    this.#commit();
    if (batch.error) throw batch.error;
    return result;
  }

  /** Doesn't wait for the answer. A failure shows at the next read or at the commit. */
  run(text: string, ...values: Value[]): void {
    this.transaction(() => {
      this.#open?.noteWrite(text);
      this.#queue(text, values);
    });
  }

  append(text: string, ...values: Value[]): void {
    this.transaction(() => {
      if (!this.#open || this.#open.hasAll) return this.run(text, ...values);
      this.#open.noteWrite(text);
      this.#open.appended.push([text, values]);
    });
  }

  lockCommon(): void {
    const open = this.#open;
    if (!open || open.hasAll || open.hasCommon) return;
    this.#queue(`SELECT pg_advisory_xact_lock(${LOCKS.common}, 0)`, []);
    open.hasCommon = true;
    open.forgetReads();
  }

  /** Outside any change. It commits by itself, so that nobody waits for its rows until the turn ends. */
  apart<Row>(text: string, ...values: Value[]): Row[] {
    while (this.#open && !this.#isInChange) this.#commit();
    return this.all(text, ...values);
  }

  get<Row>(text: string, ...values: Value[]): Row | undefined {
    return this.all<Row>(text, ...values)[0];
  }

  all<Row>(text: string, ...values: Value[]): Row[] {
    const send = () => this.#queue(text, values);
    try {
      if (!/^select/i.test(text)) this.#open?.noteWrite(text);
      // In capitals are the statements of the cluster itself, which ask for locks and clocks.
      const call = this.#isInChange && text.startsWith("select")
        ? this.#open?.recall([text, values], send)
        : send();
      if (!call?.rows) this.#ask();
      return [...call?.rows as Row[]];
    } catch (error) {
      // Any failure ends a transaction of PostgreSQL.
      this.#abandon(error);
      throw error;
    }
  }

  get #isInChange(): boolean {
    return !!this.#open && this.#joining === this.#open;
  }

  /** Gives a transaction that has the scope. It commits the open one where that would have to wait. */
  #lock(scope: Scope | undefined): Transaction {
    try {
      while (this.#open && !this.#extend(this.#open, scope)) this.#commit();
      if (this.#open) return this.#open;
      const mode = scope === undefined ? "" : "_shared";
      this.#queue(`BEGIN; SELECT pg_advisory_xact_lock${mode}(${LOCKS.writing}, 0)`, []);
    } catch (error) {
      this.#abandon(error);
      throw error;
    }
    const open = this.#open = new Transaction();
    open.hasAll = scope === undefined;
    this.#extend(open, scope);
    setImmediate(() => this.#commit());
    return open;
  }

  #extend(open: Transaction, scope: Scope | undefined): boolean {
    if (open.hasAll) return true;
    // A change inside another is part of that one.
    if (scope === undefined) return this.#isInChange;
    if (scope === NO_GATEWAY || open.gateways.has(scope)) return true;
    const waits = this.#isInChange || !(open.gateways.size || open.hasCommon);
    if (!waits && open.gateways.size >= MAX_LOCKED) return false;
    const call = `advisory_xact_lock(${LOCKS.gateway}, hashtext($1))`;
    const lock = this.#queue(waits ? `SELECT pg_${call}` : `SELECT 1 WHERE pg_try_${call}`, [
      scope,
    ]);
    const first = this.firstRead;
    if (first) open.recall([first, [scope]], () => this.#queue(first, [scope]));
    if (!waits) this.#ask();
    if (!waits && !lock.rows?.length) return false;
    open.gateways.add(scope);
    return true;
  }

  #commit(): void {
    const open = this.#open;
    if (!open) return;
    try {
      if (open.appended.length) this.lockCommon();
      for (const [text, values] of open.appended) this.#queue(text, values);
      const news = [...open.news];
      for (let isDue = open.isOfInterest; isDue || news.length; isDue = false) {
        const payload = `[${news.splice(0, NEWS_PER_NOTIFICATION)}]`;
        this.#queue(`SELECT pg_notify('${CHANNEL}', $1)`, [payload]);
      }
      this.#queue("COMMIT", []);
      this.#ask();
    } catch (error) {
      return this.#abandon(error);
    }
    this.#open = undefined;
    open.settle();
  }

  #abandon(cause: unknown): void {
    const open = this.#open;
    if (!open) return;
    this.#open = undefined;
    try {
      this.#unsent = [];
      this.#queue("ROLLBACK", []);
      this.#ask();
    } catch { /* It has ended with its session. */ }
    open.settle(new NotStored(`cannot write to the database: ${messageOf(cause)}`, { cause }));
  }

  #queue(text: string, values: Value[]): Call {
    if (!this.isUp) throw new NotStored(`the database can't be reached: ${this.#problem}`);
    const call: Call = { statement: [text, values] };
    this.#unsent.push(call);
    return call;
  }

  #ask(): void {
    const calls = this.#unsent.splice(0);
    const statements = calls.map(({ statement }) => statement);
    const request: Request = { session: this.#session, statements };
    Atomics.store(this.#bell, 0, 0);
    this.#worker.postMessage(request);
    // The thread has deadlines of its own. Without it, no later reply could be trusted.
    const ms = 2 * (STATEMENT_MS + this.target.timeoutSeconds * 1000);
    // The ring for the reply before may come late, and wake us with none.
    while (Atomics.wait(this.#bell, 0, 0, ms) === "ok");
    const reply: Reply | undefined = receiveMessageOnPort(this.#channel.port1)?.message;
    if (!reply) {
      this.#worker.terminate();
      reportError(new Error("the thread of the database doesn't answer"));
    }
    if (reply && "rows" in reply) return calls.forEach((call, at) => call.rows = reply.rows[at]);
    if (reply && !reply.isLost) throw new Error(reply.error);
    [this.#session, this.#problem] = [0, reply?.error ?? "no answer"];
    throw new NotStored(`the database can't be reached: ${this.#problem}`);
  }

  #lose(error: string): void {
    [this.#session, this.#problem] = [0, error];
    this.#abandon(new Error(error));
    this.onConnection(error);
  }

  [Symbol.dispose](): void {
    this.#commit();
    try {
      this.#ask();
    } catch { /* An empty request ends the session, and so frees its locks. */ }
    this.#session = 0;
    this.#worker.removeAllListeners("message").terminate();
    this.#channel.port1.close();
  }
}
