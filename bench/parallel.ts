/** What it costs to record threads in parallel, and what each part of the search for their schedule saves. */
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, cpSync, readFileSync } from "node:fs";
import { FRIDAY, freshPath, interleaved, report, secondsOf, verdict, type Benchmark } from "./harness.js";
import { buildProgram, recorder } from "./systems.js";

const ROUNDS = 5;
/** pigz needs more rounds, as its runs differ from each other by more than the target. */
const PIGZ_ROUNDS = 11;
const PORT = "17398";
const MEMCACHED = ["memcached", "-l", "127.0.0.1", "-p", PORT, "-t", "4", "-u", "nobody"];
const LOAD = 500_000;
const SHORT_LOAD = 1000;
/** The input is Node's own executable, repeated, which compresses much like other large files. */
const PIGZ_INPUT_BYTES = 300e6;
/** A search with a part turned off is stopped after this many times as long as the full search took. */
const BUDGET_FACTOR = 15;
const FIRST_BUDGET_SECONDS = 120;

const PARALLEL = ["--threads", "parallel"];
const prefixes = {
  native: (): string[] => [],
  parallel: (): string[] => recorder(freshPath("parallel-logs"), PARALLEL),
  serial: (): string[] => recorder(freshPath("serial-logs")),
};

const percent = (ratio: number): string => `${((ratio - 1) * 100).toFixed(1)}%`;

/** Runs memcached behind the command `prefix`, and returns its requests a second. */
async function serve(prefix: string[], client: string, requests: number): Promise<number> {
  const commandLine = [...prefix, ...MEMCACHED];
  const [command, ...parameters] = commandLine;
  const server = spawn(command!, parameters, { stdio: "inherit" });
  try {
    return Number(execFileSync(client, [PORT, String(requests)]));
  } finally {
    server.kill("SIGTERM");
    await once(server, "close");
  }
}

const buildClient = (): string => buildProgram("memcached-client", "bench/programs/memcached-client.c", ["-O2"]);

export function writePigzInput(): string {
  const input = freshPath("pigz-input");
  const node = readFileSync(process.execPath);
  for (let size = 0; size < PIGZ_INPUT_BYTES; size += node.length)
    appendFileSync(input, node.subarray(0, PIGZ_INPUT_BYTES - size));
  return input;
}

export const pigz: Benchmark = {
  name: "pigz",
  async run() {
    const input = writePigzInput();
    const timeOf = (mode: keyof typeof prefixes, file = input): number => {
      const prefix = prefixes[mode]();
      execFileSync("sync"); // Or a run pays for writing and removing the log of the one before.
      return secondsOf([...prefix, "pigz", "-p", "4", "-c", file]);
    };
    const { native, parallel, start } = await interleaved(PIGZ_ROUNDS, {
      native: () => timeOf("native"),
      parallel: () => timeOf("parallel"),
      start: () => timeOf("parallel", "/etc/passwd"),
    });
    const serial = timeOf("serial");
    report("Native", `${native.toFixed(2)} s`);
    report(
      "Parallel, less friday's start",
      `${(parallel - start).toFixed(2)} s, ${percent((parallel - start) / native)} more`,
    );
    report("Serial, in one run", `${serial.toFixed(2)} s, ${percent(serial / native)} more`);
    return verdict(
      parallel / native <= 1.03,
      `parallel: ${parallel.toFixed(2)} s with friday's start, ${percent(parallel / native)} more (target: 3%)`,
    );
  },
};

export const memcached: Benchmark = {
  name: "memcached",
  async run() {
    const client = buildClient();
    const { native, parallel, serial } = await interleaved(ROUNDS, {
      native: () => serve(prefixes.native(), client, LOAD),
      parallel: () => serve(prefixes.parallel(), client, LOAD),
      serial: () => serve(prefixes.serial(), client, LOAD),
    });
    report("Native", `${native} requests a second`);
    report("Serial", `${serial} requests a second, each ${percent(native / serial)} longer`);
    return verdict(
      native / parallel <= 1.1,
      `parallel: ${parallel} requests a second, each ${percent(native / parallel)} longer (target: 10%)`,
    );
  },
};

const SETTINGS: Record<string, NodeJS.ProcessEnv> = {
  "all three": {},
  "no window": { FRIDAY_WINDOW: "0" },
  "no caches": { FRIDAY_REMEDIES: "0" },
  "no checkpoints": { FRIDAY_CHECKPOINTS: "0" },
  none: { FRIDAY_WINDOW: "0", FRIDAY_REMEDIES: "0", FRIDAY_CHECKPOINTS: "0" },
};

interface SearchResult {
  result: string;
  tries: number;
  seconds: number;
  reached: number;
  events: number;
}

function searchCopy(logs: string, env: NodeJS.ProcessEnv, budget: number): SearchResult {
  const copy = freshPath("searched-logs");
  cpSync(logs, copy, { recursive: true });
  const parameters = [FRIDAY, "reconstruct", copy, "--json", "--budget", `${budget.toFixed(1)}s`];
  const { stdout } = spawnSync(process.execPath, parameters, { env: { ...process.env, ...env }, encoding: "utf8" });
  return (JSON.parse(stdout) as { nodes: SearchResult[] }).nodes[0]!;
}

/**
 * Returns how many times as long the search takes with all three parts off. One that is stopped counts with its time so
 * far.
 */
function compareSettings(name: string, logs: string): number {
  const seconds: number[] = [];
  for (const [setting, env] of Object.entries(SETTINGS)) {
    const {
      result,
      tries,
      seconds: time,
      reached,
      events,
    } = searchCopy(logs, env, seconds[0] ? BUDGET_FACTOR * seconds[0] : FIRST_BUDGET_SECONDS);
    report(
      `${name}, ${setting}`,
      `${tries} tries, ${time.toFixed(1)} s${result === "found" ? "" : `, and out of time at ${reached} of ${events} events`}`,
    );
    seconds.push(time);
  }
  return seconds.at(-1)! / seconds[0]!;
}

function recordFailure(name: string, source: string): string {
  const logs = freshPath(`${name}-logs`);
  const [command, ...rest] = recorder(logs, [...PARALLEL, "--until-failure", "1000"]);
  spawnSync(command!, [...rest, buildProgram(name, source)]);
  return logs;
}

export const search: Benchmark = {
  name: "search",
  async run() {
    const server = freshPath("memcached-logs");
    await serve(recorder(server, PARALLEL), buildClient(), SHORT_LOAD);
    const gains = {
      "log-buffer": compareSettings("log-buffer", recordFailure("log-buffer", "examples/races/log-buffer.c")),
      tickets: compareSettings("tickets", recordFailure("tickets", "bench/programs/tickets.c")),
      memcached: compareSettings("memcached", server),
    };
    report("log-buffer, whose log is one window long", `${gains["log-buffer"].toFixed(1)} times as long with none`);
    return (["tickets", "memcached"] as const)
      .map((name) =>
        verdict(gains[name] >= 10, `${name}: ${gains[name].toFixed(1)} times as long with none (target: 10)`),
      )
      .every(Boolean);
  },
};
