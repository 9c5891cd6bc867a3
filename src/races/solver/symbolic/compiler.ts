/**
 * Compiles functions of the IR to closures for the interpreter, each on its first call. Every SSA value and constant
 * gets a register. So does a local variable that no other thread can see: its loads and stores have no hook, and become
 * moves between registers.
 */
import { calleeOf, isAnnotation, isCall, type Block, type Instruction, type Operand } from "../../ir/model.js";
import { POINTER, memberOf } from "../../ir/types.js";
import { memo } from "../../../support/collections.js";
import { known, type Known } from "../values/bits.js";
import { siteKey, type Definition, type Program, type Unit } from "../inputs/program.js";
import { OPAQUE, Unmodelled, isKnown, type Value } from "../values/terms.js";
import { access } from "./accesses.js";
import { failureRoutesFrom } from "./assertions.js";
import { combine, computation, intrinsic, type Computation } from "./computations.js";
import { enter, type Action, type Frame, type Interpreter, type Point, type Routine } from "./interpreter.js";

type Jump = (registers: Value[], frame: Frame) => void;

/**
 * These instructions have no model, but only compute: their result is left open. Any other without one ends the trace.
 */
const ONLY_COMPUTES = /^(extractelement|insertelement|shufflevector)$/;

export class Compiler {
  private readonly routines = new Map<Definition["procedure"], Routine>();

  constructor(readonly program: Program) {}

  routineOf(name: string, unit?: Unit): Routine | undefined {
    const definition = this.program.definitionOf(name, unit);
    if (!definition) return undefined;
    let routine = this.routines.get(definition.procedure);
    if (routine) return routine;
    const parameterCount = definition.procedure.parameters.length;
    routine = { code: [], points: [], registers: [], parameterCount, hasNoEffect: false };
    this.routines.set(definition.procedure, routine);
    new Translation(this, definition, routine).run();
    return routine;
  }
}

class Translation {
  private readonly slots = new Map<string, number>();
  private readonly blocks: Map<string, Block>;
  private readonly starts = new Map<string, { at: number }>();
  /** Runs on entry to the function, and computes the constants. Some depend on the thread. */
  private readonly prologue: Action[] = [];

  constructor(
    private readonly compiler: Compiler,
    private readonly definition: Definition,
    private readonly routine: Routine,
  ) {
    this.blocks = new Map(definition.procedure.blocks.map((block) => [block.label, block]));
    for (const name of definition.procedure.parameters) this.slotNamed(name);
  }

  run(): void {
    const { routine, prologue } = this;
    const { procedure, unit } = this.definition;
    const add = (action: Action, instruction: Instruction): void => {
      routine.code.push(action);
      routine.points.push(this.pointOf(instruction));
    };
    add((...parts) => prologue.forEach((action) => action(...parts)), procedure.blocks[0]!.instructions[0]!);
    for (const [i, { name }] of procedure.byvalParameters.entries()) {
      const first = this.pointOf(procedure.blocks[0]!.instructions[0]!);
      const key = siteKey(unit.embedded.id, unit.embedded.notes[procedure.line]!.site + i);
      const point = { ...first, key, instruction: { ...first.instruction, type: POINTER } };
      const slot = this.slotNamed(name);
      prologue.push(({ host }, registers) => (registers[slot] = host.findCopy(point, registers[slot]!)));
    }
    for (const block of procedure.blocks) {
      this.startOf(block.label).at = routine.code.length;
      for (const instruction of block.instructions)
        if (instruction.op !== "phi" && !isAnnotation(instruction))
          add(this.translate(block, instruction), instruction);
    }
    const isSilent = (each: Instruction): boolean =>
      !unit.embedded.notes[each.line] &&
      (each.op !== "ret" || each.operands.length === 0) &&
      !/^(unknown|unreachable)$/.test(each.op) &&
      (!isCall(each) ||
        isAnnotation(each) ||
        this.compiler.routineOf(calleeOf(each) ?? "", unit)?.hasNoEffect === true);
    routine.hasNoEffect = procedure.blocks.every(({ instructions }) => instructions.every(isSilent));
  }

