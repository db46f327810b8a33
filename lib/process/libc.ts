/** The few system calls that Deno doesn't offer. Constants are those of 64-bit Linux. */
const FUNCTIONS = {
  adjtimex: { parameters: ["buffer"], result: "i32" },
  clock_settime: { parameters: ["i32", "buffer"], result: "i32" },
  malloc_trim: { parameters: ["usize"], result: "i32" },
  memfd_create: { parameters: ["buffer", "u32"], result: "i32" },
  prctl: { parameters: ["i32", "usize", "usize", "usize", "usize"], result: "i32" },
  initgroups: { parameters: ["buffer", "u32"], result: "i32" },
  setresgid: { parameters: ["u32", "u32", "u32"], result: "i32" },
  setresuid: { parameters: ["u32", "u32", "u32"], result: "i32" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  recvmsg: { parameters: ["i32", "buffer", "i32"], result: "isize" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32", nonblocking: true },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  inet_ntop: { parameters: ["i32", "buffer", "buffer", "u32"], result: "pointer" },
  sendto: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "u32"], result: "isize" },
  write: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
} as const;

export type Libc = Deno.DynamicLibrary<typeof FUNCTIONS>["symbols"];
let libc: Libc | null | undefined;

/** By address, since for a function that it is told about Deno loads a compiler of 3 MB. */
function load(): Libc | null {
  const entries = Object.entries(FUNCTIONS);
  try {
    const { symbols } = Deno.dlopen(
      "libc.so.6",
      Object.fromEntries(entries.map(([name]) => [name, { type: "pointer" as const }])),
    );
    return Object.fromEntries(entries.map(([name, signature]) => {
      const pointer = new Deno.UnsafeFnPointer(symbols[name] as never, signature);
      return [name, pointer.call.bind(pointer)];
    })) as unknown as Libc;
  } catch {
    return null;
  }
}

/** Gives what `use` does, or undefined where there is no such C library. */
export function withLibc<T>(use: (libc: Libc) => T): T | undefined {
  if (libc === undefined) libc = load();
  return libc ? use(libc) : undefined;
}
