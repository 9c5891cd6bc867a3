/** Reads values as python/values.py writes them: in JSON, with a tag on each that JSON has no form for. */
import { MultiMap, Unconvertible, type Value } from "./types.js";

export type Tagged = number | boolean | string | null | Tagged[] | Tag;
interface Tag {
  bigint?: string;
  float?: string;
  bytes?: string;
  /** A char array that has more than NULs after its string. `afterNul` is the rest, so that a watch sees it change. */
  text?: string;
  afterNul?: string;
  map?: [Tagged, Tagged][];
  record?: [string, Tagged][];
  unconvertible?: string;
}

const isUnconvertible = (value: Value): boolean => value instanceof Unconvertible;

/** A struct can do without one of its members, but an array or a map is unconvertible if any element is. */
export function untag(value: Tagged): Value {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) {
    const items = value.map(untag);
    return items.find(isUnconvertible) ?? items;
  }
  if (value.bigint !== undefined) return BigInt(value.bigint);
  if (value.float !== undefined) return Number(value.float);
  if (value.bytes !== undefined) return new Uint8Array(Buffer.from(value.bytes, "hex"));
  if (value.text !== undefined) return value.text;
  if (value.unconvertible !== undefined) return new Unconvertible(value.unconvertible);
  if (value.record) return Object.fromEntries(value.record.map(([name, item]) => [name, untag(item)]));
  const entries = value.map!.map(([key, item]): [Value, Value] => [untag(key), untag(item)]);
  const map = new Map(entries);
  return entries.flat().find(isUnconvertible) ?? (map.size === entries.length ? map : new MultiMap(entries));
}

export const isVoid = (value: Tagged): boolean =>
  typeof value === "object" && value !== null && !Array.isArray(value) && Object.keys(value).length === 0;

/** Whether the JSON of a tagged value has an `afterNul` tag. Within a string the quotes would be escaped. */
export const hasBytesAfterNul = (json: string): boolean => json.includes(', "afterNul": ');
