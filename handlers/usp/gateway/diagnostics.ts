import type { Arguments, Call } from "../engine/model/declaration.ts";
import { UspError } from "../engine/wire/errors.ts";
import type { Cellular } from "../needs.ts";
import { constant, type Context, type Facet } from "./facet.ts";

const HOP = ["Host", "HostAddress", "ErrorCode", "RTTimes"];

/** `Device.IP.Diagnostics.`, by which a controller finds where a gateway's packets get lost. */
export function diagnosticsFacet({ network }: Context, cellular: Cellular | undefined): Facet {
  let isTracing = false;

  /** The kernel's name for it. The modem's is the only interface in the data model. */
  function deviceOf(reference: string | undefined): string | undefined {
    if (!reference) return undefined;
    if (!cellular || !/^Device\.Cellular\.Interface\.1\.?$/.test(reference)) {
      throw new UspError("invalidCommandArguments", "Interface names no interface of the gateway");
    }
    const name = cellular.modem.status().interface;
    if (name) return name;
    throw new Error("the modem's network interface is not known");
  }

  async function run({ inputs, signal }: Call): Promise<Arguments> {
    if (isTracing) throw new UspError("resourcesExceeded", "another trace is running");
    isTracing = true;
    const lease = network.lease();
    try {
      const { traceRoute } = await import("./trace_route.ts");
      await lease.acquire(signal);
      return await traceRoute(inputs, deviceOf(inputs.Interface), signal);
    } finally {
      lease.release();
      isTracing = false;
    }
  }

  return {
    objects: [{
      path: "Device.IP.Diagnostics.",
      parameters: {
        IPv4TraceRouteSupported: constant("boolean", true),
        IPv6TraceRouteSupported: constant("boolean", true),
      },
      commands: {
        "TraceRoute()": {
          async: true,
          inputs: {
            Interface: { type: "string", maxLength: 256 },
            ProtocolVersion: { type: "string", values: ["Any", "IPv4", "IPv6"], default: "Any" },
            Host: { type: "string", pattern: /^[\w.:-]{1,256}$/, mandatory: true },
            NumberOfTries: { type: "unsignedInt", min: 1, max: 3, default: 3 },
            Timeout: { type: "unsignedInt", min: 1, default: 5000 },
            // The most that a UDP packet holds on IPv4.
            DataBlockSize: { type: "unsignedInt", min: 1, max: 65_507, default: 38 },
            DSCP: { type: "unsignedInt", max: 63, default: 0 },
            MaxHopCount: { type: "unsignedInt", min: 1, max: 64, default: 30 },
          },
          outputs: [
            ...["Status", "IPAddressUsed", "ResponseTime"],
            ...HOP.map((name) => `RouteHops.{i}.${name}`),
          ],
          run,
        },
      },
    }],
  };
}
