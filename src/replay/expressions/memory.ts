/** A node's memory and registers, as a compiled expression reads them. */
import type { BoundFrame } from "../../../gdb-bridge/node-gdb.js";
import type { LinkAddress } from "../../../gdb-bridge/symbols.js";
import { PAGE_SIZE } from "../../agent/abi/protocol.js";
import type { Range } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import { bytesToString } from "../../support/surrogate-escape.js";
import { hex } from "../../support/text.js";
import type { Editing } from "./editor.js";
import type { ReplayNode } from "../node/node.js";
import type { Program } from "../node/program.js";
import type { Frame } from "./frame-address.js";
import { unsigned } from "./values.js";

const MAX_STRING = 1 << 20;
const FIRST_TEXT_READ = 256;

export class BadAddress extends UserError {
  constructor(address: bigint | number) {
    super(`Cannot access memory at address ${hex(address)}`);
  }
}

/** The variable is in a library that the node has not loaded, or not any more. */
export class NotLoaded extends UserError {}

export class Memory implements Frame {
  /** The script's values in the expression. */
  values: readonly bigint[] = [];
  /** Receives every range that is asked for, readable or not. */
  reads: Range[] | undefined;
  /** For an expression that assigns or calls. */
  editing: Editing | undefined;

  constructor(
    private readonly node: ReplayNode,
    private readonly program: Program,
    private readonly frame?: BoundFrame,
  ) {}

  local(name: string): bigint {
    const place =
      this.frame?.locals.find((local) => local[0] === name)?.[1] ?? "is not in the frame where the watch was set";
    if (typeof place === "string") throw new UserError(`"${name}" ${place}`);
    return BigInt(place);
  }

  write(address: bigint, bytes: Buffer): Buffer {
    if (!this.editing!.edit().write(Number(address), bytes)) throw new BadAddress(address);
    return bytes;
  }

  call(address: bigint, parameters: Map<number, bigint>): bigint {
    return this.editing!.edit().callWith(address, parameters);
  }

  bytes(address: bigint, size: number): Buffer {
    const start = Number(address);
    this.reads?.push({ start, end: start + size });
    const bytes = this.node.read(start, size);
    if (bytes.length < size) throw new BadAddress(address + BigInt(bytes.length));
    return bytes;
  }

  word(address: bigint, size: number): bigint {
    return unsigned(this.bytes(address, size));
  }

  register(number: number): bigint {
    return this.node.process.register(number)!;
  }

  relocate(address: LinkAddress, name: string): bigint {
    const found = this.program.toNode(this.node, address);
    if (found === undefined) throw new NotLoaded(`"${name}" is in a library that is not loaded now`);
    return BigInt(found);
  }

  /** The string at an address, or undefined if it cannot be read. */
  readonly text = (address: bigint): string | undefined => {
    const parts: Buffer[] = [];
    for (let length = 0; length <= MAX_STRING; length += parts.at(-1)!.length) {
      const start = Number(address) + length;
      const part = this.node.read(start, length === 0 ? FIRST_TEXT_READ : PAGE_SIZE);
      if (part.length === 0) return undefined;
      const end = part.indexOf(0);
      this.reads?.push({ start, end: start + (end < 0 ? part.length : end + 1) });
      parts.push(end < 0 ? part : part.subarray(0, end));
      if (end >= 0) return bytesToString(Buffer.concat(parts));
    }
    throw new UserError(`the string at ${hex(address)} is longer than the limit of 1 MiB`);
  };
}
