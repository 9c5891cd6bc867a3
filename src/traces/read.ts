/**
 * From files to a `Trace`. This is the first half of `friday order`, and order/order.ts is the second.
 *
 * 1. Each input is opened (input.ts), and the first driver that recognises its beginning gets it (drivers/index.ts).
 * 2. The drivers add their events to a `Collector`, with any edges that their format states.
 * 3. The timestamps are brought to one scale (events/times.ts), and the events are sorted (events/trace.ts).
 * 4. The edges that follow from the events' fields are added, whichever driver made them (model/link.ts).
 */
import { realpathSync } from "node:fs";
import { groupBy } from "../support/collections.js";
import { UserError } from "../support/errors.js";
import { Collector, describeSkipped } from "./events/collector.js";
import type { Driver, Input, ReadOptions } from "./events/driver.js";
import { DRIVERS } from "./drivers/index.js";
import { openInput } from "./input.js";
import { linkEvents } from "./model/link.js";
import { unifyTimes } from "./events/times.js";
import { Trace } from "./events/trace.js";

const ARCHIVE_MAGICS: Record<string, string> = {
  "504b0304": "zip",
  "28b52ffd": "zstd",
  fd377a58: "xz",
  "425a68": "bzip2",
};

function unknownFormatError(
  { path, kind, magic, head }: Input,
  drivers: Driver[],
  { patterns = [] }: ReadOptions,
): UserError {
  if (kind === "folder") return new UserError(`${path} is a folder, but no friday recording. Name the files in it.`);
  const archive = Object.entries(ARCHIVE_MAGICS).find(([start]) => magic.toString("hex").startsWith(start))?.[1];
  if (archive) return new UserError(`${path} is packed with ${archive}. Unpack it first: only gzip is read directly.`);
  if (kind === "binary")
    return new UserError(`${path} is no trace: it is neither UTF-8 or UTF-16 text nor a packet capture.`);
  const advice =
    patterns.length > 0 ? "No --pattern fits it either." : "For a text log, give its layout with --pattern.";
  return new UserError(
    `${path} is no trace that friday knows. It begins ${JSON.stringify(head[0]!.slice(0, 60))}. ` +
      `The formats are: ${drivers.map(({ name }) => name).join(", ")}. ${advice}`,
  );
}

/** Equal for all paths of one file. A pipe has no real path, and goes by the one that was given. */
export function identityOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

/** Each of `paths` may begin with `HOST=`. */
export async function readTrace(paths: readonly string[], options: ReadOptions = {}): Promise<Trace> {
  const collector = new Collector();
  const drivers = [...(options.drivers ?? []), ...DRIVERS];
  const chosen = new Map<Input, Driver>();
  const seen = new Set<string>();
  for (const path of paths) {
    const input = await openInput(path, options.encoding, (text) => collector.note(text));
    const identity = identityOf(input.path);
    if (seen.has(identity)) throw new UserError(`${input.path} is named twice.`);
    seen.add(identity);
    if (input.kind === "text" && input.head.length === 0) {
      if (paths.length === 1) throw new UserError(`${input.path} is empty.`);
      collector.note(`${input.path} is empty.`);
      continue;
    }
    const driver = drivers.find((each) => each.recognises(input, options));
    if (!driver) throw unknownFormatError(input, drivers, options);
    collector.sourceOf(input).format = driver.name;
    chosen.set(input, driver);
  }
  for (const [driver, inputs] of groupBy(chosen.keys(), (input) => chosen.get(input)!))
    await driver.read(inputs, collector, options);

  if (collector.events.length === 0) {
    const unread = [...collector.sources.values()].find(({ skipped }) => skipped > 0);
    const why = unread
      ? `: ${describeSkipped(unread)}`
      : collector.packets.length > 0
        ? ". A capture only adds payloads to the sends and receives of another input."
        : ".";
    throw new UserError(`${paths.length === 1 ? `${paths[0]} holds` : "the inputs hold"} no events${why}`);
  }
  unifyTimes(collector);
  const trace = new Trace(collector);
  linkEvents(trace, collector.packets);
  return trace;
}
