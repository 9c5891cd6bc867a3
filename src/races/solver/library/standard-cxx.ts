/**
 * Models of the functions that libstdc++ does not have in its headers, by their mangled names. What is in the headers,
 * such as `std::mutex`, is part of the program's IR. So is runtime/callbacks.c, which starts a `std::thread`.
 */
import type { Instruction } from "../../ir/model.js";
import { known } from "../values/bits.js";
import { Kind, Unmodelled, isKnown, type Value } from "../values/terms.js";
import { sameModel, type Call, type Library } from "./call.js";
import { takeInput } from "./input.js";
import { THREADS } from "./threads.js";

const WORD = 8;
const STANDARD_STREAMS = ["@_ZSt4cout", "@_ZSt4cerr", "@_ZSt4clog"];
/** The codes of the types that `std::ostream` prints by itself, from `bool` to `const void *`. */
const PRINTED = "b s t i j l m x y f d PKv".split(" ");
const FREE_INSERTER = "_ZStlsISt11char_traitsIcEERSt13basic_ostreamIcT_ES5_";

/** Where an `ostream` has the address of its `ctype<char>`. */
const CTYPE_AT = 248;
/** In a `ctype<char>`. The byte before the table says whether it is filled. */
const WIDEN_TABLE_AT = 57;
const NEWLINE = 10;
export const WIDEN = "_ZNKSt5ctypeIcE8do_widenEc";

/** Whether a call through a pointer has the shape of `ctype<char>::do_widen('\n')`. */
export function widensNewline({ type, operands: [, object, character, more] }: Instruction): boolean {
  const isNewline = character?.kind === "constant" && character.type.bits === 8 && Number(character.value) === NEWLINE;
  return isNewline && !more && type.bits === 8 && /^ptr$|std::ctype/.test(object!.typeText);
}

/** Printing to a standard stream changes nothing that a thread reads. Printing to a string stream would. */
function print({ trace, name }: Call, stream: Value): Value {
  const { program } = trace.execution.inputs.compiler;
  if (!isKnown(stream) || !STANDARD_STREAMS.some((each) => program.variableAt(each) === stream))
    throw new Unmodelled(`a call of ${name} on another stream than cout, cerr and clog`);
  return stream;
}

function fillWidenTable({ trace }: Call, ctype: Value): void {
  trace.store(trace.offset(ctype, WIDEN_TABLE_AT + NEWLINE), 1, NEWLINE);
  trace.store(trace.offset(ctype, WIDEN_TABLE_AT - 1), 1, 1);
}

function now(call: Call): Value {
  const [bytes] = takeInput(call, ["clock_gettime"]).written;
  return known(bytes!.readBigUInt64LE() * 1_000_000_000n + bytes!.readBigUInt64LE(WORD));
}

export const STANDARD_CXX: Library = {
  _ZNSt6thread4joinEv(call, thread) {
    THREADS.pthread_join!(call, call.trace.load(thread, WORD), 0, 0, 0);
    call.trace.store(thread, WORD, 0);
  },
  _ZNSt6thread6detachEv: ({ trace }, thread) => trace.store(thread, WORD, 0),
  ...sameModel("_ZNSt6thread6_StateD2Ev _ZNSt6thread6_StateD1Ev", () => 0),
  ...sameModel("_ZNSt18condition_variableC1Ev _ZNSt18condition_variableC2Ev", THREADS.pthread_cond_init!),
  ...sameModel("_ZNSt18condition_variableD1Ev _ZNSt18condition_variableD2Ev", THREADS.pthread_cond_destroy!),
  ...sameModel(
    "_ZNSt18condition_variable10notify_oneEv _ZNSt18condition_variable10notify_allEv",
    THREADS.pthread_cond_signal!,
  ),
  ...sameModel("_ZNSt6chrono3_V212steady_clock3nowEv _ZNSt6chrono3_V212system_clock3nowEv", now),

  // The guard of a function's static variable. Its first byte says that it is initialised, and its second that a thread
  // is at it.
  __cxa_guard_acquire({ trace }, guard) {
    const isBusy = trace.offset(guard, 1);
    trace.assume(trace.compute("eq", 8, trace.load(isBusy, 1), 0), Kind.wait);
    const isFirst = trace.compute("eq", 8, trace.load(guard, 1), 0);
    trace.store(isBusy, 1, trace.resize(isFirst, 1, 8));
    return trace.resize(isFirst, 1, 32);
  },
  __cxa_guard_release: ({ trace }, guard) => trace.store(guard, 2, 1),
  ...sameModel("__cxa_atexit atexit", () => 0),

  // The optimiser inlines `std::endl`, which has the stream's `ctype<char>` widen a newline. The first time, that fills
  // a table and calls a virtual function.
  _ZNKSt5ctypeIcE13_M_widen_initEv: fillWidenTable,
  [WIDEN]: (_, __, character) => character,
  ...sameModel(PRINTED.map((type) => `_ZNSolsE${type} _ZNSo9_M_insertI${type}EERSoT_`).join(" "), (call, stream) => {
    // Printing a number widens the character that pads it.
    fillWidenTable(call, call.trace.load(call.trace.offset(print(call, stream), CTYPE_AT), WORD));
    return stream;
  }),
  ...sameModel(
    [
      `${FREE_INSERTER}PKc ${FREE_INSERTER}c _ZNSolsEPFRSoS_E _ZNSo3putEc _ZNSo5flushEv`,
      "_ZSt16__ostream_insertIcSt11char_traitsIcEERSt13basic_ostreamIT_T0_ES6_PKS3_l",
      "_ZSt4endlIcSt11char_traitsIcEERSt13basic_ostreamIT_T0_ES6_",
    ].join(" "),
    print,
  ),
};
