/**
 * Moves the whole system to any position, in either direction.
 *
 * The state at a position follows from the recording and from the deeds: what the user did at stops on the way, such as
 * setting a probe or writing a variable. So going back is restoring a checkpoint, and replaying silently from there
 * with each deed done again where it was done. Deeds that lie beyond the destination wait for the replay to come to
 * them again, unless they are `carried`. Those, such as setting a probe, are done again at the destination, since
 * nobody expects to lose a breakpoint by going back. Any new deed makes another future, so the checkpoints after it go.
 */
import { Interrupted, Status, UserError } from "../../support/errors.js";
import type { ReplayNode } from "../node/node.js";
import { comparePositions, compareSlices, knownPart, type Position } from "../node/position.js";
import type { Suspension } from "../probes/probe-set.js";
import type { Scheduler, Stop } from "../scheduler/scheduler.js";
import { Checkpoints, type Checkpoint } from "./checkpoints.js";
import type { PositionHook, PositionHooks } from "../scheduler/position-hooks.js";
import type { SiteVisit } from "./reverse.js";

interface Deed {
  position: Position;
  /** Counts the deeds in the order in which they were first done. */
  serial: number;
  carried: boolean;
  redo(): void;
  mark?: PositionHook;
}

export interface Bookmark {
  position: Position;
  /** The number of deeds that had been done. */
  serial: number;
}

/** A place where the replay would have stopped. */
export interface PastStop {
  position: Position;
  what: Announcement | SiteVisit;
}

/** Tells the user of a stop. It is called when the replay is there. */
export type Announcement = () => void;

export interface TimelineHost {
  scheduler: Scheduler;
  hooks: PositionHooks;
  /** Gives nothing if the state cannot be saved now. */
  save(): Omit<Checkpoint, "position"> | undefined;
  suspend(which: Suspension): void;
  warn(text: string): void;
}

export class Timeline {
  readonly checkpoints: Checkpoints;
  /** Without checkpoints, going back starts from the origin. */
  takesCheckpoints = false;
  /** In order of position. */
  private deeds: Deed[] = [];
  private done = 0;
  private serial = 0;
  /** While this is set, what is done to probes and nodes follows from the replay itself, and is no deed. */
  private derived = false;
  private mode: "live" | "travel" | "excursion" = "live";
  private target: Position | undefined;
  /** Until the replay is past this, it is going over old ground. */
  private frontier: PositionHook | undefined;
  /** Set while the nodes are at a cut. It is the position to which that has been added. */
  private beforeCut: Position | undefined;
  private sighted: ((what: PastStop["what"]) => void) | undefined;
  private redone: ((deed: Deed) => void) | undefined;
  private lastTick = 0;

  constructor(private readonly world: TimelineHost) {
    this.checkpoints = new Checkpoints(this.save()!);
  }

  get position(): Position {
    return this.beforeCut ?? this.world.scheduler.position;
  }

  get isPartOfReplay(): boolean {
    return this.derived;
  }

  /** Whether stops are passed over. */
  get isTravelling(): boolean {
    return this.mode !== "live";
  }

  /** Whether nothing that happens is to be shown. */
  get isSilent(): boolean {
    return this.mode === "excursion" || (this.mode === "travel" && this.frontier !== undefined);
  }

  /** Whether stops are being collected. */
  get isSearching(): boolean {
    return this.sighted !== undefined;
  }

  /** Offers a stop to the search. */
  sight(what: PastStop["what"]): void {
    this.sighted?.(what);
  }

  /** Notes what the user has just done. */
  record(carried: boolean, redo: () => void): void {
    if (this.derived || (this.beforeCut && !carried)) return;
    this.deeds.splice(this.done++, 0, { position: this.position, serial: ++this.serial, carried, redo });
    this.changeFuture();
  }

  /** A new probe has things to say on old ground too. */
  forgetHighWaterMark(): void {
    this.world.hooks.remove(this.frontier);
    this.frontier = undefined;
  }

  derive<T>(work: () => T): T {
    const before = this.derived;
    this.derived = true;
    try {
      return work();
    } finally {
      this.derived = before;
    }
  }

  /** Runs the scheduler. */
  run(work: () => Stop): Stop {
    if (this.beforeCut) throw this.atCut();
    this.lastTick = performance.now();
    try {
      return this.derive(work);
    } finally {
      this.checkpoints.isDue(this.position, performance.now() - this.lastTick, false);
    }
  }

  /** Called between slices. */
  tick(next: Position): void {
    if (!this.takesCheckpoints || this.mode === "excursion") return;
    const now = performance.now();
    const eager = this.target !== undefined && compareSlices(next, this.target) === 0;
    const isDue = this.checkpoints.isDue(this.position, now - this.lastTick, eager);
    if (isDue) this.checkpoints.take(() => this.save());
    this.lastTick = isDue ? performance.now() : now;
  }

