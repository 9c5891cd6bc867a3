import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseBytes, splitParameters } from "../../dist/src/traces/drivers/strace/syntax.js";
import { Splitter } from "../../dist/src/traces/drivers/taz/splitter.js";
import { UserError } from "../../dist/src/traces/index.js";
import { scratch, write } from "../helpers/friday";
import { holds } from "../helpers/properties";
import { jsonLines, ordered, route, tazFile } from "../helpers/traces";

const read = (contents, options, name = "web.log") => ordered(write(scratch(), name, contents), options);
const TO_DATABASE = route("192.0.2.1:4000", "192.0.2.2:80");
const SOCKET = "<TCP:[192.0.2.1:4000->192.0.2.2:80]>";

/** Each has a last line that is an event by itself. */
const SAMPLES = {
  taz: `${jsonLines([
    { timestamp: 1, thread: "1@web", type: "SND", ...TO_DATABASE, size: 2 },
    { timestamp: 2, thread: "1@db", type: "LOG", message: "Zürich ☃" },
  ])}java.io.EOFException\n\tat Reader.next(Reader.java:7)\n${jsonLines([
    { timestamp: 3, thread: "1@db", type: "RCV", ...TO_DATABASE, size: 2 },
    { timestamp: 4, thread: "1@db", type: "END" },
  ])}`,
  strace: `7 1700000000.000100 clone(child_stack=NULL, flags=SIGCHLD <unfinished ...>
8 1700000000.000200 write(3${SOCKET}, "a) = 1\\n", 7) = 7
7 1700000000.000300 <... clone resumed>) = 8
8 1700000000.000400 +++ exited with 0 +++
7 1700000000.000500 wait4(-1, NULL, 0, NULL) = 8
`,
  log4j: `2024-03-01 12:00:00,250 [main] INFO  shop.Cart - Zürich ☃
2024-03-01 12:00:01,000 [pool-1 [io]] ERROR shop.Store - lost it
java.io.EOFException
\tat Reader.next(Reader.java:7)
2024-03-01 12:00:02,000 [main] WARN  shop.Cart - and then it gave up
`,
  shiviz: `Zürich ☃\na {"a":1}\ngot it\nb {"b":1, "a":1}\nso\nb {"b":2, "a":1}\n`,
};

