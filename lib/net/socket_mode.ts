/**
 * Runs `listen`, which makes the Unix socket at `path`, and gives that its `mode`. Nobody else can
 * connect in between, since that takes the right to write. All threads share the umask, so a
 * stricter one would spoil the files and folders that another makes in that moment.
 */
export function listenWithMode<T>(path: string, mode: number, listen: () => T): T {
  const umask = Deno.umask(0o022);
  try {
    const listener = listen();
    Deno.chmodSync(path, mode);
    return listener;
  } finally {
    Deno.umask(umask);
  }
}
