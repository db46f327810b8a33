import { createRequire } from "node:module";
import { DatabaseSync } from "node:sqlite";

/**
 * The floor, with the libraries that a modem, devices and USP need: loaded and opened, and none of
 * the agent's code. `library_floor.ts PORT CA_FILE PASSWORD`, with DBUS_SYSTEM_BUS_ADDRESS set.
 */
Object.assign(globalThis, {
  require: createRequire(import.meta.url),
  __dirname: import.meta.dirname,
});
const [serial, dbus, protobuf, valibot, { createHash }] = await Promise.all([
  import("serialport"),
  import("dbus-next"),
  import("protobufjs/light.js"),
  import("valibot"),
  import("node:crypto"),
]);

const database = new DatabaseSync(`${Deno.args[1]}.db`);
database.exec("PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS rows (digest)");
database.prepare("INSERT INTO rows VALUES (?)").run(createHash("sha256").digest());
const port = new serial.default.SerialPort({ path: "/dev/ptmx", baudRate: 115_200, lock: false })
  .resume();
const bus = dbus.default.systemBus();
await bus.getProxyObject("org.bluez", "/");
const record = protobuf.default.Type.fromJSON("Record", {
  fields: { id: { type: "string", id: 1 } },
});
record.decode(record.encode({ id: valibot.parse(valibot.string(), "id") }).finish());
globalThis.kept = [database, port, bus, record];

await import("./floor.ts");
const { releaseMemory } = await import("../../lib/process/memory.ts");
setTimeout(releaseMemory, 10_000);
