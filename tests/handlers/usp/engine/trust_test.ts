/** Who is let in, and with what roles. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { revokedIn } from "../../../../lib/net/revocation.ts";
import { certify, revoke } from "../../../support/usp_session.ts";
import { ACS, CLIENT, CONTROLLER, LA, refused, ROLES, succeeded, uspTest } from "./rig.ts";
import { CA, E2E, GET, sessionTest, THEIRS } from "./session_rig.ts";

const TRUST = `${LA}ControllerTrust.`;
const [NEW, ROW] = ["self::new", `${LA}Controller.3.`];
const FLEET = await certify();
const MEMBER = await certify(NEW, { issuer: FLEET });
const TLS = { security: "tls" };
const TOFU = { ...TLS, trust: { firstUse: true } };
const byFleet = (...roles) => ({
  ...TLS,
  trust: { authorities: [{ certificates: FLEET.cert, roles }] },
});

/** Whether a new session with this certificate comes up. */
async function gets(rig, peer, identity = peer.identity) {
  Object.assign(peer, { identity }).begin();
  await rig.quiet();
  return !!peer.tls.write;
}

async function run(controller, command, input_args = {}) {
  const answer = await controller.ask("operate", { command, input_args, send_resp: true });
  const [{ cmd_failure, req_output_args }] = answer.operation_results;
  return cmd_failure?.err_code ?? req_output_args.output_args;
}

sessionTest(
  "TP-469 2.9 R-SEC.6 a new controller gets the untrusted role",
  byFleet(),
  async (rig) => {
    const values = await rig.join({ id: NEW, identity: MEMBER }).get("Device.");
    assert.deepEqual(Object.keys(values), [`${LA}EndpointID`]);
    const rows = await rig.peer.get(`${LA}Controller.`);
    assert.equal(rows[`${ROW}AssignedRole`], await rig.peer.value(`${TRUST}UntrustedRole`));
    assert.equal(await rig.peer.value(`${ROW}AssignedRole+.Name`), "untrusted");
  },
);

sessionTest(
  "a controller that was added without a role is untrusted once it is heard",
  byFleet(),
  async (rig) => {
    await rig.other.create(`${LA}Controller.`, { Enable: true, EndpointID: NEW });
    const values = await rig.join({ id: NEW, identity: MEMBER }).get("Device.");
    assert.deepEqual(Object.keys(values), [`${LA}EndpointID`]);
    assert.deepEqual(await rig.other.list(`${ROW}AssignedRole+.Name`), ["untrusted"]);
  },
);

uspTest(
  "TP-469 2.27 a role of SecuredRoles reads secrets",
  { otherRoles: ["read-only"] },
  async (rig) => {
    const secret = `${CLIENT}Password`;
    assert.equal(await rig.other.value(secret), "");
    await rig.acs.update(TRUST, { "SecuredRoles!": `${ROLES}2` });
    assert.deepEqual([await rig.other.value(secret), await rig.acs.value(secret)], [
      "from-the-file",
      "",
    ]);
  },
);

sessionTest("a stranger is ignored, and leaves no trace", byFleet("full-access"), async (rig) => {
  const writes = rig.writes();
  assert(!await gets(rig, rig.join({ id: NEW, identity: await certify(NEW) })));
  const plain = rig.join({ id: NEW, identity: MEMBER, isPlain: true });
  plain.begin();
  assert.equal(await rig.put(plain.record(plain.message("get", GET).payload)), "ignored");
  assert.equal(rig.writes(), writes);
});

sessionTest(
  "R-SEC.1a R-SEC.4 a CA's role is inherited while the CA is trusted, but never readings",
  byFleet("full-access", "health-readings"),
  async (rig) => {
    rig.host.devices = [{ address: "cuff", readings: { systolic: 120 } }];
    const member = rig.join({ id: NEW, identity: MEMBER });
    await member.set(CLIENT, { Port: 1 });
    await assert.rejects(member.get("Device.ProxiedDevice.1.IoTCapability."), /7026/);
    await rig.restart();
    assert(await gets(rig, member));
    await rig.other.update(`${TRUST}Credential.1.`, { Enable: false });
    await assert.rejects(member.set(CLIENT, { Port: 2 }), /7006/);
  },
);

sessionTest(
  "no CA of the fleet can speak for a controller of the config file",
  byFleet("full-access"),
  async (rig) => {
    assert(!await gets(rig, rig.peer, await certify(ACS, { issuer: FLEET })));
  },
);

sessionTest(
  "R-SEC.7 R-SEC.8 trust on first use keeps to the first certificate",
  TOFU,
  async (rig) => {
    const [first, second] = await Promise.all([certify(NEW), certify(NEW)]);
    const guest = rig.join({ id: NEW, identity: first });
    assert(await gets(rig, guest));
    await rig.other.update(ROW, { AssignedRole: `${ROLES}2` });
    await rig.restart();
    assert(!await gets(rig, guest, second));
    guest.sent = [];
    assert(await gets(rig, guest, first));
    assert.equal(await guest.value(`${CLIENT}Port`), "8883");
    succeeded(await rig.other.delete(false, ROW));
    for (const record of guest.sent) await rig.put(record);
    assert.equal(await rig.other.value(`${LA}ControllerNumberOfEntries`), "2");
    assert.equal(await rig.other.value(`${LA}CertificateNumberOfEntries`), "1");
    assert(await gets(rig, guest, second));
  },
);

