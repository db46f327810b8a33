import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { fileURLToPath } from "node:url";
import { connectVerified } from "../../lib/net/tls.ts";
import { Authority } from "../../service/certificates.ts";
import { freePort, HOST, tempDir, until } from "../support/basics.ts";
import { spawn } from "../support/process.ts";

const TLS = fileURLToPath(new URL("../../lib/net/tls.ts", import.meta.url));

/** Connects once for each year given, with its clock that far ahead, and says how it went. */
const CLIENT = `
  import { connectVerified } from ${JSON.stringify(TLS)};
  const [port, ...years] = Deno.args.map(Number);
  const ca = Deno.env.get("OWN_CA");
  const RealDate = Date;
  for (const ahead of years) {
    globalThis.Date = class extends RealDate {
      constructor(time = RealDate.now() + ahead * 365 * 86_400_000) { super(time); }
    };
    let page = "";
    const socket = connectVerified("${HOST}", port, { ca }, () => socket.write("GET / HTTP/1.0\\r\\n\\r\\n"));
    socket.on("data", (data) => page += data).on("error", (error) => page = error.message);
    await new Promise((resolve) => socket.on("close", resolve));
    console.log(/^(New|Reused),|has expired/m.exec(page)?.[0] ?? page);
  }`;

/** What OpenSSL says of each connection. `trust` gives the client's environment. */
async function sessionsOf(years, trust) {
  using dir = tempDir();
  const authority = await Authority.create("a CA");
  const { cert, key } = await authority.issue([HOST]);
  const port = freePort();
  const files = ["-cert", dir.write("cert.pem", cert), "-key", dir.write("key.pem", key)];
  const options = ["s_server", "-www", "-accept", `${HOST}:${port}`, ...files];
  await using server = spawn("openssl", options);
  await until(() => server.stdout.includes("ACCEPT"), () => server.stderr);
  const args = ["run", "-A", dir.write("client.ts", CLIENT), `${port}`, ...years.map(String)];
  const env = trust(authority.pem, dir);
  const { stdout, stderr } = await spawn(Deno.execPath(), args, { env }).exited;
  return stdout + stderr;
}

Deno.test("OpenSSL sees a session resumed, but never past the end of its certificate", async () => {
  const trust = (pem, dir) => ({ NODE_EXTRA_CA_CERTS: dir.write("ca.pem", pem) });
  assert.equal(
    await sessionsOf([0, 0, 99, 0, 0], trust),
    "New,\nReused,\nhas expired\nNew,\nReused,\n",
  );
});

Deno.test("so it does under a private CA, from the third connection on", async () => {
  assert.equal(
    await sessionsOf([0, 0, 0, 0, 99, 0], (pem) => ({ OWN_CA: pem })),
    "New,\nNew,\nReused,\nReused,\nhas expired\nNew,\n",
  );
});

/** OpenSSL compares only the public half of a key with the certificate. */
function withWrongSecret(pem) {
  const der = createPrivateKey(pem).export({ type: "sec1", format: "der" });
  der[20] ^= 1;
  const label = "EC PRIVATE KEY";
  return `-----BEGIN ${label}-----\n${der.toString("base64")}\n-----END ${label}-----\n`;
}

for (const version of ["-tls1_2", "-tls1_3"]) {
  Deno.test(`a known certificate without its key is refused, with ${version}`, async () => {
    using dir = tempDir();
    const authority = await Authority.create("a CA");
    const { cert, key } = await authority.issue([HOST]);
    const port = freePort();
    const outcomeWith = async (key) => {
      const files = ["-cert", dir.write("cert.pem", cert), "-key", dir.write("key.pem", key)];
      const options = ["s_server", "-www", version, "-accept", `${HOST}:${port}`, ...files];
      await using server = spawn("openssl", options);
      await until(() => server.stdout.includes("ACCEPT"), () => server.stderr);
      const { promise, resolve } = Promise.withResolvers();
      const socket = connectVerified(HOST, port, { ca: authority.pem }, () => resolve("verified"));
      socket.on("error", (error) => resolve(error.message));
      return await promise.finally(() => socket.destroy());
    };
    // After the first, the runtime is no longer given the CA.
    assert.deepEqual([await outcomeWith(key), await outcomeWith(key)], ["verified", "verified"]);
    assert.match(await outcomeWith(withWrongSecret(key)), /unable to verify/);
  });
}
