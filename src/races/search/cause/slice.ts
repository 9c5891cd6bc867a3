/**
 * Finds the reads of memory on which a failure depends, by dynamic backward slicing.
 *
 * It goes back through the failing thread's last instructions, with the set of bytes, in registers and in memory, that
 * the failure depends on. An instruction that wrote some of them replaces those by the bytes that it computed them
 * from. A load whose bytes the thread has not stored itself is an input of the slice.
 */
import type { Range } from "../../../support/collections.js";
import { REGISTER_SPACING, accessesOf, basesOf, isUnchanged, numbersBetween } from "../../execution/instructions.js";
import type { Piece, Step } from "./steps.js";

/** Of a larger copy, only so many bytes are followed. */
const MAX_FOLLOWED_BYTES = 256;

/** The `index`th step of a piece. */
export interface StepAt {
  piece: Piece;
  index: number;
}

export interface Input extends Range, StepAt {
  /** 0 if the failure depends on the value, 1 if that only gave the address of such a value, and so on. */
  distance: number;
  /** The pointers from which its address was made. */
  bases: number[];
}

export interface Slice {
  /** The nearest first, and of those the latest. */
  inputs: Input[];
  /** Where constants that the failure depends on were chosen, the latest first. */
  constants: StepAt[];
  /** Every byte at distance 0 has been traced back to an input or a constant. */
  isComplete: boolean;
}

/** What the failure depends on just before this step: bytes of registers, and with `loads`, what the step reads. */
export interface Seed extends StepAt {
  registers: number[];
  loads?: boolean;
}

export const stepOf = ({ piece, index }: StepAt): Step => piece.steps[index]!;

/** The steps before `from`, backwards. */
export function* stepsBefore(pieces: Piece[], from: StepAt): Generator<StepAt> {
  for (const piece of pieces.slice(0, pieces.indexOf(from.piece) + 1).reverse())
    for (let index = piece === from.piece ? from.index : piece.steps.length; index > 0;)
      yield { piece, index: --index };
}

interface Load extends StepAt {
  distance: number;
  /** Those of its bytes for which no store has been found. */
  open: Set<number>;
}

function rangesOf(addresses: Set<number>): Range[] {
  return [...addresses]
    .filter((address) => !addresses.has(address - 1))
    .map((start) => {
      let end = start;
      while (addresses.has(end)) end++;
      return { start, end };
    });
}

class Slicer {
  /** By byte, its distance. */
  private readonly registers = new Map<number, number>();
  /** By address, the loads that have read it. */
  private readonly memory = new Map<number, Load[]>();
  private readonly loads: Load[] = [];
  private readonly constants: StepAt[] = [];
  private isComplete = true;

  seed(seed: Seed): void {
    this.need(seed.registers, 0);
    if (seed.loads) this.load(seed, 0, undefined);
  }

  /** Goes back over one instruction. */
  undo(at: StepAt): void {
    const { instruction, registers } = stepOf(at);
    const { writes, reads, copies, operands, flow } = instruction;
    /** By their offsets in the result, the distances of the needed bytes that it has written. */
    const needed = new Map<number, number>();
    for (const byte of writes) {
      const distance = this.registers.get(byte);
      // A string instruction moves its own pointers on.
      if (distance === undefined || (instruction.isRepeated && instruction.addressing.includes(byte))) continue;
      this.registers.delete(byte);
      needed.set(byte - writes[0]!, distance);
    }
    const stores = this.memory.size > 0 && operands.some((each) => each.writes);
    for (const { start, end, writes } of stores ? accessesOf(instruction, registers, at.piece.threadPointer) : []) {
      const addresses = end - start > this.memory.size ? [...this.memory.keys()] : numbersBetween(start, end);
      for (const address of writes ? addresses : []) {
        const loads = address >= start && address < end ? this.memory.get(address) : undefined;
        if (!loads) continue;
        this.memory.delete(address);
        if (instruction.isInexact) continue;
        for (const { open } of loads) open.delete(address);
        needed.set(address - start, Math.min(...loads.map(({ distance }) => distance)));
      }
    }
    if (needed.size === 0 || flow === "call") return;
    const distance = Math.min(...needed.values());
    const hasLoad = operands.some((each) => each.reads);
    if (reads.length === 0 && !hasLoad && distance === 0) this.constants.push(at);
    // The flags that a shift sets are numbered far from its result, and are no copy.
    const isCopy =
      copies && !instruction.isInexact && (stores || [...needed.keys()].every((i) => i < REGISTER_SPACING));
    if (!isCopy) {
      this.need(reads, distance);
      return this.load(at, distance, undefined);
    }
    const offsets = [...needed.keys()].filter((i) => i < copies.size).map((i) => i + copies.shift);
    if (hasLoad) this.load(at, distance, offsets);
    else
      this.need(
        offsets.flatMap((i) => reads.find((byte) => byte === reads[0]! + i) ?? []),
        distance,
      );
  }

