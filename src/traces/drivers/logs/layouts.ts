/**
 * The layouts that are known without `--pattern`. To add one, add a row to a table here.
 *
 * Every line is tried against them, so a file may mix several. A layout that an unrelated line could fit by chance is
 * tried only if the log's first lines, the sample, speak for it.
 */
import { groupBy } from "../../../support/collections.js";
import { ANY_TIMESTAMP, scanTimestamp, type Timestamp } from "../../time/timestamps.js";
import { LEVEL, byExpression, countFits, firstEntry, type Entry, type Layout } from "./entry.js";
import { compilePattern } from "./layout.js";
import { structuredLayouts } from "./structured.js";
import { syslogLayouts } from "./syslog.js";

const TIME = `(?<time>${ANY_TIMESTAMP})`;
const ANY_MESSAGE = "%d %m%n";
const MESSAGE = "(?: +|$)(?<message>.*)";
const POSTGRES_LEVEL = String.raw`(?:LOG|ERROR|FATAL|PANIC|WARNING|NOTICE|INFO|DEBUG\d?|DETAIL|HINT|STATEMENT|CONTEXT|QUERY|LOCATION)`;

const byPattern = (pattern: string, name = pattern): Layout => compilePattern(pattern, { name, usualLevelsOnly: true });

const TRACE_ID = String.raw`(?<traceId>[\da-f]{16,32})`;
const SPAN_ID = String.raw`(?<spanId>[\da-f]{16})`;
const SLEUTH_IDS = `${TRACE_ID}?,${SPAN_ID}?`;
/** The application's name may come first. What is all blank, or ids, is the field for tracing and no thread. */
const SPRING_THREAD = String.raw`(?<pid>\d+) --- (?:\[[^\]]{0,200}\] )?\[ {0,15}(?![\da-f]{16,32}-[\da-f]{16}\])(?<thread>\S(?:(?!\] \[).){0,200}?)\] `;

const springBoot = (middle: string): Layout =>
  byExpression(
    "Spring Boot",
    String.raw`(?<level>${LEVEL}) {1,5}${middle}(?<logger>[^\s[]\S{0,300}) {1,60}:${MESSAGE}`,
  );

/** Those in which something comes before the timestamp. */
const TIMESTAMP_INSIDE: Layout[] = [
  byExpression(
    "glog",
    String.raw`(?<level>[IWEF])(?<year>\d{4})?(?<month>\d\d)(?<day>\d\d) (?<hour>\d\d):(?<minute>\d\d):(?<second>\d\d)\.(?<fraction>\d+) +(?<threadId>\w+) (?<location>[^\s\]]+)\]${MESSAGE}`,
  ),
  byExpression("Redis", String.raw`\[?(?<pid>\d+)(?::[MSCX]|\]) ${TIME} (?<level>[.*#-])${MESSAGE}`),
  byExpression("Redis", String.raw`(?<pid>\d+):signal-handler \((?<time>\d{10})\)${MESSAGE}`),
  byExpression("access log", String.raw`(?<client>\S+(?: \S+){2,3}) \[${TIME}\] (?<message>.*)`),
  byExpression(
    "Python",
    String.raw`(?<level>DEBUG|INFO|WARNING|ERROR|CRITICAL):(?:(?<logger>[^\s:][^:]{0,99}):| {2,9})(?<message>.*)`,
  ),
  byExpression("logrus", String.raw`(?<level>TRAC|DEBU|INFO|WARN|ERRO|FATA|PANI)\[\d{4,}\]${MESSAGE}`),
  byExpression("zap", String.raw`(?<time>\d\.\d+e\+09)\t(?<level>[A-Za-z]+)\t(?<message>.*)`),
  byPattern("%-5p [%t] %d %m%n"),
  byExpression(
    "level and timestamp",
    String.raw`\[?(?<level>${LEVEL}|ERRO|DEBU|FATA|[IWED])\]?[:,]?[ |-]{0,20}\[?${TIME}\]?[:,]?${MESSAGE}`,
  ),
  byExpression("Go", String.raw`(?<logger>[^\s\d]\S{0,39}?) ?(?=\d{4}/\d\d/\d\d )${TIME}${MESSAGE}`),
  byExpression("name and timestamp", String.raw`\[(?<logger>[^\s\d][^\s\]]{0,39})\] ?\[?${TIME}\]?[:,]?${MESSAGE}`),
];

