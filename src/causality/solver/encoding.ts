/**
 * Writes one part of a problem as a MaxSMT script for z3, and reads the answer. Each clock is an integer, which the
 * caller declares. Each arc that may or may not hold has a Boolean that implies it.
 */
import type { Choices, Condition, Cutoff, Decisions } from "./problem.js";
import type { Z3 } from "./z3.js";

/** Past this many constraints z3 does not answer within any budget that a person would wait for. */
export const MAX_CONSTRAINTS = 20_000;

export const countConstraints = ({ exclusions, conditions }: Choices): number =>
  conditions.reduce(
    (sum, { waits, notifies, broadcasts }) => sum + waits.length * (notifies.length + broadcasts.length),
    exclusions.length,
  );

/** `kept` has the preferred arcs that hold. */
export type Answer =
  (Decisions & { kind: "solved"; kept: number[] }) | { kind: "impossible" } | { kind: "cut"; cut: Cutoff };

export class Encoding {
  private readonly lines: string[] = [];
  /** The arc of each Boolean, and the list that gets it if the Boolean is true. */
  private readonly optionalArcs: { from: number; to: number; list: number[] }[] = [];
  private readonly answer: Answer & { kind: "solved" } = { kind: "solved", handovers: [], wakes: new Map(), kept: [] };

  /** `before` says in SMT-LIB that one event precedes another. */
  constructor(
    private readonly threadOf: Int32Array,
    private readonly before: (from: number, to: number) => string,
  ) {}

  add(line: string): void {
    this.lines.push(line);
  }

  /** z3 ranks objectives in the order in which they are first named. Call this before adding those of the goal. */
  addChoices({ exclusions, conditions }: Choices): void {
    const { handovers } = this.answer;
    for (const [a, b] of exclusions)
      this.add(
        `(assert (or ${this.optionalArc(a.release, b.acquire, handovers)} ${this.optionalArc(b.release, a.acquire, handovers)}))`,
      );
    for (const condition of conditions) this.addCondition(condition);
  }

  prefer(from: number, to: number): void {
    this.add(`(assert-soft ${this.optionalArc(from, to, this.answer.kept)} :id timestamps)`);
  }

  async solve(z3: Z3): Promise<Answer> {
    // `get-value` does not take an empty list.
    const names = ["true", ...this.optionalArcs.map((_, i) => `b${i}`)].join(" ");
    const output = await z3.run(`${this.lines.join("\n")}\n(check-sat)\n(get-value (${names}))`);
    if (output === undefined) return { kind: "cut", cut: "budget" };
    if (output.startsWith("unsat")) return { kind: "impossible" };
    if (!output.startsWith("sat") || output.includes("(error")) throw new Error(`z3 answered: ${output.slice(0, 500)}`);
    for (const [, index] of output.matchAll(/\(b(\d+) true\)/g)) {
      const { from, to, list } = this.optionalArcs[Number(index)]!;
      list.push(from, to);
    }
    return this.answer;
  }

  /** Declares the Boolean of an arc, and returns its name. */
  private optionalArc(from: number, to: number, list: number[]): string {
    const name = `b${this.optionalArcs.length}`;
    this.optionalArcs.push({ from, to, list });
    this.add(`(declare-const ${name} Bool) (assert (=> ${name} ${this.before(from, to)}))`);
    return name;
  }

  private addCondition(condition: Condition): void {
    const wakes: number[] = [];
    this.answer.wakes.set(condition, wakes);
    const uses = new Map(condition.notifies.map((notify): [number, string[]] => [notify, []]));
    const atMostOne = (names: string[]): void => {
      if (names.length > 1) this.add(`(assert ((_ at-most 1) ${names.join(" ")}))`);
    };
    for (const wait of condition.waits) {
      const names = [...condition.notifies, ...condition.broadcasts]
        .filter((notify) => this.threadOf[notify] !== this.threadOf[wait])
        .map((notify) => {
          const name = this.optionalArc(notify, wait, wakes);
          uses.get(notify)?.push(name);
          return name;
        });
      atMostOne(names);
      this.add(`(assert-soft (or false ${names.join(" ")}) :id wakes)`);
    }
    uses.forEach(atMostOne);
  }
}
