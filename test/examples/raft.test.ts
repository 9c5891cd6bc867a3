import { beforeAll, expect, test } from "vitest";
import { buildExample, recordExample } from "../helpers/systems";

/** The servers' own claims to lead. */
const claims = (output) =>
  [...output.matchAll(/^term (\d+): server (\d) leads$/gm)].map(([, term, server]) => ({ term, server }));

/** The claims to a term that was already claimed. */
const usurpations = (output) =>
  claims(output).filter(({ term }, i, all) => all.findIndex((other) => other.term === term) < i);

/** Wins in terms where a server refused a second candidate. With the bug it would have voted again. */
const contestedWins = (output) =>
  claims(output).filter(({ term }) => new RegExp(`^term ${term}: .* refuses`, "m").test(output));

let healthy, buggy;

// Timeouts are random, so each recording goes on until the elections that matter have happened.
beforeAll(async () => {
  const folder = buildExample("raft");
  const record = (flags, enough) => recordExample(folder, { RAFT_FLAGS: flags }, (waitFor) => waitFor(enough));
  [healthy, buggy] = await Promise.all([
    record("", (output) => contestedWins(output).length >= 3),
    record("--bug", (output) => usurpations(output).length > 0),
  ]);
});

test("a double vote gives a term two leaders, and the script names who cast it", async () => {
  const { verdict, output, invariants } = await buggy.check("leader.friday");
  const [{ term, server }] = usurpations(buggy.stdout);
  expect(output).toContainEqual(
    expect.stringMatching(
      new RegExp(`^term ${term} has leaders (${server} and \\d|\\d and ${server}); voted for both: \\d(, \\d)*$`),
    ),
  );
  expect(invariants).toMatchObject([{ name: "one leader per term", firstViolation: { function: "become_leader" } }]);
  expect(verdict).toBe("violated");
});

test("contested elections have one winner when each server votes once", async () => {
  const { verdict, output } = await healthy.check("leader.friday");
  expect(output).toEqual([expect.stringMatching(/^terms with a leader: \d+$/)]);
  // A server may win as it is being stopped, and never say so.
  expect(Number(/\d+/.exec(output[0]))).toBeGreaterThanOrEqual(claims(healthy.stdout).length);
  expect(verdict).toBe("passed");
});
