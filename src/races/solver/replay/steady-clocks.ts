/**
 * In a predicted run each thread reads its recorded times, but the threads may do so in another order. Time would then
 * go backwards from one thread to the next, and a correct program could fail. So a time that is earlier than one which
 * some thread has already read is replaced by that one.
 */
import { AddressChunk, Chunk, EventHeader, ExitEvent } from "../../../agent/abi/log.js";
import type { Call } from "../../execution/calls.js";
import { chunksOfExit } from "../../execution/events.js";

/** Each thread has its own. */
const CLOCK_THREAD_CPUTIME_ID = 3;
const WORD = 8;

export class SteadyClocks {
  /** By clock, the exit event of the call that has read the latest time. */
  private readonly latest = new Map<string, { time: bigint; exit: Buffer }>();

  /** Takes a call and its logged exit. Returns another exit, if the call reads a clock and would see it go back. */
  correct({ name, words: [first] }: Call, readExit: () => Buffer): Buffer | undefined {
    if (!/^(clock_gettime|gettimeofday|time)$/.test(name)) return undefined;
    if (name === "clock_gettime" && first === CLOCK_THREAD_CPUTIME_ID) return undefined;
    const exit = readExit();
    const time = timeIn(exit);
    const clock = name === "clock_gettime" ? `clock ${first}` : name;
    const latest = this.latest.get(clock);
    if (ExitEvent.read(exit, EventHeader.size).result < 0) return undefined;
    if (!latest || latest.time <= time) return void this.latest.set(clock, { time, exit: Buffer.from(exit) });
    const { result } = ExitEvent.read(latest.exit, EventHeader.size);
    const written = writtenBy(exit);
    if (name === "time") written?.writeBigInt64LE(BigInt(result));
    else if (written) writtenBy(latest.exit)?.copy(written);
    return ExitEvent.write({ result }, exit, EventHeader.size);
  }
}

/** A view of the first buffer that a call has filled. */
const writtenBy = (exit: Buffer): Buffer | undefined =>
  chunksOfExit(exit)
    .find(({ kind }) => kind === Chunk.result)
    ?.bytes.subarray(AddressChunk.size);

/** A number that grows with the time: the seconds, and below them their fraction. */
function timeIn(exit: Buffer): bigint {
  const written = writtenBy(exit);
  if (written?.length === 2 * WORD) return (written.readBigInt64LE() << 32n) + written.readBigInt64LE(WORD);
  return BigInt(ExitEvent.read(exit, EventHeader.size).result);
}
