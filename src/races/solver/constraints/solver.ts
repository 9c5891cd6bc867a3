/** Has z3 solve a problem, and looks for a solution with no delayed store and few context switches. */
import type { Z3 } from "../../../causality/solver/z3.js";
import type { Encoding, Move, Problem } from "./problem.js";
import type { MemoryModel } from "./timing.js";

/** Three rounds, which are enough for most failures. */
const FEW_BITS = 2;
const POLISHING = { queries: 6, milliseconds: 800 };

export interface Tally {
  queries: number;
  /** Of the largest: its steps, its variables, and its operators. */
  steps: number;
  variables: number;
  size: number;
  /** The time of those that look for a solution, and of those that then look for a better one. */
  solverSeconds: number;
  polishingSeconds: number;
  /** How many orders between threads were taken from the cores. */
  coreEdges: number;
  /** How often the order on the cores has ruled out every schedule, and was done without. */
  coresDropped: number;
}

export type Verdict = { kind: "found"; moves: Move[]; cost: number } | { kind: "none" | "timeout" };

export class Solver {
  polishes = true;

  constructor(
    private readonly z3: Z3,
    readonly model: MemoryModel,
    private readonly checkTime: () => void,
    readonly tally: Tally = {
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

  /** One for the hardware's model, to which any solution is as good as another. */
  forChecking(): Solver {
    return Object.assign(new Solver(this.z3, "tso", this.checkTime, this.tally), { polishes: false });
  }

  /** Each query may take `milliseconds`. Only a solution that `isFinal` is worth improving. */
  async solve(problem: Problem, milliseconds: number, isFinal = true): Promise<Verdict> {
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
      if (bits > enoughBits || tried.size === tried.add(`${own} ${bits}`).size) continue;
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
    const { tally } = this;
    const began = performance.now();
    this.checkTime();
    const answer = await this.z3.run(encoding.script + encoding.ask(limit ?? Infinity), milliseconds);
    const size = encoding.script.split("(").length - encoding.script.split("(_").length;
    tally.queries++;
    tally[limit === undefined ? "solverSeconds" : "polishingSeconds"] += (performance.now() - began) / 1000;
    if (limit === undefined && size > tally.size)
      Object.assign(tally, { size, steps: problem.window.slots.length, variables: encoding.variables });
    if (answer === undefined || answer.startsWith("unknown")) return { kind: "timeout" };
    if (answer.startsWith("unsat")) return { kind: "none" };
    if (!answer.startsWith("sat")) throw new Error(`z3 has refused the constraints: ${answer.slice(0, 500)}`);
    return { kind: "found", ...encoding.decode(answer) };
  }
}
