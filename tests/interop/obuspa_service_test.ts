/** OB-USP-Agent as a service behind the broker. It offers two parts of its own data model. */
import assert from "node:assert/strict";
import { spawn } from "../support/process.ts";
import { OBUSPA } from "../support/usp_obuspa.ts";
import { attachLocally, brokerWorld } from "../support/usp_services.ts";

const [ID, CLIENTS, TEST] = [
  "proto::theirs",
  "Device.MQTT.Client.",
  "Device.SelfTestDiagnostics()",
];
const PATHS = ["Device.MQTT.", "Device.Security.", TEST];

function startService({ dir, cleanup }) {
  const socket = "Device.UnixDomainSockets.UnixDomainSocket.1";
  const values = {
    "Device.LocalAgent.EndpointID": ID,
    [`${socket}.Mode`]: "Connect",
    [`${socket}.Path`]: `${dir.path}/usp/broker_controller_path`,
    "Device.LocalAgent.MTP.1.Enable": true,
    "Device.LocalAgent.MTP.1.Protocol": "UDS",
    "Device.LocalAgent.MTP.1.UDS.UnixDomainSocketRef": socket,
  };
  const lines = Object.entries(values).map(([path, value]) => `${path} "${value}"\n`).join("");
  const args = [
    ...["--resetfile", dir.write("first-values", lines), "--register", PATHS.join()],
    ...[
      "--dbfile",
      `${dir.path}/usp.db`,
      "--cli",
      `${dir.path}/cli`,
      "--interface",
      "lo",
      "-v",
      "3",
    ],
  ];
  return cleanup.use(spawn(OBUSPA, args, { cwd: dir.path, clearEnv: true }));
}

Deno.test(
  "OB-USP-Agent registers as a service, and controllers reach it",
  { ignore: !OBUSPA },
  async (t) => {
    await using world = await brokerWorld((world) => {
      world.config.usp.localServices = [{
        endpointId: ID,
        paths: PATHS,
        timeoutSeconds: 30,
        readSeconds: 30,
      }];
      const rights = { param: "r---", obj: "r---", instantiatedObj: "r---" };
      world.guest = world.limited([{ targets: [CLIENTS], ...rights }, {
        targets: [`${CLIENTS}*.Username`],
      }]);
    });
    const { acs, guest } = world;
    attachLocally(world, guest);
    await acs.subscribe("ObjectCreation", CLIENTS);
    const service = startService(world);
    const registered = () => acs.value("Device.USPServices.USPService.*.DataModelPaths");
    const heard = (type, count = 1) => world.until(() => acs.notified(type)[count - 1]);
    assert.equal(await world.until(registered), PATHS.join());

    await t.step("Add, Get, GetInstances and GetSupportedDM", async () => {
      // The rows stay disabled, so it connects to nothing.
      for (const Name of ["a", "b"]) {
        await acs.add(CLIENTS, { Name, BrokerAddress: "127.0.0.1", Username: Name });
      }
      const all = await acs.get("Device.");
      assert.deepEqual([all[`${CLIENTS}2.Name`], all["Device.DeviceInfo.ProductClass"]], [
        "b",
        "phg-agent",
      ]);
      assert.deepEqual(await acs.get(`${CLIENTS}[Name=="b"].Username`), {
        [`${CLIENTS}2.Username`]: "b",
      });
      const { req_path_results: [{ curr_insts }] } = await acs.ask("get_instances", {
        obj_paths: [CLIENTS],
      });
      assert.deepEqual(
        curr_insts.map((row) => row.unique_keys.Alias),
        ["cpe-1", "cpe-2"],
      );
      const { req_obj_results: [{ supported_objs: [table] }] } = await acs.ask("get_supported_dm", {
        obj_paths: [CLIENTS],
        return_params: true,
      });
      const { access, value_type } = table.supported_params.find((p) =>
        p.param_name === "BrokerPort"
      );
      assert.deepEqual([table.access, access, value_type], [1, 1, 9]);
      assert.equal((await heard("obj_creation", 2)).obj_path, `${CLIENTS}2.`);
    });

    await t.step("Set, with a value change", async () => {
      await acs.subscribe("ValueChange", `${CLIENTS}*.Username`);
      await acs.set(`${CLIENTS}*.`, { KeepAliveTime: 30 });
      await assert.rejects(acs.set(`${CLIENTS}1.`, { BrokerPort: "x" }), /7011/);
      await acs.set(`${CLIENTS}1.`, { Username: "new" });
      assert.deepEqual(Object.values(await acs.get(`${CLIENTS}*.KeepAliveTime`)), ["30", "30"]);
      // It looks for changes every 15 s.
      assert.equal((await heard("value_change")).param_value, "new");
    });

    await t.step("permissions", async () => {
      assert.equal(await guest.value(`${CLIENTS}1.Name`), "a");
      await assert.rejects(guest.get(`${CLIENTS}1.Username`), /7026/);
      await assert.rejects(guest.set(`${CLIENTS}1.`, { Name: "c" }), /7006/);
      await assert.rejects(guest.operate(TEST), /7006/);
    });

    await t.step("an asynchronous command", async () => {
      await acs.subscribe("OperationComplete", TEST);
      await acs.operate(TEST, "key");
      const { command_key, req_output_args } = await heard("oper_complete");
      assert.deepEqual([command_key, Object.keys(req_output_args.output_args)], ["key", [
        "Results",
      ]]);
    });

    await t.step("Delete", async () => {
      await acs.subscribe("ObjectDeletion", CLIENTS);
      const { deleted_obj_results: [result] } = await acs.ask("delete", {
        obj_paths: [`${CLIENTS}[Name=="a"].`],
      });
      assert.equal(result.oper_status.oper_success.affected_paths[0], `${CLIENTS}1.`);
      assert.equal((await heard("obj_deletion")).obj_path, `${CLIENTS}1.`);
    });

    await t.step(
      "it comes back after a restart of the gateway, with each subscription once",
      async () => {
        await world.stop();
        await world.open();
        await world.until(registered);
        await acs.add(CLIENTS, { Name: "c" });
        await acs.ask("delete", { obj_paths: [`${CLIENTS}2.`] });
        await heard("obj_deletion", 2);
        assert.equal(acs.notified("obj_creation").length, 3);
      },
    );

    await t.step("it hangs, and is killed", async () => {
      Deno.kill(service.pid, "SIGSTOP");
      const stuck = acs.get(CLIENTS).catch(String);
      assert.equal(await acs.value("Device.DeviceInfo.ProductClass"), "phg-agent");
      await service.kill("SIGKILL");
      assert.match(await stuck, /7003/);
      await assert.rejects(acs.get(CLIENTS), /7026/);
    });
  },
);
