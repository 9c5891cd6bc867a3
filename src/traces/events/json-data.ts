/**
 * An event's `data` that is kept as the line of JSON which it came from, and parsed when it is asked for. A million
 * lines then take far less memory than their objects would, and are written out as they are.
 */
import { isInteger, parse } from "lossless-json";
import { narrow } from "../../support/numbers.js";
import type { TraceEvent } from "./event.js";

const JSON_TEXT = Symbol("JSON text");

type WithJson = TraceEvent & { [JSON_TEXT]?: string };

/** Keeps the digits of integers above 2^53. It is several times slower than `JSON.parse`. */
export const parseLossless = (text: string): unknown =>
  parse(text, null, (number) => (isInteger(number) ? narrow(BigInt(number)) : Number(number)));

function parseData(text: string): unknown {
  try {
    if (/\d{16}/.test(text)) return parseLossless(text);
  } catch {
    // Loggers may write a key twice, which only `JSON.parse` takes.
  }
  return JSON.parse(text);
}

const LAZY_DATA: PropertyDescriptor & ThisType<WithJson> = {
  enumerable: true,
  configurable: true,
  get() {
    this.data = parseData(this[JSON_TEXT]!);
    return this.data;
  },
  set(value: unknown) {
    this[JSON_TEXT] = undefined;
    Object.defineProperty(this, "data", { value, writable: true });
  },
};

/** A LOG event whose `data` is this object, or this text of valid JSON. Its id and timestamp come later. */
export function logEvent(thread: string, message: string, loc: string, data: object | string | undefined): TraceEvent {
  if (typeof data !== "string") return { type: "LOG", thread, timestamp: undefined, message, loc, id: undefined, data };
  // In one literal, so that V8 keeps all fields within the object.
  const event: WithJson = { type: "LOG", thread, timestamp: undefined, message, loc, id: undefined, [JSON_TEXT]: data };
  return Object.defineProperty(event, "data", LAZY_DATA);
}

/** The text of an event's `data`, if nothing has asked for it as an object. */
export const unparsedData = (event: WithJson): string | undefined => event[JSON_TEXT];
