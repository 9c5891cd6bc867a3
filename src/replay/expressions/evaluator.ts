/** Evaluates C expressions on nodes: by compiled reads where it can, and by the node's GDB otherwise. */
import { cString } from "../../../gdb-bridge/mi-parser.js";
import { GdbDied } from "../../../gdb-bridge/mi-session.js";
import type { NodeGdb, Scope } from "../../../gdb-bridge/node-gdb.js";
import { joinAddress } from "../../../gdb-bridge/symbols.js";
import type { Value } from "../../../gdb-bridge/types.js";
import { memo } from "../../support/collections.js";
import { Status, UserError } from "../../support/errors.js";
import type { ReplayNode } from "../node.js";
import type { Program, Programs } from "../program.js";
import { compileExpression, type Compiled, type FrameScope } from "./compile.js";
import { BadAddress, Memory } from "./memory.js";
import { ARGUMENT } from "./path.js";
import { decode } from "./values.js";

/** What a script may put inside an expression. */
export type Argument = number | bigint | boolean | string | null;

const MAX_VALUE_SIZE = 256 << 20;

/** An argument as C source. It is always one literal, so it cannot change what the expression around it does. */
function literal(value: Argument): string {
  if (typeof value === "string") return cString(value);
  if (typeof value !== "number" || Number.isSafeInteger(value)) {
    const integer = BigInt(value ?? 0);
    if (integer < -(2n ** 63n) || integer >= 2n ** 64n) throw new UserError(`${integer} does not fit in 64 bits`);
    return `(${integer}${integer >= 2n ** 63n ? "ULL" : ""})`;
  }
  if (!Number.isFinite(value)) throw new UserError(`${value} has no form in C`);
  return `(${value.toExponential()})`;
}

const isWord = (value: Argument): boolean =>
  Number.isSafeInteger(value) || (typeof value === "bigint" && BigInt.asIntN(64, value) === value);

/** The name in GDB's complaint about an unknown symbol. */
export const missingSymbol = (error: unknown): string | undefined =>
  error instanceof UserError
    ? /^(?:No symbol|Function) "(.*)" (?:in current context|not defined)/.exec(error.message)?.[1]
    : undefined;

export class Evaluator {
  private readonly compiled = new Map<Program, Map<string, Compiled | undefined>>();

  /** Without `compiling`, GDB evaluates everything. */
  constructor(
    readonly programs: Programs,
    readonly gdbOf: (node: ReplayNode) => NodeGdb,
    private readonly compiling: boolean,
  ) {}

  compile(node: ReplayNode, scope: Scope, text: string): Compiled | undefined {
    if (scope === "frame" && this.gdbOf(node).hasOtherFrame) return undefined;
    const program = this.programs.of(node);
    const pc = scope === "frame" ? program.fromNode(node, node.process.report.pc) : undefined;
    return this.compileFor(program, text, pc && { pc, addressCode: (name) => this.gdbOf(node).addressCode(name) });
  }

  compileFor(program: Program, text: string, frame?: FrameScope): Compiled | undefined {
    if (!this.compiling) return undefined;
    const cache = memo(this.compiled, program, () => new Map<string, Compiled | undefined>());
    return memo(cache, `${frame ? joinAddress(frame.pc) : ""} ${text}`, () =>
      compileExpression(text, program.symbols, frame),
    );
  }

  /** `text` has an ARGUMENT mark for each of `values`. */
  read(node: ReplayNode, scope: Scope, text: string, values: Argument[]): Value {
    try {
      const compiled = values.every(isWord) ? this.compile(node, scope, text) : undefined;
      if (compiled)
        return this.readCompiled(compiled, new Memory(node, this.programs.of(node), (values as number[]).map(BigInt)));
      const source = text.split(ARGUMENT).reduce((all, part, i) => all + literal(values[i - 1]!) + part);
      return this.gdbOf(node).evaluate(source, scope, "read").value;
    } catch (error) {
      throw this.explain(error, node);
    }
  }

  holds(node: ReplayNode, condition: string): boolean {
    try {
      return this.gdbOf(node).evaluate(condition, "frame", "condition").value === true;
    } catch (error) {
      throw this.explain(error, node);
    }
  }

  private readCompiled({ type, bytes }: Compiled, memory: Memory): Value {
    if (type.size > MAX_VALUE_SIZE)
      throw new UserError(`the value is larger than the limit of ${MAX_VALUE_SIZE >> 20} MiB`);
    const value = decode(type, bytes(memory), memory.text);
    if (type.kind === "pointer" && type.text && (typeof value === "number" || typeof value === "bigint"))
      throw new BadAddress(value);
    return value;
  }

  private explain(error: unknown, node: ReplayNode): unknown {
    if (!(error instanceof UserError) || error instanceof GdbDied || error.status !== Status.usage) return error;
    const symbol = missingSymbol(error);
    if (symbol !== undefined)
      return new UserError(`no symbol "${symbol}" on ${node.label}.${this.programs.of(node).suggest(symbol)}`);
    return new UserError(`on ${node.label}: ${error.message}`);
  }
}
