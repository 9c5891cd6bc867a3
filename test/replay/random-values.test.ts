/** Programs with random types and values print them, and `@` must give the same. */
import { execFileSync } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PROGRAMS, printed, record, scratch, write } from "../helpers/friday";
import { GDBS } from "../helpers/gdb";
import { TypeMaker, type Type } from "../helpers/random-types";

const FIRST_SEED = Number(process.env.FRIDAY_TEST_SEED ?? 1);
const ROUNDS = process.env.FRIDAY_TEST_LONG ? 12 : 1;
const COMPILERS = { gcc: [], clang: [], "g++": ["-std=c++17"], "clang++": ["-std=c++17", "-fstandalone-debug"] };

interface Read {
  expression: string;
  /** The line of the program's output that has its value, and the way to it within that line's JSON. */
  line: number;
  keys: (string | number)[];
  compiles: boolean;
}

function* readsInto(type: Type, expression: string, line: number, keys: Read["keys"] = []): Generator<Read> {
  yield { expression, line, keys, compiles: type.compiles };
  for (const part of type.parts ?? []) yield* readsInto(part.type, expression + part.suffix, line, [...keys, part.key]);
}

/** Each type is that of a global, of a local behind a pointer too, and of a parameter, which may be in registers. */
function generate(seed: number, isCpp: boolean) {
  const maker = new TypeMaker(seed, isCpp);
  const types = Array.from({ length: isCpp ? 8 : 14 }, (_, i) => maker.make(1 + (i % (isCpp ? 2 : 3))));
  const stops: { marker: string; reads: Read[] }[] = [];
  let line = 0;
  const functions = types.map((type, i) => {
    const global = `global${i}`;
    const local = `local${i}`;
    const parameter = `parameter${i}`;
    const isPassed = type.isPlain && !type.isArray;
    const reads = [...readsInto(type, global, line++), ...readsInto(type, local, line)];
    reads.push({ expression: `*pointer${i}`, line: line++, keys: [], compiles: type.compiles });
    const hasBytes = type.isPlain && !type.name.endsWith("*");
    if (hasBytes) reads.push({ expression: `${global} as bytes`, line: line++, keys: [], compiles: type.compiles });
    stops.push({ marker: `filled ${i}`, reads });
    if (isPassed) stops.push({ marker: `passed ${i}`, reads: [...readsInto(type, parameter, line++)] });
    const pass = `__attribute__((noinline)) void pass${i}(V${i} ${parameter}) {
  escape(0);
  escape(0); /* passed ${i} */
  ${type.show(parameter)} put("\\n");
}`;
    return `typedef ${type.name} V${i};
V${i} ${global}, *pointer${i};
OPAQUE void fill${i}(V${i} *it) { ${type.fill("(*it)")} }
OPAQUE void show${i}(V${i} *it) { ${type.show("(*it)")} put("\\n"); }
${isPassed ? pass : ""}
OPAQUE void try${i}(void) {
  V${i} ${local}${isCpp ? "{}" : ""};
  pointer${i} = &${local};
  fill${i}(&${global}), fill${i}(&${local});
  escape(&${global}), escape(&pointer${i});
  escape(0); /* filled ${i} */
  show${i}(&${global}), show${i}(&${local});
  ${hasBytes ? `put_hex("bytes", &${global}, sizeof ${global}), put("\\n");` : ""}
  ${isPassed ? `pass${i}(${global});` : ""}
}`;
  });
  const main = `int main(void) { ${types.map((_, i) => `try${i}();`).join(" ")} }`;
  const lines = [`#define SEED ${seed}`, '#include "random-values.h"', ...maker.declarations, ...functions, main];
  return { source: lines.join("\n"), stops };
}

/** Gives a script's value the form in which random-values.h prints it. It knows nothing of the types. */
const DESCRIBE = String.raw`ts {
  const hex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")
  const utf8 = (character) => /\p{Cs}/u.test(character) ? [character.charCodeAt(0) - 0xdc00]
    : Array.from(unescape(encodeURIComponent(character)), (byte) => byte.charCodeAt(0))
  function describe(value) {
    if (value === null || typeof value === "boolean") return value
    if (typeof value === "bigint") return value + "n"
    if (typeof value === "string") return "string " + hex([...value].flatMap(utf8))
    if (typeof value === "number")
      return Number.isNaN(value) || (Number.isSafeInteger(value) && !Object.is(value, -0)) ? String(value)
        : "float " + new BigUint64Array(Float64Array.of(value).buffer)[0].toString(16)
    if (value instanceof Uint8Array) return "bytes " + hex(value)
    if (value instanceof Map) return { "map entries": [...value].map(describe) }
    if (Array.isArray(value)) return value.map(describe)
    return Object.fromEntries(Object.keys(value).map((key) => [key, attempt(() => value[key])]))
  }
  function attempt(read) {
    try { return describe(read()) }
    catch (error) { return /a number cannot hold/.test(error.message) ? "inexact" : "error: " + error.message }
  }
}`;

