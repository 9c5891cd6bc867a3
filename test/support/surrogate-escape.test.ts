import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { bytesToString, stringToBytes } from "../../dist/src/support/surrogate-escape.js";

/** The bytes at which UTF-8's rules change. */
const EDGES = [0, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0, 0xc2, 0xdf, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5, 0xff];
const piece = fc.oneof(
  fc.constantFrom(...EDGES).map((byte) => Buffer.of(byte)),
  fc.fullUnicode().map((character) => Buffer.from(character)),
);
const SAMPLES = fc
  .sample(fc.array(piece, { maxLength: 8 }), { seed: 383, numRuns: 5000 })
  .map((all) => Buffer.concat(all));

test("bytes become the strings that Python's surrogateescape makes of them, and come back", () => {
  const program = `import json, sys
print(json.dumps([bytes.fromhex(line).decode("utf-8", "surrogateescape") for line in json.load(sys.stdin)]))`;
  const input = JSON.stringify(SAMPLES.map((bytes) => bytes.toString("hex")));
  const expected = JSON.parse(execFileSync("python3", ["-c", program], { input, encoding: "utf8" }));
  expect(SAMPLES.map(bytesToString)).toEqual(expected);
  expect(expected.map((text) => stringToBytes(text).toString("hex"))).toEqual(JSON.parse(input));
});
