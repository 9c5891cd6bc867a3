/**
 * Parses a module of LLVM IR, line by line, relying on the layout in which clang prints it. An instruction that it
 * cannot parse becomes an `unknown` one.
 */
import { memo } from "../../support/collections.js";
import { readInstruction } from "./instructions.js";
import { isSystemHeader } from "../../support/system-files.js";
import type { Block, DebugVariable, Module, Procedure, SourceLine } from "./model.js";
import { Reader } from "./reader.js";
import { unsizedType, type Type } from "./types.js";

const LOCAL_LINKAGE = /^(internal|private)$/;
/** A line that belongs to the instruction before it. */
const CONTINUATION = /^( {3,}\S| {2}\])/;

const unescape = (text: string): string =>
  Buffer.from(
    text.replace(/\\([0-9A-F]{2}|\\)/g, (_, code: string) =>
      code === "\\" ? code : String.fromCharCode(parseInt(code, 16)),
    ),
    "latin1",
  ).toString();

class Parser implements Module {
  readonly lines: string[];
  readonly procedures: Module["procedures"] = new Map();
  readonly variables: Module["variables"] = new Map();
  readonly aliases = new Map<string, string>();
  readonly resolvers = new Set<string>();
  readonly usedInInitialisers = new Set<string>();
  readonly signatures = new Map<string, string>();
  /** The text that defines each named type and each metadata node. */
  private readonly definitions = new Map<string, string>();
  private readonly types = new Map<string, Type>();
  private readonly hasOpaquePointers: boolean;

  constructor(text: string) {
    const lines = text.split("\n");
    this.lines = lines;
    this.hasOpaquePointers = /[ (]ptr [%@]/.test(text);
    for (const line of lines) {
      const [, name, definition] = /^([%!](?:"[^"]*"|\S+)) = (?:type )?(.*)/.exec(line) ?? [];
      if (name) this.definitions.set(name, definition!);
    }
    for (const [index, line] of lines.entries()) {
      if (line.startsWith("@")) this.readVariable(this.reader(line));
      else if (/^(define|declare) /.test(line)) this.readFunction(index);
    }
  }

  /** Code that was inlined from a system header is attributed to the line that calls it. */
  sourceOf(debugLocation: string | undefined): SourceLine | undefined {
    const { field } = this;
    const line = Number(field(debugLocation, /\bline: (\d+)/) ?? 0);
    const file = field(field(field(debugLocation, /\bscope: (!\d+)/), /\bfile: (!\d+)/), /filename: "([^"]*)"/);
    const caller = field(debugLocation, /\binlinedAt: (!\d+)/);
    if (caller && file && isSystemHeader(file)) return this.sourceOf(caller);
    return file && line ? { file: unescape(file), line } : undefined;
  }

  debugVariableOf(name: string): DebugVariable | undefined {
    const { field } = this;
    const node = /!dbg (!\d+)/.exec(this.lines.find((line) => line.startsWith(`${name} = `)) ?? "")?.[1];
    if (!node) return undefined;
    let type = field(field(node, /\bvar: (!\d+)/), /\btype: (!\d+)/);
    // Typedefs and qualifiers have no size of their own.
    while (type && !field(type, /\bsize: (\d+)/)) type = field(type, /\bbaseType: (!\d+)/);
    return {
      expression: field(node, /DIExpression\(([^)]*)\)/) ?? "",
      bits: Number(field(type, /\bsize: (\d+)/) ?? 0),
      isUnsigned: field(type, /encoding: DW_ATE_(unsigned)/) !== undefined,
    };
  }

  /** A part of the metadata node of this name. */
  private readonly field = (name: string | undefined, pattern: RegExp): string | undefined =>
    pattern.exec(this.definitions.get(name ?? "") ?? "")?.[1];

  private reader(text: string): Reader {
    return new Reader(text, (name) =>
      memo(this.types, name, () => {
        this.types.set(name, unsizedType("other")); // Ends the recursion if the type refers to itself.
        return this.reader(this.definitions.get(name) ?? "opaque").type();
      }),
    );
  }

  pointerTo(type: string): string {
    return this.hasOpaquePointers ? "ptr" : `${type}*`;
  }

  private readVariable(reader: Reader): void {
    const name = reader.next();
    const words = reader.keywords();
    const others = reader.tokens.slice(1).filter((token) => token.startsWith("@"));
    for (const other of others) this.usedInInitialisers.add(other);
    if (words.includes("alias") && others.length === 1) this.aliases.set(name, others[0]!);
    if (words.includes("ifunc")) for (const other of others) this.resolvers.add(other);
    if (name.startsWith("@llvm.") || reader.tokens.includes('"llvm.metadata"')) return;
    this.variables.set(name, {
      isLocal: words.some((word) => LOCAL_LINKAGE.test(word)),
      isThreadLocal: words.includes("thread_local"),
      addressType: this.pointerTo(reader.withText(() => reader.type())[1]),
    });
  }

  private readFunction(index: number): void {
    const reader = this.reader(this.lines[index]!);
    const words = reader.keywords();
    const [, returned] = reader.withText(() => reader.type());
    const name = reader.next();
    reader.expect("(");
    const parameters = reader.list(")", () => {
      const [, type] = reader.withText(() => reader.type());
      const rest = [""];
      while (reader.peek() !== "," && reader.peek() !== ")") {
        rest.push(reader.peek());
        reader.skip();
      }
      return { type, name: rest.at(-1)!, isByval: rest.includes("byval") };
    });
    this.signatures.set(name, this.pointerTo(`${returned} (${parameters.map(({ type }) => type).join(", ")})`));
    if (words[0] === "declare" || words.includes("available_externally")) return;
    const procedure: Procedure = {
      name,
      isLocal: words.some((word) => LOCAL_LINKAGE.test(word)),
      parameters: parameters.map((each) => each.name).filter(Boolean),
      byvalParameters: parameters.flatMap(({ name: own, type, isByval }) =>
        isByval ? { name: own, typeText: type } : [],
      ),
      isWeak: words.includes("weak"),
      line: index,
      blocks: [],
    };
    this.procedures.set(name, procedure);
    this.readBody(procedure, index + 1);
  }

  private readBody({ parameters, blocks }: Procedure, from: number): void {
    const { lines } = this;
    const begin = (label: string): Block => {
      const block: Block = { label, instructions: [] };
      blocks.push(block);
      return block;
    };
    for (let at = from, count = 1; lines[at] !== "}"; at += count) {
      const line = lines[at]!;
      const label = /^("[^"]*"|[^\s:;]+):/.exec(line)?.[1];
      count = 1;
      while (CONTINUATION.test(lines[at + count]!)) count++;
      if (label) begin(`%${label}`);
      if (!/^ {2}[^\s;#]/.test(line)) continue;
      // A first block with no name has the number after those of the parameters.
      const block = blocks.at(-1) ?? begin(`%${parameters.filter((name) => /^%\d+$/.test(name)).length}`);
      const text = lines.slice(at, at + count).filter((each) => !/^\s*#/.test(each));
      block.instructions.push(readInstruction(this.reader(text.join("\n")), at, count));
    }
  }
}

/** `text` must be decoded as Latin-1, so that each character stands for one byte. */
export const parseModule = (text: string): Module => new Parser(text);
