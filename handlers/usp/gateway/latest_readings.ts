import { Backoff } from "../../../lib/process/backoff.ts";
import { messageOf } from "../../../lib/process/errors.ts";
import type { Log } from "../../../lib/process/log.ts";
import { Changes, delay } from "../../../lib/process/wait.ts";
import { sealed, type Stored } from "../../../lib/storage/record.ts";
import type { Devices } from "../../devices/mod.ts";
import { type Sensor, sensorsOf, supersedes } from "./sensors.ts";

const PAGE = 500;
/** How far back the readings are searched when USP is first turned on. */
const FIRST_LOOK = 10_000;

export interface PairedDevice {
  address: string;
  name: string;
  sensors: Record<string, Sensor>;
}

interface Latest {
  /** The last reading that has been looked at. */
  cursor: number;
  devices: PairedDevice[];
}

/**
 * The paired devices and their latest values. They are stored, since they must neither vanish
 * while the radio is away nor when old readings are pruned.
 */
export class LatestReadings {
  /** Notified when a device or a value may have changed. */
  readonly changes = new Changes();

  #latest: Latest | undefined;

  /** `commit` runs `write` in one transaction with its notifications, and `undo` if that fails. */
  constructor(
    private readonly source: Devices,
    private readonly record: () => Stored<Latest>,
    private readonly commit: (write: () => void, undo: () => void) => void,
    private readonly log: Log,
  ) {
    this.#latest = record().value;
  }

  get devices(): PairedDevice[] {
    return this.#latest?.devices ?? [];
  }

  async run(signal: AbortSignal): Promise<void> {
    const [news, backoff] = [new Changes(), new Backoff(1000, 60_000)];
    let isDue = true;
    const unwatch = this.source.watch(() => {
      isDue = true;
      news.notify();
    });
    while (await news.until(() => isDue, { signal }).catch(() => false)) {
      let pauseMs = 0;
      try {
        isDue = this.#update();
        backoff.reset();
      } catch (error) {
        this.log.error(`cannot store the latest readings: ${messageOf(error)}`);
        pauseMs = backoff.next();
      }
      this.changes.notify();
      await delay(pauseMs, signal).catch(() => {});
    }
    unwatch();
  }

  /** True if more readings may wait. */
  #update(): boolean {
    const { bluetooth: { radio }, store } = this.source;
    if (!radio || radio.failure) return false;
    const devices = this.source.peers()
      .map(({ address, name }) => {
        const known = this.devices.find((device) => device.address === address);
        return { address, name: name || (known?.name ?? ""), sensors: { ...known?.sensors } };
      });
    const cursor = this.#latest?.cursor ??
      Math.max(0, (store.latest(1)[0]?.seq ?? 0) - FIRST_LOOK);
    const readings = store.since(cursor, PAGE);
    for (const reading of readings) {
      const { sensors = {} } = devices.find(({ address }) => address === reading.address) ?? {};
      for (const sensor of sensorsOf(reading)) {
        if (supersedes(sensor, sensors[sensor.key])) sensors[sensor.key] = sensor;
      }
    }
    const [before, next] = [this.#latest, { cursor: readings.at(-1)?.seq ?? cursor, devices }];
    if (JSON.stringify(next) !== JSON.stringify(before)) {
      this.commit(
        () => this.record().set(sealed(this.#latest = next)),
        () => this.#latest = before,
      );
    }
    return readings.length === PAGE;
  }
}
