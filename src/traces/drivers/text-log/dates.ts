/** The dates in log lines, by the letters of Java's date formats. */
import { UserError } from "../../../support/errors.js";
import { SECOND } from "../../../support/time.js";
import { microseconds } from "../../events/times.js";
import { escapeRegExp } from "../../../support/escape.js";

export interface DateFormat {
  /** A regular expression, whose groups `read` takes. */
  source: string;
  /** In microseconds: since 1970 if it is `dated`, else since midnight. Nothing if there is no such date. */
  read(groups: Record<string, string | undefined>): { time: number; dated: boolean } | undefined;
}

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const ZONE = String.raw`(?<zone>Z|[+-]\d\d(?::?\d\d)?|(?:UTC|GMT)(?:[+-]\d\d:?\d\d)?)`;
const TIME = String.raw`(?<hour>\d\d):(?<minute>\d\d):(?<second>\d\d)(?:[.,](?<fraction>\d{1,9}))?`;
const ISO = String.raw`(?<year>\d{4})[-/](?<month>\d\d)[-/](?<day>\d\d)[T ]${TIME}(?:${ZONE}| (?<spacedZone>[+-]\d{4}|UTC)(?= ))?`;

/** The named formats. Libraries differ in the details of each, so its expression accepts all the variants. */
const NAMED: [RegExp, string][] = [
  [
    /^ISO8601_BASIC/,
    String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)T(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d)[.,](?<fraction>\d+)`,
  ],
  [/^($|ISO8601|DEFAULT)/, ISO],
  [/^ABSOLUTE/, TIME],
  [/^DATE/, String.raw`(?<day>\d\d) (?<month>[A-Za-z]{3}) (?<year>\d{4}) ${TIME}`],
  [
    /^COMPACT$/,
    String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d)(?<fraction>\d{3})`,
  ],
  [/^UNIX_MILLIS$/, String.raw`(?<epoch>\d{10})(?<fraction>\d{3})`],
  [/^UNIX$/, String.raw`(?<epoch>\d{10})`],
];
const NUMERIC: Record<string, string> = {
  y: "year",
  u: "year",
  M: "month",
  d: "day",
  H: "hour",
  h: "hour",
  m: "minute",
  s: "second",
};

function translate(format: string): string {
  return format.replace(/'([^']*)'|([A-Za-z])\2*|[^]/g, (token, quoted?: string, letter?: string) => {
    if (!letter) return escapeRegExp(quoted === "" ? "'" : (quoted ?? token));
    if (letter === "M" && token.length > 2) return "(?<month>[A-Za-z]{3,9})";
    if (letter in NUMERIC) return `(?<${NUMERIC[letter]}>\\d{${token.length > 1 ? token.length : "1,4"}})`;
    if (letter === "S" || letter === "n") return `(?<fraction>\\d{${token.length}})`;
    if ("XxZz".includes(letter)) return ZONE;
    if (letter === "a") return "(?<half>[AaPp][Mm])";
    if (letter === "E") return "[A-Za-z]{3,9}";
    throw new UserError(`friday does not know "${token}" in the date format "${format}".`);
  });
}

/** In minutes east of Greenwich. */
function offsetOf(zone: string): number {
  const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d?):?(\d\d)?$/.exec(zone) ?? [];
  return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes));
}

/**
 * Converts a wall-clock time, given in milliseconds as if it were UTC, to the Unix time that it means in `zone`, or
 * else in the local zone.
 */
function wallClockConverter(zone: string | undefined): (wall: number) => number {
  if (zone && /^(GMT|UTC)?[+-]\d/.test(zone)) return (wall) => wall - offsetOf(zone) * 60_000;
  let offsetAt = (time: number): number => -new Date(time).getTimezoneOffset();
  if (zone) {
    try {
      const format = new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" });
      offsetAt = (time) => offsetOf(format.format(time));
    } catch {
      throw new UserError(`"${zone}" is not a time zone.`);
    }
  }
  let lastMinute = NaN;
  let offset = 0;
  return (wall) => {
    const minute = Math.floor(wall / 60_000);
    if (minute !== lastMinute) {
      lastMinute = minute;
      offset = offsetAt(wall - offsetAt(wall) * 60_000);
    }
    return wall - offset * 60_000;
  };
}

export function dateFormat(format: string, namedZone: string | undefined): DateFormat {
  const toMoment = wallClockConverter(namedZone);
  return {
    source: NAMED.find(([name]) => name.test(format))?.[1] ?? translate(format),
    read({ epoch, year, month = "", day, hour = "0", minute = "0", second = "0", fraction, half, zone, spacedZone }) {
      if (epoch) return { time: Number(epoch) * SECOND + microseconds(fraction), dated: true };
      const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
      if (hours > 23 || Number(minute) > 59 || Number(second) > 60) return undefined;
      const seconds = hours * 3600 + Number(minute) * 60 + Number(second);
      if (!year || !day) return { time: seconds * SECOND + microseconds(fraction), dated: false };
      const monthIndex = /^\d/.test(month) ? Number(month) - 1 : MONTHS.indexOf(month.slice(0, 3).toLowerCase());
      const midnight = new Date(Date.UTC(Number(year) + (year.length === 2 ? 2000 : 0), monthIndex, Number(day)));
      if (midnight.getUTCMonth() !== monthIndex) return undefined;
      const wall = midnight.getTime() + seconds * 1000;
      const stated = zone ?? spacedZone;
      return {
        time: (stated ? wall - offsetOf(stated) * 60_000 : toMoment(wall)) * 1000 + microseconds(fraction),
        dated: true,
      };
    },
  };
}