/** What may follow a timestamp at the start of a line, the most particular first. `withLogger` is the same with a logger's name. */
const AFTER_TIMESTAMP: { layout: Layout; withLogger?: Layout }[] = [
  { layout: byPattern("[myid:%X{myid}] - %-5p [%t:%C{1}@%L] - %m%n", "ZooKeeper") },
  { layout: byPattern("- %-5p [%t:%C{1}@%L] - %m%n", "ZooKeeper") },
  { layout: springBoot(String.raw`\[[^\],]*,${SLEUTH_IDS}(?:,\w*)?\] ${SPRING_THREAD}`) },
  { layout: springBoot(String.raw`${SPRING_THREAD}(?:\[(?:${TRACE_ID}-${SPAN_ID}| +)\] )?`) },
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
  { layout: byExpression(ANY_MESSAGE, "(?<message>.*)") },
];

/** Lines of a message could fit these, so they count only if more lines fit them than all of the above. */
const BY_MAJORITY: Layout[] = [
  byExpression("Unix time", String.raw`\[?(?<time>\d{10}(?:\d{3}){0,3}(?:\.\d+)?)\]?[:,]?(?:\s+|$)(?<message>.*)`),
  byExpression("name and timestamp", String.raw`(?<logger>[A-Za-z]\S{0,39}) +${TIME}:?${MESSAGE}`),
  byExpression("Go", String.raw`(?<logger>\S.{0,39}?) (?=\d{4}/\d\d/\d\d )${TIME}${MESSAGE}`),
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

/** How a line's date is written, with all digits and letters made equal. */
const dateShapeOf = (line: string): string => line.slice(0, 11).replace(/[\d ]/g, "0").replace(/[a-z]/gi, "a");

function timestampFirst(sample: readonly string[]): Layout {
  const splits = sample.flatMap((line) => {
    const split = splitTimestamp(line, { doubtful: true });
    return split ? [{ ...split, shape: dateShapeOf(line) }] : [];
  });
  const mostlyZoneless = [...groupBy(splits, ({ shape }) => shape)]
    .filter(([, own]) => 2 * own.filter(({ hasZone }) => hasZone).length <= own.length)
    .map(([shape]) => shape);
  // In a log with dates, a line that begins with a time of day is part of a message.
  const takesTimeOfDay = 2 * splits.filter(({ time }) => isTimeOfDay(time)).length >= splits.length;
  const rests = splits.map(({ rest }) => rest);
  const layouts = AFTER_TIMESTAMP.flatMap(({ layout, withLogger }) => {
    const fits = withLogger ? countFits(withLogger, rests) : 0;
    return fits > 0 && fits >= countFits(layout, rests) - 1 ? [withLogger!, layout] : [layout];
  });
  return (line): Entry | undefined => {
    let split = splitTimestamp(line, { doubtful: true });
    if (!split || (!takesTimeOfDay && isTimeOfDay(split.time))) return undefined;
    let entry = firstEntry(layouts, split.rest)!;
    // Where such timestamps have no zone, and no bracket or layout follows to vouch for it, EST is the message's first word.
    const isUnsure = split.hasZone && !line.startsWith("[") && entry.layout === ANY_MESSAGE;
    if (isUnsure && mostlyZoneless.includes(dateShapeOf(line))) {
      split = splitTimestamp(line, { doubtful: false }) ?? split;
      entry = firstEntry(layouts, split.rest)!;
    }
    entry.time = split.time ?? "invalid";
    return entry;
  };
}

/** The layouts for a log that begins with these lines, in the order in which to try them. */
export function knownLayouts(sample: readonly string[]): Layout[] {
  const usual = [
    ...structuredLayouts(sample),
    // Before a timestamp of any form, where the host's name could pass for a zone.
    ...syslogLayouts(sample),
    timestampFirst(sample),
    ...TIMESTAMP_INSIDE,
  ];
  const unindented = sample.filter((line) => /^\S/.test(line));
  const others = unindented.filter((line) => line.startsWith("{") || !firstEntry(usual, line));
  return [...usual, ...BY_MAJORITY.filter((layout) => countFits(layout, others) > unindented.length - others.length)];
}
