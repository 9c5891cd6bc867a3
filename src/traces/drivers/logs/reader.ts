/**
 * Makes events of one log's lines. A line that fits a layout begins an entry, and the others, such as a stack trace,
 * stay with the entry before them. A file from a container tool interleaves several programs, and each is a `Stream`
 * with layouts and a last entry of its own.
 */
import { stripVTControlCharacters } from "node:util";
import { memo } from "../../../support/collections.js";
import { UserError } from "../../../support/errors.js";
import { plural } from "../../../support/text.js";
import { SECOND } from "../../../support/time.js";
import type { Input, Sink } from "../../events/driver.js";
import type { TraceEvent } from "../../events/event.js";
import { logEvent } from "../../events/json-data.js";
import { MAX_ENTRY_SIZE, entryTooLong } from "../../events/limits.js";
import { containerOfPath } from "../../files/hosts.js";
import { LogClock } from "../../time/log-clock.js";
import { roughTime, type Timestamp } from "../../time/timestamps.js";
import type { ContainerLine, Wrapping } from "./containers.js";
import { firstEntry, type Entry, type Layout } from "./entry.js";
import { TooDeep } from "./structured.js";

/** How a file is read: what is around each line, and the layouts for a program whose log begins with a sample. */
export interface LogFormat {
  wrapping: Wrapping | undefined;
  layoutsFor(sample: readonly string[]): Layout[];
}

interface Stream {
  layouts: Layout[];
  /** None of its first lines fits a layout, so each line is an entry. */
  isPlain: boolean;
  /** The entry that further lines would join, if there is one, and the line that began it. */
  event?: TraceEvent;
  lastLine: string;
  lastEntry?: Entry;
  /** The container runtime's time of that entry. */
  runtimeTime?: Timestamp;
  lastThread?: Thread;
}

interface Thread {
  name: string;
  clock: LogClock;
  /** Whether its entries were written one after the other, so that the file's order counts before their timestamps. */
  isSequential: boolean;
  events: TraceEvent[];
}

/** The thread of entries that name none. */
const DEFAULT_THREAD = "log";
const PLAIN_LINES = "plain lines";
/** More than any two zones differ. */
const MAX_STEP_BACK = 48 * 3600 * SECOND;
/** Such a name tells no host from another. */
const LOCALHOST = /^localhost(\.localdomain)?$/;
const INDENTED_OR_EXCEPTION = /^(\s|Caused by|Traceback|[\w.$]+(Exception|Error)\b)/;
const TIMESTAMP_NEAR_START = /^\S.{0,40}?\d\d:\d\d:\d\d/;

export const withoutColours = (line: string): string => (line.includes("\x1b") ? stripVTControlCharacters(line) : line);

const streamOf = ({ host = "", container = "" }: ContainerLine): string => `${host}/${container}`;

const withZeros = (text: string): string => text.replace(/\d/g, "0");

/** How a line begins, with all digits made equal. */
const shapeOf = (text: string): string => withZeros(text.slice(0, 8));

/** Whether a line that fits no layout begins as the last entry did, and so is a damaged entry and no continuation. */
function looksLikeEntry(text: string, { lastLine }: Stream, { ended }: { ended: boolean }): boolean {
  const shape = shapeOf(lastLine);
  const firstKind = (line: string): string => line[0]!.replace(/\d/, "0").replace(/[A-Z]/, "A");
  if (!ended && lastLine !== "") return firstKind(text) === firstKind(lastLine) && !INDENTED_OR_EXCEPTION.test(text);
  return text.startsWith('{"') ? lastLine.startsWith("{") : /[\d=]/.test(shape) && shapeOf(text) === shape;
}

const roughTimeOf = (time: Entry["time"]): number | undefined =>
  typeof time === "object" ? roughTime(time) : undefined;

/** A line in another layout whose date lies days before the last entry's is part of that, as a row of a table may be. */
function isQuotedDate({ layout, time }: Entry, { lastEntry, event }: Stream): boolean {
  if (!event || layout === lastEntry!.layout) return false;
  return (roughTimeOf(lastEntry!.time) ?? 0) - (roughTimeOf(time) ?? Infinity) > MAX_STEP_BACK;
}

export class LogReader {
  private readonly streams = new Map<string, Stream>();
  private readonly hosts = new Map<string, { clock: LogClock; threads: Map<string, Thread> }>();
  /** The first parts of lines that a container runtime has split. */
  private readonly partial = new Map<string | undefined, ContainerLine & { line: number }>();
  private readonly layoutNames = new Set<string>();
  /** One copy of each place in the source, as a log has few and repeats them. */
  private readonly locations = new Map<string, string>();
  private joined = 0;
  private readonly joinedWithTime = { count: 0, line: 0 };
  private untimed = 0;
  /** Which of its pod's containers the file is of, if the path tells. */
  private readonly container: string | undefined;

