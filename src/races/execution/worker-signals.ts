/** What the main thread and a worker share through memory, since a busy worker reads no messages. */
const Slot = { progress: 0, cancelled: 1 };

export class WorkerSignals {
  constructor(
    readonly words: Int32Array = new Int32Array(
      new SharedArrayBuffer(Object.keys(Slot).length * Int32Array.BYTES_PER_ELEMENT),
    ),
  ) {}

  /** How many events the worker's current run has met. */
  get progress(): number {
    return Atomics.load(this.words, Slot.progress);
  }

  /** The current trial is to end as if its time were up. */
  get isCancelled(): boolean {
    return Atomics.load(this.words, Slot.cancelled) !== 0;
  }

  set isCancelled(value: boolean) {
    Atomics.store(this.words, Slot.cancelled, Number(value));
  }

  reportProgress(progress: number): void {
    Atomics.store(this.words, Slot.progress, progress);
  }
}
