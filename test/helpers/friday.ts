/** Runs the built command line on real programs. */
import { execFileSync, spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { mkdtempSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { basename, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";

export const ROOT = join(import.meta.dirname, "../..");
export const FRIDAY = join(ROOT, "bin/friday.js");
export const PROGRAMS = join(ROOT, "test/programs");

export const scratch = () => mkdtempSync(join(process.env.FRIDAY_TEST_ROOT, "t"));

export function write(folder, name, contents) {
  writeFileSync(join(folder, name), contents);
  return join(folder, name);
}

/** `source` is relative to test/programs. Returns the binary, which is in a new folder unless one is given. */
export function compile(source, flags = [], folder = scratch()) {
  const binary = join(folder, basename(source).replace(/\..*/, ""));
  execFileSync(source.endsWith(".cpp") ? "c++" : "cc", [
    "-g",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-o",
    binary,
    join(PROGRAMS, source),
    ...flags,
  ]);
  return binary;
}

/** The number of the line that holds this text. */
export function lineOf(source, text) {
  const line =
    readFileSync(join(PROGRAMS, source), "utf8")
      .split("\n")
      .findIndex((each) => each.includes(text)) + 1;
  expect(line).toBeGreaterThan(0);
  return line;
}

export async function until(condition, describe = () => "", seconds = 90) {
  for (const deadline = Date.now() + seconds * 1000; !(await condition()); await delay(20))
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${condition}\n${describe()}`);
}

/** Starts a command. `done` settles with its result, and `sees` waits for some output. */
export function start(command, parameters, { env = {}, ...options } = {}) {
  const child = spawn(command, parameters, { env: { ...process.env, ...env }, ...options });
  const result = { status: null, signal: null, stdout: "", stderr: "", lines: [] };
  child.stdout.setEncoding("utf8").on("data", (text) => (result.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (result.stderr += text));
  child.stdin?.on("error", () => {});
  const done = new Promise((resolve) =>
    child.on("close", (status, signal) =>
      resolve(Object.assign(result, { status, signal, lines: result.stdout.split("\n").slice(0, -1) })),
    ),
  );
  try {
    onTestFinished(() => void child.kill("SIGKILL"));
  } catch {
    // Started from a hook, which waits for it.
  }
  const sees = (text) =>
    until(
      () => (result.stdout + result.stderr).includes(text),
      () => result.stdout + result.stderr,
    );
  return { child, done, sees, result };
}

export function run(command, parameters, { input = "", ...options } = {}) {
  const { child, done } = start(command, parameters, options);
  child.stdin.end(input);
  return done;
}

export const startFriday = (parameters, options) => start(process.execPath, [FRIDAY, ...parameters], options);
export const friday = (parameters, options) => run(process.execPath, [FRIDAY, ...parameters], options);

/** Records a command into a new folder, unless one is given. */
export async function record(command, { logs = join(scratch(), "logs"), name, ...options } = {}) {
  return {
    logs,
    ...(await friday(["record", "-o", logs, ...(name ? ["--name", name] : []), "--", ...command], options)),
  };
}

export const batch = (logs, commands, options) =>
  friday(["replay", logs, "--batch", ...commands.flatMap((command) => ["-ex", command])], options);

export const check = (logs, script, flags = [], options = {}) =>
  friday(["check", logs, write(scratch(), "test.friday", script), ...flags], options);

/** What a script prints, given that its check passes. */
export async function printed(logs, script, flags = [], options = {}) {
  const result = await check(logs, script, ["--json", ...flags], options);
  expect(result, result.stderr).toMatchObject({ status: 0 });
  return JSON.parse(result.stdout).output;
}

export const info = async (logs) => JSON.parse((await friday(["info", logs, "--json"])).stdout);

export async function expectVerified(logs, env = {}) {
  const result = await friday(["verify", logs], { env });
  expect(result, result.stderr).toMatchObject({ status: 0, stderr: "" });
}

/** A refusal with this status and message, and no stack trace. */
export function expectRefusal(result, status, message) {
  expect(result.stderr).toMatch(message);
  expect(result.stderr).not.toMatch(/^\s+at .*:\d+:\d+/m);
  expect(result.status).toBe(status);
}

export const nodeFolders = (logs) => readdirSync(join(logs, "nodes")).map((id) => join(logs, "nodes", id));

function processStatus(pid) {
  try {
    const [, name, state, parent] = /^\d+ \((.*)\) (\S) (\d+)/s.exec(readFileSync(`/proc/${pid}/stat`, "utf8"));
    return { pid: Number(pid), name, alive: state !== "Z", parent: Number(parent) };
  } catch {
    return { pid: Number(pid), alive: false };
  }
}

export const isAlive = (pid) => processStatus(pid).alive;

export function descendants(pid) {
  const all = readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .map(processStatus);
  const below = (parent) =>
    all.filter((each) => each.parent === parent).flatMap((child) => [child, ...below(child.pid)]);
  return below(pid);
}

const isFree = (port) =>
  Promise.all([
    new Promise((resolve) => {
      const socket = createSocket("udp4").on("error", () => resolve(false));
      socket.bind(port, "127.0.0.1", () => socket.close(() => resolve(true)));
    }),
    new Promise((resolve) => {
      const server = createServer().on("error", () => resolve(false));
      server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
    }),
  ]).then((both) => both.every(Boolean));

/** Each worker has a range of its own, below the ports that the kernel and the demo hand out. */
const PORTS_PER_WORKER = 2000;
const firstPort = 10000 + Number(process.env.VITEST_POOL_ID ?? 0) * PORTS_PER_WORKER;
let portOffset = Math.floor(Math.random() * PORTS_PER_WORKER);

export async function freePorts(count) {
  for (;;) {
    const first = firstPort + (portOffset % (PORTS_PER_WORKER - count));
    portOffset += count;
    if ((await Promise.all(Array.from({ length: count }, (_, i) => isFree(first + i)))).every(Boolean)) return first;
  }
}
