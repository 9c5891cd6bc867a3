/** What the models of library functions have in common. */
import type { Known } from "../values/bits.js";
import type { Value } from "../values/terms.js";
import type { Point } from "../symbolic/interpreter.js";
import type { SymbolicTrace } from "../symbolic/symbolic-trace.js";

/** A call of a library function. Its step has already begun. */
export interface Call {
  trace: SymbolicTrace;
  point: Point;
  name: string;
  /** All arguments. Where the path has recorded one, this is the recorded value. */
  args: Value[];
  /** The recorded result, if the call is logged and the paths are from software. */
  logged: Known | undefined;
  /** False if the program ended during the call. */
  returns: boolean;
}

/** The model of a function, which gets the first four arguments. If it returns nothing, the call's result is zero. */
export type LibraryFunction = (call: Call, a: Value, b: Value, c: Value, d: Value) => Value | void;

export type Library = Record<string, LibraryFunction>;

/** Gives one model to several functions, whose names are separated by spaces. */
export const sameModel = (names: string, model: LibraryFunction): Library =>
  Object.fromEntries(names.split(" ").map((name) => [name, model]));

/** The result from the path, or else an unknown one. */
export const loggedResult = ({ trace, point, name, logged }: Call): Value =>
  logged ??
  (point.instruction.type.bits > 0 ? trace.unknown(point, `the result of ${name}`, point.instruction.type.bits) : 0);
