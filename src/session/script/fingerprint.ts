/** Tells whether a shared value has changed. `fingerprinter` is sent into the sandbox as text, like the prelude. */

export interface Fingerprint {
  /** Changes whenever anything in the value does. */
  text: string;
  /** The source of each function in it. */
  functions: string[];
  /** A part of it that may hide state. */
  opaque?: string;
}

/** Gives a function from a global's name to its Fingerprint as JSON, or to nothing if there is no such global. */
export function fingerprinter(global: Record<string, unknown>): (name: string) => string | undefined {
  const TRANSPARENT: unknown[] = [Object, Array, Map, Set, RegExp, Uint8Array, Function].map((type) => type.prototype);
  return (name) => {
    if (!(name in global)) return undefined;
    const result: Fingerprint = { text: "", functions: [] };
    const numbers = new Map<unknown, number>();
    const show = (value: unknown): string => {
      if (Object(value) !== value) return `${typeof value} ${JSON.stringify(String(value))}`;
      if (!numbers.has(value)) numbers.set(value, numbers.size);
      return `#${numbers.get(value)}`;
    };
    const parts = [show(global[name])];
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
