/**
 * Lists the plans to try against a failure, lazily, since finding candidates takes traced runs. First come the
 * preemptions that have overcome a failure at the same place in the code before, and then the stages in their order.
 */
import { isOn } from "../../support/fast-paths.js";
import type { Failure, Outcome, Plan, Preemption } from "../execution/plan.js";
import type { Candidate } from "./candidates.js";
import type { PreemptionPattern } from "./cached-preemptions.js";
import { STAGE_COUNT, type Stage } from "./stages.js";

const MAX_CACHED_PER_FAILURE = 6;
/**
 * How long a thread chooses to sleep can depend on the order of accesses long ago, which nothing else shows. From this
 * stage on, or after this long, a relaxation is proposed that accepts the other duration.
 */
const RELAX_AFTER = { stage: 4, milliseconds: 4000 };

/** The steps that need the expected events, which only the workers have. */
export interface ProposalWorkers {
  findStage(outcome: Outcome, stage: number): Promise<Stage>;
  toPattern(failed: number, preemptions: Preemption[]): Promise<PreemptionPattern | undefined>;
  applyPattern(failed: number, pattern: PreemptionPattern): Promise<Preemption[][]>;
}

/**
 * What has overcome a failure. If the pattern fails, or there is none, the candidates of `stage` with `label` are
 * tried.
 */
interface CachedPreemption {
  stage: number;
  label: string;
  pattern?: PreemptionPattern;
}

/**
 * The two caches of the paper that docs/reconstruct.md cites. By the kind and the key of a failure, they hold what has
 * overcome it, the latest first.
 */
export type Caches = Record<Failure["kind"], Record<string, CachedPreemption[]>>;

export interface Proposal {
  plan: Plan;
  /** The first event of its window. */
  from: number;
  /** What to cache if the plan gets further, and the preemptions that it adds. A relaxation has neither. */
  cacheEntry?: CachedPreemption;
  added?: Preemption[];
  isCached?: boolean;
}

const extended = (plan: Plan, { preemptions, switch: change }: Omit<Candidate, "label">): Plan => ({
  ...plan,
  preemptions: [...plan.preemptions, ...preemptions],
  switches: change ? [...plan.switches.filter(({ at }) => at < change.at), change] : plan.switches,
});

export class Proposer {
  private readonly usesCaches = isOn("REMEDIES");

  /** With `isExact`, it proposes no relaxations. */
  constructor(
    private readonly workers: ProposalWorkers,
    private readonly caches: Caches,
    private readonly isExact: boolean,
  ) {}

  async *propose(outcome: Outcome): AsyncGenerator<Proposal, void> {
    const { plan, failure } = outcome;
    const relaxed = failure!.relaxation && { ...plan, relaxations: [...plan.relaxations, failure!.relaxation] };
    const relaxations = relaxed && !this.isExact ? [{ plan: relaxed, from: failure!.lastGoodEvent + 1 }] : [];
    const began = performance.now();
    for await (const proposal of this.preemptionProposals(outcome)) {
      const isLate =
        proposal.cacheEntry!.stage >= RELAX_AFTER.stage || performance.now() - began > RELAX_AFTER.milliseconds;
      if (isLate && !proposal.isCached) yield* relaxations.splice(0);
      yield proposal;
    }
    yield* relaxations;
  }

  /** Caches a proposal that has overcome this failure. */
  async learn({ reached, failure }: Outcome, { cacheEntry, added }: Proposal): Promise<void> {
    if (!cacheEntry || !this.usesCaches) return;
    const learnt = { ...cacheEntry, pattern: await this.workers.toPattern(reached, added!) };
    const cache = this.caches[failure!.kind];
    const others = (cache[failure!.key] ?? []).filter((each) => JSON.stringify(each) !== JSON.stringify(learnt));
    cache[failure!.key] = [learnt, ...others].slice(0, MAX_CACHED_PER_FAILURE);
  }

  private async *preemptionProposals(outcome: Outcome): AsyncGenerator<Proposal, void> {
    const { plan, reached, failure } = outcome;
    const stages: Stage[] = [];
    const fromStage = async (stage: number, wanted?: string): Promise<Proposal[]> => {
      stages[stage] ??= await this.workers.findStage(outcome, stage);
      const { candidates, from } = stages[stage];
      return candidates
        .filter(({ label }) => label === (wanted ?? label))
        .map((each) => ({
          plan: extended(plan, each),
          from,
          cacheEntry: { stage, label: each.label },
          added: each.preemptions,
          isCached: wanted !== undefined,
        }));
    };
    const cached = this.caches[failure!.kind][failure!.key] ?? [];
    for (const cacheEntry of cached)
      for (const preemptions of cacheEntry.pattern ? await this.workers.applyPattern(reached, cacheEntry.pattern) : [])
        yield {
          plan: extended(plan, { preemptions }),
          from: failure!.lastGoodEvent + 1,
          cacheEntry,
          added: preemptions,
          isCached: true,
        };
    for (const { stage, label } of cached) yield* await fromStage(stage, label);
    const isOver = [false, false];
    for (let stage = 0; stage < STAGE_COUNT; stage++) {
      if (isOver[stage % 2]) continue;
      yield* await fromStage(stage);
      isOver[stage % 2] = stages[stage]!.isExhaustive;
    }
  }
}
