/** C types as python/symbols.py describes them, and the TypeScript values that their objects become. */

export type CType = { name: string; size: number } & (
  | { kind: "integer"; signed: boolean }
  | { kind: "bool" }
  | { kind: "float" }
  /** `names` is indexed by the value read as unsigned. */
  | { kind: "enum"; signed: boolean; names: Record<string, string> }
  /** `target` is a handle for `Symbols.pointerTarget`. `text` marks a `char *`. */
  | { kind: "pointer"; target: number; text: boolean }
  | { kind: "array"; element: CType; count: number; form: "text" | "bytes" | "list" }
  | { kind: "record"; fields: CField[] }
  /** Only GDB knows how to read it. */
  | { kind: "opaque" }
);

export interface CField {
  /** Its key in a script's object. The fields of base classes and anonymous members count as the record's own. */
  name: string;
  bitOffset: number;
  /** Zero, unless it is a bit-field. */
  bitSize: number;
  type: CType;
}

/** Stands for a value that TypeScript cannot hold without loss. A script that asks for it gets `reason` as an error. */
export class Unconvertible {
  constructor(readonly reason: string) {}
}

/** The entries of a map in which a key repeats, which a `Map` cannot hold. */
export class MultiMap {
  constructor(readonly entries: [Value, Value][]) {}
}

export type Value =
  | number
  | bigint
  | boolean
  | string
  | null
  | Uint8Array
  | Value[]
  | Map<Value, Value>
  | MultiMap
  | Unconvertible
  | { [field: string]: Value };

/** A place in the source. What the debug information does not say is absent. */
export interface SourcePlace {
  function?: string;
  file?: string;
  path?: string;
  line?: number;
}
