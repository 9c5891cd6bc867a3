/** Racy programs, recorded with a preemption about every 100 us. */
import { rmSync } from "node:fs";
import { expect } from "vitest";
import { batch, compile, record } from "./friday";
import { go, java, node, python } from "./languages";
import { countPreemptions, expectWhole } from "./preemption";

export const FIRST_SEED = Number(process.env.FRIDAY_TEST_SEED ?? 1);

/** `share` is a program's part of the preemptions in a long run. The JVM's heap is small, so that it fills often. */
export const RACY_PROGRAMS = [
  { title: "C at -O0", share: 0.1, build: () => [compile("stress/races.c", ["-O0"])] },
  { title: "C at -O2", share: 0.1, build: () => [compile("stress/races.c", ["-O2"])] },
  { title: "Go", share: 0.2, build: () => go("stress/races.go") },
  { title: "Java", share: 0.2, build: () => java("stress/Races.java", ["-Xmx32m"]) },
  { title: "Node", share: 0.2, build: () => node("stress/races.mjs") },
  { title: "Python", share: 0.2, build: () => python("stress/races.py") },
];

const FAST_PATHS = ["1", "0"];
const OUTPUT_PREFIX = "racy | ";

async function replayedLines(logs, env, context) {
  const result = await batch(logs, ["output on", "continue"], { env });
  expect(result, `${context}\n${result.stderr}`).toMatchObject({ status: 0, stderr: "" });
  return result.lines.filter((line) => line.startsWith(OUTPUT_PREFIX)).map((line) => line.slice(OUTPUT_PREFIX.length));
}

/**
 * Records with and without the fast paths, and replays each recording in both ways. The program computes for a few
 * times `length` milliseconds. Returns the number of preemptions in the two recordings.
 */
export async function stress(command, seed, length) {
  const outputs = [];
  let preemptions = 0;
  for (const inRecording of FAST_PATHS) {
    const context = `seed ${seed}, length ${length}, recorded with FRIDAY_FAST=${inRecording}`;
    const recorded = await record([...command, String(seed), String(length)], {
      name: "racy",
      env: { FRIDAY_QUANTUM_US: "100", FRIDAY_FAST: inRecording },
    });
    await expectWhole(recorded, context);
    expect(recorded.stdout, context).toMatch(/^(racer \d: [\da-f]+\n){2,}shared:( [\da-f]+)+\n$/);
    const count = countPreemptions(recorded.logs);
    expect(count, context).toBeGreaterThan(0);
    for (const FRIDAY_FAST of FAST_PATHS) {
      const both = `${context}, replayed with FRIDAY_FAST=${FRIDAY_FAST}`;
      expect(await replayedLines(recorded.logs, { FRIDAY_FAST }, both), both).toEqual(recorded.lines);
    }
    outputs.push(recorded.stdout);
    preemptions += count;
    rmSync(recorded.logs, { recursive: true });
  }
  expect(outputs[0], `with seed ${seed}, the output must depend on the interleaving`).not.toBe(outputs[1]);
  return preemptions;
}
