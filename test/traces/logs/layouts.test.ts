import fc from "fast-check";
import { stringify } from "lossless-json";
import { describe, expect, test } from "vitest";
import { UserError, orderTrace, readTrace, toTaz } from "../../../dist/src/traces/index.js";
import { scratch, write } from "../../helpers/friday";
import { LAYOUTS, ZONES, offsetAt, partsOf } from "../../helpers/log-layouts";
import { SAVED } from "../../helpers/saved";
import { orderedFiles } from "../../helpers/traces";

const SEED = 20070411;
const HOUR = 3600e6;
const at = (text) => Date.parse(text) * 1000;
const START = at("2024-03-20T10:00:00Z");

/** Runs begin shortly before these: the turns of a day, a month and a year, a leap day, and changes of summer time. */
const TURNS = [
  "2024-06-30T12:00Z",
  "2023-12-31T12:00Z",
  "2024-02-28T12:00Z",
  "2024-03-30T18:00Z",
  "2024-10-26T18:00Z",
  "2024-03-09T22:00Z",
  "2024-11-02T22:00Z",
  "2024-04-06T06:00Z",
].map(at);

/** A wall-clock time that comes twice says too little by itself. time.test.ts has those. */
const isNearRepeatedHour = (zone, time) => offsetAt(zone, time - HOUR) > offsetAt(zone, time + HOUR);

test("instants that are written in any layouts and zones come back exactly, and in their order", async () => {
  const names = Object.keys(LAYOUTS);
  const seen = new Set();
  const run = fc.record({
    start: fc.constantFrom(...TURNS),
    logs: fc.array(fc.tuple(fc.constantFrom(...names), fc.constantFrom(...Object.keys(ZONES))), {
      minLength: 8,
      maxLength: 16,
    }),
    steps: fc.array(fc.tuple(fc.nat(), fc.integer({ min: 2e6, max: HOUR })), { minLength: 40, maxLength: 60 }),
  });
  const property = fc.asyncProperty(run, async ({ start, logs, steps }) => {
    const files = {};
    const expected = [];
    let now = start;
    for (const [i, [choice, step]] of steps.entries()) {
      const index = choice % logs.length;
      const [name, zone] = logs[index];
      const [resolution, write] = LAYOUTS[name];
      now += step;
      const time = now - (now % resolution);
      if (isNearRepeatedHour(zone, time)) continue;
      files[`n${index}.log`] = `${files[`n${index}.log`] ?? ""}${write(partsOf(time, zone), `event ${i}`)}\n`;
      expected.push({
        timestamp: String(time),
        message: expect.stringMatching(new RegExp(`^(192\\S+ - - ".*" )?event ${i}$`)),
      });
      seen.add(`${name} ${zone}`);
    }
    // The year is that on the wall of the log which begins earliest, and so is left to a log that has one.
    files["dated.log"] = `${new Date(start / 1000).toISOString()} begins\n`;
    const zones = logs.flatMap(([, zone], i) => (files[`n${i}.log`] ? [`n${i}=${zone}`] : []));
    const { events } = await orderedFiles(files, { zones, dateOrder: "dmy" });
    expect(events.slice(1)).toMatchObject(expected);
  });
  await fc.assert(property, { seed: SEED, numRuns: 700, unbiased: true, endOnFailure: true });
  expect(seen.size).toBe(names.length * Object.keys(ZONES).length);
});

