/**
 * Lets a watch on a C++ container wait until an update is over.
 *
 * One `push_back` makes many writes, and between them the container holds no value, or one that the program never sees:
 * its elements may lie in memory that has been freed. So when the writer is within a member function of a container,
 * the watch does not look. It puts breakpoints where that function ends, and looks there.
 */
import type { ContainerCalls, ContainerUpdate } from "../../../gdb-bridge/node-gdb.js";
import { overlap, type Range } from "../../support/collections.js";
import type { ReplayNode } from "../node/node.js";

/**
 * The update that a write to the `watched` bytes is part of: the outermost call on a container that lies in them. A
 * call on another container does not count merely because it has called the code that writes.
 */
export function updateOf({ calls, isFreeing }: ContainerCalls, watched: Range[]): ContainerUpdate {
  const isWatched = (object: Range): boolean => watched.some((range) => overlap(range, object));
  const own = calls.findLast(({ objects }) => objects.some(isWatched));
  if (own) return own.update;
  // The watched container may be an argument, as in `other.swap(watched)`, or the call's object may be unknown.
  const [innermost] = calls;
  if (innermost && (innermost.isDirect || innermost.objects.length === 0)) return innermost.update;
  return { kind: isFreeing ? "destroying" : "none" };
}

/** One thread's update. It owns its breakpoints. */
export class PendingUpdate<Watch extends { node: ReplayNode }> {
  readonly place: number;
  readonly isInlined: boolean;
  private readonly exits: number[];

  constructor(
    readonly watch: Watch,
    readonly thread: number,
    { exits, place, isInlined }: ContainerUpdate & { kind: "updating" },
  ) {
    this.exits = exits;
    this.place = place;
    this.isInlined = isInlined;
    for (const exit of exits) watch.node.addBreakpoint(exit, this);
  }

  remove(): void {
    for (const exit of this.exits) this.watch.node.removeBreakpoint(exit, this);
  }
}
