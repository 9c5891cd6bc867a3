/** The types of LLVM IR, laid out as on x86-64. A value of any type is treated as the bits that it has in memory. */
import { roundUp } from "../../support/numbers.js";

export interface Type {
  kind: "integer" | "pointer" | "float" | "array" | "vector" | "struct" | "void" | "function" | "other";
  bits: number;
  /** In bytes, with padding: the distance between two elements of an array. */
  size: number;
  alignment: number;
  /** The element type of an array or a vector, or the return type of a function. */
  element?: Type;
  fields?: { type: Type; offset: number }[];
}

const MAX_INTEGER_ALIGNMENT = 8;

const powerOfTwoFor = (bits: number): number => 2 ** Math.ceil(Math.log2(Math.ceil(bits / 8)));

export const unsizedType = (kind: Type["kind"], element?: Type): Type => ({
  kind,
  bits: 0,
  size: 0,
  alignment: 1,
  element,
});

export const VOID = unsizedType("void");
export const POINTER: Type = { kind: "pointer", bits: 64, size: 8, alignment: 8 };

export function integerType(bits: number): Type {
  const alignment = Math.min(powerOfTwoFor(bits), MAX_INTEGER_ALIGNMENT);
  return { kind: "integer", bits, size: roundUp(bits / 8, alignment), alignment };
}

export const floatType = (bits: number): Type => ({
  kind: "float",
  bits,
  size: powerOfTwoFor(bits),
  alignment: powerOfTwoFor(bits),
});

export function sequenceType(kind: "array" | "vector", length: number, element: Type): Type {
  const bits = length * element.size * 8;
  const size = kind === "array" ? bits / 8 : powerOfTwoFor(bits);
  return { kind, bits, size, alignment: kind === "array" ? element.alignment : size, element };
}

export function structType(members: Type[], layout: "packed" | "padded"): Type {
  const isPacked = layout === "packed";
  let end = 0;
  let alignment = 1;
  const fields = members.map((type) => {
    const offset = isPacked ? end : roundUp(end, type.alignment);
    end = offset + type.size;
    if (!isPacked) alignment = Math.max(alignment, type.alignment);
    return { type, offset };
  });
  const size = roundUp(end, alignment);
  return { kind: "struct", bits: size * 8, size, alignment, fields };
}

export const memberOf = ({ fields, element }: Type, index: number): { type: Type; offset: number } =>
  fields ? fields[index]! : { type: element!, offset: index * element!.size };

/** Whether it fits a general register. */
export const isWord = ({ kind, bits }: Type): boolean => kind === "pointer" || (kind === "integer" && bits <= 64);
