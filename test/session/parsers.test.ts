import fc from "fast-check";
import { expect, test } from "vitest";
import { parseProcfile } from "../../src/recorder/procfile";
import { parsePath } from "../../src/replay/expressions/path";
import { formatNodeList, parseNodeList } from "../../src/replay/node-list";
import { scanCode } from "../../src/session/script/scanner";
import { UserError } from "../../src/support/errors";
import { decodeText } from "../../src/support/text";
import { parseDuration } from "../../src/support/time";
import { holds } from "../helpers/properties";

function scan(text) {
  const reads = [];
  return {
    ...scanCode({ name: "test", text: `{${text}\n}` }, 1, "}", reads),
    reads: reads.map((read) => read.expression),
  };
}

/** Statements in which every "@" and "}" is only text. */
const WITHOUT_READS = [
  '"@(a) }"',
  "'@1(a) \\' }'",
  "`@(a) \\` } ${'@(b)'}`",
  "/* @(a) } */",
  "// @(a) }\n",
  "x = /@(a)[/}]\\//g",
  "if (x) /@(a)}/.test(y)",
  "return /@(a)/",
  "{} /@(a)/.test(y)",
  "f(a / b, '/ @(c)')",
  "x = y++ / 2 + '/@(a)'",
  "x = (a) / 2 + '/@(a)'",
  "x = a.return / 2 + '/@(a)'",
  "x = {} / 2 + '/@(a)'",
  "x = y! / 2 + '/@(a)'",
  "class A { #a = 1; b() { return this.#a } }",
].map((text) => [text, []]);

/** Statements, each with the C expressions of the reads in it. */
const WITH_READS = [
  ["@(a->b)", ["a->b"]],
  ["x = 1 / @4(a) / 2", ["a"]],
  ["`${@n(a)}`", ["a"]],
  ["@by[@(i)](f(')', \"@(\"))", ["f(')', \"@(\")", "i"]],
  ["@(t[${i + @(j)}].id)", ["t[\0].id", "j"]],
  ["@2((char *)@(x))", ["(char *)\0", "x"]],
  ["@(*p@n)", ["*p@n"]],
  ["x # @(a) }\n", []],
];

test("only an @ in code is a read, whatever comes before and after", () => {
  holds(fc.array(fc.constantFrom(...WITHOUT_READS, ...WITH_READS)), (parts) => {
    const text = parts.map(([part]) => part).join(";");
    const scanned = scan(text);
    expect(scanned.reads).toEqual(parts.flatMap(([, reads]) => reads));
    expect(scanned.span.end).toBe(text.length + 2);
  });
});

test("code without reads is unchanged, and positions after reads map back", () => {
  holds(
    fc.array(fc.constantFrom(...WITHOUT_READS)),
    fc.array(fc.constantFrom(...WITH_READS)),
    (withoutReads, withReads) => {
      const plain = withoutReads.map(([part]) => part).join(";");
      expect(scan(plain).code).toBe(`${plain}\n`);
      const text = `${withReads.map(([part]) => part).join(";")};marker`;
      const { code, origin } = scan(text);
      expect(origin(code.indexOf("marker"))).toBe(1 + text.indexOf("marker"));
    },
  );
});

test.each([
  ["a script", (text) => scan(text)],
  ["a Procfile", (text) => parseProcfile(`a: ${text}`, "Procfile")],
  ["an access path", parsePath],
  ["a duration", parseDuration],
  ["a list of nodes", (text) => parseNodeList(text, [{ id: 1, name: "a" }])],
])("nonsense in %s is parsed or refused, and nothing else", (_, parse) => {
  holds(fc.stringOf(fc.constantFrom(..."@(){}[]$`'\"/\\*#\n a1.->&|;=,s"), { maxLength: 24 }), (text) => {
    try {
      parse(text);
    } catch (error) {
      expect(error).toBeInstanceOf(UserError);
    }
  });
});

test("a list of nodes survives being written and read", () => {
  const nodes = Array.from({ length: 12 }, (_, i) => ({ id: i + 1, name: `n${i + 1}` }));
  holds(fc.subarray(nodes, { minLength: 1 }), (chosen) => {
    expect(parseNodeList(formatNodeList(chosen.map(({ id }) => id)), nodes)).toEqual(chosen);
  });
});

test("text is the same in every encoding and with every line end", () => {
  const line = fc.fullUnicodeString().map((text) => text.replace(/[\p{Cc}\ufeff]/gu, ""));
  const encodings = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(text, "utf16le"),
    (text) => Buffer.from(text, "utf16le").swap16(),
  ];
  holds(
    fc.array(line),
    fc.constantFrom("\n", "\r\n", "\r"),
    fc.constantFrom("", "\ufeff"),
    fc.constantFrom(...encodings),
    (lines, end, mark, encode) => {
      expect(decodeText(encode(mark + ["ts", ...lines].join(end)), "test")).toBe(["ts", ...lines].join("\n"));
    },
  );
});

test("durations have units", () => {
  expect(["5s", "1.5ms", "1m30s", "2 h", "7us"].map(parseDuration)).toEqual([5e6, 1500, 90e6, 7200e6, 7]);
  expect(() => parseDuration("5")).toThrow(/not a duration/);
});
