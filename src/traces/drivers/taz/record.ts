/** One JSON object as an event, in whichever of the spellings that tracers use. */
import { narrow } from "../../../support/numbers.js";
import { EVENT_TYPES, type Timestamp, type TraceEvent } from "../../events/event.js";
import { parseLossless } from "../../events/json-data.js";

type Fields = Record<string, unknown>;

const TYPES = new Map<unknown, string>([
  ...EVENT_TYPES.flatMap((type, i): [unknown, string][] => [
    [type, type],
    [i + 1, type],
    [String(i + 1), type],
  ]),
  ...Object.entries({ READ: "R", WRITE: "W", FORK: "CREATE", HNDLBEG: "HANDLERBEGIN", HNDLEND: "HANDLEREND" }),
]);
const REQUIRED_FIELD = new Map<string, string>([
  ...["CREATE", "JOIN"].map((type): [string, string] => [type, "child"]),
  ...["LOCK", "UNLOCK", "WAIT", "NOTIFY", "NOTIFYALL"].map((type): [string, string] => [type, "variable"]),
]);
const NAME_FIELDS = new Set(["thread", "child", "socket", "socket_type", "src", "dst", "variable"]);
const TEXT_FIELDS = new Set(["message", "loc", "position", "mark"]);
const NUMBER_FIELDS = new Set(["src_port", "dst_port", "size", "returned_value"]);

/** An integer that may be above 2^53, with the key before it if that is "timestamp". */
const LONG_INTEGER = /("timestamp"\s*)?[:,[]\s*(-?(?:\d{17,}|9\d{15}))\s*(?=[,\]}])/g;
const MANY_DIGITS = /\d{16}/;

/**
 * Keeps the digits of integers above 2^53. The lossless parser is several times slower than `JSON.parse`, so it is
 * avoided where only the timestamp is that long.
 */
export function parseObject(text: string): Fields {
  const fields = JSON.parse(text) as Fields;
  const long = MANY_DIGITS.test(text) ? [...text.matchAll(LONG_INTEGER)] : [];
  if (long.length === 0) return fields;
  const [, key, digits] = long[0]!;
  if (long.length === 1 && key && Number(digits) === fields.timestamp)
    return Object.assign(fields, { timestamp: digits });
  return parseLossless(text) as Fields;
}

function toTimestamp(value: unknown): Timestamp | undefined {
  if (typeof value === "bigint" || (typeof value === "number" && Number.isFinite(value))) return value;
  const text = typeof value === "string" ? value.trim() : "";
  if (!/^-?\d{1,30}(\.\d+)?$/.test(text)) return undefined;
  return text.length < 16 || text.includes(".") ? Number(text) : narrow(BigInt(text));
}

export const toId = (value: unknown): number | undefined => {
  const id = typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return Number.isSafeInteger(id) ? (id as number) : undefined;
};

const isBlank = (value: unknown): boolean => value === undefined || value === null || value === "";

/** Normalises `fields` in place, or returns why they are no event. `intern` gives one copy of a name that recurs. */
export function toEvent(fields: Fields, intern: (name: string) => string): TraceEvent | string {
  for (const key in fields) {
    const value = fields[key];
    const isNumber = NUMBER_FIELDS.has(key);
    if (isNumber ? typeof value === "number" : !NAME_FIELDS.has(key) && !TEXT_FIELDS.has(key)) continue;
    if (value === null || (value === "" && !TEXT_FIELDS.has(key))) fields[key] = undefined;
    else if (isNumber && !/^\s*-?\d+\s*$/.test(String(value))) return `"${key}" is not a number`;
    else if (isNumber) fields[key] = Number(value);
    else if (typeof value === "object") return `"${key}" is not text`;
    else fields[key] = TEXT_FIELDS.has(key) ? String(value) : intern(String(value));
  }
  const spelt =
    typeof fields.type === "string" && !TYPES.has(fields.type) ? fields.type.trim().toUpperCase() : fields.type;
  const type = TYPES.get(spelt) ?? (typeof spelt === "string" && /^[A-Z][\w-]{0,40}$/.test(spelt) ? spelt : undefined);
  if (!type) return isBlank(spelt) ? 'it has no "type"' : '"type" is neither a name nor a number from 1 to 20';
  for (const key of ["thread", REQUIRED_FIELD.get(type)]) if (key && !fields[key]) return `it has no "${key}"`;
  const timestamp = toTimestamp(fields.timestamp);
  if (timestamp === undefined && !isBlank(fields.timestamp)) return '"timestamp" is not a number';

  const event = fields as TraceEvent;
  event.type = type;
  event.timestamp = timestamp;
  if (!isBlank(fields.id) && toId(fields.id) === undefined) event.given_id = fields.id;
  event.id = toId(fields.id);
  if (event.socket_type) event.socket_type = intern(event.socket_type.toUpperCase());
  const nested = type === "LOG" && (event.data as Fields | null | undefined)?.message;
  if (typeof nested === "string") event.message ??= nested;
  return event;
}
