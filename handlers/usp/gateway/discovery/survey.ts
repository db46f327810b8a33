/** What one network tells of controllers and of its gateway. None of it is vouched for. */
import { isControllerId } from "../../engine/wire/endpoint_id.ts";
import type { Avahi } from "./avahi.ts";
import { inform } from "./dhcp.ts";
import { IDENTITY, type Offer } from "./dhcp_options.ts";
import { controllersAt, SCHEMES, type Service, urlOf } from "./dns_sd.ts";
import type { Lan } from "./lans.ts";

const DOMAIN = /^(?=.{1,200}$)[\w-]{1,63}(\.[\w-]{1,63})*$/;

export interface Sighting {
  endpointId: string;
  url: string;
  source: "DHCP" | "mDNS";
}

export interface Survey {
  /** Those of DHCP come first. */
  sightings: Sighting[];
  offer: Offer["values"];
  /** The parameters of `Device.GatewayInfo.` that are not empty. */
  gateway: Record<string, string | undefined>;
}

export interface Means {
  /** What DHCP is told of the gateway. Undefined leaves DHCP out. */
  identity: string[] | undefined;
  avahi: Avahi | undefined;
  /** The controllers whose addresses may be discovered. */
  sought: string[];
  signal: AbortSignal;
}

/** IPv4's comes first. */
async function offersOn(
  { v4: address, mac, leases }: Lan,
  identity: string[],
  signal: AbortSignal,
): Promise<Offer[]> {
  const v4 = leases.v4 ?? (address ? await inform({ address, mac }, identity, signal) : undefined);
  return [v4, leases.v6].filter((offer) => !!offer);
}

/** Undefined without an address of the server's kind, since the question might leave by the modem. */
function wayToDns({ name, v4, v6 }: Lan, ack: Offer | undefined) {
  const to = ack?.nameServer || ack?.server;
  const from = to?.includes(":") ? v6 : v4;
  return from && to ? { from, to: /^fe80:/i.test(to) ? `${to}%${name}` : to } : undefined;
}

export async function survey(
  lan: Lan,
  { identity, avahi, sought, signal }: Means,
): Promise<Survey> {
  const find = async (role: "agt" | "ctr", named: string[] = []) =>
    (await Promise.all(
      Object.values(SCHEMES).map((scheme) =>
        avahi?.find(role, scheme, lan.name, named).catch(() => []) ?? []
      ),
    )).flat();
  const offers = identity ? await offersOn(lan, identity, signal) : [];
  const ack = offers.find(({ values }) => values.URL) ?? offers[0];
  const routers = offers.find(({ values }) => IDENTITY.some((name) => values[name]));
  const offer = ack?.values ?? {};
  const { URL: address = "", EndpointID } = offer;
  const { ManufacturerOUI, SerialNumber, ProductClass } = routers?.values ?? {};
  const isManaged = !!routers;
  const [neighbours, agents] = await Promise.all([
    find("ctr", EndpointID ? [...sought, EndpointID] : sought),
    isManaged ? find("agt") : [],
  ]);

  // R-DIS.1b, R-DIS.5, R-DIS.7
  const domain = address.replace(/\.$/, "").toLowerCase();
  const dns = wayToDns(lan, ack);
  const named = !DOMAIN.test(domain)
    ? []
    : domain.endsWith(".local")
    ? neighbours.filter(({ host }) => host.toLowerCase() === domain)
    : dns
    ? await controllersAt(domain, dns, signal)
    : [];
  const seen = (source: Sighting["source"]) => (service: Service): Sighting => (
    { endpointId: service.instance, url: urlOf(service), source }
  );
  const sightings: Sighting[] = [
    {
      endpointId: EndpointID ?? (sought.length === 1 ? `${sought}` : ""),
      url: address,
      source: "DHCP",
    },
    ...named.map(seen("DHCP")),
    ...neighbours.filter((each) => !named.includes(each)).map(seen("mDNS")),
  ];

  // R-DIS.2c, R-DIS.2d
  const router = agents.find(({ address }) => address === routers?.server)?.instance;
  const own = { ManufacturerOUI, SerialNumber, ProductClass, EndpointID: router };
  return {
    sightings: sightings.filter(({ endpointId, url }) =>
      isControllerId(endpointId) && /^\w+:\/\/\P{C}+$/u.test(url) && URL.canParse(url)
    ),
    offer,
    gateway: isManaged ? { ...own, ManagementProtocol: router ? "USP" : "CWMP" } : {},
  };
}
