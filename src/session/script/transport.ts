/** The host's half of moving values in and out of the sandbox. prelude.ts is the other. */
import { inspect } from "node:util";
import type { Value } from "../../../gdb-bridge/types.js";
import type { Structure } from "./prelude.js";

/** The form that the prelude's `adopt` takes. */
export function carry(value: Value | undefined): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(carry);
  if (value instanceof Uint8Array) return { bytes: Buffer.from(value).toString("latin1") };
  if (value instanceof Map) return { map: [...value].map((entry) => entry.map(carry)) };
  return { record: Object.entries(value).map(([name, item]) => [name, carry(item)]) };
}

const ATOMS: Record<string, (text: string) => unknown> = {
  number: Number,
  bigint: BigInt,
  boolean: (text) => text === "true",
  null: () => null,
  undefined: () => undefined,
};

/** What has no form outside the sandbox, such as a function, becomes its text. */
export function unpack(structure: Structure): unknown {
  switch (structure.kind) {
    case "atom":
      return (ATOMS[structure.type ?? ""] ?? String)(structure.text);
    case "string":
      return structure.text;
    case "array":
      return structure.items.map(unpack);
    case "bytes":
      return Uint8Array.from(structure.items, (item) => unpack(item) as number);
    case "set":
      return new Set(structure.items.map(unpack));
    case "map":
      return new Map(structure.entries.map(([key, item]) => [unpack(key), unpack(item)]));
    case "object":
      return Object.fromEntries(structure.entries.map(([key, item]) => [key, unpack(item)]));
  }
}

const within = (open: string, items: string[], close: string): string =>
  items.length > 0 ? `${open} ${items.join(", ")} ${close}` : open + close;

/** One line, in the style of Node's own console. */
export function formatStructure(structure: Structure): string {
  switch (structure.kind) {
    case "atom":
      return structure.text;
    case "string":
      return inspect(structure.text, { maxStringLength: null, breakLength: Infinity });
    case "array":
      return within("[", structure.items.map(formatStructure), "]");
    case "bytes":
      return within(`Uint8Array(${structure.items.length}) [`, structure.items.map(formatStructure), "]");
    case "set":
      return within(`Set(${structure.items.length}) {`, structure.items.map(formatStructure), "}");
    case "map":
      return within(
        `Map(${structure.entries.length}) {`,
        structure.entries.map((entry) => entry.map(formatStructure).join(" => ")),
        "}",
      );
    case "object":
      return within(
        "{",
        structure.entries.map(
          ([key, item]) => `${/^[A-Za-z_$][\w$]*$/.test(key) ? key : inspect(key)}: ${formatStructure(item)}`,
        ),
        "}",
      );
  }
}
