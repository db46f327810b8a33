/** TR-181's `TraceRoute()`. */
import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { within } from "../../../lib/process/wait.ts";
import type { Arguments } from "../engine/model/declaration.ts";
import { type Echo, probe } from "./probe.ts";

const LOOKUP_MS = 30_000;

/** Undefined for a try that got no answer. */
type Hop = (Echo | undefined)[];

async function find(host: string, family: number, signal: AbortSignal) {
  const found: LookupAddress | undefined = isIP(host)
    ? { address: host, family: isIP(host) }
    : await within(lookup(host, { family }), "", { ms: LOOKUP_MS, signal }).catch(() => undefined);
  signal.throwIfAborted();
  return !family || found?.family === family ? found?.address : undefined;
}

const millisecondsOf = (echo: Echo | undefined) => echo ? Math.max(1, Math.round(echo.ms)) : 0;

/** A trace that fails gives the hops up to the last that answered, which is where to look. */
function outputsOf(Status: string, IPAddressUsed = "", hops: Hop[] = []): Arguments {
  const known = hops.slice(0, hops.findLastIndex((hop) => hop.some(Boolean)) + 1);
  const ResponseTime = Status === "Complete" ? millisecondsOf(known.at(-1)?.findLast(Boolean)) : 0;
  const rows = known.flatMap((hop, index) => {
    const last = hop.findLast(Boolean);
    return Object.entries({
      Host: last?.from ?? "",
      HostAddress: "",
      ErrorCode: last?.code ?? 0,
      RTTimes: hop.map(millisecondsOf).join(),
    }).map(([name, value]) => [`RouteHops.${index + 1}.${name}`, value]);
  });
  return { Status, IPAddressUsed, ResponseTime, ...Object.fromEntries(rows) };
}

/** `inputs` are the command's, with their defaults. `device` is the interface to send by. */
export async function traceRoute(
  inputs: Record<string, string>,
  device: string | undefined,
  signal: AbortSignal,
): Promise<Arguments> {
  const number = (name: string) => Number(inputs[name]);
  const family = { IPv4: 4, IPv6: 6 }[inputs.ProtocolVersion ?? ""] ?? 0;
  const to = await find(inputs.Host ?? "", family, signal);
  if (!to) return outputsOf("Error_CannotResolveHostName");
  const [bytes, dscp, ms] = [number("DataBlockSize"), number("DSCP"), number("Timeout")];
  const hops: Hop[] = [];
  while (hops.length < number("MaxHopCount")) {
    const hop: Hop = [];
    const hopLimit = hops.push(hop);
    while (hop.length < number("NumberOfTries")) {
      const echo = await probe({ to, device, hopLimit, bytes, dscp, ms, signal });
      if (echo === "unsent") return outputsOf("Error_NoRouteToHost", to, hops);
      hop.push(echo);
    }
    const heard = (kind: Echo["kind"]) => hop.some((echo) => echo?.kind === kind);
    if (heard("arrived")) return outputsOf("Complete", to, hops);
    if (heard("refused")) return outputsOf("Error_NoRouteToHost", to, hops);
  }
  return outputsOf("Error_MaxHopCountExceeded", to, hops);
}
