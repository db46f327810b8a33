import type { SharedDatabase } from "./postgres/mod.ts";
import type { Settings } from "./settings.ts";
import { refuseIfMigrated } from "./store/migrated.ts";
import { Store } from "./store/mod.ts";

/** On SQLite, or on the PostgreSQL of `database`, whose code is loaded only then. */
export async function openStore(settings: Settings): Promise<[Store, SharedDatabase?]> {
  const { id, stateDir, database, cas } = settings;
  if (!database) {
    refuseIfMigrated(stateDir);
    return [new Store(stateDir)];
  }
  const { SharedDatabase } = await import("./postgres/mod.ts");
  const shared = await SharedDatabase.open({ ...database, ca: cas.database }, id, stateDir);
  return [new Store(stateDir, shared), shared];
}
