import type { Buffer } from "node:buffer";
import type { TLSSocket } from "node:tls";
import type { TlsFiles } from "../settings/tls_files.ts";
import type { Certificate } from "./certificate.ts";

const MAX_SERVERS = 32;
const NAME_CONSTRAINTS = "551d1e";

interface Verified {
  ca: string | undefined;
  /** The runtime keeps the keys, in memory. This only lets it use them. */
  session: Buffer | undefined;
  fingerprint: string | undefined;
}

/** By host and port. */
const verified = new Map<string, Verified>();

/** The chains of CAs that the runtime has accepted while it was given their root. */
const accepted = new Set<string>();

const casOf = (path: Certificate[]) => path.slice(1).map(({ x509 }) => x509.fingerprint256).join();

export const hasAcceptedCas = (path: Certificate[]) => accepted.has(casOf(path));

/**
 * Spares one connection the server's certificates, if the one before it verified them. Deno 2.9
 * resumes only between connections that were given neither a CA nor a client certificate.
 */
export class Resumption {
  readonly #last: Verified | undefined;

  constructor(private readonly server: string, private readonly files: TlsFiles) {
    if (files.cert) return;
    const last = verified.get(server);
    if (last?.ca === files.ca) this.#last = last;
    // So that after any failure, such as a certificate that has since expired, comes a full handshake.
    verified.delete(server);
  }

  get session(): Buffer | undefined {
    return this.#last?.session;
  }

  /** Whether the runtime is not given `ca`. Its verdict is then the one that it gave before. */
  get withholdsCa(): boolean {
    return !!this.files.ca && !!this.#last;
  }

  /** Call once all else about the connection is in order. Throws if it must be refused. */
  accept(socket: TLSSocket, path: Certificate[]): void {
    const { ca, cert } = this.files;
    const fingerprint = path[0]?.x509.fingerprint256;
    // The runtime also keeps the sessions of servers that we refused, and calls each authorized.
    const isAnother = socket.isSessionReused() && fingerprint !== this.#last?.fingerprint;
    if (isAnother && !this.withholdsCa) {
      throw new Error("the server resumed a session of another certificate");
    }
    // Only the runtime checks name constraints, and it needs the CA for that.
    const needsCa = ca && path.some(({ extensions }) => extensions.has(NAME_CONSTRAINTS));
    if (cert || needsCa || verified.size >= MAX_SERVERS) return;
    if (ca && !this.withholdsCa && socket.authorized) accepted.add(casOf(path));
    verified.set(this.server, { ca, session: socket.getSession(), fingerprint });
  }
}
