/** What a prediction has looked at and what it has left out. That it finds no failure means nothing beyond this. */
import { memo } from "../../support/collections.js";
import { FAILURE_KINDS } from "./concrete/failures.js";
import type { Site } from "./inputs/program.js";
import type { Point } from "./symbolic/interpreter.js";

export interface Omission {
  /**
   * - `thread`: it had not finished when the program ended.
   * - `signal`: it found several threads waiting on its condition variable, and the model wakes them all.
   * - `timeout`: a timed wait here ends as it did in the recorded run, by a signal or by its time.
   * - `branch`: it depends on shared data, and has a side that no run has taken.
   * - `unfollowed`: the search could not follow a thread beyond here, as at a call that has no model.
   */
  kind: "thread" | "signal" | "timeout" | "branch" | "unfollowed";
  thread: number;
  place: Pick<Site, "function" | "source">;
  why: string;
}

export interface Scope {
  failures: readonly string[];
  /** How many threads have a recorded path. */
  threads: number;
  /** How many schedules the search has tried. */
  schedules: number;
  leftOut: Omission[];
}

interface Branch {
  thread: number;
  place?: Site;
  untaken: Set<number>;
}

export class ScopeBuilder {
  private readonly omissions = new Map<string, Omission>();
  /** By site, each logged branch that some thread has come to, and the labels that none has gone to. */
  private readonly branches = new Map<string, Branch>();

  leaveOut(kind: Omission["kind"], thread: number, { function: name, source }: Site, why: string): void {
    // A call or a branch is listed once, whichever threads come to it. So is a thread, wherever its runs are cut short.
    const key = why.startsWith("it ") ? `${thread} ${why}` : `${source?.file} ${source?.line} ${why}`;
    memo(this.omissions, key, () => ({ kind, thread, place: { function: name, source }, why }));
  }

  /** `placeOf` gives the place in the user's own code. It is undefined if the branch did not depend on memory. */
  noteBranch(thread: number, point: Point, label: number, placeOf: (() => Site) | undefined): void {
    const { labels } = point.instruction;
    // A label that leads straight to a failed assertion is a failure that was looked for, and not a path left out.
    const isOpen = (i: number): boolean =>
      labels.indexOf(labels[i]!) === i && !point.failureRoutes![i]!.some(({ choices }) => choices.length === 0);
    const branch = memo(this.branches, point.key, (): Branch => ({
      thread,
      untaken: new Set([...labels.keys()].filter(isOpen)),
    }));
    branch.place ??= placeOf?.();
    branch.untaken.delete(label);
  }

  build(counts: Pick<Scope, "threads" | "schedules">): Scope {
    for (const { thread, place, untaken } of this.branches.values())
      if (place && untaken.size > 0) this.leaveOut("branch", thread, place, "a side of the branch was never taken");
    return { failures: FAILURE_KINDS, ...counts, leftOut: [...this.omissions.values()] };
  }
}
