/**
 * Calls of functions that have no IR. Each becomes a step of the thread's symbolic trace. This file takes what the path
 * has recorded about the call, and then runs the function's model, from one of the tables in this folder.
 */
import { CallClass, PathSource, RecordKind } from "../../../agent/abi/paths.js";
import { isLoggedArgument } from "../../compiler/logged-calls.js";
import { HIGH_ADDRESSES } from "../../execution/calls.js";
import { contains } from "../../../support/collections.js";
import { Descriptor } from "../values/addresses.js";
import { wrap } from "../values/bits.js";
import { OPAQUE, Unmodelled, type Value } from "../values/terms.js";
import type { MemoryOrder, Point } from "../symbolic/interpreter.js";
import type { LibraryModels, SymbolicTrace } from "../symbolic/symbolic-trace.js";
import type { Library } from "./call.js";
import { INPUT } from "./input.js";
import { MEMORY, UNFENCED_MEMORY, copy } from "./memory.js";
import { STANDARD_CXX, WIDEN, widensNewline } from "./standard-cxx.js";
import { TEXT } from "./text.js";
import { THREADS, UNFENCED_THREADS, endThread, isTimedWait } from "./threads.js";
import { VARARGS } from "./varargs.js";

const modelsOf = (
  memoryOrder: MemoryOrder,
  ...libraries: Library[]
): [string, { memoryOrder: MemoryOrder; model: Library[string] }][] =>
  libraries.flatMap((library) =>
    Object.entries(library).map(([name, model]) => [name, { memoryOrder, model }] as never),
  );

const MODELS = new Map([
  ...modelsOf("fenced", MEMORY, THREADS, INPUT, TEXT, STANDARD_CXX, VARARGS, {
    mfence: () => 0,
    "llvm.x86.sse2.mfence": () => 0,
  }),
  ...modelsOf("barrier", { sfence: () => 0, "llvm.x86.sse.sfence": () => 0 }),
  ...modelsOf("plain", UNFENCED_MEMORY, UNFENCED_THREADS, { nothing: () => 0 }),
]);

function modelNameOf({ instruction }: Point, name: string): string {
  const { operands, type } = instruction;
  if (name === "" && widensNewline(instruction)) return WIDEN;
  if (name !== "asm")
    return name.replace(
      /^(llvm\.(?:mem|va_)[a-z]+)\..*|^__((?:mem|str)[a-z]+|p?read(?:64)?|recv|getcwd|readlink|poll)_chk$/,
      "$1$2",
    );
  const text = /"([^"]*)"/.exec(operands[0]!.text)![1]!.replace(/\\0[9A]|[\s;]/g, "");
  if (type.bits > 0 || !/^(|pause|repnop|nop|[lsm]fence)$/.test(text)) throw new Unmodelled("inline assembly");
  return text === "mfence" || text === "sfence" ? text : "nothing";
}

export function modelOf(point: Point, name: string): { memoryOrder: MemoryOrder; model: Library[string] } {
  const found = MODELS.get(modelNameOf(point, name));
  if (!found) throw new Unmodelled(name ? `a call of ${name}` : "a call through a pointer to code that has no IR");
  return found;
}

/** In a prediction these calls may get other arguments, so their recorded results do not apply. */
export const dependsOnArguments = (name: string): boolean => /print|strto/.test(name);

/**
 * Takes a logged call from the path, and returns whether the path has it. Its arguments are constrained to the recorded
 * values, which also replace them in `args`. Except for `pthread_create`, that does not apply to addresses, which
 * depend on the schedule, or to a prediction, which may pass other values.
 */
function takeCall(trace: SymbolicTrace, { instruction, note }: Point, name: string, args: Value[]): boolean {
  const { source, goal } = trace.execution;
  // The path is read from the first call's own record on, and its arguments come before that.
  const hasArguments = source !== PathSource.pt && !trace.isAtFirstCall;
  for (const [i, { type }] of instruction.operands.slice(instruction.op === "ret" ? 0 : 1).entries()) {
    if (!hasArguments || !isLoggedArgument(note!.logs!, type, i)) continue;
    const logged = trace.take(RecordKind.value);
    if (logged === undefined) return false;
    const isAddress = name === "pthread_join" || (typeof logged === "number" && contains(HIGH_ADDRESSES, logged));
    if (note!.logs !== CallClass.create && (isAddress || goal.kind !== "reproduce")) continue;
    trace.assumeEqual(args[i]!, type.bits, logged);
    args[i] = logged;
  }
  return trace.take(RecordKind.call) !== undefined;
}

/** Whether a call that never returned may have affected other threads or processes. Only then does it get a step. */
function hasVisibleStart(trace: SymbolicTrace, name: string, callClass: number): boolean {
  if (callClass === CallClass.create)
    return trace.execution.inputs.facts.childOf(trace.id, trace.counts.children) !== undefined;
  return callClass === CallClass.send || name === "pthread_barrier_wait" || isTimedWait(name);
}

function callLibrary(trace: SymbolicTrace, point: Point, name: string, args: Value[]): Value {
  const { execution, path } = trace;
  const callClass = point.note?.logs;
  if (name === "pthread_exit") {
    endThread(trace, point, args[0]!, 1);
    return 0;
  }
  const isOnPath = !callClass || takeCall(trace, point, name, args);
  const returns = !callClass || path.hasResult;
  if (!isOnPath || (!returns && !hasVisibleStart(trace, name, callClass!))) {
    trace.step.next = point;
    if (isOnPath || path.isDiverted) trace.endBefore(point);
    else trace.end();
    return 0;
  }
  const { memoryOrder, model } = modelOf(point, name);
  // An intrinsic has no hook, and the real thread has already passed that of its first `pthread_create`.
  trace.begin(point, memoryOrder, point.note && !trace.isAtFirstCall ? 1 : 0);
  const { step } = trace;
  step.isCall = true;
  step.isRequired ||= !returns && callClass !== CallClass.plain && execution.mustFinishPath(trace.id);
  step.mayCrash ||= execution.crash?.thread === trace.id && path.isExhausted && execution.crash.mayBeIn(point);
  if (callClass && returns && execution.goal.callOrder.includes(callClass))
    step.callRank = execution.goal.callOrder.rankOf(trace.id, trace.counts.orderedCalls++);
  const word = callClass && execution.source === PathSource.software ? path.peekResult() : undefined;
  const isStale = execution.goal.kind !== "reproduce" && dependsOnArguments(name);
  const logged = word === undefined || isStale ? undefined : wrap(point.instruction.type.bits, word);
  if (execution.goal.kind === "scan" && callClass && returns)
    execution.goal.onCall(trace.id, point, { result: logged, rank: step.callRank });
  if (callClass && !name.startsWith("pthread_")) trace.store(trace.descriptor + Descriptor.errno, 4, OPAQUE);
  const [a = 0, b = 0, c = 0, d = 0] = args;
  const result = model({ trace, point, name, args, logged, returns }, a, b, c, d) ?? 0;
  if (callClass && trace.take(RecordKind.result) === undefined) trace.end();
  return result;
}

export const LIBRARY: LibraryModels = { call: callLibrary, endThread, copy };
