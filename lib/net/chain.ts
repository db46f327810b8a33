import { asBuffer } from "../process/bytes.ts";
import { printable } from "../process/log.ts";
import { Certificate } from "./certificate.ts";

/** Bounds the work that a hostile chain can cause. */
const MAX_SIGNATURES = 64;
const NAME_CONSTRAINTS = "551d1e";
/** keyUsage, subjectAltName, basicConstraints, certificatePolicies and extKeyUsage. */
const KNOWN_EXTENSIONS = ["551d0f", "551d11", "551d13", "551d20", "551d25"];

/** A certificate that a trusted CA has signed is not valid yet, so our clock may be behind. */
export class TooEarly extends Error {}

export interface ChainOptions {
  /** With null, dates don't count. */
  now?: Date | null;
  /** With "server", an extKeyUsage must allow serverAuth. */
  purpose?: "server";
  /** Name constraints are not checked here, so they are refused unless someone else has. */
  areNamesChecked?: boolean;
}

/**
 * Finds a path of good signatures from the first of `chain` to one of `roots`, all in DER. The rest
 * of `chain` may be in any order, repeated or useless (RFC 8446 §4.4.2). Gives the path with its
 * root last, or throws the cause.
 */
export function verifyChain(
  chain: Uint8Array[],
  roots: Uint8Array[],
  options: ChainOptions = {},
): Certificate[] {
  const { now = new Date() } = options;
  let signatures = 0;
  const isRoot = ({ der }: Certificate) => roots.some((root) => asBuffer(root).equals(der));
  function* pathsFrom(last: Certificate, before: Certificate[] = []): Generator<Certificate[]> {
    const path = [...before, last];
    if (isRoot(last)) return yield path;
    for (const der of [...roots, ...chain]) {
      const isCandidate = last.issuer && asBuffer(der).includes(last.issuer) &&
        !path.some((used) => asBuffer(der).equals(used.der));
      const issuer = isCandidate ? parse(der) : undefined;
      if (!last.issuer || !issuer?.subject?.equals(last.issuer)) continue;
      if (++signatures > MAX_SIGNATURES) return;
      if (last.isSignedBy(issuer)) yield* pathsFrom(issuer, path);
    }
  }
  const leaf = chain[0] && parse(chain[0]);
  let flaw: Error | undefined;
  for (const path of leaf ? pathsFrom(leaf) : []) {
    const found = (now && wrongDateOf(path, now)) ?? flawOf(path, options);
    if (!found) return path;
    flaw ??= found;
  }
  throw flaw ?? new Error("the certificate is not signed by a trusted CA");
}

function parse(der: Uint8Array): Certificate | undefined {
  try {
    return new Certificate(der);
  } catch {
    return undefined;
  }
}

/** RFC 5280 §6.1.4. A root is trusted as it is, unless it says itself that it signs nothing. */
function flawOf(path: Certificate[], options: ChainOptions): Error | undefined {
  for (const [depth, certificate] of path.entries()) {
    const { constraints, extensions, x509 } = certificate;
    const isRoot = depth > 0 && depth === path.length - 1;
    const below = path.slice(1, depth).filter(({ x509 }) => x509.subject !== x509.issuer);
    const isUnknown = (oid: string) => oid !== NAME_CONSTRAINTS && !KNOWN_EXTENSIONS.includes(oid);
    const flaws = {
      // Deno 2.9 doesn't even check that the server holds the key of such a certificate.
      "is of X.509 version 1; issue it again with extensions, such as a subjectAltName": !isRoot &&
        !certificate.isVersion3,
      "signs another, but is not a CA": depth > 0 && !(constraints?.isCa ?? isRoot),
      "signs another, but its keyUsage lacks keyCertSign": depth > 0 &&
        !certificate.maySignCertificates,
      "has more CAs below it than it allows": below.length > (constraints?.pathLength ?? Infinity),
      "is not for servers": !isRoot && options.purpose === "server" && !certificate.mayServe,
      "has name constraints that are not met, or can't be checked": !options.areNamesChecked &&
        depth > 0 && extensions.has(NAME_CONSTRAINTS),
      "has an unknown critical extension": !isRoot &&
        extensions.entries().some(([oid, { isCritical }]) => isCritical && isUnknown(oid)),
    };
    const [flaw] = Object.entries(flaws).find(([, isSo]) => isSo) ?? [];
    const name = printable(x509.subject?.replaceAll("\n", ", ") ?? "", 100);
    if (flaw) return new Error(`the certificate of ${name} ${flaw}`);
  }
  return undefined;
}

export function wrongDateOf(path: Certificate[], now: Date): Error | undefined {
  const clock =
    `by the gateway's clock, which shows ${now.toISOString()}; if the clock is wrong, this clears once it is set`;
  for (const { x509: { validFrom, validTo } } of path.length > 1 ? path.slice(0, -1) : path) {
    if (now < new Date(validFrom)) return new TooEarly(`the certificate is not valid yet ${clock}`);
    if (!(now <= new Date(validTo))) return new Error(`the certificate has expired ${clock}`);
  }
  return undefined;
}
