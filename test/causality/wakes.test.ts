/** Each way in which one process can wake another is an edge, and orders no more than it should. */
import { describe, expect, test } from "vitest";
import { CausalPast } from "../../dist/src/recording/causal-past.js";
import { openRecording } from "../../dist/src/recording/recording.js";
import { checkOneHolder, recordProgram, SEEDS, sendersOf } from "../helpers/causality";
import { freePorts, record, scratch, write } from "../helpers/friday";

test.each(["eof", "handler", "sigwait", "signalfd", "pidfd", "eventfd"])("a hand-over by %s holds", async (how) => {
  const { logs } = await recordProgram("one-holder", how);
  expect(await checkOneHolder(logs)).toMatchObject({ verdict: "holds" });
});

test.each([
  ["a lock on a folder orders", "folder", "holds"],
  ["opening a pipe through /dev/fd does not order", "pipe", "violated"],
])("%s two processes", async (_, how, verdict) => {
  expect(await checkOneHolder((await recordProgram("by-name", how)).logs)).toMatchObject({ verdict });
});

test("the jobs of make that each run under flock(1) are in one order", async () => {
  const cwd = scratch();
  write(cwd, "Makefile", "all: a b c d\na b c d: ; @flock lock sh -c 'echo $@ | cat'\n");
  const { logs, lines } = await record(["make", "-j2"], { cwd });
  expect(lines.sort()).toEqual(["a", "b", "c", "d"]);
  const { nodes, messages } = openRecording(logs);
  expect(messages.contradictory).toBe(0);
  const jobs = nodes.filter(({ metadata }) => metadata.command.at(-1) === "cat");
  const pasts = jobs.map((node) => {
    const past = new CausalPast();
    past.add(node, 1);
    return jobs.filter((other) => past.finished(other) === other.clocks.length).length;
  });
  expect(pasts.sort()).toEqual([0, 1, 2, 3]);
});

async function recordRelay(seed, ...broken) {
  const run = await recordProgram("relay", seed, await freePorts(1), ...broken);
  const rounds = run.lines.map((line) => {
    const [way, giver, taker, message] = line.split(" ");
    return { way, giver: run.nodeOf(giver), taker: run.nodeOf(taker), isMessage: message !== "0" };
  });
  return { ...run, rounds };
}

/** How many of the giver's slices may come after the taker's end. */
function slicesNotOrdered({ giver, taker }) {
  const past = new CausalPast();
  past.add(taker, taker.clocks.length);
  return giver.clocks.length - past.finished(giver);
}

describe.each(SEEDS)("a token that is passed in every way, with seed %i", (seed) => {
  test("has one holder in all orders, and each message has its sender", async () => {
    const { logs, rounds, recording } = await recordRelay(seed);
    expect(rounds.length).toBeGreaterThan(70);
    const messages = rounds.filter(({ isMessage }) => isMessage);
    // The slice of the last send is followed by those that end in sigwait and in exit, and by the end.
    expect(messages.map(({ way, taker }) => [way, sendersOf(taker).at(-1).position])).toEqual(
      messages.map(({ way, giver }) => [
        way,
        expect.objectContaining({ node: giver.id, slice: giver.clocks.length - 4 }),
      ]),
    );
    expect(recording.messages).toMatchObject({ outside: 0, uncertain: 0 });
    const report = await checkOneHolder(logs);
    const holders = report.witness?.values.filter(({ value }) => value === "1").map(({ node }) => node) ?? [];
    expect(rounds.filter(({ taker }) => holders.includes(taker.id)).map(({ way }) => way)).toEqual([]);
    expect(report).toMatchObject({ verdict: "holds" });
  });

  test("can have two holders if the giver keeps it for a moment", async () => {
    const { rounds } = await recordRelay(seed, "all");
    expect(rounds.length).toBeGreaterThan(55);
    expect(rounds.map((round) => [round.way, slicesNotOrdered(round)])).toEqual(rounds.map(({ way }) => [way, 3]));
    const { logs } = await recordRelay(seed, rounds[0].way);
    expect(await checkOneHolder(logs)).toMatchObject({ verdict: "violated" });
  });
});
