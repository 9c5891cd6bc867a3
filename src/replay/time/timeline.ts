/**
 * Moves the whole system of nodes to another position, in either direction.
 *
 * Processes only run forwards, so going back means restoring the last checkpoint before the target and replaying from
 * there. The state at a position follows from two things: the recording, and the user actions, which are what the user
 * did at stops on the way, such as setting a probe or writing a variable. So each of those is done again when the
 * replay passes the position at which it was first done.
 *
 * The timeline is in one of three modes, which decide what a probe's hit does:
 *
 *   live       The user runs forwards, as with `continue` or `step`. Hits stop the replay, and output is shown.
 *   travel     The replay is heading for a known position, as with `goto`. No hit stops it. Probes that have a body (a
 *              script) still run, to keep the scripts' state right, but print only where the replay has not yet been.
 *   sideTrip   A command such as `reverse-continue` or `history` replays other times to find something out. No hit
 *              stops it and nothing is shown. It ends with a travel, to what was found or back to where it began.
 *
 * This file switches between the modes and drives the scheduler. The rest is in:
 *
 *   checkpoints.ts       when to take a checkpoint, and which to keep
 *   user-actions.ts      the list of user actions, and doing them again
 *   high-water-mark.ts   how far the replay has been before
 *   backward-search.ts   finding the stops that lie before a position
 *   cut.ts               stopping each node at a position of its own
 */
import { GdbDied } from "../../../gdb-bridge/mi-session.js";
import { Interrupted, Status, UserError } from "../../support/errors.js";
import type { ReplayNode } from "../node/node.js";
import { comparePositions, compareSlices, type Position } from "../node/position.js";
import { ProbeFailure } from "../probes/probe.js";
import type { Suspension } from "../probes/probe-set.js";
import type { PositionHooks } from "../scheduler/position-hooks.js";
import type { Scheduler, Stop } from "../scheduler/scheduler.js";
import { BackwardSearch, WithinUpdate, type Announcement, type PastStop } from "./backward-search.js";
import { Checkpoints, type Checkpoint } from "./checkpoints.js";
import { lastPositionBefore, runToCut } from "./cut.js";
import { HighWaterMark } from "./high-water-mark.js";
import { UserActions, type NewAction, type UserAction } from "./user-actions.js";

/** What the `checkpoint` command remembers, for `restart`. Unlike a Checkpoint, it holds no processes. */
export interface Bookmark {
  position: Position;
  /** The number of user actions that had been recorded. */
  serial: number;
}

/** What the timeline needs from the rest of the replay. */
export interface TimelineHost {
  scheduler: Scheduler;
  /** Callbacks that the scheduler makes when it reaches given positions. */
  hooks: PositionHooks;
  /** Saves the nodes, the probes and the scripts' state. Returns undefined if that cannot be done now. */
  save(): Omit<Checkpoint, "position"> | undefined;
  /** Takes these probes off the nodes, and puts all others on. "stops" are those with no body, which only stop. */
  suspend(which: Suspension): void;
  /** Once the probes are placed, calls `react` if a node is part-way through changing a watched container. */
  ifWithinUpdate(react: () => void): void;
  warn(text: string): void;
}

/** Is told of a stop that the replay runs past, such as a node's crash or its divergence from the recording. */
type StopListener = (stop: Stop) => void;

interface RunListeners {
  onStop?: StopListener;
  onScriptError?: (error: UserError) => void;
}

export class Timeline {
  readonly checkpoints: Checkpoints;
  /** While this is off, going back starts from the beginning of the recording. */
  takesCheckpoints = false;
  private readonly actions: UserActions;
  private readonly highWaterMark: HighWaterMark;
  private readonly search: BackwardSearch;
  private mode: "live" | "travel" | "sideTrip" = "live";
  /** Where the present travel leads. */
  private target: Position | undefined;
  /** Set while the nodes are at a cut: the position from which they were run on to it. */
  private beforeCut: Position | undefined;

  constructor(private readonly host: TimelineHost) {
    const position = (): Position => this.position;
    this.highWaterMark = new HighWaterMark(host.hooks);
    this.actions = new UserActions({
      hooks: host.hooks,
      position,
      isOnSideTrip: () => this.mode === "sideTrip",
      dropCheckpoints: (isOutdated) => this.checkpoints.dropFrom(isOutdated),
      warn: (text) => host.warn(text),
    });
    this.checkpoints = new Checkpoints(() => this.save());
    this.search = new BackwardSearch(this.checkpoints, this.actions, {
      position,
      replay: (from, to, doneEarly, onScriptError) => {
        this.restore(from, "none", doneEarly);
        host.ifWithinUpdate(() => {
          throw new WithinUpdate();
        });
        this.runTo(to, { onScriptError });
      },
    });
  }