  constructor(
    private readonly input: Input,
    private readonly format: LogFormat,
    private readonly sink: Sink,
  ) {
    this.container = containerOfPath(input.path);
  }

  get clocks(): LogClock[] {
    return [...this.hosts.values()].map(({ clock }) => clock);
  }

  async read(): Promise<void> {
    const { input, format } = this;
    const only = format.wrapping ? undefined : this.stream({ text: "" });
    await input.eachLine((raw, line, ended) => {
      try {
        if (only) this.readLine(only, { text: withoutColours(raw).trimEnd() }, line, { ended });
        else this.unwrap(withoutColours(raw), line, { ended });
      } catch (error) {
        if (!(error instanceof TooDeep)) throw error;
        throw new UserError(`${input.path}:${line}: ${error.message}`);
      }
    });
    for (const rest of this.partial.values()) this.readUnwrapped(rest, rest.line, { ended: true });
  }

  /** Call once the events have their timestamps. */
  finish(): void {
    const { input, sink, joinedWithTime } = this;
    const layouts = [...(this.format.wrapping ? [this.format.wrapping.name] : []), ...this.layoutNames];
    const zones = [...new Set(this.clocks.flatMap(({ zones }) => [...zones]))];
    sink.describe(input, { layouts, zones, joined: this.joined });
    if (this.untimed > 0)
      sink.note(
        `${input.path}: ${plural(this.untimed, "line")} with no timestamp can be ordered only within the file${this.format.wrapping ? ". Ask the container tool for --timestamps" : ""}.`,
      );
    if (joinedWithTime.count > 0)
      sink.note(
        `${input.path}: ${plural(joinedWithTime.count, "line")} with a time but in no known layout went to the entry before, first at line ${joinedWithTime.line}. Give --pattern for each layout.`,
      );
    this.keepThreadsInOrder();
  }

  private keepThreadsInOrder(): void {
    let delayed = 0;
    let moved = 0;
    for (const { threads } of this.hosts.values())
      for (const { events, isSequential } of threads.values()) {
        let latest = -Infinity;
        for (const event of events) {
          const time = (event.timestamp ?? latest) as number;
          if (time >= latest) latest = time;
          else if (isSequential) {
            event.timestamp = latest;
            delayed++;
          } else if (time < latest - SECOND) moved++;
        }
      }
    const { path } = this.input;
    if (delayed > 0)
      this.sink.note(
        `${path}: time goes backwards within a thread. Entries keep the file's order, and ${delayed} have a later timestamp for it.`,
      );
    if (moved > 0)
      this.sink.note(
        `${path}: time goes backwards by over a second. The entries name no thread, so ${moved} are placed by their time.`,
      );
  }

  private stream(line: ContainerLine): Stream {
    return memo(this.streams, streamOf(line), () => {
      const { wrapping, layoutsFor } = this.format;
      const head = this.input.head.map(withoutColours);
      const own = wrapping
        ? head
            .flatMap((each) => wrapping.unwrap(each) ?? [])
            .filter((each) => streamOf(each) === streamOf(line))
            .map(({ text }) => text)
        : head;
      const sample = (own.length > 0 ? own : [line.text]).map((text) => withoutColours(text).trimEnd());
      const layouts = layoutsFor(sample);
      return { layouts, isPlain: !!wrapping && !sample.some((text) => firstEntry(layouts, text)), lastLine: "" };
    });
  }

  private unwrap(raw: string, line: number, ending: { ended: boolean }): void {
    const { name, unwrap } = this.format.wrapping!;
    const part = unwrap(raw);
    if (!part)
      return this.sink.skip(this.input, line, ending.ended ? `it is no line of ${name}` : "the entry is cut off");
    const earlier = this.partial.get(part.stream);
    const whole = earlier ? { ...earlier, text: earlier.text + part.text } : { ...part, line };
    if (whole.text.length > MAX_ENTRY_SIZE) throw entryTooLong(this.input.path, line);
    this.partial.delete(part.stream);
    if (part.isPartial) this.partial.set(part.stream, whole);
    else this.readUnwrapped(whole, whole.line, ending);
  }

  private readUnwrapped(unwrapped: ContainerLine, line: number, ending: { ended: boolean }): void {
    const text = withoutColours(unwrapped.text).trimEnd();
    if (text !== "") this.readLine(this.stream(unwrapped), { ...unwrapped, text }, line, ending);
  }

