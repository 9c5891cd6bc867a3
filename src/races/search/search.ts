/**
 * The search for a plan whose run meets every event.
 *
 * A candidate that gets further than the plan that it was made from becomes a lead, and the search goes on from the
 * furthest lead. One that fails at the same event may still be half of the answer, so it becomes a lead too.
 */
import { createHash } from "node:crypto";
import { EMPTY_PLAN, MANNERS, planKey, type Outcome, type Plan } from "../execution/plan.js";
import { Leads, type Lead } from "./branches.js";
import { Proposer, type Advisers, type Caches, type Proposal } from "./proposals.js";

const TWIN_DETOURS = 2;
/** The first manner has the search to itself this long. All that its plans do is in their preemptions, so they explain best. */
const LATE_ALONE = { tries: 100, milliseconds: 3000 };
/** A log with fewer events than this has few failures to overcome, and the first manner gets so many times as long. */
const SHORT_LOG = { events: 100, patience: 5 };
const MAX_REMEMBERED = 50_000;
/** A search that goes on later comes by this many of its leads again. */
const LEADS_FOUND_AGAIN = 32;

/** What the search has done for it, by workers that may be busy at the same time. */
export interface Bench extends Advisers {
  width: number;
  perform(plan: Plan, from: number | undefined): Promise<Outcome>;
  callOff(): void;
}

export interface Tally {
  tries: number;
  /** The failures that were overcome at synchronisation, at races, and of both, by a remedy from a cache. */
  atSynchronisation: number;
  atRaces: number;
  fromCaches: number;
}

/** What a search needs to go on later. */
export interface Memory {
  best: Plan;
  reached: number;
  tally: Tally;
  caches: Caches;
  /** The hashes of plans that were of no use. */
  useless: string[];
}

export const emptyMemory = (): Memory => ({
  best: EMPTY_PLAN,
  reached: 0,
  tally: { tries: 0, atSynchronisation: 0, atRaces: 0, fromCaches: 0 },
  caches: { mismatch: {}, deadlock: {} },
  useless: [],
});

const hashOf = (plan: Plan): string => createHash("sha1").update(planKey(plan)).digest("base64").slice(0, 12);

export class Search {
  best!: Outcome;
  private readonly leads = new Leads<Proposal>();
  private readonly useless: Set<string>;
  private readonly tried = new Set<string>();
  private readonly proposer: Proposer;
  private roots: Plan[] = [];
  private began = 0;

  constructor(
    private readonly bench: Bench,
    private readonly eventCount: number,
    private readonly memory: Memory,
    private readonly hasTime: () => boolean,
    isExact: boolean,
  ) {
    this.useless = new Set(memory.useless);
    this.proposer = new Proposer(bench, memory.caches, isExact);
  }

  get isDone(): boolean {
    return this.best.reached === this.eventCount;
  }

  /** It has nothing left to try. */
  get isExhausted(): boolean {
    return this.leads.isEmpty && this.roots.length === 0 && !this.isDone;
  }

  /** `first` is what comes of the best plan in the memory. */
  async run(first: Outcome): Promise<void> {
    this.best = first;
    this.addLead(first, 0, false);
    // Each manner gets a run from the start, as one may have gone wrong long before it fails.
    const roots = MANNERS.map((manner) => ({ ...EMPTY_PLAN, switches: manner === "late" ? [] : [{ at: 0, manner }] }));
    this.roots = roots.filter((plan) => planKey(plan) !== planKey(first.plan));
    this.began = performance.now();
    // A worker that finds no lead may be early, as another's try may yet give one.
    while (this.goesOn) await Promise.all(Array.from({ length: this.bench.width }, () => this.work()));
    for (const { outcome } of this.leads.best(LEADS_FOUND_AGAIN)) this.useless.delete(hashOf(outcome.plan));
    Object.assign(this.memory, {
      best: this.best.plan,
      reached: this.best.reached,
      useless: [...this.useless].slice(-MAX_REMEMBERED),
    });
  }

  private get goesOn(): boolean {
    return !this.isDone && !this.isExhausted && this.hasTime();
  }

  private async perform(plan: Plan, from: number | undefined): Promise<Outcome> {
    this.memory.tally.tries++;
    const outcome = await this.bench.perform(plan, from);
    if (outcome.reached === this.eventCount) this.bench.callOff();
    return outcome;
  }

  private async addRoot(plan: Plan): Promise<void> {
    const outcome = await this.perform(plan, undefined);
    if (outcome.reached > this.best.reached) this.best = outcome;
    this.addLead(outcome, 0, false);
  }

  private async work(): Promise<void> {
    while (this.goesOn) {
      const used = Math.max(
        this.tried.size / LATE_ALONE.tries,
        (performance.now() - this.began) / LATE_ALONE.milliseconds,
      );
      const isOverdue = used > (this.eventCount < SHORT_LOG.events ? SHORT_LOG.patience : 1);
      if (this.roots.length > 0 && (isOverdue || this.leads.isEmpty)) {
        await this.addRoot(this.roots.shift()!);
        continue;
      }
      if (this.leads.isEmpty) return;
      const lead = this.leads.choose();
      const began = performance.now();
      const { value: proposal } = await lead.proposals.next();
      if (!this.hasTime()) return;
      if (proposal) await this.attempt(lead, proposal);
      else this.leads.remove(lead);
      this.leads.charge(lead, performance.now() - began);
    }
  }

  private async attempt(lead: Lead<Proposal>, proposal: Proposal): Promise<void> {
    const hash = hashOf(proposal.plan);
    if (this.tried.has(hash) || this.useless.has(hash) || this.isDone) return;
    this.tried.add(hash);
    const outcome = await this.perform(proposal.plan, proposal.from);
    const { reached, failure } = lead.outcome;
    // Two workers may overcome one failure at the same time. To follow both would double the work.
    const isTwin =
      outcome.reached > reached && (outcome.reached === this.best.reached || this.leads.reach(outcome.reached));
    if (outcome.reached > this.best.reached) {
      this.best = outcome;
      await this.learn(lead.outcome, proposal);
    }
    const isLookalike = outcome.reached === reached && outcome.failure?.detail === failure!.detail;
    if (outcome.reached >= reached)
      this.addLead(outcome, isTwin ? TWIN_DETOURS : outcome.reached > reached ? 0 : lead.detours + 1, isLookalike);
    if (outcome.failure && outcome.reached <= reached) this.useless.add(hash);
  }

  private async learn(failed: Outcome, proposal: Proposal): Promise<void> {
    const { tally } = this.memory;
    if (proposal.remedy) tally[proposal.remedy.stage % 2 === 0 ? "atSynchronisation" : "atRaces"]++;
    if (proposal.isCached) tally.fromCaches++;
    if (!this.isDone) await this.proposer.learn(failed, proposal);
  }

  private addLead(outcome: Outcome, detours: number, isLookalike: boolean): void {
    if (outcome.failure) this.leads.add({ outcome, detours, isLookalike, proposals: this.proposer.propose(outcome) });
  }
}
