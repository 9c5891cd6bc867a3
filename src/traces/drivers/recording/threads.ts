/**
 * Finds which thread each event of a node's log belongs to, and where threads begin and end. This is a pass of its own
 * over the log, because replay needs none of it and should not pay for it.
 */
import { syscallName } from "../../../agent/link.js";
import { chunksOf, readEvents } from "../../../recording/events.js";
import type { ScannedNode } from "../../../recording/scan-recording.js";
import { Chunk, EntryEvent, Event, FIRST_EVENT_OFFSET, ThreadChunk } from "../../../agent/abi/log.js";
import { takesPartInOrdering } from "../../../recording/scanner.js";
import { withFile } from "../../../support/files.js";

/** Events are numbered as in `Scanner.times`. */
export interface ThreadHistory {
  threadOf: Int32Array;
  /** For a call's exit, its entry. */
  entryOf: Int32Array;
  changes: { type: "CREATE" | "START" | "END" | "JOIN"; event: number; child?: number }[];
}

const WORD = 8;
/**
 * Indexes of syscall arguments. `pthread_join` is a `futex` wait on the address that `clone` was given for the child's
 * id, with that id as the value.
 */
const CLONE_CHILD_TID = 3;
const FUTEX_ADDRESS = 0;
const FUTEX_VALUE = 2;

export function readThreads({ eventsPath, log }: ScannedNode): ThreadHistory {
  const count = log.times.length;
  const history: ThreadHistory = {
    threadOf: new Int32Array(count).fill(log.pid ?? 0),
    entryOf: new Int32Array(count),
    changes: [],
  };
  if (count === 0) return history;
  const { threadOf, entryOf, changes } = history;
  const calls = new Map<number, { event: number; name: string; words: Buffer }>();
  const started = new Set<number>();
  const ended = new Set<number>();
  const tidAddresses = new Map<number, bigint>();
  withFile(eventsPath, (fd) => {
    let event = 0;
    for (const logged of readEvents(fd, FIRST_EVENT_OFFSET, log.validSize)) {
      if (!takesPartInOrdering(logged.kind)) continue;
      const { kind, thread } = logged;
      const call = calls.get(thread);
      threadOf[event] = thread;
      if (!started.has(thread)) changes.push({ type: "START", event });
      started.add(thread);
      if (kind === Event.entry) {
        const name = syscallName(EntryEvent.read(logged.body).number);
        calls.set(thread, { event, name, words: Buffer.from(logged.tail) });
        if (name === "exit" && thread !== log.pid) {
          ended.add(thread);
          changes.push({ type: "END", event });
        }
      } else if (kind === Event.exit && call) {
        entryOf[event] = call.event;
        const argument = (place: number): bigint => call.words.readBigUInt64LE(place * WORD);
        for (const { bytes } of [...chunksOf(logged)].filter((chunk) => chunk.kind === Chunk.thread)) {
          const child = ThreadChunk.read(bytes).id;
          tidAddresses.set(child, argument(CLONE_CHILD_TID));
          started.delete(child);
          ended.delete(child);
          changes.push({ type: "CREATE", event: call.event, child });
        }
        const awaited = call.name === "futex" ? call.words.readInt32LE(FUTEX_VALUE * WORD) : 0;
        if (ended.has(awaited) && tidAddresses.get(awaited) === argument(FUTEX_ADDRESS))
          changes.push({ type: "JOIN", event, child: awaited });
      }
      event++;
    }
  });
  return history;
}
