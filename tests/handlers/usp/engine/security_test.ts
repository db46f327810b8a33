/** Signatures, and TLS inside records. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createPrivateKey } from "node:crypto";
import { signed } from "../../../../handlers/usp/engine/trust/signature.ts";
import { decodeRecord, encodeRecord } from "../../../../handlers/usp/engine/wire/mod.ts";
import { certify } from "../../../support/usp_session.ts";
import { ACS, AGENT, CONTROLLER, LA, recordOf } from "./rig.ts";
import { CA, E2E, GET, OWN, sessionRig, sessionTest, THEIRS } from "./session_rig.ts";

const [TLS, SIGNED] = [{ security: "tls" }, { security: "signed" }];
const CODE = `${CONTROLLER}ProvisioningCode`;
const SET = {
  update_objs: [{
    obj_path: CONTROLLER,
    param_settings: [{ param: "ProvisioningCode", value: "forged" }],
  }],
};
const EXPIRED = await certify(ACS, { issuer: CA, to: "2021-01-01" });

/** The same record, but for what `change` does to it. */
function altered(bytes, change) {
  const record = decodeRecord(Buffer.from(bytes));
  change(record, record.session_context);
  return encodeRecord(record);
}

/** The records that `work` would have the controller send. */
async function withheld(rig, work) {
  const held = [];
  rig.peer.wire = (record) => held.push(record);
  work();
  await rig.quiet();
  rig.peer.wire = rig.put;
  return held;
}

async function assertUnanswered(rig, reason) {
  rig.peer.begin();
  await rig.quiet();
  assert.deepEqual(rig.peer.segments, []);
  assert.match(await rig.other.value(`${E2E}X_PHG_LastError`), reason);
}

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  sessionTest(
    `with ${maxVersion}, a broker sees nothing of what either end says`,
    TLS,
    async (rig) => {
      const peer = Object.assign(rig.peer, { maxVersion });
      await peer.subscribe("ValueChange", CODE);
      await peer.set(CONTROLLER, { ProvisioningCode: "confidential" });
      const { param_value } = await peer.until(() => peer.notified("value_change")[0]);
      assert.equal(param_value, "confidential");
      const seen = Buffer.concat([...peer.sent, ...peer.segments.map(({ bytes }) => bytes)]);
      assert.doesNotMatch(seen.toString("latin1"), /confidential|Device\./);
      assert.equal(peer.segments.at(-1).record.sender_cert.length, 0);
    },
  );

  sessionTest(
    `R-E2E.41 R-SEC.23 a notification begins a session with ${maxVersion}, and waits for it`,
    TLS,
    async (rig) => {
      const peer = Object.assign(rig.peer, { maxVersion });
      await peer.subscribe("Event", "Device.Boot!");
      await rig.restart({
        commandKey: "",
        cause: "LocalReboot",
        reason: "",
        firmwareUpdated: false,
      });
      await peer.until(() => peer.notified("event").length);
      assert.deepEqual([peer.recordsOf("no_session_context"), await peer.value(`${E2E}Status`)], [
        [],
        "Up",
      ]);
    },
  );
}

sessionTest("large messages pass through TLS, whole and in segments", TLS, async ({ peer }) => {
  const param_paths = Array(60).fill("Device.");
  for (const size of [0, 20_000, 2000]) {
    await peer.set(E2E, { MaxUSPRecordSize: size });
    peer.segments = [];
    assert.equal((await peer.ask("get", { param_paths })).req_path_results.length, 60);
    assert(peer.segments.every(({ bytes }) => !size || bytes.length <= size));
    const states = peer.segments.map((each) => each.payloadrec_sar_state).join("");
    assert.match(states, { 0: /^0$/, 20_000: /^0{9,}$/, 2000: /^(12*3){9,}0?$/ }[size]);
  }
  peer.chunk = 100_000;
  const long = Array(900).fill(`Device.${"x".repeat(1000)}`);
  await assert.rejects(peer.ask("get", { param_paths: long }), /7005/);
});