  /** Goes back from the start of `later` to the end of `earlier`, and drops the bytes that have changed between. */
  cross(earlier: Piece, later: Piece): void {
    const registers = later.steps[0]?.registers ?? later.registers;
    for (const [byte, distance] of this.registers) {
      if (isUnchanged(byte, earlier.registers, registers) ?? !later.gap) continue;
      this.registers.delete(byte);
      if (distance === 0) this.isComplete = false;
    }
    for (const load of this.loads) {
      const followed = [...load.open].filter((address) => this.memory.get(address)?.includes(load));
      const byteIn = ({ process }: Piece["after"], address: number): number | undefined => process.read(address, 1)[0];
      if (followed.every((address) => byteIn(earlier.after, address) === byteIn(later.before, address))) continue;
      for (const address of followed) this.memory.delete(address);
    }
  }

  finish(): Slice {
    const inputs = this.loads
      .flatMap(({ piece, index, distance, open }) => {
        const { instruction, registers } = stepOf({ piece, index });
        return rangesOf(open).map((range) => ({
          piece,
          index,
          distance,
          ...range,
          bases: basesOf(instruction, registers),
        }));
      })
      .sort((a, b) => a.distance - b.distance);
    const isComplete = this.isComplete && ![...this.registers.values()].includes(0);
    return { inputs, constants: this.constants, isComplete };
  }

  private need(bytes: number[], distance: number): void {
    for (const byte of bytes) this.registers.set(byte, Math.min(distance, this.registers.get(byte) ?? Infinity));
  }

  /** The bytes at these offsets in what the step reads are needed, or else all. */
  private load(at: StepAt, distance: number, offsets: number[] | undefined): void {
    const { instruction, registers } = stepOf(at);
    for (const { start, end, reads } of accessesOf(instruction, registers, at.piece.threadPointer)) {
      if (!reads) continue;
      const addresses = offsets?.map((i) => start + i).filter((address) => address < end);
      const open = new Set(addresses ?? numbersBetween(start, Math.min(end, start + MAX_FOLLOWED_BYTES)));
      if (open.size === 0) continue;
      const load = { piece: at.piece, index: at.index, distance, open };
      this.loads.push(load);
      for (const address of open) this.memory.set(address, [...(this.memory.get(address) ?? []), load]);
      this.need(instruction.addressing, distance + 1);
    }
  }
}

export function sliceFrom(pieces: Piece[], seeds: Seed[]): Slice {
  const slicer = new Slicer();
  let hasBegun = false;
  for (const [i, piece] of [...pieces.entries()].reverse()) {
    const own = seeds.filter((seed) => seed.piece === piece);
    for (let index = piece.steps.length; index >= 0; index--) {
      if (hasBegun && index < piece.steps.length) slicer.undo({ piece, index });
      for (const seed of own.filter((each) => each.index === index)) {
        slicer.seed(seed);
        hasBegun = true;
      }
    }
    if (hasBegun && i > 0) slicer.cross(pieces[i - 1]!, piece);
  }
  return slicer.finish();
}
