/** The remote-protocol stub through which GDB sees a node. GDB is never attached to the process itself. */
import type { Range } from "../src/support/collections.js";
import { hex } from "../src/support/text.js";
import { GdbRegister } from "./registers.js";
import type { StoredBinary, Workspace } from "./workspace.js";

export interface Library extends StoredBinary {
  bias: number;
  /** The address of its dynamic section. */
  dynamic: number;
}

/** Runs to one of GDB's breakpoints, or steps until the pc has left a range. An empty range is one step. */
export type Motion = { kind: "continue" } | { kind: "step"; range: Range };

export interface Target {
  readonly label: string;
  readonly program: StoredBinary;
  /** Changes whenever the node has run. */
  readonly version: number;
  registers(): Buffer;
  /** As much as is readable. */
  read(address: number, length: number): Buffer;
  auxiliaryVector(): Buffer;
  libraries(): Library[];
  /** Where the thread-local variables are of the library with this dynamic section, or for zero, of the program. */
  threadLocals(dynamic: number): number | undefined;
  /** Returns false if something else stopped the replay first. */
  move(motion: Motion, breakpoints: ReadonlySet<number>): boolean;
}

const MAX_PACKET = 0x20000;
const FEATURES = `PacketSize=${MAX_PACKET.toString(16)};QStartNoAckMode+;qXfer:auxv:read+;qXfer:libraries-svr4:read+;swbreak+`;
const THREAD = "1";
const WORD = 8;
const REFUSED = "E01";

const numbers = (text: string): number[] => text.split(",").map((part) => parseInt(part, 16));
const xmlText = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** The part of `data` that a qXfer packet asks for. */
function transfer(data: Buffer, packet: string): string {
  const [offset = 0, length = 0] = numbers(packet.slice(packet.lastIndexOf(":") + 1));
  return (offset + length >= data.length ? "l" : "m") + data.toString("latin1", offset, offset + length);
}

export class Stub {
  /** Shows the node as being in no function, so that GDB looks names up in global scope. */
  hideFrame = false;
  /** When set, collects what GDB reads. */
  reads: Range[] | undefined;
  /** GDB may move the node only while this is set. It is cleared when something else stops the replay. */
  mayMove = false;
  triedToMove = false;
  triedToWrite = false;
  private readonly breakpoints = new Set<number>();

  constructor(
    private readonly workspace: Workspace,
    private readonly target: Target,
  ) {}

  /** An empty answer means that the packet is not supported. */
  answer(packet: string): string {
    const [, name = "", rest = ""] = /^([qQv][A-Za-z]+\??|[Zz]0|.)[:;,]?(.*)$/s.exec(packet) ?? [];
    switch (name) {
      case "qSupported":
        return FEATURES;
      case "QStartNoAckMode":
      case "H":
      case "T":
      case "D":
        return "OK";
      case "qAttached":
        return "1";
      case "qC":
        return `QC${THREAD}`;
      case "qfThreadInfo":
        return `m${THREAD}`;
      case "qsThreadInfo":
        return "l";
      case "?":
        return `T05thread:${THREAD};`;
      case "g":
        return this.registers();
      case "m":
        return this.read(rest);
      case "qXfer":
        return rest.startsWith("auxv:")
          ? transfer(this.target.auxiliaryVector(), rest)
          : transfer(this.libraryList(), rest);
      case "qGetTLSAddr":
        return this.threadLocal(rest);
      case "Z0":
        return this.breakpoints.add(numbers(rest)[0]!) && "OK";
      case "z0":
        this.breakpoints.delete(numbers(rest)[0]!);
        return "OK";
      case "vCont?":
        return "vCont;c;C;s;S;r";
      case "vCont":
        return this.resume(rest);
      case "M":
      case "G":
      case "P":
        this.triedToWrite = true;
        return REFUSED;
      default:
        return "";
    }
  }

  private registers(): string {
    const registers = this.target.registers();
    if (this.hideFrame) registers.writeBigUInt64LE(0n, GdbRegister.rip * WORD);
    return registers.toString("hex");
  }

  private read(request: string): string {
    const [start = 0, length = 0] = numbers(request);
    this.reads?.push({ start, end: start + length });
    return this.target.read(start, length).toString("hex") || REFUSED;
  }

  private threadLocal(request: string): string {
    const [, offset = 0, library = 0] = numbers(request);
    const block = this.target.threadLocals(library);
    return block === undefined ? REFUSED : (block + offset).toString(16);
  }

  private libraryList(): Buffer {
    const entries = this.target.libraries().map((library) => {
      const name = xmlText(this.workspace.nameFor(library));
      return `<library name="${name}" lm="${hex(library.dynamic)}" l_addr="${hex(library.bias)}" l_ld="${hex(library.dynamic)}" lmid="0x0"/>`;
    });
    return Buffer.from(`<library-list-svr4 version="1.0">${entries.join("")}</library-list-svr4>`);
  }

  private resume(actions: string): string {
    const [start = 0, end = 0] = actions.startsWith("r") ? numbers(actions.slice(1)) : [];
    const motion: Motion = /^[cC]/.test(actions) ? { kind: "continue" } : { kind: "step", range: { start, end } };
    this.triedToMove = true;
    this.mayMove &&= this.target.move(motion, this.breakpoints);
    // No signal at all is what makes GDB give up the command in hand.
    if (!this.mayMove) return `T00thread:${THREAD};`;
    return `T05${motion.kind === "continue" ? "swbreak:;" : ""}thread:${THREAD};`;
  }
}
