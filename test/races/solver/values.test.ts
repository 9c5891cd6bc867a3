import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { Z3 } from "../../../dist/src/causality/solver/z3.js";
import { parseModule } from "../../../src/races/ir/parse";
import { OPERATIONS, isComparison, operator, wrap } from "../../../src/races/solver/values/bits";
import { applyTo, listed, mayOverlap } from "../../../src/races/solver/constraints/range";
import { holds } from "../../helpers/properties";

const z3 = new Z3(Infinity);
afterAll(() => z3.close());

const widths = fc.constantFrom(8, 32, 64);
const edgeValues = fc.oneof(
  fc.bigInt(-9n, 70n),
  fc.bigUintN(64),
  fc.tuple(fc.nat(64), fc.bigInt(-2n, 2n)).map(([n, d]) => 2n ** BigInt(n) + d),
);
const operatorFor = (name, width) =>
  operator(name, width, /ext$/.test(name) ? 2 * width : name === "trunc" ? width / 2 : undefined);

test("every operation computes what z3 does", async () => {
  const cases = fc.sample(fc.tuple(fc.constantFrom(...OPERATIONS), widths, edgeValues, edgeValues), {
    seed: 9,
    numRuns: 2000,
  });
  const claims = cases.map(([name, from, x, y]) => {
    const op = operatorFor(name, from);
    const a = wrap(from, x);
    const b = wrap(from, y);
    const [left, right] = [a, b].map((value) => `(_ bv${value} ${from})`);
    const unary = { zext: `zero_extend ${from}`, sext: `sign_extend ${from}`, trunc: `extract ${from / 2 - 1} 0` }[
      name
    ];
    const text = unary
      ? `((_ ${unary}) ${left})`
      : `(${{ eq: "=", ne: "distinct" }[name] ?? `bv${name}`} ${left} ${right})`;
    const result = op.apply(a, unary ? 0 : b, 0);
    expect(result).toBe(wrap(op.width, result));
    return `(= ${text} ${isComparison(name) ? result === 1 : `(_ bv${result} ${op.width})`})`;
  });
  const answers = (await z3.run(claims.map((claim) => `(simplify ${claim})`).join(""))).trim().split("\n");
  expect(claims.filter((_, i) => answers[i] !== "true")).toEqual([]);
});

const has = ({ values, low, high, stride }, value) =>
  values ? values.includes(value) : low <= value && value <= high && (value - low) % stride === 0n;
const series = fc.tuple(edgeValues, fc.bigInt(1n, 9n), fc.constantFrom(1, 3, 60));
const valuesOf = (width, [start, step, length]) =>
  Array.from({ length }, (_, i) => BigInt(wrap(width, start + step * BigInt(i))));

test("the range of an operation has every value that it can give", () =>
  holds(widths, series, series, (width, ...both) => {
    const [xs, ys] = both.map((each) => valuesOf(width, each));
    const sample = (all) => all.filter((_, i) => i % 14 < 2 || i === all.length - 1);
    for (const op of OPERATIONS.map((name) => operatorFor(name, width))) {
      const others = op.width === op.from || op.width === 1 ? ys : [0n];
      const range = applyTo(op, listed(xs), listed(others), listed([0n]));
      const results = sample(xs).flatMap((x) =>
        sample(others).map((y) => BigInt(op.apply(wrap(width, x), wrap(width, y), 0))),
      );
      if (!results.every((result) => has(range, result))) throw new Error(op.name);
    }
  }));

test("accesses that meet are never said not to", () =>
  holds(series, series, fc.constantFrom(1, 4, 8), fc.constantFrom(1, 2, 8), (a, b, aSize, bSize) => {
    const xs = valuesOf(8, a);
    const ys = valuesOf(8, b);
    const meets = xs.some((x) => ys.some((y) => x < y + BigInt(bSize) && y < x + BigInt(aSize)));
    return !meets || mayOverlap(listed(xs), aSize, listed(ys), bSize);
  }));

const parseBody = (line) =>
  parseModule(`%pair = type { i8, <{ i8, i32 }>, %pair* }\ndefine void @f(i32 %0) {\n  ${line}\n}\n`).procedures.get(
    "@f",
  ).blocks[0];

test("types are laid out as on x86-64, and an instruction with words missing is read or is unknown", () => {
  const line =
    "%2 = call i32 (i8*, ...) @g(i8* noundef getelementptr inbounds (%pair, %pair* @p, i64 0, i32 2), double 1.5e+00) #1, !dbg !7";
  const {
    label,
    instructions: [{ operands, debugLocation }],
  } = parseBody(line);
  expect([label, debugLocation, operands[2].value]).toEqual(["%1", "!7", 0x3ff8000000000000n]);
  expect(operands[1].expression.elementType).toMatchObject({
    size: 16,
    fields: [{ offset: 0 }, { offset: 1 }, { offset: 8 }],
  });
  holds(fc.subarray(line.split(" ").slice(3)), (words) =>
    /^(call|unknown)$/.test(parseBody(`%2 = call ${words.join(" ")}`).instructions[0].op),
  );
});
