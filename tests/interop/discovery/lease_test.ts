/** USP's options in the request for an address, with real NetworkManager, dhclient and dnsmasq. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { askAgent } from "../../../agent/control.ts";
import { ROOT } from "../../../deploy/tools.ts";
import { tempDir, until } from "../../support/basics.ts";
import { ACS, AGENT } from "../../support/usp_controller.ts";
import { DENO, GATEWAY, host, ROUTER } from "./hosts.ts";

const FIELDS = {
  v4: "dhcp.option.dhcp",
  enterprise: "dhcp.option.vi_class.enterprise",
  classes: "dhcp.option.vi_class.data",
  serial: "dhcp.option.vi.tr111.device_serial_number",
  v6: "dhcpv6.msgtype",
  enterprise6: "dhcpv6.vendorclass.enterprise",
  classes6: "dhcpv6.vendorclass.data",
  codes6: "dhcpv6.vendoropts.enterprise.option_code",
  data6: "dhcpv6.vendoropts.enterprise.option_data",
};
const INSTANCE = `${ACS}._usp-ctr-ws._tcp.six.test`;
const hex = (text) => Buffer.from(text).toString("hex");

Deno.test("discovery by the system's own leases", async (t) => {
  await using cleanup = new AsyncDisposableStack();
  const dir = cleanup.use(tempDir());
  const gateway = await host("gw", { cleanup, dir });
  const router = await host("router", { cleanup, dir });
  await gateway.sh(`
    mount -t sysfs -o ro none /sys
    for name in /etc/NetworkManager /var/lib/NetworkManager; do mount -t tmpfs none $name; done
    ip link add eth0 type veth peer name lan netns ${router.pid}
    echo 0 > /proc/sys/net/ipv6/conf/eth0/accept_dad`);
  await router.sh(`
    echo 0 > /proc/sys/net/ipv6/conf/lan/accept_dad
    ip address add ${ROUTER}/24 dev lan; ip address add fd00::1/64 dev lan; ip link set lan up`);
  const tshark = router.start(
    ...["tshark", "-n", "-l", "-f", "udp dst port 67 or udp dst port 547", "-i", "lan"],
    ...["-T", "fields", ...Object.values(FIELDS).flatMap((field) => ["-e", field])],
  );
  cleanup.defer(() => tshark.kill("SIGTERM"));
  const requests = () =>
    tshark.stdout.split("\n").slice(0, -1).map((line) =>
      Object.fromEntries(line.split("\t").map((value, at) => [Object.keys(FIELDS)[at], value]))
    );
  const dnsmasq = router.start(
    ...["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"],
    ...["--leasefile-ro", "--no-ping", "--local=/test/", "--log-queries", "--enable-ra"],
    ...[`--dhcp-range=${GATEWAY},${GATEWAY}`, "--dhcp-range=fd00::2,fd00::2,64"],
    `--ptr-record=_usp-ctr-ws._tcp.six.test,${INSTANCE}`,
    `--srv-host=${INSTANCE},acs.six.test,8443`,
    `--txt-record=${INSTANCE},path=/six,encrypt`,
    ...["5,R-4", "option6:15,R-6", "option6:25,six.test"]
      .map((option) => `--dhcp-option=vi-encap:3561,${option}`),
  );

  const config = dir.write("config.json", {
    stateDir: "state",
    services: [],
    usp: {
      endpointId: AGENT,
      deviceInfo: { manufacturerOui: "00256D", serialNumber: "S-17" },
      controllers: [],
      discovery: { interfaces: ["eth0"], mdns: false },
    },
  });
  const program = [...gateway.cleanEnv, ...DENO, `${ROOT}/main.ts`];
  const agent = gateway.start(...program, "run", "--config", config);
  await until(() => /started/.test(agent.stderr), () => agent.stderr);
  await until(() => /Capture started/.test(tshark.stderr), () => tshark.stderr);
  await gateway.sh(`
    settings=$(${program.join(" ")} usp dhcp --config ${config})
    cd /etc/NetworkManager; mkdir system-connections
    echo "$settings" | tee dhclient-eth0.conf dhclient6-eth0.conf
    printf '[main]\\ndhcp=dhclient\\ndns=none\\nhostname-mode=none\\nplugins=keyfile\\n' > NetworkManager.conf
    printf '[device]\\nmanaged=1\\n' >> NetworkManager.conf
    umask 077; printf '[connection]\\nid=lan\\ntype=ethernet\\n' > system-connections/lan.nmconnection`);
  // In a namespace of processes, its dhclients end with it.
  const contained = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"];
  const startManager = () =>
    gateway.start(...gateway.cleanEnv, ...contained, "NetworkManager", "--debug");
  let manager = startManager();
  const eventually = (probe) =>
    until(probe, () => [manager, dnsmasq, agent].map((p) => p.stderr).join("\n") + tshark.stdout);
  const values = async (path) =>
    Object.values(
      await askAgent(`${dir.path}/state`, { command: "usp get", args: [path] }, 60_000),
    );
  const routersSerial = async () => (await values("Device.GatewayInfo.SerialNumber"))[0];

  await t.step(
    "TP-469 8.1 R-DIS.1 R-DIS.2a each request for an address asks for USP, and names the gateway",
    async () => {
      // DHCPDISCOVER and DHCPREQUEST, and in DHCPv6 SOLICIT and REQUEST.
      for (const type of ["1", "3"]) {
        const { enterprise, classes, serial } = await eventually(() =>
          requests().find(({ v4 }) => v4 === type)
        );
        assert.deepEqual([enterprise, serial], ["3561", "S-17"]);
        assert.match(classes, /usp$|757370$/);
        const six = await eventually(() => requests().find(({ v6 }) => v6 === type));
        assert.deepEqual(
          [six.enterprise6, six.codes6, six.data6],
          ["3561", "11,12,13", ["00256D", "S-17", "phg-agent"].map(hex).join()],
        );
        assert.match(six.classes6, /usp$|757370$/);
      }
    },
  );

  await t.step(
    "R-DIS.2c the router is read from one lease, and a controller's domain from the other",
    async () => {
      const found = () => values("Device.LocalAgent.X_PHG_DiscoveredController.");
      await eventually(async () => (await found()).length);
      assert.deepEqual(await found(), [ACS, "wss://acs.six.test:8443/six", "DHCP"]);
      assert.match(dnsmasq.stderr, /query\[SRV\].* from fd00::2/);
      await eventually(async () => await routersSerial() === "R-4");
      assert.deepEqual(await values("Device.GatewayInfo."), ["CWMP", "", "", "", "R-4"]);
    },
  );

  await t.step("a network with only IPv6 is enough", async () => {
    await manager.kill("SIGKILL");
    await gateway.sh(`
      ip address flush dev eth0; ip link set eth0 down; rm -r /run/NetworkManager
      printf '[ipv4]\\nmethod=disabled\\n' >> /etc/NetworkManager/system-connections/lan.nmconnection`);
    // R-DIS.2c: what a lease told goes with it.
    await eventually(async () => (await values("Device.GatewayInfo.")).join("") === "");
    manager = startManager();
    await eventually(async () => await routersSerial() === "R-6");
  });
});
