/** Rows that are stored as numbers in a Column, and are objects only while they are looked at. */
import { itemsOf, type Sequence } from "./collections.js";
import { Column } from "./column.js";
import { MinHeap } from "./heap.js";

export interface Codec<Row> {
  width: number;
  /** The first number is what `sort` goes by. */
  encode(row: Row): number[];
  decode(cell: (column: number) => number): Row;
}

export class Table<Row> implements Sequence<Row>, Iterable<Row> {
  length = 0;
  private cells = new Column();
  /** The rows at which the first number goes down. */
  private descents: number[] = [];
  private lastKey = -Infinity;
  private reading = 0;

  constructor(private readonly codec: Codec<Row>) {}

  at(index: number): Row | undefined {
    if (index < 0) index += this.length;
    if (index < 0 || index >= this.length) return undefined;
    this.reading = index * this.codec.width;
    return this.codec.decode(this.cell);
  }

  push(row: Row): void {
    const cells = this.codec.encode(row);
    if (cells[0]! < this.lastKey) this.descents.push(this.length);
    this.lastKey = cells[0]!;
    for (const cell of cells) this.cells.push(cell);
    this.length++;
  }

  /** A stable merge of the stretches that are in order already. It reads each of them from its start to its end. */
  sort(): this {
    if (this.descents.length === 0) return this;
    const { cells } = this;
    const { width } = this.codec;
    const sorted = new Column();
    const next = [0, ...this.descents];
    const ends = [...this.descents, this.length];
    const keys = next.map((row) => cells.at(row * width)!);
    const runs = new MinHeap((a, b) => keys[a]! - keys[b]! || a - b);
    for (const run of next.keys()) runs.push(run);
    for (let run; (run = runs.pop()) !== undefined;) {
      const start = next[run]!++ * width;
      for (let i = 0; i < width; i++) sorted.push(cells.at(start + i)!);
      if (next[run] === ends[run]) continue;
      keys[run] = cells.at(start + width)!;
      runs.push(run);
    }
    [this.cells, this.descents, this.lastKey] = [sorted, [], sorted.at(-width)!];
    return this;
  }

  [Symbol.iterator](): Iterator<Row> {
    return itemsOf(this);
  }

  private readonly cell = (column: number): number => this.cells.at(this.reading + column)!;
}

/** Gives each distinct value a number, so that a row can name it. */
export class Numbering<Value> {
  readonly values: Value[] = [];
  private readonly numbers = new Map<Value, number>();

  of(value: Value): number {
    let number = this.numbers.get(value);
    if (number === undefined) this.numbers.set(value, (number = this.values.push(value) - 1));
    return number;
  }
}
