/** Lines in which a part could pass for a host, a thread, a zone or a time that it is not. */
import { expect, test } from "vitest";
import { orderedFiles } from "../../helpers/traces";

const TRACE = "a".repeat(32);
const SPAN = "2".repeat(16);
const SPRING = "2024-03-10T12:00:00.100Z  INFO";
const read = (lines, options) => orderedFiles({ "a.log": `${lines.join("\n")}\n` }, options);

// prettier-ignore
test.each([
  ["words after a timestamp", ["2024-03-10T12:00:02Z client queue[3]: empty", "2024-03-10T12:00:03Z Connection error: refused"], ["log@a client queue[3]: empty", "log@a Connection error: refused"]],
  ["words after a date without a year", ["Mar 10 12:00:02 Using config: /etc/x"], ["log@a Using config: /etc/x"]],
  ["syslog without a usual tag", ["Mar 10 12:00:01 h1 cron[1]: a", "Mar 10 12:00:02 h1 syslogd 1.5.0: restart.", "Mar 10 12:00:03 h1 daemon.info dnsmasq[44]: x"], ["1@h1 a", "log@h1 syslogd 1.5.0: restart.", "44@h1 x"]],
  ["rsyslog without pids", ["2024-03-10T12:00:01.000001+01:00 h1 rsyslogd: start", "2024-03-10T12:00:02.000001+01:00 h2 sudo: x"], ["rsyslogd@h1 start", "sudo@h2 x"]],
  ["journalctl's short forms", ["Sun 2024-03-10 12:00:01 CET h1 a[1]: full", "1710072002.000001 h2 b[2]: unix"], ["1@h1 full", "2@h2 unix"]],
  ["a zone's name that begins a message", ["2024/03/10 12:00:00 a", "2024/03/10 12:00:01 EST connection", "2024/03/10 12:00:02 -1000 credits", "2024/03/10 12:00:03 b"], ["log@a a", "log@a EST connection", "log@a -1000 credits", "log@a b"]],
  ["a zone in the one line of another layout", ["2024/03/09 12:00:00 a", "2024/03/09 12:00:01 b", "2024-03-10 12:00:02 CET c"], ["log@a a", "log@a b", "log@a c"]],
  ["a zone within brackets", ["[2024-03-09 12:00:00] a", "[2024-03-09 12:00:01] b", "[2024-03-10 12:00:02 +0100] c"], ["log@a a", "log@a b", "log@a c"]],
  ["Python's and uvicorn's levels", ["INFO:my app:a", "INFO:     b"], ["log@a a", "log@a b"]],
  ["JSON that a message quotes", ["2024/03/10 12:00:01 response:", '{"id":7,"created":1710072001,"hostname":"vm-7"}'], ['log@a response:\n{"id":7,"created":1710072001,"hostname":"vm-7"}']],
  ["a table that a message quotes", ["2024-03-10 12:00:01,000 [main] INFO rows:", "2019-01-01 00:00:00 | 17"], ["main@a rows:\n2019-01-01 00:00:00 | 17"]],
  ["an entry's own fields", ['{"ts":1710072001,"msg":"a"}', '{"ts":1710072002,"msg":"b","time":250000000,"hostname":"example.com","pid":4242}'], ["log@a a", "log@a b"]],
  ["a date and a time in two fields", ["date=2024-03-11 time=01:00:00 msg=b", "date=2024-03-10 time=23:00:00 msg=a"], ["log@a a", "log@a b"]],
  ["a logger's type and thread", ['{"type":"server","timestamp":"2024-03-10T12:00:01,123Z","thread":"main","message":"a"}'], ["main@a a"]],
  ["localhost", ['{"time":1710072001000,"pid":1,"hostname":"localhost","msg":"a"}'], ["1@a a"]],
  ["ZooKeeper without its id", ["2024-03-10 12:00:00,125 - INFO  [SendWorker:2:QuorumCnxManager$SendWorker@688] - a"], ["SendWorker:2@a a"]],
  ["zap's console with Unix times", ["1.7100720011234567e+09\tINFO\tstarting"], ["log@a starting"]],
  ["logrus at a terminal", ["INFO[0000] started"], ["log@a started"]],
  ["Go with a prefix of two words", ["worker 1: 2024/03/10 12:00:00 a"], ["log@a a"]],
  ["Redis 2", ["[4018] 14 Nov 07:01:22.119 * a"], ["4018@a a"]],
  ["a container's first words", ["web-1  | step 1", "web-1  | step 2", "web-1  | 2024/03/10 12:00:00 a"], ["log@web-1 step 1", "log@web-1 step 2", "log@web-1 a"]],
  ["an error long after an entry", ["2024-03-10T12:00:00.1Z stdout F a", "2024-03-10T12:00:00.2Z stdout F TypeError: b", "2024-03-10T12:09:00.1Z stdout F TypeError: c"], ["log@a a\nTypeError: b", "log@a TypeError: c"]],
])("%s", async (_, lines, expected) => {
  expect((await read(lines)).lines).toEqual(expected);
});

