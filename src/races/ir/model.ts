/**
 * The parts of a module of LLVM IR that friday uses. Names keep their `%` or `@`. Types and values also keep their
 * text, because `friday cc` writes them back into the IR.
 */
import type { Type } from "./types.js";

export type Operand = {
  type: Type;
  /** The type and the value as they are written in the IR. */
  typeText: string;
  text: string;
  /** For a `byval` argument, which is passed as a copy of what it points to: the type of that copy. */
  byvalType?: Type;
} & (
  | { kind: "local" | "global"; name: string }
  | { kind: "constant"; value: bigint }
  | { kind: "expression"; expression: Operation }
  | { kind: "aggregate"; members: Operand[] }
  | { kind: "assembly" | "other" }
);

/** What instructions and constant expressions have in common. */
export interface Operation {
  /** The opcode, or `unknown` if it could not be parsed. */
  op: string;
  /** The type of the result. */
  type: Type;
  /**
   * The first is the callee of a call, or the address of a store. A switch has its condition, and then its cases'
   * values.
   */
  operands: Operand[];
  /** Where a terminator leads, or where a phi's operands come from. A switch's default is first. */
  labels: string[];
  /**
   * The predicate of a comparison, the operation of an `atomicrmw`, a fence's `singlethread`, or an `unknown`'s opcode.
   */
  variant?: string;
  /** The type that an `alloca` allocates, or that a `getelementptr` indexes into. */
  elementType?: Type;
  /** The indices of an `extractvalue` or an `insertvalue`. */
  indices?: number[];
  /** The memory ordering of an atomic access or a fence. */
  ordering?: string;
  alignment?: number;
}

export interface Instruction extends Operation {
  result?: string;
  /** The text of a call's result type. */
  typeText?: string;
  /** The text of the callee's whole type, which a call has only if the callee is variadic. */
  signature?: string;
  /** The index of its first line in the text, and how many it has. */
  line: number;
  lineCount: number;
  /** Its debug location, as the name of a metadata node such as `!12`. */
  debugLocation?: string;
  /** Every local and global name in it, except its result. */
  names: string[];
}

export interface Block {
  label: string;
  instructions: Instruction[];
}

/** A function that the module defines. */
export interface Procedure {
  name: string;
  /** It has internal or private linkage, so no other module can name it. */
  isLocal: boolean;
  /** A definition in another module may override it. */
  isWeak: boolean;
  line: number;
  parameters: string[];
  /** The `byval` parameters, each of which points to a copy that the caller has made. */
  byvalParameters: { name: string; typeText: string }[];
  blocks: Block[];
}

export interface Variable {
  isLocal: boolean;
  isThreadLocal: boolean;
  /** The text of the type of its address. */
  addressType: string;
}

/** What the debug information says about a global variable. */
export interface DebugVariable {
  /** The DWARF operations that compute its value from its address. Usually there are none. */
  expression: string;
  /** The size of its type in the source, or zero if that is not given. */
  bits: number;
  isUnsigned: boolean;
}

export interface SourceLine {
  file: string;
  line: number;
}

export interface Module {
  lines: string[];
  procedures: Map<string, Procedure>;
  variables: Map<string, Variable>;
  /** Maps each alias to the name that it stands for. */
  aliases: Map<string, string>;
  /** The `ifunc` resolvers, which choose an implementation when the program is loaded. */
  resolvers: Set<string>;
  /** The global names that occur in the initialisers of variables. */
  usedInInitialisers: Set<string>;
  /** For each function, declared or defined, the text of the type of its address. */
  signatures: Map<string, string>;
  /** The text of a pointer type, in the syntax that this module uses: `ptr`, or the older `T*`. */
  pointerTo(type: string): string;
  /** Undefined if a global variable has no debug information. */
  debugVariableOf(name: string): DebugVariable | undefined;
  /** Resolves a debug location. */
  sourceOf(debugLocation: string | undefined): SourceLine | undefined;
}

export const isCall = ({ op }: Operation): boolean => op === "call" || op === "invoke";

/** The function that a call names, even through a cast. Undefined for an indirect call. */
export function calleeOf({ operands: [target] }: Operation): string | undefined {
  if (target?.kind === "expression" && target.expression.op === "bitcast") return calleeOf(target.expression);
  return target?.kind === "global" ? target.name : undefined;
}

/** Whether this calls an intrinsic that the solver can ignore, such as debug information or a hint to the optimiser. */
export const isAnnotation = (operation: Operation): boolean =>
  isCall(operation) &&
  /^@llvm\.(dbg|lifetime|assume|experimental\.noalias|invariant|prefetch|stackrestore|donothing)\b/.test(
    calleeOf(operation) ?? "",
  );
