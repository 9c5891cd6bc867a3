/**
 * Works out, once for each program, what a new probe means there: a breakpoint's addresses, or which of a watch's
 * expressions the program has the symbols for. The result is an installer for each program, which makes the probe's
 * instances whenever a node runs that program.
 */
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import { NO_EDITS } from "../../../gdb-bridge/node-gdb.js";
import { joinAddress, type LinkAddress } from "../../../gdb-bridge/symbols.js";
import { contains, memo } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import { MissingSymbol } from "../expressions/compile.js";
import { missingSymbol, type Evaluator } from "../expressions/evaluator.js";
import { freeNames } from "../expressions/scope.js";
import type { ReplayNode } from "../node/node.js";
import type { Program } from "../node/program.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { BreakpointInstance } from "./breakpoint.js";
import { FrameGuard } from "./frame-guard.js";
import { PerThreadWatch } from "./per-thread.js";
import type { Installer, Trigger } from "./probe.js";
import { WatchInstance } from "./watch.js";

/** No node has what the probe names. `text` is the part of the command that is at fault. */
export class Unresolved extends UserError {
  constructor(
    message: string,
    readonly text: string,
  ) {
    super(message);
  }
}

/** The probe could never fire: it watches a constant, or names a symbol that no node has. */
export class NeverFires extends Unresolved {}

function checkWatchText(text: string): void {
  const bare = text.replace(/"(?:[^\\"]|\\.)*"|'(?:[^\\']|\\.)*'/g, "x");
  if (/\$[a-z_]/i.test(bare))
    throw new Unresolved("Only memory can be watched, not registers or GDB's variables.", text);
  if (/(?<![=!<>])=(?!=)|<<=|>>=|\+\+|--/.test(bare)) throw new Unresolved(NO_EDITS, text);
  if (!/[A-Za-z_*{]/.test(bare.replace(/\b\d\w*/g, "")))
    throw new NeverFires(`${text} is a constant, which never changes.`, text);
}

/**
 * Fails if the expression names a variable that has been optimised out, or only constants. That fails the probe even if
 * another program has the variable, as the changes in this one would be missed.
 */
function checkInMemory(text: string, { symbols }: Program, pc?: LinkAddress): void {
  const names = freeNames(text).map((name) => ({ name, ...symbols.whyUnwatchable(name, pc) }));
  const isConstant = names.length > 0 && names.every((each) => each.isConstant) && !/[*[]|->/.test(text);
  const culprit = names.find((each) => each.isConstant === false) ?? (isConstant ? names[0] : undefined);
  if (culprit) throw new Unresolved(`"${culprit.name}" ${culprit.why}, so it cannot be watched.`, culprit.name);
}

export class Resolver {
  constructor(
    private readonly evaluator: Evaluator,
    private readonly watched: WatchedMemories,
  ) {}

  /** Passes over the programs that lack the symbols, and fails only if all do. */
  resolve(trigger: Trigger, nodes: readonly ReplayNode[]): Map<Program, Installer> {
    const programs = new Map<Program, ReplayNode[]>();
    for (const node of nodes)
      for (const program of this.evaluator.programs.allOf(node)) memo(programs, program, () => []).push(node);
    const installers = new Map<Program, Installer>();
    if (trigger.kind === "break") {
      const located = trigger.places
        ? [[trigger.places.program, trigger.places.addresses] as const]
        : this.onEach(programs, trigger.location, (each, users) => this.locate(trigger, each, users));
      for (const [program, places] of located)
        installers.set(program, (probe, node) => [new BreakpointInstance(probe, node, program, places)]);
      return installers;
    }
    const { expressions, binding } = trigger;
    for (const text of expressions) checkWatchText(text);
    // An expression that is bound to a scope is checked when it is first evaluated.
    if (binding) {
      for (const text of expressions) checkInMemory(text, binding.program, binding.pc);
      return installers.set(binding.program, this.watchInstaller(binding.program, trigger, [...expressions.keys()]));
    }
    const having = expressions.map((text) => this.onEach(programs, text, (program) => this.checkWatch(text, program)));
    for (const program of programs.keys()) {
      const indices = [...expressions.keys()].filter((index) => having[index]!.has(program));
      if (indices.length > 0) installers.set(program, this.watchInstaller(program, trigger, indices));
    }
    return installers;
  }

  private watchInstaller(
    { symbols }: Program,
    { expressions, binding }: Trigger & { kind: "watch" },
    indices: number[],
  ): Installer {
    const isPerThread = (index: number): boolean =>
      freeNames(expressions[index]!).some((name) => symbols.find(name, binding?.pc).kind === "threadLocal");
    return (probe, node) => {
      const watches = indices.map((index) => {
        const create = (thread?: number): WatchInstance =>
          new WatchInstance(probe, index, node, this.evaluator, this.watched, thread);
        if (node.recorded.threadCount === 1 || !isPerThread(index)) return create();
        return binding?.frame ? create(binding.frame.thread) : new PerThreadWatch(node, create);
      });
      return binding?.frame ? [...watches, new FrameGuard(probe, node, binding.frame)] : watches;
    };
  }

  private onEach<T>(
    programs: Map<Program, ReplayNode[]>,
    text: string,
    resolve: (program: Program, nodes: ReplayNode[]) => T,
  ): Map<Program, T> {
    const results = new Map<Program, T>();
    const errors: UserError[] = [];
    for (const [program, nodes] of programs) {
      try {
        results.set(program, resolve(program, nodes));
      } catch (error) {
        if (!(error instanceof GdbError || error instanceof MissingSymbol)) throw error;
        errors.push(error);
      }
    }
    if (results.size > 0) return results;
    // A program that has the name, but objects to something else, has the more useful complaint.
    const error =
      errors.find((each) => missingSymbol(each) === undefined) ??
      errors.find((each) => !text.includes(missingSymbol(each)!)) ??
      errors[0];
    const symbol = missingSymbol(error);
    if (symbol === undefined) throw new Unresolved(error?.message ?? "None of these nodes can be replayed.", text);
    const nodes = [...new Set([...programs.values()].flat())];
    const suggestion = [...programs.keys()].map((program) => program.suggest(symbol)).find(Boolean) ?? "";
    throw new NeverFires(
      `no symbol "${symbol}" on ${nodes.length === 1 ? nodes[0]!.label : "any node"}.${suggestion}`,
      symbol,
    );
  }

  private locate(
    { location, condition }: Trigger & { kind: "break" },
    program: Program,
    nodes: ReplayNode[],
  ): LinkAddress[] {
    const inCode = ({ binary, address }: LinkAddress): boolean =>
      program.binaries[binary]?.code.some((segment) =>
        contains({ start: segment.address, end: segment.address + segment.memorySize }, address),
      ) ?? false;
    const inSomeNode = (place: LinkAddress): boolean =>
      nodes.some((node) =>
        node.recorded.epochs.some(({ images }) => images.some((image) => contains(image, joinAddress(place)))),
      );
    const places = program.symbols.locate(location, condition).filter((place) => inCode(place) || inSomeNode(place));
    if (places.length === 0) throw new GdbError(`"${location}" is not in the code of the program or its libraries.`);
    return places;
  }

  private checkWatch(text: string, program: Program): void {
    const compiled = this.evaluator.compileFor(program, text);
    if (compiled?.edits) throw new Unresolved(NO_EDITS, text);
    if (compiled) return;
    checkInMemory(text, program);
    program.symbols.checkWatch(text);
  }
}
