import { Buffer } from "node:buffer";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import type { Socket } from "node:net";

import { readAtMost, TooLargeError } from "../process/bytes.ts";
import { messageOf } from "../process/errors.ts";
import { within } from "../process/wait.ts";
import type { TlsFiles } from "../settings/tls_files.ts";
import { decodeText } from "../text/decoding.ts";
import { sendingMs, untilSilent } from "./patience.ts";
import { connectTcp } from "./tcp.ts";
import { connectVerified } from "./tls.ts";

export const MAX_DOCUMENT_BYTES = 2 * 1024 * 1024;
const MAX_REDIRECTS = 5;
const HANG_UPS = ["ECONNRESET", "EPIPE"];
const MAX_RETRY_AFTER_MS = 3_600_000;
/** The largest document takes 14 minutes at 20 kbit/s. */
const TOTAL_MS = 900_000;
/** How long a connection waits for the request that was said to follow. */
const FOLLOWER_MS = 5000;

export type BodySink = (
  status: number,
  headers: IncomingHttpHeaders,
  body: AsyncIterable<Uint8Array>,
) => Promise<void>;

export interface HttpRequest {
  method: "GET" | "POST" | "PUT";
  url: URL;
  headers?: Record<string, string>;
  body?: string | Uint8Array | undefined;
  /** Takes the body of a successful answer as it comes, of any size. `bytes` is then empty. */
  sink?: BodySink;
  /** If it succeeds, another request to this origin follows at once, and gets its connection. */
  isFollowed?: boolean;
  signal: AbortSignal;
}

export interface HttpResponse {
  method: string;
  /** After redirects. */
  url: URL;
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Uint8Array;
  charset: string | undefined;
}

export interface Http {
  send(request: HttpRequest): Promise<HttpResponse>;
  /** Where a response points, if requests may go there. */
  location(response: HttpResponse): URL;
}

export const isOk = ({ status }: Pick<HttpResponse, "status">) => status >= 200 && status < 300;

export const charsetOf = (contentType = "") => /charset="?([\w.:-]+)/i.exec(contentType)?.[1];

/** The fields of a JSON body; none if it isn't one. */
export function jsonOf(response: HttpResponse): Record<string, unknown> {
  try {
    return JSON.parse(decodeText(response.bytes)) ?? {};
  } catch {
    return {};
  }
}

/** Names a request in a log. The query is left out, since it may hold a key. */
export function label({ method, url }: { method: string; url: URL }): string {
  return `${method} ${url.protocol}//${url.host}${url.pathname}`;
}

/** An answer with a status that we can't use. */
export class HttpError extends Error {
  readonly status: number;
  /** How long the server asked us to stay away. */
  readonly retryAfterMs: number;

  constructor(response: HttpResponse, detail = "") {
    super(`${label(response)} answered ${response.status}${detail}`);
    this.status = response.status;
    const { "retry-after": after = "", date = "" } = response.headers;
    // A date is measured against the server's clock, since ours may be far off.
    const ms = /^\d+$/.test(after)
      ? Number(after) * 1000
      : Date.parse(after) - (Date.parse(date) || Date.now());
    this.retryAfterMs = Math.min(Math.max(ms || 0, 0), MAX_RETRY_AFTER_MS);
  }
}

export interface TransportOptions {
  /** No request goes anywhere else, so neither does a token or a password. */
  origins: string[] | "any";
  tls: TlsFiles;
  /** The longest silence. */
  timeoutMs: number;
  /** The longest that a request may take while its answer keeps coming. */
  totalMs?: number;
  onSocket(socket: Socket): void;
}

/** HTTP to one service. No connection is left idle, since the link may go down at any time. */
export class Transport implements Http {
  /** By origin, from requests that are followed. */
  readonly #handedOn = new Map<string, Socket>();

  constructor(private readonly options: TransportOptions) {}