const utf16 = (text) => Buffer.from(text, "utf16le");
const SAVED = {
  "a byte-order mark": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  CR: (text) => text.replaceAll("\n", "\r"),
  "UTF-16": (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "big-endian UTF-16 without a mark": (text) => utf16(text).swap16(),
  gzip: gzipSync,
  "gzip without its end": (text) => gzipSync(text).subarray(0, -6),
  "blank lines": (text) => `\n${text.replaceAll("\n", "\n \n\n")}`,
  "no last newline": (text) => text.trimEnd(),
};

describe.each(Object.entries(SAMPLES))("%s", (_, sample) => {
  test.each(Object.entries(SAVED))("saved with %s gives the same order", async (_, save) => {
    const clean = await read(sample);
    const saved = await read(save(sample));
    expect(clean.events.length).toBeGreaterThan(2);
    expect(saved).toMatchObject({ text: clean.text, report: { inputs: [{ skipped: 0 }] } });
  });

  test("with a cut-off last line gives the same order, and names the line", async () => {
    const lines = sample.trimEnd().split("\n");
    const { text } = await read(sample);
    for (const length of [3, 12])
      expect(await read(sample + lines.at(-1).slice(0, length))).toMatchObject({
        text,
        report: { inputs: [{ skipped: 1, firstSkipped: { line: lines.length + 1 } }] },
      });
  });

  test("that is damaged anywhere is read or refused, and breaks nothing", async () => {
    const edits = fc.array(
      fc.tuple(fc.nat(sample.length), fc.nat(30), fc.constantFrom(...'\n"{}[](),<>=\\0 -', "", "null")),
      { maxLength: 4 },
    );
    const property = fc.asyncProperty(edits, async (all) => {
      const text = all.reduce((text, [at, length, by]) => text.slice(0, at) + by + text.slice(at + length), sample);
      const result = await read(text).catch((error) => error);
      if (result instanceof Error) expect(result, result.stack).toBeInstanceOf(UserError);
      else expect(result.events).toHaveLength(result.report.events);
    });
    await fc.assert(property, { seed: 20070411, numRuns: 200 });
  });
});

describe("TAZ", () => {
  const events = SAMPLES.taz
    .split("\n")
    .filter((line) => line.startsWith("{"))
    .map((line) => JSON.parse(line));

  test("may be an array, indented, or in other spellings", async () => {
    const { text } = await read(jsonLines(events));
    const respelt = events.map((event) => ({
      ...event,
      type: event.type.toLowerCase(),
      timestamp: String(event.timestamp),
      ...(event.size && { src_port: "4000", socket_type: "tcp" }),
    }));
    for (const contents of [JSON.stringify(events), JSON.stringify(events, null, 2), jsonLines(respelt), text])
      expect((await read(contents)).text).toBe(text);
  });

  test("keeps a stack trace with its LOG", async () => {
    expect((await read(SAMPLES.taz)).byId[1].message).toBe(
      "Zürich ☃\njava.io.EOFException\n\tat Reader.next(Reader.java:7)",
    );
  });

  test("orders by timestamps above 2^53, and keeps the digits of all such numbers", async () => {
    const { text, events } = await read(
      `{"thread":"t","type":"LOG","timestamp":9007199254740993}\n{"thread":"t","type":"LOG","timestamp":9007199254740992,"data":[18446744073709551615]}`,
    );
    expect(events.map(({ timestamp }) => timestamp)).toEqual(["9007199254740992", "9007199254740993"]);
    expect(text).toContain("[18446744073709551615]");
  });

  test("leaves an event without a time where it is in its thread", async () => {
    const times = [1700000000005, 0, undefined, 1700000000001];
    const { events } = await ordered(tazFile(times.map((timestamp) => ({ thread: "t", type: "LOG", timestamp }))));
    expect(events.map(({ id }) => id)).toEqual([3, 0, 1, 2]);
  });

  test("counts what it skips, and says why for the first", async () => {
    const bad = [
      '{"thread":"t","type":"LOCK"}',
      '{"thread":"t","type":99}',
      '{"thread":"t","ty',
      '{"thread":"t","type":"SND","size":"big"}',
    ];
    const { report } = await read([JSON.stringify(events[0]), ...bad, JSON.stringify(events[2])].join("\n"));
    expect(report).toMatchObject({
      events: 2,
      inputs: [{ skipped: 4, firstSkipped: { line: 2, why: 'it has no "variable"' } }],
    });
  });

  test("gives new ids where two files use the same", async () => {
    const files = ["a", "b"].map((thread) => tazFile([{ id: 7, thread, type: "LOG" }]));
    expect(await ordered(files)).toMatchObject({
      byId: [
        { id: 0, thread: "a" },
        { id: 1, thread: "b" },
      ],
    });
  });

  test("is split into the same objects wherever the blocks of the file end", () => {
    const objects = fc.array(fc.dictionary(fc.string(), fc.jsonValue({ maxDepth: 3 })), { maxLength: 4 });
    holds(
      objects,
      fc.constantFrom(jsonLines, JSON.stringify, (all) => JSON.stringify(all, null, 1)),
      fc.integer({ min: 1, max: 20 }),
      (all, spell, size) => {
        const text = spell(all);
        const found = [];
        const add = (piece) => found.push(piece);
        const splitter = new Splitter("file", {
          object: (json) => add(JSON.stringify(JSON.parse(json))),
          broken: add,
          text: add,
        });
        for (let at = 0; at < text.length; at += size) splitter.push(text.slice(at, at + size));
        splitter.end();
        expect(found).toEqual(all.map((object) => JSON.stringify(object)));
      },
    );
  });
});

describe("a text log", () => {
  const NOON = Date.UTC(2024, 2, 1, 12) * 1000;

  test("in a usual layout has its threads, and keeps stack traces with their entries", async () => {
    expect((await read(SAMPLES.log4j)).byId).toMatchObject([
      { thread: "main@web", message: "Zürich ☃", timestamp: String(new Date(2024, 2, 1, 12, 0, 0, 250) * 1000) },
      {
        thread: "pool-1 [io]@web",
        data: { level: "ERROR", logger: "shop.Store" },
        message: expect.stringMatching(/^lost it\njava.*\n\tat /),
      },
      { thread: "main@web" },
    ]);
  });

  test.each([
    ["%d{ISO8601}{UTC} %5p %t %m%n", "2024-03-01T12:00:00,000  INFO w hello"],
    ["%d{dd/MMM/yyyy:HH:mm:ss Z} |%-6t| %msg", "01/Mar/2024:13:30:00 +0130 |w     | hello"],
    ["%date{yy.MM.dd 'at' h:mm a, America/New_York} %thread: %message%n%ex", "24.03.01 at 7:00 AM w: hello"],
    [
      "%highlight{%p} %d{UNIX_MILLIS} (%F:%L) %X{user} <%t> 100%% %m%n",
      "\x1b[32mINFO\x1b[m 1709294400000 (A.java:7)  <w> 100% hello",
    ],
    [undefined, "2024-03-01T14:00:00.000+02:00  INFO 42 --- [              w] o.s.Application  : hello"],
    [undefined, "2024-03-01 12:00:00Z [myid:1] - INFO  [w:QuorumPeer@913] - hello"],
    [undefined, "[2024-03-01T12:00:00.000Z] INFO [w] hello"],
  ])("is read by the layout %s: %j", async (pattern, line) => {
    const { events } = await read(`${line}\n`, { patterns: pattern ? [pattern] : [] });
    expect(events).toMatchObject([{ thread: "w@web", message: "hello", timestamp: String(NOON) }]);
  });

  test("with times of day goes on past midnight", async () => {
    const { events } = await read("23:59:59.000 [a] INFO x\n00:00:01.000 [b] INFO y\n");
    expect(events[1].timestamp - events[0].timestamp).toBe(2_000_000);
  });

  test("joins the thread that strace saw, beside TAZ in milliseconds", async () => {
    const database = tazFile([{ timestamp: 1700000000001, thread: "1@db", type: "RCV", ...TO_DATABASE, size: 7 }]);
    const log = write(scratch(), "other.txt", "2023-11-14T22:13:20.000150Z 8 about to send\n");
    const { events } = await ordered([write(scratch(), "web.strace", SAMPLES.strace), `web=${log}`, database], {
      patterns: ["%d %X{tid} %m"],
    });
    expect(events.filter(({ thread }) => thread === "8@web").map(({ type }) => type)).toEqual([
      "LOG",
      "START",
      "SND",
      "END",
    ]);
    expect(events.find(({ type }) => type === "RCV")).toMatchObject({
      timestamp: "1700000000001000",
      dependency: expect.any(String),
    });
  });

  test("in a code page is read with its name, and flagged without", async () => {
    const bytes = Buffer.from("2024-03-01 12:00:00,250 [main] INFO Zürich \x80\n", "latin1");
    expect((await read(bytes, { encoding: "windows-1252" })).events[0].message).toBe("Zürich €");
    expect((await read(bytes)).report.notes).toContainEqual(expect.stringContaining("--encoding"));
  });
});

describe("a ShiViz log", () => {
  test("has only the edges that its clocks need, whatever the order of its lines", async () => {
    const { edges, byId } = await read(
      `a {"a":2}\nsecond\na {"a":1}\nfirst\nb {"a":2,"b":1}\npassed on\nc {"a":2,"b":1,"c":1}\ngot\n`,
    );
    expect(byId.map(({ message }) => message)).toEqual(["first", "second", "passed on", "got"]);
    expect(edges).toEqual(["1>2", "2>3"]);
  });

  test("may begin with a regular expression of its own", async () => {
    const header = String.raw`\[(?<level>\w+)\] (?<event>.*) @(?<host>\w+) (?<clock>{.*})`;
    const { edges, byId, report } = await read(
      `${header}\n\n[INFO] asks @a {"a":1}\nnoise\n[WARN] hears @b {"a":1,"b":1}\n`,
    );
    expect({ edges, ...byId[1] }).toMatchObject({
      edges: ["0>1"],
      thread: "b",
      message: "hears",
      data: { level: "WARN" },
    });
    expect(report.inputs[0]).toMatchObject({ skipped: 1, firstSkipped: { line: 4 } });
  });

  test("of two executions is refused", async () => {
    await expect(read(SAMPLES.shiviz.repeat(2))).rejects.toThrow(/web.log:8: a has the clock 1 at .*web.log:2 too/);
  });
});

test("any bytes in strace's notation are read back, and split no parameters", () => {
  const spell = (byte) =>
    byte < 32 || byte > 126
      ? `\\${byte.toString(8).padStart(3, "0")}`
      : String.fromCharCode(byte).replace(/["\\]/, "\\$&");
  holds(fc.uint8Array(), (bytes) => {
    const parts = splitParameters(`3</tmp/a,(b>, "${[...bytes].map(spell).join("")}", [1, {2, 3}]`);
    expect(parts).toHaveLength(3);
    expect(parseBytes(parts[1])).toEqual(Buffer.from(bytes));
  });
});

test("strace's times of day go on past midnight, also from one file of -ff to the next", async () => {
  const folder = scratch();
  const files = [
    write(folder, "run.8", "00:00:00.5 exit(0) = ?\n"),
    write(folder, "run.7", "23:59:59.5 fork() = 8\n00:00:01.5 wait4(8, NULL, 0, NULL) = 8\n"),
  ];
  const { events } = await ordered(files);
  expect(
    events.map(({ type, thread, timestamp }) => `${thread} ${type} ${(timestamp - events[0].timestamp) / 1e6}`),
  ).toEqual(["7@run START 0", "7@run CREATE 0", "8@run START 1", "8@run END 1", "7@run JOIN 2"]);
});
