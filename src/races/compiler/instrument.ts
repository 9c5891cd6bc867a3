/**
 * Instruments a module of LLVM IR for `friday reconstruct --method solve` (docs/solve.md). It adds three things:
 *
 * - Path logging. Each branch whose outcome the solver cannot compute (sharing.ts), each indirect call and some library
 *   calls (logged-calls.ts) append to the thread's path while it is recorded.
 * - Hooks. A hook is a nop before an access that may be shared, or before a library call. Replay arms the hooks to stop
 *   a thread exactly where the solved schedule switches to another.
 * - A copy of the module as it was, which the solver executes symbolically, with notes on what was added where.
 *
 * Each instrumented instruction gets a number within its module, its site. A place is an address in the machine code
 * that belongs to a site, and the table of places maps one to the other. The numbering of sites is part of the stored
 * format: where a comment says that something takes the next site, the solver relies on it.
 *
 * The module is edited as text. New lines are queued before existing ones, and merged in at the end, so that the
 * parser's line numbers stay valid and whatever it does not understand passes through unchanged.
 */
import { crc32 } from "node:zlib";
import { calleeOf, isAnnotation, isCall } from "../ir/model.js";
import type { Block, Instruction, Module, Procedure } from "../ir/model.js";
import { parseModule } from "../ir/parse.js";
import { isWord, type Type } from "../ir/types.js";
import { MODULES_SECTION, packModule, type Note } from "../../recording/paths/embedded.js";
import { CallClass, PlaceKind } from "../../agent/abi/paths.js";
import { memo } from "../../support/collections.js";
import { branchLogger, marker, placeEntry, recordLogger, type Entry } from "./assembly.js";
import { callClassOf, isLoggedArgument } from "./logged-calls.js";
import { SharingAnalysis } from "./sharing.js";

/** Each of these is replaced by the function of the runtime that has `friday_` in place of `pthread_`. */
const CONDITION_WAITS = /^@pthread_(cond_(timed|clock)?wait)$/;
const TOUCHES_NO_MEMORY = /^@llvm\.(?!mem(cpy|move|set)\b|va_(start|copy)|x86\.sse2?\.[ms]fence|trap)/;
const ADDRESS_TABLE = "friday.addresses";

class Instrumenter {
  private readonly module: Module;
  private readonly sharing: SharingAnalysis;
  private readonly id: number;
  private readonly notes: Record<number, Note> = {};
  /** The lines to insert, by the index of the line that they go before. */
  private readonly insertions = new Map<number, string[]>();
  private readonly declarations = new Set<string>();
  private readonly blockSites = new Map<Block, number>();
  private siteCount = 0;
  private nameCount = 0;
  private callsRuntime = false;
  /** The line before which `emit` inserts, and the debug location that it gives the new instructions. */
  private cursor: { line: number; place?: string } = { line: 0 };

  constructor(private readonly text: string) {
    this.module = parseModule(text);
    this.sharing = new SharingAnalysis(this.module);
    this.id = crc32(text);
  }

