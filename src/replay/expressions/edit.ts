/**
 * The writes and calls that one expression makes in a node, as a transaction. An Edit keeps the old contents of each
 * page that it touches, so that it can be rolled back. Committing it gives a Patch, which can be applied again after
 * going back in time.
 *
 * A replay keeps to its log only while the node is exactly as it was recorded. So a commit puts back whatever was only
 * a means to the result: arguments on the stack, strings, and what the dynamic linker wrote to bind functions lazily.
 */
import {
  GdbRegister,
  RED_ZONE,
  generalRegister,
  setGeneralRegister,
  type Registers,
} from "../../../gdb-bridge/registers.js";
import { timeLimit } from "../../../gdb-bridge/watchdog.js";
import { pageDown, syscallName } from "../../agent/link.js";
import * as protocol from "../../agent/abi/protocol.js";
import { instructionName } from "../../recording/describe.js";
import { contains, overlap, type Range } from "../../support/collections.js";
import { Interrupted, UserError } from "../../support/errors.js";
import { signalName } from "../../support/signals.js";
import { hex } from "../../support/text.js";
import type { NodeProcess, ThreadInfo } from "../node/node-process.js";
import type { ReplayNode } from "../node/node.js";

const { CallOutcome, PAGE_SIZE, SCRATCH_ADDRESS, SCRATCH_SIZE } = protocol;

const AGENT: Range = { start: protocol.AGENT_BASE, end: protocol.AGENT_END };
const STRINGS: Range = { start: SCRATCH_ADDRESS + SCRATCH_SIZE, end: SCRATCH_ADDRESS + 2 * SCRATCH_SIZE };
const SCRATCH: Range = { start: SCRATCH_ADDRESS, end: STRINGS.end };
const ALIGNMENT = 16;
const WORD = 8;

/** What an edit has left changed. */
export interface Patch {
  memory: { address: number; bytes: Buffer }[];
  registers: Map<number, Registers>;
  stringsUsed: number;
}

/** Whether the program itself can tell, rather than only the scripts. */
export const changesProgram = ({ memory, registers }: Patch): boolean =>
  registers.size > 0 || memory.some(({ address }) => !contains(SCRATCH, address));

function writeRegisters(process: NodeProcess, thread: ThreadInfo, { general, fpu }: Registers): void {
  const addresses = process.registerAddresses(thread);
  process.write(addresses.general, general);
  process.write(addresses.fpu, fpu);
}

export function applyPatch(node: ReplayNode, { memory, registers, stringsUsed }: Patch): void {
  const { process } = node;
  for (const { address, bytes } of memory)
    if (!process.write(address, bytes)) throw new UserError(`cannot write to ${hex(address)} on ${node.label} again.`);
  for (const [id, values] of registers) writeRegisters(process, process.thread(id)!, values);
  node.stringsUsed = stringsUsed;
}

/** The runs of bytes in which two buffers differ. */
function* differences(a: Buffer, b: Buffer): Generator<Range> {
  if (a.equals(b)) return;
  let start = 0;
  while (start < a.length) {
    let end = start;
    while (end < a.length && a[end] !== b[end]) end++;
    if (end > start) yield { start, end };
    start = end + 1;
  }
}

export class Edit {
  /** Pages and registers as they were before. */
  private readonly pages = new Map<number, Buffer>();
  private readonly registers = new Map<ThreadInfo, Registers>();
  private readonly temporary: Range[] = [];
  private stringsUsed: number;

  /** `describe` says where an address is in the source. */
  constructor(
    private readonly node: ReplayNode,
    private readonly describe: (pc: number) => string,
  ) {
    this.stringsUsed = node.stringsUsed;
  }

  /** Says whether the memory is writable. */
  write(address: number, bytes: Buffer): boolean {
    const range = { start: address, end: address + bytes.length };
    if (overlap(range, AGENT) && !(contains(SCRATCH, range.start) && range.end <= SCRATCH.end)) return false;
    for (let page = pageDown(address); page < range.end; page += PAGE_SIZE) {
      const old = this.pages.get(page) ?? this.node.process.read(page, PAGE_SIZE);
      if (old.length < PAGE_SIZE) return false;
      this.pages.set(page, old);
    }
    return this.node.process.write(address, bytes);
  }

  setRegisters(thread: ThreadInfo, registers: Registers): void {
    const old = this.node.process.registersOf(thread);
    if (old.general.equals(registers.general) && old.fpu.equals(registers.fpu)) return;
    this.registers.set(thread, old);
    writeRegisters(this.node.process, thread, registers);
  }

  /** Room for a string that is not on the program's heap. It lasts if the edit changes anything else. */
  allocate(size: number): number {
    const address = STRINGS.start + this.stringsUsed;
    if (address + size > STRINGS.end)
      throw new UserError(`the strings given to one node are limited to ${SCRATCH_SIZE >> 20} MiB in all`);
    this.stringsUsed += Math.ceil(size / ALIGNMENT) * ALIGNMENT;
    return address;
  }

