/**
 * Compiles an access path, such as `a->b[i].c`, into plain memory reads, since a round trip to GDB at every hit would
 * be slow. GDB is asked once for the names and types, and not again. Plain assignments and calls are compiled too.
 * Anything unusual is left to GDB, so that the two never differ on what an expression means.
 */
import type { LinkAddress, Symbols } from "../../../gdb-bridge/symbols.js";
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import { ARGUMENT_REGISTERS } from "../../../gdb-bridge/registers.js";
import type { CType } from "../../../gdb-bridge/types.js";
import { UserError } from "../../support/errors.js";
import { compileFrameAddress } from "./frame-address.js";
import type { Memory } from "./memory.js";
import { parsePath, splitAsBytes, type Path } from "./path.js";
import { anyPart, fieldSpan, hasNoLength, integerOf, toBytes, widenField } from "./values.js";

export interface Compiled {
  type: CType;
  /** The value, as an object of that type. */
  bytes(memory: Memory): Buffer;
  /** Where it is, if it is a whole object in memory. */
  address?(memory: Memory): bigint;
  /** What it points to, if it is a pointer that `&` has made. */
  target?: CType;
  /** It assigns or calls. */
  edits?: boolean;
}

export class MissingSymbol extends UserError {
  constructor(readonly symbol: string) {
    super(`No symbol "${symbol}" in current context.`);
  }
}

/** A place in a function, for an expression that may name locals. */
export interface FrameScope {
  pc: LinkAddress;
  /** Absent if the locals' addresses come with each read. */
  addressCode?(name: string): string;
}

class NotCompilable extends Error {}

const LONG: CType = { kind: "integer", name: "long", size: 8, signed: true };
const BYTE: CType = { kind: "integer", name: "unsigned char", size: 1, signed: false };
const wrap = (address: bigint): bigint => BigInt.asUintN(64, address);

const object = (type: CType, address: (memory: Memory) => bigint): Compiled => ({
  type,
  address,
  bytes: (memory) => memory.bytes(address(memory), type.size),
});

const scalar = (type: CType, value: (memory: Memory) => bigint): Compiled => ({
  type,
  bytes: (memory) => toBytes(value(memory), type.size),
});

/** Gives up compiling unless the value is there, or the condition holds. */
function need<T>(value: T | undefined | false): T {
  if (value === undefined || value === false) throw new NotCompilable();
  return value;
}

const SCALARS: CType["kind"][] = ["integer", "enum", "pointer"];

class Compiler {
  edits = false;

  constructor(
    private readonly symbols: Symbols,
    private readonly frame: FrameScope | undefined,
  ) {}

  compile(path: Path): Compiled {
    switch (path.kind) {
      case "name":
        return this.name(path.name);
      case "integer":
        return scalar(LONG, () => path.value);
      case "argument":
        return scalar(LONG, (memory) => memory.values[path.index]!);
      case "member":
        return this.member(this.compile(path.base), path.name);
      case "dereference":
        return this.element(this.compile(path.base), () => 0n);
      case "index":
        return this.element(this.compile(path.base), this.integer(this.compile(path.index), ["integer", "enum"]));
      case "address":
        return this.addressOf(this.compile(path.base));
      case "cast":
        return scalar(
          this.symbols.namedType(path.type, this.frame?.pc),
          this.integer(this.compile(path.base), ["integer", "pointer"]),
        );
      case "call":
        return this.call(
          path.name,
          path.parameters.map((parameter) => this.compile(parameter)),
        );
      case "assignment":
        return this.assignment(this.compile(path.target), this.compile(path.value));
    }
  }

  private call(name: string, values: Compiled[]): Compiled {
    const found = this.symbols.find(name, this.frame?.pc);
    const { address, parameters, result } = need(found.kind === "function" && found);
    need(values.length === parameters.length && values.length <= ARGUMENT_REGISTERS.length);
    need(SCALARS.includes(result.kind) || result.kind === "bool");
    const converted = values.map((value, i) => this.converted(value, parameters[i]!));
    this.edits = true;
    return scalar(result, (memory) =>
      memory.call(
        memory.relocate(address, name),
        new Map(converted.map((value, i) => [ARGUMENT_REGISTERS[i]!, value(memory)])),
      ),
    );
  }

