/** What a hit, a write next to a watched value (a false positive) and a read cost, beside GDB, in microseconds. */
import { execFileSync } from "node:child_process";
import { openReplay } from "../src/index.js";
import { gdbBreakpoint, gdbSoftwareWatchpoint, miEvaluation } from "./gdb.js";
import { interleaved, report, timed, verdict, type Benchmark } from "./harness.js";
import { buildProgram, recordSystem } from "./systems.js";

const ROUNDS = 5;
const HITS = 40_000;
const READS = 200_000;
const NODES = 62;

const micro = (time: number): string => `${time.toFixed(1)} us`;

/**
 * Runs `setUp`, times `work`, and returns that time divided by `count`. Afterwards the expression `counted` must be
 * true.
 */
async function cost(logs: string, setUp: string, work: string, count: number, counted: string): Promise<number> {
  const replay = await openReplay(logs);
  try {
    await replay.run(`ts let n = 0\n${setUp}`);
    const [, seconds] = await timed(() => replay.run(work));
    if (!(await replay.evaluate(counted))) throw new Error(`${counted} is false after:\n${setUp}\n${work}`);
    return (seconds * 1e6) / count;
  } finally {
    await replay.close();
  }
}

const atReady = (node: number): string => `${node} tbreak ready\ncontinue`;

/** `probe` counts its hits in `n`. */
const perHit = (logs: string, probe: string, hits: number, expected = hits): Promise<number> =>
  cost(logs, `${atReady(1)}\n1 ${probe}`, "continue", hits, `n === ${expected}`);

export const probes: Benchmark = {
  name: "probes",
  async run() {
    const subject = buildProgram("subject", "bench/programs/subject.c");
    const bare = buildProgram("bare-watch", "bench/programs/bare-watch.c");
    const logs = await recordSystem("subject", [`${subject} ${HITS}`]);
    const watching = (body: string) => (): Promise<number> => perHit(logs, `watch page.counter { n++; ${body} }`, HITS);
    const time = await interleaved(ROUNDS, {
      gdb: () => gdbBreakpoint(subject, HITS / 10),
      breakpoint: () => perHit(logs, "break visit { n++; @(page.spare) }", HITS),
      software: () => gdbSoftwareWatchpoint(subject, HITS / 100),
      read: watching("@(page.spare)"),
      bare: () => Number(execFileSync(bare, [String(HITS)])),
      neighbour: () => perHit(logs, "watch page.quiet { n++ }", HITS, 0),
      empty: watching(""),
      write: watching("@(page.spare = ${n})"),
      call: watching("@(nothing())"),
    });
    report("A watch with an empty body", micro(time.empty));
    report("... that writes one value", micro(time.write));
    report("... that calls a function", micro(time.call));
    report("GDB's software watchpoint, reading one value", micro(time.software));
    const against = (what: string, own: number, target: number): boolean =>
      verdict(
        time.gdb / own >= target,
        `${what} that reads one value: ${micro(own)}, ${(time.gdb / own).toFixed(1)} times as fast as GDB's Python breakpoint at ${micro(time.gdb)} (target: ${target})`,
      );
    return [
      against("a breakpoint", time.breakpoint, 4),
      against("a watch", time.read, 2),
      verdict(
        time.neighbour / time.bare <= 1.25,
        `a false positive: ${micro(time.neighbour)}, ${(time.neighbour / time.bare).toFixed(2)} of the bare loop's ${micro(time.bare)} (target: 1.25)`,
      ),
    ].every(Boolean);
  },
};

export const reads: Benchmark = {
  name: "reads",
  async run() {
    const subject = buildProgram("subject", "bench/programs/subject.c");
    const hits = 8000;
    // The first node does its work while all the others wait.
    const logs = await recordSystem(
      "readers",
      Array.from({ length: NODES }, (_, i) => (i === 0 ? `${subject} ${hits} 3` : `${subject} 0 6`)),
    );
    const reading = (count: number) => (): Promise<number> =>
      cost(
        logs,
        `${atReady(1)}\n1 watch page.counter { for (let i = 1; i <= ${count}; i++) n += @i(a->b.c) }`,
        "advance 1s",
        hits,
        `n === ${7 * count * hits}`,
      );
    const loop = (count: number): string =>
      `ts n += (() => { let sum = 0; for (let i = 0; i < ${count}; i++) sum += @2(a->b.c); return sum })()`;
    const read = (): Promise<number> =>
      cost(logs, `${atReady(1)}\n${loop(1)}`, loop(READS), READS, `n === ${7 * (READS + 1)}`);
    const time = await interleaved(ROUNDS, {
      mi: () => miEvaluation(subject, "a->b.c", READS / 40),
      read,
      async uncached() {
        process.env.FRIDAY_CACHE = "0";
        return read().finally(() => delete process.env.FRIDAY_CACHE);
      },
      1: reading(1),
      8: reading(8),
      31: reading(31),
      62: reading(NODES),
    });
    for (const count of [1, 8, 31, 62] as const) report(`A watch that reads ${count} of the nodes`, micro(time[count]));
    report("Each further node", micro((time[62] - time[1]) / (NODES - 1)));
    report(
      "@n(a->b.c) when nothing of the node is cached",
      `${micro(time.uncached)}, ${(time.mi / time.uncached).toFixed(0)} times as fast as MI`,
    );
    return verdict(
      time.mi / time.read >= 15,
      `@n(a->b.c): ${micro(time.read)}, ${(time.mi / time.read).toFixed(0)} times as fast as MI at ${micro(time.mi)} (target: 15)`,
    );
  },
};
