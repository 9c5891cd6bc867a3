/** A queue of numbers that gives the least first. */
export class MinHeap {
  private readonly items: number[] = [];

  constructor(private readonly compare = (a: number, b: number): number => a - b) {}

  push(item: number): void {
    const { items } = this;
    let at = items.length;
    for (; at > 0 && this.compare(items[(at - 1) >> 1]!, item) > 0; at = (at - 1) >> 1)
      items[at] = items[(at - 1) >> 1]!;
    items[at] = item;
  }

  pop(): number | undefined {
    const { items } = this;
    const least = items[0];
    const last = items.pop();
    if (last === undefined || items.length === 0) return least;
    let at = 0;
    for (let child = 1; child < items.length; at = child, child = 2 * at + 1) {
      if (child + 1 < items.length && this.compare(items[child + 1]!, items[child]!) < 0) child++;
      if (this.compare(items[child]!, last) >= 0) break;
      items[at] = items[child]!;
    }
    items[at] = last;
    return least;
  }
}