  get position(): Position {
    return this.beforeCut ?? this.host.scheduler.position;
  }

  /** Whether hits must not stop the replay. That holds on a side trip too. */
  get isTravelling(): boolean {
    return this.mode !== "live";
  }

  /** Whether output is to be suppressed. */
  get isSilent(): boolean {
    return this.mode === "sideTrip" || (this.mode === "travel" && this.highWaterMark.isAhead);
  }

  // Running forwards

  /** Every run of the scheduler goes through here, as `runScheduler`, so that its time counts towards a checkpoint. */
  run(runScheduler: () => Stop): Stop {
    this.refuseAtCut();
    this.checkpoints.startTiming();
    try {
      return this.asPartOfReplay(runScheduler);
    } finally {
      this.checkpoints.countTime(this.position);
    }
  }

  /** The scheduler calls this before the slice at `next`, when no node is within one and so all can be saved. */
  betweenSlices(next: Position): void {
    if (!this.takesCheckpoints || this.mode === "sideTrip") return;
    const isNearTarget = this.target !== undefined && compareSlices(next, this.target) === 0;
    this.checkpoints.takeIfDue(this.position, isNearTarget ? "eager" : "normal");
  }

  // User actions

  /**
   * Notes what the user has just done. A carried action, such as setting a probe, moves back in time with the user,
   * while any other is undone by going back. What is done at a cut is lost on leaving it, unless it is carried.
   */
  recordAction(action: NewAction): void {
    if (!this.beforeCut || action.carried) this.actions.record(action);
  }

  /** Runs `work` so that what it does to probes and nodes is not recorded as a user action. */
  asPartOfReplay<T>(work: () => T): T {
    return this.actions.asPartOfReplay(work);
  }

  get isPartOfReplay(): boolean {
    return this.actions.isPartOfReplay;
  }

  /** For when a probe with a body is added: its output is new, even where the replay has been before. */
  forgetHighWaterMark(): void {
    this.highWaterMark.forget();
  }

  // Going to a position

  /** Returns false if the replay does not pass through `target`. */
  goto(target: Position, onStop?: StopListener): boolean {
    return this.travel(target, { onStop });
  }

  bookmark(): Bookmark {
    this.refuseAtCut();
    return { position: this.position, serial: this.actions.lastSerial };
  }

  /** Like `goto`, but also discards the writes, calls and other user actions since the bookmark that are not carried. */
  restart({ position, serial }: Bookmark, onStop: StopListener): boolean {
    const hasDiscarded = this.actions.discardSince(serial);
    return this.travel(position, { onStop, mustRestore: hasDiscarded });
  }

  /**
   * Stops each node at its own position in `cut`, and returns whether all got there. No probe fires beyond the earliest
   * of those positions. The scheduler never passes through such a state, so only a travel can follow.
   */
  openCut(cut: Map<ReplayNode, Position>): boolean {
    const { scheduler, hooks } = this.host;
    if (!this.goto(lastPositionBefore(cut))) return false;
    const beforeCut = this.position;
    this.prepareToLeave();
    this.mode = "sideTrip";
    this.host.suspend("all");
    try {
      return runToCut(cut, scheduler, hooks, () => this.run(() => scheduler.run()));
    } finally {
      this.mode = "live";
      this.beforeCut = beforeCut;
    }
  }

  // Side trips

  /**
   * Lets `work` move the replay about silently, with `visit`, `proceed` and `stopsBefore`. Then goes to the position
   * that `work` returns, or else back to `home`, where the replay was. Returns whether it got there.
   */
  sideTrip(work: (home: Position) => Position | undefined): boolean {
    this.refuseAtCut();
    const home = this.position;
    let destination: Position | undefined;
    this.prepareToLeave();
    this.mode = "sideTrip";
    try {
      destination = work(home);
    } catch (error) {
      if (error instanceof Interrupted) this.abandonSideTrip(home);
      else this.travel(home, { mustRestore: true });
      throw error;
    }
    return this.travel(destination ?? home, { mustRestore: true });
  }

  /** On a side trip: goes to `target` from the last checkpoint before it. */
  visit(target: Position): boolean {
    this.restore(this.checkpoints.atOrBefore(target), "stops");
    return this.runTo(target);
  }

  /** On a side trip: runs on to `target` from where the replay is. */
  proceed(target: Position, onStop: StopListener): boolean {
    return this.runTo(target, { onStop });
  }

