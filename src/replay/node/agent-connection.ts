/** The descriptors that lead to one replaying agent: a pipe each way, and its memory. Every call blocks. */
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { MessageReader, type AgentMessage } from "../../agent/link.js";
import { COMMAND_FD, MAX_READ, Message, OutputReport, REPLY_FD } from "../../agent/abi/protocol.js";
import { errorCode } from "../../support/errors.js";
import { pollForRead } from "../../support/polling.js";
import type { Read } from "../../support/struct.js";

/** Bytes that the program has written to its standard output or error. */
export type Output = Read<typeof OutputReport> & { bytes: Buffer };

const scratch = Buffer.allocUnsafe(MAX_READ);

export class AgentConnection {
  private readonly fds: number[] = [];
  private readonly commands: number;
  private readonly replies: number;
  private readonly memory: number;
  /** A second, non-blocking descriptor for `replies`. */
  private polledReplies: number | undefined;
  private expectsQuickReply = false;
  private readonly reader = new MessageReader();

  /** The program's output is added to `output`. */
  constructor(
    pid: number,
    private readonly output: Output[],
  ) {
    try {
      this.commands = this.open(`/proc/${pid}/fd/${COMMAND_FD}`, "w");
      this.replies = this.open(`/proc/${pid}/fd/${REPLY_FD}`, "r");
      this.memory = this.open(`/proc/${pid}/mem`, "r");
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get isOpen(): boolean {
    return this.fds.length > 0;
  }

  /** If the agent is gone, that shows in `receive`. */
  send(request: Buffer, expectsQuickReply: boolean): void {
    this.expectsQuickReply = expectsQuickReply;
    try {
      for (let sent = 0; sent < request.length;) sent += writeSync(this.commands, request, sent);
    } catch (error) {
      if (errorCode(error) !== "EPIPE") throw error;
    }
  }

  /** Returns the next message other than output, or undefined if the agent is gone. */
  receive(): AgentMessage | undefined {
    for (;;) {
      const size = this.poll() ?? readSync(this.replies, scratch);
      if (size === 0) return undefined;
      this.reader.push(scratch.subarray(0, size));
      for (let message = this.reader.next(); message; message = this.reader.next()) {
        if (message.kind !== Message.output) return message;
        this.output.push({ ...OutputReport.read(message.body), bytes: message.body.subarray(OutputReport.size) });
      }
    }
  }

  /** As much as is readable, or nothing if the agent is gone. */
  readMemory(address: number, length: number): Buffer | undefined {
    const bytes = Buffer.allocUnsafe(length);
    let done = 0;
    try {
      for (let got = 1; got > 0 && done < length; done += got)
        got = readSync(this.memory, bytes, done, length - done, address + done);
    } catch {
      return bytes.subarray(0, done); // The rest is not mapped.
    }
    return done === length ? bytes : undefined;
  }

  close(): void {
    for (const fd of this.fds.splice(0)) closeSync(fd);
  }

  private open(path: string, mode: string | number): number {
    this.fds.push(openSync(path, mode));
    return this.fds.at(-1)!;
  }

  /** Spins briefly for a reply that is expected soon, which is cheaper than sleeping and being woken. */
  private poll(): number | undefined {
    if (!this.expectsQuickReply) return undefined;
    this.expectsQuickReply = false;
    this.polledReplies ??= this.open(`/proc/self/fd/${this.replies}`, constants.O_NONBLOCK);
    return pollForRead(this.polledReplies, scratch);
  }
}
