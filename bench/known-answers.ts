/**
 * Public traces whose answers are known. FRIDAY_TRACES names a folder with `zookeeper` from fntneves/falcon, `cat` from
 * dsrhaslab/cat, `spider` from jcp19/SPIDER and `shiviz` from DistributedClocks/shiviz.
 */
import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { forEachArc } from "../src/causality/graph.js";
import { orderTrace, readTrace, reportOn, type Trace } from "../src/traces/index.js";
import { scratchFile, verdict, type Benchmark } from "./harness.js";

interface Answer {
  events: number;
  threads: number;
  edges?: Record<string, number>;
  sum: number;
  largest: number;
}

const ZOOKEEPER: Answer = {
  events: 688,
  threads: 130,
  edges: { message: 88, connect: 3, fork: 127, join: 30 },
  sum: 58_435,
  largest: 187,
};
const CAT = "cat/CAT-hdfs-copyFromLocal-storage.json";

function expectEqual(name: string, found: unknown, known: unknown): boolean {
  const same = isDeepStrictEqual(found, known);
  return verdict(same, `${name}: ${JSON.stringify(found)}${same ? "" : `, but known to be ${JSON.stringify(known)}`}`);
}

async function compare(name: string, paths: string[], known: Answer): Promise<boolean> {
  const { events, threads, edges, clocks } = reportOn(await orderTrace(await readTrace(paths), { goal: "min" }));
  const present = Object.fromEntries(Object.entries(edges).filter(([, count]) => count > 0));
  return expectEqual(name, { events, threads, ...(known.edges && { edges: present }), ...clocks }, known);
}

/** A solved file without its solution, which friday would otherwise take as given. */
function unsolved(path: string): string {
  const copy = scratchFile("unsolved.json");
  writeFileSync(copy, readFileSync(path, "utf8").replace(/"dependenc(y|ies)"/g, '"solved_$1"'));
  return copy;
}

function compareEdges(name: string, { events, edges }: Trace): boolean {
  const ours = new Set<string>();
  for (const arcs of Object.values(edges))
    forEachArc(arcs, (from, to) => ours.add(`${events[from]!.id} ${events[to]!.id}`));
  const theirs = new Set(
    events.flatMap(({ id, solved_y, solved_ies }) =>
      [solved_y, solved_ies]
        .flat()
        .filter(Boolean)
        .map((cause) => `${cause} ${id}`),
    ),
  );
  return verdict(
    isDeepStrictEqual(ours, theirs),
    `${name}: friday's ${ours.size} edges against the ${theirs.size} in the authors' solution`,
  );
}

export const knownAnswers: Benchmark = {
  name: "known-answers",
  async run() {
    const folder = process.env.FRIDAY_TRACES;
    if (!folder) {
      console.log("  skipped: FRIDAY_TRACES does not name the folder of public traces");
      return true;
    }
    const at = (path: string): string => join(folder, path);
    const parts = readdirSync(at("zookeeper"))
      .filter((name) => /^(falcon_tracer|log4j)\./.test(name))
      .sort();
    const { timestamps, cut } = await orderTrace(await readTrace([at("zookeeper/zktrace_full.log")]));
    return [
      await compare("ZooKeeper", [at("zookeeper/zktrace_full.log")], ZOOKEEPER),
      await compare(
        `ZooKeeper in ${parts.length} files`,
        parts.map((name) => at(`zookeeper/${name}`)),
        ZOOKEEPER,
      ),
      expectEqual(
        "ZooKeeper's timestamps",
        { ...timestamps, best: !cut },
        { constraints: 157, broken: 20, best: true },
      ),
      compareEdges("ZooKeeper", await readTrace([unsolved(at("zookeeper/zktrace_full_ordered.log"))])),
      await compare("CAT", [unsolved(at(CAT))], {
        events: 118,
        threads: 4,
        edges: { message: 30 },
        sum: 4989,
        largest: 86,
      }),
      compareEdges("CAT", await readTrace([unsolved(at(CAT))])),
      await compare("SPIDER", [at("spider/m5358.log")], {
        events: 30,
        threads: 5,
        edges: { message: 6, fork: 2 },
        sum: 307,
        largest: 22,
      }),
      await compare("ShiViz Chord", [at("shiviz/chord.log")], { events: 1235, threads: 8, sum: 548_443, largest: 879 }),
      await compare("ShiViz SimpleDB", [at("shiviz/simpledb.log")], {
        events: 509,
        threads: 5,
        sum: 44_526,
        largest: 174,
      }),
    ].every(Boolean);
  },
};
