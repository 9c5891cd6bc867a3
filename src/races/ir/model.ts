/** A module of LLVM's IR, as far as friday looks into it. Names keep their `%` or `@`. */
import type { Type } from "./types.js";

export type Operand = {
  type: Type;
  /** How the type and the value are written. */
  typeText: string;
  text: string;
  /** For an argument that is passed as a copy of what it points to. */
  copied?: Type;
} & (
  | { kind: "local" | "global"; name: string }
  | { kind: "constant"; value: bigint }
  | { kind: "expression"; expression: Operation }
  | { kind: "aggregate"; members: Operand[] }
  | { kind: "assembly" | "other" }
);

export interface Operation {
  /** `unknown` if it could not be read. */
  op: string;
  /** Of the result. */
  type: Type;
  /** A call's first is what it calls. A store's is the address, and a switch's are followed by its cases. */
  operands: Operand[];
  /** Where a terminator leads, or where a phi's operands come from. A switch's default is first. */
  labels: string[];
  /** The condition of a comparison, or the operation of an `atomicrmw`. */
  variant?: string;
  /** What is allocated, or what a `getelementptr` starts from. */
  subject?: Type;
  indices?: number[];
  /** Of an atomic access or a fence. */
  ordering?: string;
  alignment?: number;
}

export interface Instruction extends Operation {
  result?: string;
  /** How a call's result type is written. */
  typeText?: string;
  /** How the whole type of the function is written, which a call does only if it takes more arguments than it names. */
  signature?: string;
  /** The index of its first line in the text, and how many it has. */
  line: number;
  lineCount: number;
  /** The name of its place in the source, as in `!12`. */
  place?: string;
  /** Every local and global name in it, but for its result. */
  names: string[];
}

export interface Block {
  label: string;
  instructions: Instruction[];
}

export interface Procedure {
  name: string;
  /** No other module can name it. */
  isLocal: boolean;
  /** Another module may have one that takes its place. */
  isWeak: boolean;
  line: number;
  parameters: string[];
  /** Those that point to a copy which the caller has made. */
  copies: { name: string; typeText: string }[];
  blocks: Block[];
}

export interface Variable {
  isLocal: boolean;
  isThreadLocal: boolean;
  /** How the type of its address is written. */
  addressType: string;
}

export interface SourceLine {
  file: string;
  line: number;
}

export interface Module {
  lines: string[];
  procedures: Map<string, Procedure>;
  variables: Map<string, Variable>;
  /** Other names of functions. */
  aliases: Map<string, string>;
  /** The functions that choose another when the program is loaded. */
  resolvers: Set<string>;
  /** The global names that the values of variables mention. */
  mentioned: Set<string>;
  /** By the name of each function, declared or defined, how the type of its address is written. */
  signatures: Map<string, string>;
  pointerTo(type: string): string;
  sourceOf(place: string | undefined): SourceLine | undefined;
}

export const isCall = ({ op }: Operation): boolean => op === "call" || op === "invoke";

/** The function that a call names, even if it casts that first. */
export function calleeOf({ operands: [target] }: Operation): string | undefined {
  if (target?.kind === "expression" && target.expression.op === "bitcast") return calleeOf(target.expression);
  return target?.kind === "global" ? target.name : undefined;
}

/** These only tell the compiler something. */
export const isAnnotation = (operation: Operation): boolean =>
  isCall(operation) &&
  /^@llvm\.(dbg|lifetime|assume|experimental\.noalias|invariant|prefetch|stackrestore|donothing)\b/.test(
    calleeOf(operation) ?? "",
  );
