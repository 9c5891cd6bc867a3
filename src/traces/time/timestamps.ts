/**
 * The spellings of a timestamp. One that says all is read as an `Instant`. Any other is a `WallTime`, whose missing
 * parts resolve.ts settles once all inputs have been read.
 */
import { SECOND } from "../../support/time.js";
import { microseconds } from "../events/times.js";
import { IANA_ABBREVIATIONS, OTHER_ABBREVIATIONS, parseOffset } from "./zones.js";

export interface Instant {
  kind: "instant";
  /** Unix time in microseconds. */
  time: number;
  /** The offset that it was written with, in minutes. */
  offset: number;
}

export interface CalendarDate {
  year: number | undefined;
  /** From 1. */
  month: number;
  day: number;
}

export type DateOrder = "ymd" | "mdy" | "dmy";

export interface WallTime {
  kind: "wall";
  /** Microseconds since midnight. */
  time: number;
  /** Absent for a bare time of day, and until one of `readings` has been chosen. */
  date?: CalendarDate;
  /** For a date such as 10/03/2024: what it is in each order in which it exists, the likeliest first. */
  readings?: Map<DateOrder, CalendarDate>;
  /** As written: an offset, an abbreviation or a name. */
  zone?: string;
  /** The zone that a `--pattern` names, which counts if none is written. */
  zoneName?: string;
}

export type Timestamp = Instant | WallTime;

/** The named groups of a regular expression that has matched a timestamp. */
export type TimeFields = Partial<Record<string, string>>;

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
export const DAY_MILLISECONDS = 86_400_000;
export const LEAP_YEAR = 2000;

const MONTH_NAME = `(?<month>(?:${MONTHS.flatMap((name) => [name[0]!.toUpperCase() + name.slice(1), name.toUpperCase()]).join("|")})[a-z]{0,6})`;
const WEEKDAY = "(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? +)?";
const SECONDS = String.raw`:(?<second>\d\d)(?:(?:[.,]|:(?=\d{3}\b))(?<fraction>\d{1,12}))?`;
const HOURS = String.raw`(?<hour>\d\d?):(?<minute>\d\d)`;
const TIME = `${HOURS}(?:${SECONDS})?(?!:?\\d)`;
/** Java puts a narrow no-break space before it, which \s matches. */
export const HALF = String.raw`\s?(?<half>[AP]M|[ap]m|[ap]\.m\.|[AP]\.M\.)(?!\w)`;

const SIGN = "[+\u2212-]";
const OFFSET_HOURS = String.raw`(?:0\d|1[0-4])`;
const OFFSET_MINUTES = "(?:00|15|30|45)";
const ZONE_NAME = String.raw`(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Etc|Europe|Indian|Pacific|US)(?:/[A-Z][\w+-]*){1,2}`;
const ABBREVIATIONS = [...IANA_ABBREVIATIONS, ...OTHER_ABBREVIATIONS];

/** What follows an offset and says the same again, as in `+0100 CET m=+0.01`, `+0100 (CET)` or `+01:00[Europe/Paris]`. */
const REPEATED_ZONE = String.raw`(?:\[${ZONE_NAME}\]| \((?:[A-Z]{3,5}|[A-Z][\w ]{1,40} Time)\)|(?<= [+-]\d{4}) (?:UTC|GMT|${ABBREVIATIONS.join("|")}|[+-]\d{2,4})\b(?: m=[+-][\d.]+)?)?`;

/** With `doubtful`, also a zone that could be the start of a message, as in `12:00:00 WEST wing` or `12:00:00 -1000 credits`. */
export function zoneSource({ doubtful }: { doubtful: boolean }): string {
  const spellings = [
    String.raw`(?:UTC|GMT)(?:${SIGN}\d\d?(?::?${OFFSET_MINUTES})?)?`,
    `${SIGN}${OFFSET_HOURS}:${OFFSET_MINUTES}`,
    `${doubtful ? "" : "(?<! )"}(?:${SIGN}${OFFSET_HOURS}${OFFSET_MINUTES}?|Z|${ABBREVIATIONS.join("|")})`,
    "(?<! )z",
    ZONE_NAME,
  ];
  return String.raw`[ \u00a0\u202f]?(?<zone>${spellings.join("|")})(?![\w\u00c0-\u1fff]|\.\d)${REPEATED_ZONE}`;
}

