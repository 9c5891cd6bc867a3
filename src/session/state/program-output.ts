/** Shows what the programs write to their standard output and error, in whole lines, each with its node's name. */
import { StringDecoder } from "node:string_decoder";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Replay } from "../../replay/replay.js";
import { memo } from "../../support/collections.js";
import type { Say } from "../api/output.js";

const STANDARD_ERROR = 2;
/** A line that grows beyond this is shown in pieces. */
const MAX_LINE_LENGTH = 1 << 16;
/** One longer name does not push the other nodes' lines to the right. */
const MAX_NAME_PADDING = 12;

interface Stream {
  node: ReplayNode;
  fd: number;
  decoder: StringDecoder;
}

export class ProgramOutput {
  readonly shown = new Set<ReplayNode>();
  private readonly streams = new Map<string, Stream>();
  /** The lines that have begun and not ended. */
  private readonly partial = new Map<Stream, string>();
  private readonly nameWidth: number;

  constructor(
    private readonly replay: Replay,
    private readonly say: Say,
  ) {
    const longest = replay.nodes.reduce((most, { name }) => Math.max(most, name.length), 0);
    this.nameWidth = Math.min(longest, MAX_NAME_PADDING);
  }

  turn(setting: "on" | "off", nodes: readonly ReplayNode[]): void {
    for (const node of nodes) this.shown[setting === "on" ? "add" : "delete"](node);
    this.replay.onOutput = this.shown.size > 0 ? (node, fd, bytes) => this.receive(node, fd, bytes) : undefined;
  }

  /** Says something after all that the programs have written, so a stop does not hide an unfinished line. */
  readonly sayAfter: Say = (...message) => {
    for (const [stream, text] of this.partial) this.show(stream, [text]);
    this.partial.clear();
    this.say(...message);
  };

  private receive(node: ReplayNode, fd: number, bytes: Buffer): void {
    if (!this.shown.has(node)) return;
    const stream = memo(this.streams, `${node.id} ${fd}`, () => ({ node, fd, decoder: new StringDecoder() }));
    const lines = ((this.partial.get(stream) ?? "") + stream.decoder.write(bytes)).split(/\r?\n/);
    const rest = lines.at(-1)!.length > MAX_LINE_LENGTH ? "" : lines.pop();
    if (rest) this.partial.set(stream, rest);
    else this.partial.delete(stream);
    if (lines.length > 0) this.show(stream, lines);
  }

  private show({ node, fd }: Stream, lines: string[]): void {
    const margin = `${node.name.padEnd(this.nameWidth)} ${fd === STANDARD_ERROR ? "!" : "|"}`;
    this.say(lines.map((line) => `${margin} ${line}`).join("\n"), "plain", { node: node.id, length: margin.length });
  }
}
