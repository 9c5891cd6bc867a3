/**
 * The layouts that are known without `--pattern`. To add one, add a row to a table here.
 *
 * Every line is tried against them, so a file may mix several. A layout that an unrelated line could fit by chance is
 * tried only if the log's first lines, the sample, speak for it.
 */
import { ANY_TIMESTAMP, parseTimestamp, scanTimestamp, timestampOf, type Timestamp } from "../../time/timestamps.js";
import { LEVEL, countFits, entryOf, firstEntry, isLevel, type Entry, type Layout } from "./entry.js";
import { compilePattern } from "./layout.js";
import { structuredLayouts } from "./structured.js";

const TIME = `(?<time>${ANY_TIMESTAMP})`;
const MESSAGE = "(?: +|$)(?<message>.*)";
const PRIORITY = String.raw`(?:\d+ (?=<))?<\d{1,3}>`;
const HOST = String.raw`(?<host>\w[\w.:-]*(?<!:))`;
const TAG = String.raw`(?<program>[^\s:[]+)(?:\[(?<pid>\d+)\])?:`;
const SYSLOG_TIME = String.raw`(?<time>[A-Z][a-z]{2} +\d\d? (?:\d{4} )?\d\d:\d\d:\d\d(?:\.\d+)?)`;
const RFC_3339_TIME = String.raw`(?<time>\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+))`;
const STRUCTURED_DATA = String.raw`(?:- |-$|(?=\[))`;
const POSTGRES_LEVEL = String.raw`(?:LOG|ERROR|FATAL|PANIC|WARNING|NOTICE|INFO|DEBUG\d?|DETAIL|HINT|STATEMENT|CONTEXT|QUERY|LOCATION)`;

/** A layout from a regular expression, whose groups are those of `entryOf` and `time`. */
function byExpression(name: string, source: string): Layout {
  const expression = new RegExp(`^${source}$`, "s");
  return (line) => {
    const groups = expression.exec(line)?.groups;
    if (!groups || (groups.host !== undefined && isLevel(groups.host))) return undefined;
    if (groups.client) groups.message = `${groups.client} ${groups.message}`;
    const { time, month } = groups;
    const timestamp = time ? parseTimestamp(time) : month ? timestampOf(groups) : undefined;
    return entryOf(name, time || month ? (timestamp ?? "invalid") : undefined, groups, line);
  };
}

const byPattern = (pattern: string, name = pattern): Layout => compilePattern(pattern, { name, usualLevelsOnly: true });

const RSYSLOG = byExpression("syslog", `(?:${PRIORITY})?${RFC_3339_TIME} ${HOST} ${TAG}${MESSAGE}`);
const RSYSLOG_WITH_PID: Layout = (line) => (/^\S+ \S+ (\S+\[\d+\]|kernel):/.test(line) ? RSYSLOG(line) : undefined);

/** These are tried before a timestamp of any form, where the host's name could pass for a zone. */
const SYSLOG: Layout[] = [
  byExpression(
    "syslog (RFC 5424)",
    String.raw`${PRIORITY}1 (?:-|(?<time>\S+)) (?:-|(?<host>\S+)) (?:-|(?<program>\S+)) (?:-|(?<pid>\S+)) \S+ ${STRUCTURED_DATA}(?<message>.*)`,
  ),
  byExpression(
    "syslog",
    `(?:${PRIORITY})?${SYSLOG_TIME} (?![AP]M )${HOST} (?:${TAG} ?|(?=-- MARK|last message repeated))(?<message>.*)`,
  ),
  byExpression("syslog", String.raw`(?:${PRIORITY})?${SYSLOG_TIME} (?=\S+\[\d+\]:)${TAG}${MESSAGE}`),
];

/** Those in which something comes before the timestamp. */
const TIMESTAMP_INSIDE: Layout[] = [
  byExpression(
    "glog",
    String.raw`(?<level>[IWEF])(?<year>\d{4})?(?<month>\d\d)(?<day>\d\d) (?<hour>\d\d):(?<minute>\d\d):(?<second>\d\d)\.(?<fraction>\d+) +(?<threadId>\w+) (?<location>[^\s\]]+)\]${MESSAGE}`,
  ),
  byExpression("Redis", String.raw`(?<pid>\d+):[MSCX] ${TIME} (?<level>[.*#-])${MESSAGE}`),
  byExpression("Redis", String.raw`(?<pid>\d+):signal-handler \((?<time>\d{10})\)${MESSAGE}`),
  byExpression("access log", String.raw`(?<client>\S+(?: \S+){2,3}) \[${TIME}\] (?<message>.*)`),
  byExpression("Python", String.raw`(?<level>DEBUG|INFO|WARNING|ERROR|CRITICAL):(?<logger>[^\s:]+):(?<message>.*)`),
  byPattern("%-5p [%t] %d %m%n"),
  byExpression(
    "level and timestamp",
    String.raw`\[?(?<level>${LEVEL}|ERRO|DEBU|FATA|[IWED])\]?[:,]?[ |-]*\[?${TIME}\]?[:,]?${MESSAGE}`,
  ),
  byExpression("Go", String.raw`(?<logger>[^\s\d]\S{0,39}?) ?(?=\d{4}/\d\d/\d\d )${TIME}${MESSAGE}`),
  byExpression("name and timestamp", String.raw`\[(?<logger>[^\s\d][^\s\]]{0,39})\] ?\[?${TIME}\]?[:,]?${MESSAGE}`),
];

