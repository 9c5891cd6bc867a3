/** What it takes to add a format. */
import type { EdgeKind, Endpoint, TraceEvent } from "./event.js";

export interface Driver {
  /** As it appears in messages, such as "strace output". */
  name: string;
  recognises(input: Input, options: ReadOptions): boolean;
  /** Gets all the inputs that it recognised, in the order given, as one run may be spread over many files. */
  read(inputs: Input[], sink: Sink, options: ReadOptions): Promise<void>;
}

export interface Input {
  path: string;
  /** The host that the user named, or else the file's name without its endings. */
  host: string;
  kind: "text" | "binary" | "folder";
  /** The first bytes, after gzip is undone. */
  magic: Buffer;
  /** The first lines that are not blank, if it is text. The last may be incomplete. */
  head: string[];
  /** Only one of these three can be used, and once. Text is decoded, and its lines end in LF. */
  bytes(): AsyncIterable<Buffer>;
  text(): AsyncIterable<string>;
  /** Passes over blank lines. `ended` is false for a last line without a newline, which may have been cut off. */
  eachLine(visit: (text: string, line: number, ended: boolean) => void): Promise<void>;
}

/** Timestamps are microseconds since 1970 or since a midnight, or are in a unit that the format does not state. */
export type TimeBase = "unix" | "day" | "unstated";

export interface Packet {
  transport: "TCP" | "UDP";
  /** Unix time in microseconds. */
  time: number;
  src: Endpoint;
  dst: Endpoint;
  /** For TCP: what tells connections apart, and the place of the first byte in its stream. */
  connection: string;
  offset: number;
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
  packet(packet: Packet): void;
  skip(input: Input, line: number, why: string): void;
  /** Something that the user should know. */
  note(text: string): void;
  /** Part of the input is lost. The rest is ordered, and the command then exits with 3. */
  damage(text: string): void;
  /** The default is "unix". */
  setTimeBase(input: Input, base: TimeBase): void;
}

/** Something that the console saw in a slice of a recording. */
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
  /** For recordings: the clocks between which events are taken, in microseconds. */
  from?: number;
  to?: number;
  /** For recordings: false leaves out the programs' output, and with it the replay that gets it. */
  output?: boolean;
  marks?: Mark[];
}
