import { type Action, stopSignal } from "../../lib/cli/command.ts";

export const run: Action = async ({ config }) => {
  // Before the rest is loaded, so that an early signal ends in a clean exit too.
  using stop = stopSignal();
  // The runtime's first TLS handshake would stop everything to seed its random numbers. Making a
  // key has another thread do that while the code loads.
  crypto.subtle.generateKey({ name: "ECDSA", namedCurve: "P-256" }, false, ["sign"]).catch(
    () => {},
  );
  let reload = () => {};
  Deno.addSignalListener("SIGHUP", () => {
    try {
      reload();
    } catch { /* The daemon has logged why. */ }
  });
  const { Daemon } = await import("../daemon.ts");
  const daemon = new Daemon(config);
  reload = () => daemon.reload();
  await daemon.run(stop.signal);
};
