/**
 * Solves a relaxed problem (see solve.ts) for the goal `min`, the least sum of clocks, with as few z3 variables as it
 * can.
 *
 * A choice can delay only the events after it, so all others keep the length of their longest path as a constant. Of
 * the events after it, one with a single predecessor has that one's clock plus one, and shares its variable. Variables
 * that no constraint connects form separate parts, which z3 solves one by one.
 */
import { groupBy } from "../../support/collections.js";
import { Graph, byClock, components, forEachArc, longestPaths } from "../graph.js";
import { Encoding, MAX_CONSTRAINTS, countConstraints } from "./encoding.js";
import { membersOf, cycleOver, type Choices, type Decisions, type Problem, type Relaxation } from "./problem.js";
import type { Z3 } from "./z3.js";

const CONSTANT = -1;

export const sumOf = (clocks: Int32Array): number => clocks.reduce((sum, clock) => sum + clock, 0);

export class ClockSearch {
  private backward: Graph | undefined;

  /** `least` are the clocks with no choice made. */
  constructor(
    private readonly problem: Problem,
    private readonly least: Int32Array,
    private readonly z3: Z3,
  ) {}

  async relax(choices: Choices): Promise<Relaxation> {
    const { size, arcs } = this.problem;
    const decisions: Decisions = { handovers: [], wakes: new Map() };
    if (countConstraints(choices) === 0)
      return { kind: "solved", ...decisions, places: this.least, bound: sumOf(this.least) };
    for (const [part, encode] of this.split(choices)) {
      const answer = (await encode()?.solve(this.z3)) ?? { kind: "cut", cut: "size" };
      if (answer.kind === "cut") return answer;
      if (answer.kind === "impossible") return { kind: "impossible", exclusions: part.exclusions };
      forEachArc(answer.handovers, (from, to) => decisions.handovers.push(from, to));
      answer.wakes.forEach((wakes, condition) => decisions.wakes.set(condition, wakes));
    }
    const places = longestPaths(new Graph(size, [arcs, decisions.handovers, ...decisions.wakes.values()]))!;
    return { kind: "solved", ...decisions, places, bound: sumOf(places) };
  }

  /** Each part's choices, and a function that encodes it unless it is too large. */
  private *split({ exclusions, conditions }: Choices): Generator<[Choices, () => Encoding | undefined]> {
    const { least, problem } = this;
    const backward = (this.backward ??= new Graph(problem.size, [problem.arcs], "backward"));
    const groups = [...exclusions.map(([a, b]) => [a.acquire, b.acquire]), ...conditions.map(membersOf)];
    /** For each event, the event whose variable its clock is a fixed offset from, or `CONSTANT`. */
    const variableOf = new Int32Array(problem.size).fill(CONSTANT);
    /** For each variable, how many events' clocks move with it. */
    const weight = new Int32Array(problem.size);
    for (const group of groups) for (const v of group) variableOf[v] = v;
    /** Arcs that put the variables of one constraint into one strongly connected component. */
    const couplings = groups.flatMap(cycleOver);
    for (const v of byClock(least)) {
      const sources = backward.successors(v);
      if (variableOf[v] !== v && sources.some((source) => variableOf[source] !== CONSTANT))
        variableOf[v] = sources.length === 1 ? variableOf[sources[0]!]! : v;
      if (variableOf[v] !== CONSTANT) weight[variableOf[v]!]!++;
      if (variableOf[v] === v)
        for (const source of sources)
          if (variableOf[source] !== CONSTANT) couplings.push(v, variableOf[source]!, variableOf[source]!, v);
    }

    const clock = (v: number): string => `(+ c${variableOf[v]} ${least[v]! - least[variableOf[v]!]!})`;
    const before = (from: number, to: number): string => `(< ${clock(from)} ${clock(to)})`;
    const found = components(new Graph(problem.size, [couplings]));
    const partOf = new Int32Array(problem.size);
    for (const [index, members] of found.entries()) for (const v of members) partOf[v] = index;
    const exclusionsIn = groupBy(exclusions, ([a]) => partOf[a.acquire]);
    const conditionsIn = groupBy(conditions, ({ waits }) => partOf[waits[0]!]);
    for (const [index, variables] of found.entries()) {
      const part = { exclusions: exclusionsIn.get(index) ?? [], conditions: conditionsIn.get(index) ?? [] };
      const encode = (): Encoding | undefined => {
        if (variables.length + countConstraints(part) > MAX_CONSTRAINTS) return undefined;
        const encoding = new Encoding(problem.threadOf, before);
        for (const v of variables) encoding.add(`(declare-const c${v} Int) (assert (>= c${v} ${least[v]}))`);
        for (const v of variables)
          for (const source of backward.successors(v))
            if (variableOf[source] !== CONSTANT) encoding.add(`(assert ${before(source, v)})`);
        encoding.addChoices(part);
        encoding.add(`(minimize (+ ${variables.map((v) => `(* ${weight[v]} c${v})`).join(" ")}))`);
        return encoding;
      };
      yield [part, encode];
    }
  }
}
