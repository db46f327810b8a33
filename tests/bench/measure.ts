export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Milliseconds for each of `count` runs, after a tenth as many to warm up. */
export async function timings(count, run) {
  const results = [];
  for (let index = -Math.ceil(count / 10); index < count; index++) {
    const ms = await run(index);
    if (index >= 0) results.push(ms);
  }
  return results;
}

/** Runs each of `runs` in turn, `count` times, so that all meet the same load. Gives the medians. */
export async function interleaved(count, ...runs) {
  const rounds = await timings(count, async () => {
    const results = [];
    for (const run of runs) results.push(await run());
    return results;
  });
  return runs.map((_, index) => median(rounds.map((round) => round[index])));
}

export function row(name, value) {
  console.log(`${name.padEnd(64)} ${value}`);
}

function kilobytes(pid, field) {
  return Number(
    new RegExp(`${field}:\\s+(\\d+)`).exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1],
  );
}

export const peakMegabytes = (pid) => Math.round(kilobytes(pid, "VmHWM") / 1024);
export const residentMegabytes = (pid) => kilobytes(pid, "VmRSS") / 1024;
export const ownMegabytes = (pid) => kilobytes(pid, "RssAnon") / 1024;

/** A measure beside what it is compared with. */
export function compare(name, value, base, unit, target) {
  const figure = (number) => `${Number(number.toPrecision(3)).toLocaleString("en")} ${unit}`;
  row(name, `${figure(value)} against ${figure(base)}: ${(value / base).toFixed(2)} (${target})`);
}

/** What has crossed the loopback interface, IP headers included. */
export function traffic() {
  const [, bytes, packets] = /lo:\s*(\d+)\s+(\d+)/.exec(
    Deno.readTextFileSync("/proc/self/net/dev"),
  );
  return { bytes: Number(bytes), packets: Number(packets) };
}

/** Bytes that the process has caused to be written to storage. */
export const diskBytes = (pid) =>
  Number(/^write_bytes: (\d+)/m.exec(Deno.readTextFileSync(`/proc/${pid}/io`))[1]);

/** User and system time. The kernel counts it in hundredths of a second. */
export function cpuMs(pid) {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10;
}
