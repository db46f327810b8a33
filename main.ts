import { UPDATE_COMMANDS } from "./agent/commands/update_entries.ts";
import { type CommandEntry, runCli } from "./lib/cli/run.ts";
import { SERVICE_COMMANDS } from "./service/commands/mod.ts";

/** Each command loads only its own code, so that the running agent carries nothing else. */
const COMMANDS: Record<string, CommandEntry> = {
  run: {
    summary: "Run the agent in the foreground",
    load: async () => (await import("./agent/commands/run.ts")).run,
  },
  demo: {
    summary: "Show a whole session, with a service and a simulated modem on loopback",
    options: {
      keep: { help: "Leave everything running afterwards, until Ctrl-C" },
      cluster: { help: "Run a cluster of two instead, with PostgreSQL, Redis and nginx" },
    },
    load: async () => (await import("./demo/mod.ts")).demo,
  },
  init: {
    summary: "Write a starter config",
    load: async () => (await import("./agent/commands/init.ts")).init,
  },
  check: {
    summary: "Validate the config, without touching network or modem",
    load: async () => (await import("./agent/commands/check.ts")).check,
  },
  status: {
    summary: "Show what the running agent is doing",
    load: async () => (await import("./agent/commands/status.ts")).status,
  },
  doctor: {
    args: ["[FILE]"],
    summary: "Find out why the gateway doesn't work, and how to mend it",
    options: {
      bundle: { help: "Also write a support archive, to FILE or phg-agent-support.tar.gz" },
    },
    load: async () => (await import("./agent/commands/doctor.ts")).doctor,
  },
  reload: {
    summary: "Have the running agent apply its config file, if that is valid",
    progress: "Reloading",
    load: async () => (await import("./agent/commands/reload.ts")).reload,
  },
  provision: {
    summary: "Move a phg-agent.json from the boot partition into place",
    options: { from: { value: "DIR", help: "Where to look (default /boot/firmware and /boot)" } },
    load: async () => (await import("./agent/commands/provision.ts")).provision,
  },
  setup: {
    summary: "Serve the installer's page for half an hour, and print its address",
    options: {
      listen: { value: "HOST:PORT", help: "Where (default: port 8480 in the home's network)" },
      hotspot: { help: "Serve it on a Wi-Fi hotspot, as phg-setup.txt on the card says" },
      from: { value: "DIR", help: "Where to look (default /boot/firmware and /boot)" },
    },
    load: async () => (await import("./agent/commands/setup.ts")).setup,
  },
  report: {
    summary: "Write the running agent's checks to phg-agent.status.txt on the card",
    options: {
      to: { value: "DIR", help: "Where (default /boot/firmware, or else /boot)" },
      follow: { help: "Write it again until the gateway works, for a quarter of an hour" },
    },
    load: async () => (await import("./agent/commands/report.ts")).reportToCard,
  },
  wake: {
    args: ["[NAME]"],
    summary: "Connect now, to one service or to all",
    load: async () => (await import("./agent/commands/sessions.ts")).wake,
  },
  terminate: {
    args: ["NAME"],
    summary: "End a service's APS, whether or not the agent is running",
    progress: "Ending the APS",
    load: async () => (await import("./agent/commands/sessions.ts")).terminate,
  },
  establish: {
    args: ["NAME"],
    summary: "Start a terminated service again",
    progress: "Connecting",
    load: async () => (await import("./agent/commands/sessions.ts")).establish,
  },
  "aside retry": {
    args: ["ID"],
    summary: "Queue a command that was set aside again",
    load: async () => (await import("./agent/commands/aside.ts")).retry,
  },
  "aside drop": {
    args: ["ID"],
    summary: "Delete a command that was set aside",
    load: async () => (await import("./agent/commands/aside.ts")).drop,
  },
  "devices scan": {
    summary: "List the Bluetooth devices that can be heard",
    options: { seconds: { value: "NUMBER", help: "How long to listen (default 10)" } },
    progress: "Listening",
    load: async () => (await import("./agent/commands/devices.ts")).scan,
  },
  "devices pair": {
    args: ["ADDRESS"],
    summary: "Pair with a device that is in pairing mode",
    options: {
      passkey: { value: "DIGITS", help: "The passkey; otherwise it is asked for if needed" },
    },
    load: async () => (await import("./agent/commands/devices.ts")).pair,
  },
  "devices list": {
    summary: "List the paired health devices, and readings that are set aside",
    load: async () => (await import("./agent/commands/devices.ts")).list,
  },
  "devices forget": {
    args: ["ADDRESS"],
    summary: "Remove a pairing",
    load: async () => (await import("./agent/commands/devices.ts")).forget,
  },
  "devices retry": {
    summary: "Send the readings that were set aside, where the config now allows",
    load: async () => (await import("./agent/commands/devices.ts")).retry,
  },
  "devices decode": {
    args: ["UUID", "HEX"],
    summary: "Print a characteristic's value as the FHIR that it becomes",
    options: {
      name: { value: "NAME", help: "The device's name, which selects vendor deviations" },
      context: { value: "HEX", help: "The value that explains it, such as a glucose context" },
    },
    load: async () => (await import("./agent/commands/devices_decode.ts")).decode,
  },
  "usp get": {
    args: ["PATH"],
    summary: "Read the running agent's USP data model",
    load: async () => (await import("./agent/commands/usp.ts")).get,
  },
  "usp set": {
    args: ["PATH", "VALUE"],
    summary: "Set a parameter in it, as a controller would",
    load: async () => (await import("./agent/commands/usp.ts")).set,
  },
  "usp add": {
    args: ["TABLE", "[NAME=VALUE...]"],
    summary: "Add a row to one of its tables",
    load: async () => (await import("./agent/commands/usp.ts")).add,
  },
  "usp delete": {
    args: ["PATH"],
    summary: "Delete rows from it",
    load: async () => (await import("./agent/commands/usp.ts")).remove,
  },
  "usp operate": {
    args: ["COMMAND", "[NAME=VALUE...]"],
    summary: "Run one of its commands",
    options: {
      wait: { help: "Wait for the result of an asynchronous one" },
      seconds: { value: "NUMBER", help: "How long to wait at most (default 600)" },
    },
    load: async () => (await import("./agent/commands/usp.ts")).operate,
  },
  "usp dhcp": {
    summary: "Print the settings that make dhclient ask for a controller",
    load: async () => (await import("./agent/commands/usp_dhcp.ts")).dhcp,
  },
  "modem info": {
    summary: "Show the modem's identity, SIM, network and contexts",
    progress: "Asking the modem",
    load: async () => (await import("./agent/commands/modem.ts")).info,
  },
  "modem at": {
    args: ["COMMAND"],
    summary: "Send an AT command, whether or not the agent is running",
    progress: "Asking the modem",
    load: async () => (await import("./agent/commands/modem.ts")).at,
  },
  "modem setup": {
    summary: "Show the modem's USB mode, and offer one that is simpler to dial",
    options: {
      mode: { value: "KIND", help: "The mode to switch to: ecm, rndis, qmi, mbim or ppp" },
      yes: { help: "Switch without asking" },
    },
    load: async () => (await import("./agent/commands/modem_setup.ts")).setup,
  },
  "modem simulate": {
    summary: "Offer a simulated modem on a pseudo-terminal, and print its path",
    options: {
      profile: { value: "NAME", help: "The family to behave like (default generic)" },
      link: { value: "PATH", help: "Where the modem appears (default: a temporary path)" },
      faults: { value: "LIST", help: "Any of interleave,split,late,echo,noise" },
      seed: { value: "NUMBER", help: "Chooses which replies the faults hit (default 1)" },
    },
    load: async () => (await import("./agent/commands/modem_simulate.ts")).simulate,
  },
  "link serve": {
    summary: "For systemd, as root: set up the data link that the agent asks for",
    options: { "dhcp-script": { value: "PATH", help: "The program that reports udhcpc's events" } },
    load: async () => (await import("./agent/commands/link.ts")).serve,
  },
  "link guard": {
    summary: "For systemd, as root: keep other programs off the modem's interface",
    load: async () => (await import("./agent/commands/link_guard.ts")).guard,
  },
  "link shut": {
    summary: "For systemd, as root: remove what a killed link serve has left",
    load: async () => (await import("./agent/commands/link.ts")).shut,
  },
  "link release": {
    summary: "As root: give the modem's interface back to the system",
    load: async () => (await import("./agent/commands/link.ts")).giveBack,
  },
  ...UPDATE_COMMANDS,
  ...SERVICE_COMMANDS,
  completion: {
    args: ["SHELL"],
    summary: "Print the script that completes commands in bash, zsh or fish",
    load: async () => (await import("./lib/cli/shells.ts")).completion(COMMANDS),
  },
  man: {
    summary: "Print the man page's source",
    load: async () => (await import("./lib/cli/man_page.ts")).man(COMMANDS),
  },
};

Deno.exit(await runCli(COMMANDS, Deno.args));
