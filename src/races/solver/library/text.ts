/** Models of the functions that parse and format numbers. */
import { untilNul } from "../../../support/struct.js";
import { signed, type Known } from "../values/bits.js";
import { OPAQUE, isKnown, type Loop, type Value } from "../values/terms.js";
import { sameModel, loggedResult, type Call, type Library } from "./call.js";
import { fill, loop, put } from "./memory.js";

const MAX_DIGITS = 32;
const MAX_TEXT = 4096;
const CONVERSION = /%([-0]?)(\d*)(hh?|ll?|z)?(.)/gs;
const code = (character: string): number => character.charCodeAt(0);

/**
 * Parses a decimal number. The state is its value so far, whether the leading space is over, and whether it is
 * negative.
 */
const DECIMAL: Loop = {
  round(on, i, text, _, state) {
    const [sum = 0, hasBegun = 0, isNegative = 0] = state;
    const byte = on.load(on.offset(text, i), 1);
    const is = (character: string): Value => on.compute("eq", 8, byte, code(character));
    const either = (...all: Value[]): Value => all.reduce((a, b) => on.compute("or", 1, a, b));
    const digit = on.compute("sub", 8, byte, code("0"));
    const isDigit = on.compute("ult", 8, digit, 10);
    const isSpace = either(
      is(" "),
      on.compute("ule", 8, on.compute("sub", 8, byte, code("\t")), code("\r") - code("\t")),
    );
    const mayLead = on.compute("ugt", 1, either(isSpace, is("-"), is("+")), hasBegun);
    state[0] = on.select(
      64,
      isDigit,
      on.compute("add", 64, on.compute("mul", 64, sum, 10), on.resize(digit, 8, 64)),
      sum,
    );
    state[1] = either(hasBegun, on.compute("xor", 1, isSpace, 1));
    state[2] = either(isNegative, is("-"));
    return [
      on.compute("xor", 1, either(isDigit, mayLead), 1),
      on.select(64, isNegative, on.compute("sub", 64, 0, sum), sum),
    ];
  },
};

const decimal = ({ trace, point }: Call, text: Value): Value =>
  trace.resize(loop(trace, DECIMAL, MAX_DIGITS, text), 64, point.instruction.type.bits);

/** The string at an address, if that is in read-only memory. */
function constantText({ trace }: Call, address: Value | undefined): string | undefined {
  const { page, writable } = trace.execution.inputs.initialState.snapshot;
  if (typeof address !== "number" || writable.some(({ start, end }) => start <= address && address < end))
    return undefined;
  const first = address - (address % MAX_TEXT);
  const bytes = Buffer.concat([first, first + MAX_TEXT].flatMap((start) => page(start) ?? [])).subarray(
    address - first,
  );
  return bytes.includes(0) ? untilNul(bytes).toString("latin1") : undefined;
}

/**
 * What `printf` would print. It knows integers, characters and constant strings, with a width; undefined for the rest.
 */
function formatted(call: Call, [format, ...args]: Value[]): string | undefined {
  let isExact = true;
  const convert = (kind: string, size: string | undefined, value: Value | undefined): string | undefined => {
    if (kind === "s" || value === undefined || !isKnown(value))
      return kind === "s" ? constantText(call, value) : undefined;
    const bits = size === "hh" ? 8 : size === "h" ? 16 : size ? 64 : 32;
    const unsigned = (own: Known): bigint => BigInt.asUintN(bits, BigInt(own));
    const texts = {
      d: signed(bits, value),
      i: signed(bits, value),
      u: unsigned(value),
      x: unsigned(value).toString(16),
    };
    return kind === "c" ? String.fromCharCode(Number(unsigned(value) & 255n)) : texts[kind as "d"]?.toString();
  };
  const text = constantText(call, format)?.replace(
    CONVERSION,
    (_, flag: string, width: string, size: string | undefined, kind: string) => {
      const own = kind === "%" ? kind : convert(kind, size, args.shift());
      isExact &&= own !== undefined && !(flag === "0" && own.startsWith("-"));
      return flag === "-" ? (own ?? "").padEnd(+width) : (own ?? "").padStart(+width, flag || " ");
    },
  );
  return isExact ? text : undefined;
}

/**
 * `room` is the buffer's size, or undefined for `sprintf`. `formatAt` is the index of the format among the arguments.
 */
function print(call: Call, room: Value | undefined, formatAt: number): Value {
  const { trace, point, name, args } = call;
  const buffer = args[0]!;
  const text = name.includes("vsn") ? undefined : formatted(call, args.slice(formatAt));
  const limit = room === undefined ? Infinity : isKnown(room) ? Number(room) : undefined;
  if (text !== undefined && limit !== undefined) {
    if (limit > 0) put(trace, buffer, Buffer.from(`${text.slice(0, limit - 1)}\0`, "latin1"));
    return text.length;
  }
  trace.unknown(point, `the text from ${name}`, 8);
  if (call.logged === undefined || limit === undefined) {
    fill(trace, buffer, OPAQUE, room ?? MAX_DIGITS);
    if (room === undefined) trace.addCaveat(point, `the length of the text from ${name} is not known`);
  } else if (limit > 0) {
    const length = Math.min(Number(call.logged), limit - 1);
    fill(trace, buffer, OPAQUE, length);
    trace.store(trace.offset(buffer, length), 1, 0);
  }
  return loggedResult(call);
}

export const TEXT: Library = {
  ...sameModel("atoi atol", (call, text) => decimal(call, text)),
  ...sameModel("strtol strtoul", (call, text, end, base) => {
    if (end === 0 && base === 10) return decimal(call, text);
    if (end !== 0) call.trace.store(end, 8, call.trace.unknown(call.point, `the end from ${call.name}`, 64));
    return loggedResult(call);
  }),
  ...sameModel("snprintf vsnprintf", (call, _, room) => print(call, room, 2)),
  ...sameModel("__snprintf_chk __vsnprintf_chk", (call, _, room) => print(call, room, 4)),
  sprintf: (call) => print(call, undefined, 1),
  __sprintf_chk: (call) => print(call, undefined, 3),
};
