import { basename } from "node:path";
import { ROOT, run, scratchDirectory } from "../../../deploy/tools.ts";
import { Changes } from "../../../lib/process/wait.ts";
import { cached, digestOf } from "./debian.ts";
import { copyDisk, GUEST_DENO, PROMPT } from "./disk.ts";

const UART_FIFO_BYTES = 16;
const LONGEST_MS = 180 * 60_000;
/** Inside another virtual machine, KVM may be there and yet never get the kernel started. */
const ACCELERATOR = Deno.env.get("BED_KVM") ? "kvm" : "tcg";
const HARDWARE = `-accel ${ACCELERATOR} -cpu Westmere -smp 2 -m 1024 -nic none -vga none`;
const KERNEL = "root=/dev/vda2 ro console=ttyS0 quiet loglevel=3 panic=-1 mitigations=off " +
  "no_timer_check systemd.show_status=false";

/** The virtual machine. It has no network device, and is run through its console. */
export class Machine {
  #changes = new Changes();
  #prompts = 0;
  #hasEnded = false;

  /** `job` is a folder that the guest may mount and write to. `memory` is a saved state. `append` is for the kernel. */
  constructor({ base, disk, job, memory = undefined, append = "" }) {
    this.monitor = `${job}/monitor`;
    const args = [
      ...`${HARDWARE} -display none -no-reboot -serial stdio`.split(" "),
      ...[
        "-kernel",
        `${base}/vmlinuz`,
        "-initrd",
        `${base}/initrd`,
        "-append",
        `${KERNEL} ${append}`.trim(),
      ],
      ...[
        "-drive",
        `file=${disk},format=raw,if=virtio,cache=unsafe${memory ? ",snapshot=on" : ""}`,
      ],
      ...["-virtfs", `local,path=${job},mount_tag=job,security_model=none`],
      ...["-virtfs", `local,path=${ROOT},mount_tag=repo,security_model=none,readonly=on`],
      // A null-modem cable between ttyS1 and ttyS2.
      ...["-serial", `unix:${job}/cable,server=on,wait=off`, "-serial", `unix:${job}/cable`],
      ...["-monitor", `unix:${this.monitor},server=on,wait=off`],
      ...memory ? ["-incoming", `exec:cat '${memory}'`] : [],
    ];
    this.child = new Deno.Command("setpriv", {
      args: ["--pdeathsig=KILL", "qemu-system-x86_64", ...args],
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
      signal: AbortSignal.timeout(LONGEST_MS),
    }).spawn();
    this.input = this.child.stdin.getWriter();
    this.ended = this.#relay();
    // A saved machine has prompted already.
    if (memory) this.#prompts++;
  }

  /** Runs one line in the guest's shell, and prints what it says. */
  async run(line) {
    await this.#prompted();
    this.#prompts--;
    // Loading a saved state overwrites what the UART has taken so far.
    await this.input.write(new TextEncoder().encode(`${" ".repeat(UART_FIFO_BYTES)}${line}\n`));
    await this.#prompted();
  }

  /** Writes the machine's state to a file, and ends it. */
  async save(path) {
    using monitor = await Deno.connect({ transport: "unix", path: this.monitor });
    const lines = `migrate_set_parameter max-bandwidth 10G\nmigrate "exec:cat > '${path}'"\nquit\n`;
    await monitor.write(new TextEncoder().encode(lines));
    await this.ended;
  }

  async [Symbol.asyncDispose]() {
    if (!this.#hasEnded) this.child.kill("SIGKILL");
    await this.ended;
  }

  async #prompted() {
    await this.#changes.until(() => this.#prompts > 0 || this.#hasEnded);
    if (!this.#prompts) throw new Error(`the guest has stopped\n${await this.ended}`);
  }

  async #relay() {
    const errors = new Response(this.child.stderr).text();
    let partial = "";
    for await (const text of this.child.stdout.pipeThrough(new TextDecoderStream())) {
      const lines = (partial + text).split(/\r*\n/);
      partial = lines.pop();
      for (const line of lines) line.endsWith(PROMPT) ? this.#prompts++ : console.log("%s", line);
      this.#changes.notify();
    }
    await this.child.status;
    this.#hasEnded = true;
    this.#changes.notify();
    return errors;
  }
}

const SETTLE = [
  "systemd-notify --ready",
  "mount -o remount,rw /",
  "systemctl is-system-running --wait",
  "modprobe -a 9p 9pnet_virtio",
  `cat ${GUEST_DENO} >/dev/null`,
  "sync",
].join("; ");

/** Gives a folder with the `disk.img` and `memory` of a machine that has booted. */
export async function bootedMachine(base) {
  const qemu = await run(["qemu-system-x86_64", "--version"]);
  const name = `booted-${digestOf(basename(base), qemu, HARDWARE, KERNEL, SETTLE)}`;
  return cached(name, async (folder) => {
    using job = scratchDirectory();
    Deno.mkdirSync(folder);
    await copyDisk(`${base}/disk.img`, `${folder}/disk.img`);
    await using machine = new Machine({ base, disk: `${folder}/disk.img`, job: job.path });
    await machine.run(SETTLE);
    await machine.save(`${folder}/memory`);
  });
}
