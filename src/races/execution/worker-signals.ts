/** What the main thread and a worker tell each other while the worker is busy. */
const Slot = { progress: 0, calledOff: 1 };

export class WorkerSignals {
  constructor(
    readonly words: Int32Array = new Int32Array(
      new SharedArrayBuffer(Object.keys(Slot).length * Int32Array.BYTES_PER_ELEMENT),
    ),
  ) {}

  /** How many events the run at hand has met. */
  get progress(): number {
    return Atomics.load(this.words, Slot.progress);
  }

  /** The experiment at hand is to end as if its time were up. */
  get isCalledOff(): boolean {
    return Atomics.load(this.words, Slot.calledOff) !== 0;
  }

  set isCalledOff(value: boolean) {
    Atomics.store(this.words, Slot.calledOff, Number(value));
  }

  show(progress: number): void {
    Atomics.store(this.words, Slot.progress, progress);
  }
}
