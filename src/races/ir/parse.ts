/** Reads a module of LLVM's IR as clang writes it. What it cannot read becomes an `unknown` instruction. */
import { memo } from "../../support/collections.js";
import { readInstruction } from "./instructions.js";
import type { Block, Module, Procedure, SourceLine } from "./model.js";
import { Reader } from "./reader.js";
import { sizeless, type Type } from "./types.js";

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
  readonly mentioned = new Set<string>();
  readonly signatures = new Map<string, string>();
  private readonly definitions = new Map<string, string>();
  private readonly types = new Map<string, Type>();
  private readonly hasOpaquePointers: boolean;

  constructor(text: string) {
    const lines = (this.lines = text.split("\n"));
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

  /** What a system header has put into a function counts as at the line that calls it. */
  sourceOf(place: string | undefined): SourceLine | undefined {
    const field = (name: string | undefined, pattern: RegExp): string | undefined =>
      pattern.exec(this.definitions.get(name ?? "") ?? "")?.[1];
    const line = Number(field(place, /\bline: (\d+)/) ?? 0);
    const file = field(field(field(place, /\bscope: (!\d+)/), /\bfile: (!\d+)/), /filename: "([^"]*)"/);
    const caller = field(place, /\binlinedAt: (!\d+)/);
    if (caller && file?.startsWith("/usr/")) return this.sourceOf(caller);
    return file && line ? { file: unescape(file), line } : undefined;
  }

  private reader(text: string): Reader {
    return new Reader(text, (name) =>
      memo(this.types, name, () => {
        this.types.set(name, sizeless("other")); // It may point to a function that returns it.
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
    for (const other of others) this.mentioned.add(other);
    if (words.includes("alias") && others.length === 1) this.aliases.set(name, others[0]!);
    if (words.includes("ifunc")) for (const other of others) this.resolvers.add(other);
    if (name.startsWith("@llvm.") || reader.tokens.includes('"llvm.metadata"')) return;
    this.variables.set(name, {
      isLocal: words.some((word) => LOCAL_LINKAGE.test(word)),
      isThreadLocal: words.includes("thread_local"),
      addressType: this.pointerTo(reader.quoting(() => reader.type())[1]),
    });
  }

  private readFunction(index: number): void {
    const reader = this.reader(this.lines[index]!);
    const words = reader.keywords();
    const [, returned] = reader.quoting(() => reader.type());
    const name = reader.next();
    reader.expect("(");
    const parameters = reader.list(")", () => {
      const [, type] = reader.quoting(() => reader.type());
      const rest = [""];
      for (; reader.peek() !== "," && reader.peek() !== ")"; reader.skip()) rest.push(reader.peek());
      return { type, name: rest.at(-1)!, isCopy: rest.includes("byval") };
    });
    this.signatures.set(name, this.pointerTo(`${returned} (${parameters.map(({ type }) => type).join(", ")})`));
    if (words[0] === "declare" || words.includes("available_externally")) return;
    const procedure: Procedure = {
      name,
      isLocal: words.some((word) => LOCAL_LINKAGE.test(word)),
      parameters: parameters.map((each) => each.name).filter(Boolean),
      copies: parameters.flatMap(({ name: own, type, isCopy }) => (isCopy ? { name: own, typeText: type } : [])),
      isWeak: words.includes("weak"),
      line: index,
      blocks: [],
    };
    this.procedures.set(name, procedure);
    this.readBody(procedure, index + 1);
  }

  private readBody({ parameters, blocks }: Procedure, from: number): void {
    const { lines } = this;
    const begin = (label: string): Block => blocks[blocks.push({ label, instructions: [] }) - 1]!;
    for (let at = from, count = 1; lines[at] !== "}"; at += count) {
      const line = lines[at]!;
      const label = /^("[^"]*"|[^\s:;]+):/.exec(line)?.[1];
      for (count = 1; CONTINUATION.test(lines[at + count]!);) count++;
      if (label) begin(`%${label}`);
      if (!/^ {2}[^\s;#]/.test(line)) continue;
      // A first block with no name has the number after those of the parameters.
      const block = blocks.at(-1) ?? begin(`%${parameters.filter((name) => /^%\d+$/.test(name)).length}`);
      const text = lines.slice(at, at + count).filter((each) => !/^\s*#/.test(each));
      block.instructions.push(readInstruction(this.reader(text.join("\n")), at, count));
    }
  }
}

/** Each character of the text stands for one byte. */
export const parseModule = (text: string): Module => new Parser(text);
