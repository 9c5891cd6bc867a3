/** A watch on a thread-local variable, in a node with several threads. Each thread's own is watched. */
import type { ReplayNode } from "../node/node.js";
import type { Instance } from "./probe.js";
import type { WatchInstance } from "./watch.js";

export class PerThreadWatch implements Instance {
  private readonly watches = new Map<number | undefined, WatchInstance>();

  constructor(
    private readonly node: ReplayNode,
    private readonly create: (thread: number | undefined) => WatchInstance,
  ) {}

  refresh(): void {
    const old = [...this.watches.values()];
    this.followThreads();
    for (const watch of old) if (watch.active) watch.refresh();
  }

  followThreads(): void {
    // Until a forked child has run, it has its parent's threads. Only the one that forked will be left.
    const threads = this.node.slicesStarted === 0 ? [undefined] : this.node.process.threads().map(({ id }) => id);
    const wanted = new Set<number | undefined>(threads);
    for (const [thread, watch] of this.watches) {
      if (wanted.has(thread)) continue;
      this.watches.delete(thread);
      watch.remove();
    }
    for (const thread of threads.filter((each) => !this.watches.has(each))) {
      const watch = this.create(thread);
      this.watches.set(thread, watch);
      watch.refresh();
    }
  }

  remove(): void {
    for (const watch of this.watches.values()) watch.remove();
  }
}
