/** TR-369 §6.3.1. A signature covers the fields around a payload, and not the payload. */
import { Buffer } from "node:buffer";
import { type KeyObject, sign, verify } from "node:crypto";
import type { Certificate } from "../../../../lib/net/certificate.ts";
import { fromUint64 } from "../wire/mod.ts";
import type { Uint64, UspRecord } from "../wire/types.ts";
import { type Chain, chainOf, hasP256Key } from "./certificates.ts";

function uint32(value = 0): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value >>> 0);
  return bytes;
}

function uint64(value: Uint64): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(fromUint64(value));
  return bytes;
}

/** R-E2E.32 and R-E2E.32.1. */
function signedPart(record: UspRecord): Buffer {
  const session = record.session_context;
  return Buffer.concat([
    ...[record.version, record.to_id, record.from_id].map((text) => Buffer.from(text)),
    uint32(record.payload_security),
    Buffer.from(record.sender_cert ?? []),
    ...session
      ? [
        ...[session.session_id, session.sequence_id].map(uint64),
        ...[session.expected_id, session.retransmit_id].map(uint64),
        uint32(session.payload_sar_state),
        uint32(session.payloadrec_sar_state),
      ]
      : [],
  ]);
}

export function signed(record: UspRecord, key: KeyObject): UspRecord {
  return { ...record, mac_signature: sign("sha256", signedPart(record), key) };
}

export function isSignedBy(record: UspRecord, certificate: Certificate): boolean {
  try {
    const { mac_signature: signature } = record;
    return !!signature?.length && hasP256Key(certificate) &&
      verify("sha256", signedPart(record), certificate.x509.publicKey, signature);
  } catch {
    return false;
  }
}

/** The chain in the record, or else one of `known`, whose key has signed the record. */
export function signerOf(record: UspRecord, known: (Chain | undefined)[] = []): Chain | undefined {
  const pem = record.sender_cert?.length && Buffer.from(record.sender_cert).toString();
  return (pem ? [chainOf(pem)] : known).find((chain) => chain && isSignedBy(record, chain[0]));
}
