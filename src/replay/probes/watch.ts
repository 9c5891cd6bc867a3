/**
 * A watched expression's instance on one node. It watches every byte that was read to compute the value, so
 * it follows pointers: when one changes, the expression is evaluated again, and then other bytes are watched.
 */
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import { NO_EDITS, NoThreadLocals } from "../../../gdb-bridge/node-gdb.js";
import type { CType, Value } from "../../../gdb-bridge/types.js";
import type { Range } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import { afterNulNote, differOnlyAfterNul } from "../expressions/after-nul.js";
import type { Compiled } from "../expressions/compile.js";
import { missingSymbol, type Evaluator } from "../expressions/evaluator.js";
import { changedPart, formatValue, quote } from "../expressions/format.js";
import { BadAddress, NotLoaded, type Memory } from "../expressions/memory.js";
import type { Scope } from "../expressions/scope.js";
import { anyPart, decode } from "../expressions/values.js";
import type { ReplayNode } from "../node/node.js";
import type { WatchedMemories } from "../node/watched-memories.js";
import { PendingUpdate, updateOf } from "./container-update.js";
import type { Change, Instance, Probe, Trigger } from "./probe.js";

/** The expression's value at one time. */
type Sample =
  /** A symbol in it is not loaded. */
  | { kind: "absent" }
  | { kind: "unreadable" }
  /** A container in it breaks its own invariants. */
  | { kind: "inconsistent"; text: string }
  | { kind: "evaluated"; value: Value | undefined; text: string; identity: string }
  /** `strings` holds what its `char *` parts pointed to at the time. */
  | {
      kind: "compiled";
      type: CType;
      bytes: Buffer;
      address: bigint | undefined;
      strings: Map<bigint, string | undefined>;
    };

type CompiledSample = Extract<Sample, { kind: "compiled" }>;

/** An object larger than this is not read whole again when part of it changes. */
const LARGE = 4096;

const hasStrings = (type: CType): boolean => anyPart(type, (part) => part.kind === "pointer" && part.text);

function valueOf(sample: Sample): Value | undefined {
  if (sample.kind === "compiled") return decode(sample.type, sample.bytes, (address) => sample.strings.get(address));
  return sample.kind === "evaluated" ? sample.value : undefined;
}

function same(a: Sample, b: Sample): boolean {
  if (a.kind === "compiled" && b.kind === "compiled") return a.bytes.equals(b.bytes);
  if (a.kind === "evaluated" && b.kind === "evaluated") return a.identity === b.identity;
  return a.kind === b.kind;
}

export class WatchInstance implements Instance {
  active = true;
  readonly expression: string;
  readonly everyWrite: boolean;
  private sample: Sample = { kind: "absent" };
  /** The bytes that were read for the sample. */
  private reads: Range[] = [];
  private usesContainer = false;
  private isDestroyed = false;
  /** By thread. */
  private readonly updates = new Map<number, PendingUpdate<WatchInstance>>();
  private readonly scope: Scope;
  private readonly compiled: Compiled | undefined;

  /** `index` is the expression's place in the probe's list. `thread` is the one whose thread-locals it names. */
  constructor(
    readonly probe: Probe,
    readonly index: number,
    readonly node: ReplayNode,
    private readonly evaluator: Evaluator,
    private readonly watched: WatchedMemories,
    readonly thread?: number,
  ) {
    const { expressions, binding, everyWrite = false } = probe.trigger as Trigger & { kind: "watch" };
    this.expression = expressions[index]!;
    this.everyWrite = everyWrite;
    this.scope = binding ?? "global";
    this.compiled = evaluator.compile(node, this.scope, this.expression);
    if (this.compiled?.edits) throw new UserError(NO_EDITS);
  }

  /** Whether a container in it is being updated or has been destroyed, so that memory holds no value for it. */
  get isUnsettled(): boolean {
    return this.isUpdating || this.isDestroyed;
  }

  get isUpdating(): boolean {
    return this.updates.size > 0;
  }

  /** Whether a thread is within an update. Unlike `isUpdating`, this finds one that began before the watch. */
  findsUpdate(): boolean {
    if (!this.usesContainer || this.node.phase !== "running") return false;
    const threads = this.evaluator.gdbOf(this.node).containerCallsOfThreads();
    return threads.some((calls) => updateOf(calls, this.reads).kind === "updating");
  }