/** What may follow a timestamp at the start of a line, the most particular first. `withLogger` is the same with a logger's name. */
const AFTER_TIMESTAMP: { layout: Layout; withLogger?: Layout }[] = [
  { layout: byPattern("[myid:%X{myid}] - %-5p [%t:%C{1}@%L] - %m%n", "ZooKeeper") },
  { layout: byPattern("%5p %pid --- [%X{application}] [%15t] %-40c : %m%n", "Spring Boot") },
  { layout: byPattern("%5p %pid --- [%15t] %-40c : %m%n", "Spring Boot") },
  {
    layout: byExpression(
      "PostgreSQL",
      String.raw`\[(?<pid>\d+)(?:-\d+)?\]:? (?:(?<logger>.{1,200}?) ?)??(?<level>${POSTGRES_LEVEL}):  (?<message>.*)`,
    ),
  },
  { layout: byExpression("nginx", String.raw`\[(?<level>[a-z]+)\] (?<pid>\d+)#(?:0|(?<threadId>\d+)):${MESSAGE}`) },
  { layout: byExpression("etcd", String.raw`(?<level>[CEWNIDT]) \| (?:(?<logger>[^\s:]+): )?(?<message>.*)`) },
  {
    layout: byExpression(
      "zap",
      String.raw`(?<level>debug|info|warn|error|d?panic|fatal)\t(?:(?<location>\S+:\d+)\t)?(?<message>.*)`,
    ),
  },
  { layout: byExpression("Python", String.raw`- (?<logger>\S+) - (?<level>${LEVEL}) -${MESSAGE}`) },
  {
    layout: byPattern("[%t] %-5p %m%n", "%d [%t] %-5p %m%n"),
    withLogger: byPattern("[%t] %-5p %c - %m%n", "%d [%t] %-5p %c - %m%n"),
  },
  { layout: byPattern("%-5p [%t] %m%n", "%d %-5p [%t] %m%n") },
  { layout: byPattern("%-5p %m%n", "%d %-5p %m%n") },
  { layout: byExpression("%d %m%n", "(?<message>.*)") },
];

/** Lines of a message could fit these, so they count only if more lines fit them than all of the above. */
const BY_MAJORITY: Layout[] = [
  byExpression("Unix time", String.raw`\[?(?<time>\d{10}(?:\d{3}){0,3}(?:\.\d+)?)\]?[:,]?(?:\s+|$)(?<message>.*)`),
  byExpression("name and timestamp", String.raw`(?<logger>[A-Za-z]\S{0,39}) +${TIME}:?${MESSAGE}`),
  byPattern("%-4r [%t] %-5p %m%n"),
];

const SEPARATOR = /\]?(?:[:,;|]\s*|\s+|(?=\[)|$)/y;

/** Splits a line into the timestamp that it begins with, perhaps in brackets, and the rest. */
function splitTimestamp(
  line: string,
  options: { doubtful: boolean },
): { time: Timestamp | undefined; hasZone: boolean; rest: string } | undefined {
  const scanned = scanTimestamp(line, line.startsWith("[") ? 1 : 0, options);
  if (!scanned) return undefined;
  SEPARATOR.lastIndex = scanned.end;
  if (!SEPARATOR.test(line) && line[scanned.end] !== "-") return undefined;
  return {
    time: scanned.timestamp,
    hasZone: scanned.hasZone,
    rest: line.slice(Math.max(SEPARATOR.lastIndex, scanned.end)),
  };
}

const isTimeOfDay = (time: Timestamp | undefined): boolean => time?.kind === "wall" && !time.date && !time.readings;

function timestampFirst(sample: readonly string[]): Layout {
  const splits = sample.flatMap((line) => splitTimestamp(line, { doubtful: true }) ?? []);
  const options = { doubtful: 2 * splits.filter(({ hasZone }) => hasZone).length > splits.length };
  // In a log with dates, a line that begins with a time of day is part of a message.
  const takesTimeOfDay = 2 * splits.filter(({ time }) => isTimeOfDay(time)).length >= splits.length;
  const rests = splits.map(({ rest }) => rest);
  const layouts = AFTER_TIMESTAMP.flatMap(({ layout, withLogger }) => {
    const fits = withLogger ? countFits(withLogger, rests) : 0;
    return fits > 0 && fits >= countFits(layout, rests) - 1 ? [withLogger!, layout] : [layout];
  });
  return (line): Entry | undefined => {
    const split = splitTimestamp(line, options);
    if (!split || (!takesTimeOfDay && isTimeOfDay(split.time))) return undefined;
    const entry = firstEntry(layouts, split.rest)!;
    entry.time = split.time ?? "invalid";
    return entry;
  };
}

/** The layouts for a log that begins with these lines, in the order in which to try them. */
export function knownLayouts(sample: readonly string[]): Layout[] {
  const usual = [
    ...structuredLayouts(sample),
    countFits(RSYSLOG_WITH_PID, sample) > 0 ? RSYSLOG : RSYSLOG_WITH_PID,
    ...SYSLOG,
    timestampFirst(sample),
    ...TIMESTAMP_INSIDE,
  ];
  const unindented = sample.filter((line) => /^\S/.test(line));
  const others = unindented.filter((line) => line.startsWith("{") || !firstEntry(usual, line));
  return [...usual, ...BY_MAJORITY.filter((layout) => countFits(layout, others) > unindented.length - others.length)];
}