sessionTest("R-SEC.25 the role comes from the first CA in the chain", TLS, async (rig) => {
  const branch = await certify(undefined, { issuer: FLEET });
  const member = await certify(NEW, { issuer: branch });
  rig.trust.authorities = [
    { certificates: FLEET.cert, roles: ["full-access"] },
    { certificates: branch.cert, roles: ["restricted"] },
  ];
  await rig.restart();
  assert(
    await gets(
      rig,
      rig.join({ id: NEW, identity: { ...member, cert: member.cert + branch.cert } }),
    ),
  );
  assert.deepEqual(await rig.other.list(`${ROW}InheritedRole#*+.Name`), ["restricted"]);
});

sessionTest("a stranger whose certificate has a damaged name is ignored", TOFU, async (rig) => {
  const { key, certificate } = await certify(NEW);
  const der = Buffer.from(certificate.rawData);
  der[der.indexOf("urn:bbf") - 1] += 9;
  const cert = `-----BEGIN CERTIFICATE-----${der.toString("base64")}-----END CERTIFICATE-----`;
  const guest = Object.assign(rig.join({ id: NEW, identity: { cert, key } }), {
    session: 5,
    next: 1,
    expected: 1,
  });
  assert.equal(await rig.put(guest.record()), "ignored");
});

sessionTest("strangers get only a few rows", TOFU, async (rig) => {
  const outcomes = [];
  for (const id of Array.from({ length: 9 }, (_, index) => `self::guest-${index}`)) {
    outcomes.push(await gets(rig, rig.join({ id, identity: await certify(id) })));
  }
  assert.deepEqual(outcomes, [...Array(8).fill(true), false]);
});

sessionTest(
  "R-SEC.24a a revoked certificate is refused, and bans a controller that still uses it",
  byFleet("full-access"),
  async (rig) => {
    const member = rig.join({ id: NEW, identity: MEMBER });
    const [stolen, renewed] = await Promise.all([
      certify(NEW, { issuer: FLEET }),
      certify(ACS, { issuer: CA }),
    ]);
    const revoking = async (...lists) => {
      rig.trust.revoked = (await Promise.all(lists)).flatMap(revokedIn);
      await rig.restart();
    };
    assert(await gets(rig, member));
    await revoking(revoke(FLEET, stolen), revoke(CA, THEIRS));
    assert.deepEqual([await gets(rig, member, stolen), await gets(rig, member, MEMBER)], [
      false,
      true,
    ]);
    assert.deepEqual([await gets(rig, rig.peer), await gets(rig, rig.peer, renewed)], [
      false,
      true,
    ]);
    await revoking(revoke(FLEET, MEMBER));
    assert.deepEqual([await gets(rig, member), await gets(rig, member, stolen)], [false, false]);
    const roles = [
      await rig.other.value(`${ROW}AssignedRole`),
      await rig.other.value(`${ROW}InheritedRole`),
    ];
    assert.deepEqual(roles, [await rig.other.value(`${TRUST}BannedRole`), ""]);
  },
);

sessionTest(
  "a controller can revoke a certificate, which ends its running session",
  TLS,
  async (rig) => {
    const { peer, other } = rig;
    await peer.subscribe("ValueChange", CLIENT);
    await other.operate(`${LA}AddCertificate()`, { Certificate: THEIRS.cert });
    const Role = await other.value(`${TRUST}BannedRole`);
    await other.create(`${TRUST}Credential.`, {
      Enable: true,
      Credential: `${LA}Certificate.2`,
      Role,
    });
    await other.update(CLIENT, { Port: 1 });
    await rig.quiet();
    assert.deepEqual(peer.notified("value_change"), []);
    assert.match(await other.value(`${E2E}X_PHG_LastError`), /revoked/);
  },
);

sessionTest("TP-469 9.2 AddCertificate() adds a row, and Delete() removes it", TLS, async (rig) => {
  const { peer } = rig;
  const next = await certify(ACS, { issuer: CA });
  const input = { Alias: "addedCert", Certificate: next.cert };
  assert.deepEqual(await run(peer, `${LA}AddCertificate()`, input), {});
  assert(await gets(rig, peer, next));
  assert.equal((await peer.get(`${LA}Certificate.`))[`${LA}Certificate.2.Alias`], "addedCert");
  const { Fingerprint } = await run(peer, `${LA}Certificate.2.GetFingerprint()`, {
    FingerprintAlgorithm: "SHA-256",
  });
  assert.equal(Fingerprint, new X509Certificate(next.cert).fingerprint256.replaceAll(":", ""));
  assert.equal(await run(peer, `${LA}AddCertificate()`, { Certificate: next.cert }), 7025);
  assert.equal(await run(peer, `${LA}AddCertificate()`, { Certificate: "none" }), 7027);
  assert.deepEqual(await run(peer, `${LA}Certificate.2.Delete()`), {});
  assert.equal(await run(peer, `${LA}Certificate.1.Delete()`), 7022);
  assert.equal(await peer.value(`${LA}CertificateNumberOfEntries`), "1");
});

