/**
 * The driver for ShiViz logs, in which each event has a vector clock. It adds the fewest edges that give those clocks.
 */
import { runInNewContext } from "node:vm";
import { firstWhere, groupBy } from "../../../support/collections.js";
import { UserError, errorCode, reason } from "../../../support/errors.js";
import type { Driver, Input, ReadOptions, Sink } from "../../events/driver.js";
import { MAX_ENTRY_SIZE, entryTooLong } from "../../events/limits.js";

interface Entry {
  input: Input;
  line: number;
  host: string;
  clock: Record<string, number>;
  text: string;
  /** The other groups of the regular expression. */
  data?: Record<string, string>;
}

const MAX_MATCHED_SIZE = 128 * 2 ** 20;
const MATCH_SECONDS = 10;
/** GoVector can put a time first. */
const CLOCK_LINE = /^\s*(?:\d+ +)?(\S+)[ \t]+(\{\s*(?:".*)?)$/;
/** The regular expressions that only describe `HOST CLOCK` lines, which `readByLines` reads without running them. */
const LINE_PATTERN = /^(\(\?<event>\.\*\)\\n)?\(\?<host>\\S[*+]\) \(\?<clock>\\?\{\.\*\\?\}\)(\\n\(\?<event>\.\*\))?$/;

export const isShivizPattern = (text: string): boolean => text.includes("(?<clock>") && text.includes("(?<host>");

function parseClock(host: string, text: string): Entry["clock"] | undefined {
  try {
    const clock = Object.setPrototypeOf(JSON.parse(text), null) as Entry["clock"];
    return clock[host]! > 0 && Object.values(clock).every((count) => Number.isSafeInteger(count) && count >= 0)
      ? clock
      : undefined;
  } catch {
    return undefined;
  }
}

function parseClockLine(text: string): Pick<Entry, "host" | "clock"> | undefined {
  const [, host, json] = CLOCK_LINE.exec(text) ?? [];
  const clock = host === undefined ? undefined : parseClock(host, json!);
  return clock && { host: host!, clock };
}

/** A `HOST CLOCK` line for each event, with the text after it if the file begins with one, and else before. */
async function readByLines(input: Input, sink: Sink, entries: Entry[]): Promise<void> {
  const header = isShivizPattern(input.head[0]!) ? input.head[0]! : undefined;
  const textFirst = header ? header.trim().startsWith("(?<event>") : !parseClockLine(input.head[0]!);
  const hosts = new Set<string>();
  let waiting: { text: string; line: number } | undefined;
  let last: Entry | undefined;
  await input.eachLine((text, line, ended) => {
    if (text === header) return;
    const stamp = parseClockLine(text);
    if (stamp) {
      last = { input, line, ...stamp, text: waiting?.text ?? "" };
      entries.push(last);
      hosts.add(stamp.host);
      waiting = undefined;
      return;
    }
    const isCutClock = !ended && (textFirst || last?.text) && [...hosts].some((host) => `${host} {`.startsWith(text));
    if (textFirst) waiting ??= { text: "", line };
    const owner = textFirst ? waiting : last;
    if (isCutClock || hosts.has(CLOCK_LINE.exec(text)?.[1] ?? "") || !owner) {
      sink.skip(input, line, owner ? "its vector clock is cut off or damaged" : "no vector clock goes with it");
      waiting = undefined;
      last = undefined;
      return;
    }
    owner.text += `${owner.text && "\n"}${text.trimEnd()}`;
    if (owner.text.length > MAX_ENTRY_SIZE) throw entryTooLong(input.path, line);
  });
  if (waiting) sink.skip(input, waiting.line, "no vector clock goes with it");
}

/** The expression may come from the file and backtrack for ever, so it runs under a timeout. */
function findAll(pattern: string, text: string, path: string): RegExpExecArray[] {
  try {
    const context = { text, expression: new RegExp(pattern.trim(), "gm") };
    return runInNewContext("[...text.matchAll(expression)]", context, {
      timeout: MATCH_SECONDS * 1000,
    }) as RegExpExecArray[];
  } catch (error) {
    const why =
      errorCode(error) === "ERR_SCRIPT_EXECUTION_TIMEOUT"
        ? `it takes longer than the limit of ${MATCH_SECONDS} s`
        : reason(error);
    throw new UserError(`${path}: the regular expression cannot be used: ${why}`);
  }
}

async function readByPattern(input: Input, pattern: string, sink: Sink, entries: Entry[]): Promise<void> {
  let text = "";
  for await (const more of input.text()) {
    text += more;
    if (text.length > MAX_MATCHED_SIZE)
      throw new UserError(
        `${input.path} is larger than the limit of ${MAX_MATCHED_SIZE >> 20} MiB for a regular expression`,
      );
  }
  if (pattern === input.head[0]) text = text.replace(pattern, "");
  let line = 1;
  let end = 0;
  const skipUnmatched = (to: number): void => {
    const lines = text.slice(end, to).split("\n");
    lines.forEach((each, i) => {
      const isWhole = (i > 0 || end === 0) && (i < lines.length - 1 || to === text.length);
      if (isWhole && each.trim()) sink.skip(input, line + i, "the regular expression does not match it");
    });
    line += lines.length - 1;
  };
  for (const match of findAll(pattern, text, input.path)) {
    skipUnmatched(match.index);
    const { host = "", clock: json = "", event = "", ...data } = match.groups ?? {};
    const clock = parseClock(host, json) ?? parseClock(host, json.replaceAll('\\"', '"'));
    if (clock)
      entries.push({ input, line, host, clock, text: event, data: Object.keys(data).length > 0 ? data : undefined });
    else sink.skip(input, line, "its vector clock is damaged, or lacks its own host");
    line += match[0].split("\n").length - 1;
    end = match.index + match[0].length;
  }
  skipUnmatched(text.length);
}

function patternFor({ head, path }: Input, { patterns = [] }: ReadOptions): string | undefined {
  if (head[0] && isShivizPattern(head[0])) return head[0];
  return patterns.filter(isShivizPattern).find((pattern) => findAll(pattern, head.join("\n"), path).length > 0);
}

function addEntries(entries: Entry[], sink: Sink): void {
  const count = ({ host, clock }: Entry): number => clock[host]!;
  const byHost = groupBy(entries, ({ host }) => host);
  const numbers = new Map<Entry, number>();
  for (const own of byHost.values())
    own
      .sort((a, b) => count(a) - count(b))
      .forEach((entry, i) => {
        const { input, line, host, text, data } = entry;
        const previous = own[i - 1];
        if (previous && count(previous) === count(entry))
          throw new UserError(
            `${input.path}:${line}: ${host} has the clock ${count(entry)} at ${previous.input.path}:${previous.line} too. Give one execution at a time.`,
          );
        numbers.set(entry, sink.add(input, line, { type: "LOG", thread: host, message: text, data }));
      });

  for (const own of byHost.values())
    own.forEach((entry, i) => {
      // For each other host whose entry in the clock has risen, the latest event that this one has learned of.
      const learned = Object.entries(entry.clock).flatMap(([host, seen]) => {
        const known = own[i - 1]?.clock[host] ?? 0;
        const theirs = host === entry.host || seen <= known ? [] : (byHost.get(host) ?? []);
        const latest = theirs[firstWhere(0, theirs.length, (j) => count(theirs[j]!) > seen) - 1];
        return latest && count(latest) > known ? [latest] : [];
      });
      const covers = (a: Entry, b: Entry): boolean => (a.clock[b.host] ?? 0) >= count(b);
      // An event that another of these already follows needs no edge of its own.
      for (const cause of learned)
        if (!learned.some((other) => covers(other, cause) && !covers(cause, other)))
          sink.link("message", numbers.get(cause)!, numbers.get(entry)!);
    });
}

export const shiviz: Driver = {
  name: "ShiViz log",
  recognises: (input, options) =>
    patternFor(input, options) !== undefined || input.head.slice(0, 20).some(parseClockLine),
  async read(inputs, sink, options) {
    const entries: Entry[] = [];
    for (const input of inputs) {
      const pattern = patternFor(input, options);
      if (pattern === undefined || LINE_PATTERN.test(pattern.trim())) await readByLines(input, sink, entries);
      else await readByPattern(input, pattern, sink, entries);
    }
    addEntries(entries, sink);
  },
};
