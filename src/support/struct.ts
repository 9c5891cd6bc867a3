/** Little-endian binary structures, declared once and used from both TypeScript and C. */

/** `u64` is for addresses and sizes, which fit a number; `word` is for any 64-bit pattern. */
const SCALARS = {
  u8: { size: 1, c: "uint8_t" },
  u16: { size: 2, c: "uint16_t" },
  u32: { size: 4, c: "uint32_t" },
  u64: { size: 8, c: "uint64_t" },
  word: { size: 8, c: "uint64_t" },
  i64: { size: 8, c: "int64_t" },
} as const;

type Scalar = keyof typeof SCALARS;
type Field = Scalar | { bytes: number };
type ValueOf<F> = F extends "word" ? bigint : F extends Scalar ? number : Buffer;
type Values<Fields> = { [Name in keyof Fields]: ValueOf<Fields[Name]> };

type Reader<T> = (buffer: Buffer, at: number) => T;

/** What reading a structure gives. */
export type Read<S extends { read(buffer: Buffer): unknown }> = ReturnType<S["read"]>;

const ALIGNMENT = 8;
export const aligned = (size: number): number => size + (-size & (ALIGNMENT - 1));
const HIGH = 2 ** 32;

export const readU64 = (buffer: Buffer, at: number): number =>
  buffer.readUInt32LE(at) + buffer.readUInt32LE(at + 4) * HIGH;

const sizeOf = (field: Field): number => (typeof field === "string" ? SCALARS[field].size : field.bytes);

function readField(field: Field, buffer: Buffer, at: number): number | bigint | Buffer {
  switch (field) {
    case "u8":
      return buffer.readUInt8(at);
    case "u16":
      return buffer.readUInt16LE(at);
    case "u32":
      return buffer.readUInt32LE(at);
    case "u64":
      return readU64(buffer, at);
    case "i64":
      return buffer.readUInt32LE(at) + buffer.readInt32LE(at + 4) * HIGH;
    case "word":
      return buffer.readBigUInt64LE(at);
    default:
      return Buffer.from(buffer.subarray(at, at + field.bytes));
  }
}

function writeField(field: Field, buffer: Buffer, at: number, value: number | bigint | Buffer): void {
  if (typeof value === "object") value.copy(buffer, at, 0, sizeOf(field));
  else if (sizeOf(field) < 8) buffer.writeUIntLE(Number(value), at, sizeOf(field));
  else if (typeof value === "number" && value >= 0) {
    buffer.writeUInt32LE(value % HIGH, at);
    buffer.writeUInt32LE(Math.floor(value / HIGH), at + 4);
  } else buffer.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), at);
}

export class Struct<const Fields extends Record<string, Field>> {
  readonly size: number;
  readonly offsets: Record<keyof Fields, number>;
  private readonly members: { name: string; field: Field; offset: number }[] = [];
  private reader: Reader<Values<Fields>> | undefined;

  constructor(fields: Fields) {
    let offset = 0;
    for (const [name, field] of Object.entries(fields)) {
      if (typeof field === "string") offset += -offset & (sizeOf(field) - 1);
      this.members.push({ name, field, offset });
      offset += sizeOf(field);
    }
    this.size = aligned(offset);
    this.offsets = Object.fromEntries(this.members.map((m) => [m.name, m.offset])) as Record<keyof Fields, number>;
  }

  read(buffer: Buffer, at = 0): Values<Fields> {
    this.reader ??= this.makeReader();
    return this.reader(buffer, at);
  }

  readAll(buffer: Buffer): Values<Fields>[] {
    return Array.from({ length: buffer.length / this.size }, (_, i) => this.read(buffer, i * this.size));
  }

  /** Fields that are left out are zero. */
  encode(values: Partial<Values<Fields>>): Buffer {
    return this.write(values, Buffer.alloc(this.size), 0);
  }

  /** Fields that are left out stay as they are. */
  write(values: Partial<Values<Fields>>, buffer: Buffer, at: number): Buffer {
    for (const { name, field, offset } of this.members) {
      const value = values[name];
      if (value !== undefined) writeField(field, buffer, at + offset, value);
    }
    return buffer;
  }

  /**
   * Generates code, because an object literal is many times faster than a loop that adds properties, and some
   * structures are read at every hit.
   */
  private makeReader(): Reader<Values<Fields>> {
    const properties = this.members.map(
      ({ name, field, offset }) => `${name}: read(${JSON.stringify(field)}, buffer, at + ${offset})`,
    );
    return new Function("read", `return (buffer, at) => ({ ${properties.join()} })`)(readField) as Reader<
      Values<Fields>
    >;
  }

  /** The member declarations of the equivalent C struct. `spell` gives each name its C spelling. */
  declarations(spell: (name: string) => string): string[] {
    return this.members.map(({ name, field }) =>
      typeof field === "string" ? `${SCALARS[field].c} ${spell(name)};` : `uint8_t ${spell(name)}[${field.bytes}];`,
    );
  }
}

/** The bytes up to the first NUL. */
export function untilNul(bytes: Buffer): Buffer {
  const end = bytes.indexOf(0);
  return end < 0 ? bytes : bytes.subarray(0, end);
}
