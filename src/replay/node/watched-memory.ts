/** Which bytes of a node are watched, and by whom. It keeps the agent's page bitmaps up to date. */
import { pageDown } from "../../agent/link.js";
import { AGENT_BASE, AGENT_END, PAGE_SIZE, type WatchedPage } from "../../agent/abi/protocol.js";
import { memo, overlap, type Range } from "../../support/collections.js";
import type { Read } from "../../support/struct.js";
import { USER_SPACE_END } from "./node-process.js";

function* pagesOf({ start, end }: Range): Generator<number> {
  for (let page = pageDown(start); page < end; page += PAGE_SIZE) yield page;
}

/** Whether the program could write there. A watch that follows a wild pointer may ask for any range. */
const inProgram = (range: Range): boolean =>
  range.end > range.start && range.end <= USER_SPACE_END && !overlap(range, { start: AGENT_BASE, end: AGENT_END });

export class WatchedMemory<Owner> {
  private readonly ranges = new Map<Owner, Range[]>();
  private readonly pages = new Map<number, Set<Owner>>();

  constructor(private readonly send: (pages: Read<typeof WatchedPage>[]) => void) {}

  get isEmpty(): boolean {
    return this.pages.size === 0;
  }

  /** Replaces the ranges that `owner` watches. */
  set(owner: Owner, wanted: Range[]): void {
    const before = this.ranges.get(owner) ?? [];
    const after = wanted.filter(inProgram);
    if (
      before.length === after.length &&
      before.every(({ start, end }, i) => start === after[i]!.start && end === after[i]!.end)
    )
      return;
    if (after.length > 0) this.ranges.set(owner, after);
    else this.ranges.delete(owner);
    const touched = new Set([...before, ...after].flatMap((range) => [...pagesOf(range)]));
    for (const page of touched) this.pages.get(page)?.delete(owner);
    for (const range of after)
      for (const page of pagesOf(range)) memo(this.pages, page, () => new Set<Owner>()).add(owner);
    this.send([...touched].sort((a, b) => a - b).map((page) => this.bitmapOf(page)));
  }

  ownersOf(changed: Range): Owner[] {
    const few = (changed.end - changed.start) / PAGE_SIZE < this.pages.size;
    const candidates = few
      ? new Set([...pagesOf(changed)].flatMap((page) => [...(this.pages.get(page) ?? [])]))
      : this.ranges.keys();
    return [...candidates].filter((owner) => this.ranges.get(owner)!.some((range) => overlap(range, changed)));
  }

  private bitmapOf(address: number): Read<typeof WatchedPage> {
    const bits = Buffer.alloc(PAGE_SIZE / 8);
    for (const owner of this.pages.get(address) ?? [])
      for (const range of this.ranges.get(owner)!) {
        const from = Math.max(range.start - address, 0);
        const to = Math.min(range.end - address, PAGE_SIZE);
        if (to - from === PAGE_SIZE) bits.fill(0xff);
        else for (let byte = from; byte < to; byte++) bits[byte >> 3]! |= 1 << (byte & 7);
      }
    if (this.pages.get(address)?.size === 0) this.pages.delete(address);
    return { address, bits };
  }
}
