/**
 * Finds the places before a position at which the replay would have stopped, the latest first. `reverse-continue` and
 * the reverse steps are built on it.
 *
 * Processes only run forwards. So the search restores the last checkpoint before the position, replays up to the
 * position with all probes on, and notes each stop without making it. It yields those in reverse, and if the caller
 * wants more, does the same for the interval that ends at that checkpoint, and so on to the start of the recording.
 *
 * The search must also find the earlier hits of a probe that the user has only just set. Setting a probe is a carried
 * user action: one that moves back in time with the user (see user-actions.ts). When the replay of an interval passes
 * such an action, the stops up to there were collected without it, and are thrown away. That part becomes the next
 * interval, and from then on the action is done as soon as a checkpoint has been restored.
 */
import type { UserError } from "../../support/errors.js";
import { comparePositions, type Position } from "../node/position.js";
import type { Checkpoint, Checkpoints } from "./checkpoints.js";
import type { UserAction, UserActions } from "./user-actions.js";

/** Tells the user of a stop. It is called once the replay has gone back there. */
export type Announcement = () => void;

/** An address at which a reverse step puts a breakpoint of its own, and what the code there is to its function. */
export interface Site {
  isEntry?: boolean;
  isCall?: boolean;
  beginsLine?: boolean;
  line?: number;
  /** The line has code in other places too, as the head of a `for` loop does. */
  isSplit?: boolean;
}

/** The thread that a reverse step follows has come to a Site. */
export interface SiteVisit extends Site {
  /** The frame's base address, which is greater in an outer frame. */
  base: number;
  sp: number;
}

export interface PastStop {
  position: Position;
  /** An Announcement for a stop that the user would see, or a SiteVisit for a reverse step's own breakpoint. */
  what: Announcement | SiteVisit;
}

/**
 * A checkpoint lies within an update of a watched container, as the watch was not there when it was taken. The value
 * from before the update is not to be had from it.
 */
export class WithinUpdate extends Error {}

export interface SearchHost {
  position(): Position;
  /**
   * Restores a checkpoint, does the actions in `doneEarly` at once, and runs to `to` with all probes on. It may throw
   * WithinUpdate instead of running.
   */
  replay(
    from: Checkpoint,
    to: Position,
    doneEarly: ReadonlySet<UserAction>,
    onScriptError: (error: UserError) => void,
  ): void;
}

/** What the replay of one interval has found. */
interface Findings {
  /** In order. With `carried`, only those after it. */
  stops: PastStop[];
  /** The last position at which carried actions were done again, and the first of the actions there. */
  carried?: { action: UserAction; at: Position };
}

export class BackwardSearch {
  /** Set while an interval is being replayed. */
  private findings: Findings | undefined;

  constructor(
    private readonly checkpoints: Checkpoints,
    private readonly actions: UserActions,
    private readonly host: SearchHost,
  ) {}

  get isCollecting(): boolean {
    return this.findings !== undefined;
  }

  /** Notes that the replay would stop here. Outside a search it does nothing. */
  noteStop(what: PastStop["what"]): void {
    this.findings?.stops.push({ position: this.host.position(), what });
  }

  /** It leaves the replay at an arbitrary position. `announceError` makes a stop of a script's error. */
  *stopsBefore(start: Position, announceError: (error: UserError) => Announcement): Generator<PastStop> {
    let end = start;
    // A stop at `start` itself is not before it.
    let endsAtStart = true;
    // The carried actions from this index on lie after the interval, and are done at its beginning.
    let firstEarly = this.actions.all.length;
    // Node 0 stands for the start of the recording.
    while (end.node !== 0) {
      const doneEarly = new Set(this.actions.all.slice(firstEarly).filter((action) => action.carried));
      const { checkpoint, stops, carried } = this.replayUpTo(end, doneEarly, announceError);
      // Points within a slice cannot be compared, but all that happens at one stop sees the same Position object.
      const excluded: Position | undefined = endsAtStart ? this.host.position() : undefined;
      endsAtStart &&= carried?.at === excluded;
      end = carried ? carried.action.position : checkpoint.position;
      if (carried) firstEarly = this.actions.all.indexOf(carried.action);
      yield* stops.filter(({ position }) => position !== excluded).reverse();
    }
  }

  /** Replays from the last checkpoint before `end` that the watches can start from. The first one always does. */
  private replayUpTo(
    end: Position,
    doneEarly: ReadonlySet<UserAction>,
    announceError: (error: UserError) => Announcement,
  ): Findings & { checkpoint: Checkpoint } {
    for (let limit = end; ;) {
      const checkpoint = this.checkpoints.latest((at) => comparePositions(at, limit) < 0);
      try {
        return { checkpoint, ...this.replayInterval(checkpoint, end, doneEarly, announceError) };
      } catch (error) {
        if (!(error instanceof WithinUpdate)) throw error;
        limit = checkpoint.position;
      }
    }
  }

  private replayInterval(
    from: Checkpoint,
    to: Position,
    doneEarly: ReadonlySet<UserAction>,
    announceError: (error: UserError) => Announcement,
  ): Findings {
    const findings: Findings = { stops: [] };
    this.findings = findings;
    this.actions.onRedone = (action) => {
      const at = this.host.position();
      if (!action.carried || findings.carried?.at === at) return;
      findings.stops = [];
      findings.carried = { action, at };
    };
    try {
      this.host.replay(from, to, doneEarly, (error) => this.noteStop(announceError(error)));
      return findings;
    } finally {
      this.findings = undefined;
      this.actions.onRedone = undefined;
    }
  }
}
