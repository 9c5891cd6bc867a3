/** z3, in a thread of its own. It starts when first asked, and ending the thread stops it whatever it is doing. */
import { once } from "node:events";
import { Worker } from "node:worker_threads";

const LONGEST_TIMER = 2 ** 31 - 1;

export class Z3 {
  /** How many scripts it has been given. */
  calls = 0;
  private worker: Worker | undefined;

  /** `deadline` is on the clock of `performance.now`. */
  constructor(readonly deadline: number) {}

  /** What the script prints, or nothing if the deadline comes first. */
  async run(script: string): Promise<string | undefined> {
    const left = Math.min(Math.ceil(this.deadline - performance.now()), LONGEST_TIMER);
    if (left <= 0) return undefined;
    this.calls++;
    this.worker ??= new Worker(new URL("z3-worker.js", import.meta.url), { execArgv: [] });
    this.worker.postMessage(script);
    const signal = AbortSignal.timeout(left);
    try {
      return (await once(this.worker, "message", { signal }))[0] as string;
    } catch (error) {
      await this.close();
      if (signal.aborted) return undefined;
      throw error;
    }
  }

  async close(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }
}
