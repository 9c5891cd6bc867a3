/** How fast traces are ordered, each time beside a baseline from the same run. */
import { Z3 } from "../src/causality/solver/z3.js";
import { orderTrace, readTrace } from "../src/traces/index.js";
import { problemOf } from "../src/traces/order/problem.js";
import { writePieces } from "../src/traces/output/write.js";
import {
  FRIDAY,
  interleaved,
  report,
  measureNode,
  scratchFile,
  timed,
  verdict,
  writeWorkload,
  type Benchmark,
} from "./harness.js";
import { solveWhole } from "./whole-encoding.js";
import { seededRandom } from "./workload.js";

const TIMEOUT_SECONDS = 120;
const SKEW = 5;

export const againstZ3: Benchmark = {
  name: "order-10k",
  async run() {
    const trace = await readTrace([writeWorkload({ events: 10_000, skew: SKEW, locks: false })]);
    const [order, ours] = await timed(() => orderTrace(trace));
    const { broken, constraints } = order.timestamps;
    console.log(
      `  friday: ${ours.toFixed(3)} s, ${broken} of ${constraints} timestamp constraints broken, ${order.z3Calls} calls to z3`,
    );
    const z3 = new Z3(performance.now() + TIMEOUT_SECONDS * 1000);
    const [answer, theirs] = await timed(() => solveWhole(problemOf(trace), "timestamps", z3));
    await z3.close();
    console.log(
      `  the whole encoding: ${theirs.toFixed(1)} s, ${typeof answer === "string" ? answer : `${answer.cost} broken`}`,
    );
    const agrees = answer === "timeout" || (answer !== "impossible" && answer.cost === broken);
    return [
      verdict(order.cut === undefined && agrees, "the order is proved to be a best one"),
      verdict(
        theirs / ours >= 100,
        `${answer === "timeout" ? "over " : ""}${Math.floor(theirs / ours)} times as fast (target: 100)`,
      ),
    ].every(Boolean);
  },
};

/** Takes the output's path, and then those of the inputs. */
const ONLY_JSON = `const fs = require("node:fs"), out = fs.openSync(process.argv[1], "w");
for (const path of process.argv.slice(2)) {
  const lines = fs.readFileSync(path, "utf8").split("\\n");
  while (lines.length > 0) fs.writeSync(out, JSON.stringify(lines.splice(-5000).filter(Boolean).map((line) => JSON.parse(line))));
}`;

const LOG_HOSTS = 4;
const LOG_LINES = 1_000_000;

/** One host's share of the lines, as zap writes them. The hosts take turns, which gives the goal most constraints. */
function* logLines(host: number): Generator<string> {
  const random = seededRandom(host);
  for (let i = host; i < LOG_LINES; i += LOG_HOSTS) {
    const ts = new Date(Date.UTC(2024, 2, 10) + i).toISOString();
    const fields = { key: `/registry/pods/${random(1e6)}`, took: random(1e6) / 1e6, status: 200 };
    yield `${JSON.stringify({ level: "info", ts, caller: "server/apply.go:142", msg: `applied entry ${i}`, ...fields })}\n`;
  }
}

export const jsonLog: Benchmark = {
  name: "order-json-log",
  async run() {
    const inputs = Array.from({ length: LOG_HOSTS }, (_, host) => scratchFile(`n${host}.log`));
    for (const [host, path] of inputs.entries()) writePieces(path, logLines(host));
    const output = scratchFile("ordered.json");
    let summary = "";
    const { baseline, friday } = await interleaved(5, {
      baseline: () => measureNode(["-e", ONLY_JSON, output, ...inputs]).seconds,
      friday() {
        const { seconds, megabytes, stderr } = measureNode([FRIDAY, "order", ...inputs, "-o", output]);
        summary = `${stderr.split("\n")[0]}; ${Math.round(megabytes)} MB at the peak`;
        return seconds;
      },
    });
    report("friday", `${friday.toFixed(2)} s for ${summary}`);
    report("only parsing and writing the JSON", `${baseline.toFixed(2)} s`);
    return [
      verdict(summary.startsWith(`${LOG_LINES} events`), "every line is an event"),
      verdict(friday / baseline <= 3, `${(friday / baseline).toFixed(2)} times as long (target: 3)`),
    ].every(Boolean);
  },
};

export const million: Benchmark = {
  name: "order-1m",
  async run() {
    const input = writeWorkload({ events: 1_000_000, skew: SKEW, locks: false });
    const output = scratchFile("ordered.json");
    const baseline = measureNode(["-e", ONLY_JSON, output, input]);
    const { seconds, megabytes, stderr } = measureNode([FRIDAY, "order", input, "--goal", "min", "-o", output]);
    console.log(stderr.trimEnd().replace(/^/gm, "  "));
    console.log(
      `  ${(seconds / baseline.seconds).toFixed(1)} times as long as only parsing and writing the JSON (${baseline.seconds.toFixed(1)} s)`,
    );
    return [
      verdict(seconds < 15, `${seconds.toFixed(1)} s from file to file (target: 15)`),
      verdict(megabytes < 1000, `${Math.round(megabytes)} MB at the peak (target: 1000)`),
    ].every(Boolean);
  },
};
