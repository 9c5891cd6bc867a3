/**
 * Shares the search's time among its branches. The one that gets furthest has most of it. But it may be a dead end: an
 * earlier branch may have a better continuation, or another scheduling policy may have been right from the start. So
 * every branch gets a share that falls with its rank.
 *
 * Branches that begin with the same policy form a family. A family is chosen first, and then a branch in it. Both times
 * the choice is the one whose time so far, multiplied by a weight for its rank, is least.
 */
import { groupBy } from "../../support/collections.js";
import { policyAt, type SchedulingPolicy, type Outcome } from "../execution/plan.js";

const MAX_BRANCHES = 256;
/** Added to the milliseconds that each has had, so that a lower rank waits until the first has run for a while. */
const BASE_MILLISECONDS = 100;
/** The exponent of the rank. Above 1, all other shares add up to a few times the first, however many there are. */
const RANK_EXPONENT = 1.5;

interface NewBranch<Proposal> {
  outcome: Outcome;
  /** How many changes its plan has had since one last got it further. */
  fruitlessChanges: number;
  /** The last change has left even the details of the failure as they were. */
  failsAsBefore: boolean;
  proposals: AsyncGenerator<Proposal, void>;
}

export type Branch<Proposal> = NewBranch<Proposal> & { spent: number; weight: number };

const familyOf = ({ outcome }: { outcome: Outcome }): SchedulingPolicy => policyAt(outcome.plan, 0);

const cheapest = <T>(all: T[], cost: (each: T, index: number) => number): T => {
  const costs = all.map(cost);
  return all[costs.indexOf(Math.min(...costs))]!;
};

export class Branches<Proposal> {
  /** The best first. */
  private all: Branch<Proposal>[] = [];
  /** The milliseconds that each family has had since the best branch last got further. */
  private readonly spent = new Map<SchedulingPolicy, number>();

  get isEmpty(): boolean {
    return this.all.length === 0;
  }

  /** Whether some branch gets exactly this far. */
  someReaches(reached: number): boolean {
    return this.all.some(({ outcome }) => outcome.reached === reached);
  }

  best(count: number): Branch<Proposal>[] {
    return this.all.slice(0, count);
  }

  add(added: NewBranch<Proposal>): void {
    if (added.outcome.reached > (this.all[0]?.outcome.reached ?? 0)) this.spent.clear();
    this.all.push({ ...added, spent: 0, weight: 1 });
    this.all.sort(
      (a, b) =>
        b.outcome.reached - a.outcome.reached ||
        a.fruitlessChanges - b.fruitlessChanges ||
        Number(a.failsAsBefore) - Number(b.failsAsBefore),
    );
    this.weigh();
    if (this.all.length > MAX_BRANCHES) this.remove(cheapest(this.all, ({ weight }) => -weight));
  }

  remove(branch: Branch<Proposal>): void {
    this.all = this.all.filter((each) => each !== branch);
    this.weigh();
  }

  choose(): Branch<Proposal> {
    const families = [...groupBy(this.all, familyOf)];
    const [, family] = cheapest(
      families,
      ([policy], i) => ((this.spent.get(policy) ?? 0) + BASE_MILLISECONDS) * (i + 1) ** 2,
    );
    return cheapest(family, ({ spent, weight }) => (spent + BASE_MILLISECONDS) * weight);
  }

  charge(branch: Branch<Proposal>, milliseconds: number): void {
    branch.spent += milliseconds;
    this.spent.set(familyOf(branch), (this.spent.get(familyOf(branch)) ?? 0) + milliseconds);
  }

  /** Ranks each branch within its family: by how far it gets, and by its place among those that get as far. */
  private weigh(): void {
    for (const family of groupBy(this.all, familyOf).values())
      for (const [i, equals] of [...groupBy(family, ({ outcome }) => outcome.reached).values()].entries())
        for (const [j, branch] of equals.entries()) branch.weight = ((i + 1) * (j + 1)) ** RANK_EXPONENT;
  }
}
