import { Buffer } from "node:buffer";
import { isIP } from "node:net";
import tls, { type DetailedPeerCertificate, type TLSSocket } from "node:tls";

import { type TlsFiles, trustSystemCas } from "../settings/tls_files.ts";
import type { Certificate } from "./certificate.ts";
import { TooEarly, verifyChain, wrongDateOf } from "./chain.ts";
import { isProxied, Tunnel } from "./proxy.ts";
import { connectTcp } from "./tcp.ts";
import { hasAcceptedCas, Resumption } from "./tls_resumption.ts";

const CLOCK_WATCH_MS = 2000;

export function isTooEarly(error: unknown): boolean {
  return error instanceof TooEarly || (error instanceof Error && isTooEarly(error.cause));
}

/**
 * Every TLS connection that we make. Nothing may be written before `onVerified`. If the server
 * can't be verified, the socket ends with an error instead; no setting changes that.
 */
export function connectVerified(
  host: string,
  port: number,
  files: TlsFiles,
  onVerified: () => void,
): TLSSocket {
  const { ca, cert, key, proxy } = files;
  if (!ca) trustSystemCas();
  const carrier = proxy && isProxied(host, proxy)
    ? new Tunnel(host, port, proxy)
    : connectTcp(host, port);
  const resumption = new Resumption(`${host}:${port}`, { ca, cert });
  const socket = tls.connect({
    ...{ socket: carrier, host, port, cert, key },
    ca: resumption.withholdsCa ? undefined : ca,
    servername: isIP(host) ? undefined : host,
    session: resumption.session,
    // The runtime's verdict is enforced below. Left to reject by itself, it hides the certificate
    // and gives one and the same error for a wrong CA and a wrong date.
    rejectUnauthorized: false,
  });
  if (carrier instanceof Tunnel) carrier.once("answer", () => socket.emit("connect"));
  return socket.once("close", () => carrier.destroy()).once("secureConnect", () => {
    try {
      resumption.accept(socket, verifyServer(socket, host, files, resumption));
    } catch (error) {
      return void socket.destroy(error as Error);
    }
    onVerified();
  });
}

/**
 * Gives the path to a trusted CA, or throws. The runtime's yes is not enough: once Deno 2.9 meets a
 * certificate that it can't parse, such as one of version 1, it compares only names.
 */
function verifyServer(
  socket: TLSSocket,
  host: string,
  { ca, isRevoked, isClockUnset }: TlsFiles,
  { withholdsCa }: Resumption,
): Certificate[] {
  const leaf = socket.getPeerCertificate(true);
  const sent = new Set<DetailedPeerCertificate>();
  for (let link = leaf; link?.raw && !sent.has(link); link = link.issuerCertificate) sent.add(link);
  const wrongName = tls.checkServerIdentity(host, leaf);
  const isUndated = !!isClockUnset?.();
  const path = verifyChain([...sent].map(({ raw }) => raw), rootsOf(ca), {
    purpose: "server",
    ...isUndated && { now: null },
    areNamesChecked: (socket.authorized && !withholdsCa) || !!wrongName,
  });
  if (wrongName) throw wrongName;
  if (path.some(({ der }) => isRevoked?.(der))) {
    throw new Error("the server's certificate, or that of its CA, is revoked");
  }
  if (isClockUnset && isUndated) {
    checkDatesLater(socket, path, isClockUnset);
    // The runtime always checks dates, so its no means nothing. It has still checked the key.
    if (wrongDateOf(path, new Date())) return path;
  }
  const isAccepted = withholdsCa ? hasAcceptedCas(path) : socket.authorized;
  // The runtime knows RSA-PSS with one length of salt only, which is not OpenSSL 3.0's default.
  if (isAccepted || path.slice(0, -1).some((link) => link.hasPssSignature)) return path;
  if (withholdsCa) throw new Error("the server has new CAs, which the next attempt verifies");
  throw new Error(`the server's certificate is refused: ${socket.authorizationError}`);
}

/** Once the clock is set, ends a connection whose certificates are not valid by it. */
function checkDatesLater(socket: TLSSocket, path: Certificate[], isClockUnset: () => boolean) {
  const timer = setInterval(() => {
    if (isClockUnset()) return;
    clearInterval(timer);
    const flaw = wrongDateOf(path, new Date());
    if (flaw) socket.destroy(flaw);
  }, CLOCK_WATCH_MS);
  socket.once("close", () => clearInterval(timer));
}

const rootsByCa = new Map<string | undefined, Uint8Array[]>();

/** The certificates of `ca` in DER, or else the runtime's. */
function rootsOf(ca: string | undefined): Uint8Array[] {
  const roots = rootsByCa.get(ca) ??
    [...(ca ?? tls.getCACertificates().join("")).matchAll(/BEGIN[A-Z\d ]+-----([^-]+)/g)]
      .map(([, base64 = ""]) => Buffer.from(base64, "base64"));
  rootsByCa.set(ca, roots);
  return roots;
}
