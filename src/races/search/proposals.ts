/** What to try against a failure: first what has overcome its like before, and then the stages in their order. */
import { isOn } from "../../support/fast-paths.js";
import type { Failure, Outcome, Plan, Preemption } from "../execution/plan.js";
import type { Candidate } from "./candidates.js";
import type { Recipe } from "./cached-preemptions.js";
import { STAGE_COUNT, type Stage } from "./stages.js";

const MAX_REMEDIES = 6;
/**
 * How long a thread chooses to sleep can hang on orders of long ago that nothing else shows. That is given up at this
 * stage, or after this long.
 */
const CONCEDING = { stage: 4, milliseconds: 4000 };

/** What takes a worker, as only those have the course. */
export interface Advisers {
  findStage(outcome: Outcome, stage: number): Promise<Stage>;
  toRecipe(failed: number, preemptions: Preemption[]): Promise<Recipe | undefined>;
  followRecipe(failed: number, recipe: Recipe): Promise<Preemption[][]>;
}

/** If the recipe fails, or there is none, the candidates of that stage with the same label are tried. */
interface Remedy {
  stage: number;
  label: string;
  recipe?: Recipe;
}

/** The paper's two caches: by the kind and the place of a failure, what has overcome it, the latest first. */
export type Caches = Record<Failure["kind"], Record<string, Remedy[]>>;

export interface Proposal {
  plan: Plan;
  /** The first event of its window. */
  from: number;
  /** A concession has neither. */
  remedy?: Remedy;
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

  /** If it `isExact`, it makes no concessions. */
  constructor(
    private readonly advisers: Advisers,
    private readonly caches: Caches,
    private readonly isExact: boolean,
  ) {}

  async *propose(outcome: Outcome): AsyncGenerator<Proposal, void> {
    const { plan, failure } = outcome;
    const conceded = failure!.concession && { ...plan, concessions: [...plan.concessions, failure!.concession] };
    const concessions = conceded && !this.isExact ? [{ plan: conceded, from: failure!.lastSound + 1 }] : [];
    const began = performance.now();
    for await (const proposal of this.remedies(outcome)) {
      const isLate = proposal.remedy!.stage >= CONCEDING.stage || performance.now() - began > CONCEDING.milliseconds;
      if (isLate && !proposal.isCached) yield* concessions.splice(0);
      yield proposal;
    }
    yield* concessions;
  }

  /** The proposal has overcome this failure. */
  async learn({ reached, failure }: Outcome, { remedy, added }: Proposal): Promise<void> {
    if (!remedy || !this.usesCaches) return;
    const learnt = { ...remedy, recipe: await this.advisers.toRecipe(reached, added!) };
    const cache = this.caches[failure!.kind];
    const others = (cache[failure!.key] ?? []).filter((each) => JSON.stringify(each) !== JSON.stringify(learnt));
    cache[failure!.key] = [learnt, ...others].slice(0, MAX_REMEDIES);
  }

  private async *remedies(outcome: Outcome): AsyncGenerator<Proposal, void> {
    const { plan, reached, failure } = outcome;
    const stages: Stage[] = [];
    const fromStage = async (stage: number, wanted?: string): Promise<Proposal[]> => {
      const { candidates, from } = (stages[stage] ??= await this.advisers.findStage(outcome, stage));
      return candidates
        .filter(({ label }) => label === (wanted ?? label))
        .map((each) => ({
          plan: extended(plan, each),
          from,
          remedy: { stage, label: each.label },
          added: each.preemptions,
          isCached: wanted !== undefined,
        }));
    };
    const cached = this.caches[failure!.kind][failure!.key] ?? [];
    for (const remedy of cached)
      for (const preemptions of remedy.recipe ? await this.advisers.followRecipe(reached, remedy.recipe) : [])
        yield {
          plan: extended(plan, { preemptions }),
          from: failure!.lastSound + 1,
          remedy,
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
