/** How fast traces are ordered, each time beside a baseline from the same run. */
import { Z3 } from "../src/causality/solver/z3.js";
import { orderTrace, readTrace } from "../src/traces/index.js";
import { problemOf } from "../src/traces/order/problem.js";
import { FRIDAY, measureNode, scratchFile, timed, verdict, writeWorkload, type Benchmark } from "./harness.js";
import { solveWhole } from "./whole-encoding.js";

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

const ONLY_JSON = `const fs = require("node:fs"), out = fs.openSync(process.argv[2], "w"), lines = fs.readFileSync(process.argv[1], "utf8").split("\\n");
while (lines.length > 1) fs.writeSync(out, JSON.stringify(lines.splice(-5000).filter(Boolean).map((line) => JSON.parse(line))));`;

export const million: Benchmark = {
  name: "order-1m",
  async run() {
    const input = writeWorkload({ events: 1_000_000, skew: SKEW, locks: false });
    const output = scratchFile("ordered.json");
    const baseline = measureNode(["-e", ONLY_JSON, input, output]);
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
