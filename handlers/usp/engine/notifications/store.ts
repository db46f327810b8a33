import { Buffer } from "node:buffer";
import { Checksum } from "../../../../lib/storage/checksum.ts";
import type { Database } from "../../../../lib/storage/database.ts";

/** A row of `usp_notifications`. */
export interface StoredNotification {
  /** Undefined until it is on disk. */
  seq: number | undefined;
  /** The message id, by which a NotifyResp is recognised. */
  id: string;
  controller: string;
  /** The path of its subscription. Empty for an OnBoardRequest. */
  subscription: string;
  /** 1 if it is sent until it is answered. */
  retries: number;
  /**
   * 0 for never, or else minus the milliseconds that it has left, from its next attempt on. Earlier
   * releases stored a time since the epoch.
   */
  expires: number;
  /** 1 if its recipient could see health readings when it was made. */
  readings: number;
  /** The encoded message. */
  payload: Uint8Array;
}

/**
 * The table has no column for a checksum, so one follows the message, as its field 1000. An earlier
 * release sends that along, and protobuf has the controller skip it.
 */
const SEAL = Buffer.from("\xc2\x3e\x0aseal", "latin1");
const CHECKSUM_BYTES = 6;
const CHECKSUM = new Checksum<StoredNotification>(
  "usp_notifications",
  (
    row,
  ) => [row.id, row.controller, row.subscription, `${row.retries} ${row.readings}`, row.payload],
);

function sealedPayloadOf(notification: StoredNotification): Buffer {
  const checksum = Buffer.alloc(CHECKSUM_BYTES);
  checksum.writeIntBE(CHECKSUM.of(notification), 0, CHECKSUM_BYTES);
  return Buffer.concat([notification.payload, SEAL, checksum]);
}

/** Undefined if its bytes have changed. One from an earlier release has no seal, and passes. */
export function unsealed(row: StoredNotification): StoredNotification | undefined {
  const stored = Buffer.from(row.payload);
  const end = stored.length - SEAL.length - CHECKSUM_BYTES;
  if (end < 0) return row;
  const bare = { ...row, payload: new Uint8Array(stored.subarray(0, end)) };
  if (stored.readIntBE(end + SEAL.length, CHECKSUM_BYTES) === CHECKSUM.of(bare)) return bare;
  return SEAL.equals(stored.subarray(end, end + SEAL.length)) ? undefined : row;
}

export function loadNotifications(database: Database): StoredNotification[] {
  const flaw = database.flawIn("usp_notifications");
  if (flaw) throw database.damaged(flaw);
  return database.all<StoredNotification>("SELECT * FROM usp_notifications ORDER BY seq")
    .map((row) => {
      const notification = unsealed(row);
      if (!notification) throw database.damaged("bytes have changed in a row of usp_notifications");
      return notification;
    });
}

/** One commit, or none if there is nothing to do. */
export function storeNotifications(
  database: Database,
  kept: readonly StoredNotification[],
  dropped: readonly StoredNotification[],
): void {
  const unsaved = kept.filter(({ seq }) => seq === undefined);
  const saved = dropped.flatMap(({ seq }) => seq ?? []);
  if (!unsaved.length && !saved.length) return;
  const seqs = database.transaction(() => {
    for (const seq of saved) database.run("DELETE FROM usp_notifications WHERE seq = ?", seq);
    return unsaved.map((notification) => {
      const { id, controller, subscription, retries, expires, readings } = notification;
      return database.run(
        "INSERT INTO usp_notifications VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
        ...[id, controller, subscription, retries, expires, readings],
        sealedPayloadOf(notification),
      );
    });
  });
  unsaved.forEach((notification, index) => notification.seq = seqs[index]);
}

export function storeExpiries(database: Database, all: readonly StoredNotification[]): void {
  if (!all.length) return;
  database.transaction(() => {
    for (const { expires, seq = 0 } of all) {
      database.run("UPDATE usp_notifications SET expires = ? WHERE seq = ?", expires, seq);
    }
  });
}
