import { IDENTITY } from "../../handlers/usp/gateway/discovery/dhcp_options.ts";
import { dhclientSettings } from "../../handlers/usp/gateway/discovery/leases.ts";
import { type Action, report } from "../../lib/cli/command.ts";
import { loadStateDir } from "../config/mod.ts";
import { askAgent } from "../control.ts";
import { REPLY_MS } from "./usp.ts";

const INFO = "Device.DeviceInfo.";

export const dhcp: Action = async (invocation) => {
  const question = { command: "usp get", args: [INFO] };
  const stateDir = loadStateDir(invocation.config);
  const info = await askAgent<Record<string, string>>(stateDir, question, REPLY_MS);
  const dhclient = dhclientSettings(IDENTITY.map((name) => info[INFO + name] ?? ""));
  report(invocation, { dhclient }, dhclient);
};
