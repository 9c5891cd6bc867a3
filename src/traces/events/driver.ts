/**
 * The interface between a log format and the rest of `friday order`. A `Driver` recognises its `Input`s by how they
 * begin, and writes their events to a `Sink`. Ordering, output and diagrams need nothing more from it.
 *
 * A built-in driver lives in ../drivers and is listed in ../drivers/index.ts. A user of the library passes one in
 * `ReadOptions.drivers`. docs/order.md has an example.
 */
import type { EdgeKind, Endpoint, TraceEvent } from "./event.js";

export interface Driver {
  /** As it appears in messages, such as "strace output". */
  name: string;
  /** Decides by `path`, `kind`, `magic` and `head`. It must not read the input. */
  recognises(input: Input, options: ReadOptions): boolean;
  /** Gets all the inputs that it recognised, in the order given, as one run may be spread over many files. */
  read(inputs: Input[], sink: Sink, options: ReadOptions): Promise<void>;
}

export interface Input {
  path: string;
  /** The host that the user named, or else the part of the path that tells this file from the others. */
  host: string;
  /** Whether the user named it. */
  isHostGiven?: boolean;
  kind: "text" | "binary" | "folder";
  /** The first bytes, after gzip is undone. */
  magic: Buffer;
  /** The first lines that are not blank, if it is text. The last may be incomplete. */
  head: string[];
  /** Only one of these three can be used, and once. Text is decoded, and its lines end in LF. */
  bytes(): AsyncIterable<Buffer>;
  text(): AsyncIterable<string>;
  /** Skips blank lines. `ended` is false for a last line without a newline, which may have been cut off. */
  eachLine(visit: (text: string, line: number, ended: boolean) => void): Promise<void>;
}

/**
 * Timestamps are microseconds since 1970, since a local midnight or since a midnight in UTC, or are in a unit that the
 * format does not state.
 */
export type TimeBase = "unix" | "day" | "utc day" | "unstated";

/** An input whose timestamps are Unix times, with the first and the last of them in microseconds. */
export interface DatedInput {
  path: string;
  time: number;
  lastTime: number;
}

/** How an input was read, for the summary. */
export interface Description {
  layouts: string[];
  zones: string[];
  /** How many lines began no entry, and were added to the one before. */
  joined: number;
}

export interface Packet {
  transport: "TCP" | "UDP";
  /** Unix time in microseconds. */
  time: number;
  src: Endpoint;
  dst: Endpoint;
  /** For TCP: a name that tells connections apart, and the offset of the packet's first byte in its stream. */
  connection: string;
  offset: number;
  /** It is a SYN. */
  opens: boolean;
  /** How many bytes it carried. `bytes` has fewer if the capture cut it. */
  size: number;
  bytes: Buffer;
}

export interface Sink {
  /** Returns the event's number, for `link`. `line` is 0 where the input has no lines. */
  add(input: Input, line: number, event: TraceEvent): number;
  /** An edge that the format states, besides those that follow from the events' fields. */
  link(kind: EdgeKind, from: number, to: number): void;
  /** The driver has linked this socket event to all its partners, so none are sought. */
  settle(event: number): void;
  /** A captured packet, which may give a payload to the sends and receives of other inputs. */
  packet(packet: Packet): void;
  /** A line that could not be read. The user is told how many there were, and `why` for the first. */
  skip(input: Input, line: number, why: string): void;
  /** Something that the user should know. */
  note(text: string): void;
  /** Part of the input is lost. The rest is ordered, and the command then exits with 3. */
  damage(text: string): void;
  /** The default is "unix". */
  setTimeBase(input: Input, base: TimeBase): void;
  describe(input: Input, description: Partial<Description>): void;
  /** Runs `work` when all drivers have read their inputs. It may still set the timestamps of its own events. */
  afterReading(work: () => void): void;
  /** Of the inputs that have been read so far. */
  datedInputs(): DatedInput[];
}

/** A hit, a violation or the current position in a replay, which is added to a recording's trace as a LOG event. */
export interface Mark {
  kind: "hit" | "violation" | "now";
  node: number;
  slice: number;
  /** The exact place, as `goto` takes it. */
  position: string;
  text: string;
}

export interface ReadOptions {
  /** Tried before the built-in ones. */
  drivers?: Driver[];
  /** Layouts of text logs, and ShiViz's regular expressions. */
  patterns?: string[];
  /** Of text files that are not UTF-8 or UTF-16. */
  encoding?: string;
  /** For times that state no zone, or an ambiguous one. Each is `ZONE`, `HOST=ZONE` or `FILE=ZONE`. */
  zones?: string[];
  /** Of dates such as 10/03/2024. */
  dateOrder?: "ymd" | "mdy" | "dmy";
  /** In which the earliest of the logs without years begins. */
  year?: number;
  /** For recordings: the clocks between which events are taken, in microseconds. */
  from?: number;
  to?: number;
  /** For recordings: false leaves out the programs' output, and with it the replay that gets it. */
  output?: boolean;
  marks?: Mark[];
}
