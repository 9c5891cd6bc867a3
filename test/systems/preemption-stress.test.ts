/** Goes on with further seeds until each program has had its share. FRIDAY_TEST_PREEMPTIONS sets the total. */
import { afterAll, test } from "vitest";
import { FIRST_SEED, RACY_PROGRAMS, stress } from "../helpers/stress";

const TOTAL = Number(process.env.FRIDAY_TEST_PREEMPTIONS ?? 100_000);
const LENGTH = 400;

const counts = [];

for (const { title, share, build } of RACY_PROGRAMS) {
  const wanted = Math.ceil(share * TOTAL);
  test(`racy ${title} replays to the same output through ${wanted} preemptions`, async () => {
    const command = build();
    let preemptions = 0;
    let seeds = 0;
    // The seed before these is that of the short test.
    while (preemptions < wanted) preemptions += await stress(command, FIRST_SEED + ++seeds, LENGTH);
    counts.push({ title, preemptions, seeds });
  });
}

afterAll(() => {
  const lines = counts.map(({ title, preemptions, seeds }) => `${title}: ${preemptions} preemptions, seeds: ${seeds}`);
  const total = counts.reduce((sum, { preemptions }) => sum + preemptions, 0);
  console.log([...lines, `In all: ${total}, each replayed with and without the fast paths`].join("\n"));
});
