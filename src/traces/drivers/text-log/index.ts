/**
 * The driver for text logs. A line that fits the layout begins an entry, and the others, such as a stack trace, stay
 * with the entry before them.
 */
import { stripVTControlCharacters } from "node:util";
import type { Driver, Input, ReadOptions, Sink } from "../../events/driver.js";
import type { TraceEvent } from "../../events/event.js";
import { MAX_ENTRY_SIZE, entryTooLong } from "../../events/limits.js";
import { afterMidnights } from "../../events/times.js";
import { isShivizPattern } from "../shiviz/index.js";
import { compileLayout, type Layout } from "./layout.js";

/** The layouts that are tried without `--pattern`, the most specific first. */
const USUAL_PATTERNS = [
  "%d [myid:%X{myid}] - %-5p [%t:%C{1}@%L] - %m%n",
  "%d %5p %pid --- [%X{application}] [%15t] %-40c : %m%n",
  "%d %5p %pid --- [%15t] %-40c : %m%n",
  "%-5p [%t] %d %m%n",
  ...["%d", "[%d]", "%d{ABSOLUTE}", "%d{DATE}", "%d{yy/MM/dd HH:mm:ss}"].flatMap((date) =>
    ["[%t] %-5p %c - %m%n", "[%t] %-5p %m%n", "%-5p [%t] %m%n", "%-5p %m%n"].map((rest) => `${date} ${rest}`),
  ),
  "%-4r [%t] %-5p %m%n",
  "%d %m%n",
  "[%d] %m%n",
];
/** A file may begin with a banner, or in the middle of a stack trace. */
const LEADING_LINES = 50;

let usual: Layout[] | undefined;

function usualLayouts(): Layout[] {
  usual ??= USUAL_PATTERNS.map((pattern) => compileLayout(pattern, { usualLevelsOnly: true }));
  return usual;
}

const plain = (line: string): string => (line.includes("\x1b") ? stripVTControlCharacters(line) : line).trimEnd();

/** The user's layout that fits most lines. Failing that, the first usual one that fits nearly as many as any. */
function layoutFor({ head }: Input, { patterns = [] }: ReadOptions): Layout | undefined {
  const named = patterns.filter((pattern) => !isShivizPattern(pattern)).map((pattern) => compileLayout(pattern));
  const layouts = named.length > 0 ? named : usualLayouts();
  const lines = head.map(plain);
  const scores = layouts.map((layout) => {
    const fits = lines.map((line) => layout.match(line) !== undefined);
    return named.length > 0 || fits.slice(0, LEADING_LINES).includes(true) ? fits.filter(Boolean).length : 0;
  });
  const best = Math.max(...scores);
  return layouts[scores.findIndex((score) => score > 0 && score >= best - Number(named.length === 0))];
}

/** How a line begins, with all digits made equal. */
const shapeOf = (text: string): string => text.slice(0, 8).replace(/\d/g, "0");

async function readLog(input: Input, layout: Layout, sink: Sink): Promise<void> {
  const latest = new Map<string, number>();
  let entry: TraceEvent | undefined;
  let previous = 0;
  let shape = "";
  let stepsBack = 0;
  await input.eachLine((raw, line, ended) => {
    const text = plain(raw);
    const fields = layout.match(text);
    const stamp = fields && layout.date?.read(fields);
    if (!fields || (layout.date && !stamp)) {
      // A line that begins like the last entry is a damaged entry, and no continuation.
      const isEntry =
        fields || (/\d/.test(shape) && (shapeOf(text) === shape || (!ended && shape.startsWith(shapeOf(text)))));
      if (isEntry) entry = undefined;
      const why = fields
        ? "there is no such date"
        : isEntry && !ended
          ? "the entry is cut off"
          : "it does not fit the layout";
      if (!entry) return sink.skip(input, line, why);
      entry.message += `\n${text}`;
      if (entry.message!.length > MAX_ENTRY_SIZE) throw entryTooLong(input.path, line);
      return;
    }
    const name = fields.nativeId ?? fields.thread?.trim() ?? fields.threadId ?? fields.pid ?? "log";
    const thread = `${name}@${input.host}`;
    let timestamp = fields.relative === undefined ? undefined : Number(fields.relative) * 1000;
    if (stamp) {
      timestamp = stamp.dated ? stamp.time : afterMidnights(stamp.time, previous);
      previous = timestamp;
    }
    if (!shape) sink.setTimeBase(input, !stamp ? "unstated" : stamp.dated ? "unix" : "day");
    if (timestamp !== undefined) {
      if (timestamp < (latest.get(thread) ?? 0) && name !== "log") {
        timestamp = latest.get(thread)!;
        stepsBack++;
      }
      latest.set(thread, timestamp);
    }
    const place = [fields.class ?? fields.file, fields.method, fields.line].filter(Boolean).join(".");
    const data = { level: fields.level, logger: fields.logger };
    entry = { type: "LOG", thread, timestamp, message: fields.message ?? text, loc: fields.location ?? place, data };
    shape = shapeOf(text);
    sink.add(input, line, entry);
  });
  if (stepsBack > 0)
    sink.note(
      `${input.path}: time goes backwards within a thread. Entries keep the file's order, and ${stepsBack} have a later timestamp for it.`,
    );
}

export const textLog: Driver = {
  name: "text log",
  recognises: (input, options) => input.kind === "text" && layoutFor(input, options) !== undefined,
  async read(inputs, sink, options) {
    for (const input of inputs) {
      const layout = layoutFor(input, options)!;
      if (usual?.includes(layout))
        sink.note(`${input.path}: read with the layout "${layout.pattern}". Give --pattern for another.`);
      await readLog(input, layout, sink);
    }
  },
};
