/**
 * The search for a plan whose run meets every event.
 *
 * A candidate that gets further than the plan that it was made from becomes a lead, and the search goes on from the
 * furthest lead. One that fails at the same event may still be half of the answer, so it becomes a lead too.
 */
import { createHash } from "node:crypto";
import { isOn } from "../../support/fast-paths.js";
import { EMPTY_PLAN, MANNERS, planKey, type Outcome, type Plan } from "../plan.js";
import type { Candidate } from "./candidates.js";
import { Leads, type Lead } from "./leads.js";
import { STAGE_COUNT, type Stage } from "./stages.js";

const MAX_REMEDIES = 4;
const TWIN_DETOURS = 2;
const MAX_REMEMBERED = 50_000;
/** How long a thread chooses to sleep can hang on orders of long ago that nothing else shows. That is given up at this stage, or after this long. */
const CONCEDING = { stage: 4, milliseconds: 4000 };

/** What the search has done for it, by workers that may be busy at the same time. */
export interface Bench {
  width: number;
  perform(plan: Plan, from: number | undefined): Promise<Outcome>;
  findStage(outcome: Outcome, stage: number): Promise<Stage>;
  callOff(): void;
}

interface Remedy {
  stage: number;
  label: string;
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
  /** The paper's two caches: by the kind and place of a failure, what has overcome it, the latest first. */
  remedies: Record<"mismatch" | "deadlock", Record<string, Remedy[]>>;
  /** The hashes of plans that were of no use. */
  useless: string[];
}

export const emptyMemory = (): Memory => ({
  best: EMPTY_PLAN,
  reached: 0,
  tally: { tries: 0, atSynchronisation: 0, atRaces: 0, fromCaches: 0 },
  remedies: { mismatch: {}, deadlock: {} },
  useless: [],
});

interface Proposal {
  /** A concession is none. */
  remedy?: Remedy;
  plan: Plan;
  from: number;
  isCached: boolean;
}

const hashOf = (plan: Plan): string => createHash("sha1").update(planKey(plan)).digest("base64").slice(0, 12);

const extended = (plan: Plan, { preemptions, switch: change }: Candidate): Plan => ({
  ...plan,
  preemptions: [...plan.preemptions, ...preemptions],
  switches: change ? [...plan.switches.filter(({ at }) => at < change.at), change] : plan.switches,
});

export class Search {
  best!: Outcome;
  private readonly leads = new Leads<Proposal>();
  private readonly useless: Set<string>;
  private readonly tried = new Set<string>();
  private readonly usesCaches = isOn("REMEDIES");

  constructor(
    private readonly bench: Bench,
    private readonly eventCount: number,
    private readonly memory: Memory,
    private readonly hasTime: () => boolean,
    /** It makes no concessions. */
    private readonly isExact: boolean,
  ) {
    this.useless = new Set(memory.useless);
  }

  get isDone(): boolean {
    return this.best.reached === this.eventCount;
  }

  /** It has nothing left to try. */
  get isExhausted(): boolean {
    return this.leads.isEmpty && this.best.failure !== undefined;
  }

  /** `first` is what comes of the best plan in the memory. */
  async run(first: Outcome): Promise<void> {
    this.best = first;
    this.addLead(first, 0, false);
    // Each manner gets a run from the start, as one may have gone wrong long before it fails.
    const roots = MANNERS.map((manner) => ({ ...EMPTY_PLAN, switches: manner === "late" ? [] : [{ at: 0, manner }] }));
    await Promise.all(
      roots.filter((plan) => this.goesOn && planKey(plan) !== planKey(first.plan)).map((plan) => this.addRoot(plan)),
    );
    // A worker that finds no lead may be early, as another's try may yet give one.
    while (this.goesOn) await Promise.all(Array.from({ length: this.bench.width }, () => this.work()));
    Object.assign(this.memory, {
      best: this.best.plan,
      reached: this.best.reached,
      useless: [...this.useless].slice(-MAX_REMEMBERED),
    });
  }

  private get goesOn(): boolean {
    return !this.isDone && !this.leads.isEmpty && this.hasTime();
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
    const isTwin = outcome.reached > reached && this.leads.reach(outcome.reached);
    if (outcome.reached > this.best.reached) {
      this.best = outcome;
      this.learn(lead.outcome, proposal);
    }
    const isLookalike = outcome.reached === reached && outcome.failure?.detail === failure!.detail;
    if (outcome.reached >= reached)
      this.addLead(outcome, isTwin ? TWIN_DETOURS : outcome.reached > reached ? 0 : lead.detours + 1, isLookalike);
    if (outcome.failure && (outcome.reached < reached || isLookalike)) this.useless.add(hash);
  }

  private learn({ failure }: Outcome, { remedy: found, isCached }: Proposal): void {
    if (!found) return;
    const { stage, label } = found;
    const { tally, remedies } = this.memory;
    tally[stage % 2 === 0 ? "atSynchronisation" : "atRaces"]++;
    tally.fromCaches += Number(isCached);
    const cache = remedies[failure!.kind];
    const others = (cache[failure!.key] ?? []).filter((remedy) => remedy.label !== label || remedy.stage !== stage);
    cache[failure!.key] = [{ stage, label }, ...others].slice(0, MAX_REMEDIES);
  }

  private addLead(outcome: Outcome, detours: number, isLookalike: boolean): void {
    if (outcome.failure) this.leads.add({ outcome, detours, isLookalike, proposals: this.propose(outcome) });
  }

  private async *propose(outcome: Outcome): AsyncGenerator<Proposal, void> {
    const { plan, failure } = outcome;
    let concession = this.isExact ? undefined : failure!.concession;
    const concede = (from: number): Proposal => {
      const concessions = [...plan.concessions, concession!];
      concession = undefined;
      return { plan: { ...plan, concessions }, from, isCached: false };
    };
    const began = performance.now();
    for await (const proposal of this.remedies(outcome)) {
      const isLate = proposal.remedy!.stage >= CONCEDING.stage || performance.now() - began > CONCEDING.milliseconds;
      if (concession && isLate && !proposal.isCached) yield concede(failure!.lastSound + 1);
      yield proposal;
    }
    if (concession) yield concede(failure!.lastSound + 1);
  }

  private async *remedies(outcome: Outcome): AsyncGenerator<Proposal, void> {
    const { kind, key } = outcome.failure!;
    const stages: Stage[] = [];
    const from = async (stage: number, wanted?: string): Promise<Proposal[]> => {
      const found = (stages[stage] ??= await this.bench.findStage(outcome, stage));
      return found.candidates
        .filter(({ label }) => label === (wanted ?? label))
        .map((each) => ({
          remedy: { stage, label: each.label },
          from: found.from,
          isCached: wanted !== undefined,
          plan: extended(outcome.plan, each),
        }));
    };
    for (const { stage, label } of (this.usesCaches && this.memory.remedies[kind][key]) || [])
      yield* await from(stage, label);
    const isOver = [false, false];
    for (let stage = 0; stage < STAGE_COUNT; stage++) {
      if (isOver[stage % 2]) continue;
      yield* await from(stage);
      isOver[stage % 2] = stages[stage]!.isExhaustive;
    }
  }
}
