/**
 * The timestamp goal, part by part.
 *
 * Take every arc that could hold: the certain ones, the preferred ones, and both sides of each choice. A cycle stays
 * within one strongly connected component of that graph. So arcs between components can all be kept, and each
 * component is a problem of its own. z3 gets those that hold a choice, or where the graph pass cannot show that it
 * did best.
 */
import { groupBy } from "../../support/collections.js";
import { Graph, components, forEachArc, lowestFirst } from "../graph.js";
import { countDisjointCycles, keepGreedily } from "./chain.js";
import { Encoding, MAX_CONSTRAINTS, countConstraints, type Answer } from "./encoding.js";
import { membersOf, ring, type Choices, type Cut, type Decisions, type Problem, type Relaxation } from "./problem.js";
import type { Z3 } from "./z3.js";

interface Part extends Choices {
  members: number[];
  /** The tails of the preferred arcs within it. */
  tails: number[];
}

/** The arcs among `members`, with those bypassed that only pass an order on and are not `needed`. */
function contract(members: number[], graph: Graph, needed: Set<number>): Map<number, Set<number>> {
  const after = new Map(members.map((v) => [v, new Set<number>()]));
  const before = new Map(members.map((v) => [v, new Set<number>()]));
  const join = (from: number, to: number): void => void (before.get(to)?.add(from) && after.get(from)!.add(to));
  for (const v of members) for (const next of graph.successors(v)) join(v, next);
  for (const v of members) {
    const [sources, sinks] = [before.get(v)!, after.get(v)!];
    if (needed.has(v) || (sources.size > 1 && sinks.size > 1)) continue;
    for (const from of sources) after.get(from)!.delete(v);
    for (const to of sinks) before.get(to)!.delete(v);
    for (const from of sources) for (const to of sinks) join(from, to);
    after.delete(v);
  }
  return after;
}

export class TimestampSearch {
  private readonly preferredAfter: Int32Array;
  private readonly greedy: Int32Array;
  /** Parts only grow from one round to the next, so their sizes tell them apart. */
  private readonly answers = new Map<string, { answer: Answer | undefined; bound: number }>();

  constructor(
    private readonly problem: Problem,
    private readonly graph: Graph,
    private readonly z3: Z3,
  ) {
    this.preferredAfter = new Int32Array(problem.size).fill(-1);
    forEachArc(problem.preferred, (from, to) => (this.preferredAfter[from] = to));
    this.greedy = keepGreedily(problem, graph, z3.deadline);
  }

  async relax(choices: Choices): Promise<Relaxation> {
    const keeps = this.greedy.slice();
    const decisions: Decisions = { handovers: [], wakes: new Map() };
    let bound = 0;
    let cut: Cut | undefined;
    for (const part of this.split(choices)) {
      const key = `${part.members[0]} ${part.members.length} ${countConstraints(part)}`;
      if (!this.answers.has(key)) this.answers.set(key, await this.solvePart(part));
      const { answer, bound: own } = this.answers.get(key)!;
      bound += own;
      if (answer?.kind === "impossible") return { kind: "impossible", exclusions: part.exclusions };
      if (answer?.kind === "cut" && countConstraints(part) > 0) return answer;
      if (answer?.kind === "cut") cut ??= answer.cut;
      if (answer?.kind !== "solved") continue;
      for (const tail of part.tails) keeps[tail] = -1;
      forEachArc(answer.kept, (from, to) => (keeps[from] = to));
      forEachArc(answer.handovers, (from, to) => decisions.handovers.push(from, to));
      answer.wakes.forEach((wakes, condition) => decisions.wakes.set(condition, wakes));
    }
    const kept: number[] = [];
    keeps.forEach((to, from) => to >= 0 && kept.push(from, to));
    const { size, arcs } = this.problem;
    const places = lowestFirst(new Graph(size, [arcs, kept, decisions.handovers, ...decisions.wakes.values()]));
    return { kind: "solved", ...decisions, places, bound, cut };
  }

  /** The small ones first, so that a large one does not use up their time. */
  private split({ exclusions, conditions }: Choices): Part[] {
    const { size, arcs, preferred } = this.problem;
    const sides = exclusions.flatMap(([a, b]) => [a.release, b.acquire, b.release, a.acquire]);
    const found = components(new Graph(size, [arcs, preferred, sides, ...conditions.map(membersOf).map(ring)]));
    const partOf = new Int32Array(size).fill(-1);
    found.forEach((members, index) => members.forEach((v) => (partOf[v] = index)));
    const exclusionsIn = groupBy(exclusions, ([a]) => partOf[a.acquire]);
    const conditionsIn = groupBy(conditions, ({ waits }) => partOf[waits[0]!]);
    return found
      .map((members, index) => ({
        members,
        tails: members.filter((v) => partOf[this.preferredAfter[v]!] === index),
        exclusions: exclusionsIn.get(index) ?? [],
        conditions: conditionsIn.get(index) ?? [],
      }))
      .sort((a, b) => a.members.length - b.members.length);
  }

  /** There is no answer where the graph pass already has the best. */
  private async solvePart(part: Part): Promise<{ answer: Answer | undefined; bound: number }> {
    const { members, tails, exclusions, conditions } = part;
    if (members.length + countConstraints(part) > MAX_CONSTRAINTS)
      return { answer: { kind: "cut", cut: "size" }, bound: 0 };
    const refused = tails.filter((tail) => this.greedy[tail]! < 0);
    const bound = countDisjointCycles(members, this.graph, this.preferredAfter, refused, this.z3.deadline);
    if (bound === refused.length && countConstraints(part) === 0) return { answer: undefined, bound };

    const needed = new Set([
      ...tails.flatMap((tail) => [tail, this.preferredAfter[tail]!]),
      ...exclusions.flat().flatMap(({ acquire, release }) => [acquire, release]),
      ...conditions.flatMap(membersOf),
    ]);
    const before = (from: number, to: number): string => `(< c${from} c${to})`;
    const encoding = new Encoding(this.problem.threadOf, before);
    const arcs = contract(members, this.graph, needed);
    for (const v of arcs.keys()) encoding.add(`(declare-const c${v} Int)`);
    for (const [from, heads] of arcs) for (const to of heads) encoding.add(`(assert ${before(from, to)})`);
    encoding.addChoices(part);
    for (const tail of tails) encoding.prefer(tail, this.preferredAfter[tail]!);
    const answer = await encoding.solve(this.z3);
    return { answer, bound: answer.kind === "solved" ? tails.length - answer.kept.length / 2 : bound };
  }
}
