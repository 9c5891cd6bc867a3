/**
 * Finds what in a module no other thread can have a say in.
 *
 * A variable on the stack is private if it is only ever loaded and stored whole. A value is foreign if it may depend on
 * other memory, on a function elsewhere, or on anything that the solver does not compute exactly. Only the branches on
 * foreign values are logged: symbolic execution works out the others by itself.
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

const EXACT = /^(add|sub|mul|[su]div|[su]rem|shl|[al]shr|and|or|xor|icmp|select|phi|trunc|[sz]ext|bitcast|freeze)$/;
const RETURNED = "returned";

export const instructionsOf = ({ blocks }: Procedure): Instruction[] => blocks.flatMap((block) => block.instructions);

const localName = (operand: Operand | undefined): string => (operand?.kind === "local" ? operand.name : "");

function privateVariables(procedure: Procedure): Set<string> {
  const instructions = instructionsOf(procedure).filter((each) => !isAnnotation(each));
  const used = new Set(instructions.flatMap(({ names }) => names));
  const found = new Set(
    instructions
      .filter(({ op, operands, subject }) => op === "alloca" && operands.length === 0 && subject!.size <= 16)
      .map(({ result }) => result!),
  );
  const sizes = new Map(instructions.map(({ result, subject }) => [result, subject?.bits]));
  for (const { op, operands, names, result, type } of instructions) {
    if (op === "bitcast" && !used.has(result!)) continue; // It only serves an annotation.
    const address = op === "load" || op === "store" ? localName(operands[0]) : "";
    const isWhole = sizes.get(address) === (operands[1]?.type ?? type).bits && localName(operands[1]) !== address;
    for (const name of names) if (name !== address || !isWhole) found.delete(name);
  }
  return found;
}

export class Sharing {
  /** The functions and variables whose addresses are used, other than by calling them. */
  readonly addressed: Set<string>;
  private readonly privates = new Map<Procedure, Set<string>>();
  private readonly foreign = new Set<string>();
  /** By a value, those that are computed from it. */
  private readonly flows = new Map<string, string[]>();

  constructor(private readonly module: Module) {
    const procedures = [...module.procedures.values()];
    this.addressed = new Set(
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
      if (!isLocal || this.addressed.has(name) || module.mentioned.has(name))
        for (const parameter of parameters) this.foreign.add(`${name} ${parameter}`);
      for (const instruction of instructionsOf(procedure)) this.connect(procedure, instruction);
    }
    for (const value of this.foreign) for (const other of this.flows.get(value) ?? []) this.foreign.add(other);
  }

  isPrivate(procedure: Procedure, name: string): boolean {
    return this.privates.get(procedure)!.has(name);
  }

  /** Whether a load or a store is of a private variable. */
  staysPrivate(procedure: Procedure, { operands }: Instruction): boolean {
    return this.isPrivate(procedure, localName(operands[0]));
  }

  isForeign({ name }: Procedure, operand: Operand): boolean {
    return operand.kind === "local" ? this.foreign.has(`${name} ${operand.name}`) : !this.isPlain(operand);
  }

  private isPlain(operand: Operand): boolean {
    if (operand.kind !== "expression") return operand.kind === "constant" || operand.kind === "global";
    const { op, operands } = operand.expression;
    return (op === "getelementptr" || op === "bitcast") && operands.every((each) => this.isPlain(each));
  }

  private connect(procedure: Procedure, instruction: Instruction): void {
    const { op, operands, result, type } = instruction;
    const own = (name: string): string => `${procedure.name} ${name}`;
    const link = (from: string, to: string): void => void memo(this.flows, from, () => []).push(to);
    const flow = (from: Operand | undefined, to: string): void => {
      if (from?.kind === "local") link(own(from.name), to);
      else if (!from || !this.isPlain(from)) this.foreign.add(to);
    };
    const callee = isCall(instruction) ? this.module.procedures.get(calleeOf(instruction) ?? "") : undefined;
    const isPrivate = (op === "load" || op === "store") && this.staysPrivate(procedure, instruction);
    callee?.parameters.forEach((parameter, i) => flow(operands[i + 1], `${callee.name} ${parameter}`));
    if (op === "store" && isPrivate) flow(operands[1], own(localName(operands[0])));
    if (op === "ret") flow(operands[0], own(RETURNED));
    if (!result || op === "alloca") return;
    if (callee?.isLocal) link(`${callee.name} ${RETURNED}`, own(result));
    else if (isPrivate || op === "getelementptr" || (EXACT.test(op) && type.kind !== "vector"))
      for (const operand of operands) flow(operand, own(result));
    else this.foreign.add(own(result));
  }
}