  private pointOf(instruction: Instruction): Point {
    const { unit, procedure } = this.definition;
    const note = unit.embedded.notes[instruction.line];
    const key = siteKey(unit.embedded.id, note?.site);
    const source = unit.module.sourceOf(instruction.debugLocation);
    return { key, function: procedure.name.slice(1), source, unit, instruction, note };
  }

  private startOf(label: string): { at: number } {
    return memo(this.starts, label, () => ({ at: 0 }));
  }

  private slotNamed(name: string, value: Value = OPAQUE): number {
    return memo(this.slots, name, () => this.routine.registers.push(value) - 1);
  }

  private slotOf(operand: Operand): number {
    if (operand.kind === "local") return this.slotNamed(operand.name);
    const key = `${operand.type.bits} ${operand.text}`;
    if (operand.kind === "constant" || this.slots.has(key))
      return this.slotNamed(key, operand.kind === "constant" ? known(operand.value) : OPAQUE);
    const { unit } = this.definition;
    const slot = this.slotNamed(key, operand.kind === "global" ? unit.addresses.get(operand.name) : OPAQUE);
    const offset = operand.kind === "global" ? this.compiler.program.threadLocalOffset(unit, operand.name) : undefined;
    const compute = this.constant(operand);
    if (offset !== undefined) this.prologue.push(({ host }, registers) => (registers[slot] = host.threadLocal(offset)));
    if (compute) this.prologue.push(({ host }, registers) => (registers[slot] = compute(host, registers)));
    return slot;
  }

  private constant(operand: Operand): Computation | undefined {
    const slotsOf = (operands: Operand[]): number[] => operands.map((each) => this.slotOf(each));
    if (operand.kind === "expression") return computation(operand.expression, slotsOf(operand.expression.operands));
    if (operand.kind !== "aggregate") return undefined;
    const { type, members } = operand;
    const slots = slotsOf(members);
    return (on, registers) =>
      combine(
        on,
        type.bits,
        slots.map((slot, i) => [registers[slot]!, members[i]!.type.bits, 8 * memberOf(type, i).offset]),
      );
  }

  private jump(from: Block, label: string): Jump {
    const start = this.startOf(label);
    const phis = this.blocks.get(label)!.instructions.filter(({ op }) => op === "phi");
    const sources = phis.map(({ operands, labels }) => this.slotOf(operands[labels.indexOf(from.label)]!));
    const targets = phis.map(({ result }) => this.slotNamed(result!));
    if (phis.length === 0) return (_, frame) => (frame.next = start.at);
    const values: Value[] = [];
    return (registers, frame) => {
      for (let i = 0; i < sources.length; i++) values[i] = registers[sources[i]!]!;
      for (let i = 0; i < sources.length; i++) registers[targets[i]!] = values[i]!;
      frame.next = start.at;
    };
  }

  private translate(block: Block, instruction: Instruction): Action {
    const { op, operands, type, elementType: subject, variant } = instruction;
    const point = this.pointOf(instruction);
    const slots = operands.map((operand) => this.slotOf(operand));
    const [a, b] = slots as [number, number];
    const result = this.slotNamed(instruction.result ?? "");
    if (op === "br" || op === "switch") return this.decision(block, point, a);
    if (isCall(instruction)) return this.call(block, point, slots, result);
    if (op === "load" && !point.note) return (_, registers) => (registers[result] = registers[a]!);
    if (op === "store" && !point.note) return (_, registers) => (registers[a] = registers[b]!);
    if (/^(load|store|fence|cmpxchg|atomicrmw)$/.test(op)) return access(point, slots, result);
    if (op === "alloca")
      return ({ host }, registers) => {
        const count = slots.length === 0 ? 1 : host.resize(registers[a]!, operands[0]!.type.bits, 64);
        if (point.note) registers[result] = host.allocate(point, host.compute("mul", 64, count, subject!.size));
      };
    if (op === "ret")
      return (thread, registers, frame) => leave(thread, point, frame, slots.length > 0 ? registers[a]! : 0);
    if (op === "unreachable" || (op === "unknown" && !ONLY_COMPUTES.test(variant!)))
      return () => {
        throw new Unmodelled(`the instruction ${variant ?? op}`);
      };
    const compute = computation(instruction, slots);
    if (!compute) return this.unknown(point, result, `the instruction ${variant ?? op} on a vector or a long double`);
    if (!/^[su](div|rem)$/.test(op)) return ({ host }, registers) => (registers[result] = compute(host, registers));
    return ({ host }, registers) => {
      host.ensure(host.compute("ne", type.bits, registers[b]!, 0));
      registers[result] = compute(host, registers);
    };
  }

