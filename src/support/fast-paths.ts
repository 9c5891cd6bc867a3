/** The switches of the fast paths. `FRIDAY_FAST=0` turns off all (docs/fast-paths.md). */
import { UserError } from "./errors.js";

type FastPath =
  | "START"
  | "BULK"
  | "REWRITE"
  | "VDSO"
  | "DIRTY"
  | "EMULATE"
  | "COMPILE"
  | "CACHE"
  | "STRIDE"
  | "DETOUR"
  | "POLL"
  | "WINDOW"
  | "REDUCE"
  | "REMEDIES"
  | "CHECKPOINTS";

export function wholeNumberSetting(name: string): number | undefined {
  const text = process.env[name];
  if (text && !/^\d{1,9}$/.test(text)) throw new UserError(`${name} must be a whole number, and is "${text}".`);
  return text ? Number(text) : undefined;
}

export const isOn = (path: FastPath): boolean => (process.env[`FRIDAY_${path}`] ?? process.env.FRIDAY_FAST) !== "0";
