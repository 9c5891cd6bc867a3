/** Evaluates C expressions on nodes: by compiled reads where it can, and by the node's GDB otherwise. */
import { cString } from "../../../gdb-bridge/mi-parser.js";
import { GdbDied } from "../../../gdb-bridge/mi-session.js";
import type { Evaluation, NodeGdb, Request } from "../../../gdb-bridge/node-gdb.js";
import { joinAddress } from "../../../gdb-bridge/symbols.js";
import { Unconvertible, type Value } from "../../../gdb-bridge/types.js";
import { memo } from "../../support/collections.js";
import { Status, UserError } from "../../support/errors.js";
import type { Editor } from "./editor.js";
import type { ReplayNode } from "../node/node.js";
import type { Program, Programs } from "../node/program.js";
import { compileExpression, type Compiled, type FrameScope } from "./compile.js";
import { BadAddress, Memory, NotLoaded } from "./memory.js";
import { ARGUMENT } from "./path.js";
import { bindScope, type Binding, type Scope } from "./scope.js";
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

export const withArguments = (text: string, values: Argument[]): string =>
  text.split(ARGUMENT).reduce((all, part, i) => all + literal(values[i - 1]!) + part);

const isWord = (value: Argument): boolean =>
  Number.isSafeInteger(value) || (typeof value === "bigint" && BigInt.asIntN(64, value) === value);

/** The name in GDB's complaint about an unknown symbol. */
export const missingSymbol = (error: unknown): string | undefined =>
  error instanceof UserError
    ? /^(?:No symbol|Function) "(.*)" (?:in current context|not defined)/.exec(error.message)?.[1]
    : undefined;

/** The compiled forms of one expression, by the pc of its scope, which is negated for the scope of a watch. */
type ByPlace = Map<number | undefined, Compiled | undefined>;

export class Evaluator {
  private readonly compiled = new Map<Program, Map<string, ByPlace>>();

  /** Without `compiling`, GDB evaluates everything. */
  constructor(
    readonly programs: Programs,
    readonly gdbOf: (node: ReplayNode) => NodeGdb,
    private readonly editor: Editor,
    private readonly compiling: boolean,
  ) {}

  compile(node: ReplayNode, scope: Scope, text: string): Compiled | undefined {
    const program = this.programs.of(node);
    if (scope !== "frame") return this.compileFor(program, text, scope === "global" ? undefined : { pc: scope.pc });
    if (this.gdbOf(node).hasOtherFrame) return undefined;
    const pc = program.fromNode(node, node.process.report.pc);
    return this.compileFor(program, text, pc && { pc, addressCode: (name) => this.gdbOf(node).addressCode(name) });
  }

  compileFor(program: Program, text: string, frame?: FrameScope): Compiled | undefined {
    if (!this.compiling) return undefined;
    const texts = memo(this.compiled, program, () => new Map<string, ByPlace>());
    const places = memo(texts, text, (): ByPlace => new Map());
    const place = frame && joinAddress(frame.pc) * (frame.addressCode ? 1 : -1);
    return memo(places, place, () => compileExpression(text, program.symbols, frame));
  }

  memory(node: ReplayNode, scope: Scope): Memory {
    return new Memory(node, this.programs.of(node), typeof scope === "object" ? scope.frame : undefined);
  }

  /** `text` has an ARGUMENT placeholder for each of `values`. */
  read(node: ReplayNode, scope: Scope, text: string, values: Argument[]): Value | undefined {
    return this.explained(node, () => {
      const compiled = values.every(isWord) ? this.compile(node, scope, text) : undefined;
      if (!compiled) {
        const { value } = this.byGdb(node, scope, { expression: withArguments(text, values), purpose: "read" });
        if (value instanceof Unconvertible) throw new UserError(value.reason);
        return value;
      }
      const memory = this.memory(node, scope);
      memory.values = (values as number[]).map(BigInt);
      if (!compiled.edits) return this.readCompiled(compiled, memory);
      return this.editor.run(
        node,
        () => withArguments(text, values),
        (editing) => {
          memory.editing = editing;
          return this.readCompiled(compiled, memory);
        },
      );
    });
  }

  holds(node: ReplayNode, expression: string): boolean {
    return this.explained(node, () => this.byGdb(node, "frame", { expression, purpose: "condition" }).value === true);
  }

  /** An expression for the object that `expression` names now, which needs no scope. */
  pin(node: ReplayNode, scope: Scope, expression: string): string {
    return this.explained(node, () => this.byGdb(node, scope, { expression, purpose: "place" }).value as string);
  }

  /** The scope for a watch on these expressions, if they are not just globals. */
  bind(node: ReplayNode, scope: Scope, expressions: string[]): Binding | undefined {
    return node.hasProcess ? bindScope(expressions, scope, node, this.programs.of(node), this.gdbOf(node)) : undefined;
  }

  byGdb(node: ReplayNode, scope: Scope, request: Omit<Request, "scope">): Evaluation {
    if (typeof scope === "string") return this.gdbOf(node).evaluate({ ...request, scope });
    const pc = scope.program.toNode(node, scope.pc);
    if (pc === undefined) throw new NotLoaded("the code where the watch was set is not loaded now");
    return this.gdbOf(node).evaluate({ ...request, scope: { pc, locals: scope.frame?.locals ?? [] } });
  }

  private explained<T>(node: ReplayNode, work: () => T): T {
    try {
      return work();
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
