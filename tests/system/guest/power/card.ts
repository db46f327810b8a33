import { sh } from "../shell.ts";

/** A memory card in RAM behind dm-flakey, which can lose its power. */

export const ROOT = "/mnt/card";
/** ext4 with nothing that makes up for a missing flush. Names reach the disk before their data. */
const EXT4 = ["mkfs.ext4 -q", "ext4 -o data=writeback,noauto_da_alloc,commit=1"];
/** A file system each, since a flush on ext4 also saves the renames of every other program. */
const PARTITIONS = {
  "boot": ["mkfs.vfat", "vfat"],
  "config": EXT4,
  "var/lib/phg-agent": EXT4,
  "var/lib/phg-update": EXT4,
};
const SECTORS = 48 * 2048;
const ALL_SECTORS = SECTORS * Object.keys(PARTITIONS).length;
const DM = "DM_DISABLE_UDEV=1 dmsetup";
const WORKING = `--table '0 ${ALL_SECTORS} flakey /dev/ram0 0 60 0'`;
const DROPPING = `--table '0 ${ALL_SECTORS} flakey /dev/ram0 0 0 60 1 drop_writes'`;
const WRITEBACK = "/proc/sys/vm/dirty_writeback_centisecs";

const forEach = (line) =>
  Object.entries(PARTITIONS).map(([folder, [make, type]], at) =>
    line({
      name: `card${at}`,
      device: `/dev/mapper/card${at}`,
      point: `${ROOT}/${folder}`,
      at,
      make,
      type,
    })
  ).join("\n");
const MOUNT = `${forEach(({ type, device, point }) => `mount -n -t ${type} ${device} ${point}`)}
  ${DM} load card ${DROPPING}`;
const POINTS = forEach(({ point }) => point).replaceAll("\n", " ");

export class Card {
  static async insert() {
    // The kernel is to write nothing that it isn't asked to.
    await sh(`modprobe -a dm-flakey; modprobe brd rd_nr=1 rd_size=${ALL_SECTORS / 2}
      echo 0 >${WRITEBACK}; mkdir -p ${POINTS}; ${DM} create card ${WORKING}
      ${
      forEach(({ name, device, at, make }) =>
        `${DM} create ${name} --table '0 ${SECTORS} linear /dev/mapper/card ${at * SECTORS}'
        ${make} ${device}`
      )
    }
      ${MOUNT}`);
    return new Card();
  }

  /**
   * Holds every write, has `kill` send its signals, and only then drops the writes. So no program
   * ever sees a flush succeed that was dropped, and all that it has acknowledged counts.
   */
  async cut(kill) {
    await sh(`${DM} suspend --nolockfs --noflush card`);
    const ended = Promise.try(kill);
    await Promise.all([ended, sh(`${DM} resume card`)]);
    // FAT has no journal. Raspberry Pi OS repairs it at each boot.
    await sh(`umount -n ${POINTS}; ${DM} load card ${WORKING}; ${DM} resume card
      fsck.vfat -a /dev/mapper/card0 || [ $? = 1 ]
      ${MOUNT}`);
  }

  [Symbol.asyncDispose]() {
    return sh(`umount -n ${POINTS}; ${forEach(({ name }) => `${DM} remove --retry ${name}`)}
      ${DM} remove --retry card; rmmod brd; rm -r ${ROOT}; echo 500 >${WRITEBACK}`);
  }
}