  refresh(): void {
    // A library may be loaded in the middle of an update, whose end then takes the value.
    if (!this.isUnsettled) this.sample = this.take();
  }

  remove(): void {
    this.active = false;
    this.watched.set(this, []);
    for (const update of this.updates.values()) update.remove();
  }

  /** Looks again after bytes within `changed` were written, and gives the change if the value has one. */
  update(changed: Range, writer: ReplayNode): Change | undefined {
    if (this.usesContainer && writer === this.node) return this.updateContainer();
    const old = this.sample;
    if (old.kind === "compiled" && this.isLargeAndUnmoved(old)) {
      const before = this.patch(old, changed);
      if (before !== "failed") return before && this.change(before, old);
    }
    return this.moveOn(this.take());
  }

  /** The thread has come to the end of a container's member function. */
  finishUpdate({ thread, isInlined }: { thread: number; isInlined: boolean }): Change | undefined {
    const now = this.take();
    this.endUpdate(thread);
    this.isDestroyed = false;
    return now.kind === "inconsistent" && isInlined ? undefined : this.moveOn(now);
  }

  /** A write within an update is looked at when that is over. A container's destruction is no change of its value. */
  private updateContainer(): Change | undefined {
    const { node } = this;
    const { thread, writer } = node.process.report;
    const update = updateOf(this.evaluator.gdbOf(node).containerCalls(writer), this.reads);
    if (update.kind === "destroying") {
      // What becomes of the memory that it has freed is no longer its concern.
      this.isDestroyed = !this.updates.has(thread);
      if (this.isDestroyed) this.watched.set(this, this.objectBytes());
      return undefined;
    }
    if (update.kind === "none" || update.exits.length === 0)
      return this.finishUpdate({ thread, isInlined: update.kind !== "none" });
    const pending = new PendingUpdate(this, thread, update);
    this.endUpdate(thread);
    this.updates.set(thread, pending);
    return undefined;
  }

  private endUpdate(thread: number): void {
    this.updates.get(thread)?.remove();
    this.updates.delete(thread);
  }

  private objectBytes(): Range[] {
    const { node, scope, expression, thread } = this;
    const bound =
      typeof scope === "string"
        ? scope
        : { pc: scope.program.toNode(node, scope.pc)!, locals: scope.frame?.locals ?? [] };
    return this.evaluator.gdbOf(node).objectBytes({ expression, scope: bound, thread });
  }

  private moveOn(now: Sample): Change | undefined {
    const old = this.sample;
    this.sample = now;
    const isChange = this.everyWrite || !(same(old, now) || old.kind === "absent" || now.kind === "absent");
    return isChange ? this.change(() => old, now) : undefined;
  }

  private memory(reads?: Range[]): Memory {
    return Object.assign(this.evaluator.memory(this.node, this.scope), { reads });
  }

  /** Evaluates the expression, and from then on watches the bytes that this has read. */
  private take(): Sample {
    const reads: Range[] = [];
    try {
      if (!this.compiled) {
        const { expression, thread } = this;
        const evaluation = this.evaluator.byGdb(this.node, this.scope, { expression, purpose: "watch", thread, reads });
        this.usesContainer ||= evaluation.usesContainer;
        return { kind: "evaluated", ...evaluation };
      }
      const { type } = this.compiled;
      const bytes = this.compiled.bytes(this.memory(reads));
      const memory = this.memory(this.everyWrite ? reads : undefined);
      const strings = new Map<bigint, string | undefined>();
      const keepString = (address: bigint): string | undefined => {
        const text = memory.text(address);
        strings.set(address, text);
        return text;
      };
      if (hasStrings(type)) decode(type, bytes, keepString);
      return {
        kind: "compiled",
        type,
        bytes,
        address: type.size > LARGE ? this.compiled.address?.(memory) : undefined,
        strings,
      };
    } catch (error) {
      // A library's thread-locals are allocated when first used. Watching what has been read so far shows when that
      // is.
      const isEarly =
        error instanceof NoThreadLocals && (this.node.nextSlice < this.node.epoch.threadLocalsAt || reads.length > 0);
      if (error instanceof NotLoaded || isEarly || missingSymbol(error) !== undefined) return { kind: "absent" };
      if (error instanceof GdbError) this.usesContainer ||= this.evaluator.gdbOf(this.node).hasMetContainer();
      const problem = error instanceof GdbError && /^inconsistent std::[^.]*/.exec(error.message)?.[0];
      if (problem) return { kind: "inconsistent", text: `<${problem}>` };
      const unreadable =
        error instanceof BadAddress ||
        (error instanceof GdbError && /^(Cannot access memory|Division by zero)/.test(error.message));
      if (unreadable) return { kind: "unreadable" };
      throw error;
    } finally {
      this.reads = reads;
      this.watched.set(this, reads);
    }
  }