sessionTest("a handshake fits into the smallest records", TLS, async (rig) => {
  await rig.other.update(E2E, { MaxUSPRecordSize: 512 });
  await rig.peer.ask("get", GET);
  assert(rig.peer.segments.every(({ bytes }) => bytes.length <= 512));
});

sessionTest(
  "TP-469 2.6 R-SEC.19 without the time, an expired certificate is taken",
  TLS,
  async (rig) => {
    rig.trust.isClockSet = () => false;
    rig.peer.identity = EXPIRED;
    assert.equal(await rig.peer.value(`${LA}EndpointID`), AGENT);
  },
);

sessionTest(
  "TP-469 2.7 R-E2E.30 a Get with an invalid signature is not answered",
  SIGNED,
  async (rig) => {
    const { peer } = rig;
    peer.begin();
    const record = peer.record(peer.message("get", GET).payload);
    for (const mac_signature of [Buffer.alloc(0), Buffer.alloc(71, 1), peer.sign(Buffer.of(1))]) {
      assert.equal(
        await rig.put(altered(record, (r) => r.mac_signature = mac_signature)),
        "ignored",
      );
    }
    assert.deepEqual(peer.segments, []);
    await rig.put(record);
    assert(peer.messages[0].body.response.get_resp);
  },
);

sessionTest(
  "TP-469 2.8 R-SEC.20 with the time, an expired certificate is not answered",
  TLS,
  (rig) => {
    rig.peer.identity = EXPIRED;
    return assertUnanswered(rig, /has expired/);
  },
);

sessionTest(
  "TP-469 3.2 R-SEC.22 a plain Get that nothing protects is ignored",
  TLS,
  async (rig) => {
    const { peer } = rig;
    assert.equal(await rig.put(recordOf({ get: GET })), "ignored");
    peer.isPlain = true;
    peer.begin();
    assert.equal(await rig.put(peer.record(peer.message("get", GET).payload)), "ignored");
    assert.deepEqual([peer.records, peer.segments], [[], []]);
  },
);

sessionTest("TP-469 3.3 R-E2E.30 a hello with an invalid signature is ignored", TLS, (rig) => {
  rig.peer.sign = () => Buffer.alloc(70, 7);
  return assertUnanswered(rig, /no good signature/);
});

sessionTest(
  "R-E2E.10 R-E2E.12 after an alert in the handshake, the next try waits its time",
  TLS,
  async (rig) => {
    const { peer, clock } = rig;
    await peer.subscribe("Event", `${LA}Periodic!`);
    await peer.set(CONTROLLER, { PeriodicNotifInterval: 60 });
    await rig.restart();
    const { createTls } = peer;
    const alert = Buffer.from("15030300020228", "hex");
    peer.createTls = (_isClient, _identity, send) => ({ read: () => send(alert), close() {} });
    peer.segments = [];
    const sessions = () => new Set(peer.segments.map(({ session }) => session)).size;
    const pass = async (seconds) => (await clock.advance(seconds), await rig.quiet(), sessions());
    assert.equal(await pass(60), 1);
    assert.equal(await rig.other.value(`${E2E}CurrentRetryCount`), "1");
    peer.createTls = createTls;
    assert.deepEqual([await pass(4.99), await pass(5.02)], [1, 2]);
    assert.deepEqual([peer.notified("event").length, await peer.value(`${E2E}CurrentRetryCount`)], [
      1,
      "0",
    ]);
  },
);

sessionTest("R-E2E.13 R-SEC.21 a restart forgets the session and its retries", TLS, async (rig) => {
  const state = () =>
    rig.other.values(E2E).then((all) => [all[`${E2E}Status`], all[`${E2E}CurrentRetryCount`]]);
  await rig.peer.ask("get", GET);
  await rig.restart();
  assert.deepEqual(await state(), ["Down", "0"]);
  rig.peer.begin();
  rig.peer.sendPayload(Buffer.from("no TLS at all"));
  await rig.quiet();
  assert.deepEqual(await state(), ["Down", "1"]);
  await rig.restart();
  assert.deepEqual(await state(), ["Down", "0"]);
});