test.each([
  [`1 --- [stock] [         exec-1] [${TRACE}-${SPAN}]`, SPAN],
  [`1 --- [         exec-1] [${TRACE}-${SPAN}]`, SPAN],
  [`[stock,${TRACE},${SPAN}] 1 --- [exec-1]`, SPAN],
  [`1 --- [stock] [exec-1] [${" ".repeat(49)}]`, undefined],
  [`1 --- [exec-1] [${" ".repeat(49)}]`, undefined],
  ["[stock,,] 1 --- [exec-1]", undefined],
  ["1 --- [stock] [exec-1]", undefined],
])("Spring Boot's thread and span are found in %j", async (middle, span) => {
  const [event] = (await read([`${SPRING} ${middle} c.e.Foo      : hi`])).events;
  expect([event.thread, event.message, event.span_id]).toEqual(["exec-1@a", "hi", span]);
});

test("a host that logs only late in a long syslog is in the same year", async () => {
  const lines = ["Jan  5", "Apr  5", "Sep  5"].map((day) => `${day} 12:00:00 h a[1]: x`);
  const { events } = await read([...lines, "Sep  6 12:00:00 g a[1]: x"], { year: 2024, zones: ["UTC"] });
  expect(events.map(({ timestamp }) => new Date(timestamp / 1000).toISOString().slice(0, 7))).toEqual([
    "2024-01",
    "2024-04",
    "2024-09",
    "2024-09",
  ]);
});

test.each([
  [["31/03/24 23:59:00", "01/04/24 00:01:00"], "2024-03-31"],
  [["24/03/10 23:59:00", "24/03/11 00:01:00"], "2024-03-10"],
  [["02/03/2024 23:59:00", "03/03/2024 00:01:00"], "2024-03-02"],
])("the dates of %j are read so that they lie together, with a warning", async (times, first) => {
  const { events, notes } = await read(
    times.map((time) => `${time} x`),
    { zones: ["UTC"] },
  );
  expect(new Date(events[0].timestamp / 1000).toISOString().slice(0, 10)).toBe(first);
  expect(notes).toEqual([expect.stringContaining("--date-order")]);
});

// Time that grows with the square of these lengths would be far beyond the limit for a hang.
test.each([
  ["cut-off JSON", `{"ts":1710072001,"msg":"${'{\\"a\\":1}'.repeat(300_000)}`],
  ["spaces after a level", `INFO${" ".repeat(3_000_000)}x`],
  ["spaces after a timestamp and a level", `2024-03-10 12:00:01 INFO${" ".repeat(3_000_000)}[x`],
])("a long line of %s is read to its end", async (_, line) => {
  const { events } = await read(["2024-03-10 12:00:00 a", line, "2024-03-10 12:00:02 z"]);
  expect(events.at(-1).message).toBe("z");
});
