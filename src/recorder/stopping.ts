import { setTimeout as delay } from "node:timers/promises";

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** How long a program has to exit after SIGTERM, before it is killed. */
const GRACE_MILLISECONDS = 3000;
const MAX_TIMER = 2 ** 31 - 1;

/** Waits for a duration of any length, without keeping the process alive. */
export async function sleep(microseconds: number): Promise<void> {
  for (let left = microseconds / 1000; left > 0; left -= MAX_TIMER)
    await delay(Math.min(left, MAX_TIMER), undefined, { ref: false });
}

export function stopGracefully(send: (signal: NodeJS.Signals) => void): void {
  send("SIGTERM");
  setTimeout(send, GRACE_MILLISECONDS, "SIGKILL").unref();
}
