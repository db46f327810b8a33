import { until } from "../../support/basics.ts";
import { Space } from "../data_link/home.ts";

export const DENO = [Deno.execPath(), "run", "-A", "--quiet", "--no-check", "--cached-only"];
export const [ROUTER, GATEWAY] = ["192.168.1.1", "192.168.1.2"];

/** With its own D-Bus and Avahi. `startAvahi` starts the latter anew. */
export async function host(name, { cleanup, dir }) {
  const space = await Space.create(cleanup);
  const rules = '<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>';
  const bus = dir.write(
    "bus.conf",
    "<busconfig><listen>unix:path=/run/dbus/system_bus_socket</listen>" +
      `<policy context="default">${rules}</policy></busconfig>`,
  );
  await space.sh(`
    mount -t tmpfs none /run; mkdir /run/dbus; ip link set lo up
    mount --bind ${dir.write("resolv.conf", `nameserver ${ROUTER}\n`)} /etc/resolv.conf`);
  space.cleanEnv = ["env", "-u", "DBUS_SYSTEM_BUS_ADDRESS", "DENO_NO_UPDATE_CHECK=1"];
  const daemon = space.start("dbus-daemon", "--nofork", "--print-address", `--config-file=${bus}`);
  await until(() => daemon.stdout, () => daemon.stderr);
  // With an AAAA record too, avahi-browse would show whichever address came first.
  const settings = dir.write(
    `${name}.conf`,
    `[server]\nhost-name=${name}\nuse-ipv6=no\n[publish]\npublish-aaaa-on-ipv4=no\n`,
  );
  space.startAvahi = async () => {
    await space.avahi?.kill("SIGTERM");
    const flags = ["--no-drop-root", "--no-chroot", "--no-rlimits", `--file=${settings}`];
    const avahi = space.avahi = space.start(...space.cleanEnv, "avahi-daemon", ...flags);
    await until(() => /startup complete/.test(avahi.stderr), () => avahi.stderr);
  };
  return space;
}