  run(): string {
    for (const procedure of this.module.procedures.values()) {
      if (this.module.resolvers.has(procedure.name)) continue; // It runs before there are thread-local variables.
      this.markByvalParameters(procedure);
      this.callsRuntime = false;
      for (const block of procedure.blocks)
        for (const instruction of block.instructions) this.visit(procedure, block, instruction);
      // The compiler cannot see calls inside inline assembly, and they would overwrite the red zone.
      const { lines } = this.module;
      if (this.callsRuntime)
        lines[procedure.line] = lines[procedure.line]!.replace(/ #\d+ (?!.* #\d+ )/, " noredzone$&");
    }
    const lines = this.module.lines.flatMap((line, index) => [...(this.insertions.get(index) ?? []), line]);
    return [...lines, ...this.declarations, ...this.tables(), ""].join("\n");
  }

  private newSite(): number {
    return this.siteCount++;
  }

  private freshName(): string {
    return `friday.${this.nameCount++}`;
  }

  private entry(site: number, kind: number, operand?: number): Entry {
    return { module: this.id, site, kind, operand };
  }

  private add(text: string, line = this.cursor.line): void {
    memo(this.insertions, line, () => []).push(text);
  }

  private emit(text: string): void {
    this.callsRuntime ||= text.includes("call friday_");
    this.add(`  ${text}${this.cursor.place ? `, !dbg ${this.cursor.place}` : ""}`);
  }

  /**
   * Emits the casts of a value to i64, and returns the resulting operand. Undefined if the value does not fit a
   * register.
   */
  private asWord(type: Type, typeText: string, value: string): string | undefined {
    const isFloat = type.kind === "float" && (type.bits === 32 || type.bits === 64);
    if (!isWord(type) && !isFloat) return undefined;
    const cast = (op: string, from: string, to: string): string => {
      const name = `%${this.freshName()}`;
      this.emit(`${name} = ${op} ${from} to ${to}`);
      return `${to} ${name}`;
    };
    const written = `${typeText} ${value}`;
    if (type.kind === "pointer") return cast("ptrtoint", written, "i64");
    const integer = isFloat ? cast("bitcast", written, `i${type.bits}`) : written;
    return type.bits === 64 ? integer : cast("zext", integer, "i64");
  }

  /** Gives the instruction a site, and notes that for the solver. */
  private assignSite({ line }: Instruction, more: Partial<Note> = {}): number {
    const site = this.newSite();
    this.notes[line] = { ...this.notes[line], site, ...more };
    return site;
  }

  /**
   * Marks the address of each `byval` parameter. Their sites are consecutive, and the note on the function's line has
   * the first.
   */
  private markByvalParameters({ byvalParameters: copies, line, blocks }: Procedure): void {
    if (copies.length > 0) this.notes[line] = { site: this.siteCount };
    this.cursor = { line: blocks[0]!.instructions[0]!.line };
    for (const { name, typeText } of copies)
      this.emit(marker(this.entry(this.newSite(), PlaceKind.result), `${typeText} ${name}`));
  }

  private visit(procedure: Procedure, block: Block, instruction: Instruction): void {
    const { op, operands, line, lineCount, debugLocation: place, result } = instruction;
    const [first] = operands;
    this.cursor = { line, place };
    if (isCall(instruction)) return this.visitCall(procedure, block, instruction);
    if (op === "ret" && procedure.name === "@main") {
      const site = this.assignSite(instruction, { logs: CallClass.plain });
      this.logCall(site, CallClass.plain, operands);
      this.emit(marker(this.entry(site, PlaceKind.hook)));
    } else if (op === "alloca" && !this.sharing.isPrivate(procedure, result!)) {
      this.cursor.line += lineCount;
      const type = /alloca (.*?), (align|i\d+ )/.exec(this.module.lines[line]!)![1]!;
      this.emit(
        marker(this.entry(this.assignSite(instruction), PlaceKind.result), `${this.module.pointerTo(type)} ${result}`),
      );
    } else if (
      /^(load|store|cmpxchg|atomicrmw|fence)$/.test(op) &&
      !this.sharing.accessesPrivate(procedure, instruction)
    ) {
      this.emit(
        marker(
          this.entry(this.assignSite(instruction), PlaceKind.hook),
          first?.type.kind === "pointer" ? `${first.typeText} ${first.text}` : undefined,
        ),
      );
    } else if ((op === "br" || op === "switch") && first && this.sharing.isTainted(procedure, first)) {
      this.visitBranch(procedure, instruction);
    }
  }

  private visitBranch({ blocks }: Procedure, instruction: Instruction): void {
    const { op, operands, labels } = instruction;
    const word = this.asWord(operands[0]!.type, operands[0]!.typeText, operands[0]!.text);
    if (!word) return;
    const { cursor } = this;
    const successors = labels.map((label) => this.markBlock(blocks.find((block) => block.label === label)!));
    const site = this.assignSite(instruction, op === "switch" ? { successors } : {});
    this.cursor = cursor;
    if (op === "switch") this.emit(recordLogger("value", word, this.entry(site, PlaceKind.switch)));
    else this.emit(`%${this.freshName()} = ${branchLogger(this.entry(site, PlaceKind.branch, successors[0]), word)}`);
  }

  /** Puts a place at the start of a block, before whatever else was added there. Returns its site. */
  private markBlock(block: Block): number {
    return memo(this.blockSites, block, () => {
      const { line, debugLocation: place } = block.instructions.find(
        (each) => each.op !== "phi" && !isAnnotation(each),
      )!;
      const others = this.insertions.get(line) ?? [];
      this.insertions.delete(line);
      this.cursor = { line, place };
      const site = this.newSite();
      this.emit(marker(this.entry(site, PlaceKind.block)));
      this.insertions.get(line)!.push(...others);
      return site;
    });
  }

  private logCall(site: number, callClass: number, args: Instruction["operands"]): void {
    for (const [i, { type, typeText, text }] of args.entries())
      if (isLoggedArgument(callClass, type, i)) this.emit(recordLogger("value", this.asWord(type, typeText, text)!));
    this.emit(recordLogger("call", `i64 ${callClass}`, this.entry(site, PlaceKind.call, callClass)));
  }

  private visitCall(procedure: Procedure, block: Block, instruction: Instruction): void {
    const { operands, line, lineCount, type, typeText, result, op } = instruction;
    const [target, ...args] = operands;
    const callee = calleeOf(instruction);
    const isDefinedHere = this.module.procedures.has(this.module.aliases.get(callee ?? "") ?? callee ?? "");
    const passesByval = args.some(({ byvalType: copied }) => copied);
    if (isAnnotation(instruction) || (isDefinedHere && !passesByval) || TOUCHES_NO_MEMORY.test(callee ?? "")) return;
    if (/\b(musttail|returns_twice)\b/.test(this.module.lines[line]!)) return;
    const logs = isDefinedHere ? undefined : callClassOf(callee ?? "");
    const site = this.assignSite(instruction, { logs });
    if (!callee && target!.kind !== "assembly") {
      const parameters = args.map((each) => each.typeText).join(", ");
      const written = instruction.signature ?? `${typeText} (${parameters})`;
      const word = this.asWord(target!.type, this.module.pointerTo(written), target!.text)!;
      this.emit(recordLogger("value", word, this.entry(site, PlaceKind.indirectCall)));
    }
    if (logs) this.logCall(site, logs, args);
    const address = args.find((each) => each.type.kind === "pointer");
    const object = address && `${address.typeText} ${address.text}`;
    this.emit(marker(this.entry(site, PlaceKind.hook), object));
    if (!isDefinedHere && CONDITION_WAITS.test(callee ?? "") && args.length >= 2) this.splitWait(instruction, object);
    if (op === "invoke") this.splitNormalEdge(procedure, block, instruction);
    else this.cursor.line += lineCount;
    const word = result && this.asWord(type, typeText!, result);
    this.emit(marker(this.entry(site, PlaceKind.result), word));
    if (callee === "@pthread_barrier_wait") this.emit(marker(this.entry(this.newSite(), PlaceKind.hook), object));
    if (logs) this.emit(recordLogger("result", word ?? "i64 0", this.entry(site, PlaceKind.return)));
    if (op === "invoke") this.emit(`br label ${instruction.labels[0]}`);
  }

  /**
   * Splits a wait on a condition variable into a half that releases the mutex and one that takes it again, with a hook
   * between them. That hook takes the next site.
   */
  private splitWait(instruction: Instruction, object: string | undefined): void {
    const { line, operands } = instruction;
    const callee = calleeOf(instruction)!;
    const own = callee.replace(CONDITION_WAITS, "@friday_$1");
    const { typeText, text } = operands[2]!;
    this.emit(`call void @friday_cond_begin(${typeText} ${text})`);
    this.emit(marker(this.entry(this.newSite(), PlaceKind.hook), object));
    this.module.lines[line] = this.module.lines[line]!.replace(callee, own);
    const types = operands.slice(1).map((each) => each.typeText);
    this.declarations
      .add(`declare void @friday_cond_begin(${typeText})`)
      .add(`declare i32 ${own}(${types.join(", ")})`);
  }

  /**
   * An `invoke` ends its block, so what must follow it goes into a new block on its normal edge. This begins that
   * block.
   */
  private splitNormalEdge({ blocks }: Procedure, block: Block, { line, lineCount, labels }: Instruction): void {
    const { lines } = this.module;
    const edge = this.freshName();
    lines[line + 1] = lines[line + 1]!.replace(`to label ${labels[0]}`, `to label %${edge}`);
    for (const phi of blocks.find(({ label }) => label === labels[0])!.instructions.filter(({ op }) => op === "phi"))
      lines[phi.line] = lines[phi.line]!.replaceAll(`, ${block.label} ]`, `, %${edge} ]`);
    this.cursor.line += lineCount;
    this.add(`${edge}:`);
  }

  /**
   * The embedded copy of the module, and the tables from which the solver learns the addresses of its functions and
   * variables in the running program.
   */
  private tables(): string[] {
    const { variables, signatures, usedInInitialisers, procedures } = this.module;
    const isAddressTaken = (name: string): boolean =>
      this.sharing.addressTaken.has(name) || usedInInitialisers.has(name);
    const threadLocals = [...variables].flatMap(([name, each]) =>
      each.isThreadLocal && isAddressTaken(name) ? name : [],
    );
    const types = [
      ...[...variables].flatMap(([name, each]) => (each.isThreadLocal ? [] : [[name, each.addressType] as const])),
      ...signatures,
    ].filter(([name]) => isAddressTaken(name));
    const addresses = types.map(([name]) => name);
    const words = types.map(([name, type]) => `i64 ptrtoint (${type} ${name} to i64)`);
    const packed = packModule({ id: this.id, text: this.text, notes: this.notes, addresses, threadLocals });
    const assembly = [
      ...placeEntry(ADDRESS_TABLE, this.entry(0, PlaceKind.addresses)),
      ...(procedures.has("@main") ? placeEntry("main", { module: 0, site: 0, kind: PlaceKind.main }) : []),
      ...threadLocals.flatMap((name, i) =>
        placeEntry(`${name.slice(1).replaceAll('"', "\\22")}@dtpoff`, this.entry(i, PlaceKind.threadLocal)),
      ),
      `.pushsection ${MODULES_SECTION},\\22\\22,@progbits`,
      `.asciz \\22${packed}\\22`,
      ".popsection",
    ];
    return [
      `@${ADDRESS_TABLE} = internal constant [${words.length} x i64] [${words.join(", ")}]`,
      ...assembly.map((line) => `module asm "${line}"`),
    ];
  }
}

export const instrument = (text: string): string => new Instrumenter(text).run();
