/**
 * An escape analysis and a taint analysis, which find what in a module no other thread can influence.
 *
 * A stack variable is private if it is only ever loaded and stored whole, so that its address never escapes. Accesses
 * to it need no hook. A value is tainted if it may depend on any other memory, on a function in another module, or on
 * an operation that the solver does not compute exactly. Only branches on tainted values are logged: symbolic execution
 * works out the others by itself.
 *
 * Taint spreads along a graph of data flow that ignores control flow and calling context. A value in it is named by its
 * function and its own name, as in "@main %3".
 */
import {
  calleeOf,
  isAnnotation,
  isCall,
  type Instruction,
  type Module,
  type Operand,
  type Procedure,
} from "../ir/model.js";
import { memo } from "../../support/collections.js";

/** The operations that the solver computes exactly. */
const EXACT = /^(add|sub|mul|[su]div|[su]rem|shl|[al]shr|and|or|xor|icmp|select|phi|trunc|[sz]ext|bitcast|freeze)$/;
/** Stands for a function's return value in the graph. */
const RETURNED = "returned";

export const instructionsOf = ({ blocks }: Procedure): Instruction[] => blocks.flatMap((block) => block.instructions);

const localName = (operand: Operand | undefined): string => (operand?.kind === "local" ? operand.name : "");

function privateVariables(procedure: Procedure): Set<string> {
  const instructions = instructionsOf(procedure).filter((each) => !isAnnotation(each));
  const used = new Set(instructions.flatMap(({ names }) => names));
  const found = new Set(
    instructions
      .filter(
        ({ op, operands, elementType: subject }) => op === "alloca" && operands.length === 0 && subject!.size <= 16,
      )
      .map(({ result }) => result!),
  );
  const sizes = new Map(instructions.map(({ result, elementType: subject }) => [result, subject?.bits]));
  for (const { op, operands, names, result, type } of instructions) {
    if (op === "bitcast" && !used.has(result!)) continue; // It only serves an annotation.
    const address = op === "load" || op === "store" ? localName(operands[0]) : "";
    const isWhole = sizes.get(address) === (operands[1]?.type ?? type).bits && localName(operands[1]) !== address;
    for (const name of names) if (name !== address || !isWhole) found.delete(name);
  }
  return found;
}

export class SharingAnalysis {
  /** The functions and variables whose addresses are taken, other than to call them. */
  readonly addressTaken: Set<string>;
  private readonly privates = new Map<Procedure, Set<string>>();
  private readonly tainted = new Set<string>();
  /** For each value, those that are computed from it. */
  private readonly flows = new Map<string, string[]>();

  constructor(private readonly module: Module) {
    const procedures = [...module.procedures.values()];
    this.addressTaken = new Set(
      procedures
        .flatMap(instructionsOf)
        .filter((each) => !isAnnotation(each))
        .flatMap((each) => {
          const called = isCall(each) ? each.names.indexOf(calleeOf(each) ?? "") : -1;
          return each.names.filter((name, i) => name.startsWith("@") && i !== called);
        }),
    );
    for (const procedure of procedures) {
      const { name, isLocal, parameters } = procedure;
      this.privates.set(procedure, privateVariables(procedure));
      if (!isLocal || this.addressTaken.has(name) || module.usedInInitialisers.has(name))
        for (const parameter of parameters) this.tainted.add(`${name} ${parameter}`);
      for (const instruction of instructionsOf(procedure)) this.addFlows(procedure, instruction);
    }
    // A Set also iterates over what is added meanwhile, so this computes the transitive closure.
    for (const value of this.tainted) for (const other of this.flows.get(value) ?? []) this.tainted.add(other);
  }

  isPrivate(procedure: Procedure, name: string): boolean {
    return this.privates.get(procedure)!.has(name);
  }

  /** Whether a load or a store accesses a private variable. */
  accessesPrivate(procedure: Procedure, { operands }: Instruction): boolean {
    return this.isPrivate(procedure, localName(operands[0]));
  }

  isTainted({ name }: Procedure, operand: Operand): boolean {
    return operand.kind === "local" ? this.tainted.has(`${name} ${operand.name}`) : !this.isConstant(operand);
  }

  private isConstant(operand: Operand): boolean {
    if (operand.kind !== "expression") return operand.kind === "constant" || operand.kind === "global";
    const { op, operands } = operand.expression;
    return (op === "getelementptr" || op === "bitcast") && operands.every((each) => this.isConstant(each));
  }

  /** Adds an instruction's edges to the graph, or taints its result outright. */
  private addFlows(procedure: Procedure, instruction: Instruction): void {
    const { op, operands, result, type } = instruction;
    const qualified = (name: string): string => `${procedure.name} ${name}`;
    const link = (from: string, to: string): void => void memo(this.flows, from, () => []).push(to);
    const flow = (from: Operand | undefined, to: string): void => {
      if (from?.kind === "local") link(qualified(from.name), to);
      else if (!from || !this.isConstant(from)) this.tainted.add(to);
    };
    const callee = isCall(instruction) ? this.module.procedures.get(calleeOf(instruction) ?? "") : undefined;
    const isPrivate = (op === "load" || op === "store") && this.accessesPrivate(procedure, instruction);
    callee?.parameters.forEach((parameter, i) => flow(operands[i + 1], `${callee.name} ${parameter}`));
    if (op === "store" && isPrivate) flow(operands[1], qualified(localName(operands[0])));
    if (op === "ret") flow(operands[0], qualified(RETURNED));
    if (!result || op === "alloca") return;
    if (callee?.isLocal) link(`${callee.name} ${RETURNED}`, qualified(result));
    else if (isPrivate || op === "getelementptr" || (EXACT.test(op) && type.kind !== "vector"))
      for (const operand of operands) flow(operand, qualified(result));
    else this.tainted.add(qualified(result));
  }
}
