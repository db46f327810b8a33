/** TR-369 §3.3 and §3.4, by DHCPINFORM (RFC 2131 §3.4). It is for a lease that tells nothing. */
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { ask } from "./datagram.ts";
import { decodeV4, encodeV4, END, type Offer, option, optionsIn } from "./dhcp_options.ts";

const COOKIE = Buffer.of(99, 130, 83, 99);
const [HEADER_BYTES, SMALLEST_BYTES] = [236, 300];
const [INFORM, ACK] = [8, 5];
const OPTION = {
  nameServers: 6,
  overload: 52,
  type: 53,
  server: 54,
  wanted: 55,
  maxSize: 57,
  vendorClass: 124,
  vendorSpecific: 125,
};

interface Sender {
  address: string;
  mac: string;
}

/** `identity` is the gateway's OUI, serial number and product class. */
export function encodeInform(id: Uint8Array, { address, mac }: Sender, identity: string[]): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.set([1, 1, 6, 0, ...id]);
  header.set(address.split(".").map(Number), 12);
  header.write(mac.replaceAll(":", ""), 28, 16, "hex");
  const { vendorClass, vendorOptions } = encodeV4(identity);
  const packet = Buffer.concat([
    header,
    COOKIE,
    option(OPTION.type, Buffer.of(INFORM)),
    option(OPTION.maxSize, Buffer.of(0x05, 0xdc)),
    option(OPTION.wanted, Buffer.of(OPTION.nameServers, OPTION.vendorSpecific)),
    // R-DIS.1
    option(OPTION.vendorClass, vendorClass),
    // R-DIS.2a
    option(OPTION.vendorSpecific, vendorOptions),
    Buffer.of(END),
  ]);
  return Buffer.concat([packet], Math.max(packet.length, SMALLEST_BYTES));
}

/** Undefined for anything but the DHCPACK to `id`. */
export function decodeAck(id: Uint8Array, packet: Buffer): Offer | undefined {
  const isOurs = packet[0] === 2 && packet.subarray(4, 8).equals(id);
  if (!isOurs || !packet.subarray(HEADER_BYTES, HEADER_BYTES + 4).equals(COOKIE)) return undefined;
  const options = optionsIn(packet.subarray(HEADER_BYTES + 4));
  const overload = options.get(OPTION.overload)?.[0] ?? 0;
  if (overload & 1) optionsIn(packet.subarray(108, HEADER_BYTES), options);
  if (overload & 2) optionsIn(packet.subarray(44, 108), options);
  if (options.get(OPTION.type)?.[0] !== ACK) return undefined;
  const address = (code: number) => options.get(code)?.subarray(0, 4).join(".") ?? "";
  return {
    server: address(OPTION.server),
    nameServer: address(OPTION.nameServers),
    values: decodeV4(options.get(OPTION.vendorSpecific) ?? Buffer.of()),
  };
}

export function inform(lan: Sender, identity: string[], signal: AbortSignal) {
  const id = randomBytes(4);
  return ask({
    bytes: encodeInform(id, lan, identity),
    ...{ from: lan.address, ownPort: 68, to: "255.255.255.255", port: 67 },
    read: (packet) => decodeAck(id, packet),
  }, signal);
}
