/** USP's options in the system's own leases, which NetworkManager gets through ISC's dhclient. */
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { decodeV4, decodeV6, encodeV4, encodeV6, type Offer } from "./dhcp_options.ts";

/** Makes every request ask for a controller (R-DIS.1) and name the gateway (R-DIS.2a). */
export function dhclientSettings(identity: string[]): string {
  const hex = (bytes: Buffer) => bytes.toString("hex").replace(/..(?!$)/g, "$&:");
  const versions = [["", 124, 125, encodeV4], ["dhcp6.", 16, 17, encodeV6]] as const;
  return versions.flatMap(([space, classCode, optionsCode, encode]) => {
    const { vendorClass, vendorOptions } = encode(identity);
    return [
      `option ${space}usp-class code ${classCode} = string;`,
      `option ${space}usp-options code ${optionsCode} = string;`,
      `send ${space}usp-class ${hex(vendorClass)};`,
      `send ${space}usp-options ${hex(vendorOptions)};`,
      `also request ${space}usp-options;`,
    ];
  }).join("\n");
}

export interface Leases {
  v4?: Offer | undefined;
  v6?: Offer | undefined;
}

/** Those with USP's options, from the file in which NetworkManager tells of an interface. */
export function leasesIn(state: string): Leases {
  const value = (name: string) => new RegExp(`^dhcp[46]\\.${name}=(\\S*)`, "m").exec(state)?.[1];
  const offer = (name: string, decode: typeof decodeV4, nameServers: string, server = "") => {
    const bytes = Buffer.from(value(name)?.split(":").map((byte) => parseInt(byte, 16)) ?? []);
    const values = decode(bytes);
    const nameServer = value(nameServers) ?? "";
    return Object.keys(values).length ? { server, nameServer, values } : undefined;
  };
  return {
    v4: offer("usp_options", decodeV4, "domain_name_servers", value("dhcp_server_identifier")),
    v6: offer("dhcp6_usp_options", decodeV6, "dhcp6_name_servers"),
  };
}

export function leasesOf(name: string): Leases {
  try {
    const index = Number(readFileSync(`/sys/class/net/${name}/ifindex`, "utf8"));
    return leasesIn(readFileSync(`/run/NetworkManager/devices/${index}`, "utf8"));
  } catch {
    return {};
  }
}
