import { delay } from "../../lib/process/wait.ts";
import { median, timings, traffic } from "./measure.ts";

/** Longer than the kernel puts off an acknowledgement. */
const SETTLE_MS = 300;

/** Has loopback cut what is sent into packets of its MTU, as a real link does. */
function segmented() {
  const allow = (count) => {
    const args = ["link", "set", "lo", "gso_max_segs", count];
    if (!new Deno.Command("ip", { args }).outputSync().success) {
      throw new Error(`ip ${args} failed`);
    }
  };
  allow("1");
  return { [Symbol.dispose]: () => allow("65535") };
}

/** IP bytes in both directions. */
export async function bytesOf(work) {
  using _link = segmented();
  await delay(SETTLE_MS);
  const before = traffic().bytes;
  await work();
  await delay(SETTLE_MS);
  return traffic().bytes - before;
}

/** What `prepare` sends before each run is not counted. */
export async function medianBytes(work, prepare = () => {}) {
  return median(await timings(9, () => Promise.try(prepare).then(() => bytesOf(work))));
}
