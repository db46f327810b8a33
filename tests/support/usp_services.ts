/** Programs on the gateway's Unix sockets. Their frames are written and read apart from the agent's. */
import { Buffer } from "node:buffer";
import net from "node:net";
import { State } from "../../agent/state/mod.ts";
import { Endpoint } from "../../handlers/usp/engine/endpoint.ts";
import {
  decodeMsg,
  decodeRecord,
  encodeMsg,
  messageRecord,
} from "../../handlers/usp/engine/wire/mod.ts";
import { captureLog, tempDir } from "./basics.ts";
import { ACS, AGENT, Controller } from "./usp_controller.ts";
import { listening, uspWorld } from "./usp_world.ts";

export const [PILLS, LAMP] = ["self::pills", "self::lamp"];
export const BOX = "Device.X_TEST_Box.";
export const SLOTS = `${BOX}Slot.`;

const sized = (bytes) => {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bytes.length);
  return Buffer.concat([length, bytes]);
};

/** Each field is a type and a value. */
export function unixFrame(...fields) {
  const parts = fields.flatMap(([type, value]) => [Buffer.of(type), sized(Buffer.from(value))]);
  return Buffer.concat([Buffer.from("_USP"), sized(Buffer.concat(parts))]);
}

export class UnixClient {
  /** The texts of handshakes and of errors. */
  texts = { 1: [], 2: [] };
  isClosed = false;
  onRecord = () => {};

  /** `role` is the gateway's. */
  constructor(world, role, id = undefined) {
    this.socket = net.connect(`${world.dir.path}/usp/broker_${role}_path`);
    world.cleanup.defer(() => void this.socket.destroy());
    let rest = Buffer.alloc(0);
    this.socket.on("error", () => {}).on("close", () => this.isClosed = true).on(
      "data",
      (chunk) => {
        rest = Buffer.concat([rest, chunk]);
        while (rest.length >= 8 && rest.length >= 8 + rest.readUInt32BE(4)) {
          const [type, value] = [rest[8], rest.subarray(13, 13 + rest.readUInt32BE(9))];
          rest = rest.subarray(8 + rest.readUInt32BE(4));
          if (type === 3) this.onRecord(value);
          else this.texts[type].push(value.toString());
        }
      },
    );
    if (id) this.socket.write(unixFrame([1, id]));
  }

  send(record) {
    this.socket.write(unixFrame([3, record]));
  }
}

/** Connects a controller to the agent's socket. */
export function attachLocally(world, controller) {
  const client = new UnixClient(world, "agent", controller.id);
  client.onRecord = (record) => controller.take(record);
  controller.send = (record) => client.send(record);
  controller.until = (probe) => world.until(probe);
  return client;
}

function pillBox(service) {
  const text = { type: "string", writable: true };
  return [{
    path: BOX,
    parameters: { Label: text, Pin: text, Model: { type: "string", get: () => "P1" } },
    commands: {
      "Ring()": {
        inputs: { Tune: { type: "string", mandatory: true } },
        outputs: ["Played"],
        run: ({ inputs }) => ({ Played: inputs.Tune }),
      },
    },
    events: { "Opened!": ["By"] },
  }, {
    path: `${SLOTS}{i}.`,
    table: { writable: true, keys: [{ names: ["Drug"], functional: true }] },
    parameters: { Drug: text, Count: { type: "unsignedInt", max: 99, writable: true } },
    commands: {
      "Dispense()": {
        async: true,
        outputs: ["Left"],
        run: ({ signal }) =>
          new Promise((resolve, reject) => {
            service.finish = resolve;
            signal.addEventListener("abort", () => (service.wasCanceled = true, reject()));
          }),
      },
    },
  }, { path: "Device.DeviceInfo.", parameters: { X_TEST_Room: text, Secret: text } }];
}

/** A service whose data model is served by an endpoint of the engine. */
export class TestService {
  /** The requests that the broker has sent. */
  requests = [];
  answers = [];
  /** While this is a list, records wait in it. */
  held = undefined;

