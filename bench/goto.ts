/** How fast `goto` is in a long recording of many nodes, beside a full replay of it. */
import { readFileSync, readdirSync } from "node:fs";
import { openReplay } from "../src/index.js";
import { timed, verdict, type Benchmark } from "./harness.js";
import { recordRingWithClient } from "./ring.js";
import { seededRandom } from "./workload.js";

const NODES = 16;
const MOVES = 41;
const SECONDS = 300;

function readProcFile(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return ""; // The process has ended.
  }
}

/** The memory of this process's descendants, with their page tables. A shared page counts once. */
function memoryOfDescendants(): { processes: number; megabytes: number } {
  const all = readdirSync("/proc").filter((name) => /^\d+$/.test(name));
  const parents = new Map(all.map((pid) => [pid, /^PPid:\s+(\d+)/m.exec(readProcFile(`/proc/${pid}/status`))?.[1]]));
  const isOurs = (pid: string | undefined): boolean =>
    pid !== undefined && (parents.get(pid) === String(process.pid) || isOurs(parents.get(pid)));
  const ours = all.filter(isOurs);
  const field = (path: string, name: RegExp): number => Number(name.exec(readProcFile(path))?.[1] ?? 0);
  const kilobytes = ours.reduce(
    (sum, pid) =>
      sum + field(`/proc/${pid}/smaps_rollup`, /^Pss:\s+(\d+)/m) + field(`/proc/${pid}/status`, /^VmPTE:\s+(\d+)/m),
    0,
  );
  return { processes: ours.length, megabytes: Math.round((kilobytes * 1024) / 1e6) };
}

export const goto: Benchmark = {
  name: "goto",
  async run() {
    const logs = await recordRingWithClient(NODES, SECONDS);
    const plain = await openReplay(logs);
    const [{ status }, fullReplay] = await timed(() => plain.check());
    await plain.close();
    const replay = await openReplay(logs);
    try {
      const [, first] = await timed(() => replay.run("goto end"));
      const random = seededRandom(1);
      const times: number[] = [];
      for (let i = 0; i < MOVES; i++) {
        const clock = Math.floor((replay.duration * random(10_000)) / 10_000);
        const [reached, seconds] = await timed(async () => {
          await replay.run(`goto ${clock}`);
          return replay.evaluate<number>("__LOGICALCLOCK__");
        });
        if (reached !== clock) throw new Error(`goto ${clock} came to ${reached}`);
        times.push(seconds);
      }
      times.sort((a, b) => a - b);
      const median = times[MOVES >> 1]!;
      const { processes, megabytes } = memoryOfDescendants();
      console.log(`  a full replay: ${fullReplay.toFixed(1)} s, and ${first.toFixed(1)} s while taking checkpoints`);
      console.log(`  ${megabytes} MB in all, in ${processes} processes`);
      console.log(`  ${(await replay.run("info checkpoints")).text.split("\n")[0]}`);
      return verdict(
        status === 0 && median <= fullReplay / 20,
        `goto takes ${median.toFixed(3)} s (median; at most ${times.at(-1)!.toFixed(3)}), 1/${Math.floor(fullReplay / median)} of a full replay (target: 1/20)`,
      );
    } finally {
      await replay.close();
    }
  },
};
