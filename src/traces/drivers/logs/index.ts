/**
 * The driver for logs with an entry on each line: text, JSON lines and logfmt, perhaps wrapped by a container tool.
 * layouts.ts and `--pattern` say what a line means, reader.ts makes events of the lines, and ../../time gives them Unix
 * times once all inputs have been read.
 */
import { UserError } from "../../../support/errors.js";
import type { Driver, Input, ReadOptions } from "../../events/driver.js";
import { oldestFirst } from "../../files/rotation.js";
import { resolveTimes } from "../../time/resolve.js";
import { isShivizPattern } from "../shiviz/index.js";
import { wrappingOf } from "./containers.js";
import { countFits, firstEntry, type Layout } from "./entry.js";
import { compilePattern } from "./layout.js";
import { knownLayouts } from "./layouts.js";
import { LogReader, withoutColours, type LogFormat } from "./reader.js";
import { TooDeep } from "./structured.js";

/** A file may begin with a banner, or in the middle of a stack trace. */
const LEADING_LINES = 50;
/** The name of a compose service's container, or of a pod. Other words before a bar could be any table's. */
const CONTAINER_NAME = /[-_.]\w+$/;

const userLayouts = ({ patterns = [] }: ReadOptions): Layout[] =>
  patterns.filter((pattern) => !isShivizPattern(pattern)).map((pattern) => compilePattern(pattern));

/** All of the layouts, the one that fits most lines first, as a later line may need any. None if none fits a line. */
function fitting(layouts: Layout[], lines: readonly string[]): Layout[] {
  const scores = new Map(layouts.map((layout) => [layout, countFits(layout, lines)]));
  const isAnyUsed = [...scores.values()].some((score) => score > 0);
  return isAnyUsed ? layouts.toSorted((a, b) => scores.get(b)! - scores.get(a)!) : [];
}

/** How to read a file, if it is a log. The user's patterns are used wherever one of them fits. */
function formatOf(input: Input, patterns: Layout[]): (LogFormat & { usesPatterns: boolean }) | undefined {
  const head = input.head.map((line) => withoutColours(line).trimEnd());
  const wrapping = fitting(patterns, head).length > 0 ? undefined : wrappingOf(head);
  const unwrapped = wrapping ? head.flatMap((line) => wrapping.unwrap(line) ?? []) : [];
  const lines = wrapping ? unwrapped.map(({ text }) => withoutColours(text).trimEnd()) : head;
  const layoutsFor = (sample: readonly string[]): Layout[] => {
    const own = fitting(patterns, sample);
    return own.length > 0 ? own : knownLayouts(sample);
  };
  const usesPatterns = fitting(patterns, lines).length > 0;
  const layouts = layoutsFor(lines);
  const isLog =
    usesPatterns ||
    unwrapped.some(({ time, container, host = "" }) => time ?? container ?? CONTAINER_NAME.test(host)) ||
    lines.slice(0, LEADING_LINES).some((line) => firstEntry(layouts, line));
  return isLog ? { wrapping, layoutsFor, usesPatterns } : undefined;
}

export const logs: Driver = {
  name: "text log",
  recognises(input, options) {
    try {
      return input.kind === "text" && formatOf(input, userLayouts(options)) !== undefined;
    } catch (error) {
      if (error instanceof TooDeep) throw new UserError(`${input.path}: ${error.message}`);
      throw error;
    }
  },
  async read(inputs, sink, options) {
    const patterns = userLayouts(options);
    const files = oldestFirst(inputs).map((input) => ({ input, format: formatOf(input, patterns)! }));
    if (patterns.length > 0 && !files.some(({ format }) => format.usesPatterns))
      throw new UserError(
        `no --pattern fits ${inputs[0]!.path}, which begins ${JSON.stringify(inputs[0]!.head[0]!.slice(0, 60))}.`,
      );
    const readers = files.map(({ input, format }) => new LogReader(input, format, sink));
    for (const reader of readers) await reader.read();
    sink.afterReading(() => {
      const clocks = readers.flatMap((reader) => reader.clocks);
      resolveTimes(clocks, sink, options);
      for (const reader of readers) reader.finish();
    });
  },
};