/** An element that no number holds makes its array or map throw, while a struct throws only for that member. */
function withThrows(json: unknown): unknown {
  if (typeof json !== "object" || json === null) return json;
  const entries = Object.entries(json).map(([key, item]) => [key, withThrows(item)]);
  const isCollection = Array.isArray(json) || "map entries" in json;
  if (isCollection && entries.some(([, item]) => item === "inexact")) return "inexact";
  return Array.isArray(json) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

/** A GDB that notes each expression that friday has it evaluate. */
function spyingGdb(program: string) {
  const folder = scratch();
  const log = write(folder, "evaluated", "");
  const spy = write(
    folder,
    "spy.py",
    `def spy(expression, evaluate=gdb.parse_and_eval):
    with open("${log}", "a") as log:
        print(expression, file=log)
    return evaluate(expression)
gdb.parse_and_eval = spy
`,
  );
  const path = write(folder, "gdb", `#!/bin/sh\nexec ${program} -ix ${spy} "$@"\n`);
  chmodSync(path, 0o755);
  return { path, evaluated: () => readFileSync(log, "utf8").split("\n") };
}

/** The rounds take the GDBs in turn. */
const CASES = Array.from({ length: ROUNDS }, (_, round) => process.env.FRIDAY_GDB ?? GDBS[round % GDBS.length].program)
  .flatMap((program) => Object.keys(COMPILERS).map((compiler) => ({ program, compiler })))
  .flatMap((each) => ["-O0", "-O2"].map((level) => ({ ...each, level })))
  .map((each, i) => ({ ...each, seed: FIRST_SEED + i }));

test.each(CASES)("@ gives what a program prints: $compiler $level, seed $seed", async (each) => {
  const { program, compiler, level, seed } = each;
  const isCpp = compiler.endsWith("++");
  const { source, stops } = generate(seed, isCpp);
  const folder = scratch();
  const file = write(folder, isCpp ? "random.cpp" : "random.c", source);
  const binary = join(folder, "random");
  const flags = [...COMPILERS[compiler], "-g", "-w", "-fno-strict-aliasing", level, "-I", PROGRAMS];
  execFileSync(compiler, [...flags, "-o", binary, file], { stdio: "pipe" });
  const { logs, lines, status } = await record([binary]);
  expect(status).toBe(0);

  const lineOf = (marker: string) => source.split("\n").findIndex((text) => text.includes(`/* ${marker} */`)) + 1;
  const show = ({ expression }: Read) => `print(JSON.stringify(attempt(() => @(${expression}))))`;
  const probes = stops.map(
    ({ marker, reads }) => `tbreak ${file}:${lineOf(marker)} {\n${reads.map(show).join("\n")}\n}`,
  );
  const reads = stops.flatMap((stop) => stop.reads);
  const isParameter = ({ expression }: Read) => expression.startsWith("parameter");

  for (const compiling of [true, false]) {
    const gdb = spyingGdb(program);
    const env = { FRIDAY_GDB: gdb.path, FRIDAY_COMPILE: compiling ? "1" : "0" };
    const output = await printed(logs, [DESCRIBE, ...probes].join("\n"), [], { env });
    expect(output).toHaveLength(reads.length);
    for (const [i, read] of reads.entries()) {
      // The optimiser may drop a parameter from the debug information, but must never make it another value.
      if (level === "-O2" && isParameter(read) && output[i].includes("has been optimised out")) continue;
      const expected = withThrows(read.keys.reduce((json, key) => json[key], JSON.parse(lines[read.line])));
      expect.soft(output[i], `${read.expression}, compiling: ${compiling}`).toBe(JSON.stringify(expected));
    }

    // Whether a local can be compiled depends on where the compiler has put it.
    const ofGlobals = reads.filter(({ expression }) => /^(global|\*pointer)/.test(expression));
    const forGdb = ofGlobals.filter(({ compiles }) => !(compiling && compiles));
    const evaluated = gdb.evaluated();
    expect(evaluated.filter((text) => /^(global|\*pointer)/.test(text))).toEqual(
      forGdb.map(({ expression }) => expression.replace(" as bytes", "")),
    );
    if (!compiling)
      expect(evaluated.filter((text) => text.startsWith("local"))).toEqual(
        reads.map(({ expression }) => expression).filter((text) => text.startsWith("local")),
      );
    else if (!isCpp) expect(forGdb.length).toBeLessThan(ofGlobals.length);
  }
});