describe.each(Object.entries(LAYOUTS))("%s", (_, [, write, thread]) => {
  const lines = ["Zürich ☃", 'a "quoted" word', "the last of them"].map((message, i) =>
    write(partsOf(START + i * 1e6, "Europe/Paris"), message),
  );
  const sample = `${lines.join("\n")}\n`;
  const read = (contents) => orderedFiles({ "web.log": contents }, { zones: ["Europe/Paris"], year: 2024 });

  test("has its thread and host, and gives the same however it was saved", async () => {
    const clean = await read(sample);
    expect(clean.events).toMatchObject([0, 1, 2].map((i) => ({ thread, timestamp: String(START + i * 1e6) })));
    expect(clean.notes).toEqual([]);
    for (const [how, save] of Object.entries(SAVED))
      expect(await read(save(sample)), how).toMatchObject({ text: clean.text, report: { inputs: [{ skipped: 0 }] } });
  });

  test("gives the same after a title, or before a last line that is cut off, and counts that line", async () => {
    const { text } = await read(sample);
    const titled = await read(`Log of the web server, exported on 2024-03-21\n\n${sample}`);
    expect(titled).toMatchObject({ text, report: { inputs: [{ skipped: 1, firstSkipped: { line: 1 } }] } });
    // In a text layout, a line that is cut within its message cannot be told from a whole one.
    const header = lines[2].endsWith("}")
      ? lines[2].length - 1
      : lines[2].replace(/(msg="|"GET.*)?the last.*/, "").length;
    for (let length = 1; length <= header; length++) {
      const cut = await read(sample + lines[2].slice(0, length));
      expect(cut.text, lines[2].slice(0, length)).toBe(text);
    }
    expect((await read(sample + lines[2].slice(0, 5))).report.inputs).toMatchObject([
      { skipped: 1, firstSkipped: { line: 4 } },
    ]);
  });

  test("that is damaged anywhere is read or refused, and breaks nothing", async () => {
    const edits = fc.array(
      fc.tuple(fc.nat(sample.length), fc.nat(12), fc.constantFrom(...'\n"{}[],<>=|:/\\09 -+', "", "null")),
      { maxLength: 4 },
    );
    const property = fc.asyncProperty(edits, async (all) => {
      const text = all.reduce((text, [at, length, by]) => text.slice(0, at) + by + text.slice(at + length), sample);
      const result = await read(text).catch((error) => error);
      if (result instanceof Error) expect(result, result.stack).toBeInstanceOf(UserError);
      else expect(result.text).not.toContain("NaN");
    });
    await fc.assert(property, { seed: SEED, numRuns: 40 });
  });
});

describe("lines of several layouts", () => {
  test("in one file are all events", async () => {
    const { lines } = await orderedFiles({
      "etcd.log": `2024-03-10 12:00:01.000001 I | main: starting
raft2024/03/10 12:00:02 INFO: a became candidate
{"level":"warn","ts":"2024-03-10 12:00:03","msg":"slow"}
W0310 12:00:04.000000 7 a.go:1] odd
raft2024/03/10 12:00:09 INFO: a became leader\n`,
    });
    expect(lines).toEqual([
      "log@etcd starting",
      "log@etcd INFO: a became candidate",
      "log@etcd slow",
      "7@etcd odd",
      "log@etcd INFO: a became leader",
    ]);
  });

  test("each get the --pattern that fits them, and a file that none fits is read as usual", async () => {
    const { lines } = await orderedFiles(
      { "a.log": "1700000000 x one\ny|1700000002|three\n", "b.log": '{"ts":1700000001,"msg":"two"}\n' },
      { patterns: ["%d{UNIX} %t %m", "%t|%d{UNIX}|%m"] },
    );
    expect(lines).toEqual(["x@a one", "log@b two", "y@a three"]);
    await expect(
      orderedFiles({ "a.log": "2024-03-10 12:00:01 a\n" }, { patterns: ["%t|%d{UNIX}|%m"] }),
    ).rejects.toThrow(/no --pattern fits/);
  });

  test("that have a time but no known layout are joined to the entry before, with a warning", async () => {
    const { notes, report } = await orderedFiles({
      "a.log": "2024-03-10 12:00:01 a\n\tat B.c\n** at 12h 12:00:02 b\n",
    });
    expect(report.inputs[0]).toMatchObject({ events: 1, joined: 2 });
    expect(notes).toEqual([
      expect.stringMatching(/1 line with a time but in no known layout .* line 3. Give --pattern/),
    ]);
  });
});

test("ZooKeeper's threads keep the colons in their names", async () => {
  const line = (thread, place) => `2015-07-29 17:41:44,747 [myid:1] - INFO  [${thread}:${place}@679] - hello\n`;
  const threads = ["NIOServerCxn.Factory:0.0.0.0/0.0.0.0:2181", "SendWorker:2", "SendWorker:3"];
  const { byId } = await orderedFiles({
    "zk.log": threads.map((thread) => line(thread, "QuorumCnxManager$SendWorker")).join(""),
  });
  expect(byId).toMatchObject(
    threads.map((thread) => ({ thread: `${thread}@zk`, loc: "QuorumCnxManager$SendWorker.679" })),
  );
});

test("one line of Redis is one event", async () => {
  const { lines } = await orderedFiles({ "redis.log": "1:M 24 Dec 2026 05:40:14.239 * Ready to accept connections\n" });
  expect(lines).toEqual(["1@redis Ready to accept connections"]);
});

