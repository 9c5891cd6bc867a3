/** Decides from where to slice for each kind of failure, and which inputs of the slice other threads could change. */
import { constants } from "node:os";
import { contains, type Range } from "../../../support/collections.js";
import type { Region } from "../../execution/explorer.js";
import {
  STATUS_BYTES,
  accessesOf,
  hasFixedAddress,
  stackPointerOf,
  type Instructions,
} from "../../execution/instructions.js";
import { branchThatKept, decisionsBefore, type Decision } from "./branches.js";
import type { Moment } from "./failure.js";
import type { Program } from "./program.js";
import { sliceFrom, stepOf, stepsBefore, type Input, type Seed, type Slice, type StepAt } from "./slice.js";
import type { Piece } from "./steps.js";

const PROT_WRITE = 2;
const PROT_EXEC = 4;
/** How many branches and choices of constants are followed from one place, and how many branches in all. */
const MAX_DECISIONS = 12;
const MAX_CONSTANTS = 4;
const MAX_SLICES = 48;

export interface Found {
  inputs: (Input & { isOnStack: boolean })[];
  /** What a faulting instruction has tried to access. */
  faulted: Range[];
}

const seedOf = (at: StepAt): Seed => ({ ...at, registers: stepOf(at).instruction.reads, loads: true });

export class InputFinder {
  private readonly regions: Region[];
  private readonly stack: Region | undefined;
  private readonly last: Piece;
  private slicesLeft = MAX_SLICES;

  constructor(
    private readonly pieces: Piece[],
    private readonly instructions: Instructions,
    private readonly program: Program,
  ) {
    this.last = pieces.at(-1)!;
    this.regions = this.last.after.regions();
    this.stack = this.regions.find((region) => contains(region, stackPointerOf(this.last.registers)));
  }

  /** `isConclusive` is false if nothing was found, and what matters may lie in a gap. */
  find({ kind, pc, signal }: Moment): Found & { isConclusive: boolean } {
    const { last } = this;
    const { SIGSEGV, SIGBUS, SIGFPE } = constants.signals;
    const hasBeenStepped = kind === "fault" && last.steps.at(-1)?.pc === pc;
    const at = { piece: last, index: last.steps.length - Number(hasBeenStepped) };
    const instruction = this.instructions.at(pc, last.after.process);
    const isBadAddress = signal === SIGSEGV || signal === SIGBUS;
    const isCode = this.regions.some((region) => contains(region, pc) && region.protection & PROT_EXEC);
    const [previous] = stepsBefore(this.pieces, at);

    let slice: Slice | undefined;
    if (isBadAddress && !isCode) slice = previous && !last.gap ? this.slice([seedOf(previous)]) : undefined;
    else if (isBadAddress && instruction.flow !== "next")
      slice = this.slice([
        { ...at, registers: [...instruction.reads, ...instruction.addressing], loads: hasBeenStepped },
      ]);
    else if (isBadAddress && !hasFixedAddress(instruction))
      slice = this.slice([{ ...at, registers: instruction.addressing }]);
    else if (signal === SIGFPE) slice = this.slice([{ ...at, registers: instruction.reads, loads: hasBeenStepped }]);
    else {
      // This includes a fault at a fixed address, into which the optimiser turns a path that leads to a null pointer.
      const status = kind === "exit" ? this.slice([{ ...at, registers: STATUS_BYTES }]) : undefined;
      slice = status && (this.isFruitful(status) || status.constants.length > 0) ? status : this.sliceDecisions(at, pc);
    }
    slice = slice && this.orChoiceOfConstants(slice);
    const faulted = isBadAddress && isCode ? accessesOf(instruction, last.registers, last.threadPointer) : [];
    return { inputs: slice ? this.sharedOf(slice) : [], faulted, isConclusive: !!slice && this.isFruitful(slice) };
  }

  private slice(seeds: Seed[]): Slice {
    return sliceFrom(this.pieces, seeds);
  }

  /** Leaves out constants, and the libraries' own state. */
  private sharedOf({ inputs }: Slice): Found["inputs"] {
    return inputs.flatMap((input) => {
      const region = this.regions.find((each) => contains(each, input.start));
      const isOnStack = region !== undefined && region === this.stack;
      const isLibraryState =
        this.program.isInLibrary(input.start) ||
        (this.program.isInLibrary(stepOf(input).pc) && (input.distance > 0 || isOnStack));
      return isLibraryState || (region && !(region.protection & PROT_WRITE)) ? [] : { ...input, isOnStack };
    });
  }

  private isFruitful(slice: Slice): boolean {
    return this.sharedOf(slice).some(({ distance, isOnStack }) => distance === 0 && !isOnStack);
  }

  /** Nothing but constants went into it, so it is only the way taken that other threads can have changed. */
  private isClosed(slice: Slice): boolean {
    return slice.isComplete && !this.sharedOf(slice).some(({ distance }) => distance === 0);
  }

  private orChoiceOfConstants(slice: Slice): Slice {
    for (const at of this.isClosed(slice) ? slice.constants.slice(0, MAX_CONSTANTS) : []) {
      const keeper = branchThatKept(this.instructions, at);
      const chosen = keeper ? this.slice([seedOf(keeper)]) : this.sliceDecisions(at, stepOf(at).pc);
      if (chosen && !this.isClosed(chosen)) return { ...chosen, inputs: [...chosen.inputs, ...slice.inputs] };
    }
    return slice;
  }

  /** The slice of the nearest condition that has led to `pc` and is more than a constant or a delay. */
  private sliceDecisions(at: StepAt, pc: number): Slice | undefined {
    const decisions: Decision[] = [];
    for (const each of decisionsBefore(this.pieces, this.instructions, at, pc))
      if (decisions.push(each) === MAX_DECISIONS) break;
    for (const [i, decision] of decisions.entries()) {
      if (this.slicesLeft-- <= 0) break;
      // In `a || b`, each part has a branch to the same place.
      const end = decisions.findIndex((each, j) => j > i && (each.otherWay !== decision.otherWay || each.isSample));
      const slice = this.slice(decisions.slice(i, end < 0 ? undefined : end).map(seedOf));
      const isFruitful = this.isFruitful(slice);
      const isIncidental = decision.onlyDelays || this.program.isInLibrary(stepOf(decision).pc);
      if (!isFruitful && isIncidental) continue;
      if (decision.isSample) return undefined;
      const chosen = this.orChoiceOfConstants(slice);
      if (!this.isClosed(chosen) || this.sharedOf(chosen).length > 0) return chosen;
    }
    return undefined;
  }
}
