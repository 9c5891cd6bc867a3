/** A replaying process that has left its log behind, and does as it is told (src/agent/explore/explore.h). */
import * as protocol from "../../agent/abi/protocol.js";
import type { RecordedNode } from "../../recording/recording.js";
import { describeDivergence } from "../../replay/scheduler/divergence.js";
import { NodeFailure, NodeProcess } from "../../replay/node/node-process.js";
import type { DeviceHub } from "../../support/devices.js";
import type { Read } from "../../support/struct.js";

const { Message, Stop } = protocol;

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

function bringUp(hub: DeviceHub, folder: string, node: RecordedNode): NodeProcess {
  if (!node.origin) return NodeProcess.start(hub, folder, node);
  const parent = bringUp(hub, folder, node.origin.node);
  try {
    return replay(node.origin.node, parent, node.origin.slice).branch(node);
  } finally {
    parent.close();
  }
}

export class Explorer {
  private constructor(readonly process: NodeProcess) {}

  /** It stands where the node's threads began to run in parallel, or else after so many `slices`. */
  static start(hub: DeviceHub, folder: string, node: RecordedNode, slices = Number.MAX_SAFE_INTEGER): Explorer {
    return new Explorer(replay(node, bringUp(hub, folder, node), slices));
  }

  copy(): Explorer {
    return new Explorer(this.process.copy());
  }

  /** A copy that never runs, and is only for making further copies. */
  frozenCopy(): Explorer {
    return new Explorer(this.process.frozenCopy());
  }

  /** `taken` is the event as it was made to fit, if that is wanted. */
  apply(event: Buffer, wantsCopy: boolean, loggedBuffer = 0n): Read<typeof protocol.ApplyReport> & { taken: Buffer } {
    const request = protocol.ApplyRequest.encode({ loggedBuffer, wantsCopy: Number(wantsCopy) });
    const answer = this.process.ask(Message.apply, request, event);
    return { ...protocol.ApplyReport.read(answer), taken: answer.subarray(protocol.ApplyReport.size) };
  }

  /** `arrivals` goes by the marks. */
  run({ marks, pages = Buffer.alloc(0), ...orders }: ExploreOptions): {
    halted: HaltReport;
    arrivals: number[];
    trace: TraceEntry[];
  } {
    const counts = { markCount: marks.length, pageCount: pages.length / protocol.TracedPage.size };
    const request = protocol.ExploreRequest.encode({ ...orders, ...counts });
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

  regions(): Region[] {
    return protocol.RegionInfo.readAll(this.process.ask(Message.regions));
  }

  close(): void {
    this.process.close();
  }
}
