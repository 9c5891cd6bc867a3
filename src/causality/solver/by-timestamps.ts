/**
 * Solves a relaxed problem (see solve.ts) for the goal `timestamps`: break as few preferred arcs as possible.
 *
 * Take every arc that could hold: the certain ones, the preferred ones, and both sides of each choice. A cycle stays
 * within one strongly connected component of that graph. So all arcs between components can be kept, and each component
 * is a separate part of the problem. A part without lock or wait choices goes to the graph algorithm of chain.ts. z3
 * gets the other parts, and those whose result chain.ts could not prove best.
 */
import { groupBy } from "../../support/collections.js";
import { Graph, components, forEachArc, lowestFirst } from "../graph.js";
import { NONE, keepMost, type Chain } from "./chain.js";
import { Encoding, MAX_CONSTRAINTS, countConstraints, type Answer } from "./encoding.js";
import {
  membersOf,
  cycleOver,
  type Choices,
  type Cutoff,
  type Decisions,
  type Problem,
  type Relaxation,
} from "./problem.js";
import type { Z3 } from "./z3.js";

interface Part extends Choices {
  members: number[];
  /** The tails of the preferred arcs within it. */
  tails: number[];
}

/**
 * The successors of each of `members` among them, with fewer vertices for z3. A vertex that is not `needed`, and has at
 * most one predecessor or at most one successor, is replaced by direct arcs.
 */
function contract(members: number[], graph: Graph, needed: Set<number>): Map<number, Set<number>> {
  const after = new Map(members.map((v) => [v, new Set<number>()]));
  const before = new Map(members.map((v) => [v, new Set<number>()]));
  const join = (from: number, to: number): void => {
    if (!before.has(to)) return;
    before.get(to)!.add(from);
    after.get(from)!.add(to);
  };
  for (const v of members) for (const next of graph.successors(v)) join(v, next);
  for (const v of members) {
    const sources = before.get(v)!;
    const sinks = after.get(v)!;
    if (needed.has(v) || (sources.size > 1 && sinks.size > 1)) continue;
    for (const from of sources) after.get(from)!.delete(v);
    for (const to of sinks) before.get(to)!.delete(v);
    for (const from of sources) for (const to of sinks) join(from, to);
    after.delete(v);
  }
  return after;
}

/** For how many milliseconds after the deadline the first pass over a part may still reorder events. */
const GRACE = 1000;

type PartAnswer =
  Exclude<Answer, { kind: "solved" }> | (Decisions & { kind: "solved"; kept: number[]; bound: number; cut?: Cutoff });

export class TimestampSearch {
  private readonly preferredAfter: Chain;
  /** Kept across rounds. Parts only grow, so a part with the same first member and the same sizes is unchanged. */
  private readonly answers = new Map<string, PartAnswer>();

  constructor(
    private readonly problem: Problem,
    private readonly graph: Graph,
    private readonly z3: Z3,
  ) {
    this.preferredAfter = new Int32Array(problem.size).fill(NONE);
    forEachArc(problem.preferred, (from, to) => {
      this.preferredAfter[from] = to;
    });
  }

  async relax(choices: Choices): Promise<Relaxation> {
    const parts = this.split(choices);
    const keyOf = (part: Part): string => `${part.members[0]} ${part.members.length} ${countConstraints(part)}`;
    // Every part gets a quick answer before z3 may use up the time on one.
    const fresh = parts.filter((part) => !this.answers.has(keyOf(part)));
    for (const part of fresh)
      if (countConstraints(part) === 0) this.answers.set(keyOf(part), this.solveWithoutZ3(part));
    for (const part of fresh) {
      const known = this.answers.get(keyOf(part));
      if (known?.kind === "solved" && !known.cut) continue;
      const answer = await this.solveWithZ3(part);
      this.answers.set(
        keyOf(part),
        answer.kind === "cut" && known?.kind === "solved" ? { ...known, cut: answer.cut } : answer,
      );
    }

    const keptAfter = this.preferredAfter.slice();
    const decisions: Decisions = { handovers: [], wakes: new Map() };
    let bound = 0;
    let cut: Cutoff | undefined;
    for (const part of parts) {
      const answer = this.answers.get(keyOf(part))!;
      if (answer.kind === "impossible") return { kind: "impossible", exclusions: part.exclusions };
      if (answer.kind === "cut") return answer;
      bound += answer.bound;
      cut ??= answer.cut;
      for (const tail of part.tails) keptAfter[tail] = NONE;
      forEachArc(answer.kept, (from, to) => {
        keptAfter[from] = to;
      });
      forEachArc(answer.handovers, (from, to) => decisions.handovers.push(from, to));
      answer.wakes.forEach((wakes, condition) => decisions.wakes.set(condition, wakes));
    }
    const kept: number[] = [];
    keptAfter.forEach((to, from) => {
      if (to !== NONE) kept.push(from, to);
    });
    const { size, arcs } = this.problem;
    const places = lowestFirst(new Graph(size, [arcs, kept, decisions.handovers, ...decisions.wakes.values()]));
    return { kind: "solved", ...decisions, places, bound, cut };
  }

  /** The small ones first, so that a large one does not use up their time. */
  private split({ exclusions, conditions }: Choices): Part[] {
    const { size, arcs, preferred } = this.problem;
    const sides = exclusions.flatMap(([a, b]) => [a.release, b.acquire, b.release, a.acquire]);
    const found = components(new Graph(size, [arcs, preferred, sides, ...conditions.map(membersOf).map(cycleOver)]));
    const partOf = new Int32Array(size).fill(-1);
    for (const [index, members] of found.entries()) for (const v of members) partOf[v] = index;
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

  private solveWithoutZ3({ members }: Part): PartAnswer {
    const local = new Map(members.map((v, i) => [v, i]));
    const arcs: number[] = [];
    for (const [v, i] of local)
      for (const next of this.graph.successors(v)) if (local.has(next)) arcs.push(i, local.get(next)!);
    const graphs = { forward: new Graph(local.size, [arcs]), backward: new Graph(local.size, [arcs], "backward") };
    const wanted = Int32Array.from(members, (v) => local.get(this.preferredAfter[v]!) ?? NONE);
    const { deadline } = this.z3;
    const { kept, broken, bound } = keepMost(graphs, wanted, deadline, deadline + GRACE);
    return {
      kind: "solved",
      handovers: [],
      wakes: new Map(),
      kept: members.flatMap((v, i) => (kept[i] === NONE ? [] : [v, members[kept[i]!]!])),
      bound,
      cut: bound < broken ? "budget" : undefined,
    };
  }

  private async solveWithZ3(part: Part): Promise<PartAnswer> {
    const { members, tails, exclusions, conditions } = part;
    if (performance.now() >= this.z3.deadline) return { kind: "cut", cut: "budget" };
    if (members.length + countConstraints(part) > MAX_CONSTRAINTS) return { kind: "cut", cut: "size" };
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
    return answer.kind === "solved" ? { ...answer, bound: tails.length - answer.kept.length / 2 } : answer;
  }
}