test("Python's default log has no times, keeps its order and its tracebacks, and says so", async () => {
  const { lines, notes } = await orderedFiles({
    "a.log": "WARNING:root:one\nERROR:app.db:two\nTraceback (most recent call last):\nValueError: x\nINFO:root:three\n",
  });
  expect(lines).toEqual(["log@a one", "log@a two\nTraceback (most recent call last):\nValueError: x", "log@a three"]);
  expect(notes).toEqual(["a.log: 3 lines with no timestamp can be ordered only within the file."]);
});

test("a word after a timestamp is not taken for a host or a zone", async () => {
  const { lines } = await orderedFiles({
    "a.log": ["listening on: 80", "WEST wing is open", "-05 degrees", "POST /a", "AMQP is up"]
      .map((text, i) => `2024-03-10T12:00:0${i} ${text}\n`)
      .join(""),
    "b.log": "2034-03-10T12:00:00Z listening on: 81\n2034-03-10T12:00:01Z INFO main[1]: done\n",
  });
  expect(lines).toEqual([
    ...["listening on: 80", "WEST wing is open", "-05 degrees", "POST /a", "AMQP is up"].map((text) => `log@a ${text}`),
    "log@b listening on: 81",
    "log@b main[1]: done",
  ]);
});

describe("JSON lines", () => {
  test("keep their other fields as data, with all their digits, and a panic stays with the entry before", async () => {
    const { events, text } = await orderedFiles({
      "a.log":
        '{"level":50,"time":1710072000000,"msg":"lost","id":18446744073709551615,"type":"SND","span_id":"00F067AA0BA902B7"}\npanic: oh\n',
    });
    expect(events).toMatchObject([
      { type: "LOG", id: 0, message: "lost\npanic: oh", span_id: "00f067aa0ba902b7", data: { level: 50, type: "SND" } },
    ]);
    expect(text).toContain('"id":18446744073709551615');
  });

  test("are written the same whether or not their data has been looked at", async () => {
    const fields = fc.record({
      msg: fc.fullUnicodeString(),
      caller: fc.string(),
      thread: fc.string(),
      more: fc.jsonValue({ maxDepth: 3 }),
    });
    const property = fc.asyncProperty(fc.array(fc.tuple(fields, fc.nat()), { minLength: 1 }), async (all) => {
      const lines = all.map(([each, time]) =>
        JSON.stringify({ ts: 1710072000e6 + time, level: 1, ...each, msg: `\x9b${each.msg}` }),
      );
      const order = await orderTrace(await readTrace([write(scratch(), "a.log", `${lines.join("\n")}\n`)]));
      const unparsed = [...toTaz(order)].join("");
      for (const { id, data } of order.trace.events) expect(stringify(data)).toBe(lines[id]);
      expect([...toTaz(order)].join("")).toBe(unparsed);
    });
    await fc.assert(property, { seed: SEED, numRuns: 100 });
  });

  test("may have Python's NaN, or the comma of a list", async () => {
    const { events } = await orderedFiles({
      "a.log": '{"ts":1710072000,"msg":"NaN","n":NaN}\n{"ts":1710072001,"msg":"b"},\n',
    });
    expect(events).toMatchObject([{ message: "NaN", data: { n: "NaN" } }, { message: "b" }]);
  });

  test("are counted if they are broken or have no time, and a duration is not taken for the time", async () => {
    const { lines, report } = await orderedFiles({
      "a.log":
        '{"time":12,"ts":1710072000,"msg":"a"}\n{"msg":"b"}\n{"ts":17100\n{"ts":1710072001,"MESSAGE":[104,105]}\n',
    });
    expect(lines).toEqual(["log@a a", "log@a hi"]);
    expect(report.inputs[0]).toMatchObject({
      skipped: 2,
      firstSkipped: { line: 2, why: expect.stringContaining("no time") },
    });
  });

  test.each([1, 300])("that nest too deeply at line %i are refused", async (line) => {
    const lines = `${'{"ts":1710072000,"msg":"a"}\n'.repeat(line - 1)}{"ts":1710072000,"a":${"[".repeat(5000)}${"]".repeat(5000)}}\n`;
    await expect(orderedFiles({ "a.log": lines })).rejects.toThrow(/a\.log.*nests deeper than the limit of 64/);
  });
});
