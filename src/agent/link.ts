/** The parent's end of the link to an agent: where the executable is, and how messages are framed. */
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { errnoText } from "../support/errors.js";
import { MessageHeader, PAGE_SIZE } from "./abi/protocol.js";

export const AGENT_PATH = fileURLToPath(new URL("friday-agent", import.meta.url));

export const pageDown = (address: number): number => address - (address % PAGE_SIZE);
export const pageUp = (address: number): number => pageDown(address + PAGE_SIZE - 1);

export interface AgentMessage {
  kind: number;
  body: Buffer;
}

export function encodeMessage(kind: number, ...parts: Buffer[]): Buffer {
  const size = parts.reduce((total, part) => total + part.length, 0);
  return Buffer.concat([MessageHeader.encode({ kind, size }), ...parts]);
}

export const cStrings = (texts: (string | Buffer)[]): Buffer =>
  Buffer.concat(texts.flatMap((text) => [Buffer.from(text), Buffer.of(0)]));

/** Collects bytes as they come, and hands out whole messages. */
export class MessageReader {
  private pending = Buffer.alloc(0);
  /** The pieces of a long message are joined only when it is whole. */
  private fragments: Buffer[] = [];
  private missing = 0;

  push(bytes: Buffer): void {
    this.missing -= bytes.length;
    if (this.missing > 0) this.fragments.push(Buffer.from(bytes));
    else {
      this.pending = Buffer.concat([this.pending, ...this.fragments, bytes]);
      this.fragments = [];
    }
  }

  next(): AgentMessage | undefined {
    if (this.missing > 0) return undefined;
    if (this.pending.length < MessageHeader.size) return undefined;
    const { kind, size } = MessageHeader.read(this.pending);
    const end = MessageHeader.size + size;
    this.missing = end - this.pending.length;
    if (this.missing > 0) return undefined;
    const body = this.pending.subarray(MessageHeader.size, end);
    this.pending = this.pending.subarray(end);
    return { kind, body };
  }
}

/** The text of a `failed` message. */
export function describeFailure(body: Buffer): string {
  const errno = body.readUInt32LE();
  return `could not ${body.subarray(4).toString()}${errno ? ` (${errnoText(errno)})` : ""}`;
}

let names: Record<number, string> | undefined;

export function syscallName(number: number): string {
  names ??= JSON.parse(readFileSync(new URL("syscall-names.json", import.meta.url), "utf8")) as Record<number, string>;
  return names[number] ?? `syscall_${number}`;
}
