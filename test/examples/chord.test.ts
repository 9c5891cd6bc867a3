import { beforeAll, describe, expect, test } from "vitest";
import { info } from "../helpers/friday";
import { buildExample, recordExample } from "../helpers/systems";

const IDS = [2000, 10000, 18000, 26000, 34000, 42000, 50000, 58000];
/** So that no node takes a slow neighbour for a dead one. */
const PATIENT = "--timeout 3600000";
/** The `within` of inconsistency.friday, in seconds and in ticks that are at least 50 ms apart. */
const GRACE = { seconds: 2, ticks: 45 };

/** What `--verbose` has printed for a node: a status for each of its ticks. */
function statuses(output, id) {
  const line = new RegExp(`^id ${id}: round (\\d+), successor (\\d+), (?:predecessor (\\d+), )?fingers(.*)\\n`, "gm");
  return [...output.matchAll(line)].map(([, round, successor, predecessor, fingers]) => ({
    round: Number(round),
    successor: Number(successor),
    predecessor: Number(predecessor),
    fingers: fingers.split(" ").map(Number),
  }));
}

const latest = (output, id) => statuses(output, id).at(-1);

/** Waits until each of these nodes and the next one in the list point at each other. */
const linked = (waitFor, ids) =>
  waitFor((output) =>
    ids
      .slice(1)
      .every((id, i) => latest(output, ids[i])?.successor === id && latest(output, id)?.predecessor === ids[i]),
  );

/**
 * Waits for every node to run a whole further round, again and again. Nodes take packets in order, so each such step also
 * moves a request at least a hop on, and there are enough for the ring to settle and then serve a get of each key.
 */
async function runOn(waitFor) {
  const rounds = (output) => IDS.map((id) => latest(output, id).round);
  let marks = IDS.map(() => 0);
  for (let step = 0; step < 16; step++)
    marks = rounds(await waitFor((output) => rounds(output).every((round, i) => round >= marks[i] + 2)));
}

let healthy, buggy, flaky;

beforeAll(async () => {
  const folder = buildExample("chord");
  const record = (flags, play) => recordExample(folder, { CHORD_FLAGS: `--verbose ${flags}` }, play);
  [healthy, buggy, flaky] = await Promise.all([
    record(PATIENT, async (waitFor) => {
      await linked(waitFor, [...IDS, IDS[0]]);
      await waitFor((output) => [1000, 20000, 45000].every((key) => output.includes(`get ${key}: found`)));
      await runOn(waitFor);
    }),
    record(`${PATIENT} --bug`, async (waitFor) => {
      await linked(waitFor, IDS);
      await waitFor((output) => output.includes("get 1000: LOST") && statuses(output, 2000).length > GRACE.ticks);
      await runOn(waitFor);
    }),
    record("--flaky-link 18000,42000", (waitFor) =>
      waitFor((output) => {
        const present = statuses(output, 18000).map(({ fingers }) => Number(fingers.includes(42000)));
        return /1(0+1+){3}/.test(present.join(""));
      }),
    ),
  ]);
});

const someJudged = (what) => expect.stringMatching(new RegExp(`^${what} judged: [1-9]\\d*$`));

describe("ring.friday", () => {
  test("finds the request that missed its owner", async () => {
    const { verdict, output } = await buggy.check("ring.friday");
    expect(output[0]).toMatch(/^id 58000 sent a (PUT|GET) of key 1000 to id 10000, but id 2000 owns it$/);
    expect(verdict).toBe("violated");
  });

  test("passes a correct ring", async () => {
    const { verdict, output } = await healthy.check("ring.friday");
    expect(output).toContain("n8 50000 <- 58000 -> 2000");
    expect(output.at(-1)).toMatch(/^0 of [1-9]\d* judged requests were misdelivered$/);
    expect(verdict).toBe("passed");
    expect((await info(healthy.logs)).messages.outside).toBe(0);
  });
});

