/**
 * Finds the instructions whose results differ from run to run, so that the agent can rewrite them.
 *
 * A search for their opcodes gives candidates, and most of those are bytes inside some other instruction. Each
 * is confirmed by decoding from the start of its function. Code sections also hold tables, which must not be
 * touched, so a candidate outside any known function counts only if everything around it decodes as code.
 */
import iced from "iced-x86";
import type { Elf } from "../support/elf/elf.js";
import { mapCode, type CodeMap } from "../support/elf/functions.js";
import { Instruction } from "../agent/abi/log.js";
import { contains, firstWhere, type Range } from "../support/collections.js";
import { codeOf, type Code } from "./code.js";
import { findPatchSites, type PatchSite } from "./patch-sites.js";

export interface Site {
  /** In the file. */
  offset: number;
  instruction: number;
  length: number;
  destination: number;
  width: number;
}

const { Mnemonic, RegisterExt, FlowControl } = iced;

const INSTRUCTIONS = new Map<number, number>([
  [Mnemonic.Rdtsc, Instruction.rdtsc],
  [Mnemonic.Rdtscp, Instruction.rdtscp],
  [Mnemonic.Cpuid, Instruction.cpuid],
  [Mnemonic.Rdrand, Instruction.rdrand],
  [Mnemonic.Rdseed, Instruction.rdseed],
  [Mnemonic.Rdpid, Instruction.rdpid],
  [Mnemonic.Xgetbv, Instruction.xgetbv],
]);
const OPCODES = ["0f31", "0fa2", "0f01f9", "0f01d0", "0fc7"].map((opcode) => Buffer.from(opcode, "hex"));
/** How much must decode as code before and after a candidate that no function claims. */
const CONTEXT_BYTES = 384;
/** Decoding that starts at an arbitrary byte has found the true instruction boundaries after this many. */
const RESYNC_BYTES = 96;

const isUserCode = (instruction: iced.Instruction): boolean =>
  !instruction.isInvalid && (!instruction.isPrivileged || instruction.mnemonic === Mnemonic.Hlt);

function describe(decoded: iced.Instruction, offset: number): Site | undefined {
  const instruction = INSTRUCTIONS.get(decoded.mnemonic);
  if (instruction === undefined) return undefined;
  const site = { offset, instruction, length: decoded.length };
  if (decoded.opCount === 0) return { ...site, destination: 0, width: 0 };
  return {
    ...site,
    destination: RegisterExt.number(decoded.op0Register),
    width: RegisterExt.size(decoded.op0Register),
  };
}

/** Decodes `span`, and gives the site that covers `address`. From `checkedFrom` on, all has to be code. */
function siteAt(code: Code, address: number, span: Range, checkedFrom: number): Site | undefined {
  let site: Site | undefined;
  for (const [instruction, at] of code.decode(span)) {
    if (at >= checkedFrom && !isUserCode(instruction)) return undefined;
    if (at <= address && address < at + instruction.length) {
      site = describe(instruction, code.offsetOf(at));
      if (!site) break;
    }
    if (site && instruction.flowControl === FlowControl.Return && at - checkedFrom > CONTEXT_BYTES / 2) break;
  }
  return site;
}

function confirm(code: Code, address: number, { functions, data }: CodeMap): Site | undefined {
  const next = firstWhere(0, functions.length, (i) => functions[i]!.start > address);
  const before = functions[next - 1];
  if (before && contains(before, address) && before.start >= code.range.start)
    return siteAt(code, address, { start: before.start, end: address + 1 }, Infinity);
  const gap = {
    start: Math.max(code.range.start, before && before.end <= address ? before.end : 0),
    end: Math.min(code.range.end, functions[next]?.start ?? Infinity),
  };
  const start = Math.max(gap.start, address - CONTEXT_BYTES - RESYNC_BYTES);
  const span = { start, end: Math.min(gap.end, address + CONTEXT_BYTES) };
  const site = siteAt(code, address, span, start === gap.start ? start : start + RESYNC_BYTES);
  return site && !data.some((table) => contains(table, address)) ? site : undefined;
}

/** All that may be rewritten in a file, in the order of the offsets. */
export interface Rewrites {
  sites: Site[];
  patchSites: PatchSite[];
}

export function findRewrites(elf: Elf): Rewrites {
  const map = mapCode(elf);
  const parts = codeOf(elf);
  const sites = new Map<number, Site>();
  for (const code of parts)
    for (const address of OPCODES.flatMap((opcode) => [...code.search(opcode)])) {
      const site = confirm(code, address, map);
      if (site) sites.set(site.offset, site);
    }
  const byOffset = (a: Site | PatchSite, b: Site | PatchSite): number => a.offset - b.offset;
  return {
    sites: [...sites.values()].sort(byOffset),
    patchSites: parts.flatMap((code) => findPatchSites(code, map)).sort(byOffset),
  };
}
