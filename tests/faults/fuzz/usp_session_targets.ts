/** Sessions, signatures, TLS inside records, certificates and revocation lists. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Reassembly, SessionFailure } from "../../../handlers/usp/engine/session/segments.ts";
import { Tunnel } from "../../../handlers/usp/engine/session/tunnel.ts";
import { chainOf, hasP256Key, names } from "../../../handlers/usp/engine/trust/certificates.ts";
import { certificateValues } from "../../../handlers/usp/engine/trust/rows.ts";
import { verifyChain } from "../../../lib/net/chain.ts";
import { revokedIn } from "../../../lib/net/revocation.ts";
import { ACS, CONTROLLER } from "../../handlers/usp/engine/rig.ts";
import { CA, GET, OWN, sessionRig, THEIRS } from "../../handlers/usp/engine/session_rig.ts";
import { revoke, SessionController } from "../../support/usp_session.ts";

const WORDS = [[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1], [0x28, 1], [0x3a, 0], [
  0x20,
  1,
]];
const CODE = `${CONTROLLER}ProvisioningCode`;
const SET = {
  update_objs: [{
    obj_path: CONTROLLER,
    param_settings: [{ param: "ProvisioningCode", value: "x" }],
  }],
};

/** One endpoint for all of a target's inputs. It is never stopped, since its clock stands still. */
function lazily(options) {
  let rig;
  return async () => {
    if (rig) return rig;
    rig = await sessionRig(options);
    rig.state.database.run("PRAGMA synchronous = OFF");
    rig.reply = { transport: "mqtt", send: () => Promise.resolve() };
    addEventListener("unload", () => rig.dir[Symbol.dispose]());
    return rig;
  };
}
const [plainRig, tlsRig] = [lazily(), lazily({ security: "tls", trust: { firstUse: true } })];

async function put(rig, record) {
  const outcome = await rig.put(record);
  assert.deepEqual(rig.matching(/^error/), []);
  rig.lines.length = 0;
  return outcome === "unreadable" ? undefined : outcome;
}

function plainRecords() {
  const peer = new SessionController(() => {});
  peer.begin();
  const { payload } = peer.message("get", GET);
  peer.sendPayload(payload);
  Object.assign(peer, { chunk: 16 }).sendPayload(payload);
  return [
    ...peer.sent,
    peer.record([], { retransmit_id: 1 }),
    peer.record(payload, { sequence_id: 99 }),
  ];
}

/** Well signed, but with a payload that a broker has put in. */
function forgedRecords() {
  const peer = new SessionController(() => {}, { identity: THEIRS });
  const { payload } = peer.message("set", SET);
  return [0, 1].map((payload_security) => {
    Object.assign(peer, { session: 5 + payload_security, next: 1, expected: 1 });
    return peer.record(payload, {}, { payload_security });
  });
}

async function clientHello() {
  const tunnel = new Tunnel("client", { cert: THEIRS.cert, key: THEIRS.key });
  await tunnel.settle();
  tunnel.close();
  return Buffer.concat(tunnel.takeOutput());
}

const derOf = ({ certificate }) => Buffer.from(certificate.rawData);

export const USP_SESSION_TARGETS = {
  "USP session records": {
    seeds: [...plainRecords(), ...forgedRecords()],
    words: WORDS,
    parse: async (record) => put(await plainRig(), record),
  },
  "USP signed records": {
    seeds: forgedRecords(),
    words: WORDS,
    async parse(record) {
      const rig = await tlsRig();
      const outcome = await put(rig, record);
      assert.deepEqual(rig.endpoint.get(CODE), { [CODE]: "" });
      assert.equal(rig.endpoint.instances("Device.LocalAgent.Controller.").length, 2);
      return outcome;
    },
  },
  "USP segments": {
    // An octet is a segment: its two states, and its payload.
    seeds: [[0], [0x11, 0x22, 0x33], [0x11, 0x23, 0x21, 0x33]],
    refusal: SessionFailure,
    parse(input) {
      const reassembly = new Reassembly();
      const whole = [...input].map((octet) =>
        reassembly.add({
          payload_sar_state: octet >> 4 & 3,
          payloadrec_sar_state: octet & 3,
          payload: [Buffer.of(octet)],
        })
      ).filter(Boolean);
      const joined = Buffer.concat(whole);
      assert.deepEqual(joined, input.subarray(0, joined.length));
      return whole[0];
    },
  },
  "TLS inside records": {
    seeds: [await clientHello()],
    refusal: SessionFailure,
    async parse(input) {
      const tunnel = new Tunnel("server", { cert: OWN.cert, key: OWN.key });
      try {
        assert.deepEqual([(await tunnel.read(input)).length, tunnel.peerCertificate], [
          0,
          undefined,
        ]);
        return tunnel.takeOutput()[0];
      } finally {
        tunnel.close();
      }
    },
  },
  "USP certificates": {
    seeds: [derOf(THEIRS)],
    parse(der) {
      const [certificate] =
        chainOf(`-----BEGIN CERTIFICATE-----${der.toString("base64")}-----END CERTIFICATE-----`) ??
          [];
      if (!certificate) return undefined;
      // What a record's signer or a controller gives reaches these three unchecked.
      hasP256Key(certificate), names(certificate, ACS), certificateValues(certificate);
      try {
        verifyChain([certificate.der], [derOf(CA)], { now: new Date("2026-01-01") });
      } catch {
        return false;
      }
      assert(
        der.includes(Buffer.from(THEIRS.certificate.tbs)),
        "an altered certificate is trusted",
      );
      return true;
    },
  },
  "revocation lists": {
    seeds: [await revoke(CA, THEIRS, OWN)],
    parse(input) {
      try {
        return revokedIn(input);
      } catch (error) {
        return assert.match(error.message, /no certificate revocation list/);
      }
    },
  },
};