  private assignment({ type, address }: Compiled, value: Compiled): Compiled {
    const place = need(address);
    const converted = this.converted(value, type);
    this.edits = true;
    return { type, bytes: (memory) => memory.write(place(memory), toBytes(converted(memory), type.size)) };
  }

  private converted(value: Compiled, type: CType): (memory: Memory) => bigint {
    need(SCALARS.includes(type.kind) && type.size <= LONG.size);
    const integer = this.integer(value, SCALARS);
    return (memory) => integerOf(type, toBytes(integer(memory), type.size));
  }

  private name(name: string): Compiled {
    const found = this.symbols.find(name, this.frame?.pc);
    if (found.kind === "missing") throw new MissingSymbol(name);
    if (found.kind === "ambiguous")
      throw new UserError(
        `"${name}" is defined in ${found.files.join(" and ")}. Say which, as in '${found.files[0]}'::${name}`,
      );
    if (found.kind === "static") return object(found.type, (memory) => memory.relocate(found.address, name));
    // A local whose address GDB gives as that of something else, such as a reference, has an opaque type.
    const { type } = need(found.kind === "local" && found);
    const code = this.frame!.addressCode?.(name);
    return object(type, code === undefined ? (memory) => memory.local(name) : need(compileFrameAddress(code)));
  }

  private member(base: Compiled, name: string): Compiled {
    const address = need(base.address);
    const field = need(base.type.kind === "record" && base.type.fields.find((each) => each.name === name));
    const { offset, size } = fieldSpan(field);
    const start = (memory: Memory): bigint => wrap(address(memory) + BigInt(offset));
    if (!field.bitSize) return object(field.type, start);
    return { type: field.type, bytes: (memory) => widenField(field, memory.bytes(start(memory), size)) };
  }

  private element(base: Compiled, index: (memory: Memory) => bigint): Compiled {
    const { type } = base;
    const first = type.kind === "array" ? need(base.address) : this.integer(base, ["pointer"]);
    const element =
      type.kind === "array"
        ? type.element
        : (base.target ?? this.symbols.pointerTarget(need(type.kind === "pointer" && type.target)));
    need(element.kind !== "opaque");
    return object(element, (memory) => wrap(first(memory) + index(memory) * BigInt(element.size)));
  }

  private addressOf({ type: target, address }: Compiled): Compiled {
    // The address of a char is a string, and whether this integer is a plain char is not known here.
    need(target.kind !== "opaque" && !(target.kind === "integer" && target.size === 1));
    const type: CType = { kind: "pointer", name: `${target.name} *`, size: 8, target: -1, text: false };
    return { ...scalar(type, need(address)), target };
  }

  private integer({ type, bytes }: Compiled, kinds: CType["kind"][]): (memory: Memory) => bigint {
    need(kinds.includes(type.kind));
    return (memory) => integerOf(type, bytes(memory));
  }
}

/** Compiles `text` for a frame, or for global scope. Gives undefined if GDB has to evaluate it. */
export function compileExpression(text: string, symbols: Symbols, frame: FrameScope | undefined): Compiled | undefined {
  try {
    const compiler = new Compiler(symbols, frame);
    const { expression, asBytes } = splitAsBytes(text);
    const compiled = { ...compiler.compile(need(parsePath(expression))), edits: compiler.edits };
    const { type } = compiled;
    need(!hasNoLength(type) && !anyPart(type, (part) => part.kind === "opaque"));
    if (!asBytes) return compiled;
    // The bytes of a `char *` are those of its string, and any other pointer is refused.
    need(type.kind !== "pointer" && type.size > 0);
    const name = `unsigned char [${type.size}]`;
    return {
      ...compiled,
      type: { kind: "array", name, size: type.size, element: BYTE, count: type.size, form: "bytes" },
    };
  } catch (error) {
    if (error instanceof NotCompilable || error instanceof GdbError) return undefined;
    throw error;
  }
}
