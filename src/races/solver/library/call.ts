import type { Known } from "../values/bits.js";
import type { Value } from "../values/terms.js";
import type { Point } from "../symbolic/interpreter.js";
import type { Tape } from "../symbolic/symbolic-trace.js";

/** A call of a library, whose step has begun. */
export interface Call {
  tape: Tape;
  point: Point;
  name: string;
  /** All arguments, with the values from the path where that has them. */
  given: Value[];
  /** What it has returned, if it is logged by software. */
  logged: Known | undefined;
  /** Unless the program ended meanwhile. */
  returns: boolean;
}

/** With no result it returns zero. */
export type LibraryFunction = (call: Call, a: Value, b: Value, c: Value, d: Value) => Value | void;

export type Library = Record<string, LibraryFunction>;

export const alike = (names: string, model: LibraryFunction): Library =>
  Object.fromEntries(names.split(" ").map((name) => [name, model]));

/** The result from the path, or else an unknown one. */
export const loggedResult = ({ tape, point, name, logged }: Call): Value =>
  logged ??
  (point.instruction.type.bits > 0 ? tape.unknown(point, `the result of ${name}`, point.instruction.type.bits) : 0);