/** The forms of a timestamp, as regular expressions whose groups `timestampOf` takes. */
function forms(options: { doubtful: boolean }): string[] {
  const suffix = `(?:${HALF})?(?:${zoneSource(options)})?`;
  const monthAndDay = String.raw`${WEEKDAY}${MONTH_NAME}\.? +(?<day>\d\d?)`;
  return [
    String.raw`${WEEKDAY}(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)(?:[Tt_:\u00a0-]|,? +| - )${TIME}${suffix}`,
    String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)[T_ -](?<hour>\d\d):?(?<minute>\d\d):?(?<second>\d\d)(?:[.,](?<fraction>\d{1,9}))?${suffix}`,
    String.raw`(?<year>\d{4})-${MONTH_NAME}-(?<day>\d\d?) ${TIME}${suffix}`,
    String.raw`${WEEKDAY}(?<day>\d\d?)[ /-]${MONTH_NAME}(?:[ /-](?<year>\d{4}|\d\d(?= )))?(?::|,? +)${TIME}${suffix}`,
    // Those of date(1) and ctime(3). Without a weekday, a number after the time belongs to the message.
    String.raw`(?=[A-Z][a-z]{2} [A-Z])${monthAndDay} ${TIME}${suffix} (?<year>(?:19|20)\d\d)\b`,
    String.raw`${monthAndDay}(?:,? (?<year>\d{4}))?,? (?:at )?${TIME}${suffix}`,
    String.raw`(?<numbers>\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))(?:[T:]|,? +)${TIME}${suffix}`,
    String.raw`(?<numbers>\d\d[-/]\d\d) ${TIME}${suffix}`,
    `${HOURS}${SECONDS}${suffix}`,
  ];
}

const compile = (options: { doubtful: boolean }): RegExp[] => forms(options).map((form) => new RegExp(form, "y"));
const ALL_FORMS = compile({ doubtful: true });
const CERTAIN_FORMS = compile({ doubtful: false });

/** Matches any of the forms, and has no groups. `parseTimestamp` reads what it has matched. */
export const ANY_TIMESTAMP = `(?:${forms({ doubtful: true })
  .join("|")
  .replace(/\(\?<\w+>/g, "(?:")})`;

/** The Unix time in milliseconds at which that day begins in UTC, or NaN if there is no such day. */
export function midnightOf({ month, day }: CalendarDate, year: number): number {
  const time = Date.UTC(year, month - 1, day);
  return month >= 1 && month <= 12 && day >= 1 && (day <= 28 || new Date(time).getUTCDate() === day) ? time : NaN;
}

const exists = (date: CalendarDate): boolean => !Number.isNaN(midnightOf(date, date.year ?? LEAP_YEAR));

/** Two digits are a year from 1969 to 2068, as in POSIX. */
const fullYear = (text: string): number => Number(text) + (text.length > 2 ? 0 : Number(text) < 69 ? 2000 : 1900);

function readingsOf(numbers: string): Map<DateOrder, CalendarDate> {
  const [a = "", b = "", c] = numbers.split(/\D/);
  const year = c === undefined ? undefined : fullYear(c);
  const monthFirst: [DateOrder, CalendarDate] = ["mdy", { year, month: Number(a), day: Number(b) }];
  const dayFirst: [DateOrder, CalendarDate] = ["dmy", { year, month: Number(b), day: Number(a) }];
  const all = numbers.includes(".") ? [dayFirst, monthFirst] : [monthFirst, dayFirst];
  // Spark and Hadoop write 24/03/10.
  if (numbers.length === 8 && c?.length === 2) {
    const yearFirst: [DateOrder, CalendarDate] = ["ymd", { year: fullYear(a), month: Number(b), day: Number(c) }];
    if (numbers.includes(".")) all.push(yearFirst);
    else all.unshift(yearFirst);
  }
  return new Map(all.filter(([, date]) => exists(date)));
}

/** Undefined if there is no such date or time. */
export function timestampOf(fields: TimeFields): Timestamp | undefined {
  const { year, month, day, numbers, hour = "0", minute = "0", second = "0", fraction, half, zone } = fields;
  const hours = half && Number(hour) <= 12 ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  if (hours > 23 || Number(minute) > 59 || Number(second) > 60) return undefined;
  const time = (hours * 3600 + Number(minute) * 60 + Number(second)) * SECOND + microseconds(fraction);
  if (numbers !== undefined) {
    const readings = readingsOf(numbers);
    return readings.size > 0 ? { kind: "wall", time, readings, zone } : undefined;
  }
  if (month === undefined || day === undefined) return { kind: "wall", time, zone };
  const date = {
    year: year === undefined ? undefined : fullYear(year),
    month: Number(month) || MONTHS.indexOf(month.slice(0, 3).toLowerCase()) + 1,
    day: Number(day),
  };
  if (!exists(date)) return undefined;
  const offset = zone === undefined ? undefined : parseOffset(zone);
  if (offset === undefined || date.year === undefined) return { kind: "wall", time, date, zone };
  return { kind: "instant", time: (midnightOf(date, date.year) - offset * 60_000) * 1000 + time, offset };
}

export interface Scanned {
  /** Undefined if it has the form of a timestamp, but there is no such date. */
  timestamp: Timestamp | undefined;
  end: number;
  hasZone: boolean;
}

/** Reads a timestamp that begins at `start`. For `doubtful`, see `zoneSource`. */
export function scanTimestamp(text: string, start: number, { doubtful }: { doubtful: boolean }): Scanned | undefined {
  for (const form of doubtful ? ALL_FORMS : CERTAIN_FORMS) {
    form.lastIndex = start;
    const fields = form.exec(text)?.groups;
    if (fields) return { timestamp: timestampOf(fields), end: form.lastIndex, hasZone: fields.zone !== undefined };
  }
  return undefined;
}

/** A Unix time in seconds, milliseconds, microseconds or nanoseconds, whichever makes it a date from 1973 to 2255. */
export function parseEpoch(value: number | string): Instant | undefined {
  const number = Number(value);
  const ticks = [1, 1e3, 1e6, 1e9].find((unit) => number >= 1e8 * unit && number < 9e9 * unit);
  if (ticks === undefined) return undefined;
  // A double does not hold all the digits of nanoseconds.
  const digits = ticks === 1e9 && typeof value === "string" ? /^(\d+)\d{3}(?:\.\d+)?$/.exec(value)?.[1] : undefined;
  const time = digits ? Number(digits) : Math.round(ticks > SECOND ? number / 1000 : number * (SECOND / ticks));
  return { kind: "instant", time, offset: 0 };
}

const RFC_3339 = /^\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/;
const lastMinute = { text: "", zone: "", time: 0, offset: 0 };

/** The usual form in JSON logs. Most lines share their minute with the line before, so only the seconds are read. */
function parseRfc3339(text: string): Timestamp | undefined {
  const end = text.endsWith("Z") ? text.length - 1 : text.length - 6;
  if (lastMinute.text === "" || !text.startsWith(lastMinute.text) || !text.endsWith(lastMinute.zone)) {
    const minute = scanTimestamp(`${text.slice(0, 17)}00`, 0, { doubtful: false })?.timestamp;
    const offset = parseOffset(text.slice(end));
    if (minute?.kind !== "wall" || offset === undefined) return undefined;
    const time = (midnightOf(minute.date!, minute.date!.year!) - offset * 60_000) * 1000 + minute.time;
    Object.assign(lastMinute, { text: text.slice(0, 17), zone: text.slice(end), time, offset });
  }
  const digit = (at: number): number => (at < end ? text.charCodeAt(at) - 48 : 0);
  let time = digit(17) * 10 + digit(18);
  for (let at = 20; at < 26; at++) time = time * 10 + digit(at);
  return { kind: "instant", time: lastMinute.time + time, offset: lastMinute.offset };
}

/** Reads a text that is one timestamp and nothing else. */
export function parseTimestamp(text: string): Timestamp | undefined {
  if (RFC_3339.test(text)) return parseRfc3339(text);
  if (/^\d+(\.\d+)?(e\+?\d+)?$/.test(text)) return parseEpoch(text);
  const scanned = scanTimestamp(text, 0, { doubtful: true });
  return scanned?.end === text.length ? scanned.timestamp : undefined;
}

/** Unix time in microseconds, to within a day. Undefined if the date is not known yet. */
export function roughTime(timestamp: Timestamp): number | undefined {
  if (timestamp.kind === "instant") return timestamp.time;
  const { date, time } = timestamp;
  return date?.year === undefined ? undefined : midnightOf(date, date.year) * 1000 + time;
}
