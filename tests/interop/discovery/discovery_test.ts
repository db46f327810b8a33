/** TR-369 §3 and TP-469 section 8, with real Avahi and dnsmasq, and Wireshark as the witness. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { rmSync } from "node:fs";
import { askAgent } from "../../../agent/control.ts";
import { ROOT } from "../../../deploy/tools.ts";
import { pki, tempDir, until } from "../../support/basics.ts";
import { ACS, AGENT } from "../../support/usp_controller.ts";
import { DENO, GATEWAY, host, ROUTER } from "./hosts.ts";

const FOUND = "Device.LocalAgent.X_PHG_DiscoveredController.";
const CONTROLLER = "Device.LocalAgent.Controller.1.";
const FIELDS = {
  link: "frame.interface_name",
  from: "ip.src",
  isResponse: "dns.flags.response",
  asks: "dns.qry.name",
  names: "dns.resp.name",
  instances: "dns.ptr.domain_name",
  targets: "dns.srv.target",
  ports: "dns.srv.port",
  txt: "dns.txt",
  dhcp: "dhcp.option.dhcp",
  enterprise: "dhcp.option.vi_class.enterprise",
  classes: "dhcp.option.vi_class.data",
  oui: "dhcp.option.vi.tr111.device_manufacturer_oui",
  serial: "dhcp.option.vi.tr111.device_serial_number",
};

Deno.test("discovery on a home network", async (t) => {
  await using cleanup = new AsyncDisposableStack();
  const dir = cleanup.use(tempDir());
  const [gateway, router] = [
    await host("gw", { cleanup, dir }),
    await host("router", { cleanup, dir }),
  ];
  await gateway.sh(`
    ip link add eth0 type veth peer name lan netns ${router.pid}
    ip link add wwan0 type veth peer name air netns ${router.pid}
    ip address add ${GATEWAY}/24 dev eth0; ip address add 10.64.0.2/24 dev wwan0
    ip link set eth0 up; ip link set wwan0 up`);
  await router.sh(`
    ip address add ${ROUTER}/24 dev lan; ip address add 10.64.0.1/24 dev air
    ip link set lan up; ip link set air up`);
  const tshark = router.start(
    ...["tshark", "-n", "-l", "-f", "udp", "-i", "lan", "-i", "air", "-T", "fields"],
    ...Object.values(FIELDS).flatMap((field) => ["-e", field]),
  );
  // Killed outright, it would leave dumpcap behind.
  cleanup.defer(() => tshark.kill("SIGTERM"));
  const sent = () =>
    tshark.stdout.split("\n").slice(0, -1)
      .map((line) =>
        Object.fromEntries(line.split("\t").map((v, at) => [Object.keys(FIELDS)[at], v]))
      )
      .filter(({ from }) => [GATEWAY, "10.64.0.2"].includes(from));

  const { authority } = await pki();
  const tls = await authority.issue(["acs.lan.test", "acs.local", "gw.local"]);
  for (const [name, text] of Object.entries({ ca: authority.pem, cert: tls.cert, key: tls.key })) {
    dir.write(`${name}.pem`, text);
  }
  const servers = gateway.start(
    ...gateway.cleanEnv,
    ...DENO,
    `${import.meta.dirname}/servers.ts`,
    dir.write("tls.json", tls),
  );
  const printed = () => servers.stdout.split("\n").slice(0, -1).map((line) => JSON.parse(line));
  await Promise.all([gateway.startAvahi(), router.startAvahi()]);
  const ports = await until(() => printed()[0], () => servers.stderr);
  await until(() => /Capture started/.test(tshark.stderr), () => tshark.stderr);
  const onRouter = (...command) => router.start(...router.cleanEnv, ...command);
  for (
    const words of [
      ["-s", "self::router", "_usp-agt-ws._tcp", "443", "path=/", "name=Router"],
      ["-s", "self::stranger", "_usp-ctr-ws._tcp", "8443", "path=/strange", "encrypt"],
    ]
  ) {
    const publisher = onRouter("avahi-publish", ...words);
    await until(() => /Established/.test(publisher.stderr), () => publisher.stderr);
  }

  const config = dir.write("config.json", {
    stateDir: "state",
    services: [],
    usp: {
      endpointId: AGENT,
      deviceInfo: { manufacturerOui: "00256D", serialNumber: "S-17" },
      mqtt: { url: `mqtts://acs.lan.test:${ports.mqtt}`, caFile: "ca.pem", topic: "usp/gw-17" },
      stomp: {
        url: `stomps://acs.lan.test:${ports.stomp}`,
        caFile: "ca.pem",
        destination: "/queue/gw",
      },
      websocketServer: {
        url: "wss://0.0.0.0:5684/agent",
        ...{ certFile: "cert.pem", keyFile: "key.pem", caFile: "ca.pem" },
      },
      controllers: [{
        endpointId: ACS,
        role: "full-access",
        discover: true,
        websocket: { url: "wss://127.0.0.1:1/gone", caFile: "ca.pem", retrySeconds: 1 },
        subscriptions: [{ id: "boot", type: "Event", paths: ["Device.Boot!"] }],
      }],
      discovery: { interfaces: ["eth0"], advertise: ["WebSocket", "MQTT", "STOMP"] },
    },
  });
  let [agent, dnsmasq] = [];
  const eventually = (probe) =>
    until(
      () => (assert.equal(agent.code, undefined, agent.stderr), probe()),
      () => `${agent.stderr}\n${dnsmasq.stderr}\n${tshark.stdout}`,
    );
  const usp = (verb, ...args) =>
    askAgent(`${dir.path}/state`, { command: `usp ${verb}`, args }, 60_000);
  const values = async (path) => Object.values(await usp("get", path));

  /** Boots a new gateway, on a network whose DHCP has these options of the Broadband Forum. */
  async function boot(options) {
    await Promise.all([agent, dnsmasq].map((program) => program?.kill("SIGKILL")));
    rmSync(`${dir.path}/state`, { recursive: true, force: true });
    const instance = `${ACS}._usp-ctr-ws._tcp.lan.test`;
    const hex = (text) => Buffer.from(text).toString("hex").match(/../g).join(":");
    dnsmasq = router.start(
      ...["dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts"],
      ...[
        "--log-queries",
        "--leasefile-ro",
        "--local=/test/",
        "--host-record=acs.lan.test,127.0.0.1",
      ],
      `--dhcp-range=${GATEWAY},${GATEWAY}`,
      `--ptr-record=_usp-ctr-ws._tcp.lan.test,${instance}`,
      `--srv-host=${instance},acs.lan.test,${ports.ws}`,
      `--txt-record=${instance},path=/by-dns,encrypt`,
      ...Object.entries(options).map(([code, text]) =>
        `--dhcp-option=vi-encap:3561,${code},${hex(text)}`
      ),
    );
    await until(() => /started/.test(dnsmasq.stderr), () => dnsmasq.stderr);
    agent = gateway.start(
      ...gateway.cleanEnv,
      ...DENO,
      `${ROOT}/main.ts`,
      "run",
      "--config",
      config,
    );
  }

  await boot({
    25: "lan.test.",
    26: "code-1\0",
    27: "17",
    28: "2500",
    29: ACS,
    4: "001122",
    5: "R-1",
  });

  await t.step("R-DIS.1 R-DIS.2a its DHCPINFORM asks for USP, and names the gateway", async () => {
    const { dhcp, enterprise, classes, oui, serial } = await eventually(() =>
      sent().find(({ dhcp }) => dhcp)
    );
    assert.deepEqual([dhcp, enterprise, serial], ["8", "3561", "S-17"]);
    assert.match(classes, /usp$|757370$/);
    assert.equal(Number(oui), 0x00256D);
  });

  await t.step(
    "TP-469 8.3 R-DIS.1b R-DIS.6 R-DIS.7 a domain leads by DNS-SD to the controller",
    async () => {
      assert.equal((await eventually(() => printed()[1])).at, `acs.lan.test:${ports.ws}/by-dns`);
      for (const type of ["PTR", "SRV", "TXT", "A"]) {
        assert(
          dnsmasq.stderr.includes(`query[${type}]`),
          type,
        );
      }
    },
  );

  await t.step("TP-469 8.2 R-DIS.1a R-DIS.1c options are text, less a final NUL", () => {
    const names = [
      "ProvisioningCode",
      "USPNotifRetryMinimumWaitInterval",
      "USPNotifRetryIntervalMultiplier",
    ];
    assert.deepEqual(names.map((name) => printed()[1].values[CONTROLLER + name]), [
      "code-1",
      "17",
      "2500",
    ]);
  });

  await t.step(
    "R-DIS.2c R-DIS.2d the router is told of, by DHCP and by its own advertisement",
    async () => {
      await eventually(async () =>
        (await values("Device.GatewayInfo.ManagementProtocol"))[0] === "USP"
      );
      assert.deepEqual(await values("Device.GatewayInfo."), [
        "USP",
        "self::router",
        "001122",
        "",
        "R-1",
      ]);
    },
  );

  await t.step("a controller that is only discovered is listed, and is no controller", async () => {
    const stranger = `${FOUND}[EndpointID=="self::stranger"].`;
    await eventually(async () => (await values(stranger)).length);
    assert.deepEqual(await values(stranger), [
      "self::stranger",
      "wss://router.local:8443/strange",
      "mDNS",
    ]);
    assert.deepEqual(await values("Device.LocalAgent.Controller.*.EndpointID"), [ACS]);
  });

  const adverts = (name) => ({
    ws: ["gw.local", "5684", `path=/agent,name=${name},encrypt`],
    mqtt: ["acs.lan.test", `${ports.mqtt}`, `path=usp/gw-17,name=${name},encrypt`],
    stomp: ["acs.lan.test", `${ports.stomp}`, `path=/queue/gw,name=${name},encrypt`],
  });
  const isAnnounced = (name) =>
    Object.entries(adverts(name)).every(([scheme, [target, port, txt]]) =>
      sent().some((packet) =>
        /1|True/.test(packet.isResponse) && packet.txt.includes(txt) &&
        packet.instances.includes(`${AGENT}._usp-agt-${scheme}._tcp.local`) &&
        packet.targets.includes(target) && packet.ports.includes(port)
      )
    );

  await t.step(
    "TP-469 8.5 R-DIS.8 R-WS.3 R-MQTT.36 R-MQTT.38 R-STOMP.31 R-STOMP.32 each transport is announced unasked",
    () => eventually(() => isAnnounced("")),
  );

  await t.step(
    "TP-469 8.6 R-DIS.9 R-DIS.10 R-DIS.11a each TXT record has the path, and follows FriendlyName",
    async () => {
      await usp("set", "Device.DeviceInfo.FriendlyName", "Hall");
      await eventually(() => isAnnounced("Hall"));
    },
  );

  await t.step(
    "TP-469 8.7 R-DIS.3 R-DIS.4 a query is answered, and the server is there",
    async () => {
      await usp("set", "Device.LocalAgent.AdvertisedDeviceSubtypes", "gateway");
      await eventually(() => sent().some(({ names }) => names.includes("_gateway._sub")));
      // It then knows nothing, and must ask.
      await router.startAvahi();
      const browser = onRouter(
        "stdbuf",
        "-oL",
        "avahi-browse",
        "--parsable",
        "--resolve",
        "_gateway._sub._usp-agt-ws._tcp",
      );
      await until(
        () => browser.stdout.includes(`;gw.local;${GATEWAY};5684;`),
        () => browser.stdout + browser.stderr,
      );
      assert.match(browser.stdout, /"path=\/agent"/);
      await router.sh(`bash -c ': > /dev/tcp/${GATEWAY}/5684'`);
      await usp("set", 'Device.LocalAgent.MTP.[Protocol=="WebSocket"].EnableMDNS', "false");
      await eventually(() => /^-;lan;/m.test(browser.stdout));
      await usp("set", 'Device.LocalAgent.MTP.[Protocol=="WebSocket"].EnableMDNS', "true");
    },
  );

  await t.step("the records come back after a restart of Avahi", async () => {
    await gateway.avahi.kill("SIGTERM");
    await eventually(() => /no mDNS/.test(agent.stderr));
    await usp("set", "Device.DeviceInfo.FriendlyName", "Attic");
    await gateway.startAvahi();
    await eventually(() => isAnnounced("Attic"));
  });

  await t.step("TP-469 8.4 R-DIS.5 a name in .local is resolved by mDNS", async () => {
    await boot({ 25: `wss://acs.local:${ports.ws}/by-mdns` });
    await eventually(() => sent().some(({ asks }) => asks.includes("acs.local")));
    onRouter("avahi-publish", "-a", "-R", "acs.local", "127.0.0.1");
    await eventually(() => printed().at(-1).at === `acs.local:${ports.ws}/by-mdns`);
    assert.doesNotMatch(dnsmasq.stderr, /acs\.local/);
    assert.deepEqual(await values("Device.GatewayInfo."), ["", "", "", "", ""]);
  });

  await t.step(
    "a broker and a STOMP server that fail are found where the controller is advertised",
    async () => {
      const { usp: settings, ...rest } = JSON.parse(Deno.readTextFileSync(config));
      const { websocket: _, ...controller } = settings.controllers[0];
      settings.controllers = [{
        ...controller,
        mqttTopic: "usp/acs",
        stompDestination: "/queue/acs",
      }];
      for (const [name, port] of [["mqtt", ports.mqtt], ["stomp", ports.stomp]]) {
        Object.assign(settings[name], { url: `${name}s://127.0.0.1:1`, discover: true });
        const type = `_usp-ctr-${name}._tcp`;
        const publisher = onRouter(
          ...[
            "avahi-publish",
            "-s",
            "-H",
            "acs.local",
            ACS,
            type,
            `${port}`,
            "path=other",
            "encrypt",
          ],
        );
        await until(() => /Established/.test(publisher.stderr), () => publisher.stderr);
      }
      dir.write("config.json", { ...rest, usp: settings });
      await boot({});
      await eventually(() =>
        ["MQTT", "STOMP"].every((name) => agent.stderr.includes(`${name}: connected`))
      );
      const paths = ["Device.MQTT.Client.1.BrokerAddress", "Device.STOMP.Connection.1.Host"];
      for (const path of paths) assert.deepEqual(await values(path), ["acs.local"]);
      assert.deepEqual(await values(`${CONTROLLER}MTP.*.MQTT.Topic`), ["usp/acs"]);
    },
  );

  await t.step("nothing of USP has gone over the cellular link", () => {
    const onAir = sent().filter(({ link }) => link === "air");
    assert(onAir.length > 0, "Avahi's own records show that the link is watched");
    assert.deepEqual(
      onAir.filter((packet) => packet.dhcp || /usp/.test(JSON.stringify(packet))),
      [],
    );
  });
});
