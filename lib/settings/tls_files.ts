export interface HttpProxy {
  host: string;
  port: number;
  username?: string | undefined;
  password?: string | undefined;
  /** Hosts and domains to reach directly, in lower case. */
  except: string[];
}

/** What one service's TLS connections need: PEM text, and the proxy if there is one. */
export interface TlsFiles {
  ca?: string | undefined;
  cert?: string | undefined;
  key?: string | undefined;
  proxy?: HttpProxy | undefined;
  /** Asked of each certificate on a server's path to its CA, in DER. */
  isRevoked?: ((der: Uint8Array) => boolean) | undefined;
  /** While this says so, the dates of a server's certificates don't count. */
  isClockUnset?: (() => boolean) | undefined;
}

/**
 * Adds the system's CAs to those built into the runtime, unless the environment has chosen. The
 * runtime looks once, at its first TLS connection, so this is also called as the settings are read.
 */
export function trustSystemCas(): void {
  if (!Deno.env.get("DENO_TLS_CA_STORE")) Deno.env.set("DENO_TLS_CA_STORE", "system,mozilla");
}
