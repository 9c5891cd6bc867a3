/** What it costs to record paths, and what the reduction saves in the constraints. */
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { FRIDAY, freshPath, interleaved, report, verdict, type Benchmark } from "./harness.js";
import { ROOT, buildProgram, recorder } from "./systems.js";

const ROUNDS = 9;
const MAX_TRIES = 100;
const TARGET = 1.3;
const BUDGET_SECONDS = 60;
const FRIDAY_CC = [process.execPath, FRIDAY, "cc"];
const PARALLEL = ["--threads", "parallel"];
const PATHS = ["--paths", "software"];

/** The alignment of a tight loop can change its time by half. */
const ALIGNED = ["-falign-functions=64"];

const race = (name: string): string => `examples/races/${name}.c`;

/** A program that would crash on two cores is timed on one. */
const SUBJECTS: { name: string; source: string; flags: string[]; args?: string[]; isPinned?: boolean }[] = [
  ...["lost-update", "two-variables", "spin-lock", "string-buffer", "racey", "dekker"].map((name) => ({
    name,
    source: race(name),
    flags: ["-O0", `-I${join(ROOT, "bench/programs/lenient")}`, ...(name === "dekker" ? ["-DROUNDS=20000"] : [])],
  })),
  ...["log-buffer", "check-then-act"].map((name) => ({
    name,
    source: race(name),
    flags: ["-O0"],
    isPinned: true,
  })),
  { name: "use-after-destroy", source: race("use-after-destroy"), flags: ["-O0", "-DCRASHES_AT_END"] },
  { name: "bounded-buffer", source: race("bounded-buffer"), flags: ["-O0", "-DFIXED"] },
  { name: "compute", source: "bench/programs/compute.c", flags: ["-O2"], args: ["100000000"] },
  { name: "sorting", source: "bench/programs/sorting.c", flags: ["-O2"] },
];

/** The time in `main` of the first run that does not fail. */
function secondsInMain([command, ...parameters]: string[]): number {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    freshPath("paths-logs");
    const seconds = /^seconds (\S+)/m.exec(spawnSync(command!, parameters, { encoding: "utf8" }).stderr)?.[1];
    if (seconds) return Number(seconds);
  }
  throw new Error(`${parameters.at(-1)} always fails`);
}

export const paths: Benchmark = {
  name: "paths",
  async run() {
    let isMet = true;
    for (const { name, source, flags, args = [], isPinned } of SUBJECTS) {
      const all = [...flags, ...ALIGNED, "-pthread", join(ROOT, "bench/programs/stopwatch.c")];
      const plain = buildProgram(`${name}-0`, source, all, ["clang"]);
      const logging = buildProgram(`${name}-1`, source, all, FRIDAY_CC);
      const timeOf = (program: string, more: string[]): number =>
        secondsInMain([
          ...(isPinned ? ["taskset", "-c", "0"] : []),
          ...recorder(freshPath("paths-logs"), [...PARALLEL, ...more]),
          program,
          ...args,
        ]);
      const { without, logged } = await interleaved(ROUNDS, {
        without: () => timeOf(plain, []),
        logged: () => timeOf(logging, PATHS),
      });
      const text = `${name}: ${(logged / without).toFixed(2)}x of ${(without * 1000).toFixed(1)} ms (at most ${TARGET}x)`;
      isMet = verdict(logged / without <= TARGET, text) && isMet;
    }
    return isMet;
  },
};

interface Solved {
  result: string;
  constraints: { steps: number; size: number; solverSeconds: number; coreEdges: number };
}

function solveWhole(logs: string, { reduces }: { reduces: boolean }): Solved {
  const parameters = [FRIDAY, "reconstruct", logs, "--method", "solve", "--json", "--budget", `${BUDGET_SECONDS}s`];
  const env = { ...process.env, FRIDAY_WINDOW: "0", FRIDAY_REDUCE: String(Number(reduces)) };
  const { stdout } = spawnSync(process.execPath, parameters, { env, encoding: "utf8" });
  return (JSON.parse(stdout) as { nodes: Solved[] }).nodes[0]!;
}

/** The runs are solved whole, so the long ones are built with fewer rounds. */
const SHORT: Record<string, string[]> = {
  "log-buffer": [],
  "use-after-destroy": [],
  "bounded-buffer": ["-DITEMS_EACH=4"],
  "string-buffer": ["-DROUNDS=6"],
  dekker: [],
  racey: ["-DROUNDS=12"],
};

export const constraints: Benchmark = {
  name: "constraints",
  async run() {
    let isMet = true;
    for (const [name, flags] of Object.entries(SHORT)) {
      const program = buildProgram(name, race(name), ["-O0", "-pthread", ...flags], FRIDAY_CC);
      const logs = freshPath("constraints-logs");
      const [command, ...parameters] = recorder(logs, [...PARALLEL, ...PATHS, "--until-failure", "5000"]);
      spawnSync(command!, [...parameters, program]);
      const full = solveWhole(logs, { reduces: false });
      const reduced = solveWhole(logs, { reduces: true });
      const describe = ({ result, constraints: { size, solverSeconds } }: Solved): string =>
        `${size} operators, ${result === "found" ? "" : "no answer in "}${solverSeconds.toFixed(1)} s`;
      const { steps, coreEdges, size } = reduced.constraints;
      report(
        `${name}, ${steps} steps, ${coreEdges} orders from the cores`,
        `${describe(full)}; reduced, ${describe(reduced)}`,
      );
      const saving = 1 - size / full.constraints.size;
      isMet =
        verdict(saving >= 0.28, `${name}: ${(saving * 100).toFixed(0)}% smaller (the paper: 28% to 99%)`) && isMet;
    }
    return isMet;
  },
};