sessionTest(
  "R-E2E.10 R-E2E.11 a handshake that gets no answer is tried again, ever more slowly",
  TLS,
  async (rig) => {
    const { peer, clock } = rig;
    await peer.subscribe("ValueChange", CODE);
    await rig.restart();
    Object.assign(peer, { isDeaf: true, segments: [] });
    await rig.other.update(CONTROLLER, { ProvisioningCode: "x" });
    for (let minute = 0; minute < 60; minute++) await clock.advance(60), await rig.quiet();
    assert(peer.segments.length >= 8 && peer.segments.length <= 11, `${peer.segments.length}`);
    peer.isDeaf = false;
    await clock.advance(5200);
    await peer.until(
      async () => (await clock.advance(60),
        await rig.quiet(),
        peer.notified("value_change").length),
    );
  },
);

sessionTest(
  "TP-469 3.7 R-E2E.43 a TLS certificate without the controller's id is rejected",
  TLS,
  async (rig) => {
    const { peer } = rig;
    peer.tlsIdentity = await certify("self::another", { issuer: CA });
    const { payload, answer } = peer.message("get", GET);
    peer.begin();
    await peer.up();
    assert.equal(peer.tls.peer.subjectaltname, `URI:urn:bbf:usp:id:${AGENT}`);
    peer.tls.write(payload);
    await rig.quiet();
    assert.equal(answer(), undefined);
    assert.match(await rig.other.value(`${E2E}X_PHG_LastError`), /not the one that signs/);
  },
);

sessionTest(
  "TP-469 3.13 R-E2E.18 R-E2E.19 a plain record in a TLS session ends it",
  TLS,
  async (rig) => {
    const { peer } = rig;
    await peer.ask("get", GET);
    const [{ session }, { payload, answer }] = [peer, peer.message("get", GET)];
    await rig.put(peer.record(payload, {}, { payload_security: 0 }));
    await peer.until(() => peer.session !== session);
    await peer.ask("get", GET);
    assert.equal(answer(), undefined);
  },
);

const WRONG_CERTIFICATES = {
  "of another CA":
    async () => [await certify(ACS, { issuer: await certify() }), /not signed by a trusted/],
  "that is self-signed": async () => [await certify(ACS), /not signed by a trusted/],
  "for another endpoint":
    async () => [await certify("self::other", { issuer: CA }), /lacks its endpoint id/],
  "with the id inside another name": async () => [
    await certify(ACS, { issuer: CA, name: `urn:x, URI:urn:bbf:usp:id:${ACS}` }),
    /lacks its endpoint id/,
  ],
  "that another controller issued": async () => {
    const issuer = await certify("self::other", { issuer: CA });
    const forged = await certify(ACS, { issuer });
    return [{ ...forged, cert: forged.cert + issuer.cert }, /is not a CA/];
  },
  "without its key": () => [{ cert: THEIRS.cert, key: OWN.key }, /no good signature/],
};

for (const [name, make] of Object.entries(WRONG_CERTIFICATES)) {
  sessionTest(
    `R-SEC.0a R-SEC.2 R-SEC.3 R-SEC.24 a certificate ${name} is not answered, even with TOFU`,
    {
      ...TLS,
      trust: { firstUse: true },
    },
    async (rig) => {
      const [identity, reason] = await make();
      Object.assign(rig.peer, { identity, tlsIdentity: THEIRS });
      await assertUnanswered(rig, reason);
    },
  );
}

sessionTest(
  "R-E2E.23 a record with a forged field changes nothing, and restarts its session",
  TLS,
  async (rig) => {
    const { peer, clock } = rig;
    const forgeries = [
      (r) => r.version = "1.3",
      (r) => r.payload_security = 0,
      (r) => r.sender_cert = undefined,
      ...["sequence_id", "expected_id", "retransmit_id", "payload_sar_state"]
        .map((name) => (_, fields) => fields[name] = 1),
    ];
    await peer.ask("get", GET);
    for (const forge of forgeries) {
      const { session } = peer;
      const [genuine] = await withheld(rig, () => peer.tls.write(peer.message("set", SET).payload));
      assert.equal(await rig.put(altered(genuine, forge)), "ignored");
      await peer.until(() => peer.session !== session);
      assert.equal(await peer.value(CODE), "");
      await clock.advance(60);
    }
  },
);

