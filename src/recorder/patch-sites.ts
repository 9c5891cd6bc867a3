/**
 * Finds, for each `syscall` instruction, a place for the jump that takes it to the agent (agent/common/syscall_patches.h).
 * Only code within known functions is trusted to be code. An instruction without a patch site goes on trapping.
 */
import iced from "iced-x86";
import type { CodeMap } from "../support/elf/functions.js";
import { PatchSite as Kind, MAX_DISPLACED_BYTES } from "../agent/abi/log.js";
import { contains, firstWhere, type Range } from "../support/collections.js";
import type { Code } from "./code.js";

export interface PatchSite {
  /** Of the `syscall`, in the file. */
  offset: number;
  /** From there to the patch site. */
  distance: number;
  length: number;
  kind: number;
}

interface Place {
  address: number;
  length: number;
  kind: number;
}

const { Mnemonic } = iced;

const SYSCALL = Buffer.from("0f05", "hex");
const JUMP = 5;
const SHORT_JUMP = 2;
/** A short jump reaches a little further, from its own end to the middle of a nop. */
const SHORT_REACH = 124;
/** These do the same at any address, unless an operand is relative to it. */
const MOVABLE = new Set([Mnemonic.Mov, Mnemonic.Movzx, Mnemonic.Movsxd, Mnemonic.Lea, Mnemonic.Xor]);

/**
 * Gives the `syscall` instructions of a function, each with the instructions before it that a jump could displace, if
 * there are any. The `filler` is the long nops in the function and the padding behind it, which could hold a jump too.
 */
function scanFunction(code: Code, fn: Range): { calls: Map<number, Place | undefined>; filler: Place[] } {
  const calls = new Map<number, Place | undefined>();
  const filler: Place[] = [];
  let displaced: Place | undefined;
  let traps = 0;
  for (const [decoded, address] of code.decode({ ...fn, end: Math.min(fn.end + SHORT_REACH, code.range.end) })) {
    const { mnemonic, length } = decoded;
    if (decoded.isInvalid) return { calls: new Map(), filler };
    if (address >= fn.end && mnemonic !== Mnemonic.Nop && mnemonic !== Mnemonic.Int3) break;
    if (mnemonic === Mnemonic.Syscall && length === SYSCALL.length)
      calls.set(address, displaced && address - displaced.address <= MAX_DISPLACED_BYTES ? displaced : undefined);
    if (mnemonic === Mnemonic.Nop && length >= SHORT_JUMP + JUMP) filler.push({ address, length, kind: Kind.nop });
    // The first of a run may be meant to trap.
    traps = mnemonic === Mnemonic.Int3 && address >= fn.end ? traps + 1 : 0;
    if (traps > 1 && traps % JUMP === 1) filler.push({ address: address + 1 - JUMP, length: JUMP, kind: Kind.padding });
    if (!MOVABLE.has(mnemonic) || decoded.isIpRelMemoryOperand) displaced = undefined;
    else if (length >= JUMP) displaced = { address, length, kind: Kind.displaced };
  }
  return { calls, filler };
}

export function findPatchSites(code: Code, { functions }: CodeMap): PatchSite[] {
  const patchSites: PatchSite[] = [];
  const taken = new Set<number>();
  let scannedUpTo = code.range.start;
  for (const candidate of code.search(SYSCALL)) {
    const fn = functions[firstWhere(0, functions.length, (i) => functions[i]!.start > candidate) - 1];
    if (!fn || !contains(fn, candidate) || fn.start < scannedUpTo) continue;
    scannedUpTo = fn.end;
    const { calls, filler } = scanFunction(code, fn);
    for (const [call, displaced] of calls) {
      const patchSite =
        displaced ?? filler.find(({ address }) => !taken.has(address) && Math.abs(address - call) <= SHORT_REACH);
      if (!patchSite) continue;
      taken.add(patchSite.address);
      patchSites.push({
        offset: code.offsetOf(call),
        distance: patchSite.address - call,
        length: patchSite.length,
        kind: patchSite.kind,
      });
    }
  }
  return patchSites;
}
