import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createPublicKey, sign, X509Certificate } from "node:crypto";
import { createServer } from "node:tls";
import { verifyChain } from "../../lib/net/chain.ts";
import { connectVerified } from "../../lib/net/tls.ts";
import { pemOfCertificates } from "../../lib/settings/pem.ts";
import { freePort, HOST, tempDir } from "../support/basics.ts";
import { OpensslPki } from "../support/openssl.ts";

const NAME = "subjectAltName=DNS:localhost";
const CA = "basicConstraints=critical,CA:TRUE";
const SIGNS = "keyUsage=critical,keyCertSign";
const PSS = ["-sigopt", "rsa_padding_mode:pss"];
const EXPIRED = ["-days", "-1"];
const UNTRUSTED = /not signed by a trusted CA/;
const curve = (name) => ["ec", "-pkeyopt", `ec_paramgen_curve:${name}`];

const authority = (issuer, options = {}) => ({ issuer, extensions: [CA, SIGNS], ...options });
const server = (issuer, options = {}) => ({
  ...{ issuer, subject: "localhost", key: "server", extensions: [NAME] },
  ...options,
});
const constrained = (rule) => ({ extensions: [CA, `nameConstraints=critical,${rule}`] });

const AUTHORITIES = {
  root: authority(undefined),
  middle: authority("root"),
  lower: authority("middle"),
  oldMiddle: authority("root", { subject: "middle", key: "middle", signing: EXPIRED }),
  otherRoot: authority(undefined),
  crossed: authority("otherRoot", { subject: "root", key: "root", signing: EXPIRED }),
  impostor: authority(undefined, { subject: "root" }),
  v1Root: {},
  rsa: authority("root", { type: ["rsa:2048"] }),
  pssKey: authority("root", { type: ["rsa-pss", "-pkeyopt", "rsa_keygen_bits:2048"] }),
  rsa1024: authority("root", { type: ["rsa:1024"] }),
  p384: authority("root", { type: curve("P-384") }),
  p521: authority("root", { type: curve("P-521") }),
  ed25519: authority("root", { type: ["ed25519"] }),
  noUsage: authority("root", { extensions: [CA] }),
  noCertSign: authority("root", { extensions: [CA, "keyUsage=digitalSignature,cRLSign"] }),
  noCa: authority("root", { extensions: ["basicConstraints=CA:FALSE"] }),
  noConstraints: authority("root", { extensions: [NAME] }),
  v1Middle: { issuer: "root" },
  forgedV1: { issuer: "impostor" },
  forgedMiddle: authority("impostor"),
  short: authority("root", { extensions: [`${CA},pathlen:0`] }),
  tooDeep: authority("short", { type: ["rsa:2048"] }),
  inside: authority("root", constrained("permitted;DNS:localhost")),
  outside: authority("root", { key: "rsa", ...constrained("permitted;DNS:example.com") }),
  unknown: authority("root", { key: "rsa", extensions: [CA, "1.2.3.4=critical,ASN1:NULL"] }),
  mailCa: authority("root", { extensions: [CA, "extendedKeyUsage=emailProtection"] }),
};

