/**
 * Keeps what the user did at stops, so that it can be done again after going back in time.
 *
 * A user action is anything typed that changes the state of the replay: writing a variable, calling a function, running
 * a script's statement, or setting a probe that has a body. A checkpoint holds the effects of the actions before it.
 * After one is restored, each later action is done again when the replay reaches the position where it was first done.
 *
 * What happens to an action when the user goes back to before it depends on its kind:
 *
 * - Most, such as a write, stay at their position, and are undone until the replay comes by again.
 * - A carried action, such as setting a probe, moves back with the user: it is done again at the destination, and
 *   belongs there from then on. Nobody expects to lose a breakpoint by going back.
 *
 * Adding, moving or dropping an action changes all that follows it, so the checkpoints after it are discarded.
 */
import { UserError } from "../../support/errors.js";
import { comparePositions, type Position } from "../node/position.js";
import type { PositionHook, PositionHooks } from "../scheduler/position-hooks.js";

export interface NewAction {
  /** Whether it moves back in time with the user. */
  carried: boolean;
  redo(): void;
}

export interface UserAction extends NewAction {
  position: Position;
  /** Numbers the actions from 1, in the order in which the user did them. */
  serial: number;
  /** The callback that does it again when the replay reaches its position. */
  hook?: PositionHook;
}

export interface UserActionsHost {
  hooks: PositionHooks;
  position(): Position;
  /** Whether the replay is only looking at another time, and will be put back afterwards. */
  isOnSideTrip(): boolean;
  dropCheckpoints(isOutdated: (position: Position) => boolean): void;
  warn(text: string): void;
}

export class UserActions {
  /** Is told of each action that has been done again at its own position. */
  onRedone: ((action: UserAction) => void) | undefined;
  /** In order of position. The first `doneCount` have taken effect, and the rest lie ahead of the replay. */
  private actions: UserAction[] = [];
  private doneCount = 0;
  private serial = 0;
  private partOfReplay = false;

  constructor(private readonly host: UserActionsHost) {}

  /** In order of position. */
  get all(): readonly UserAction[] {
    return this.actions;
  }

  get lastSerial(): number {
    return this.serial;
  }

  /** Whether what is done now would happen again by itself in another replay, as what a probe's body does would. */
  get isPartOfReplay(): boolean {
    return this.partOfReplay;
  }

  /** Nothing is recorded while `work` runs. */
  asPartOfReplay<T>(work: () => T): T {
    const before = this.partOfReplay;
    this.partOfReplay = true;
    try {
      return work();
    } finally {
      this.partOfReplay = before;
    }
  }

  /** Notes an action that has just been done, at the present position. */
  record(action: NewAction): void {
    if (this.partOfReplay) return;
    this.serial++;
    this.addAsDone({ ...action, position: this.host.position(), serial: this.serial });
    this.dropLaterCheckpoints();
  }

  /**
   * Forgets the actions with a later serial number, other than carried ones. Returns whether there were any, in which
   * case the caller must restore a checkpoint to undo their effects.
   */
  discardSince(serial: number): boolean {
    const isDiscarded = (action: UserAction): boolean => action.serial > serial && !action.carried;
    const first = this.actions.find(isDiscarded);
    if (!first) return false;
    this.host.dropCheckpoints((at) => comparePositions(at, first.position) >= 0);
    this.actions = this.actions.filter((action) => !isDiscarded(action));
    return true;
  }

  /** For a checkpoint. The function that it returns restores which actions have taken effect. */
  save(): () => void {
    const { doneCount } = this;
    return () => {
      this.doneCount = doneCount;
    };
  }

  /** After a checkpoint is restored: has each later action done at its position, or at once if it is in `doneEarly`. */
  scheduleRemaining(doneEarly?: ReadonlySet<UserAction>): void {
    for (const action of this.actions.slice(this.doneCount)) {
      if (doneEarly?.has(action)) {
        this.redo(action);
        continue;
      }
      action.hook = this.host.hooks.add({
        position: action.position,
        fire: (found) => {
          if (found || action.carried) this.onReached(action);
          else this.onMissed(action);
          return false;
        },
      });
    }
  }

  /** At the end of a move: does the carried actions that lie ahead, and makes this their position. */
  redoCarriedHere(): void {
    const carried = this.actions.slice(this.doneCount).filter((action) => action.carried);
    this.actions = this.actions.filter((action) => !carried.includes(action));
    for (const action of carried) {
      this.host.hooks.remove(action.hook);
      this.redo(action);
      action.position = this.host.position();
      this.addAsDone(action);
    }
    if (carried.length > 0) this.dropLaterCheckpoints();
  }

  private addAsDone(action: UserAction): void {
    this.actions.splice(this.doneCount, 0, action);
    this.doneCount++;
  }

  private onReached(action: UserAction): void {
    this.doneCount = this.actions.indexOf(action) + 1;
    this.redo(action);
    this.onRedone?.(action);
  }

  /** The replay has gone past the action's position without being there, as it may after an earlier write. */
  private onMissed(action: UserAction): void {
    if (this.host.isOnSideTrip()) return;
    this.host.warn("The replay has taken another way, so something that was done at a stop is not done again.");
    this.actions = this.actions.filter((each) => each !== action);
    this.dropLaterCheckpoints();
  }

  private redo(action: UserAction): void {
    try {
      this.asPartOfReplay(action.redo);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.host.warn(error.message);
    }
  }

  private dropLaterCheckpoints(): void {
    const now = this.host.position();
    this.host.dropCheckpoints((at) => comparePositions(at, now) > 0);
  }
}
