/** A call of a function that has no IR: what the path says about it, and its model. */
import { CallClass, PathSource, RecordKind } from "../../../agent/abi/paths.js";
import { isLoggedArgument } from "../../compiler/logged-calls.js";
import { HIGH_ADDRESSES } from "../../execution/calls.js";
import { contains } from "../../../support/collections.js";
import { Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { OPAQUE, Unmodelled, type Value } from "../values/terms.js";
import type { Manner, Point } from "../symbolic/interpreter.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import type { Library } from "./call.js";
import { INPUT } from "./input.js";
import { MEMORY, UNFENCED_MEMORY } from "./memory.js";
import { TEXT } from "./text.js";
import { THREADS, UNFENCED_THREADS, endThread } from "./threads.js";
import { VARARGS } from "./varargs.js";

export { endThread };

const modelsOf = (manner: Manner, ...libraries: Library[]): [string, { manner: Manner; model: Library[string] }][] =>
  libraries.flatMap((library) => Object.entries(library).map(([name, model]) => [name, { manner, model }] as never));

const MODELS = new Map([
  ...modelsOf("fenced", MEMORY, THREADS, INPUT, TEXT, VARARGS, { mfence: () => 0, "llvm.x86.sse2.mfence": () => 0 }),
  ...modelsOf("barrier", { sfence: () => 0, "llvm.x86.sse.sfence": () => 0 }),
  ...modelsOf("plain", UNFENCED_MEMORY, UNFENCED_THREADS, { nothing: () => 0 }),
]);

function modelNameOf({ instruction: { operands, type } }: Point, name: string): string {
  if (name !== "asm") return name.replace(/^(llvm\.(?:mem|va_)[a-z]+)\..*|^__((?:mem|str)[a-z]+)_chk$/, "$1$2");
  const text = /"([^"]*)"/.exec(operands[0]!.text)![1]!.replace(/\\0[9A]|[\s;]/g, "");
  if (type.bits > 0 || !/^(|pause|repnop|nop|[lsm]fence)$/.test(text)) throw new Unmodelled("inline assembly");
  return text === "mfence" || text === "sfence" ? text : "nothing";
}

/**
 * Says whether the path has the call, and puts the arguments from there into `given`. A prediction may pass other values,
 * and any schedule may have other addresses.
 */
function takeCall(tape: Tape, { instruction, note }: Point, name: string, given: Value[]): boolean {
  const { source, aim } = tape.model;
  const isFirst = !tape.creator && tape.counts.children === 0; // The path is read from that call on.
  for (const [i, { type }] of instruction.operands.slice(instruction.op === "ret" ? 0 : 1).entries()) {
    if (source === PathSource.pt || isFirst || !isLoggedArgument(note!.logs!, type, i)) continue;
    const logged = tape.take(RecordKind.value);
    if (logged === undefined) return false;
    const isAddress = name === "pthread_join" || (typeof logged === "number" && contains(HIGH_ADDRESSES, logged));
    if (note!.logs !== CallClass.create && (isAddress || aim.kind !== "reproduce")) continue;
    tape.assumeEqual(given[i]!, type.bits, logged);
    given[i] = logged;
  }
  return tape.take(RecordKind.call) !== undefined;
}

/** A call that never returned has no step, unless other threads may have seen it. */
function isSeen(tape: Tape, name: string, callClass: number): boolean {
  if (callClass === CallClass.create)
    return tape.model.ground.facts.childOf(tape.id, tape.counts.children) !== undefined;
  return callClass === CallClass.send || name === "pthread_barrier_wait" || name === "pthread_cond_timedwait";
}

export function callLibrary(tape: Tape, point: Point, name: string, given: Value[]): Value {
  const { model: run, path } = tape;
  const callClass = point.note?.logs;
  if (name === "pthread_exit") return (endThread(tape, point, given[0]!, 1), 0);
  const isOnPath = !callClass || takeCall(tape, point, name, given);
  const returns = !callClass || path.hasResult;
  if (!isOnPath || (!returns && !isSeen(tape, name, callClass!))) {
    tape.step.next = point;
    return (isOnPath || path.isDiverted ? tape.endBefore(point) : tape.end()) ?? 0;
  }
  const { manner, model } = MODELS.get(modelNameOf(point, name)) ?? {};
  if (!model) throw new Unmodelled(name ? `a call of ${name}` : "a call through a pointer to code that has no IR");
  // What only an intrinsic does has no hook.
  tape.begin(point, manner!, point.note ? 1 : 0);
  const { step } = tape;
  step.isCall = true;
  step.isRequired ||= !returns && callClass !== CallClass.plain && run.follows(tape.id);
  step.mayCrash ||= run.crash?.thread === tape.id && path.isExhausted && run.crash.mayBeIn(point);
  if (callClass && returns) step.turn = run.aim.turns.next(tape, callClass);
  const word = callClass && run.source === PathSource.software ? path.peekResult() : undefined;
  const isStale = run.aim.kind !== "reproduce" && /print|strto/.test(name);
  const logged = word === undefined || isStale ? undefined : wrap(point.instruction.type.bits, word);
  if (callClass && !name.startsWith("pthread_")) tape.store(tape.descriptor + Descriptor.errno, 4, OPAQUE);
  const [a = 0, b = 0, c = 0, d = 0] = given;
  const result = model({ tape, point, name, given, logged, returns }, a, b, c, d) ?? 0;
  if (callClass && tape.take(RecordKind.result) === undefined) tape.end();
  return result;
}