sessionTest(
  "a certificate is trusted only once it is a controller's credential",
  TLS,
  async (rig) => {
    const { peer } = rig;
    const [known, own] = await Promise.all([certify(ACS), certify(ACS)]);
    await run(peer, `${LA}AddCertificate()`, { Certificate: known.cert });
    await run(peer, `${CONTROLLER}AddMyCertificate()`, { Certificate: own.cert });
    assert.equal(
      await run(peer, `${CONTROLLER}AddMyCertificate()`, { Certificate: MEMBER.cert }),
      7027,
    );
    assert.equal(
      await run(peer, `${LA}Controller.2.AddMyCertificate()`, { Certificate: own.cert }),
      7006,
    );
    assert.deepEqual([await gets(rig, peer, known), await gets(rig, peer, own)], [false, true]);
  },
);

sessionTest("no other controller can choose the certificate of one that sees readings", {
  ...TLS,
  roles: ["health-readings"],
}, async (rig) => {
  await rig.other.operate(`${LA}AddCertificate()`, { Certificate: (await certify(ACS)).cert });
  const theft = await rig.other.set(false, [CONTROLLER, { Credential: `${LA}Certificate.2` }]);
  assert.deepEqual(refused(theft), [7006]);
  const twin = await rig.other.add(false, [`${LA}Controller.`, { EndpointID: ACS }]);
  assert.equal(refused(twin)[1][1], 7025);
});

sessionTest(
  "TP-469 1.78 a deleted controller takes its subscriptions along",
  byFleet("full-access"),
  async (rig) => {
    await rig.join({ id: NEW, identity: MEMBER }).subscribe("Event", "Device.Boot!");
    assert.equal((await rig.other.list(`${LA}Subscription.*.ID`)).length, 1);
    await rig.peer.ask("delete", { obj_paths: [ROW] });
    assert.deepEqual(await rig.peer.get(`${LA}Subscription.`), {});
  },
);

sessionTest(
  "without certificates in the config, an added controller is not heard",
  byFleet("full-access"),
  async (rig) => {
    const member = rig.join({ id: NEW, identity: MEMBER });
    assert(await gets(rig, member));
    rig.endToEnd = () => undefined;
    await rig.restart();
    assert.equal(await rig.put(member.request("get", GET).record), "ignored");
  },
);

const CHALLENGE = {
  description: "Under the box",
  passphrase: "open sesame",
  roles: ["read-only"],
  retries: 2,
  lockoutSeconds: 600,
};

sessionTest(
  "R-SEC.13 R-SEC.16 R-SEC.17 a challenge gives its role for the passphrase, and locks after wrong ones",
  {
    ...TLS,
    trust: { firstUse: true, challenges: [CHALLENGE] },
  },
  async (rig) => {
    const guest = rig.join({ id: NEW, identity: await certify(NEW) });
    const row = `${TRUST}Challenge.1.`;
    const request = (more) =>
      run(guest, `${TRUST}RequestChallenge()`, { ChallengeRef: row, ...more });
    const respond = (ChallengeID, text) =>
      run(guest, `${TRUST}ChallengeResponse()`, {
        ChallengeID,
        Value: Buffer.from(text).toString("base64"),
      });
    assert.deepEqual(await guest.get(`${TRUST}Challenge.`), {
      [`${row}Alias`]: "cpe-1",
      [`${row}Description`]: "Under the box",
    });
    assert.equal(await request({ ChallengeRef: `${TRUST}Challenge.2` }), 7012);
    const brief = await request({ RequestExpiration: "1" });
    await rig.clock.advance(1);
    assert.equal(await respond(brief.ChallengeID, "open sesame"), 7004);
    const { ChallengeID: id, Instruction } = await request();
    assert.equal(atob(Instruction), "Under the box");
    const tries = [];
    for (const text of ["", "open sesame ", "open sesame"]) tries.push(await respond(id, text));
    assert.deepEqual(tries, [7022, 7022, 7002]);
    await rig.restart();
    await gets(rig, guest);
    assert.equal(await request(), 7002);
    await rig.clock.advance(600);
    const { ChallengeID } = await request();
    assert.deepEqual([
      await respond(ChallengeID, "open sesame"),
      await respond(ChallengeID, "open sesame"),
    ], [{}, 7006]);
    assert.deepEqual([await guest.value(`${ROW}AssignedRole`), await guest.value(`${row}Value`)], [
      `${ROLES}2`,
      "",
    ]);
  },
);
