import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { SimulatedModem } from "../../../modem/simulator/mod.ts";
import { Clinic } from "../guest/clinic.ts";
import { drop, show, wipe } from "../guest/gateway.ts";
import { daemon, sh, succeeds, until } from "../guest/shell.ts";

/** The released package from its first boot on. This starts before the gateway's units do. */

const DAY_MS = 86_400_000;
const LAMP = "Device.X_EXAMPLE_Lamp.";

Deno.test("the package under systemd", async (t) => {
  await using cleanup = new AsyncDisposableStack();
  // For the suites that follow.
  cleanup.defer(() => sh("systemd-notify --ready; mount -o remount,rw /").then(wipe));
  // The gateway boots a month before the service's certificate begins.
  const networkTime = Date.now() + 40 * DAY_MS;
  const modem = cleanup.use(new SimulatedModem("/run/modem", "quectel"));
  modem.device.networkTime = networkTime;
  await sh("chgrp dialout /run/modem && chmod 660 /run/modem");
  const validity = {
    notBefore: new Date(networkTime - 10 * DAY_MS),
    notAfter: new Date(networkTime + DAY_MS),
  };
  const clinic = cleanup.use(await Clinic.start({ modem, validity }));
  drop({
    services: [clinic.entry],
    modem: {
      device: "/run/modem",
      apn: "iot.example",
      msisdn: "441111223344",
      commandTimeoutSeconds: 30,
    },
    handlers: [{ id: "caps", command: ["grep", "CapEff", "/proc/self/status"] }],
    usp: {
      endpointId: "self::gw-17",
      localServices: [{ endpointId: "self::lamp", paths: [LAMP] }],
      controllers: [{ endpointId: "self::display", role: "read-only", unixSocket: true }],
    },
  }, clinic.files);
  await sh("systemd-notify --ready");

  await t.step("is provisioned from the dropped file and ready, on a read-only root", async () => {
    await until(async () => await show("ActiveState") === "active", 300);
    assert.match(await sh("findmnt -no OPTIONS /"), /^ro,/);
    assert.equal(await sh("stat -c '%a %U' /etc/phg-agent/config.json"), "600 phg-agent");
    assert(!existsSync("/boot/firmware/phg-agent.json"));
  });

  await t.step(
    "clears a future certificate by the modem's time; logs with priorities",
    async () => {
      await until(() => clinic.apb?.state === "ENABLED", 300);
      assert(Date.now() >= networkTime - 1000);
      assert.match(await sh("journalctl -u phg-agent -p warning -o cat"), /not valid yet/);
      assert.doesNotMatch(await sh("journalctl -u phg-agent -p warning -o cat"), /started/);
    },
  );

  const { id } = clinic.apb;
  await t.step("answers ECHO after a tap; handlers have no capability; doctor works", async () => {
    await clinic.echo();
    assert.match(new TextDecoder().decode(await clinic.send("caps", Uint8Array.of(1))), /\t0+\n/);
    await until(async () => /clinic: sleeping/.test(await show("StatusText")));
    assert.match(await sh("phg-agent doctor"), /ok +MQTT/);
  });

  await t.step("opens USP's sockets to its group alone, where a service registers", async () => {
    assert.equal(
      await sh("cd /run/usp && stat -c '%a %U:%G' . broker_agent_path broker_controller_path"),
      [750, 660, 660].map((mode) => `${mode} phg-agent:phg-agent`).join("\n"),
    );
    const connect = "socat -u /dev/null UNIX-CONNECT:/run/usp/broker_controller_path";
    await assert.rejects(sh(`runuser -u nobody -- ${connect}`), /Permission denied/);
    // The guest leaves /usr/share/doc out.
    await sh("install -m 644 /mnt/repo/docs/usp_lamp.py /run");
    const asGroup = "-p User=nobody -p SupplementaryGroups=phg-agent";
    await using _lamp = await daemon("lamp", `${asGroup} python3 /run/usp_lamp.py`);
    await until(() => succeeds(`phg-agent usp set ${LAMP}Level 40`));
    assert.equal(await sh(`phg-agent usp get ${LAMP}Level`), `${LAMP}Level = 40`);
  });

  const pid = await show("MainPID");
  await t.step("refuses to reload a bad config, and applies a good one", async () => {
    const config = "/etc/phg-agent/config.json";
    await sh(`cp ${config} /run/good.json && echo '{' > ${config}`);
    await assert.rejects(sh("systemctl reload phg-agent"));
    await sh(`sed 's/"idleSeconds":2/"idleSeconds":3/' /run/good.json > ${config}`);
    await sh("systemctl reload phg-agent");
    assert.equal(await show("MainPID"), pid);
    await clinic.echo();
  });

  await t.step("is restarted by the watchdog after SIGSTOP", async () => {
    await sh(`kill -STOP ${pid}`);
    const isBack = async () =>
      await show("NRestarts") === "1" && await show("ActiveState") === "active";
    await until(isBack, 300);
    assert.match(await sh("journalctl -u phg-agent -o cat"), /Watchdog timeout/);
    await clinic.echo();
  });

  await t.step("keeps its APS across an upgrade", async () => {
    await sh("mount -o remount,rw / && dpkg --install /mnt/job/upgrade.deb");
    assert.match(await sh("dpkg-query -W -f '${Version}' phg-agent"), /-2$/);
    assert.equal(await show("ActiveState"), "active");
    await clinic.echo();
    assert.equal(clinic.apb.id, id);
  });

  await t.step("isn't restarted on a bad config; udev reads its rules", async () => {
    await sh("echo '{' > /etc/phg-agent/config.json; systemctl restart phg-agent || true");
    await until(async () => await show("ActiveState") === "failed");
    const complaint = /78-phg-agent.rules:\d/;
    assert.doesNotMatch(await sh("udevadm test /sys/class/tty/ttyS0 2>&1"), complaint);
  });
});
