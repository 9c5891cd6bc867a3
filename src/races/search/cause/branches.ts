/** Finds the branch that decided that a thread would come to some instruction: its control dependence. */
import { stackPointerOf, type Instruction, type Instructions } from "../../execution/instructions.js";
import { stepOf, stepsBefore, type StepAt } from "./slice.js";
import type { Piece } from "./steps.js";

/** If this many instructions can be reached without passing the goal, it is taken to be avoidable. */
const MAX_EXPLORED = 4000;
const MAX_STRAIGHT = 32;

export interface Decision extends StepAt {
  /** Where its other way leads. */
  otherWay: number;
  /** Its other way only comes back to it, as at the end of a loop. */
  onlyDelays: boolean;
  /** The execution that decided lies in a gap, and this is an earlier one. */
  isSample: boolean;
}

/** Whether the code at `from` can leave its function without passing a goal, or else come back to `branch`. */
function explore(
  decode: (pc: number) => Instruction,
  from: number,
  branch: number,
  goals: ReadonlySet<number>,
): "avoids" | "returns" | undefined {
  const reached = new Set([from]);
  for (const pc of reached) {
    if (goals.has(pc) || pc === branch) continue;
    const { flow, next, target } = decode(pc);
    if (flow === "return" || flow === "indirect" || reached.size > MAX_EXPLORED) return "avoids";
    if (flow === "jump" || flow === "branch") reached.add(target);
    if (flow !== "jump" && flow !== "trap") reached.add(next);
  }
  return reached.has(branch) ? "returns" : undefined;
}

/**
 * The branches that have led to the instruction at `pc`, which comes at `from`. The first could have avoided it, the
 * second could have avoided the first, and so on outwards through the callers.
 */
export function* decisionsBefore(
  pieces: Piece[],
  instructions: Instructions,
  from: StepAt,
  pc: number,
): Generator<Decision> {
  const decode = (at: number): Instruction => instructions.at(at, from.piece.after.process);
  const goals = new Set([pc]);
  let later = pc;
  /** While the steps are those of a function that has returned, the stack pointer at its return. */
  let calleeStack: number | undefined;
  let exit: number | undefined;
  for (const at of stepsBefore(pieces, from)) {
    const { pc, instruction, registers } = stepOf(at);
    const { flow, next, target } = instruction;
    const isLastOfPiece = at.index === at.piece.steps.length - 1 && at.piece !== from.piece;
    const following = isLastOfPiece ? pieces[pieces.indexOf(at.piece) + 1] : undefined;
    if (following?.gap && calleeStack === undefined) {
      const stack = stackPointerOf(following.steps[0]?.registers ?? following.registers);
      if (stackPointerOf(registers) > stack) return;
      if (stackPointerOf(registers) < stack) calleeStack = stack - 1;
      exit = following.gap.endPc;
    }
    const taken = isLastOfPiece ? at.piece.endPc : later;
    later = pc;
    if (calleeStack !== undefined) {
      if (stackPointerOf(registers) > calleeStack) calleeStack = undefined;
      continue;
    }
    if (flow === "return") calleeStack = stackPointerOf(registers);
    if (flow === "call") goals.add(pc);
    if (flow !== "branch" || goals.has(pc)) continue;
    // Until the branch that ended a gap is found, the steps are those of an earlier round of its loop.
    const isSample = exit !== undefined;
    if (isSample && next !== exit && target !== exit) continue;
    const otherWay = (exit ?? taken) === target ? next : target;
    exit = undefined;
    const outcome = explore(decode, otherWay, pc, goals);
    if (!outcome) continue;
    goals.add(pc);
    yield { ...at, otherWay, onlyDelays: outcome === "returns", isSample };
  }
}

/**
 * The branch that kept a constant in its register, as in `result = NULL; if (found) result = entry`. It comes before
 * the constant is used, and its other way goes straight to an instruction that replaces it.
 */
export function branchThatKept(instructions: Instructions, { piece, index }: StepAt): StepAt | undefined {
  const [byte = -1] = piece.steps[index]!.instruction.writes;
  for (let i = index + 1; i + 1 < piece.steps.length; i++) {
    const { flow, next, target, reads, addressing, writes } = piece.steps[i]!.instruction;
    if (flow === "call" || flow === "return" || [...reads, ...addressing, ...writes].includes(byte)) return undefined;
    let pc = piece.steps[i + 1]!.pc === target ? next : target;
    for (let left = flow === "branch" ? MAX_STRAIGHT : 0; left > 0; left--) {
      const other = instructions.at(pc, piece.after.process);
      if (other.writes.includes(byte)) return { piece, index: i };
      if (!["next", "call", "jump"].includes(other.flow) || other.reads.includes(byte)) break;
      pc = other.flow === "jump" ? other.target : other.next;
    }
  }
  return undefined;
}
