/** One part of a problem as MaxSMT. A clock is an integer, and each arc that is a choice has a Boolean. */
import type { Choices, Condition, Cut, Decisions } from "./problem.js";
import type { Z3 } from "./z3.js";

/** Past this many constraints z3 does not answer within any budget that a person would wait for. */
export const MAX_CONSTRAINTS = 20_000;

export const countConstraints = ({ exclusions, conditions }: Choices): number =>
  conditions.reduce(
    (sum, { waits, notifies, broadcasts }) => sum + waits.length * (notifies.length + broadcasts.length),
    exclusions.length,
  );

export type Answer =
  (Decisions & { kind: "solved"; kept: number[] }) | { kind: "impossible" } | { kind: "cut"; cut: Cut };

export class Encoding {
  private readonly lines: string[] = [];
  /** The arc of each Boolean, and the list that gets it if the Boolean is true. */
  private readonly options: { from: number; to: number; list: number[] }[] = [];
  private readonly answer: Answer & { kind: "solved" } = { kind: "solved", handovers: [], wakes: new Map(), kept: [] };

  /** `before` says in SMT-LIB that one event precedes another. */
  constructor(
    private readonly threadOf: Int32Array,
    private readonly before: (from: number, to: number) => string,
  ) {}

  add(line: string): void {
    this.lines.push(line);
  }

  /** Objectives count in the order in which they are first named, so this comes before those of the goal. */
  addChoices({ exclusions, conditions }: Choices): void {
    const { handovers } = this.answer;
    for (const [a, b] of exclusions)
      this.add(
        `(assert (or ${this.option(a.release, b.acquire, handovers)} ${this.option(b.release, a.acquire, handovers)}))`,
      );
    for (const condition of conditions) this.addCondition(condition);
  }

  prefer(from: number, to: number): void {
    this.add(`(assert-soft ${this.option(from, to, this.answer.kept)} :id timestamps)`);
  }

  async solve(z3: Z3): Promise<Answer> {
    // The list may not be empty.
    const names = ["true", ...this.options.map((_, i) => `b${i}`)].join(" ");
    const output = await z3.run(`${this.lines.join("\n")}\n(check-sat)\n(get-value (${names}))`);
    if (output === undefined) return { kind: "cut", cut: "budget" };
    if (output.startsWith("unsat")) return { kind: "impossible" };
    if (!output.startsWith("sat") || output.includes("(error")) throw new Error(`z3 answered: ${output.slice(0, 500)}`);
    for (const [, index] of output.matchAll(/\(b(\d+) true\)/g)) {
      const { from, to, list } = this.options[Number(index)]!;
      list.push(from, to);
    }
    return this.answer;
  }

  private option(from: number, to: number, list: number[]): string {
    const name = `b${this.options.push({ from, to, list }) - 1}`;
    this.add(`(declare-const ${name} Bool) (assert (=> ${name} ${this.before(from, to)}))`);
    return name;
  }

  private addCondition(condition: Condition): void {
    const wakes: number[] = [];
    this.answer.wakes.set(condition, wakes);
    const uses = new Map(condition.notifies.map((notify): [number, string[]] => [notify, []]));
    const atMostOne = (names: string[]): void =>
      void (names.length > 1 && this.add(`(assert ((_ at-most 1) ${names.join(" ")}))`));
    for (const wait of condition.waits) {
      const names = [...condition.notifies, ...condition.broadcasts]
        .filter((notify) => this.threadOf[notify] !== this.threadOf[wait])
        .map((notify) => {
          const name = this.option(notify, wait, wakes);
          uses.get(notify)?.push(name);
          return name;
        });
      atMostOne(names);
      this.add(`(assert-soft (or false ${names.join(" ")}) :id wakes)`);
    }
    uses.forEach(atMostOne);
  }
}
