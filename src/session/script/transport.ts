/** The host's half of moving values into and out of the sandbox. The sandbox's half is in prelude.ts. */
import { inspect } from "node:util";
import { MultiMap, Unconvertible, type Value } from "../../../gdb-bridge/types.js";
import { UserError } from "../../support/errors.js";
import type { SerializedValue } from "./prelude.js";

/** Encodes a value read from a node, for the prelude's `decode` to rebuild from the sandbox's own types. */
export function encodeForSandbox(value: Value | undefined): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(encodeForSandbox);
  if (value instanceof Uint8Array) return { bytes: Buffer.from(value).toString("latin1") };
  if (value instanceof Unconvertible) throw new UserError(value.reason);
  if (value instanceof Map || value instanceof MultiMap)
    return { map: (value instanceof Map ? [...value] : value.entries).map((entry) => entry.map(encodeForSandbox)) };
  const members = Object.entries(value);
  const record = members.map(([name, item]) => [name, item instanceof Unconvertible ? null : encodeForSandbox(item)]);
  const errors = members.flatMap(([name, item]) => (item instanceof Unconvertible ? [[name, item.reason]] : []));
  return errors.length > 0 ? { record, errors } : { record };
}

/** A value read from a node, in types that survive a structured clone. A repeated key makes a map a list of pairs. */
export function toCloneable(value: Value | undefined, member?: string): unknown {
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return value;
  const inner = (item: Value): unknown => toCloneable(item);
  if (Array.isArray(value)) return value.map(inner);
  if (value instanceof Unconvertible) throw new UserError(member ? `member ${member}: ${value.reason}` : value.reason);
  if (value instanceof MultiMap) return value.entries.map(inner);
  if (value instanceof Map) return new Map([...value].map(([key, item]) => [inner(key), inner(item)]));
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, toCloneable(item, name)]));
}

const ATOMS: Record<string, (text: string) => unknown> = {
  number: Number,
  bigint: BigInt,
  boolean: (text) => text === "true",
  null: () => null,
  undefined: () => undefined,
};

/** Rebuilds a value from the sandbox. What cannot exist outside it, such as a function, becomes its text. */
export function unpack(serialized: SerializedValue): unknown {
  switch (serialized.kind) {
    case "atom":
      return (ATOMS[serialized.type ?? ""] ?? String)(serialized.text);
    case "string":
      return serialized.text;
    case "array":
      return serialized.items.map(unpack);
    case "bytes":
      return Uint8Array.from(serialized.items, (item) => unpack(item) as number);
    case "set":
      return new Set(serialized.items.map(unpack));
    case "map": {
      const entries = serialized.entries.map(([key, item]) => [unpack(key), unpack(item)] as const);
      const map = new Map(entries);
      return map.size === entries.length ? map : entries;
    }
    case "object":
      return Object.fromEntries(serialized.entries.map(([key, item]) => [key, unpack(item)]));
  }
}

const bracketed = (open: string, items: string[], close: string): string =>
  items.length > 0 ? `${open} ${items.join(", ")} ${close}` : open + close;

/** One line, in the style of Node's own console. */
export function formatSerialized(serialized: SerializedValue): string {
  switch (serialized.kind) {
    case "atom":
      return serialized.text;
    case "string":
      return inspect(serialized.text, { maxStringLength: null, breakLength: Infinity });
    case "array":
      return bracketed("[", serialized.items.map(formatSerialized), "]");
    case "bytes":
      return bracketed(`Uint8Array(${serialized.items.length}) [`, serialized.items.map(formatSerialized), "]");
    case "set":
      return bracketed(`Set(${serialized.items.length}) {`, serialized.items.map(formatSerialized), "}");
    case "map":
      return bracketed(
        `Map(${serialized.entries.length}) {`,
        serialized.entries.map((entry) => entry.map(formatSerialized).join(" => ")),
        "}",
      );
    case "object":
      return bracketed(
        "{",
        serialized.entries.map(
          ([key, item]) => `${/^[A-Za-z_$][\w$]*$/.test(key) ? key : inspect(key)}: ${formatSerialized(item)}`,
        ),
        "}",
      );
  }
}
