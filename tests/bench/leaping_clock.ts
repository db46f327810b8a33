/** Shorter timers are polls and deadlines of work in progress. They run in real time. */
const LONG_MS = 10_000;
/** A timeout below this is a deadline on an answer, which is given `ANSWER_MS` of real time. */
const DEADLINE_MS = 100_000;
const ANSWER_MS = 2000;

/**
 * Replaces this process's clocks and timers with ones that run as usual, but can also leap to the
 * next long timer. Install it before loading anything that keeps a reference to them.
 */
export function installLeapingClock() {
  const real = { setTimeout, setInterval, clearTimeout, Date };
  const realNow = performance.now.bind(performance);
  const timers = new Set();
  let aheadMs = 0;

  performance.now = () => realNow() + aheadMs;
  globalThis.Date = class extends real.Date {
    constructor(...args) {
      super(...args.length ? args : [Date.now()]);
    }
    static now = () => real.Date.now() + Math.round(aheadMs);
  };

  const replace = (name) => (callback, ms, ...args) => {
    if (!(ms >= LONG_MS)) return real[name](callback, ms, ...args);
    const isDeadline = name === "setTimeout" && ms < DEADLINE_MS;
    const timer = {
      holdsUntil: isDeadline ? realNow() + ANSWER_MS : 0,
      refresh: () => (timer.dueAt = performance.now() + ms, timers.add(timer), timer),
      ref: () => timer,
      unref: () => timer,
      fire() {
        if (name === "setInterval") timer.dueAt += ms;
        else timers.delete(timer);
        callback(...args);
      },
    };
    // The heartbeats of aedes are for other brokers, and would take most of the leaps.
    return name === "setInterval" && /aedes/.test(new Error().stack) ? timer : timer.refresh();
  };
  globalThis.setTimeout = replace("setTimeout");
  globalThis.setInterval = replace("setInterval");
  globalThis.clearTimeout = globalThis.clearInterval = (timer) =>
    timers.delete(timer) || timer?.fire || real.clearTimeout(timer);

  /** Long timers fire only here. */
  return async function leap() {
    while (timers.values().some(({ holdsUntil }) => holdsUntil > realNow())) {
      await new Promise((resolve) => real.setTimeout(resolve, 2));
    }
    const next = timers.values().reduce((a, b) => b.dueAt < a.dueAt ? b : a);
    // A little further, or a timer that was set by the date would find itself early.
    aheadMs += Math.max(next.dueAt + 5 - performance.now(), 0);
    next.fire();
  };
}
