import type { Buffer } from "node:buffer";
import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { Changes } from "../../../../lib/process/wait.ts";

/** The wait for an answer after each attempt. */
const WAITS_MS = [1000, 2000, 4000];

export interface Question<T> {
  bytes: Uint8Array;
  /** Our address on the interface, which also steers a broadcast. */
  from: string;
  /** To send from, if we may and it is free. */
  ownPort?: number;
  to: string;
  port: number;
  /** Gives undefined, or throws, for what is not the answer. */
  read(bytes: Buffer): T | undefined;
}

/** Asks by UDP, and listens only until the answer comes. Undefined if none does. */
export async function ask<T>(question: Question<T>, signal: AbortSignal): Promise<T | undefined> {
  const { bytes, from, ownPort = 0, to, port, read } = question;
  const socket = await bound(from, ownPort).catch(() => bound(from, 0));
  const changes = new Changes();
  let answer: T | undefined;
  try {
    socket.on("error", () => {}).on("message", (message) => {
      try {
        answer ??= read(message);
      } catch { /* Anyone on the network can send to this port. */ }
      changes.notify();
    }).setBroadcast(true);
    for (const ms of WAITS_MS) {
      socket.send(bytes, port, to, () => {});
      if (await changes.until(() => answer !== undefined, { ms, signal })) break;
    }
    return answer;
  } finally {
    socket.close();
  }
}

async function bound(address: string, port: number): Promise<Socket> {
  const socket = createSocket(isIPv6(address) ? "udp6" : "udp4");
  try {
    await once(socket.bind(port, address), "listening");
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}
