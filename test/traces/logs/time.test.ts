import { utimesSync } from "node:fs";
import { join } from "node:path";
import moment from "moment-timezone";
import { describe, expect, test } from "vitest";
import { IANA_ABBREVIATIONS } from "../../../dist/src/traces/time/zones.js";
import { expectRefusal, friday } from "../../helpers/friday";
import { jsonLines, orderCommand, ordered, orderedFiles, tree } from "../../helpers/traces";

const timesOf = ({ events }) => events.map(({ timestamp }) => new Date(timestamp / 1000).toISOString().slice(0, 19));
const messagesOf = ({ events }) => events.map(({ message }) => message).join(" ");
const IN_UTC = { zones: ["UTC"] };

/** Runs the command on a folder of these files, on a machine in the zone `TZ`. */
const inZone = (TZ, files, flags = []) => orderCommand([".", ...flags], { cwd: tree(files), env: { TZ } });

describe("zones", () => {
  test("12:00 CET comes before 11:00:05 UTC", async () => {
    const result = await orderedFiles({
      "standby.log": "2024-03-10 11:00:05.000 UTC [201] LOG:  last\n",
      "primary.log": "2024-03-10 12:00:01.000 CET [101] LOG:  first\n2024-03-10 12:00:02.000 CET [102] LOG:  second\n",
    });
    expect(result).toMatchObject({ lines: ["101@primary first", "102@primary second", "201@standby last"], notes: [] });
    expect(result.report.inputs.map(({ zones }) => zones)).toEqual([["UTC"], ["CET (+01:00)"]]);
  });

  test("where only some files state one, the assumption is told, and --zone settles it", async () => {
    const files = { "a.log": "2024-03-10 12:00:00 a\n", "b.log": "2024-03-10T11:30:00Z b\n" };
    const assumed = await inZone("America/New_York", files);
    expect(messagesOf(assumed)).toBe("b a");
    expect(assumed.stderr).toContain(
      '  a.log: "%d %m%n"; host a; zone America/New_York (assumed); 1 event; 0 lines not understood',
    );
    expect(assumed.stderr).toMatch(/Times in a.log state no zone, while others do.* --zone a=ZONE/);
    for (const setting of ["Europe/Paris", "a=+01:00", "a.log=UTC+1"]) {
      const settled = await inZone("America/New_York", files, ["--zone", setting]);
      expect(messagesOf(settled)).toBe("a b");
      expect(settled.report.notes).toEqual([]);
    }
    expect((await inZone("Asia/Tokyo", { ...files, "b.log": "2024-03-10 11:30:00 b\n" })).report.notes).toEqual([]);
  });

  test("an abbreviation with two meanings is told with both, and --zone settles it", async () => {
    const files = { "a.log": "2024-01-10 12:00:00 CST a\n" };
    const guessed = await inZone("UTC", files);
    expect(timesOf(guessed)).toEqual(["2024-01-10T18:00:00"]);
    expect(guessed.stderr).toMatch(
      /the zone CST is ambiguous \(-06:00 as in America.* or \+08:00 as in Asia\/Shanghai.*--zone a=ZONE/,
    );
    expect(timesOf(await inZone("Asia/Shanghai", files))).toEqual(["2024-01-10T04:00:00"]);
    const settled = await inZone("UTC", files, ["--zone", "a=America/Havana"]);
    expect(timesOf(settled)).toEqual(["2024-01-10T17:00:00"]);
    expect(settled.report.notes).toEqual([]);
  });

  test("an abbreviation that only Java has is no part of the message, and needs --zone", async () => {
    const files = { "a.log": "2024-01-10 12:00:00 SGT a\n" };
    expect(await orderedFiles(files)).toMatchObject({
      lines: ["log@a a"],
      notes: [expect.stringMatching(/does not know the zone SGT.*--zone/)],
    });
    expect(timesOf(await orderedFiles(files, { zones: ["Asia/Singapore"] }))).toEqual(["2024-01-10T04:00:00"]);
  });

  test("the list of abbreviations is that of the database", () => {
    const used = moment.tz.names().flatMap((name) => {
      const { abbrs, untils } = moment.tz.zone(name);
      return abbrs.filter((each, i) => untils[i] > Date.UTC(2005, 0) && /^(?!UTC|GMT)[A-Z]/.test(each));
    });
    expect(IANA_ABBREVIATIONS).toEqual([...new Set(used)].sort());
  });

  test("the hour that comes twice is told apart by the jump back, or else is told", async () => {
    const paris = (...times) =>
      orderedFiles({ "a.log": times.map((time) => `2024-10-27 ${time}:00 x\n`).join("") }, { zones: ["Europe/Paris"] });
    const whole = await paris("01:50", "02:10", "02:50", "02:05", "02:55", "03:05");
    expect(timesOf(whole).map((time) => time.slice(11, 16))).toEqual([
      "23:50",
      "00:10",
      "00:50",
      "01:05",
      "01:55",
      "02:05",
    ]);
    expect(whole.notes).toEqual([]);
    expect((await paris("02:10")).notes).toEqual([expect.stringMatching(/comes twice.*--zone a=OFFSET/)]);
  });

  test("times of day have their zones too, in logs and in strace's output", async () => {
    const result = await orderedFiles(
      {
        "a.log": "2024-03-10T23:30:00Z a\n",
        "b.log": "00:31:00 +0100 b\n",
        "c.log": "08:32:00 c\n",
        "d.strace": "7 18:33:00.0 exit(0) = ?\n",
      },
      { zones: ["c=Asia/Tokyo", "d=-05:00"] },
    );
    expect([...new Set(timesOf(result))].sort()).toEqual(
      [30, 31, 32, 33].map((minute) => `2024-03-10T23:${minute}:00`),
    );
  });

  test("what a --pattern's date leaves out is still read as part of it", async () => {
    const files = { "a.log": "2024-03-10 01:00:05.5 PM CET|w|hello\n" };
    for (const pattern of ["%d|%t|%m", "%d{yyyy-MM-dd HH:mm:ss}|%t|%m"])
      expect((await orderedFiles(files, { patterns: [pattern] })).events).toMatchObject([
        { thread: "w@a", message: "hello", timestamp: String(Date.parse("2024-03-10T12:00:05.5Z") * 1000) },
      ]);
  });
});

test("each line of a run from one log comes before the later lines of other logs, also beside messages that go back in time", async () => {
  const line = (second) => `2024-03-10T12:00:0${second}Z ${second}\n`;
  const logs = { "a.log": [1, 2, 3, 6].map(line).join(""), "b.log": [4, 5].map(line).join("") };
  expect(messagesOf(await orderedFiles(logs))).toBe("1 2 3 4 5 6");
  const skewed = jsonLines([
    { thread: "x", type: "RCV", message: "m", timestamp: 1710072000000 },
    { thread: "y", type: "SND", message: "m", timestamp: 1710072009000 },
  ]);
  const { events } = await orderedFiles({ ...logs, "t.json": skewed });
  expect(events.filter(({ type }) => type === "LOG").map(({ message }) => message)).toEqual([..."123456"]);
});

test("11 AM comes before 1 PM, and 12 AM before both", async () => {
  const files = {
    "a.log": "2024-03-10 01:00:05 PM third\n",
    "b.log": "2024-03-10 12:30:00 AM first\n2024-03-10 11:00:00 AM second\n",
  };
  expect(messagesOf(await orderedFiles(files))).toBe("first second third");
});

describe("day or month first", () => {
  const AMBIGUOUS = { "a.log": "02/03/2024 12:00:00 a\n" };

  test("is told where it is open, and --date-order settles it", async () => {
    const guessed = await orderedFiles(AMBIGUOUS, IN_UTC);
    expect(timesOf(guessed)).toEqual(["2024-02-03T12:00:00"]);
    expect(guessed.notes).toEqual([expect.stringMatching(/ambiguous, and are read month first.*--date-order dmy/)]);
    const settled = await inZone("UTC", AMBIGUOUS, ["--date-order", "dmy"]);
    expect(timesOf(settled)).toEqual(["2024-03-02T12:00:00"]);
    expect(settled.report.notes).toEqual([]);
  });

  test("is settled by a later line, and suggested by another file", async () => {
    const settled = await orderedFiles({ "a.log": `${AMBIGUOUS["a.log"]}13/03/2024 12:00:00 b\n` }, IN_UTC);
    expect(timesOf(settled)).toEqual(["2024-03-02T12:00:00", "2024-03-13T12:00:00"]);
    expect(settled.notes).toEqual([]);
    const suggested = await orderedFiles({ ...AMBIGUOUS, "b.log": "28/02/2024 12:00:00 b\n" }, IN_UTC);
    expect(messagesOf(suggested)).toBe("b a");
    expect(suggested.notes).toEqual([expect.stringMatching(/^a.log.*read day first/)]);
  });

  test("is refused if a file has both", async () => {
    await expect(orderedFiles({ "a.log": "13/03/2024 12:00:00 a\n03/14/2024 12:00:00 b\n" })).rejects.toThrow(
      /some of its dates have the day first/,
    );
  });
});

describe("a log without years", () => {
  const NEW_YEAR = {
    "b.log": "Jan  1 00:00:01 b app[1]: two\n",
    "a.log": "Dec 31 23:59:59 a app[1]: one\nJan  1 00:00:02 a app[1]: three\n",
  };

  test("goes on past a padded day and a new month", async () => {
    const text = "Jun 30 23:00:00 a app[1]: one\nJul  1 00:10:00 a app[1]: two\nJul  1 00:20:00 a app[2]: three\n";
    expect((await orderedFiles({ "x.log": text })).lines).toEqual(["1@a one", "1@a two", "2@a three"]);
    expect((await orderedFiles({ "x.log": text }, { patterns: ["%d{MMM dd HH:mm:ss} %m"] })).events).toHaveLength(3);
  });

  test("goes on past New Year, in the year that --year gives", async () => {
    const result = await inZone("UTC", NEW_YEAR, ["--year", "2019"]);
    expect(timesOf(result)).toEqual(["2019-12-31T23:59:59", "2020-01-01T00:00:01", "2020-01-01T00:00:02"]);
    expect(result.report.notes).toEqual([]);
  });

  test("takes its year from a log that has one, and says so", async () => {
    const result = await orderedFiles({ ...NEW_YEAR, "c.log": "2011-01-01 00:00:03 four\n" }, IN_UTC);
    expect(messagesOf(result)).toBe("one two three four");
    expect(result.notes).toEqual([expect.stringMatching(/begin in 2010, to be near c.log.*--year/)]);
  });

  test("beside a log of several years lies in the last of them", async () => {
    const long = "2011-06-01 00:00:00 old\n2013-01-02 00:00:00 new\n";
    expect(timesOf(await orderedFiles({ ...NEW_YEAR, "c.log": long }, IN_UTC))[1]).toBe("2012-12-31T23:59:59");
  });

  test.each([
    [NEW_YEAR, "2021-12-31T23:59:59"],
    [{ "a.log": "Feb 28 10:00:00 a app: one\n", "b.log": "Feb 29 10:00:00 b app: two\n" }, "2020-02-28T10:00:00"],
  ])("or else from the files' times: %j", async (files, first) => {
    const folder = tree(files);
    for (const name of Object.keys(files)) utimesSync(join(folder, name), 0, new Date("2022-06-01"));
    const result = await ordered(folder, IN_UTC);
    expect(timesOf(result)[0]).toBe(first);
    expect(result.report.notes).toEqual([expect.stringMatching(/by when the files were written.*--year/)]);
  });
});

test("wrong flags are refused with their cause", async () => {
  const cwd = tree({ "a.log": "Feb 29 10:00:00 a app: one\n" });
  for (const [flags, message] of [
    [["--zone", "Mars/Olympus"], /"Mars\/Olympus" is not a time zone/],
    [["--zone", "b=UTC"], /--zone names "b", which is no host or file/],
    [["--year", "24"], /--year takes a year/],
    [["--year", "2023"], /has a 29 February, so it cannot begin in 2023/],
    [["--date-order", "ydm"], /Choices: "dmy"/],
  ])
    expectRefusal(await friday(["order", "a.log", ...flags], { cwd }), 2, message);
});
