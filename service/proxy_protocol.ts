import { Buffer } from "node:buffer";
import { BlockList, isIP, type Socket, SocketAddress } from "node:net";

/** HAProxy's PROXY protocol, versions 1 and 2, by which a load balancer names its client. */

const TLS_HANDSHAKE = 0x16;
const V1_MAX_BYTES = 107;
const V2_SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const V2_HEAD_BYTES = 16;
const V2_COMMANDS = { local: 0x20, proxy: 0x21 };
/** By the byte of the family and transport: the size of an address. */
const V2_TCP: Record<number, number> = { 0x11: 4, 0x21: 16 };

export interface Header {
  length: number;
  /** Undefined if the balancer speaks for itself, as in a health check. */
  address?: string | undefined;
}

const familyOf = (address: string) => isIP(address) === 6 ? "ipv6" : "ipv4";

/** Throws unless each is an address, or a subnet such as `10.0.0.0/24`. */
export function matcherOf(subnets: readonly string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const subnet of subnets) {
    const [, address = "", bits] = /^([^/]+)(?:\/(\d+))?$/.exec(subnet) ?? [];
    if (bits) list.addSubnet(address, Number(bits), familyOf(address));
    else list.addAddress(address, familyOf(address));
  }
  return (address) => list.check(address, familyOf(address));
}

/** Undefined until it is whole. TLS may start without one. Throws at anything else. */
export function parseHeader(bytes: Buffer): Header | undefined {
  if (bytes[0] === TLS_HANDSHAKE) return { length: 0 };
  return bytes[0] === V2_SIGNATURE[0] ? parseBinary(bytes) : parseText(bytes);
}

function parseText(bytes: Buffer): Header | undefined {
  const text = bytes.toString("latin1", 0, V1_MAX_BYTES);
  if (!text.includes("\n") && bytes.length < V1_MAX_BYTES) return undefined;
  const [line, address] =
    /^PROXY (?:UNKNOWN.*|TCP[46] ([\da-fA-F:.]+) \S+ \d+ \d+)\r\n/.exec(text) ??
      [];
  if (!line || (address && !isIP(address))) throw new Error("the PROXY header is malformed");
  return { length: line.length, address };
}

function parseBinary(bytes: Buffer): Header | undefined {
  if (bytes.length < V2_HEAD_BYTES) return undefined;
  const [command = 0, family = 0] = bytes.subarray(V2_SIGNATURE.length);
  const length = V2_HEAD_BYTES + bytes.readUInt16BE(V2_HEAD_BYTES - 2);
  const size = command === V2_COMMANDS.proxy && V2_TCP[family] || 0;
  const isSound = V2_SIGNATURE.equals(bytes.subarray(0, V2_SIGNATURE.length)) &&
    Object.values(V2_COMMANDS).includes(command) && length >= V2_HEAD_BYTES + 2 * size;
  if (!isSound) throw new Error("the PROXY header is malformed");
  if (bytes.length < length) return undefined;
  if (!size) return { length };
  const source = bytes.subarray(V2_HEAD_BYTES, V2_HEAD_BYTES + size);
  if (size === 4) return { length, address: source.join(".") };
  const address = source.toString("hex").replace(/.{4}(?!$)/g, "$&:");
  return { length, address: new SocketAddress({ address, family: "ipv6" }).address };
}

/** Gives the client's address, if there is one, and leaves what follows to be read. */
export function readHeader(socket: Socket): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    socket.once("close", () => resolve(undefined)).on("readable", function take() {
      try {
        bytes = Buffer.concat([bytes, socket.read() ?? Buffer.alloc(0)]);
        const header = parseHeader(bytes);
        if (!header) return;
        socket.off("readable", take).unshift(bytes.subarray(header.length));
        resolve(header.address);
      } catch (error) {
        reject(error);
      }
    });
  });
}
