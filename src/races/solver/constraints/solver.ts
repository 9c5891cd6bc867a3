/**
 * Has z3 solve a problem. It asks for simple schedules first: under SC and with few rounds (see timing.ts), which is
 * quick and most often enough. Only if there is none does it allow delayed stores and more rounds. A final solution is
 * then polished: further queries look for one with fewer context switches and delayed stores.
 */
import type { Z3 } from "../../../causality/solver/z3.js";
import type { Move } from "../concrete/machine.js";
import type { Encoding, Problem } from "./problem.js";
import type { MemoryModel } from "./timing.js";

/** Three rounds, which are enough for most failures. */
const FEW_BITS = 2;
const POLISHING = { queries: 6, milliseconds: 800 };

/** The `constraints` field of the JSON report. */
export interface Statistics {
  queries: number;
  /** The number of steps, of variables and of operators in the largest query. */
  steps: number;
  variables: number;
  size: number;
  /** The time of the queries that look for a solution, and of those that polish one. */
  solverSeconds: number;
  polishingSeconds: number;
  /** How many edges between threads came from their sharing a core. */
  coreEdges: number;
  /** How often those edges ruled out every schedule, and were dropped. */
  coresDropped: number;
}

export type Verdict = { kind: "found"; moves: Move[]; cost: number } | { kind: "none" | "timeout" };

export class Solver {
  polishes = true;

  constructor(
    private readonly z3: Z3,
    readonly model: MemoryModel,
    private readonly checkTime: () => void,
    readonly statistics: Statistics = {
      queries: 0,
      steps: 0,
      variables: 0,
      size: 0,
      solverSeconds: 0,
      polishingSeconds: 0,
      coreEdges: 0,
      coresDropped: 0,
    },
  ) {}

  /** A solver for checking that a schedule exists on the real hardware: it uses TSO, and does not polish. */
  forChecking(): Solver {
    return Object.assign(new Solver(this.z3, "tso", this.checkTime, this.statistics), { polishes: false });
  }

  /** Each query may take `milliseconds`. Only a solution that `isFinal`, and so ends the run, is worth polishing. */
  async solve(problem: Problem, milliseconds: number, { isFinal } = { isFinal: true }): Promise<Verdict> {
    const { model } = this;
    const { enoughBits } = problem;
    const middle: [MemoryModel, number][] = isFinal
      ? [
          [model, FEW_BITS],
          [model, 2 * FEW_BITS],
        ]
      : [["sc", enoughBits]];
    const stages: [MemoryModel, number][] = [["sc", FEW_BITS], ...middle, [model, enoughBits]];
    const tried = new Set<string>();
    for (const [own, bits] of stages) {
      if (bits > enoughBits || tried.has(`${own} ${bits}`)) continue;
      tried.add(`${own} ${bits}`);
      let encoding = problem.encode(own, bits);
      let verdict = await this.ask(problem, encoding, milliseconds);
      if (verdict.kind === "timeout") return verdict;
      if (verdict.kind !== "found") continue;
      if (!isFinal || !this.polishes) return verdict;
      if (verdict.moves.some(({ kind }) => kind === "delayed")) {
        const plain = problem.encode("sc", enoughBits);
        const better = await this.ask(problem, plain, POLISHING.milliseconds, Infinity);
        if (better.kind === "found") {
          verdict = better;
          encoding = plain;
        }
      }
      return this.polish(problem, encoding, verdict);
    }
    return { kind: "none" };
  }

  /** A binary search on the cost, within the limits of `POLISHING`. */
  private async polish(
    problem: Problem,
    encoding: Encoding,
    best: Extract<Verdict, { kind: "found" }>,
  ): Promise<Verdict> {
    const until = performance.now() + POLISHING.milliseconds;
    for (
      let least = 0, count = 0;
      least < best.cost && count < POLISHING.queries && performance.now() < until;
      count++
    ) {
      const limit = Math.floor((least + best.cost) / 2);
      const verdict = await this.ask(problem, encoding, POLISHING.milliseconds, limit);
      if (verdict.kind === "found") best = verdict;
      else least = limit + 1;
    }
    return best;
  }

  private async ask(problem: Problem, encoding: Encoding, milliseconds: number, limit?: number): Promise<Verdict> {
    const { statistics } = this;
    const began = performance.now();
    this.checkTime();
    const answer = await this.z3.run(encoding.script + encoding.ask(limit ?? Infinity), milliseconds);
    const size = encoding.script.split("(").length - encoding.script.split("(_").length;
    statistics.queries++;
    statistics[limit === undefined ? "solverSeconds" : "polishingSeconds"] += (performance.now() - began) / 1000;
    if (limit === undefined && size > statistics.size)
      Object.assign(statistics, { size, steps: problem.window.steps.length, variables: encoding.variables });
    if (answer === undefined || answer.startsWith("unknown")) return { kind: "timeout" };
    if (answer.startsWith("unsat")) return { kind: "none" };
    if (!answer.startsWith("sat")) throw new Error(`z3 has refused the constraints: ${answer.slice(0, 500)}`);
    return { kind: "found", ...encoding.decode(answer) };
  }
}