  bookmark(): Bookmark {
    if (this.beforeCut) throw this.atCut();
    return { position: knownPart(this.position), serial: this.serial };
  }

  /** Also forgets the deeds that have been done since, other than those that are carried. */
  restart({ position, serial }: Bookmark, notice: (stop: Stop) => void): boolean {
    const isUndone = (deed: Deed): boolean => deed.serial > serial && !deed.carried;
    const undone = this.deeds.filter(isUndone);
    if (undone.length === 0) return this.goto(position, notice);
    this.checkpoints.dropFrom((at) => comparePositions(at, undone[0]!.position) >= 0);
    this.deeds = this.deeds.filter((deed) => !isUndone(deed));
    return this.travel(position, notice, true);
  }

  /** Says whether the replay has come there. `notice` hears of crashes and divergences on new ground. */
  goto(target: Position, notice: (stop: Stop) => void = () => {}): boolean {
    return this.travel(target, notice, false);
  }

  /**
   * The stops before the present position, the latest first. It replays one stretch between checkpoints at a time, and
   * leaves the replay anywhere, so it must be called within an `excursion`.
   */
  *stopsBefore(start: Position, failed: (error: UserError) => Announcement): Generator<PastStop> {
    let end = knownPart(start);
    let isOpen = knownPart(start) === start;
    let settled = this.deeds.length;
    while (end.node !== 0) {
      const checkpoint = this.checkpoints.latest((at) => comparePositions(at, end) < 0);
      let found: PastStop[] = [];
      let split: { deed: Deed; at: Position } | undefined;
      this.sighted = (what) => found.push({ position: this.position, what });
      // What comes before a carried deed has to be searched again, with that deed done beforehand.
      this.redone = (deed) => {
        if (deed.carried && split?.at !== this.position) [found, split] = [[], { deed, at: this.position }];
      };
      try {
        this.restore(checkpoint, "none", new Set(this.deeds.slice(settled).filter(({ carried }) => carried)));
        this.runTo(end, undefined, (error) => this.sight(failed(error)));
      } finally {
        this.sighted = this.redone = undefined;
      }
      const excluded = isOpen ? this.position : undefined;
      isOpen &&= split?.at === excluded;
      [end, settled] = split ? [split.deed.position, this.deeds.indexOf(split.deed)] : [checkpoint.position, settled];
      yield* found.filter(({ position }) => position !== excluded).reverse();
    }
  }

  /** Lets `work` move about silently. Then it goes to where that says, or else back to where it was. */
  excursion(work: (home: Position) => Position | undefined): boolean {
    if (this.beforeCut) throw this.atCut();
    const home = this.position;
    let destination: Position | undefined;
    this.leave();
    this.mode = "excursion";
    try {
      destination = work(home);
    } catch (error) {
      if (error instanceof Interrupted) this.abandon(home);
      else this.travel(knownPart(home), undefined, true);
      throw error;
    }
    return this.travel(destination ?? knownPart(home), undefined, true);
  }

  /** Within an excursion: goes there. */
  visit(target: Position): boolean {
    this.restore(
      this.checkpoints.latest((at) => comparePositions(at, target) <= 0),
      "stops",
    );
    return this.runTo(target);
  }

  /** Within an excursion: goes on to there. */
  proceed(target: Position, notice: (stop: Stop) => void): boolean {
    return this.runTo(target, notice);
  }

  /** Stops each node at a position of its own. No probe fires beyond the first of them. */
  openCut(cut: Map<ReplayNode, Position>): boolean {
    const [first] = [...cut.values()].sort(comparePositions) as [Position];
    const { scheduler, hooks } = this.world;
    const base = typeof first.at === "object" ? { ...first, at: "start" as const } : first;
    if (!this.goto(base)) return false;
    const home = this.position;
    this.leave();
    this.mode = "excursion";
    this.world.suspend("all");
    hooks.clear();
    let left = cut.size;
    let isWhole = true;
    for (const [node, position] of cut)
      hooks.add({
        position,
        fire(found) {
          scheduler.park(node);
          isWhole &&= found;
          return --left === 0;
        },
      });
    try {
      for (let stop: Stop | undefined; left > 0 && stop?.kind !== "end";)
        if ((stop = this.run(() => scheduler.run())).kind === "interrupted") throw new Interrupted();
    } finally {
      this.mode = "live";
      this.beforeCut = home;
    }
    return isWhole && left === 0;
  }

  private atCut(): UserError {
    return new UserError(
      'The nodes are at a cut, which is not on the way that the replay takes. Leave it with "goto".',
    );
  }

