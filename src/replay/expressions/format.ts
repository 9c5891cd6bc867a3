/** Shows the old and new value of a watch, much as GDB would. */
import type { CType } from "../../../gdb-bridge/types.js";
import { contains, type Range } from "../../support/collections.js";
import { bytesToString } from "../../support/surrogate-escape.js";
import { hex } from "../../support/text.js";
import { decode, fieldBytes, fieldSpan, namedFields, unsigned } from "./values.js";

const MAX_ELEMENTS = 64;
const MAX_TEXT = 200;
/** Of an object larger than this, only the part that changed is shown. */
const SMALL = 128;

/** `annotate` may say what a pointer points to. */
export function formatValue(type: CType, bytes: Buffer, annotate: (address: bigint) => string): string {
  const nested = (part: CType, partBytes: Buffer): string => formatValue(part, partBytes, annotate);
  if (type.kind === "pointer") return hex(unsigned(bytes)) + annotate(unsigned(bytes));
  if (type.kind === "record")
    return `{${namedFields(type)
      .map((field) => `${field.name} = ${nested(field.type, fieldBytes(field, bytes))}`)
      .join(", ")}}`;
  if (type.kind !== "array") {
    const value = decode(type, bytes, () => undefined);
    return Object.is(value, -0) ? "-0" : String(value);
  }
  // Bytes after the end of a string are part of the array too, and may be all that changed.
  if (type.form === "text")
    return quote(bytesToString(bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 0) + 1)));
  const { size } = type.element;
  const shown = Array.from({ length: Math.min(type.count, MAX_ELEMENTS) }, (_, i) =>
    nested(type.element, bytes.subarray(i * size, (i + 1) * size)),
  );
  return `{${shown.join(", ")}${type.count > MAX_ELEMENTS ? "..." : ""}}`;
}

/** Control characters, and bytes that are not UTF-8, are shown in octal. */
export const quote = (text: string): string =>
  JSON.stringify(text.slice(0, MAX_TEXT)).replace(/\\(?:u(?:00|dc)(..)|.)/g, (escape, code?: string) =>
    code ? `\\${parseInt(code, 16).toString(8).padStart(3, "0")}` : escape,
  ) + (text.length > MAX_TEXT ? "..." : "");

export interface Part extends Range {
  /** As in `[3].name`. */
  suffix: string;
  type: CType;
}

/** The part of a large object that holds all the bytes in `changed`. */
export function changedPart(part: Part, changed: Range): Part {
  const { type, start, suffix } = part;
  if (
    type.size <=
    (type.kind === "array" && type.form !== "text" ? Math.min(SMALL, MAX_ELEMENTS * type.element.size) : SMALL)
  )
    return part;
  if (type.kind === "array") {
    const { element } = type;
    const [first, last] = [changed.start, changed.end - 1].map((offset) =>
      Math.floor((offset - start) / element.size),
    ) as [number, number];
    const range = { start: start + first * element.size, end: start + (last + 1) * element.size };
    if (first === last && type.form !== "text")
      return changedPart({ ...range, suffix: `${suffix}[${first}]`, type: element }, changed);
    if (first === 0 || (type.form === "text" && last < MAX_TEXT)) return part;
    const count = last - first + 1;
    return { ...range, suffix: `${suffix}[${first}]@${count}`, type: { ...type, count, size: count * element.size } };
  }
  for (const field of namedFields(type)) {
    const { offset, size } = fieldSpan(field);
    const range = { start: start + offset, end: start + offset + size };
    if (!field.bitSize && contains(range, changed.start) && contains(range, changed.end - 1))
      return changedPart({ ...range, suffix: `${suffix}.${field.name}`, type: field.type }, changed);
  }
  return part;
}
