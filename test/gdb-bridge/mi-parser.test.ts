import fc from "fast-check";
import { expect, test } from "vitest";
import { cString, parseMiLine } from "../../gdb-bridge/mi-parser";
import { PacketReader, framePacket } from "../../gdb-bridge/packets";
import { holds } from "../helpers/properties";

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.fullUnicodeString(),
    fc.array(tie("value")),
    fc.dictionary(fc.stringMatching(/^[a-z][a-z-]{0,8}$/), tie("value")),
  ),
}));

function write(item) {
  if (typeof item === "string") return cString(item);
  if (Array.isArray(item)) return `[${item.map(write)}]`;
  return `{${Object.entries(item).map(([name, inner]) => `${name}=${write(inner)}`)}}`;
}

test("any value survives being written as MI and parsed", () => {
  holds(value, fc.nat(), (item, token) => {
    expect(parseMiLine(`${token}^done,it=${write(item)}`)).toEqual({
      kind: "result",
      token,
      class: "done",
      results: { it: item },
    });
  });
});

test("a quoted string is one line of ASCII", () =>
  holds(fc.fullUnicodeString(), (text) => /^"[ -~]*"$/.test(cString(text))));

test("a record that is cut short is text, or the part that is whole, and never an exception", () => {
  holds(value, fc.nat(), (item, cut) => {
    const line = `*stopped,it=${write(item)}`;
    const part = line.slice(0, "*stopped,".length + (cut % (line.length - "*stopped,".length)));
    expect(parseMiLine(part).kind).toBe("text");
  });
  expect(parseMiLine(`^done,a=${"[".repeat(100_000)}`).kind).toBe("text");
});

test("GDB's own spellings are understood", () => {
  expect(parseMiLine('~"caf\\303\\251\\t\\e\\"\\n"').bytes.toString()).toBe('café\t\x1b"\n');
  expect(parseMiLine('^done,stack=[frame={level="0"},frame={level="1"}],script={"a","b"}').results).toEqual({
    stack: [{ level: "0" }, { level: "1" }],
    script: ["a", "b"],
  });
  expect(parseMiLine("(gdb) ")).toEqual({ kind: "prompt" });
});

test("packets survive framing, however the stream is split", () => {
  const bytes = fc.uint8Array().map((array) => Buffer.from(array).toString("latin1"));
  holds(fc.array(bytes), fc.integer({ min: 1, max: 9 }), (packets, size) => {
    const stream = packets.map((packet) => `+${framePacket(packet)}`).join("");
    const reader = new PacketReader();
    const pieces = Array.from({ length: Math.ceil(stream.length / size) }, (_, i) =>
      stream.slice(i * size, (i + 1) * size),
    );
    expect(pieces.flatMap((piece) => reader.push(piece))).toEqual(packets);
  });
});
