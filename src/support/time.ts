/** Clocks and durations are whole microseconds. */
import { UserError } from "./errors.js";

export const SECOND = 1_000_000;
const UNITS: Record<string, number> = {
  us: 1,
  µs: 1,
  ms: 1000,
  s: SECOND,
  m: 60 * SECOND,
  min: 60 * SECOND,
  h: 3600 * SECOND,
};
const PART = String.raw`(\d+(?:\.\d+)?|\.\d+)\s*(us|µs|ms|min|s|m|h)`;

export function parseDuration(text: string): number {
  if (!new RegExp(`^(?:${PART}\\s*)+$`).test(text.trim()))
    throw new UserError(`"${text}" is not a duration. Give a number and a unit, as in 250ms, 5s or 2m.`);
  let total = 0;
  for (const [, amount, unit] of text.matchAll(new RegExp(PART, "g"))) total += Number(amount) * UNITS[unit!]!;
  return Math.round(total);
}

export const formatClock = (clock: number): string => `${(clock / SECOND).toFixed(6)}s`;
