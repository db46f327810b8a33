import { Changes, type WaitOptions } from "../../lib/process/wait.ts";
import type { Batch } from "../../lib/storage/batch.ts";
import type { Engine, Scope } from "./queries.ts";

/** What the store needs of a database that several processes use at once. */

/** A write didn't reach the disk, and was undone. Or a shared database can't be reached. */
export class NotStored extends Error {}

/** What a commit tells the other processes. A release passes over a kind that it doesn't know. */
export type News =
  | [kind: "event" | "queued", gateway: string]
  | [kind: "established" | "terminated", gateway: string, apbId: string]
  | [kind: "nudged"];

/** Times that run down, by which a limit is kept. */
export interface Debts {
  owedMs(key: string): number;
  /** Gives what is owed with it. */
  add(key: string, ms: number): number;
}

export interface Shared extends Disposable {
  readonly engine: { batch(work: () => void, scope?: Scope): Batch } & Engine;
  /** Of the MQTT passwords. */
  readonly key: string;
  /** Inside a change. */
  announce(news: News): void;
  debts(kind: string): Debts;
}

/** For conditions that read the store. One that can't be read doesn't hold yet. */
export class StoreChanges extends Changes {
  override until(condition: () => boolean, wait?: WaitOptions): Promise<boolean> {
    return super.until(() => {
      try {
        return condition();
      } catch (error) {
        if (error instanceof NotStored) return false;
        throw error;
      }
    }, wait);
  }
}