  private readLine(stream: Stream, from: ContainerLine, line: number, ending: { ended: boolean }): void {
    const { text } = from;
    if (text === "") return;
    const entry = firstEntry(stream.layouts, text);
    if (entry && isQuotedDate(entry, stream)) return this.join(stream.event!, text, line);
    if (entry?.time === "invalid") return this.skip(stream, line, "there is no such date");
    if (!ending.ended && this.isCutOff(stream, from, entry)) return this.skip(stream, line, "the entry is cut off");
    if (entry) return this.add(stream, from, entry, line);
    // What a container prints before its first entry has nothing to join.
    const isPreamble = from.host !== undefined && (stream.lastEntry?.layout ?? PLAIN_LINES) === PLAIN_LINES;
    const standsAlone = from.time !== undefined || stream.isPlain || isPreamble;
    const isSoonAfter = (roughTimeOf(from.time) ?? 0) - (roughTimeOf(stream.runtimeTime) ?? 0) < SECOND;
    const isWholeEntry = standsAlone && !(stream.event && isSoonAfter && INDENTED_OR_EXCEPTION.test(text));
    if (isWholeEntry) return this.add(stream, from, { layout: PLAIN_LINES, time: undefined, message: text }, line);
    if (stream.event && !looksLikeEntry(text, stream, ending)) return this.join(stream.event, text, line);
    const isJson = text.startsWith("{") && text.endsWith("}");
    this.skip(stream, line, isJson ? "it is not valid JSON, or has no time" : "it does not fit the layout");
  }

  /**
   * A last line without a newline may be whole. It is not if it stops before its message: then it fits no layout, or
   * has no more than what came before the message in the last entry.
   */
  private isCutOff(stream: Stream, { text, time }: ContainerLine, entry: Entry | undefined): boolean {
    const { lastEntry, lastLine } = stream;
    if (!lastEntry) return false;
    if (stream.runtimeTime && time === undefined) return true;
    if (stream.isPlain) return false;
    if (!entry) return looksLikeEntry(text, stream, { ended: false });
    const header = lastLine.endsWith(lastEntry.message) ? lastLine.slice(0, -lastEntry.message.length) : "";
    const isMoreGeneral = !this.layoutNames.has(entry.layout) && shapeOf(lastLine).startsWith(shapeOf(text));
    const lostMessage = entry.layout === "logfmt" && entry.message === text && lastEntry.message !== lastLine;
    return entry.message === "" || withZeros(header).startsWith(withZeros(text)) || isMoreGeneral || lostMessage;
  }

  private skip(stream: Stream, line: number, why: string): void {
    stream.event = undefined;
    this.sink.skip(this.input, line, why);
  }

  private join(event: TraceEvent, text: string, line: number): void {
    event.message += `\n${text}`;
    if (event.message!.length > MAX_ENTRY_SIZE) throw entryTooLong(this.input.path, line);
    this.joined++;
    if (!TIMESTAMP_NEAR_START.test(text)) return;
    this.joinedWithTime.count++;
    this.joinedWithTime.line ||= line;
  }

  private add(stream: Stream, from: ContainerLine, entry: Entry, line: number): void {
    // The program's own time is nearer to the event than the runtime's, but only the latter is sure to have a zone.
    const own = entry.time as Exclude<Entry["time"], "invalid">;
    const time = typeof own === "object" && own.kind === "instant" ? own : (from.time ?? own);
    // Without a time, only its thread can hold an entry in its place.
    const thread = (time === undefined && stream.lastThread) || this.threadOf(from, entry);
    const { location = "" } = entry;
    const event = logEvent(
      thread.name,
      entry.message,
      memo(this.locations, location, () => location),
      entry.data,
    );
    if (entry.spanId !== undefined) Object.assign(event, { span_id: entry.spanId, trace_id: entry.traceId });
    if (typeof time === "object") thread.clock.set(event, time);
    else if (time === undefined) this.untimed++;
    else {
      event.timestamp = time;
      this.sink.setTimeBase(this.input, "unstated");
    }
    thread.events.push(event);
    this.sink.add(this.input, line, event);
    if (entry.layout !== stream.lastEntry?.layout) this.layoutNames.add(entry.layout);
    stream.event = event;
    stream.lastLine = from.text;
    stream.lastEntry = entry;
    stream.runtimeTime = from.time;
    stream.lastThread = thread;
  }

  /** A container's name tells more than the `hostname` inside it, which is mostly its id. */
  private threadOf({ host: container, container: part = this.container, time }: ContainerLine, entry: Entry): Thread {
    const { input } = this;
    const host =
      container ?? (input.isHostGiven || LOCALHOST.test(entry.host ?? "") ? undefined : entry.host) ?? input.host;
    const { clock, threads } = memo(this.hosts, host, () => ({ clock: new LogClock(input, host), threads: new Map() }));
    const name =
      part === undefined
        ? (entry.thread ?? DEFAULT_THREAD)
        : entry.thread === undefined
          ? part
          : `${part}/${entry.thread}`;
    return memo(threads, name, () => ({
      name: `${name}@${host.replaceAll("@", "_")}`,
      clock,
      isSequential: entry.thread !== undefined || time !== undefined,
      events: [],
    }));
  }
}