  /** What has been pushed on the thread's stack, down to `sp`, is put back in the end. */
  markStackTemporary(thread: ThreadInfo, sp: number): void {
    this.temporary.push({ start: sp, end: this.stackPointer(thread) - RED_ZONE });
  }

  /** From the registers at a function's entry, gives those after its return. */
  call(thread: ThreadInfo, registers: Registers): Registers {
    const { node } = this;
    const [pc, sp] = [GdbRegister.rip, GdbRegister.rsp].map((n) => Number(generalRegister(registers.general, n)));
    const image = node.imageAt(pc!);
    if (image?.binary.symbols.clones.has(pc! - image.bias))
      throw new UserError("the optimiser has changed how this function takes its arguments, so it cannot be called");
    const seconds = timeLimit(0);
    const { outcome, detail, changed, isLate, ...after } = node.process.call(thread, registers, seconds);
    if (isLate)
      throw new UserError(
        `the call had not returned after ${seconds} s, and was stopped ${this.describe(after.pc)}. The node is as it was before. FRIDAY_GDB_TIMEOUT sets the limit.`,
      );
    if (outcome !== CallOutcome.returned) throw this.failure(outcome, detail, after.pc);
    for (const { address, bytes } of changed) if (!this.pages.has(address)) this.pages.set(address, bytes);
    if (this.pages.size === 0) return after;
    this.markStackTemporary(thread, sp!);
    for (const { bias, binary } of node.images)
      this.temporary.push({ start: bias + binary.lazySlots.start, end: bias + binary.lazySlots.end });
    if (node.epoch.interpreter) this.temporary.push(node.epoch.interpreter);
    return after;
  }

  /** Calls a function that takes and returns integers, on the thread that ran last. */
  callWith(address: bigint, parameters: Map<number, bigint>): bigint {
    const thread = this.node.process.thread()!;
    const registers = this.node.process.registersOf(thread);
    const top = this.stackPointer(thread) - RED_ZONE;
    const sp = BigInt(top - (top % ALIGNMENT) - WORD);
    for (const [number, value] of [...parameters, [GdbRegister.rsp, sp], [GdbRegister.rip, address]] as const)
      setGeneralRegister(registers.general, number, value);
    return generalRegister(this.call(thread, registers).general, GdbRegister.rax)!;
  }

  /** Returns undefined if nothing is left changed. */
  commit(): Patch | undefined {
    const { process } = this.node;
    for (const range of this.temporary) this.restore(range);
    const memory = [...this.pages].flatMap(([page, old]) => {
      const now = process.read(page, PAGE_SIZE);
      return [...differences(old, now)].map(({ start, end }) => ({
        address: page + start,
        bytes: now.subarray(start, end),
      }));
    });
    const registers = new Map([...this.registers.keys()].map((thread) => [thread.id, process.registersOf(thread)]));
    if (registers.size === 0 && memory.every(({ address }) => contains(STRINGS, address))) {
      this.restore(STRINGS);
      return undefined;
    }
    this.node.stringsUsed = this.stringsUsed;
    return { memory, registers, stringsUsed: this.stringsUsed };
  }

  rollBack(): void {
    this.restore({ start: 0, end: Infinity });
    for (const [thread, old] of this.registers) writeRegisters(this.node.process, thread, old);
  }

  private stackPointer(thread: ThreadInfo): number {
    return Number(generalRegister(this.node.process.registersOf(thread).general, GdbRegister.rsp));
  }

  private restore(range: Range): void {
    for (const [page, old] of this.pages) {
      const start = Math.max(range.start, page);
      const end = Math.min(range.end, page + PAGE_SIZE);
      if (start < end) this.node.process.write(start, old.subarray(start - page, end - page));
    }
  }

  private failure(outcome: number, detail: number, pc: number): Error {
    if (outcome === CallOutcome.interrupted) return new Interrupted();
    const what: Record<number, () => string> = {
      [CallOutcome.signal]: () => `crashed with ${signalName(detail)}`,
      [CallOutcome.syscall]: () =>
        syscallName(detail) === "futex"
          ? "would wait for another thread"
          : `made the syscall ${syscallName(detail)}, which the log has no answer for,`,
      [CallOutcome.instruction]: () => `ran ${instructionName(detail)}, which the log has no answer for,`,
      [CallOutcome.wroteTooMuch]: () =>
        `wrote more than the limit of ${(protocol.MAX_CALL_PAGES * PAGE_SIZE) >> 20} MiB`,
    };
    return new UserError(`the call ${what[outcome]!()} ${this.describe(pc)}. The node is as it was before.`);
  }
}
