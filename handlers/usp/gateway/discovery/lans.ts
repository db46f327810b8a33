import { existsSync } from "node:fs";
import type { Cellular } from "../../needs.ts";
import { type Leases, leasesOf } from "./leases.ts";

export interface Lan {
  name: string;
  mac: string;
  v4: string | undefined;
  /** One that reaches beyond the link. */
  v6: string | undefined;
  leases: Leases;
}

/** Those of the interfaces that have an address now. A modem's may be called `eth1`. */
export function lansAmong(interfaces: readonly string[], cellular: Cellular | undefined): Lan[] {
  const modems = [cellular?.settings.interface, cellular?.modem.status().interface];
  let all: Deno.NetworkInterfaceInfo[] = [];
  try {
    all = Deno.networkInterfaces().filter(({ address }) => !/^fe[89ab]\w:/.test(address));
  } catch { /* The next look may do better. */ }
  return interfaces.filter((name) => !modems.includes(name)).flatMap((name) => {
    const own = all.filter((each) => each.name === name);
    const [v4, v6] = ["IPv4", "IPv6"].map((kind) =>
      own.find(({ family }) => family === kind)?.address
    );
    return own[0] ? { name, mac: own[0].mac, v4, v6, leases: leasesOf(name) } : [];
  });
}

/** Those of the interfaces that the kernel doesn't have, even without an address. */
export const missingAmong = (interfaces: readonly string[], lans: readonly Lan[]): string[] =>
  interfaces.filter((name) =>
    !lans.some((lan) => lan.name === name) && !existsSync(`/sys/class/net/${name}`)
  );
