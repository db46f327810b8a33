import assert from "node:assert/strict";
import { tempDir } from "../support/basics.ts";
import { run } from "./programs.ts";

const TRACE = import.meta.resolve("../../handlers/usp/gateway/trace_route.ts");

const CLIENT = `
  import { traceRoute } from ${JSON.stringify(TRACE)};
  const inputs = { NumberOfTries: "1", Timeout: "20000", DataBlockSize: "38", DSCP: "46" };
  for (const [Host, device, MaxHopCount = "9"] of Deno.args.map((each) => each.split(","))) {
    const all = { ...inputs, Host, MaxHopCount };
    const outputs = await traceRoute(all, device || undefined, new AbortController().signal);
    const hops = Object.keys(outputs).filter((name) => name.endsWith(".Host"));
    console.log(outputs.Status, ...hops.map((name) => outputs[name]));
  }`;

/** The gateway, a router and a far host, each with a network stack of its own. */
const NETWORK = `
  mount -t tmpfs none /run
  for name in router far; do ip netns add $name; done
  for name in "" "ip netns exec router" "ip netns exec far"; do
    $name sh -c 'cd /proc/sys/net; echo 0 >ipv6/conf/default/accept_dad; echo 0 >ipv4/icmp_ratemask
      echo 0 >ipv6/icmp/ratelimit; echo 1 >ipv4/ip_forward; echo 1 >ipv6/conf/all/forwarding'
    $name ip link set lo up
  done
  ip link add wan type veth peer name near netns router
  ip -n router link add beyond type veth peer name wan netns far
  up() { ip $1 address add $3/24 dev $2; ip $1 address add $4/64 dev $2; ip $1 link set $2 up; }
  up "" wan 192.0.2.2 2001:db8:1::2
  up "-n router" near 192.0.2.1 2001:db8:1::1
  up "-n router" beyond 198.51.100.1 2001:db8:2::1
  up "-n far" wan 198.51.100.2 2001:db8:2::2
  ip route add 198.51.100.0/23 via 192.0.2.1
  ip route add 2001:db8::/32 via 2001:db8:1::1
  ip -n far route add default via 198.51.100.1
  ip -n far route add default via 2001:db8:2::1
  ip -n router route add prohibit 198.51.101.0/24
  ip -n router route add prohibit 2001:db8:3::/64
  for host in 198.51.100.2 2001:db8:2::2; do
    echo Complete $(busybox traceroute -n -q 1 -w 20 $host | awk '$1 + 0 { print $2 }')
  done
  exec setpriv --bounding-set -all --inh-caps -all "$0" run -A "$@"`;

Deno.test("TraceRoute() finds BusyBox's hops through Linux routers, without privileges", async () => {
  using dir = tempDir();
  const cases = {
    "198.51.100.2": "Complete 192.0.2.1 198.51.100.2",
    "2001:db8:2::2": "Complete 2001:db8:1::1 2001:db8:2::2",
    "198.51.100.2,wan": "Complete 192.0.2.1 198.51.100.2",
    "198.51.100.2,absent0": "Error_NoRouteToHost",
    "198.51.100.2,,1": "Error_MaxHopCountExceeded 192.0.2.1",
    "198.51.101.2": "Error_NoRouteToHost 192.0.2.1",
    "2001:db8:3::2": "Error_NoRouteToHost 2001:db8:1::1",
    "203.0.113.1": "Error_NoRouteToHost",
    "nowhere.invalid": "Error_CannotResolveHostName",
  };
  const args = [Deno.execPath(), dir.write("client.ts", CLIENT), ...Object.keys(cases)];
  const output = await run("unshare", ["-rnm", "sh", "-ec", NETWORK, ...args]);
  const expected = Object.values(cases);
  assert.deepEqual(output.trim().split("\n"), [...expected.slice(0, 2), ...expected]);
});
