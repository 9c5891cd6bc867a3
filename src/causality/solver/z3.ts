/**
 * Runs z3 in a worker thread. The thread starts with the first script, and terminating it stops z3 whatever it is
 * doing.
 */
import { once } from "node:events";
import { Worker } from "node:worker_threads";

const LONGEST_TIMER = 2 ** 31 - 1;

export class Z3 {
  /** How many scripts it has been given. */
  calls = 0;
  private worker: Worker | undefined;
  private control: AbortController | undefined;

  /** `deadline` is on the clock of `performance.now`. */
  constructor(readonly deadline: number) {}

  /** Returns what the SMT-LIB script prints, or undefined if the deadline comes first or `milliseconds` pass. */
  async run(script: string, milliseconds = Infinity): Promise<string | undefined> {
    const left = Math.ceil(Math.min(this.deadline - performance.now(), milliseconds, LONGEST_TIMER));
    if (left <= 0) return undefined;
    this.calls++;
    this.worker ??= new Worker(new URL("z3-worker.js", import.meta.url), { execArgv: [] });
    this.worker.postMessage(script);
    const control = new AbortController();
    this.control = control;
    const { signal } = control;
    const timer = setTimeout(() => control.abort(), left);
    try {
      return (await once(this.worker, "message", { signal }))[0] as string;
    } catch (error) {
      await this.close();
      if (signal.aborted) return undefined;
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Ends the script that is running as if its time were up. */
  interrupt(): void {
    this.control?.abort();
  }

  async close(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }
}
