/**
 * The search for a plan whose run meets every expected event.
 *
 * It is a best-first search, with the number of events met as the score. A branch is a plan whose run has failed,
 * together with the changes to it that are still to be tried (proposals.ts). Each step picks a branch (branches.ts),
 * and has a worker run its next proposal:
 *
 * - If the run gets further than the branch, it becomes a branch itself, and the furthest branch gets most of the time.
 * - If it fails at the same event, it may still be half of the answer, so it becomes a branch of lower rank.
 * - If it fails sooner, it is dropped.
 *
 * The search starts with the `late` scheduling policy. If that takes long, the other policies get root branches too.
 */
import { createHash } from "node:crypto";
import { EMPTY_PLAN, SCHEDULING_POLICIES, planKey, type Outcome, type Plan } from "../execution/plan.js";
import { Branches, type Branch } from "./branches.js";
import { Proposer, type ProposalWorkers, type Proposal } from "./proposals.js";
import type { SavedSearch } from "./saved-search.js";

/** A branch that gets only as far as another has already is ranked as if it had this many fruitless changes. */
const DUPLICATE_PENALTY = 2;
/**
 * The other policies are not tried until either limit is reached. Under `late`, every departure from the log's order is
 * a preemption, so its plans explain a failure best.
 */
const LATE_ALONE = { tries: 100, milliseconds: 3000 };
/** A log with fewer `events` has few failures to overcome, so `late` is alone for `factor` times as long. */
const SHORT_LOG = { events: 100, factor: 5 };
const MAX_SAVED_HASHES = 50_000;
/** This many of the best branches are not saved as useless, so that a resumed search finds them again. */
const BRANCHES_TO_REDISCOVER = 32;

/** The work that the search hands to the pool. Up to `width` calls run at the same time. */
export interface SearchWorkers extends ProposalWorkers {
  width: number;
  perform(plan: Plan, from: number | undefined): Promise<Outcome>;
  cancelTrials(): void;
}

const hashOf = (plan: Plan): string => createHash("sha1").update(planKey(plan)).digest("base64").slice(0, 12);

export class Search {
  best!: Outcome;
  private readonly branches = new Branches<Proposal>();
  private readonly useless: Set<string>;
  private readonly tried = new Set<string>();
  private readonly proposer: Proposer;
  private roots: Plan[] = [];
  private began = 0;

  constructor(
    private readonly workers: SearchWorkers,
    private readonly eventCount: number,
    private readonly saved: SavedSearch,
    private readonly hasTime: () => boolean,
    isExact: boolean,
  ) {
    this.useless = new Set(saved.useless);
    this.proposer = new Proposer(workers, saved.caches, isExact);
  }

  get isDone(): boolean {
    return this.best.reached === this.eventCount;
  }

  /** It has nothing left to try. */
  get isExhausted(): boolean {
    return this.branches.isEmpty && this.roots.length === 0 && !this.isDone;
  }

  /** `first` is the outcome of the best plan of the saved search. The saved search is brought up to date at the end. */
  async run(first: Outcome): Promise<void> {
    this.best = first;
    this.addBranch(first);
    // Each policy gets a run from the start, since a run may have gone wrong long before it fails.
    const roots = SCHEDULING_POLICIES.map((policy) => ({
      ...EMPTY_PLAN,
      switches: policy === "late" ? [] : [{ at: 0, policy }],
    }));
    this.roots = roots.filter((plan) => planKey(plan) !== planKey(first.plan));
    this.began = performance.now();
    // A worker returns when it finds no branch, but another's trial may still add one.
    while (this.goesOn) await Promise.all(Array.from({ length: this.workers.width }, () => this.work()));
    for (const { outcome } of this.branches.best(BRANCHES_TO_REDISCOVER)) this.useless.delete(hashOf(outcome.plan));
    Object.assign(this.saved, {
      best: this.best.plan,
      reached: this.best.reached,
      useless: [...this.useless].slice(-MAX_SAVED_HASHES),
    });
  }

  private get goesOn(): boolean {
    return !this.isDone && !this.isExhausted && this.hasTime();
  }

  private async perform(plan: Plan, from: number | undefined): Promise<Outcome> {
    this.saved.tally.tries++;
    const outcome = await this.workers.perform(plan, from);
    if (outcome.reached === this.eventCount) this.workers.cancelTrials();
    return outcome;
  }

  private async addRoot(plan: Plan): Promise<void> {
    const outcome = await this.perform(plan, undefined);
    if (outcome.reached > this.best.reached) this.best = outcome;
    this.addBranch(outcome);
  }

  private async work(): Promise<void> {
    while (this.goesOn) {
      const used = Math.max(
        this.tried.size / LATE_ALONE.tries,
        (performance.now() - this.began) / LATE_ALONE.milliseconds,
      );
      const isOverdue = used > (this.eventCount < SHORT_LOG.events ? SHORT_LOG.factor : 1);
      if (this.roots.length > 0 && (isOverdue || this.branches.isEmpty)) {
        await this.addRoot(this.roots.shift()!);
        continue;
      }
      if (this.branches.isEmpty) return;
      const branch = this.branches.choose();
      const began = performance.now();
      const { value: proposal } = await branch.proposals.next();
      if (!this.hasTime()) return;
      if (proposal) await this.attempt(branch, proposal);
      else this.branches.remove(branch);
      this.branches.charge(branch, performance.now() - began);
    }
  }

  private async attempt(branch: Branch<Proposal>, proposal: Proposal): Promise<void> {
    const hash = hashOf(proposal.plan);
    if (this.tried.has(hash) || this.useless.has(hash) || this.isDone) return;
    this.tried.add(hash);
    const outcome = await this.perform(proposal.plan, proposal.from);
    const { reached, failure } = branch.outcome;
    // Two workers may overcome one failure at the same time. To follow both would double the work.
    const isDuplicate =
      outcome.reached > reached &&
      (outcome.reached === this.best.reached || this.branches.someReaches(outcome.reached));
    if (outcome.reached > this.best.reached) {
      this.best = outcome;
      await this.learn(branch.outcome, proposal);
    }
    const failsAsBefore = outcome.reached === reached && outcome.failure?.detail === failure!.detail;
    const fruitlessChanges = isDuplicate
      ? DUPLICATE_PENALTY
      : outcome.reached > reached
        ? 0
        : branch.fruitlessChanges + 1;
    if (outcome.reached >= reached) this.addBranch(outcome, { fruitlessChanges, failsAsBefore });
    if (outcome.failure && outcome.reached <= reached) this.useless.add(hash);
  }

  private async learn(failed: Outcome, proposal: Proposal): Promise<void> {
    const { tally } = this.saved;
    if (proposal.cacheEntry) tally[proposal.cacheEntry.stage % 2 === 0 ? "atSynchronisation" : "atRaces"]++;
    if (proposal.isCached) tally.fromCaches++;
    if (!this.isDone) await this.proposer.learn(failed, proposal);
  }

  private addBranch(outcome: Outcome, { fruitlessChanges = 0, failsAsBefore = false } = {}): void {
    if (outcome.failure)
      this.branches.add({ outcome, fruitlessChanges, failsAsBefore, proposals: this.proposer.propose(outcome) });
  }
}
