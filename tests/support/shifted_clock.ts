/** Puts this process's `Date` off by what `shiftMs` gives. A test can't set the system's clock. */
export function shiftClock(shiftMs) {
  const RealDate = Date;
  const now = () => RealDate.now() + shiftMs();
  globalThis.Date = class extends RealDate {
    static now = now;

    constructor(...args) {
      super(...args.length ? args : [now()]);
    }
  };
}
