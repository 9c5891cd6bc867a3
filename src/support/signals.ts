import { constants } from "node:os";

export const signalNumber = (name: NodeJS.Signals): number => constants.signals[name];

export const signalName = (signal: number): string =>
  Object.entries(constants.signals).find(([, number]) => number === signal)?.[0] ?? `SIG${signal}`;

/** The exit status by which a shell reports death by this signal. */
export const statusAfter = (signal: NodeJS.Signals | number): number =>
  128 + (typeof signal === "number" ? signal : signalNumber(signal));

/** Sends a signal to a process that may be gone already. */
export function sendSignal(pid: number, signal: NodeJS.Signals | number): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
  }
}
