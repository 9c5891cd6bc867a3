/** How fast `goto` is in a long recording of many nodes, beside a full replay of it. */
import { readFileSync, readdirSync } from "node:fs";
import { openReplay } from "../src/index.js";
import { timed, verdict, type Benchmark } from "./harness.js";
import { buildProgram, recordSystem } from "./systems.js";
import { seededRandom } from "./workload.js";

const NODES = 16;
const MOVES = 41;
const FIRST_PORT = 17_400;

function recordRing(): string {
  const chord = buildProgram("chord", "examples/chord");
  const commands = Array.from({ length: NODES }, (_, i) => {
    const role = i === 0 ? "--client 1000,20000,45000" : `--join ${FIRST_PORT}`;
    return `${chord} --port ${FIRST_PORT + i} --id ${2000 + 4000 * i} ${role}`;
  });
  return recordSystem("ring", commands, "5m");
}

function readOr(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return ""; // The process has ended.
  }
}

/** Of all that this process has started, with their page tables. A shared page counts once. */
function megabytesBelow(): { processes: number; megabytes: number } {
  const all = readdirSync("/proc").filter((name) => /^\d+$/.test(name));
  const parents = new Map(all.map((pid) => [pid, /^PPid:\s+(\d+)/m.exec(readOr(`/proc/${pid}/status`))?.[1]]));
  const isOurs = (pid: string | undefined): boolean =>
    pid !== undefined && (parents.get(pid) === String(process.pid) || isOurs(parents.get(pid)));
  const ours = all.filter(isOurs);
  const field = (path: string, name: RegExp): number => Number(name.exec(readOr(path))?.[1] ?? 0);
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
    const logs = recordRing();
    const plain = await openReplay(logs);
    const [{ status }, straight] = await timed(() => plain.check());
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
      const { processes, megabytes } = megabytesBelow();
      console.log(`  a full replay: ${straight.toFixed(1)} s, and ${first.toFixed(1)} s while taking checkpoints`);
      console.log(`  ${megabytes} MB in all, in ${processes} processes`);
      console.log(`  ${(await replay.run("info checkpoints")).text.split("\n")[0]}`);
      return verdict(
        status === 0 && median <= straight / 20,
        `goto takes ${median.toFixed(3)} s (median; at most ${times.at(-1)!.toFixed(3)}), 1/${Math.floor(straight / median)} of a full replay (target: 1/20)`,
      );
    } finally {
      await replay.close();
    }
  },
};
