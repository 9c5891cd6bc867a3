/** What a line of a log says, whatever its layout. */
import { parseTimestamp, timestampOf, type Timestamp } from "../../time/timestamps.js";

export interface Entry {
  /** The layout's name, for the summary. */
  layout: string;
  /** "invalid" if it is written like a timestamp, but there is no such date. A number is microseconds since the program began. */
  time: Timestamp | number | "invalid" | undefined;
  message: string;
  host?: string;
  thread?: string;
  /** The place in the source. */
  location?: string;
  /** The level, the logger and any other fields, as an object or as JSON. */
  data?: Record<string, unknown> | string;
  traceId?: string;
  spanId?: string;
}

/** Gives the entry that a line begins, if the line fits the layout. */
export type Layout = (line: string) => Entry | undefined;

export const LEVEL = "(?:TRACE|DEBUG|INFO|NOTICE|WARN(?:ING)?|ERROR|SEVERE|FATAL|CRITICAL|FINE(?:R|ST)?|CONFIG)";

const LEVEL_WORD = new RegExp(`^(?:${LEVEL}|ERR|ERRO|DEBU|CRIT|LOG|PANIC)$`, "i");

export const isLevel = (word: string): boolean => LEVEL_WORD.test(word);

/** The entry of the first layout that fits. */
export function firstEntry(layouts: readonly Layout[], line: string): Entry | undefined {
  for (const layout of layouts) {
    const entry = layout(line);
    if (entry) return entry;
  }
  return undefined;
}

export const countFits = (layout: Layout, lines: readonly string[]): number =>
  lines.filter((line) => layout(line)).length;

/** Makes an entry of a regular expression's named groups. */
export function entryOf(
  layout: string,
  time: Entry["time"],
  groups: Partial<Record<string, string>>,
  line: string,
): Entry {
  const { nativeId, thread, threadId, pid, program, host, level, logger, message = line, file, method } = groups;
  return {
    layout,
    time,
    message,
    host,
    thread: nativeId ?? thread?.trim() ?? threadId ?? pid ?? program,
    location: groups.location ?? [groups.class ?? file, method, groups.line].filter(Boolean).join("."),
    data: { level, logger: logger ?? program },
    traceId: groups.traceId,
    spanId: groups.spanId,
  };
}

/** A layout from a regular expression, whose groups are those of `entryOf` and `time`. */
export function byExpression(name: string, source: string): Layout {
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
