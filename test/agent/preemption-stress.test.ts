import { test } from "vitest";
import { FIRST_SEED, RACY_PROGRAMS, stress } from "../helpers/stress";

const LENGTH = 100;

for (const { title, build } of RACY_PROGRAMS)
  test(`racy ${title}, preempted every 100 us, replays to the same output`, async () => {
    await stress(build(), FIRST_SEED, LENGTH);
  });
