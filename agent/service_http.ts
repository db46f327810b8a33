import { type Http, Transport } from "../lib/net/http.ts";
import type { Lease } from "../lib/net/lease.ts";
import { Authorized, type Tokens } from "../lib/net/oauth.ts";
import type { Stored } from "../lib/storage/record.ts";
import { Compressing } from "./compression.ts";
import type { ServiceConfig } from "./config/mod.ts";

/** HTTP with a service's token and certificates, to its configured origins and no others. */
export function serviceHttp(service: ServiceConfig, tokens: Stored<Tokens>, lease: Lease): Http {
  const { url, auth, trustedOrigins, tls, connection } = service;
  const urls = [url, ...trustedOrigins, ...auth.type === "bearer" ? [] : [auth.tokenUrl]];
  const transport = new Transport({
    origins: urls.map((url) => new URL(url).origin),
    tls,
    timeoutMs: connection.timeoutSeconds * 1000,
    onSocket: lease.watch,
  });
  return new Authorized(new Compressing(transport), auth, tokens);
}