describe("served.friday", () => {
  test("shows that the get went to a node that had handed the value on", async () => {
    const { verdict, output, assertions } = await buggy.check("served.friday");
    expect(output[0]).toBe("key 1000: put served by n2, handed to n1, last get served by n2, which did not have it");
    expect(assertions).toMatchObject([{ message: "lost the put of key 1000" }]);
    expect(verdict).toBe("violated");
  });

  test("sees each get served by the key's owner on a correct ring", async () => {
    const { verdict, output } = await healthy.check("served.friday");
    expect(output.map((line) => line.replace(/put served.*, last/, "last"))).toEqual([
      "key 1000: last get served by n1, which had it",
      "key 20000: last get served by n4, which had it",
      "key 45000: last get served by n7, which had it",
    ]);
    expect(verdict).toBe("passed");
  });
});

describe("misdelivered.friday", () => {
  test("names the node that was passed over", async () => {
    const { verdict, output, invariants } = await buggy.check("misdelivered.friday");
    expect(output).toEqual(["n8 sends key 1000 to id 10000, passing over n1 (id 2000)", someJudged("requests")]);
    expect(invariants).toMatchObject([{ firstViolation: { nodeName: "n8", function: "send_to_owner" } }]);
    expect(verdict).toBe("violated");
  });

  test("is quiet on a correct ring", async () => {
    expect(await healthy.check("misdelivered.friday")).toMatchObject({
      verdict: "passed",
      output: [someJudged("requests")],
    });
  });
});

describe("asymmetric.friday", () => {
  test("names the link that only one end believes in", async () => {
    expect(await buggy.check("asymmetric.friday")).toMatchObject({
      verdict: "violated",
      output: ["n8 (id 58000) has successor n2, whose predecessor is id 2000", someJudged("rounds")],
    });
  });

  test("is quiet on a correct ring", async () => {
    expect(await healthy.check("asymmetric.friday")).toMatchObject({
      verdict: "passed",
      output: [someJudged("rounds")],
    });
  });
});

describe("inconsistency.friday", () => {
  const accounts = (output) =>
    output.map((line) => {
      const [, name, share, longest, ongoing] = /^(.*) was inconsistent (.*)% .* most (.*)s at once(.*)$/.exec(line);
      return { name, share: Number(share), longest: Number(longest), ongoing: ongoing !== "" };
    });

  test("finds that the ring never heals around the node that is left out", async () => {
    const { verdict, output } = await buggy.check("inconsistency.friday");
    const ongoing = accounts(output).filter(({ ongoing }) => ongoing);
    expect(ongoing).toMatchObject([{ name: "the ring" }, { name: "n1", share: 100 }, { name: "n8" }]);
    expect(verdict).toBe("violated");
  });

  test("forgives the stretches that joins cause in a correct ring", async () => {
    const { verdict, output } = await healthy.check("inconsistency.friday");
    const [ring, ...nodes] = accounts(output);
    expect(nodes.map(({ ongoing }) => ongoing)).toEqual(IDS.map(() => false));
    expect(ring).toMatchObject({ name: "the ring", ongoing: false });
    expect(ring.longest).toBeGreaterThan(0);
    // `within` is about time. If the machine stalled a join for longer than it allows, it has to say so.
    expect(verdict).toBe(ring.longest > GRACE.seconds ? "violated" : "passed");
  });
});

describe("oscillation.friday", () => {
  test("finds the route over the flaky link", async () => {
    const { verdict, output } = await flaky.check("oscillation.friday");
    expect(output).toContainEqual(expect.stringMatching(/^n3 -> id 42000: (down at [\d.]+s, up at [\d.]+s(, )?){3}/));
    expect(verdict).toBe("violated");
  });

  test("does not take the fingers that joins change for oscillation", async () => {
    expect(await healthy.check("oscillation.friday")).toMatchObject({
      verdict: "passed",
      output: ["routes ever dropped: 0"],
    });
  });
});
