/** Each of these builds a program of test/programs if it needs that, and gives the command that runs it. */
import { execFileSync } from "node:child_process";
import { basename, join } from "node:path";
import { PROGRAMS, scratch } from "./friday";

export function go(source, flags = []) {
  const binary = join(scratch(), basename(source, ".go"));
  execFileSync("go", ["build", ...flags, "-o", binary, join(PROGRAMS, source)]);
  return [binary];
}

export function java(source, flags = []) {
  const classes = scratch();
  execFileSync("javac", ["-d", classes, join(PROGRAMS, source)]);
  return ["java", ...flags, "-cp", classes, basename(source, ".java")];
}

export const luajit = (source) => ["luajit", join(PROGRAMS, source)];
export const node = (source) => [process.execPath, join(PROGRAMS, source)];
export const python = (source) => ["/usr/bin/python3", join(PROGRAMS, source)];
