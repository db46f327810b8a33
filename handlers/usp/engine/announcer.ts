import { messageOf } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import type { Database } from "../../../lib/storage/database.ts";
import { bootEvent } from "./boot_event.ts";
import type { DataModel } from "./data_model.ts";
import type { Arguments } from "./model/declaration.ts";
import type { EventType } from "./model/supported.ts";
import { formatArguments } from "./model/values.ts";
import type { NotificationQueue } from "./notifications/queue.ts";
import { sinceLastStart } from "./notifications/since_last_start.ts";
import type { Subscriptions } from "./notifications/subscriptions.ts";
import type { Boot } from "./options.ts";

/** TR-369 appendix II. Earlier releases kept nothing that would show that these have changed. */
const VERSIONS = ["Device.DeviceInfo.SoftwareVersion", "Device.LocalAgent.SoftwareVersion"];

export interface AnnouncerParts {
  model: DataModel;
  subscriptions: Subscriptions;
  queue: NotificationQueue;
  database: Database;
  log: Log;
}

/** Tells subscribers of what no request has caused: a start, an event, or a source's change. */
export class Announcer {
  constructor(private readonly parts: AnnouncerParts) {}

  /** Tells of the boot, and of what has changed since the last run. */
  greet(boot: Boot | undefined): void {
    const { model, subscriptions, queue, database, log } = this.parts;
    const { paths, settle } = sinceLastStart(model.root, database);
    if (boot?.firmwareUpdated) VERSIONS.forEach((path) => paths.add(path));
    const tell = () => {
      const event = model.root.type.members.get("Boot!") as EventType;
      if (boot) subscriptions.announce(model.root, event, (to) => bootEvent(boot, to, model));
      subscriptions.catchUp(paths);
    };
    try {
      database.transaction(() => queue.together(() => (settle(), tell())));
    } catch (error) {
      log.warn(`cannot store the notifications of this start: ${messageOf(error)}`);
      queue.takeBack();
      tell();
    }
  }

  /** `path` names an event of an object that exists. */
  emit(path: string, values: Arguments): void {
    const { model, subscriptions } = this.parts;
    const { member } = model.plan(path);
    if (member?.kind !== "event") throw new Error(`${path} is no event`);
    const params = formatArguments(values);
    model.refresh();
    for (const instance of model.instances(path)) {
      const event = { obj_path: instance.path, event_name: member.name, params };
      subscriptions.announce(instance, member, () => ({ event }));
    }
  }

  /** What `write` stores and its notifications are one commit. `undo` runs if that fails. */
  storeChange(path: string, write: () => void, undo: () => void): void {
    const { model, subscriptions, queue, database } = this.parts;
    try {
      database.transaction(() =>
        queue.together(() => {
          write();
          subscriptions.compare(model.type(path).tree());
        })
      );
    } catch (error) {
      undo();
      model.observer.aborted();
      throw error;
    }
  }
}
