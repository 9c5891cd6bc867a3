import fc from "fast-check";
import { expect, test } from "vitest";
import { formOf } from "../../../dist/src/session/all-orders/search/forms.js";
import { decide } from "../../../dist/src/session/all-orders/search/decide.js";
import { enumerate } from "../../../dist/src/session/all-orders/search/enumerate.js";
import { Cell, worldAt } from "../../../dist/src/session/all-orders/search/lattice.js";
import { cutWithMost } from "../../../dist/src/session/all-orders/search/most.js";
import { holds } from "../../helpers/properties";

const LANES = [0, 1, 2, 3];
/** Each step sets a lane's value, after hearing from any lanes. */
const executions = fc
  .array(fc.tuple(fc.nat(3), fc.nat(2), fc.subarray(LANES, { maxLength: 2 })), { maxLength: 22, size: "max" })
  .map((steps) => {
    const lattice = LANES.map(() => [new Int32Array(LANES.length)]);
    const cells = LANES.map((lane) => new Cell(lane));
    for (const lane of LANES) cells[lane].add({ lane, state: 0, value: 0 });
    for (const [lane, value, heard] of steps) {
      const clock = Int32Array.from(LANES, (i) => Math.max(...[lane, ...heard].map((from) => lattice[from].at(-1)[i])));
      clock[lane]++;
      cells[lane].add({ lane, state: lattice[lane].push(clock) - 1, value });
    }
    const tuples = lattice.reduce((all, states) => all.flatMap((cut) => states.map((_, i) => [...cut, i])), [[]]);
    const cuts = tuples.filter((cut) => cut.every((state, lane) => lattice[lane][state].every((n, i) => n <= cut[i])));
    return { lattice, cells, cuts };
  });

const truth = (value) => (value ? "true" : "false");

function expectExact({ cuts }, predicate, finding) {
  const violating = cuts.filter((cut) => predicate(worldAt(cut)) === "false").map(String);
  if (finding) expect(violating).toContain(String(finding));
  else expect(violating).toEqual([]);
}

test("enumeration runs a predicate once for each combination of values that some cut has", () => {
  holds(executions, ({ lattice, cells, cuts }) => {
    const seen = [];
    expect(enumerate(lattice, ({ read }) => truth(seen.push(cells.map(read).join())))).toBeUndefined();
    const expected = new Set(cuts.map((cut) => cells.map((cell) => cell.valueAt(cut)).join()));
    expect(seen.sort()).toEqual([...expected].sort());
  });
});

test("enumeration follows reads that depend on other reads", () => {
  holds(executions, fc.nat(6), (execution, sum) => {
    const { lattice, cells } = execution;
    const predicate = ({ read }) => truth(read(cells[read(cells[3])]) + 2 * read(cells[read(cells[0]) + 1]) !== sum);
    expectExact(execution, predicate, enumerate(lattice, predicate));
  });
});

test("no cut has more lanes that meet a condition than the one that matching finds", () => {
  holds(executions, fc.nat(2), ({ lattice, cells, cuts }, wanted) => {
    const count = (cut) => cells.filter((cell) => cell.valueAt(cut) === wanted).length;
    const meets = cells.map(({ changes }) => changes.map(({ value }) => value === wanted));
    const cut = cutWithMost(lattice, meets);
    expect(cuts.map(String)).toContain(String(cut));
    expect(count(cut)).toBe(Math.max(...cuts.map(count)));
  });
});

test.each(["count", "conjunction", "pairs"])("the method for the form %s agrees with trying every cut", (kind) => {
  const seen = new Set();
  holds(executions, fc.nat(2), fc.nat(3), (execution, value, bound) => {
    const { lattice, cells } = execution;
    const values = ({ read, lanes = LANES }) => [...new Set(lanes)].map((lane) => read(cells[lane]));
    const has = (world) => values(world).map((each) => each === value);
    const differ = (world) => values(world).every((a, i, all) => all.every((b, k) => i === k || a + b !== 4));
    const [whole, parts] = {
      count: [
        (world) => has(world).filter(Boolean).length <= bound,
        [(world) => has(world).includes(true), (world) => has(world).includes(false)],
      ],
      conjunction: [
        (world) => has(world).slice(bound).includes(false),
        cells.slice(bound).map((cell) => (world) => world.read(cell) !== value),
      ],
      pairs: [differ, [differ]],
    }[kind];
    const [predicate, ...pieces] = [whole, ...parts].map((each) => (world) => truth(each(world)));
    const { method, finding } = decide(lattice, predicate, { kind, parts: pieces });
    expect(method).toBe(kind);
    expectExact(execution, predicate, finding);
    seen.add(finding === undefined);
  });
  expect(seen.size).toBe(2);
});

test.each([
  ["return __ALL__.filter(n => f(n)).length <= 1", "count"],
  ["const some = nodesWith('x').filter((n: number) => f(n)); return QUORUM > (some.length)", "count"],
  ["return !__ALL__.every(n => { return f(n) })", "count"],
  ["return __ALL__.filter(n => f(n)).length !== 1", undefined],
  ["return __ALL__.filter((n, i) => f(i)).length <= 1", undefined],
  ["return __ALL__.filter(n => f(n)).length <= __ALL__.length", undefined],
  ["return __ALL__.filter(n => lister(n)).length <= 1", undefined],
  ["const k = f(1); return __ALL__.filter(n => f(n, k)).length <= 1", undefined],
  ["const unused = f(1); return __ALL__.some(n => f(n))", undefined],
  ["return !(f(1) && (f(2) && f(3)))", "conjunction"],
  ["return f(1) || f(2)", "conjunction"],
  ["return f(1) && f(2)", undefined],
  ["const all = __ALL__; return all.every(a => all.every(b => f(a, b)))", "pairs"],
  ["return !__ALL__.some(a => __ALL__.some(b => f(a, b)))", "pairs"],
  ["return __ALL__.every(a => __ALL__.some(b => f(a, b)))", undefined],
  ["return __ALL__.every(a => __ALL__.every(b => __ALL__.every(c => f(a, b, c))))", undefined],
])("%s has the form %s", (body, kind) => {
  expect(formOf(body, ["__ALL__", "nodesWith", "lister"])?.kind).toBe(kind);
});
