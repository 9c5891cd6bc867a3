/**
 * Detects changes to the scripts' globals, by serialising all that can be reached from one. `check --all-orders` uses
 * this to make sure that an invariant depends on no mutable state.
 *
 * `fingerprinter` is sent into the sandbox as source text, so it can use nothing else from this module.
 */

export interface Fingerprint {
  /** Changes whenever anything in the value does. */
  text: string;
  /** The source text of each function that can be reached from the value. */
  functions: string[];
  /** Describes a part of the value whose state `text` may not cover, such as a getter, if there is one. */
  opaque?: string;
}

/** Returns a function that maps a global's name to its Fingerprint as JSON, or to undefined if it does not exist. */
export function fingerprinter(global: Record<string, unknown>): (name: string) => string | undefined {
  const TRANSPARENT: unknown[] = [Object, Array, Map, Set, RegExp, Uint8Array, Function].map((type) => type.prototype);
  return (name) => {
    if (!(name in global)) return undefined;
    const result: Fingerprint = { text: "", functions: [] };
    const numbers = new Map<unknown, number>();
    const show = (value: unknown): string => {
      if (Object(value) !== value)
        return `${typeof value} ${Object.is(value, -0) ? "-0" : JSON.stringify(String(value))}`;
      if (!numbers.has(value)) numbers.set(value, numbers.size);
      return `#${numbers.get(value)}`;
    };
    const parts = [show(global[name])];
    // `show` adds each object that it meets to `numbers`, so this loop visits the whole graph, cycles included.
    for (const value of numbers.keys()) {
      const prototype: unknown = Object.getPrototypeOf(value);
      const source = typeof value === "function" ? Function.prototype.toString.call(value) : undefined;
      if (source !== undefined) result.functions.push(source);
      if (prototype !== null && !TRANSPARENT.includes(prototype)) result.opaque = "an object of a class";
      if (source && /^class\b|\[native code\]\s*\}$/.test(source)) result.opaque = "a class or a native function";
      parts.push(";", source ?? (value instanceof RegExp ? String(value) : ""));
      if (value instanceof Map || value instanceof Set)
        for (const pair of value.entries()) parts.push(...pair.map(show));
      for (const key of Reflect.ownKeys(value as object)) {
        const property = Object.getOwnPropertyDescriptor(value, key)!;
        if (property.get) result.opaque = "a getter";
        parts.push(String(key), show(property.value));
      }
    }
    return JSON.stringify({ ...result, text: parts.join() });
  };
}
