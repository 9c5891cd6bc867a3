/**
 * Decides when a request to GDB is given up: after Ctrl-C, or at the time limit. GDB is first sent SIGINT, and is
 * killed if it still does not answer.
 *
 * Only GDB's own time counts. The clock starts again whenever GDB has moved the replay or called a function, and a long
 * gap between two looks, as when friday was suspended, counts as a short one.
 */
import { UserError } from "../src/support/errors.js";

const DEFAULT_SECONDS = 60;
/** GDB reads debug information lazily, so any request may have to. Each second allows for this many bytes. */
const BYTES_PER_SECOND = 4 << 20;
const SECOND = 1000;

/** How often to look, in milliseconds like the rest. */
export const WATCHDOG_INTERVAL = 100;
const LONGEST_GAP = 500;
/** After Ctrl-C, one of friday's own requests may still finish in this time. Reporting the stop takes several. */
const GRACE = 500;
/** GDB forgets a signal that comes just before it begins a command, so one is sent again. */
const SIGNAL_INTERVAL = 500;
const KILL_AFTER = 1400;

/** The limit in seconds for one request, when GDB has been given binaries and debug files of this size. */
export function timeLimit(bytes: number): number {
  const text = process.env.FRIDAY_GDB_TIMEOUT || String(DEFAULT_SECONDS);
  if (!/^\d+(\.\d+)?$/.test(text))
    throw new UserError(`FRIDAY_GDB_TIMEOUT is "${text}". It takes a number of seconds, or 0 for no limit.`);
  return Number(text) === 0 ? Infinity : Number(text) + Math.floor(bytes / BYTES_PER_SECOND);
}

export class Watchdog {
  /** Why the request has been given up, if it has. */
  reason: "interrupted" | "timedOut" | undefined;
  private elapsed = 0;
  private lastLook = performance.now();
  private interruptedAt: number | undefined;
  private givenUpAt = 0;
  private signalledAt = -Infinity;

  constructor(readonly limitSeconds: number) {}

  restart(): void {
    this.lastLook = performance.now();
    if (this.reason) return;
    this.elapsed = 0;
    this.interruptedAt = undefined;
  }

  /** Says what to do to GDB now. With `stopsAtOnce`, Ctrl-C has no grace. */
  look(interrupted: boolean, stopsAtOnce: boolean): "signal" | "kill" | undefined {
    const now = performance.now();
    this.elapsed += Math.min(now - this.lastLook, LONGEST_GAP);
    this.lastLook = now;
    const { elapsed } = this;
    if (!this.reason) {
      if (interrupted) this.interruptedAt ??= elapsed;
      if (interrupted && (stopsAtOnce || elapsed - this.interruptedAt! >= GRACE)) this.reason = "interrupted";
      else if (elapsed >= this.limitSeconds * SECOND) this.reason = "timedOut";
      else return undefined;
      this.givenUpAt = elapsed;
    }
    if (elapsed - this.givenUpAt >= KILL_AFTER) return "kill";
    if (elapsed - this.signalledAt < SIGNAL_INTERVAL) return undefined;
    this.signalledAt = elapsed;
    return "signal";
  }
}