sessionTest(
  "a forged record that names no session changes nothing, not even the session",
  TLS,
  async (rig) => {
    const { peer } = rig;
    await peer.ask("get", GET);
    const { session } = peer;
    const [genuine] = await withheld(rig, () => peer.tls.write(peer.message("set", SET).payload));
    const forgeries = [
      (r) => r.disconnect = (r.session_context = undefined, {}),
      (_, fields) => fields.session_id = 1,
    ];
    const writes = rig.writes();
    for (const forge of forgeries) assert.equal(await rig.put(altered(genuine, forge)), "ignored");
    assert.deepEqual([rig.writes(), await rig.other.value(CODE)], [writes, ""]);
    await rig.put(genuine);
    assert.deepEqual([await peer.value(CODE), peer.session], ["forged", session]);
  },
);

sessionTest(
  "forged records restart a session once a minute, and it works in between",
  TLS,
  async (rig) => {
    const { peer, clock } = rig;
    const sessions = new Set();
    await peer.ask("get", GET);
    for (let seconds = 0; seconds < 150; seconds += 25) {
      await rig.put(altered(peer.sent.at(-1), (r) => r.version = "1.3"));
      await rig.quiet();
      await clock.advance(25);
      await rig.quiet();
      await peer.ask("get", GET);
      sessions.add(peer.session);
    }
    assert.equal(sessions.size, 3);
  },
);

for (const [name, hasSession] of [["without a session", false], ["with a plain session", true]]) {
  sessionTest(
    `R-E2E.30 R-SEC.26 a signature is checked even from a controller ${name}`,
    async (rig) => {
      if (!hasSession) rig.options.controllers[0].session = rig.endToEnd = undefined;
      await rig.restart();
      const key = createPrivateKey(THEIRS.key);
      const plain = decodeRecord(recordOf({ get: GET }));
      const good = signed({ ...plain, sender_cert: Buffer.from(THEIRS.cert) }, key);
      const answers = [];
      for (const record of [plain, good, { ...good, version: "1.3" }, signed(plain, key)]) {
        answers.push((await rig.deliver(encodeRecord(record))).replies.length);
      }
      assert.deepEqual(answers, [1, 1, 0, 0]);
    },
  );
}

const PAYLOAD_FORGERIES = {
  "a flipped bit": ([first]) => altered(first, (_, { payload }) => payload[0][9] ^= 1),
  "plain text": ([first], plain) => altered(first, (_, fields) => fields.payload = [plain]),
  "the next message": ([first, second]) =>
    altered(first, (_, fields) => fields.payload = decodeRecord(second).session_context.payload),
  "two messages": ([first, second]) =>
    altered(
      first,
      (_, { payload }) => payload.push(...decodeRecord(second).session_context.payload),
    ),
};

for (const [name, forge] of Object.entries(PAYLOAD_FORGERIES)) {
  sessionTest(`a payload with ${name} under a good signature changes nothing`, TLS, async (rig) => {
    const { peer } = rig;
    await peer.ask("get", GET);
    const { payload } = peer.message("set", SET);
    const write = () => withheld(rig, () => peer.tls.write(payload));
    await rig.put(forge([...await write(), ...await write()], payload));
    await rig.quiet();
    assert.equal(await peer.value(CODE), "");
  });
}

for (const options of [TLS, SIGNED]) {
  sessionTest(
    `a replay changes nothing under ${options.security}, even after a restart`,
    options,
    async (rig) => {
      const { peer } = rig;
      await peer.ask("set", SET);
      const recorded = peer.sent.splice(0);
      await rig.other.update(CONTROLLER, { ProvisioningCode: "" });
      for (const interlude of [() => {}, () => peer.begin(), () => rig.restart()]) {
        await interlude();
        for (const record of recorded) assert.equal(await rig.put(record), "ignored");
        await rig.quiet();
        assert.equal(await peer.value(CODE), "");
      }
    },
  );
}

