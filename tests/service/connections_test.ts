import assert from "node:assert/strict";
import { connect } from "node:net";
import { fileURLToPath } from "node:url";
import { HOST } from "../support/basics.ts";
import { Clinic } from "../support/clinic.ts";
import { spawn } from "../support/process.ts";
import { connectTls } from "./tls.ts";

/** A socket that keeps what it hears, and notes its end. */
function watched(clinic, socket) {
  const seen = { socket, text: "", isClosed: false };
  socket.on("error", () => {}).on("data", (data) => seen.text += data).on(
    "close",
    () => seen.isClosed = true,
  );
  clinic.cleanup.defer(() => socket.destroy());
  return seen;
}

const silent = (clinic, port) => watched(clinic, connect(clinic.settings[port], HOST));

async function saying(clinic, port, words) {
  const seen = watched(clinic, await connectTls(clinic.settings[port], clinic.dir.read("ca.pem")));
  if (words) seen.socket.write(words);
  return seen;
}

Deno.test("silent and half-sent connections are closed, and those that wait for us stay", async () => {
  await using clinic = await Clinic.create();
  const { settings } = clinic.fleet;
  assert.equal(settings.headSeconds, 30);
  const gateway = await clinic.join();
  const { next } = await clinic.api("GET", "events");
  const bearer = `Host: x\r\nAuthorization: Bearer ${clinic.token}\r\n`;
  const poll = await saying(
    clinic,
    "httpsPort",
    `GET /api/events?after=${next}&wait=600 HTTP/1.1\r\n${bearer}\r\n`,
  );
  // Long enough for the handshakes below, also on a loaded machine.
  settings.headSeconds = 6;
  const dripping = await saying(clinic, "httpsPort", "GET / HTTP/1.1\r\nX: ");
  clinic.cleanup.adopt(setInterval(() => dripping.socket.write("x"), 100), clearInterval);
  const stalled = [
    dripping,
    silent(clinic, "httpsPort"),
    silent(clinic, "mqttPort"),
    await saying(clinic, "httpsPort", ""),
    await saying(
      clinic,
      "httpsPort",
      "POST /token HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\ngrant",
    ),
    await saying(clinic, "httpsPort", `GET /api/health HTTP/1.1\r\n${bearer}\r\n`),
    await saying(clinic, "mqttPort", ""),
    await saying(clinic, "mqttPort", Uint8Array.of(0x10, 0x40, 0, 4)),
  ];
  await clinic.until(() => stalled.every(({ isClosed }) => isClosed));
  settings.headSeconds = 30;
  assert.deepEqual([poll.isClosed, gateway.client.connected], [false, true]);
  await clinic.fleet.enrol("b");
  await clinic.until(() => /^HTTP\/1.1 200[^]*"enrolled"/.test(poll.text));

  // Without a keep-alive of MQTT, only the kernel can find a peer that has vanished.
  await gateway.connect({ keepalive: 0 });
  // The kernel's table: 02 is the keep-alive timer, on our end of an established connection.
  const port = clinic.settings.mqttPort.toString(16).padStart(4, "0");
  const timer = new RegExp(`^ *\\d+: \\w+:${port} \\S+ 01 \\S+ 02:`, "im");
  await clinic.until(() => timer.test(Deno.readTextFileSync("/proc/net/tcp")));
});

Deno.test("at maxConnections, the longest silent makes room, and no gateway is cut off", async () => {
  await using clinic = await Clinic.create({ maxConnections: 8 });
  const gateway = await clinic.join();
  const idle = Array.from(
    { length: 30 },
    (_, at) => silent(clinic, at % 2 ? "httpsPort" : "mqttPort"),
  );
  await clinic.until(() => idle.filter(({ isClosed }) => !isClosed).length < 8);
  await clinic.join("b");
  assert.equal(await clinic.ask("a", "upper", "x"), "X");
  assert(gateway.client.connected);
  assert.equal(
    clinic.logs.matching(/8 connections are open, which is all that maxConnections/).length,
    1,
  );
});

Deno.test("with no descriptors left, the service goes on serving", async () => {
  await using clinic = await Clinic.create();
  await clinic.stop();
  const main = fileURLToPath(new URL("../../main.ts", import.meta.url));
  const command = [
    Deno.execPath(),
    "run",
    "-A",
    "--quiet",
    main,
    "service",
    "run",
    "--config",
    clinic.path,
  ];
  await using service = clinic.process = spawn("sh", [
    "-c",
    'ulimit -n 128 && exec "$@"',
    "sh",
    ...command,
  ]);
  await clinic.until(() => /serving at/.test(service.stderr));
  await clinic.join();
  // All of them are there when it next looks.
  Deno.kill(service.pid, "SIGSTOP");
  const idle = Array.from(
    { length: 400 },
    (_, at) => silent(clinic, at % 2 ? "httpsPort" : "mqttPort"),
  );
  await clinic.until(() => idle.every(({ socket }) => !socket.connecting));
  Deno.kill(service.pid, "SIGCONT");
  await clinic.until(() => idle.filter(({ isClosed }) => !isClosed).length < 80);
  assert.match(service.stderr, /all that the limit on open files allows/);
  await clinic.join("b");
  assert.deepEqual([await clinic.ask("a", "upper", "x"), await clinic.ask("b", "upper", "y")], [
    "X",
    "Y",
  ]);
});
