/** How fast `check --all-orders` decides "at most one" for 8 nodes with 1,000 changes each, beside a plain check. */
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import type { Verdict } from "../src/index.js";
import { FRIDAY, scratchFile, timed, verdict, type Benchmark } from "./harness.js";
import { buildProgram, recordSystem } from "./systems.js";

const NODES = 8;
const CHANGES = 1000;
const TARGET_SECONDS = 10;
const INVARIANT = 'invariant "one" watch x { return __ALL__.filter(n => @n(x) === 1).length <= 1 }';

/**
 * One node's script for test/programs/subjects/puppets.c. In each round it holds the token, passes it on, and does
 * `besides`.
 */
function ring(node: number, rounds: number, besides: string): string {
  const receive = `r${(node + NODES - 1) % NODES}`;
  const send = `s${(node + 1) % NODES}`;
  return (node === 0 ? `x1x0${send}${besides}${receive}` : `${receive}x1x0${send}${besides}`).repeat(rounds);
}

const RUNS: [name: string, steps: (node: number) => string, expected: string][] = [
  ["a token ring", (node) => ring(node, CHANGES / 2, ""), "holds"],
  ["a ring with mostly concurrent changes", (node) => ring(node, CHANGES / 50, "x2x3".repeat(24)), "holds"],
  ["no messages at all", () => "x1x0".repeat(CHANGES / 2), "violated"],
];

export const allOrders: Benchmark = {
  name: "all-orders",
  async run() {
    const puppets = buildProgram("puppets", "test/programs/subjects/puppets.c");
    const script = scratchFile("one.friday");
    writeFileSync(script, INVARIANT);
    const met: boolean[] = [];
    for (const [i, [name, steps, expected]] of RUNS.entries()) {
      const scripts = Array.from({ length: NODES }, (_, node) => steps(node));
      const logs = await recordSystem(`puppets${i}`, [[puppets, ...scripts].join(" ")], { duration: "1m" });
      const check = async (...flags: string[]): Promise<Verdict> =>
        JSON.parse(spawnSync(process.execPath, [FRIDAY, "check", logs, script, "--json", ...flags]).stdout.toString());
      const [, plain] = await timed(check);
      const [{ invariants }, seconds] = await timed(() => check("--all-orders"));
      const { verdict: found, changes } = invariants[0]!.allOrders!;
      met.push(
        verdict(
          found === expected && changes! >= NODES * CHANGES && seconds < TARGET_SECONDS,
          `${name}, ${changes} changes: ${found} in ${seconds.toFixed(1)} s (target: ${TARGET_SECONDS}), ${(seconds / plain).toFixed(1)} times a plain check`,
        ),
      );
    }
    return met.every(Boolean);
  },
};
