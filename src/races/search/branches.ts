/**
 * Shares the search's time among its leads. The furthest gets most of it. But it may be a dead end, where an earlier
 * lead had a better continuation, or another manner was right from the start. So each lead gets a share by its rank.
 */
import { groupBy } from "../../support/collections.js";
import { mannerAt, type Manner, type Outcome } from "../execution/plan.js";

const MAX_LEADS = 256;
/** A lead counts as having had this many milliseconds at first, so the second has to wait until the first has had more. */
const HEAD_START = 100;
/** Above 1, the shares of all the others add up to a few times that of the first, however many they are. */
const STEEPNESS = 1.5;

interface Find<Proposal> {
  outcome: Outcome;
  /** How many changes it has had that got it no further, and whether the last has left even the failure as it was. */
  detours: number;
  isLookalike: boolean;
  proposals: AsyncGenerator<Proposal, void>;
}

export type Lead<Proposal> = Find<Proposal> & { spent: number; weight: number };

const familyOf = ({ outcome }: { outcome: Outcome }): Manner => mannerAt(outcome.plan, 0);

const cheapest = <T>(all: T[], cost: (each: T, index: number) => number): T => {
  const costs = all.map(cost);
  return all[costs.indexOf(Math.min(...costs))]!;
};

export class Leads<Proposal> {
  /** The best first. */
  private all: Lead<Proposal>[] = [];
  /** By the manner that they began in, since the best of all last got further. */
  private readonly spent = new Map<Manner, number>();

  get isEmpty(): boolean {
    return this.all.length === 0;
  }

  /** Whether some lead gets exactly this far. */
  reach(reached: number): boolean {
    return this.all.some(({ outcome }) => outcome.reached === reached);
  }

  best(count: number): Lead<Proposal>[] {
    return this.all.slice(0, count);
  }

  add(find: Find<Proposal>): void {
    if (find.outcome.reached > (this.all[0]?.outcome.reached ?? 0)) this.spent.clear();
    this.all.push({ ...find, spent: 0, weight: 1 });
    this.all.sort(
      (a, b) =>
        b.outcome.reached - a.outcome.reached || a.detours - b.detours || Number(a.isLookalike) - Number(b.isLookalike),
    );
    this.weigh();
    if (this.all.length > MAX_LEADS) this.remove(cheapest(this.all, ({ weight }) => -weight));
  }

  remove(lead: Lead<Proposal>): void {
    this.all = this.all.filter((each) => each !== lead);
    this.weigh();
  }

  choose(): Lead<Proposal> {
    const families = [...groupBy(this.all, familyOf)];
    const [, family] = cheapest(families, ([manner], i) => ((this.spent.get(manner) ?? 0) + HEAD_START) * (i + 1) ** 2);
    return cheapest(family, ({ spent, weight }) => (spent + HEAD_START) * weight);
  }

  charge(lead: Lead<Proposal>, milliseconds: number): void {
    lead.spent += milliseconds;
    this.spent.set(familyOf(lead), (this.spent.get(familyOf(lead)) ?? 0) + milliseconds);
  }

  /** Within its family, by how far it gets, and by its place among those that get as far. */
  private weigh(): void {
    for (const family of groupBy(this.all, familyOf).values())
      for (const [i, equals] of [...groupBy(family, ({ outcome }) => outcome.reached).values()].entries())
        for (const [j, lead] of equals.entries()) lead.weight = ((i + 1) * (j + 1)) ** STEEPNESS;
  }
}
