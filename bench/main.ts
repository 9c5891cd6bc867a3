/** `npm run bench` runs all benchmarks, and `npm run bench -- NAME...` some. It fails if one misses a target. */
import { allOrders } from "./all-orders.js";
import { chord, longLog, scale } from "./chord.js";
import type { Benchmark } from "./harness.js";
import { goto } from "./goto.js";
import { knownAnswers } from "./known-answers.js";
import { againstZ3, jsonLog, million } from "./order.js";
import { page } from "./page.js";
import { memcached, pigz, search } from "./parallel.js";
import { constraints, paths } from "./paths.js";
import { heapTouched, heapWritten, pigzInTurns, redisThreads, timer, twoThreads } from "./preemption.js";
import { probes, reads } from "./probes.js";
import { compute, redis, startUp } from "./recording.js";

const BENCHMARKS: Benchmark[] = [
  redis,
  compute,
  startUp,
  twoThreads,
  heapTouched,
  heapWritten,
  pigzInTurns,
  redisThreads,
  timer,
  pigz,
  memcached,
  search,
  paths,
  constraints,
  probes,
  reads,
  chord,
  scale,
  longLog,
  goto,
  allOrders,
  knownAnswers,
  againstZ3,
  million,
  jsonLog,
  page,
];

const names = process.argv.slice(2);
const unknown = names.find((name) => !BENCHMARKS.some((benchmark) => benchmark.name === name));
if (unknown !== undefined) {
  console.error(`There is no benchmark "${unknown}". They are: ${BENCHMARKS.map(({ name }) => name).join(", ")}.`);
  process.exit(2);
}
for (const benchmark of BENCHMARKS.filter(({ name }) => names.length === 0 || names.includes(name))) {
  console.log(benchmark.name);
  if (!(await benchmark.run())) process.exitCode = 1;
}
