import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer, type Server } from "node:https";
import type { TLSSocket } from "node:tls";
import { within } from "../../lib/process/wait.ts";
import type { KeyedCertificate } from "../certificates.ts";
import type { Connection, Connections } from "../connections.ts";

/** For answers that are on their way out at a stop. */
export const SHUTDOWN_MS = 2000;
/** An answer is written in pieces of this size, each of which its reader must take in time. */
const PIECE_BYTES = 64 * 1024;

type Serve = (request: Request, address: string) => Response | Promise<Response>;

/** HTTP/1.1 over TLS. `Deno.serve` has no deadlines and no cap, and can't change its certificate. */
export class HttpsServer implements AsyncDisposable {
  port = 0;
  readonly #server: Server;
  readonly #answers = new Set<Promise<void>>();

  private constructor(
    tls: KeyedCertificate,
    private readonly connections: Connections,
    private readonly serve: Serve,
  ) {
    // All deadlines are those of `connections`.
    const never = { headersTimeout: 0, requestTimeout: 0, keepAliveTimeout: 0 };
    this.#server = createServer({ ...tls, ...never }, (incoming, outgoing) => {
      const answer = this.#answer(incoming, outgoing).catch(() => void outgoing.destroy())
        .finally(() => this.#answers.delete(answer));
      this.#answers.add(answer);
    });
  }

  static async start(tls: KeyedCertificate, connections: Connections, serve: Serve) {
    const https = new HttpsServer(tls, connections, serve);
    https.port = await connections.listen(https.#server, "httpsPort");
    return https;
  }

  useCertificate(tls: KeyedCertificate): void {
    this.#server.setSecureContext(tls);
  }

  async #answer(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const connection = this.connections.of(incoming.socket as TLSSocket);
    const gone = new AbortController();
    outgoing.on("close", () => outgoing.writableFinished || gone.abort());
    const body = new Body(incoming, connection);
    const request = requestOf(incoming, body, gone.signal);
    const response = request
      ? await this.serve(request, connection.address)
      : Response.json({ error: "the request is malformed" }, { status: 400 });
    body.drain();
    outgoing.writeHead(response.status, [...response.headers].flat());
    const reader = response.body?.getReader();
    const hangUp = () => void reader?.cancel().catch(() => {});
    if (gone.signal.aborted) return hangUp();
    gone.signal.addEventListener("abort", hangUp);
    for (let chunk; (chunk = (await reader?.read())?.value);) {
      for (let at = 0; at < chunk.length && !gone.signal.aborted; at += PIECE_BYTES) {
        if (outgoing.write(chunk.subarray(at, at + PIECE_BYTES))) continue;
        connection.expect();
        await within(new Promise((resolve) => outgoing.once("drain", resolve)), "", gone);
        connection.settle();
      }
    }
    outgoing.end();
    connection.expect();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    await within(Promise.all(this.#answers), "", { ms: SHUTDOWN_MS }).catch(() => {});
    this.#server.closeIdleConnections();
    await new Promise((resolve) => setTimeout(resolve));
    this.connections.closeAll(this.port);
    await closed;
  }
}

/** A request's body, each piece of which must come in time. */
class Body {
  readonly stream: ReadableStream<Uint8Array> | null = null;
  #isWanted = true;

  constructor(private readonly incoming: IncomingMessage, connection: Connection) {
    const { headers, method = "" } = incoming;
    if (!headers["transfer-encoding"] && !Number(headers["content-length"])) {
      connection.settle();
      return;
    }
    connection.expect();
    if (["GET", "HEAD"].includes(method)) {
      incoming.on("end", () => this.#isWanted && connection.settle()).resume();
      return;
    }
    this.stream = new ReadableStream({
      start: (stream) => {
        incoming.on("data", (chunk) => {
          if (!this.#isWanted) return;
          connection.expect();
          stream.enqueue(chunk);
          if ((stream.desiredSize ?? 0) <= 0) incoming.pause();
        }).on("end", () => {
          if (!this.#isWanted) return;
          connection.settle();
          stream.close();
        }).on("error", (error) => stream.error(error))
          .on("close", () => incoming.complete || stream.error(new Error("it was cut short")));
      },
      pull: () => void incoming.resume(),
      cancel: () => this.drain(),
    }, { highWaterMark: 4 });
  }

  /** The rest is read and dropped, so that a sender who is refused gets to read why. */
  drain(): void {
    this.#isWanted = false;
    this.incoming.resume();
  }
}

function requestOf(incoming: IncomingMessage, { stream: body }: Body, signal: AbortSignal) {
  const { method = "GET", url = "", headers, rawHeaders } = incoming;
  const { host = "localhost" } = headers;
  if (/[/?#\\]/.test(host)) return undefined;
  try {
    return new Request(url.startsWith("/") ? `https://${host}${url}` : url, {
      method,
      headers: rawHeaders.flatMap((name, at): [string, string][] =>
        at % 2 ? [] : [[name, rawHeaders[at + 1] ?? ""]]
      ),
      body,
      signal,
    });
  } catch {
    return undefined;
  }
}
