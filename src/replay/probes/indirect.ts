/**
 * Finds the code behind a GNU indirect function (IFUNC), for a breakpoint on it.
 *
 * The symbol of a function such as strlen names a resolver, which the dynamic linker calls to choose the real code.
 * That may have happened long ago, or in an ancestor. So the node is replayed again in throwaway processes, with a
 * breakpoint on the resolver, to see what it returns.
 */
import { GdbRegister } from "../../../gdb-bridge/registers.js";
import { Stop } from "../../agent/abi/protocol.js";
import { epochAt, type Epoch, type Image } from "../../recording/images.js";
import type { RecordedNode } from "../../recording/recording.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { NodeProcess } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";

const WORD = 8;

class ThrowawayReplay {
  private readonly processes: NodeProcess[] = [];

  constructor(private readonly spawn: ReplayNode["spawn"]) {}

  /** A process for the node, before its first slice. */
  start(node: RecordedNode): NodeProcess {
    const parent = node.origin && this.start(node.origin.node);
    if (parent) this.run(parent, node.origin!.slice, Stop.boundary);
    this.processes.push(parent ? parent.forkChild(node) : this.spawn(node));
    return this.processes.at(-1)!;
  }

  /** Says whether it has stopped for one of `reasons`, rather than at the limit or the end. */
  run(process: NodeProcess, sliceLimit: number, reasons: number): boolean {
    for (;;) {
      process.begin({ sliceLimit });
      const report = process.finish();
      if (report.reasons & Stop.interrupt) throw new Interrupted();
      if (report.reasons & Stop.diverged)
        throw new UserError(
          "This function is chosen at load time, and friday could not find the code that was chosen.",
        );
      if (report.reasons & (reasons | Stop.boundary | Stop.end)) return (report.reasons & reasons) !== 0;
    }
  }

  runTo(process: NodeProcess, address: number, sliceLimit: number): boolean {
    process.setBreakpoint(address, { enabled: true });
    const arrived = this.run(process, sliceLimit, Stop.breakpoint);
    process.setBreakpoint(address, { enabled: false });
    return arrived;
  }

  close(): void {
    for (const process of this.processes) process.close();
  }
}

function resolveIn(
  throwaway: ThrowawayReplay,
  node: RecordedNode,
  epoch: Epoch,
  image: Image,
  resolver: number,
): number | undefined {
  const isInherited = node.origin && epoch === node.epochs[0] && image.loadedAt === 0;
  if (isInherited) {
    const { node: parent, slice } = node.origin!;
    const earlier = epochAt(parent.epochs, slice);
    const original = earlier.images.findLast(
      (each) => each.binary === image.binary && each.bias === image.bias && each.loadedAt <= slice,
    )!;
    const answer = resolveIn(throwaway, parent, earlier, original, resolver);
    if (answer !== undefined) return answer;
  }
  const process = throwaway.start(node);
  const end = node.epochs[node.epochs.indexOf(epoch) + 1]?.firstSlice ?? node.clocks.length;
  if (epoch.firstSlice > 0) throwaway.run(process, epoch.firstSlice, Stop.boundary);
  if (epoch.firstSlice > 0) throwaway.run(process, end, Stop.exec);
  if (image.loadedAt > 0) throwaway.run(process, image.loadedAt, Stop.boundary);
  if (!throwaway.runTo(process, resolver, end)) return undefined;
  const returnAddress = Number(process.read(Number(process.register(GdbRegister.rsp)), WORD).readBigUInt64LE());
  return throwaway.runTo(process, returnAddress, end) ? Number(process.register(GdbRegister.rax)) : undefined;
}

/** The code that `resolver` chooses, or undefined if it is never asked. */
export function resolveIndirect(node: ReplayNode, image: Image, resolver: number): number | undefined {
  const throwaway = new ThrowawayReplay(node.spawn);
  try {
    return resolveIn(throwaway, node.recorded, node.epoch, image, resolver);
  } finally {
    throwaway.close();
  }
}
