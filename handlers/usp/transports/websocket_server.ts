import { createServer, type IncomingMessage, STATUS_CODES } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
// @ts-types="npm:@types/ws@8.18.2"
import { WebSocketServer } from "npm:ws@8.23.4";
import { Certificate } from "../../../lib/net/certificate.ts";
import { revocationMark } from "../../../lib/net/revocation.ts";
import { printable } from "../../../lib/process/log.ts";
import type { TlsFiles } from "../../../lib/settings/tls_files.ts";
import type { Receiver } from "../engine/transport.ts";
import { names } from "../engine/trust/certificates.ts";
import { ANSWER_MS } from "./dialler.ts";
import { Listener } from "./listener.ts";
import type { Refusals } from "./refusals.ts";
import { type SessionOptions, SUBPROTOCOL, WebSocketSession } from "./websocket_session.ts";

/** R-WS.10a is deprecated, but controllers of USP 1.2 name themselves this way alone. */
const EXTENSION = /\bbbf-usp-protocol\b(?:\s*;\s*eid="?([^\s",;]+))?/;

export interface WebSocketListenerOptions extends SessionOptions {
  host: string;
  port: number;
  path: string;
  /** Undefined on a loopback host without TLS. */
  tls: TlsFiles | undefined;
  /** Each a `revocationMark`. */
  revoked: readonly string[];
  refusals: Refusals;
  keepAliveSeconds(): number;
  /** The endpoint ids of those that may connect now. */
  controllers(): string[];
  /** Whether the agent has a session with this controller's own server. */
  hasDialled(endpointId: string): boolean;
}

class Refusal extends Error {
  constructor(readonly status: number, reason: string) {
    super(reason);
  }
}

function serverFor(tls: TlsFiles | undefined) {
  if (!tls) return createServer();
  const { ca, cert, key } = tls;
  return createSecureServer({
    ...{ ca, cert, key, requestCert: true, rejectUnauthorized: true },
    handshakeTimeout: ANSWER_MS,
  });
}

/** R-WS.10b. A `+` is no space here, and an id that is not encoded at all still reads. */
function idIn({ url = "", headers }: IncomingMessage): string | undefined {
  const encoded = /[?&]eid=([^&]*)/.exec(url)?.[1];
  if (encoded === undefined) return EXTENSION.exec(`${headers["sec-websocket-extensions"]}`)?.[1];
  try {
    return decodeURIComponent(encoded);
  } catch {
    return encoded;
  }
}

/** R-WS.6: accepts the sessions that controllers open. */
export class WebSocketListener extends Listener<WebSocketSession> {
  readonly #upgrader: WebSocketServer;

  constructor(
    private readonly options: WebSocketListenerOptions,
    private readonly receiver: Receiver,
  ) {
    super(serverFor(options.tls), options.network);
    this.#upgrader = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: options.maxRecordBytes,
      handleProtocols: () => SUBPROTOCOL,
    }).on("headers", (lines, { headers }) => {
      if (!EXTENSION.test(`${headers["sec-websocket-extensions"]}`)) return;
      // R-WS.11a
      lines.push(`Sec-WebSocket-Extensions: bbf-usp-protocol; eid="${options.endpointId}"`);
    });
    const deadlines = new WeakMap<Socket, ReturnType<typeof setTimeout>>();
    this.server.on(options.tls ? "secureConnection" : "connection", (socket: Socket) => {
      deadlines.set(socket, setTimeout(() => socket.destroy(), ANSWER_MS));
      socket.on("error", () => {}).on("close", () => clearTimeout(deadlines.get(socket)));
    });
    const { refusals } = options;
    this.server.on("tlsClientError", (error: Error, socket: TLSSocket) => {
      // The runtime tells no more than that, and has forgotten the peer's address by now.
      const reason = socket.authorizationError
        ? "its certificate is not from caFile, or is out of date"
        : `TLS failed: ${printable(error.message, 200)}`;
      refusals.note(undefined, reason);
    });
    this.server.on("request", ({ socket }, answer) => {
      refusals.note(socket.remoteAddress, "it doesn't ask for WebSocket");
      answer.writeHead(426, { connection: "close" }).end();
    });
    this.server.on("upgrade", (request: IncomingMessage, socket: Socket, head) => {
      try {
        const id = this.#identify(request, socket);
        this.#upgrader.handleUpgrade(request, socket, head, (webSocket) => {
          clearTimeout(deadlines.get(socket));
          refusals.admitted(socket.remoteAddress);
          this.#admit(id, socket, webSocket);
        });
      } catch (error) {
        refusals.note(socket.remoteAddress, (error as Error).message);
        const status = error instanceof Refusal ? error.status : 400;
        const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nContent-Length: 0`;
        socket.end(`${head}\r\nConnection: close\r\n\r\n`, () => socket.destroy());
      }
    });
  }

  protected listen(): void {
    this.server.listen(this.options.port, this.options.host);
  }

  #identify(request: IncomingMessage, socket: Socket): string {
    const { path, tls, revoked, controllers, hasDialled } = this.options;
    const { url = "", headers: { origin, "sec-websocket-protocol": protocols = "" } } = request;
    if (url.split("?")[0] !== path) throw new Refusal(404, "it asks for another path");
    // R-WS.12a
    if (!protocols.split(",").some((each) => each.trim() === SUBPROTOCOL)) {
      throw new Refusal(400, `it doesn't offer the subprotocol ${SUBPROTOCOL}`);
    }
    const [asked, allowed] = [idIn(request), controllers()];
    if (asked !== undefined && !allowed.includes(asked)) {
      throw new Refusal(
        403,
        `no enabled controller with dialsIn has the id ${printable(asked, 100)}`,
      );
    }
    let id = asked;
    if (tls) {
      const { raw } = (socket as TLSSocket).getPeerCertificate();
      if (!(socket as TLSSocket).authorized) throw new Refusal(403, "it has no good certificate");
      const certificate = new Certificate(raw);
      if (revoked.includes(revocationMark(certificate))) {
        throw new Refusal(403, "its certificate is revoked");
      }
      id = (asked ? [asked] : allowed).find((id) => names(certificate, id));
      if (!id) {
        const uri = `URI:urn:bbf:usp:id:${asked ?? "… of a controller with dialsIn"}`;
        throw new Refusal(403, `its certificate lacks the subjectAltName ${uri}`);
      }
    } else if (origin) throw new Refusal(403, "a web page needs a certificate");
    if (!id) throw new Refusal(403, "its URL has no eid");
    // R-WS.4
    if (hasDialled(id)) throw new Refusal(409, `there is a session with the server of ${id}`);
    return id;
  }

  #admit(id: string, socket: Socket, webSocket: Parameters<WebSocketSession["adopt"]>[0]): void {
    const { options, receiver, guests } = this;
    const { network: { changes }, keepAliveSeconds, log } = options;
    const peer = { endpointId: id, name: id, keepAliveSeconds };
    const session = new WebSocketSession(options, peer, receiver, socket.setNoDelay(true));
    // R-WS.4. The new one stays, since the controller may have lost the old one unnoticed.
    guests.get(id)?.end();
    guests.set(id, session);
    session.adopt(webSocket);
    log.info(`${id} has connected`);
    receiver.reachable(id);
    changes.until(() => !!session.failure).then(() => {
      if (guests.get(id) === session) guests.delete(id);
      log.info(session.failure?.message ?? "");
      changes.notify();
    });
  }
}
