/**
 * The drivers for the exports of distributed tracing. They only add each span's events (store.ts). A trace may be
 * spread over files and formats, so the lanes and edges come later, when all inputs have been read (link.ts).
 */
import type { Driver, Input, Sink } from "../../events/driver.js";
import type { Entry, Fields, Format } from "./format.js";
import { jaeger } from "./jaeger.js";
import { otlp } from "./otlp.js";
import { Scanner } from "./scanner.js";
import { storeOf } from "./store.js";
import { zipkin } from "./zipkin.js";

/** A title, or the rest of a cut line, may come first. */
const LEADING_LINES = 5;
/** These are above 2^53, and lose digits unless they are quoted. */
const BARE_NANOSECONDS = /((?:UnixNano|unix_nano)"\s*:\s*)(\d+)(?=\s*[,}])/g;

function parse(text: string): Fields | undefined {
  try {
    return JSON.parse(text.replace(BARE_NANOSECONDS, '$1"$2"')) as Fields;
  } catch {
    return undefined;
  }
}

/** An entry or why it is none, and its line. */
type Found = [Entry | string, number];

/**
 * In JSON lines, a broken line is skipped whole. Any other broken document is likely to be most of the export, and
 * is read as far as it goes.
 */
async function readFile(format: Format, input: Input, sink: Sink): Promise<void> {
  const store = storeOf(sink);
  let found: Found[] = [];
  let brokenLines: Found[][] = [];
  let hasEntries = false;
  const add = (all: Found[]): void => {
    for (const [entry, line] of all)
      if (typeof entry === "string") sink.skip(input, line, entry);
      else if (!entry.resource.attributes) sink.skip(input, line, "a span's process is not in the file");
      else store.add(entry, input, line);
  };
  const scanner = new Scanner(input.path, {
    keys: format.keys,
    object(text, key, around, line) {
      const fields = parse(text);
      const entry = fields ? format.read(fields, key, around) : "it is not valid JSON";
      if (entry) found.push([entry, line]);
    },
    document(ending, firstLine, lastLine) {
      if (ending === "broken") sink.skip(input, lastLine, "the JSON is cut off or damaged");
      else if (found.length === 0) sink.skip(input, firstLine, "it holds no spans");
      if (ending === "broken" && firstLine === lastLine) brokenLines.push(found);
      else {
        add(found);
        hasEntries ||= found.length > 0;
      }
      if (hasEntries) brokenLines = [];
      found = [];
    },
    text: (line) => sink.skip(input, line, "it is not JSON"),
  });
  for await (const text of input.text()) scanner.push(text);
  scanner.end();
  brokenLines.forEach(add);
}

const driverFor = (format: Format): Driver => ({
  name: format.name,
  recognises: ({ head }) =>
    head
      .slice(0, LEADING_LINES)
      .some((line, i) => /^\s*[[{]/.test(line) && format.recognises(head.slice(i).join("\n"))),
  async read(inputs, sink) {
    for (const input of inputs) await readFile(format, input, sink);
  },
});

export const spanDrivers: Driver[] = [otlp, jaeger, zipkin].map(driverFor);
