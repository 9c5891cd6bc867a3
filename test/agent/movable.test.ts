/** The agent's decoder agrees with a full one on every instruction that it would move to a stub. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import fc from "fast-check";
import iced from "iced-x86";
import { expect, test } from "vitest";
import { ROOT, compile } from "../helpers/friday";

const SIZE = 15;
const { FlowControl, RflagsBits } = iced;
const ARITHMETIC = RflagsBits.OF | RflagsBits.SF | RflagsBits.ZF | RflagsBits.AF | RflagsBits.CF | RflagsBits.PF;

const among = (...choices) => fc.constantFrom(...choices.map((hex) => Buffer.from(hex, "hex")));
const bytes = (length) => fc.uint8Array({ minLength: length, maxLength: length });
const instructions = fc
  .tuple(
    among("", "", "", "66", "f2", "f3", "f0", "64", "2e", "67", "6666", "66f2"),
    among("", "", "41", "48", "4c"),
    among("", "", "", "0f", "0f", "0f38", "0f3a", "c5", "c5f9", "c4e1", "c4e279", "c4e379", "62f17c48", "62f37d48"),
    bytes(1),
    among("", "", "05", "04", "0425", "c0"),
    bytes(SIZE),
  )
  .map((parts) => Buffer.concat(parts).subarray(0, SIZE));

test("lengths, operands that are relative to the pc, and flags", () => {
  const decoder = compile("subjects/decode-movable.c", [
    "-D_GNU_SOURCE",
    `-I${join(ROOT, "src/agent")}`,
    `-I${join(ROOT, "dist/generated")}`,
  ]);
  const cases = fc.sample(fc.noBias(instructions), { seed: 20070411, numRuns: 60_000 });
  const answers = execFileSync(decoder, { input: Buffer.concat(cases), encoding: "utf8" }).split("\n");
  const seen = { movable: 0, relative: 0, overwriting: 0, branches: 0 };
  const wrong = [];
  for (const [index, code] of cases.entries()) {
    const [length, distanceAt, overwritesFlags, branchLength] = answers[index].split(" ").map(Number);
    const reference = new iced.Decoder(64, code, iced.DecoderOptions.None);
    const decoded = reference.decode();
    const expectThat = (holds) => holds || wrong.push(`${code.toString("hex")}: ${answers[index]} for ${decoded}`);
    if (branchLength) {
      seen.branches++;
      expectThat(decoded.isJccShortOrNear && decoded.length === branchLength);
    }
    if (length && !decoded.isInvalid) {
      seen.movable++;
      seen.relative += Number(distanceAt > 0);
      seen.overwriting += overwritesFlags;
      expectThat(decoded.length === length && decoded.flowControl === FlowControl.Next);
      const offsets = reference.getConstantOffsets(decoded);
      expectThat(distanceAt === (decoded.isIpRelMemoryOperand ? offsets.displacementOffset : 0));
      if (overwritesFlags) expectThat(!decoded.rflagsRead && (decoded.rflagsModified & ARITHMETIC) === ARITHMETIC);
    }
    decoded.free();
    reference.free();
  }
  expect(wrong.slice(0, 10)).toEqual([]);
  for (const count of Object.values(seen)) expect(count).toBeGreaterThan(100);
});
