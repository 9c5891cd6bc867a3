/** Rows that are stored as numbers in a Column, and are objects only while they are looked at. */
import { itemsOf, type Sequence } from "./collections.js";
import { Column } from "./column.js";
import { MinHeap } from "./heap.js";

export interface Codec<Row> {
  width: number;
  /** Returns `width` numbers. The first is the key for `sort`. */
  encode(row: Row): number[];
  decode(cell: (column: number) => number): Row;
}

export class Table<Row> implements Sequence<Row>, Iterable<Row> {
  length = 0;
  private cells = new Column();
  /** The rows whose key is less than that of the row before. Each begins a sorted run. */
  private runStarts: number[] = [];
  private lastKey = -Infinity;
  /** The index in `cells` of the row that is being decoded. */
  private rowStart = 0;

  constructor(private readonly codec: Codec<Row>) {}

  at(index: number): Row | undefined {
    if (index < 0) index += this.length;
    if (index < 0 || index >= this.length) return undefined;
    this.rowStart = index * this.codec.width;
    return this.codec.decode(this.cell);
  }

  push(row: Row): void {
    const cells = this.codec.encode(row);
    if (cells[0]! < this.lastKey) this.runStarts.push(this.length);
    this.lastKey = cells[0]!;
    for (const cell of cells) this.cells.push(cell);
    this.length++;
  }

  /** A stable merge of the runs that are already sorted. It reads each run sequentially, which suits evicted pages. */
  sort(): this {
    if (this.runStarts.length === 0) return this;
    const { cells } = this;
    const { width } = this.codec;
    const sorted = new Column();
    const next = [0, ...this.runStarts];
    const ends = [...this.runStarts, this.length];
    const keys = next.map((row) => cells.at(row * width)!);
    const runs = new MinHeap((a, b) => keys[a]! - keys[b]! || a - b);
    for (const run of next.keys()) runs.push(run);
    for (let run = runs.pop(); run !== undefined; run = runs.pop()) {
      const start = next[run]! * width;
      next[run]!++;
      for (let i = 0; i < width; i++) sorted.push(cells.at(start + i)!);
      if (next[run] === ends[run]) continue;
      keys[run] = cells.at(start + width)!;
      runs.push(run);
    }
    this.cells = sorted;
    this.runStarts = [];
    this.lastKey = sorted.at(-width)!;
    return this;
  }

  [Symbol.iterator](): Iterator<Row> {
    return itemsOf(this);
  }

  private readonly cell = (column: number): number => this.cells.at(this.rowStart + column)!;
}

/** Gives each distinct value a number, so that a row can name it. */
export class Numbering<Value> {
  readonly values: Value[] = [];
  private readonly numbers = new Map<Value, number>();

  of(value: Value): number {
    let number = this.numbers.get(value);
    if (number === undefined) {
      number = this.values.length;
      this.values.push(value);
      this.numbers.set(value, number);
    }
    return number;
  }
}
