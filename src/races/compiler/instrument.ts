/** Adds path logging and hooks to a module of LLVM's IR, and a copy of the module as it was. */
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
import { Sharing } from "./sharing.js";

/** Each is replaced by its namesake in the runtime. */
const CONDITION_WAITS = /^@pthread_(cond_(timed)?wait)$/;
const TOUCHES_NO_MEMORY = /^@llvm\.(?!mem(cpy|move|set)\b|va_(start|copy)|x86\.sse2?\.[ms]fence|trap)/;
const ADDRESS_TABLE = "friday.addresses";

class Instrumenter {
  private readonly module: Module;
  private readonly sharing: Sharing;
  private readonly id: number;
  private readonly notes: Record<number, Note> = {};
  /** By the index of a line, what is put before it. */
  private readonly added = new Map<number, string[]>();
  private readonly declarations = new Set<string>();
  private readonly blockSites = new Map<Block, number>();
  private sites = 0;
  private names = 0;
  private callsRuntime = false;
  /** Where lines are being added, and the place in the source that they get. */
  private target: { line: number; place?: string } = { line: 0 };

  constructor(private readonly text: string) {
    this.module = parseModule(text);
    this.sharing = new Sharing(this.module);
    this.id = crc32(text);
  }

  run(): string {
    for (const procedure of this.module.procedures.values()) {
      if (this.module.resolvers.has(procedure.name)) continue; // It runs before there are thread-local variables.
      this.markCopies(procedure);
      this.callsRuntime = false;
      for (const block of procedure.blocks)
        for (const instruction of block.instructions) this.visit(procedure, block, instruction);
      // The compiler does not know of those calls.
      const { lines } = this.module;
      if (this.callsRuntime)
        lines[procedure.line] = lines[procedure.line]!.replace(/ #\d+ (?!.* #\d+ )/, " noredzone$&");
    }
    const lines = this.module.lines.flatMap((line, index) => [...(this.added.get(index) ?? []), line]);
    return [...lines, ...this.declarations, ...this.tables(), ""].join("\n");
  }

  private entry(site: number, kind: number, operand?: number): Entry {
    return { module: this.id, site, kind, operand };
  }

  private add(text: string, line = this.target.line): void {
    memo(this.added, line, () => []).push(text);
  }

  private emit(text: string): void {
    this.callsRuntime ||= text.includes("call friday_");
    this.add(`  ${text}${this.target.place ? `, !dbg ${this.target.place}` : ""}`);
  }

  /** Gives the value as an i64. */
  private asWord(type: Type, typeText: string, value: string): string | undefined {
    const isFloat = type.kind === "float" && (type.bits === 32 || type.bits === 64);
    if (!isWord(type) && !isFloat) return undefined;
    const cast = (op: string, from: string, to: string): string => {
      const name = `%friday.${this.names++}`;
      this.emit(`${name} = ${op} ${from} to ${to}`);
      return `${to} ${name}`;
    };
    const written = `${typeText} ${value}`;
    if (type.kind === "pointer") return cast("ptrtoint", written, "i64");
    const integer = isFloat ? cast("bitcast", written, `i${type.bits}`) : written;
    return type.bits === 64 ? integer : cast("zext", integer, "i64");
  }

  private note({ line }: Instruction, more: Partial<Note> = {}): number {
    this.notes[line] = { ...this.notes[line], site: this.sites, ...more };
    return this.sites++;
  }

  /** Their sites follow each other. */
  private markCopies({ copies, line, blocks }: Procedure): void {
    if (copies.length > 0) this.notes[line] = { site: this.sites };
    this.target = { line: blocks[0]!.instructions[0]!.line };
    for (const { name, typeText } of copies)
      this.emit(marker(this.entry(this.sites++, PlaceKind.result), `${typeText} ${name}`));
  }

  private visit(procedure: Procedure, block: Block, instruction: Instruction): void {
    const { op, operands, line, lineCount, place, result } = instruction;
    const [first] = operands;
    this.target = { line, place };
    if (isCall(instruction)) return this.visitCall(procedure, block, instruction);
    if (op === "ret" && procedure.name === "@main") {
      const site = this.note(instruction, { logs: CallClass.plain });
      this.logCall(site, CallClass.plain, operands);
      this.emit(marker(this.entry(site, PlaceKind.hook)));
    } else if (op === "alloca" && !this.sharing.isPrivate(procedure, result!)) {
      this.target.line += lineCount;
      const type = /alloca (.*?), (align|i\d+ )/.exec(this.module.lines[line]!)![1]!;
      this.emit(
        marker(this.entry(this.note(instruction), PlaceKind.result), `${this.module.pointerTo(type)} ${result}`),
      );
    } else if (
      /^(load|store|cmpxchg|atomicrmw|fence)$/.test(op) &&
      !this.sharing.staysPrivate(procedure, instruction)
    ) {
      this.emit(
        marker(
          this.entry(this.note(instruction), PlaceKind.hook),
          first?.type.kind === "pointer" ? `${first.typeText} ${first.text}` : undefined,
        ),
      );
    } else if ((op === "br" || op === "switch") && first && this.sharing.isForeign(procedure, first)) {
      this.visitDecision(procedure, instruction);
    }
  }

  private visitDecision({ blocks }: Procedure, instruction: Instruction): void {
    const { op, operands, labels } = instruction;
    const word = this.asWord(operands[0]!.type, operands[0]!.typeText, operands[0]!.text);
    if (!word) return;
    const { target } = this;
    const successors = labels.map((label) => this.markBlock(blocks.find((block) => block.label === label)!));
    const site = this.note(instruction, op === "switch" ? { successors } : {});
    this.target = target;
    if (op === "switch") this.emit(recordLogger("value", word, this.entry(site, PlaceKind.switch)));
    else
      this.emit(`%friday.${this.names++} = ${branchLogger(this.entry(site, PlaceKind.branch, successors[0]), word)}`);
  }

  private markBlock(block: Block): number {
    return memo(this.blockSites, block, () => {
      const { line, place } = block.instructions.find((each) => each.op !== "phi" && !isAnnotation(each))!;
      const others = this.added.get(line) ?? [];
      this.added.delete(line);
      this.target = { line, place };
      this.emit(marker(this.entry(this.sites, PlaceKind.block)));
      this.added.get(line)!.push(...others);
      return this.sites++;
    });
  }

  private logCall(site: number, callClass: number, given: Instruction["operands"]): void {
    for (const [i, { type, typeText, text }] of given.entries())
      if (isLoggedArgument(callClass, type, i)) this.emit(recordLogger("value", this.asWord(type, typeText, text)!));
    this.emit(recordLogger("call", `i64 ${callClass}`, this.entry(site, PlaceKind.call, callClass)));
  }

  private visitCall(procedure: Procedure, block: Block, instruction: Instruction): void {
    const { operands, line, lineCount, type, typeText, result, op } = instruction;
    const [target, ...given] = operands;
    const callee = calleeOf(instruction);
    const isOwn = this.module.procedures.has(this.module.aliases.get(callee ?? "") ?? callee ?? "");
    const copies = given.some(({ copied }) => copied);
    if (isAnnotation(instruction) || (isOwn && !copies) || TOUCHES_NO_MEMORY.test(callee ?? "")) return;
    if (/\b(musttail|returns_twice)\b/.test(this.module.lines[line]!)) return;
    const logs = isOwn ? undefined : callClassOf(callee ?? "");
    const site = this.note(instruction, { logs });
    if (!callee && target!.kind !== "assembly") {
      const parameters = given.map((each) => each.typeText).join(", ");
      const written = instruction.signature ?? `${typeText} (${parameters})`;
      const word = this.asWord(target!.type, this.module.pointerTo(written), target!.text)!;
      this.emit(recordLogger("value", word, this.entry(site, PlaceKind.indirectCall)));
    }
    if (logs) this.logCall(site, logs, given);
    const address = given.find((each) => each.type.kind === "pointer");
    const object = address && `${address.typeText} ${address.text}`;
    this.emit(marker(this.entry(site, PlaceKind.hook), object));
    if (!isOwn && CONDITION_WAITS.test(callee ?? "") && given.length >= 2) this.splitWait(instruction, object);
    if (op === "invoke") this.enterEdge(procedure, block, instruction);
    else this.target.line += lineCount;
    const word = result && this.asWord(type, typeText!, result);
    this.emit(marker(this.entry(site, PlaceKind.result), word));
    if (callee === "@pthread_barrier_wait") this.emit(marker(this.entry(this.sites++, PlaceKind.hook), object));
    if (logs) this.emit(recordLogger("result", word ?? "i64 0", this.entry(site, PlaceKind.return)));
    if (op === "invoke") this.emit(`br label ${instruction.labels[0]}`);
  }

  /** The second half has the next site. */
  private splitWait(instruction: Instruction, object: string | undefined): void {
    const { line, operands } = instruction;
    const callee = calleeOf(instruction)!;
    const own = callee.replace(CONDITION_WAITS, "@friday_$1");
    const { typeText, text } = operands[2]!;
    this.emit(`call void @friday_cond_begin(${typeText} ${text})`);
    this.emit(marker(this.entry(this.sites++, PlaceKind.hook), object));
    this.module.lines[line] = this.module.lines[line]!.replace(callee, own);
    const types = operands.slice(1).map((each) => each.typeText);
    this.declarations
      .add(`declare void @friday_cond_begin(${typeText})`)
      .add(`declare i32 ${own}(${types.join(", ")})`);
  }

  /** What follows an `invoke` goes into a new block on its way out. */
  private enterEdge({ blocks }: Procedure, block: Block, { line, lineCount, labels }: Instruction): void {
    const { lines } = this.module;
    const edge = `friday.${this.names++}`;
    lines[line + 1] = lines[line + 1]!.replace(`to label ${labels[0]}`, `to label %${edge}`);
    for (const phi of blocks.find(({ label }) => label === labels[0])!.instructions.filter(({ op }) => op === "phi"))
      lines[phi.line] = lines[phi.line]!.replaceAll(`, ${block.label} ]`, `, %${edge} ]`);
    this.target.line += lineCount;
    this.add(`${edge}:`);
  }

  /** Where the functions and variables are, which the solver reads from the running program. */
  private tables(): string[] {
    const { variables, signatures, mentioned, procedures } = this.module;
    const isTaken = (name: string): boolean => this.sharing.addressed.has(name) || mentioned.has(name);
    const threadLocals = [...variables].flatMap(([name, each]) => (each.isThreadLocal && isTaken(name) ? name : []));
    const types = [
      ...[...variables].flatMap(([name, each]) => (each.isThreadLocal ? [] : [[name, each.addressType] as const])),
      ...signatures,
    ].filter(([name]) => isTaken(name));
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
