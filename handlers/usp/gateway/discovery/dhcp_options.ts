/** The Broadband Forum's options (TR-369 §3.3, §3.4), as DHCPv4 and DHCPv6 carry them. */
import { Buffer } from "node:buffer";

const BROADBAND_FORUM = Buffer.of(0, 0, 0x0d, 0xe9);
const PAD = 0;
export const END = 255;
/** The parameters of `Device.DeviceInfo.` that a request tells, in the order of their codes. */
export const IDENTITY = ["ManufacturerOUI", "SerialNumber", "ProductClass"] as const;
/** DHCPv6 has the codes of an identity this much higher. */
const V6_SHIFT = 10;

const NAMES = {
  4: "ManufacturerOUI",
  5: "SerialNumber",
  6: "ProductClass",
  25: "URL",
  26: "ProvisioningCode",
  27: "USPNotifRetryMinimumWaitInterval",
  28: "USPNotifRetryIntervalMultiplier",
  29: "EndpointID",
} as const;

export interface Offer {
  server: string;
  nameServer: string;
  values: Partial<Record<typeof NAMES[keyof typeof NAMES], string>>;
}

const counted = (...parts: Uint8Array[]) => {
  const data = Buffer.concat(parts);
  return Buffer.concat([Buffer.of(data.length), data]);
};

export const option = (code: number, ...parts: Uint8Array[]) =>
  Buffer.concat([Buffer.of(code), counted(...parts)]);

const bytesOf = (text: string) => Buffer.from(text).subarray(0, 64);

/** The data of the options 124 and 125. */
export function encodeV4(identity: string[]) {
  const own = identity.map((text, index) => option(index + 1, bytesOf(text)));
  return {
    vendorClass: Buffer.concat([BROADBAND_FORUM, counted(counted(bytesOf("usp")))]),
    vendorOptions: Buffer.concat([BROADBAND_FORUM, counted(...own)]),
  };
}

/** The data of the options 16 and 17, where each code and length has two bytes. */
export function encodeV6(identity: string[]) {
  const wide = (text: string) => [Buffer.of(0), counted(bytesOf(text))];
  const own = identity.flatMap((
    text,
    index,
  ) => [Buffer.of(0, index + 1 + V6_SHIFT), ...wide(text)]);
  return {
    vendorClass: Buffer.concat([BROADBAND_FORUM, ...wide("usp")]),
    vendorOptions: Buffer.concat([BROADBAND_FORUM, ...own]),
  };
}

/** RFC 3396: an option that comes again goes on. One that is cut short ends the reading. */
export function optionsIn(bytes: Buffer, options = new Map<number, Buffer>()): Map<number, Buffer> {
  for (let at = 0; at < bytes.length && bytes[at] !== END;) {
    const code = bytes[at++] as number;
    if (code === PAD) continue;
    const end = at + 1 + (bytes[at] ?? Infinity);
    if (end > bytes.length) break;
    options.set(
      code,
      Buffer.concat([options.get(code) ?? Buffer.of(), bytes.subarray(at + 1, end)]),
    );
    at = end;
  }
  return options;
}

/** R-DIS.1a, R-DIS.1c */
function valuesOf(find: (code: number) => Buffer | undefined): Offer["values"] {
  return Object.fromEntries(
    Object.entries(NAMES)
      .map(([code, name]) => [name, find(Number(code))?.toString().replace(/\0+$/, "") ?? ""])
      .filter(([, text = ""]) => /^\P{C}+$/u.test(text)),
  );
}

/** RFC 3925 §4: in option 125, each enterprise has its number, a length, and options of its own. */
export function decodeV4(data: Buffer): Offer["values"] {
  const own = new Map<number, Buffer>();
  for (let rest = data; rest.length > 4;) {
    const end = 5 + (rest[4] as number);
    if (rest.subarray(0, 4).equals(BROADBAND_FORUM)) optionsIn(rest.subarray(5, end), own);
    rest = rest.subarray(end);
  }
  return valuesOf((code) => own.get(code));
}

/** Option 17 is for one enterprise. */
export function decodeV6(data: Buffer): Offer["values"] {
  if (!data.subarray(0, 4).equals(BROADBAND_FORUM)) return {};
  const own = new Map<number, Buffer>();
  for (let rest = data.subarray(4); rest.length >= 4;) {
    const end = 4 + rest.readUInt16BE(2);
    if (end <= rest.length) own.set(rest.readUInt16BE(0), rest.subarray(4, end));
    rest = rest.subarray(end);
  }
  return valuesOf((code) => own.get(code < V6_SHIFT ? code + V6_SHIFT : code));
}