  private unknown(point: Point, result: number, what: string): Action {
    return ({ host }, registers) => (registers[result] = host.unknown(point, what, point.instruction.type.bits));
  }

  private decision(block: Block, point: Point, slot: number | undefined): Action {
    const { op, labels, operands } = point.instruction;
    const jumps = labels.map((label) => this.jump(block, label));
    if (slot === undefined) return (_, registers, frame) => jumps[0]!(registers, frame);
    const cases = operands.slice(1).map((each) => this.routine.registers[this.slotOf(each)] as Known);
    if (!point.note)
      return (_, registers, frame) => {
        const value = registers[slot]!;
        if (!isKnown(value)) throw new Unmodelled("a branch on a variable that has no value");
        jumps[op === "br" ? 1 - Number(value) : cases.indexOf(value) + 1]!(registers, frame);
      };
    point.failureRoutes = labels.map((label, i) =>
      labels.indexOf(label) === i ? failureRoutesFrom(label, this.blocks, (each) => this.pointOf(each), point) : [],
    );
    if (op === "switch")
      return ({ host }, registers, frame) =>
        jumps[host.choose(point, registers[slot]!, cases) ?? -1]?.(registers, frame);
    return ({ host }, registers, frame) => {
      const outcome = host.branch(point, registers[slot]!);
      if (outcome !== undefined) jumps[outcome ? 0 : 1]!(registers, frame);
    };
  }

  private call(block: Block, point: Point, [target, ...slots]: number[], result: number): Action {
    const { instruction, note, unit } = point;
    const { compiler } = this;
    const named = instruction.operands[0]!.kind === "assembly" ? "@asm" : calleeOf(instruction);
    if (named?.startsWith("@llvm.") && !note) {
      if (named === "@llvm.va_end") return () => {};
      const compute = intrinsic(named, instruction, slots);
      if (!compute) return this.unknown(point, result, named.slice(1));
      return ({ host }, registers) => (registers[result] = compute(host, registers));
    }
    const onward = instruction.op === "invoke" ? this.jump(block, instruction.labels[0]!) : undefined;
    const copies = instruction.operands.slice(1).map(({ byvalType: copied }) => copied?.size);
    const fixed = named === undefined ? undefined : { name: named, unit };
    const call: Action = (thread, registers, frame) => {
      const { host } = thread;
      const address = fixed ? 0 : host.target(point, registers[target!]!);
      if (address === undefined) return;
      const callee = fixed ?? compiler.program.functionAt(Number(address));
      const routine = callee && compiler.routineOf(callee.name, callee.unit);
      const args = slots.map((slot) => registers[slot]!);
      if (!routine) {
        registers[result] = host.callExternal(point, callee?.name.slice(1) ?? "", args);
        return;
      }
      if (note) host.begin(point, copies.some(Boolean) ? "fenced" : "plain");
      copies.forEach((size, i) => {
        if (size) args[i] = host.copyArgument(args[i]!, size);
      });
      if (!routine.hasNoEffect) thread.frame = enter(routine, args, frame, result);
    };
    if (!onward) return call;
    // An `invoke` takes two actions: the call, and the jump to its normal label once that has returned.
    this.routine.code.push(call);
    this.routine.points.push(point);
    return (_, registers, frame) => onward(registers, frame);
  }
}

function leave(thread: Interpreter, point: Point, { caller, result }: Frame, value: Value): void {
  if (!caller) return thread.host.finish(point, value);
  caller.registers[result] = value;
  thread.frame = caller;
  const { note, instruction } = thread.point;
  if (note && calleeOf(instruction) === undefined) thread.host.returnedToIndirectCall(thread.point);
}
