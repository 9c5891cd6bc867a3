/** Turns the bytes of a C object into a TypeScript value. python/values.py does the same for what GDB evaluates. */
import type { CField, CType, Value } from "../../../gdb-bridge/types.js";
import { untilNul } from "../../support/struct.js";
import { bytesToString } from "../../support/surrogate-escape.js";
import { narrow } from "../../support/numbers.js";

/** Gives the string at an address, or undefined if it cannot be read. */
export type TextReader = (address: bigint) => string | undefined;

export function unsigned(bytes: Buffer): bigint {
  if (bytes.length === 8) return bytes.readBigUInt64LE();
  if (bytes.length === 4) return BigInt(bytes.readUInt32LE());
  return bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
}

export const integerOf = (type: CType, bytes: Buffer): bigint =>
  "signed" in type && type.signed ? BigInt.asIntN(bytes.length * 8, unsigned(bytes)) : unsigned(bytes);

export function toBytes(value: bigint, size: number): Buffer {
  return Buffer.from(Array.from({ length: size }, (_, i) => Number(BigInt.asUintN(8, value >> BigInt(8 * i)))));
}

/** The bytes that hold a field, counted from the start of its record. */
export function fieldSpan({ bitOffset, bitSize, type }: CField): { offset: number; size: number } {
  const offset = Math.floor(bitOffset / 8);
  return { offset, size: bitSize ? Math.ceil((bitOffset + bitSize) / 8) - offset : type.size };
}

/** From the bytes of `fieldSpan`, makes a whole object of the field's type. */
export function widenField({ bitOffset, bitSize, type }: CField, span: Buffer): Buffer {
  if (!bitSize) return span;
  const bits = unsigned(span) >> BigInt(bitOffset % 8);
  return toBytes(
    "signed" in type && type.signed ? BigInt.asIntN(bitSize, bits) : BigInt.asUintN(bitSize, bits),
    type.size,
  );
}

export function fieldBytes(field: CField, record: Buffer): Buffer {
  const { offset, size } = fieldSpan(field);
  return widenField(field, record.subarray(offset, offset + size));
}

/** A flexible array member, or an array of length 0, which GNU C has for the same purpose. */
export const hasNoLength = (type: CType): boolean => type.kind === "array" && type.count === 0;

/** The fields that make up a record's value. An array with no length is left out, as it would seem to be empty. */
export const namedFields = (type: CType): CField[] =>
  type.kind === "record" ? type.fields.filter((field) => !hasNoLength(field.type)) : [];

/** Whether the type, or anything stored within it, passes the test. */
export function anyPart(type: CType, test: (part: CType) => boolean): boolean {
  if (test(type)) return true;
  if (type.kind === "array") return anyPart(type.element, test);
  return type.kind === "record" && type.fields.some((field) => anyPart(field.type, test));
}

/** A `char *` that points nowhere stays a number, as does a `bool` that is neither 0 nor 1. */
export function decode(type: CType, bytes: Buffer, readText: TextReader): Value {
  switch (type.kind) {
    case "bool":
      return unsigned(bytes) > 1n ? narrow(unsigned(bytes)) : unsigned(bytes) === 1n;
    case "float":
      return bytes.length === 4 ? bytes.readFloatLE() : bytes.readDoubleLE();
    case "enum":
      return type.names[String(unsigned(bytes))] ?? narrow(integerOf(type, bytes));
    case "pointer": {
      const address = unsigned(bytes);
      return !type.text ? narrow(address) : address === 0n ? null : (readText(address) ?? narrow(address));
    }
    case "array": {
      if (type.form === "text") return bytesToString(untilNul(bytes));
      if (type.form === "bytes") return new Uint8Array(bytes);
      const { size } = type.element;
      return Array.from({ length: type.count }, (_, i) =>
        decode(type.element, bytes.subarray(i * size, (i + 1) * size), readText),
      );
    }
    case "record":
      return Object.fromEntries(
        namedFields(type).map((field) => [field.name, decode(field.type, fieldBytes(field, bytes), readText)]),
      );
    default:
      return narrow(integerOf(type, bytes));
  }
}
