/** Tells when the frame that a watch is bound to is gone. */
import type { BoundFrame, NodeGdb } from "../../../gdb-bridge/node-gdb.js";
import { GdbRegister } from "../../../gdb-bridge/registers.js";
import type { ReplayNode } from "../node/node.js";
import type { Instance, Probe } from "./probe.js";

const WORD = 8;

/** A frame can also go without a return, by longjmp, an exception or the end of its thread. */
export function isAlive(node: ReplayNode, frame: BoundFrame, gdb: NodeGdb): boolean {
  if (!node.hasProcess || !node.process.thread(frame.thread)) return false;
  if (frame.base === 0) return true;
  const found = gdb.hasFrame(frame);
  if (found !== null) return found;
  const slot = node.read(frame.base - WORD, WORD);
  return slot.length === WORD && Number(slot.readBigUInt64LE()) === frame.returnAddress;
}

/** A breakpoint where the frame returns to. */
export class FrameGuard implements Instance {
  active = true;

  constructor(
    readonly probe: Probe,
    readonly node: ReplayNode,
    private readonly frame: BoundFrame,
  ) {}

  /** Asked at the breakpoint, which deeper frames and other threads reach too. */
  get hasReturned(): boolean {
    const { process } = this.node;
    return process.report.thread === this.frame.thread && Number(process.register(GdbRegister.rsp)) === this.frame.base;
  }

  refresh(): void {
    if (this.frame.base !== 0) this.node.addBreakpoint(this.frame.returnAddress, this);
  }

  remove(): void {
    this.active = false;
    this.node.removeBreakpoint(this.frame.returnAddress, this);
  }
}
