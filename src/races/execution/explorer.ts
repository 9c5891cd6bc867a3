/**
 * A replayed process in the agent's explore mode (src/agent/explore/explore.h). It no longer follows a log. Instead it
 * is told which thread to run and how far, and is given the result of each call.
 */
import * as protocol from "../../agent/abi/protocol.js";
import type { RecordedNode } from "../../recording/recording.js";
import { describeDivergence } from "../../replay/scheduler/divergence.js";
import { NodeFailure, NodeProcess } from "../../replay/node/node-process.js";
import type { DeviceHub } from "../../support/devices.js";
import type { Read } from "../../support/struct.js";

const { Message, Stop } = protocol;

/** An address at which the agent counts the arrivals of the running thread, and may halt it. */
export type Mark = Partial<Read<typeof protocol.Mark>> & { pc: number; use: number };
export type TraceEntry = Read<typeof protocol.TraceEntry>;
export type Region = Read<typeof protocol.RegionInfo>;
export type HaltReport = Read<typeof protocol.ExploreReport>;

export type ExploreOptions = Partial<Read<typeof protocol.ExploreRequest>> & {
  marks: Mark[];
  /** Encoded TracedPages. */
  pages?: Buffer;
};

/** Replays up to `sliceLimit`, or to the end of what the agent can replay by itself. */
function replay(node: RecordedNode, process: NodeProcess, sliceLimit: number): NodeProcess {
  do process.begin({ sliceLimit, ignoreProbesUntil: sliceLimit });
  while (process.finish().reasons & Stop.exec);
  if (process.report.reasons & Stop.diverged) throw new NodeFailure(node, describeDivergence(node, process.report));
  return process;
}

/** Starts the node's process. A forked node's comes from replaying its parent up to the fork. */
function startProcess(hub: DeviceHub, folder: string, node: RecordedNode): NodeProcess {
  if (!node.origin) return NodeProcess.start(hub, folder, node);
  const parent = startProcess(hub, folder, node.origin.node);
  try {
    return replay(node.origin.node, parent, node.origin.slice).forkChild(node);
  } finally {
    parent.close();
  }
}

export class Explorer {
  private constructor(readonly process: NodeProcess) {}

  /** Replays to where the node's threads began to run in parallel, or for only so many `slices` if that is sooner. */
  static start(hub: DeviceHub, folder: string, node: RecordedNode, slices = Number.MAX_SAFE_INTEGER): Explorer {
    return new Explorer(replay(node, startProcess(hub, folder, node), slices));
  }

  copy(): Explorer {
    return new Explorer(this.process.copy());
  }

  /** A copy that never runs, and is only for making further copies. */
  frozenCopy(): Explorer {
    return new Explorer(this.process.frozenCopy());
  }

  /**
   * Gives an event to its thread, unless the agent reports a `mismatch`. With `wantsCopy`, `taken` is the event as the
   * agent has adjusted it to this run. `loggedBuffer` is the call's buffer argument in the log.
   */
  apply(
    event: Buffer,
    { wantsCopy = false, loggedBuffer = 0n } = {},
  ): Read<typeof protocol.ApplyReport> & { taken: Buffer } {
    const request = protocol.ApplyRequest.encode({ loggedBuffer, wantsCopy: Number(wantsCopy) });
    const answer = this.process.ask(Message.apply, request, event);
    return { ...protocol.ApplyReport.read(answer), taken: answer.subarray(protocol.ApplyReport.size) };
  }

  /** Runs one thread until it halts. `arrivals` has a count for each of the `marks`. */
  run({ marks, pages = Buffer.alloc(0), ...options }: ExploreOptions): {
    halted: HaltReport;
    arrivals: number[];
    trace: TraceEntry[];
  } {
    const counts = { markCount: marks.length, pageCount: pages.length / protocol.TracedPage.size };
    const request = protocol.ExploreRequest.encode({ ...options, ...counts });
    const answer = this.process.ask(
      Message.explore,
      request,
      ...marks.map((mark) => protocol.Mark.encode(mark)),
      pages,
    );
    const traceAt = protocol.ExploreReport.size + marks.length * protocol.Mark.size;
    return {
      halted: protocol.ExploreReport.read(answer),
      arrivals: protocol.Mark.readAll(answer.subarray(protocol.ExploreReport.size, traceAt)).map(
        (mark) => mark.arrivals,
      ),
      trace: protocol.TraceEntry.readAll(answer.subarray(traceAt)),
    };
  }

  /** The thread's general registers, as a trace entry has them, and its thread pointer. */
  stateOf(thread: number): { registers: Buffer; threadPointer: number } {
    const { registers, threadPointer } = this.process.threads().find(({ id }) => id === thread)!;
    const size = protocol.TraceEntry.size - protocol.TraceEntry.offsets.registers;
    return { registers: this.process.read(registers, size), threadPointer };
  }

  regions(): Region[] {
    return protocol.RegionInfo.readAll(this.process.ask(Message.regions));
  }

  close(): void {
    this.process.close();
  }
}