  private travel(target: Position, notice: ((stop: Stop) => void) | undefined, mustRestore: boolean): boolean {
    const now = this.position;
    const checkpoint = this.checkpoints.latest((at) => comparePositions(at, target) <= 0);
    const order = comparePositions(target, now);
    const isAhead = order > 0 || (order === 0 && typeof target.at !== "object");
    this.mode = "travel";
    this.target = target;
    try {
      if (mustRestore || this.beforeCut || !isAhead || comparePositions(checkpoint.position, now) > 0) {
        this.leave();
        this.restore(checkpoint, "stops");
      } else {
        this.world.suspend("stops");
      }
      return this.runTo(target, notice);
    } finally {
      this.arrive();
    }
  }

  /** After Ctrl-C there is no time to go back. The last checkpoint before `home` is the nearest sound state. */
  private abandon(home: Position): void {
    this.mode = "travel";
    this.restore(
      this.checkpoints.latest((at) => comparePositions(at, home) <= 0),
      "stops",
    );
    this.arrive();
  }

  private leave(): void {
    const position = knownPart(this.position);
    this.frontier ??= {
      position,
      fire: () => {
        this.frontier = undefined;
        return false;
      },
    };
    this.beforeCut = undefined;
    for (const deed of this.deeds.filter((each) => knownPart(each.position) !== each.position)) {
      deed.position = knownPart(deed.position);
      if (!deed.carried)
        this.world.warn("What was done where Ctrl-C caught a computation now counts from the stop before.");
    }
  }

  /** `early` are the deeds to do at once, and not where they belong. */
  private restore(checkpoint: Checkpoint, suspended: Suspension, early = new Set<Deed>()): void {
    const { hooks } = this.world;
    this.derive(() => {
      hooks.clear();
      this.checkpoints.restore(checkpoint);
      this.world.suspend(suspended);
      for (const deed of this.deeds.slice(this.done)) {
        if (early.has(deed)) this.redo(deed);
        else deed.mark = hooks.add({ position: deed.position, fire: (found) => this.reach(deed, found) });
      }
      if (this.frontier && this.mode !== "excursion") hooks.add(this.frontier);
    });
  }

  private reach(deed: Deed, found: boolean): false {
    if (!found && !deed.carried) {
      if (this.mode === "excursion") return false;
      this.world.warn("The replay has taken another way, so something that was done at a stop is not done again.");
      this.deeds = this.deeds.filter((each) => each !== deed);
      this.changeFuture();
      return false;
    }
    this.done = this.deeds.indexOf(deed) + 1;
    this.redo(deed);
    this.redone?.(deed);
    return false;
  }

  private redo(deed: Deed): void {
    try {
      this.derive(deed.redo);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.world.warn(error.message);
    }
  }

  /** A script's error on old ground has been seen before. It ends only that run of the body, as it did then. */
  private runTo(target: Position, notice?: (stop: Stop) => void, failed?: (error: UserError) => void): boolean {
    const { scheduler, hooks } = this.world;
    let outcome: boolean | undefined;
    const mark = hooks.add({ position: target, fire: (found) => (outcome = found) || true });
    try {
      while (outcome === undefined) {
        try {
          const stop = this.run(() => scheduler.run());
          if (stop.kind === "end") return target.node === Infinity;
          if (stop.kind === "interrupted") throw new Interrupted();
          if (!this.isSilent || this.mode === "excursion") notice?.(stop);
        } catch (error) {
          if (!this.isSilent || !(error instanceof UserError) || error.status !== Status.usage) throw error;
          failed?.(error);
        }
      }
      return outcome;
    } finally {
      hooks.remove(mark);
    }
  }

  private arrive(): void {
    const carried = this.deeds.slice(this.done).filter((deed) => deed.carried);
    this.deeds = this.deeds.filter((deed) => !carried.includes(deed));
    for (const deed of carried) {
      this.world.hooks.remove(deed.mark);
      this.redo(deed);
      this.deeds.splice(this.done++, 0, Object.assign(deed, { position: this.position }));
    }
    if (carried.length > 0) this.changeFuture();
    this.mode = "live";
    this.target = undefined;
    this.world.suspend("none");
  }

  private changeFuture(): void {
    const now = this.position;
    this.checkpoints.dropFrom((at) => comparePositions(at, now) > 0);
  }

  private save(): Checkpoint | undefined {
    const saved = this.world.save();
    const { done } = this;
    const { position } = this;
    if (!saved) return undefined;
    const restore = (): void => {
      saved.restore();
      this.done = done;
      this.world.scheduler.resumeFrom(position);
    };
    return { position, frozen: saved.frozen, restore };
  }
}
