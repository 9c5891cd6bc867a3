import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { Column } from "../../src/support/column";
import { Table } from "../../src/support/table";
import { holds } from "../helpers/properties";

// Only two pages stay in memory.
vi.stubEnv("FRIDAY_INDEX_MIB", "0");

test("columns that grow and are read in any order hold what arrays hold", () => {
  const columns = [new Column(), new Column(), new Column()];
  const arrays = [[], [], []];
  holds(fc.nat(2), fc.nat(700), fc.array(fc.integer()), (which, count, indices) => {
    const column = columns[which];
    const array = arrays[which];
    for (let i = 0; i < count; i++) {
      array.push(array.length * 2 ** 33 + which);
      column.push(array.at(-1));
    }
    const read = (list) => [-1, array.length, ...indices.map((i) => i % (array.length + 2))].map((i) => list.at(i));
    expect(read(column)).toEqual(read(array));
  });
  expect(Math.min(...arrays.map(({ length }) => length))).toBeGreaterThan(10_000);
});

test("a table sorts as an array does, also when it grows in between", () => {
  const rows = fc.array(fc.tuple(fc.nat(9), fc.nat()), { maxLength: 60 });
  holds(rows, rows, (first, second) => {
    const table = new Table({ width: 2, encode: (row) => row, decode: (cell) => [cell(0), cell(1)] });
    for (const batch of [first, second]) {
      for (const row of batch) table.push(row);
      table.sort();
    }
    expect([...table]).toEqual([...first, ...second].sort((a, b) => a[0] - b[0]));
  });
});