  private isLargeAndUnmoved({ type, address }: CompiledSample): boolean {
    if (address === undefined || hasStrings(type)) return false;
    try {
      // With more than one pointer on the way, those to watch may have changed although the address has not.
      const reads: Range[] = [];
      return this.compiled!.address!(this.memory(reads)) === address && reads.length <= 1;
    } catch (error) {
      if (error instanceof BadAddress || error instanceof NotLoaded) return false;
      throw error;
    }
  }

  /** Updates the sample in place, and gives a way to rebuild the old one if they differ. */
  private patch(sample: CompiledSample, changed: Range): (() => Sample) | "failed" | undefined {
    const base = Number(sample.address);
    const offset = Math.max(changed.start - base, 0);
    const old = Buffer.from(sample.bytes.subarray(offset, Math.max(changed.end - base, offset)));
    const fresh = this.node.read(base + offset, old.length);
    if (fresh.length < old.length) return "failed";
    if (fresh.equals(old)) return undefined;
    fresh.copy(sample.bytes, offset);
    return () => ({
      ...sample,
      bytes: Buffer.concat([sample.bytes.subarray(0, offset), old, sample.bytes.subarray(offset + old.length)]),
    });
  }

  private change(before: () => Sample, after: Sample): Change {
    return {
      expression: this.expression,
      oldValue: () => valueOf(before()),
      newValue: () => valueOf(after),
      isAfterNul: () => differOnlyAfterNul(before(), after),
      describe: () => {
        const old = before();
        const description = this.describe(old, after);
        if (differOnlyAfterNul(old, after)) description.after += ` (${afterNulNote(this.expression)})`;
        return description;
      },
    };
  }

  private describe(before: Sample, after: Sample): ReturnType<Change["describe"]> {
    const owner =
      this.thread === undefined || this.thread === this.node.process.report.thread ? "" : ` of thread ${this.thread}`;
    if (before.kind !== "compiled" || after.kind !== "compiled")
      return { subject: this.expression + owner, before: this.show(before), after: this.show(after) };
    const differs = (byte: number, i: number): boolean => byte !== after.bytes[i];
    const changed = { start: before.bytes.findIndex(differs), end: before.bytes.findLastIndex(differs) + 1 };
    const { suffix, type, start, end } = changedPart(
      { suffix: "", type: after.type, start: 0, end: after.type.size },
      changed,
    );
    const show = (sample: CompiledSample): string =>
      this.show({ ...sample, type, bytes: sample.bytes.subarray(start, end) });
    const whole = suffix && /^[*&(]|\sbytes$/.test(this.expression) ? `(${this.expression})` : this.expression;
    return { subject: whole + suffix, before: show(before), after: show(after) };
  }

  private show(sample: Sample): string {
    if (sample.kind === "evaluated" || sample.kind === "inconsistent") return sample.text;
    if (sample.kind !== "compiled") return "<unreadable>";
    const program = this.evaluator.programs.of(this.node);
    const text = formatValue(sample.type, sample.bytes, (address) => {
      const string = sample.strings.get(address);
      const linked = program.fromNode(this.node, Number(address));
      const symbol = linked && program.symbols.symbolAt(linked);
      return string !== undefined ? ` ${quote(string)}` : symbol ? ` <${symbol}>` : "";
    });
    return sample.type.kind === "pointer" && !sample.type.text ? `(${sample.type.name}) ${text}` : text;
  }
}
