/** Syslog, on the wire and in files, and the short forms of `journalctl`. */
import { byExpression, type Layout } from "./entry.js";

const PRIORITY = String.raw`(?:\d+ (?=<))?<\d{1,3}>`;
const CLOCK = String.raw`\d\d:\d\d:\d\d(?:\.\d+)?`;
const TIMES = [
  String.raw`[A-Z][a-z]{2} +\d\d? (?:\d{4} )?${CLOCK}`,
  String.raw`\d{4}-\d\d-\d\dT${CLOCK}(?:Z|[+-][\d:]+)`,
  String.raw`[A-Z][a-z]{2} \d{4}-\d\d-\d\d ${CLOCK} [\w+-]+`,
  String.raw`\d{10}\.\d{6}`,
];
const START = `(?:${PRIORITY})?(?<time>${TIMES.join("|")}) (?![AP]M )`;
const HOST = String.raw`(?<host>\w[\w.:-]*(?<!:))`;
const TAG = String.raw`(?<program>[^\s:[]+)(?:\[(?<pid>\d+)\])?: ?`;
/** BusyBox puts the facility and the severity before the tag. */
const SEVERITY = String.raw`(?:[a-z\d]+\.(?<level>emerg|alert|crit|err|warn|notice|info|debug) )?`;

const RFC_5424 = byExpression(
  "syslog (RFC 5424)",
  String.raw`${PRIORITY}1 (?:-|(?<time>\S+)) (?:-|(?<host>\S+)) (?:-|(?<program>\S+)) (?:-|(?<pid>\S+)) \S+ (?:- |-$|(?=\[))(?<message>.*)`,
);
const WITH_TAG = byExpression("syslog", `${START}${HOST} ${SEVERITY}${TAG}(?<message>.*)`);
const WITH_ANY_TEXT = byExpression("syslog", `${START}${HOST} (?<message>.*)`);
const WITHOUT_HOST = byExpression("syslog", String.raw`${START}(?=\S+\[\d+\]:)${TAG}(?<message>.*)`);

/** A timestamp that few programs but syslog write: with a priority or no year, to the microsecond with an offset, or journalctl's. */
const SYSLOG_START = /^(<|\d+ <|[A-Z]|\d{10}\.|\S+\.\d{6}[+-]|\S+:\d\d[+-]\d{4} )/;

/**
 * "TIME word word: text" is also how many a message begins, as in "Connection error: refused". So it takes more to
 * believe that the first word is a host.
 */
function isConvincing(line: string): boolean {
  const { host, thread } = WITH_TAG(line) ?? {};
  if (host === undefined) return false;
  const hasPid = /^\d+$/.test(thread!);
  return SYSLOG_START.test(line) ? hasPid || !/^[A-Z][a-z]+$/.test(host) : hasPid && !/^\S+Z /.test(line);
}

/** The layouts for a log that begins with these lines. */
export function syslogLayouts(sample: readonly string[]): Layout[] {
  const tagged = sample.flatMap((line) => WITH_TAG(line) ?? []);
  const hosts = new Set(tagged.map(({ host }) => host));
  const timed = sample.flatMap((line) => WITH_ANY_TEXT(line) ?? []);
  const allHavePids =
    tagged.length > 1 && tagged.length === timed.length && tagged.every(({ thread }) => /^\d+$/.test(thread!));
  const isSyslog =
    (allHavePids || sample.some(isConvincing)) && 2 * timed.filter(({ host }) => hosts.has(host)).length > timed.length;
  const fromKnownHost: Layout = (line) => {
    const entry = WITH_ANY_TEXT(line);
    return entry && hosts.has(entry.host) ? entry : undefined;
  };
  const withPid: Layout = (line) => (line.includes("]:") && isConvincing(line) ? WITH_TAG(line) : undefined);
  const withoutHost: Layout = (line) => (SYSLOG_START.test(line) ? WITHOUT_HOST(line) : undefined);
  return [RFC_5424, ...(isSyslog ? [WITH_TAG, fromKnownHost] : [withPid]), withoutHost];
}
