import { Buffer } from "node:buffer";
// @ts-types="npm:@types/pg@8.23.1"
import pg from "npm:pg@8.23.1";
import { messageOf } from "../../lib/process/errors.ts";
import { within } from "../../lib/process/wait.ts";
import { isLoopback } from "../../lib/settings/fields.ts";
import { CHANNEL, type Statement, STATEMENT_MS, type Target } from "./protocol.ts";

const MAX_PREPARED = 1000;
const { INT8, NUMERIC, TEXT, BYTEA } = pg.types.builtins;

// PostgreSQL's text can't hold a NUL, which a gateway may send. This escape keeps the order of texts.
const escaped = (text: string) =>
  text.replaceAll("\x01", "\x01\x02").replaceAll("\0", "\x01\x01").toWellFormed();
const unescaped = (text: string) =>
  text.split("\x01\x01").map((part) => part.replaceAll("\x01\x02", "\x01")).join("\0");

const PARSERS = new Map<number, (text: string) => unknown>([
  [INT8, Number],
  [NUMERIC, Number],
  [TEXT, unescaped],
  [BYTEA, (text) => new Uint8Array(Buffer.from(text.slice(2), "hex"))],
]);

function clientFor({ url: text, password, ca, timeoutSeconds }: Target): pg.Client {
  const url = new URL(text);
  const host = url.searchParams.get("host") ?? url.hostname.replace(/^\[(.*)\]$/, "$1");
  const mode = url.searchParams.get("sslmode");
  const isPlain = mode ? mode === "disable" : !ca && (host.startsWith("/") || isLoopback(host));
  return new pg.Client({
    host,
    port: Number(url.port || 5432),
    user: decodeURIComponent(url.username) || undefined,
    password: password ?? decodeURIComponent(url.password),
    database: decodeURIComponent(url.pathname.slice(1)) || undefined,
    ssl: !isPlain && { host, ...ca && { ca } },
    ...{ pipeline: true },
    application_name: "phg-service",
    connectionTimeoutMillis: timeoutSeconds * 1000,
    types: { getTypeParser: (type: number) => PARSERS.get(type) ?? pg.types.getTypeParser(type) },
  });
}

/**
 * A connection that does the work, and one that tells a slow statement from a lost server. The
 * server ends the first, and frees its locks, once it has been silent for the timeout.
 */
export class Session implements Disposable {
  /** Aborts with the reason for the session's end. */
  readonly ended: AbortSignal;
  readonly #end = new AbortController();
  readonly #work: pg.Client;
  readonly #watch: pg.Client;
  readonly #names = new Map<string, string>();
  readonly #timeoutMs: number;
  #prepared = 0;
  #waiting = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(target: Target, onNews: (payload: string) => void) {
    this.ended = this.#end.signal;
    this.#timeoutMs = Math.round(target.timeoutSeconds * 1000);
    [this.#work, this.#watch] = [clientFor(target), clientFor(target)];
    for (const client of [this.#work, this.#watch]) client.on("error", (error) => this.fail(error));
    this.#work.on("notification", ({ processId, payload = "" }) => {
      if (processId !== Object(this.#work).processID) onNews(payload);
    });
  }

  async open(): Promise<void> {
    await this.#work.connect().catch((error) => {
      if (this.#work.password || !/password/.test(messageOf(error))) throw error;
      throw new Error(
        "it asks for a password, and the settings have none; set database.passwordFile",
      );
    });
    await this.#watch.connect();
    const silenceMs = Math.round(this.#timeoutMs * 4 / 3);
    const settings = {
      idle_session_timeout: silenceMs,
      idle_in_transaction_session_timeout: silenceMs,
      tcp_user_timeout: silenceMs,
      statement_timeout: STATEMENT_MS,
      default_transaction_isolation: "'read committed'",
      bytea_output: "hex",
      // A plan that was made while a table was small must still be good once it is large.
      enable_seqscan: "off",
      jit: "off",
    };
    const set = Object.entries(settings).map(([name, value]) => `SET ${name} = ${value};`).join("");
    const ready = Promise.all([
      this.#watch.query(set),
      this.#work.query(`${set} LISTEN ${CHANNEL}`),
    ]);
    await within(ready, "the database's answer", { ms: this.#timeoutMs });
    this.#ping();
  }

  async #ping(): Promise<void> {
    try {
      if (!this.#waiting) this.run([[";", []]]).catch(() => {});
      await within(this.#watch.query(";"), "the database's answer", { ms: this.#timeoutMs });
      if (!this.ended.aborted) this.#timer = setTimeout(() => this.#ping(), this.#timeoutMs / 6);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Sends them together, and gives the rows of each. */
  async run(statements: Statement[]): Promise<unknown[][]> {
    this.ended.throwIfAborted();
    const deadline = setTimeout(
      () => this.fail(new Error("a statement got no answer")),
      STATEMENT_MS + this.#timeoutMs,
    );
    const { stream } = this.#work.connection;
    this.#waiting++;
    stream.cork();
    const results = statements.map((statement) => this.#send(statement));
    stream.uncork();
    await Promise.allSettled(results);
    this.#waiting--;
    clearTimeout(deadline);
    return await Promise.all(results);
  }

  async #send([text, given]: Statement): Promise<unknown[]> {
    if (given.length && !this.#names.has(text) && this.#prepared < MAX_PREPARED) {
      this.#names.set(text, `s${this.#prepared++}`);
    }
    const name = this.#names.get(text);
    const values = given.map((value) => typeof value === "string" ? escaped(value) : value);
    try {
      return (await this.#work.query({ text, values, ...name && { name } })).rows ?? [];
    } catch (error) {
      // It may not have been prepared.
      this.#names.delete(text);
      if (!(error instanceof pg.DatabaseError) || error.severity === "FATAL") this.fail(error);
      throw this.ended.reason ?? error;
    }
  }

  fail(error: unknown): void {
    this.#end.abort(error);
    clearTimeout(this.#timer);
    for (const client of [this.#work, this.#watch]) client.connection.stream.destroy();
  }

  [Symbol.dispose](): void {
    this.fail(new Error("the connection was closed"));
  }
}
