/** With this tier's 5 rounds, each program is recorded 20 times: 10 as it is, and 10 while all cores are loaded. */
import { spawn } from "node:child_process";
import { availableParallelism } from "node:os";
import { beforeAll, describe } from "vitest";
import { testBusyPrograms } from "../helpers/busy-programs";
import { ROUNDS } from "../helpers/servers";

/** It ends by itself if the tests are killed. */
const SPIN = "while kill -0 $PPID; do i=0; while [ $i -lt 100000 ]; do i=$((i + 1)); done; done";

describe("with no load added", () => testBusyPrograms(2 * ROUNDS));

describe("while other work loads every core", () => {
  beforeAll(() => {
    const loads = Array.from({ length: availableParallelism() }, () => spawn("sh", ["-c", SPIN], { stdio: "ignore" }));
    return () => loads.forEach((load) => load.kill("SIGKILL"));
  });

  testBusyPrograms(2 * ROUNDS);
});
