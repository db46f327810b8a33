/**
 * One UDP packet with a hop limit, and the ICMP error that it causes. Linux hands that to the
 * sending socket (`IP_RECVERR` in ip(7)), so no privilege is needed. Layouts are of 64-bit Linux.
 */
import { Buffer } from "node:buffer";
import { isIPv4 } from "node:net";
import { type Libc, withLibc } from "../../../lib/process/libc.ts";

/** IANA's for traceroute, so nothing listens there. */
export const PROBE_PORT = 33434;
/** A wait in the kernel can't be aborted, so it is taken in parts. */
const SLICE_MS = 250;
const [SOCK_DGRAM, SOCK_NONBLOCK, SOCK_CLOEXEC] = [2, 0x800, 0x80000];
const [SOL_SOCKET, SO_BINDTODEVICE, MSG_ERRQUEUE, POLLIN] = [1, 25, 0x2000, 1];

/** The numbers of each family's options and ICMP messages, and where its `sockaddr` has the host. */
const IPV4 = {
  ...{ family: 2, at: 4, size: 4, level: 0, receiveErrors: 11, hopLimit: 2, trafficClass: 1 },
  ...{ icmpOrigin: 2, timeExceeded: 11, unreachable: 3, closedPort: 3 },
};
const IPV6: typeof IPV4 = {
  ...{ family: 10, at: 8, size: 16, level: 41, receiveErrors: 25, hopLimit: 16, trafficClass: 67 },
  ...{ icmpOrigin: 3, timeExceeded: 3, unreachable: 1, closedPort: 4 },
};

export interface Probe {
  /** An address. */
  to: string;
  device: string | undefined;
  hopLimit: number;
  bytes: number;
  dscp: number;
  /** How long to wait for an answer. */
  ms: number;
  signal: AbortSignal;
}

export interface Echo {
  /** `expired` is from a router on the way, and `refused` from one that won't pass it on. */
  kind: "expired" | "refused" | "arrived";
  from: string;
  /** ICMP's. */
  code: number;
  ms: number;
}

const cString = (text: string) => Buffer.from(`${text}\0`);

/** Undefined for silence, and `unsent` if the kernel has no way there. */
export async function probe(options: Probe): Promise<Echo | "unsent" | undefined> {
  const { to, device, hopLimit, bytes, dscp, ms, signal } = options;
  const libc = withLibc((libc) => libc);
  if (!libc) throw new Error("this system has no C library to send probes with");
  const ip = isIPv4(to) ? IPV4 : IPV6;
  const address = Buffer.alloc(28);
  address.writeUInt16LE(ip.family);
  address.writeUInt16BE(PROBE_PORT, 2);
  if (libc.inet_pton(ip.family, cString(to), address.subarray(ip.at)) !== 1) return "unsent";
  // A socket for each probe, so that a late answer is not taken for the next one's.
  const socket = libc.socket(ip.family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (socket < 0) return "unsent";
  try {
    const set = (level: number, name: number, value: Buffer | Int32Array) =>
      libc.setsockopt(socket, level, name, value as BufferSource, value.byteLength) === 0;
    const isReady = set(ip.level, ip.receiveErrors, Int32Array.of(1)) &&
      set(ip.level, ip.hopLimit, Int32Array.of(hopLimit)) &&
      set(ip.level, ip.trafficClass, Int32Array.of(dscp << 2)) &&
      (!device || set(SOL_SOCKET, SO_BINDTODEVICE, cString(device)));
    const sentAt = performance.now();
    const block = new Uint8Array(bytes);
    if (!isReady || libc.sendto(socket, block, BigInt(bytes), 0, address, address.length) < 0) {
      return "unsent";
    }
    for (let left = ms; left > 0; left = sentAt + ms - performance.now()) {
      signal.throwIfAborted();
      const slice = Math.ceil(Math.min(left, SLICE_MS));
      if (await libc.poll(Int32Array.of(socket, POLLIN), 1n, slice) < 1) continue;
      const took = performance.now() - sentAt;
      const error = errorOn(socket, libc);
      // Without an error, it was a packet, from a host that does listen on that port.
      if (!error) return { kind: "arrived", from: to, code: 0, ms: took };
      return echoIn(error, address, ip, libc, took);
    }
    return undefined;
  } finally {
    libc.close(socket);
  }
}

/** A `sock_extended_err`, followed by the `sockaddr` of its sender. */
function errorOn(socket: number, libc: Libc): Buffer | undefined {
  const control = Buffer.alloc(256);
  const pointer = Deno.UnsafePointer.value(Deno.UnsafePointer.of(control));
  const message = BigUint64Array.of(0n, 0n, 0n, 0n, pointer, BigInt(control.length), 0n);
  return libc.recvmsg(socket, message, MSG_ERRQUEUE) < 0 ? undefined : control.subarray(16);
}

function echoIn(error: Buffer, to: Buffer, ip: typeof IPV4, libc: Libc, ms: number) {
  const [origin, type, code = 0] = error.subarray(4);
  if (origin !== ip.icmpOrigin) return "unsent";
  const hostIn = (address: Buffer) => address.subarray(ip.at, ip.at + ip.size);
  const [sender, text] = [hostIn(error.subarray(16)), Buffer.alloc(46)];
  libc.inet_ntop(ip.family, sender as BufferSource, text, text.length);
  // A host with several addresses may answer from another.
  const hasArrived = sender.equals(hostIn(to)) ||
    (type === ip.unreachable && code === ip.closedPort);
  const kind = type === ip.timeExceeded ? "expired" : hasArrived ? "arrived" : "refused";
  return { kind, from: text.toString("latin1", 0, text.indexOf(0)), code, ms } satisfies Echo;
}
