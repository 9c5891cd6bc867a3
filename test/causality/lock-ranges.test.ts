/** Locks on many byte ranges, against references that look at everything. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { IntervalTree } from "../../src/causality/interval-tree";
import { linkLocks } from "../../src/causality/locks";
import { holds } from "../helpers/properties";

const BYTES = 24;
const ranges = fc
  .tuple(fc.nat(BYTES - 1), fc.oneof(fc.nat(2), fc.nat(BYTES)))
  .map(([first, more]) => ({ first: BigInt(first), last: BigInt(Math.min(first + more, BYTES - 1)) }));
const many = (item) => fc.array(item, { maxLength: 80, size: "max" });

test("an interval tree finds the ranges that a filter does", () => {
  holds(many(fc.tuple(ranges, ranges, fc.nat(200))), (steps) => {
    const tree = new IntervalTree();
    const all = [];
    for (const [id, [range, query, victim]] of steps.entries()) {
      all.push({ ...range, id });
      tree.add(all.at(-1));
      for (const each of all.splice(victim, 1)) tree.delete(each);
      const expected = all.filter(({ first, last }) => first <= query.last && query.first <= last);
      expect(tree.overlapping(query)).toEqual(expected.sort((a, b) => Number(a.first - b.first)));
    }
  });
});

/** Makes the calls one after the other. Gives for each the indexes of those that it is linked to. */
function causesOf(requests) {
  const calls = requests.map((request, event) => ({
    ...{ ...request, event, owner: request.process, began: 2 * event, ended: 2 * event + 1 },
    releases: [{ process: request.process, event }],
  }));
  const causes = calls.map(() => []);
  linkLocks(calls, (from, to) => causes[to.event].push(from.event));
  return causes;
}

test("locks that are split, joined and converted follow the releases that a table of bytes shows", () => {
  const types = fc.constantFrom("shared", "exclusive", "unlock");
  const conflict = (a, b) => a !== "unlock" && b !== "unlock" && [a, b].includes("exclusive");
  holds(many(fc.tuple(fc.nat(2), types, ranges)), (steps) => {
    const bytes = Array.from({ length: BYTES }, () => ({ held: ["unlock", "unlock", "unlock"], released: [] }));
    const calls = [];
    for (const [process, type, range] of steps) {
      const own = bytes.slice(Number(range.first), Number(range.last) + 1);
      if (own.some(({ held }) => held.some((other, by) => by !== process && conflict(other, type)))) continue;
      for (const { held, released } of own) {
        released.push({ type: held[process], event: calls.length });
        held[process] = type;
      }
      const needed = own.flatMap(({ released }) => released.filter((each) => conflict(each.type, type)));
      calls.push({ process, type, ...range, needed: new Set(needed.map(({ event }) => event)) });
    }
    const pasts = [];
    for (const [i, causes] of causesOf(calls).entries()) {
      const { process, needed } = calls[i];
      const previous = calls.slice(0, i).findLastIndex((call) => call.process === process);
      pasts[i] = new Set([i, ...[previous, ...causes].flatMap((cause) => [...(pasts[cause] ?? [])])]);
      expect(causes.filter((cause) => !needed.has(cause))).toEqual([]);
      expect([...needed].filter((release) => !pasts[i].has(release))).toEqual([]);
    }
  });
});

test("two processes lock each of 50,000 records in turn", () => {
  const RECORDS = 50_000;
  const pass = (process) =>
    Array.from({ length: RECORDS }, (_, i) => ({ process, first: BigInt(64 * i), last: BigInt(64 * i + 63) })).flatMap(
      (record) => ["exclusive", "unlock"].map((type) => ({ ...record, type })),
    );
  const causes = causesOf([...pass(0), ...pass(1)]);
  const expected = (i) => (i >= 2 * RECORDS && i % 2 === 0 ? String(i - 2 * RECORDS + 1) : "");
  expect(causes.findIndex((own, i) => own.join() !== expected(i))).toBe(-1);
});
