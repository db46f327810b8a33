const OUI = "([\\da-f]{6,7}|[\\da-f]{9})";
const SHORT = "[^:]{0,6}:.+";
const LABEL = "[a-z\\d]([a-z\\d-]*[a-z\\d])?";

/** R-ARC.2a: what follows each scheme, as a pattern and as an example. */
const RULES: Record<string, [pattern: string, example: string]> = {
  oui: [`${OUI}:.+`, "00256D:gw-17"],
  cid: ["[\\da-f]{6}:.+", "3AA3F8:gw-17"],
  pen: ["\\d+:.+", "3561:gw-17"],
  self: [SHORT, ":gw-17"],
  user: [SHORT, ":gw-17"],
  os: [`:${OUI}-.+`, ":00256D-0123456789"],
  ops: [`:${OUI}-.+-.+`, ":00256D-PHG-0123456789"],
  uuid: [":[\\da-f]{8}(-[\\da-f]{4}){4}[\\da-f]{8}", ":f81d4fae-7dec-11d0-a765-00a0c91e6bf6"],
  imei: [":\\d{15}", ":990000862471854"],
  proto: ["[^:.]{0,6}:.+", ":gw-17"],
  doc: [SHORT, ":gw-17"],
  fqdn: [`:(${LABEL}\\.)+${LABEL}\\.?`, ":gw.example.org"],
};

const SCHEMES = Object.keys(RULES).join("|");
const FORM = new RegExp(`^(?:${SCHEMES}):[\\w.-]{0,10}:((?:[\\w.-]|%[0-9A-Fa-f]{2})+)$`);
const MAX_INSTANCE_ID = 50;

/** TR-369 §2.2: `authority-scheme ":" [authority-id] ":" instance-id`. */
export function isEndpointId(text: string): boolean {
  return (FORM.exec(text)?.[1]?.length ?? Infinity) <= MAX_INSTANCE_ID;
}

/** For an endpoint id that breaks the rules of its scheme, one that keeps them. */
export function correctionOf(endpointId: string): string | undefined {
  const [scheme = ""] = endpointId.split(":");
  const [pattern, example] = RULES[scheme] ?? [];
  return new RegExp(`^\\w+:${pattern}$`, "i").test(endpointId) ? undefined : `${scheme}:${example}`;
}

/** Controllers in the field have ids outside that form, such as `oktopusController`. */
export function isControllerId(text: string): boolean {
  return /^[^\s\p{C}]{1,256}$/u.test(text);
}
