import assert from "node:assert/strict";
import { SharedDatabase } from "../../../service/postgres/mod.ts";
import { Store } from "../../../service/store/mod.ts";
import { tempDir } from "../../support/basics.ts";
import { phdBundle } from "../../support/phd.ts";
import { sharedPostgres } from "./postgres.ts";

/**
 * Two stores in one thread stand for two processes, so the test decides how their transactions
 * interleave. Each commits when the turn ends, in the order in which they began.
 */

const newDatabase = sharedPostgres();

Deno.test("transactions of several processes", async (t) => {
  using cleanup = new DisposableStack();
  const target = await newDatabase();
  const open = async () => {
    const { path } = cleanup.use(tempDir());
    return cleanup.use(new Store(path, await SharedDatabase.open(target, "id", path)));
  };
  const [one, other] = [await open(), await open()];
  const upload = (store, gateway, value, options) =>
    store.write(() => {
      store.readings.take(gateway, store.resources.read(gateway, phdBundle(value, options)));
      store.audit.add({ actor: gateway, address: "", action: "upload", target: "" });
      // A read sends all that waits to be sent.
      store.gateways.all();
    }, gateway);
  const locksOf = ({ shared }) =>
    shared.engine.all(
      "SELECT classid::int - 1885890304 AS kind, mode FROM pg_locks " +
        "WHERE locktype = 'advisory' AND pid = pg_backend_pid() ORDER BY 1",
    ).map(({ kind, mode }) => `${["", "writing", "", "", "gateway", "common"][kind]} ${mode}`);
  await upload(one, "a", 0);

  await t.step(
    "two gateways are written at once, and the later commit has the later ids",
    async () => {
      const lists =
        () => [one.events.after(0, 99), one.readings.after(0, 99), one.audit.after(0, 99, 0)];
      other.hold("b");
      const writes = [upload(one, "a", 1), upload(other, "b", 2)];
      assert.deepEqual(locksOf(one), ["writing ShareLock", "gateway ExclusiveLock"]);
      await Promise.all(writes);
      for (const list of lists()) {
        assert.deepEqual(list.map((row) => row.gateway ?? row.actor), [
          ..."aba",
        ]);
      }
    },
  );

  await t.step("one that wants a gateway that is locked commits before it waits", async () => {
    const writes = [
      upload(other, "b", 3),
      one.write(() => one.gateways.add("a"), "a"),
      one.write(() => one.gateways.add("b"), "b"),
    ];
    assert.deepEqual(other.gateways.all().map(({ name }) => name), ["a"]);
    await Promise.all(writes);
    assert.equal(other.gateways.all().length, 2);
  });

  await t.step("a new patient is added under the common lock, and so only once", async () => {
    const writing = upload(one, "a", 4, { patient: "new" });
    assert.equal(locksOf(one).at(-1), "common ExclusiveLock");
    await writing;
  });

  await t.step("a change without a scope runs alone, also after one that has a scope", async () => {
    one.hold("a");
    one.hold();
    assert.deepEqual(locksOf(one), ["writing ExclusiveLock"]);
    await one.read(() => {});
  });

  await t.step("a turn with many gateways doesn't fill the server's table of locks", async () => {
    for (let index = 0; index < 200; index++) one.hold(`gw-${index}`);
    assert(locksOf(one).length < 64);
    await one.read(() => {});
  });

  await t.step("a change reads its own writes, and then those of others", async () => {
    const simOf = () => one.gateways.get("a").simId;
    const seen = await one.write(
      () => [simOf(), one.gateways.set("a", "simId", "1"), simOf()],
      "a",
    );
    await other.write(() => other.gateways.set("a", "simId", "2"), "a");
    assert.deepEqual([...seen, await one.write(simOf, "a")], [null, undefined, "1", "2"]);
  });
});
