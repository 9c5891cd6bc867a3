/**
 * The furthest position that the replay had reached before it went back. The user has already seen what the scripts
 * print up to there, so a `goto` stays silent until it has passed that position.
 */
import type { Position } from "../node/position.js";
import type { PositionHook, PositionHooks } from "../scheduler/position-hooks.js";

export class HighWaterMark {
  /** Absent while the replay is further on than it has ever been. */
  private hook: PositionHook | undefined;

  constructor(private readonly hooks: PositionHooks) {}

  /** Whether the replay is repeating what it has run before. */
  get isAhead(): boolean {
    return this.hook !== undefined;
  }

  /** Called with the present position before the replay jumps away. A mark that is still ahead stays where it is. */
  raiseTo(position: Position): void {
    this.hook ??= {
      position,
      fire: () => {
        this.hook = undefined;
        return false;
      },
    };
  }

  /** Has the scheduler clear the mark when it gets there. Restoring a checkpoint removes all hooks, so this follows it. */
  watchForPassing(): void {
    if (this.hook) this.hooks.add(this.hook);
  }

  forget(): void {
    this.hooks.remove(this.hook);
    this.hook = undefined;
  }
}