/** The server's certificate, what it sends after it, and why that is refused, if it is. */
const CASES = {
  "signed by the root": [server("root"), []],
  "through two intermediates": [server("lower"), ["lower", "middle"]],
  "the leaf twice": [server("middle"), ["leaf", "middle"]],
  "an intermediate twice": [server("lower"), ["lower", "lower", "middle"]],
  "in the wrong order, with the root": [server("lower"), ["root", "middle", "lower"]],
  "with strangers, one of version 1": [server("middle"), ["v1Root", "impostor", "middle"]],
  "an expired intermediate before its renewal": [server("middle"), ["oldMiddle", "middle"]],
  "an expired cross-signature of the root": [server("middle"), ["middle", "crossed"]],
  "a root of version 1": [server("v1Root"), []],
  "no subject": [
    server("root", { subject: "", extensions: [NAME.replace("=", "=critical,")] }),
    [],
  ],
  "RSA": [server("rsa", { signing: ["-sha512"] }), ["rsa"]],
  "RSA-PSS": [server("rsa", { signing: [...PSS, "-sigopt", "rsa_pss_saltlen:digest"] }), ["rsa"]],
  "RSA-PSS with the longest salt": [server("rsa", { signing: [...PSS, "-sha384"] }), ["rsa"]],
  "a CA whose key is for RSA-PSS only": [server("pssKey"), ["pssKey"]],
  "P-384": [server("p384"), ["p384"]],
  "P-521": [server("p521", { signing: ["-sha512"] }), ["p521"]],
  "Ed25519": [server("ed25519"), ["ed25519"]],
  "an intermediate without keyUsage": [server("noUsage"), ["noUsage"]],
  "at the path length": [server("short"), ["short"]],
  "within name constraints": [server("inside"), ["inside"]],

  "a missing intermediate": [server("middle"), [], UNTRUSTED],
  "an impostor of the root": [server("impostor"), ["impostor"], UNTRUSTED],
  "a forged leaf of version 1": [server("impostor", { extensions: undefined }), [], UNTRUSTED],
  "a forged intermediate of version 1": [server("forgedV1"), ["forgedV1"], UNTRUSTED],
  "an intermediate of version 1": [server("v1Middle"), ["v1Middle"], /version 1/],
  "no keyCertSign": [server("noCertSign"), ["noCertSign"], /lacks keyCertSign/],
  "an issuer that is no CA": [server("noCa"), ["noCa"], /not a CA/],
  "another server as the issuer": [server("noConstraints"), ["noConstraints"], /not a CA/],
  "an expired leaf": [server("root", { signing: EXPIRED }), [], /has expired/],
  "an expired intermediate": [server("middle"), ["oldMiddle"], /has expired/],
  "SHA-1": [server("rsa", { signing: ["-sha1"] }), ["rsa"], UNTRUSTED],
  "RSA-PSS with SHA-1": [server("rsa", { signing: [...PSS, "-sha1"] }), ["rsa"], UNTRUSTED],
  "a short key": [server("rsa1024", { signing: PSS }), ["rsa1024"], UNTRUSTED],
  "an intermediate for mail": [server("mailCa"), ["mailCa"], /not for servers/],
  "outside name constraints": [server("outside"), ["outside", "v1Middle"], /name constraints/],
  // The runtime has no verdict on these.
  ...Object.fromEntries(
    [
      ["past the path length", "tooDeep", [NAME], /more CAs below it/],
      ["outside name constraints", "outside", [NAME], /name constraints/],
      ["for clients only", "rsa", [NAME, "extendedKeyUsage=clientAuth"], /not for servers/],
      ["an unknown extension", "unknown", [NAME], /unknown critical/],
      ["for another host", "rsa", ["subjectAltName=DNS:other.example"], /altnames/],
    ].map(([name, issuer, extensions, cause]) => [
      `${name}, with RSA-PSS`,
      [server(issuer, { extensions, signing: PSS }), [issuer, "short"], cause],
    ]),
  ),
};

/** Why we refuse each connection to a server that shows these chains in turn, if we do. */
async function refusalsOf(chains, ca) {
  const server = createServer(chains[0], (socket) => socket.on("error", () => {}).resume());
  await new Promise((resolve) => server.listen(freePort(), HOST, resolve));
  const refusals = [];
  for (const chain of chains) {
    server.setSecureContext(chain);
    const outcome = Promise.withResolvers();
    const socket = connectVerified("localhost", server.address().port, { ca }, outcome.resolve);
    refusals.push((await (socket.on("error", outcome.resolve), outcome.promise))?.message);
    socket.destroy();
  }
  await new Promise((resolve) => server.close(resolve));
  return refusals;
}

