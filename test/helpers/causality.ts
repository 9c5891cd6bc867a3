/** Records the programs of test/programs/causality, and asks who sent what without a replay. */
import { expect } from "vitest";
import { openRecording } from "../../dist/src/recording/recording.js";
import { findSender } from "../../dist/src/replay/time/messages.js";
import { itemsOf } from "../../dist/src/support/collections.js";
import { check, compile, record, scratch } from "./friday";

export const SEEDS = Array.from(
  { length: process.env.FRIDAY_TEST_LONG ? 10 : 1 },
  (_, i) => Number(process.env.FRIDAY_TEST_SEED ?? 1) + i,
);

const binaries = new Map();
export function binaryOf(name) {
  if (!binaries.has(name)) binaries.set(name, compile(`causality/${name}.c`, ["-pthread"]));
  return binaries.get(name);
}

/** Each run has a folder of its own for its FIFOs and sockets. */
export async function recordProgram(name, ...parameters) {
  const result = await record([binaryOf(name), ...parameters.map(String)], { cwd: scratch() });
  expect(result, result.stderr).toMatchObject({ status: 0, stderr: "" });
  const recording = openRecording(result.logs);
  expect(recording.messages.contradictory).toBe(0);
  const nodeOf = (pid) => recording.nodes.find(({ metadata }) => metadata.pid === Number(pid));
  return { ...result, recording, nodeOf };
}

/** What `sender` answers after each of a node's receives. */
export const sendersOf = (recorded) =>
  [...itemsOf(recorded.links.slicesThat("receive"))].map((slice) => findSender({ recorded, slicesStarted: slice + 1 }));

/** The report of `--all-orders` on whether two nodes can have `holds` set at once. */
export async function checkOneHolder(logs) {
  const script = `invariant "one holder" watch holds { return __ALL__.filter(n => @n(holds)).length <= 1 }`;
  const { stdout, stderr } = await check(logs, script, ["--all-orders", "--json"]);
  expect(stdout, stderr).not.toBe("");
  return JSON.parse(stdout).invariants[0].allOrders;
}
