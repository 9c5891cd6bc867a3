/** Finds the changes that a watch sees and a script does not: those after the NUL that ends a char array's string. */
import { isDeepStrictEqual } from "node:util";
import { hasBytesAfterNul } from "../../../gdb-bridge/tagged.js";
import type { CType, Value } from "../../../gdb-bridge/types.js";
import { untilNul } from "../../support/struct.js";
import { anyPart, decode, fieldBytes, namedFields } from "./values.js";

/** A watched value at one time: compiled, or evaluated by GDB, or with neither if it could not be read. */
interface Sample {
  kind: string;
  type?: CType;
  bytes?: Buffer;
  identity?: string;
  value?: Value;
}

const isText = (type: CType): boolean => type.kind === "array" && type.form === "text";

function someTailDiffers(type: CType, a: Buffer, b: Buffer): boolean {
  if (!anyPart(type, isText) || a.equals(b)) return false;
  if (isText(type)) return untilNul(a).equals(untilNul(b));
  if (type.kind !== "array")
    return namedFields(type).some((field) => someTailDiffers(field.type, fieldBytes(field, a), fieldBytes(field, b)));
  const { size } = type.element;
  for (let at = 0; at < type.size; at += size)
    if (someTailDiffers(type.element, a.subarray(at, at + size), b.subarray(at, at + size))) return true;
  return false;
}

/** Whether the two give a script equal values, although a char array in them differs. */
export function differOnlyAfterNul(a: Sample, b: Sample): boolean {
  if (a.identity !== undefined && b.identity !== undefined)
    return (
      a.identity !== b.identity &&
      [a.identity, b.identity].some(hasBytesAfterNul) &&
      isDeepStrictEqual(a.value, b.value)
    );
  const { type } = a;
  if (!type || !a.bytes || !b.bytes || !someTailDiffers(type, a.bytes, b.bytes)) return false;
  const [before, after] = [a.bytes, b.bytes].map((bytes) => decode(type, bytes, () => undefined));
  return isDeepStrictEqual(before, after);
}

export const afterNulNote = (expression: string): string =>
  `the change lies after the NUL that ends the string, and shows in "${expression} as bytes"`;