const refusalOf = async (cert, key, ca) => (await refusalsOf([{ cert, key }], ca))[0];

/** A copy whose basicConstraints say TRUE as 0x01, which BER allows and DER doesn't. */
function sloppy(der, issuerKey) {
  const copy = Buffer.from(der);
  copy[copy.indexOf(Buffer.from("30030101ff", "hex")) + 4] = 1;
  const signed = copy.subarray(4, 8 + copy.readUInt16BE(6));
  // An ECDSA signature's length varies, so the lengths around it are written anew.
  const signature = sign("sha256", signed, issuerKey);
  const upToSignature = copy.subarray(0, 4 + signed.length + 12);
  const whole = Buffer.concat([upToSignature, Buffer.of(3, signature.length + 1, 0), signature]);
  whole.writeUInt16BE(whole.length - 4, 2);
  const certificate = new X509Certificate(whole);
  assert(certificate.verify(createPublicKey(issuerKey)));
  return pemOfCertificates([certificate]);
}

Deno.test("our verdict on a chain is that of openssl verify", async ({ step }) => {
  using dir = tempDir();
  const pki = new OpensslPki(dir);
  for (const [name, options] of Object.entries(AUTHORITIES)) await pki.make(name, options);
  const ca = pki.pem("root", "v1Root");
  const isValid = async (rest) => {
    const untrusted = rest ? ["-untrusted", dir.write("sent", rest)] : [];
    const { code } = await pki.run(
      ...["verify", "-trusted", dir.write("roots", ca), ...untrusted, "-auth_level", "2"],
      ...["-purpose", "sslserver", "-verify_hostname", "localhost", "leaf"],
    );
    return code === 0;
  };
  await pki.make("good", server("root"));
  const good = { cert: pki.pem("good"), key: pki.keyOf("good") };
  for (const [name, [leaf, rest, cause]] of Object.entries(CASES)) {
    await step(name, async () => {
      await pki.make("leaf", leaf);
      assert.equal(await isValid(pki.pem(...rest)), !cause, "OpenSSL's verdict");
      const refusal = await refusalOf(pki.pem("leaf", ...rest), pki.keyOf("leaf"), ca);
      assert.match(refusal ?? "accepted", cause ?? /^accepted$/);
      // After a good connection, the runtime is not given the CA.
      const chain = { cert: pki.pem("leaf", ...rest), key: pki.keyOf("leaf") };
      const [, next, ...later] = await refusalsOf([good, chain, chain, chain], ca);
      if (cause) assert.match(next, cause);
      for (const refusal of later) assert.match(refusal ?? "accepted", cause ?? /^accepted$/);
    });
  }
  await step("a forged intermediate that the runtime can't parse", async () => {
    await pki.make("leaf", server("forgedMiddle"));
    const forged = sloppy(pki.der("forgedMiddle"), pki.keyOf("impostor"));
    assert(!await isValid(forged));
    assert.match(await refusalOf(pki.pem("leaf") + forged, pki.keyOf("leaf"), ca), UNTRUSTED);
  });
  await step(
    "we differ on an honest leaf of version 1, whose key the runtime won't check",
    async () => {
      await pki.make("leaf", server("root", { extensions: undefined }));
      assert(await isValid(""));
      assert.match(await refusalOf(pki.pem("leaf"), pki.keyOf("leaf"), ca), /version 1/);
    },
  );
  await step("no flipped bit passes, and none throws anything but the cause", async () => {
    await pki.make("leaf", server("middle"));
    const [leaf, middle, root] = ["leaf", "middle", "root"].map((name) => pki.der(name));
    assert.equal(verifyChain([leaf, middle], [root]).length, 3);
    for (let at = 4; at < 8 + middle.readUInt16BE(6); at++) {
      const broken = Buffer.from(middle);
      broken[at] ^= 1 << at % 8;
      assert.throws(() => verifyChain([leaf, broken], [root]), UNTRUSTED);
    }
  });
});