  async send(request: HttpRequest): Promise<HttpResponse> {
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const response = await this.#sendOnce(request);
      // 303 reports on a request that was carried out. The others ask for it to be made again.
      const moved = [301, 302, 307, 308].includes(response.status) ||
        (response.status === 303 && request.method === "GET");
      if (!moved) return response;
      request = { ...request, url: this.location(response) };
    }
    throw new Error(`${label(request)}: more than ${MAX_REDIRECTS} redirects`);
  }

  location(response: HttpResponse): URL {
    const { location } = response.headers;
    const url = location ? URL.parse(location, response.url) : null;
    if (!url) throw new HttpError(response, " without a usable Location");
    this.#allow(url);
    return url;
  }

  #allow(url: URL): void {
    const { origins } = this.options;
    if (origins === "any" ? /^https?:$/.test(url.protocol) : origins.includes(url.origin)) return;
    throw new Error(
      `refusing to follow the service to ${url.protocol}//${url.host}: it is not a configured ` +
        "origin (add it to trustedOrigins if it belongs to the service)",
    );
  }

  async #sendOnce(request: HttpRequest): Promise<HttpResponse> {
    const { url, signal } = request;
    this.#allow(url);
    // Loaded late: an agent that starts from a stored binding needs no HTTP.
    const http = await import("node:http");
    signal.throwIfAborted();
    const open = this.#handedOn.get(url.origin);
    this.#handedOn.delete(url.origin);
    if (open?.writable) {
      const { bytesRead } = open;
      try {
        return await this.#exchange(http, request, { socket: open, ready: Promise.resolve() });
      } catch (error) {
        // RFC 9112 §9.5: a server may close at any time. It has then not read this request.
        const { code = "" } = (error as Error).cause as NodeJS.ErrnoException;
        if (!HANG_UPS.includes(code) || open.bytesRead > bytesRead) throw error;
      }
    }
    const connection = openSocket(url, this.options.tls);
    this.options.onSocket(connection.socket);
    return this.#exchange(http, request, connection);
  }

  #handOn(origin: string, socket: Socket): void {
    this.#handedOn.get(origin)?.destroy();
    this.#handedOn.set(origin, socket);
    const timer = setTimeout(() => {
      if (this.#handedOn.get(origin) === socket) socket.destroy();
    }, FOLLOWER_MS);
    socket.once("close", () => {
      clearTimeout(timer);
      if (this.#handedOn.get(origin) === socket) this.#handedOn.delete(origin);
    });
  }

  async #exchange(
    { request }: typeof import("node:http"),
    { method, url, headers, body, sink, isFollowed, signal }: HttpRequest,
    { socket, ready }: ReturnType<typeof openSocket>,
  ): Promise<HttpResponse> {
    const { timeoutMs, totalMs = Math.max(TOTAL_MS, timeoutMs) } = this.options;
    const size = Buffer.byteLength(body ?? "");
    // A proxy gets a CONNECT for each request, so that its log shows them all.
    const keepsOpen = isFollowed && !this.options.tls.proxy;
    const exchange = async () => {
      const length = body === undefined ? {} : { "Content-Length": size };
      const outgoing = request({
        createConnection: () => socket,
        method,
        path: url.pathname + url.search,
        headers: {
          Host: url.host,
          "User-Agent": "phg-agent",
          Connection: keepsOpen ? "keep-alive" : "close",
          ...length,
          ...headers,
        },
      });
      const incoming = await new Promise<IncomingMessage>((resolve, reject) => {
        outgoing.on("response", resolve).on("error", reject).end(body);
      });
      const status = incoming.statusCode ?? 0;
      const bytes = sink && isOk({ status })
        ? await sink(status, incoming.headers, incoming).then(() => new Uint8Array())
        : await readDocument(incoming);
      const charset = charsetOf(incoming.headers["content-type"]);
      return { method, url, status, headers: incoming.headers, bytes, charset };
    };
    try {
      await within(ready, "connecting", { ms: timeoutMs, signal });
      const graceMs = sendingMs(size);
      const answer = untilSilent(exchange(), socket, { ms: timeoutMs, graceMs });
      const response = await within(answer, "the answer", { ms: totalMs + graceMs, signal });
      if (keepsOpen && isOk(response)) this.#handOn(url.origin, socket);
      else socket.destroy();
      return response;
    } catch (error) {
      socket.destroy();
      throw new Error(`${label({ method, url })}: ${messageOf(error)}`, { cause: error });
    }
  }
}

function readDocument(incoming: IncomingMessage): Promise<Uint8Array> {
  if (Number(incoming.headers["content-length"]) > MAX_DOCUMENT_BYTES) {
    throw new TooLargeError("the document", MAX_DOCUMENT_BYTES);
  }
  return readAtMost(incoming, MAX_DOCUMENT_BYTES, "the document");
}

export const hostOf = (url: URL) => url.hostname.replace(/^\[|\]$/g, "");

/** A connection to a URL's host. `ready` once it may be written to. */
export function openSocket(url: URL, tls: TlsFiles): { socket: Socket; ready: Promise<void> } {
  const { promise: ready, resolve, reject } = Promise.withResolvers<void>();
  const socket: Socket = url.protocol === "http:"
    ? connectTcp(hostOf(url), Number(url.port || 80)).once("connect", resolve)
    : connectVerified(hostOf(url), Number(url.port || 443), tls, resolve);
  socket.on("error", reject).on("close", () => reject(new Error("the connection was closed")));
  return { socket, ready };
}