  /** `client` stands in for the Unix socket. */
  static start(world, id = PILLS, objects = undefined, client = undefined) {
    const service = new TestService();
    const { log } = captureLog();
    const dir = world.cleanup.use(tempDir());
    const state = new State(dir.path);
    const send = (record) => {
      service.answers.push(decodeMsg(decodeRecord(record).no_session_context.payload).body);
      return Promise.resolve(service.client.send(record));
    };
    const route = { transport: "uds", send };
    const endpoint = service.endpoint = new Endpoint({
      ...{
        endpointId: id,
        softwareVersion: "1",
        protocols: ["UDS"],
        database: state.database,
        log,
      },
      controllers: [{ endpointId: AGENT, roles: ["full-access"], transports: ["uds"] }],
      objects: objects ?? pillBox(service),
    });
    const stop = new AbortController();
    const running = endpoint.run([{ name: "uds", routeTo: () => route }], stop.signal);
    world.cleanup.defer(async () => (stop.abort(), await running, state.close()));
    service.receive = (record) => endpoint.receive({ record, reply: route, admits: () => true });
    service.asker = new Controller((record) => service.client.send(record), id);
    service.asker.until = (probe) => world.until(probe);
    service.world = world;
    service.connect(client);
    return service;
  }

  connect(client = new UnixClient(this.world, "controller", this.asker.id)) {
    this.client = client;
    this.client.onRecord = (record) => {
      this.asker.take(record);
      const payload = decodeRecord(record).no_session_context?.payload;
      const request = payload && decodeMsg(payload).body.request;
      if (!request) return;
      this.requests.push(request);
      if (this.held) this.held.push(record);
      else this.receive(record);
    };
  }

  /** Answers a record of the broker in the endpoint's place. */
  answer(record, response) {
    const { msg_id } = decodeMsg(decodeRecord(record).no_session_context.payload).header;
    const message = encodeMsg({ header: { msg_id }, body: { response } });
    this.client.send(messageRecord({ from: this.asker.id, to: AGENT }, message));
  }

  release() {
    for (const record of this.held) this.receive(record);
    this.held = undefined;
  }

  /** Gives the outcome for each path: the error's code, or 0. */
  async register(paths, allow_partial = false) {
    const reg_paths = paths.map((path) => ({ path }));
    const { registered_path_results } = await this.asker.ask("register", {
      allow_partial,
      reg_paths,
    });
    return registered_path_results.map(({ oper_status }) =>
      oper_status.oper_failure?.err_code ?? 0
    );
  }

  /** Registers, and waits until the gateway shows the paths. */
  async offer(...paths) {
    await this.register(paths);
    const path = `Device.USPServices.USPService.[EndpointID=="${this.asker.id}"].DataModelPaths`;
    await this.world.until(async () => (await this.world.acs.value(path))?.includes(paths.at(-1)));
    return this;
  }
}

/** A world whose controller is on the gateway too, and that allows two services. */
export async function brokerWorld(prepare = (_world) => {}) {
  const world = await uspWorld();
  world.acsConfig.unixSocket = true;
  Object.assign(world.config.usp, {
    socketDir: "usp",
    localServices: [PILLS, LAMP].map((endpointId) => ({
      endpointId,
      paths: [BOX, "Device.X_TEST_Lamp.", "Device.DeviceInfo.", "Device.LocalAgent."],
      timeoutSeconds: 30,
      readSeconds: 30,
    })),
  });
  /** Adds a controller with these permissions, to be given to `attachLocally`. */
  world.limited = (permissions, role = {}) => {
    const name = `role${(world.config.usp.roles ??= []).length}`;
    world.config.usp.roles.push({ name, permissions, ...role });
    world.config.usp.controllers.push({
      endpointId: `${ACS}-${name}`,
      role: name,
      unixSocket: true,
    });
    return new Controller(undefined, `${ACS}-${name}`);
  };
  world.open = async () => {
    await listening(world);
    world.client = attachLocally(world, world.acs);
  };
  await prepare(world);
  await world.open();
  return world;
}
