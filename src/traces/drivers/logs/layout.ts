/** Turns a pattern layout of log4j or Logback, such as `%d [%t] %-5p %c - %m%n`, into a reader of its lines. */
import { UserError } from "../../../support/errors.js";
import { escapeRegExp } from "../../../support/escape.js";
import { datePattern, type DatePattern } from "./date-pattern.js";
import { LEVEL, entryOf, type Layout } from "./entry.js";

/** Free text has a bound, so that a line which does not fit is soon given up. */
const WORD = String.raw`\S{1,300}?`;
const TEXT = ".{0,200}?";
const PADDING = " {0,200}";
const DIGITS = String.raw`\d{1,20}`;
const MAX_FREE_FIELDS = 6;

/** The names of each conversion, the field that it fills, and what it looks like. */
const CONVERSIONS: [names: string, field: string, source: string][] = [
  ["t tn thread threadName", "thread", ".{1,200}?"],
  ["T tid threadId", "threadId", DIGITS],
  ["pid processId", "pid", DIGITS],
  ["p le level", "level", "[A-Za-z]{1,12}"],
  ["c lo logger", "logger", WORD],
  // A thread's name may hold colons, as in ZooKeeper's `%t:%C`, and a class's cannot.
  ["C class", "class", String.raw`[^\s:]{1,300}?`],
  ["M method", "method", WORD],
  ["F file", "file", WORD],
  ["L line", "line", String.raw`(?:\d{1,9}|\?)`],
  ["l location", "location", WORD],
  ["m msg message", "message", ".*"],
  ["r relative", "relative", DIGITS],
  ["sn sequenceNumber N nano", "", DIGITS],
  ["x NDC X mdc MDC K map marker markerSimpleName u uuid contextName cn property", "", TEXT],
  ["n ex exception throwable xEx xException xThrowable rEx rException rThrowable wEx nopex", "", ""],
];
const BY_NAME = new Map(CONVERSIONS.flatMap(([names, ...rest]) => names.split(" ").map((name) => [name, rest])));
const NAMES = [...BY_NAME.keys(), "d", "date"].sort((a, b) => b.length - a.length).join("|");
const TOKEN = new RegExp(String.raw`%%|%(-?\d+)?(?:\.-?\d+)?(${NAMES})((?:\{[^}]*\})*)|%[-.\d]*\w*|\s+|[^%\s]+`, "g");
const COLOURS =
  "highlight|style|clr|(?:bold)?(?:[Bb]lack|[Rr]ed|[Gg]reen|[Yy]ellow|[Bb]lue|[Mm]agenta|[Cc]yan|[Ww]hite)|gray";
const COLOURED = new RegExp(String.raw`%(?:${COLOURS})(?:\{((?:[^{}]|\{[^{}]*\})*)\}|\(([^()]*)\))(?:\{[^}]*\})?`, "g");

/** `usualLevelsOnly` is for a layout that is only a guess: then not any word passes for a level. */
export function compilePattern(pattern: string, { name: layoutName = pattern, usualLevelsOnly = false } = {}): Layout {
  const used = new Set<string>();
  let date: DatePattern | undefined;
  let freeFields = 0;

  /** A regular expression may name a group only once, so a field's first conversion fills it. */
  function group(field: string, source: string): string {
    if (!field || used.has(field)) return `(?:${source})`;
    used.add(field);
    return `(?<${field}>${source})`;
  }
  function convert(name: string, options: string[]): string {
    if (name === "d" || name === "date") {
      if (date) throw new UserError(`the layout "${pattern}" has two dates. Write them as one.`);
      const [, format = options[0] ?? "", zone = options[1]] =
        /^"?(.*?)"?,\s+([A-Z][\w/+:-]+)$/.exec(options[0] ?? "") ?? [];
      date = datePattern(format.replace(/^"(.*)"$/, "$1"), zone);
      return date.source;
    }
    const [field, source] = BY_NAME.get(name)!;
    if (/^(X|mdc|MDC)$/.test(name) && options[0] === "tid") return group("nativeId", DIGITS);
    if (source === TEXT) freeFields++;
    if (freeFields > MAX_FREE_FIELDS)
      throw new UserError(`the layout "${pattern}" has more fields of free text than the limit of ${MAX_FREE_FIELDS}.`);
    return group(field, usualLevelsOnly && field === "level" ? LEVEL : source);
  }

  const firstLine = pattern
    .replace(COLOURED, "$1$2")
    .replace(/(%n(?!opex)|\\n)[^]*$/, "")
    .trimEnd();
  const source = firstLine.replace(TOKEN, (token, width?: string, name?: string, options: string = "") => {
    if (token === "%%") return "%";
    // The last alternative is for an empty field: the whitespace before that has then matched this too.
    if (/^\s/.test(token)) return String.raw`(?:\s+(?!\s)|$|(?<=\s\s)(?!\s))`;
    if (!token.startsWith("%")) return escapeRegExp(token);
    if (!name) throw new UserError(`friday does not know "${token}" in the layout "${pattern}".`);
    const converted = convert(
      name,
      [...options.matchAll(/\{([^}]*)\}/g)].map((match) => match[1]!),
    );
    return width === undefined
      ? converted
      : width.startsWith("-")
        ? `${converted}${PADDING}`
        : `${PADDING}${converted}`;
  });
  if (!date && [...used].every((field) => field === "message"))
    throw new UserError(`"${pattern}" is no layout. Give one such as "%d [%t] %-5p %c - %m%n".`);
  let expression: RegExp;
  try {
    expression = new RegExp(`^${source}${used.has("message") ? "$" : ""}`, "s");
  } catch {
    throw new UserError(`the date in the layout "${pattern}" has a field twice.`);
  }
  return (line) => {
    const groups = expression.exec(line)?.groups;
    if (!groups) return undefined;
    const relative = groups.relative === undefined ? undefined : Number(groups.relative) * 1000;
    return entryOf(layoutName, date ? (date.read(groups) ?? "invalid") : relative, groups, line);
  };
}
