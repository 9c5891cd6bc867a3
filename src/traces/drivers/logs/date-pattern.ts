/** The date of a `--pattern`, which is written with the letters of Java's date formats. */
import { UserError } from "../../../support/errors.js";
import { escapeRegExp } from "../../../support/escape.js";
import {
  ANY_TIMESTAMP,
  HALF,
  parseTimestamp,
  timestampOf,
  zoneSource,
  type TimeFields,
  type Timestamp,
} from "../../time/timestamps.js";
import { requireZone } from "../../time/zones.js";

export interface DatePattern {
  /** A regular expression, whose groups `read` takes. */
  source: string;
  /** Undefined if there is no such date. */
  read(groups: TimeFields): Timestamp | undefined;
}

const ZONE = zoneSource({ doubtful: true });

/** The named formats. Libraries differ in the details of each, so most take a timestamp of any form. */
const NAMED: [RegExp, string][] = [
  [/^($|ISO8601|DEFAULT|ABSOLUTE|DATE)/, `(?<time>${ANY_TIMESTAMP})`],
  [
    /^COMPACT$/,
    String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d)(?<fraction>\d{3})`,
  ],
  [/^UNIX_MILLIS$/, String.raw`(?<time>\d{13})`],
  [/^UNIX$/, String.raw`(?<time>\d{10})`],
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
  const source = format.replace(/'([^']*)'|([A-Za-z])\2*|[^]/g, (token, quoted?: string, letter?: string) => {
    if (!letter) return token === " " ? String.raw`\s+` : escapeRegExp(quoted === "" ? "'" : (quoted ?? token));
    if (letter === "M" && token.length > 2) return "(?<month>[A-Za-z]{3,9})";
    // Syslog pads a day with a space.
    if (letter === "d" && format.includes("MMM")) return String.raw`(?<day>\d\d?)`;
    if (letter in NUMERIC) return `(?<${NUMERIC[letter]}>\\d{${token.length > 1 ? token.length : "1,4"}})`;
    if (letter === "S" || letter === "n") return `(?<fraction>\\d{${token.length}})`;
    if ("XxZzV".includes(letter)) return ZONE;
    if (letter === "a") return "(?<half>[AaPp][Mm])";
    if (letter === "E") return "[A-Za-z]{3,9}";
    throw new UserError(`friday does not know "${token}" in the date format "${format}".`);
  });
  // What the format leaves out is still part of the timestamp, and not of the message.
  const ifMissing = (group: string, part: string): string => (source.includes(`(?<${group}>`) ? "" : `(?:${part})?`);
  const fraction = source.endsWith("(?<second>\\d{2})") ? String.raw`(?:[.,](?<fraction>\d{1,9}))?` : "";
  return source + fraction + ifMissing("half", HALF) + ifMissing("zone", ZONE);
}

/** `zoneName` is that of timestamps which state none. */
export function datePattern(format: string, zoneName: string | undefined): DatePattern {
  const zone = zoneName && requireZone(zoneName).name;
  return {
    source: NAMED.find(([name]) => name.test(format))?.[1] ?? translate(format),
    read(groups) {
      const timestamp = groups.time === undefined ? timestampOf(groups) : parseTimestamp(groups.time);
      if (timestamp?.kind === "wall" && zone) timestamp.zoneName = zone;
      return timestamp;
    },
  };
}