  /**
   * On a side trip: yields the places before `start` at which a live replay would have stopped, the latest first. A
   * script's error is such a place too, and `announceError` makes the function that reports it on arrival.
   */
  stopsBefore(start: Position, announceError: (error: UserError) => Announcement): Generator<PastStop> {
    return this.search.stopsBefore(start, announceError);
  }

  /** Whether `stopsBefore` is collecting stops. */
  get isSearching(): boolean {
    return this.search.isCollecting;
  }

  /** While the replay is travelling, a probe calls this in place of stopping it. */
  noteStop(what: PastStop["what"]): void {
    this.search.noteStop(what);
  }

  /** After Ctrl-C the user should not have to wait for a replay to `home`, so this stays at the checkpoint before it. */
  private abandonSideTrip(home: Position): void {
    this.mode = "travel";
    this.restore(this.checkpoints.atOrBefore(home), "stops");
    this.becomeLive();
  }

  // The steps that every move is made of

  /** `mustRestore` says that the nodes' present state is of no use, even if the target lies ahead of it. */
  private travel(target: Position, { onStop, mustRestore }: { onStop?: StopListener; mustRestore?: boolean }): boolean {
    const now = this.position;
    const checkpoint = this.checkpoints.atOrBefore(target);
    const order = comparePositions(target, now);
    // Two points within one slice compare as equal, so such a target has to be sought from the slice's start.
    const isAhead = order > 0 || (order === 0 && typeof target.at !== "object");
    const checkpointIsCloser = comparePositions(checkpoint.position, now) > 0;
    this.mode = "travel";
    this.target = target;
    try {
      if (mustRestore || this.beforeCut || !isAhead || checkpointIsCloser) {
        this.prepareToLeave();
        this.restore(checkpoint, "stops");
      } else {
        this.host.suspend("stops");
      }
      return this.runTo(target, { onStop });
    } finally {
      this.becomeLive();
    }
  }

  /** Called before the nodes' present state is given up. */
  private prepareToLeave(): void {
    this.highWaterMark.raiseTo(this.position);
    this.beforeCut = undefined;
  }

  /** The user actions after the checkpoint are done again as the replay reaches them, but those in `doneEarly` now. */
  private restore(checkpoint: Checkpoint, suspended: Suspension, doneEarly?: ReadonlySet<UserAction>): void {
    this.asPartOfReplay(() => {
      this.host.hooks.clear();
      this.checkpoints.restore(checkpoint);
      this.host.suspend(suspended);
      this.actions.scheduleRemaining(doneEarly);
      if (this.mode !== "sideTrip") this.highWaterMark.watchForPassing();
    });
  }

  /** Runs forwards through any stops. Returns false if the replay goes past `target`, or ends, without being there. */
  private runTo(target: Position, { onStop, onScriptError }: RunListeners = {}): boolean {
    const { scheduler, hooks } = this.host;
    let arrived: boolean | undefined;
    const hook = hooks.add({
      position: target,
      fire(found) {
        arrived = found;
        return true;
      },
    });
    try {
      while (arrived === undefined) {
        try {
          const stop = this.run(() => scheduler.run());
          // A target that is only a clock has an infinite node number. It may lie beyond the end of the recording.
          if (stop.kind === "end") return target.node === Infinity;
          if (stop.kind === "interrupted") throw new Interrupted();
          if (!this.isSilent || this.mode === "sideTrip") onStop?.(stop);
        } catch (error) {
          // In a silent replay a script's error ends only that run of the probe's body, as it did when it was shown.
          const isScriptError = error instanceof UserError && error.status === Status.usage;
          if (!this.isSilent || !isScriptError || error instanceof ProbeFailure || error instanceof GdbDied)
            throw error;
          onScriptError?.(error);
        }
      }
      return arrived;
    } finally {
      hooks.remove(hook);
    }
  }

  /** Ends a travel, wherever it has got to. */
  private becomeLive(): void {
    this.actions.redoCarriedHere();
    this.mode = "live";
    this.target = undefined;
    this.host.suspend("none");
  }

  private save(): Checkpoint | undefined {
    const saved = this.host.save();
    if (!saved) return undefined;
    const { position } = this;
    const restoreActions = this.actions.save();
    const restore = (): void => {
      saved.restore();
      restoreActions();
      this.host.scheduler.resumeFrom(position);
    };
    return { position, frozen: saved.frozen, restore };
  }

  private refuseAtCut(): void {
    if (this.beforeCut)
      throw new UserError(
        'The nodes are at a cut, which is not on the way that the replay takes. Leave it with "goto".',
      );
  }
}