sessionTest("records that change places are carried out in their order", TLS, async (rig) => {
  const { peer } = rig;
  await peer.ask("get", GET);
  const asked = [peer.message("set", SET), peer.message("get", { param_paths: [CODE] })];
  const held = [];
  for (const { payload } of asked) {
    held.unshift(...await withheld(rig, () => peer.tls.write(payload)));
  }
  for (const record of held) await rig.put(record);
  const { response } = await peer.until(asked[1].answer);
  assert.equal(
    response.get_resp.req_path_results[0].resolved_path_results[0].result_params.ProvisioningCode,
    "forged",
  );
});

sessionTest("no Set takes the protection away", TLS, async ({ peer }) => {
  await assert.rejects(peer.set(E2E, { SessionMode: "Allow" }), /7012/);
  await assert.rejects(peer.set(E2E, { PayloadSecurity: "Plaintext" }), /7013/);
});

Deno.test("R-SEC.10 an agent's certificate that lacks its id is refused at the start", async () => {
  await using rig = await sessionRig(TLS);
  await rig.stop();
  rig.trust.identity = THEIRS;
  assert.throws(
    rig.start,
    /needs a P-256 key, and the subjectAltName URI:urn:bbf:usp:id:self::gw-17/,
  );
  rig.state.close();
});

const alertsTo = ({ segments }) =>
  segments.map(({ payload }) => Buffer.concat(payload).toString("hex"))
    .filter((hex) => hex.startsWith("150303"));

sessionTest(
  "TP-469 3.5 a failed handshake ends in an alert, and is retried in time",
  TLS,
  async (rig) => {
    const { peer, clock } = rig;
    peer.maxVersion = "TLSv1.2";
    await peer.subscribe("Event", `${LA}Periodic!`);
    await peer.set(CONTROLLER, { PeriodicNotifInterval: 60 });
    const { createTls } = peer;
    // Its second flight stops after the certificate, with an alert.
    peer.createTls = (isClient, identity, send, take) =>
      createTls(isClient, identity, (flight) => {
        const isHello = isClient && flight[5] === 1;
        const first = flight.subarray(0, 5 + flight.readUInt16BE(3));
        send(isHello ? flight : Buffer.concat([first, Buffer.from("15030300020228", "hex")]));
      }, take);
    peer.segments = [];
    const sessions = () => new Set(peer.segments.map(({ session }) => session)).size;
    const pass = async (seconds) => (await clock.advance(seconds), await rig.quiet(), sessions());
    peer.begin();
    await rig.quiet();
    assert.deepEqual(alertsTo(peer), ["15030300020228"]);
    assert.equal(await rig.other.value(`${E2E}Status`), "Down");
    // The agent's own attempt fails too. The waits are 5 to 10 s, and then 10 to 20 s.
    let seconds = 0;
    while (await pass(0.25) < 2) assert(++seconds < 40);
    assert(seconds >= 19);
    assert.equal(alertsTo(peer).length, 2);
    peer.createTls = createTls;
    assert.deepEqual([await pass(9.7), await pass(10.4)], [2, 3]);
    assert.equal(await peer.value(`${E2E}CurrentRetryCount`), "0");
  },
);

sessionTest(
  "a TLS 1.2 certificate that is refused gets an alert, and no Finished",
  TLS,
  async (rig) => {
    const peer = Object.assign(rig.peer, { maxVersion: "TLSv1.2" });
    peer.tlsIdentity = await certify("self::another", { issuer: CA });
    peer.begin();
    await rig.quiet();
    assert.deepEqual([alertsTo(peer), peer.tls.write], [["1503030002022a"], undefined]);
  },
);

Deno.test("R-SEC.11 R-SEC.12 no certificate can be shared: a wildcard stands for no id", async () => {
  await using rig = await sessionRig(TLS);
  rig.peer.identity = await certify("self::*", { issuer: CA });
  await assertUnanswered(rig, /lacks its endpoint id/);
  await rig.stop();
  rig.options.endpointId = "os::00256D-0123456789";
  for (const id of ["os::00256D-*", "os::*"]) {
    rig.trust.identity = await certify(id);
    assert.throws(rig.start, /needs .* URI:urn:bbf:usp:id:os::00256D-0123456789/);
    rig.state.close();
  }
});
