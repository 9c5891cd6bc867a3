/**
 * A fork of a node's process that never runs, as part of a checkpoint. It is reference-counted, as checkpoints between
 * which the node has not moved share one.
 */
import { readFileSync } from "node:fs";
import type { NodeProcess } from "./node-process.js";

const KIB = 1024;
/** What the kernel keeps for a process and its pipes, apart from page tables. */
const OVERHEAD = 64 * KIB;

function readSize(pid: number, file: string, field: string): number {
  try {
    return (
      KIB *
      Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/${file}`, "latin1"))?.[1] ?? 0)
    );
  } catch {
    return 0; // It has been killed, which shows when it is used.
  }
}

export class FrozenProcess {
  /** The memory that it takes, in bytes. At first, the pages that the node has written since it was last copied. */
  size: number;
  private holders = 1;
  private readonly process: NodeProcess;

  constructor(live: NodeProcess) {
    this.size = readSize(live.pid, "smaps_rollup", "Private_Dirty");
    this.process = live.frozenCopy();
    this.size += readSize(this.process.pid, "status", "VmPTE") + OVERHEAD;
  }

  /** Sets `size` to its share of the pages that it has now. */
  measure(): void {
    const { pid } = this.process;
    this.size = readSize(pid, "smaps_rollup", "Pss_Anon") + readSize(pid, "status", "VmPTE") + OVERHEAD;
  }

  /** Forks a process that can run. */
  thaw(): NodeProcess {
    return this.process.copy();
  }

  hold(): this {
    this.holders++;
    return this;
  }

  release(): void {
    this.holders--;
    if (this.holders === 0) this.process.close();
  }
}
