import fc from "fast-check";
import { expect, test } from "vitest";
import { formOf } from "../../../dist/src/session/all-orders/search/forms.js";
import { decide } from "../../../dist/src/session/all-orders/search/decide.js";
import { enumerate } from "../../../dist/src/session/all-orders/search/enumerate.js";
import { Variable, globalStateAt } from "../../../dist/src/session/all-orders/search/lattice.js";
import { cutWithMost } from "../../../dist/src/session/all-orders/search/antichain.js";
import { holds } from "../../helpers/properties";

const NODES = [0, 1, 2, 3];
/** Each step sets a node's value, after receiving messages from up to two nodes. */
const executions = fc
  .array(fc.tuple(fc.nat(3), fc.nat(2), fc.subarray(NODES, { maxLength: 2 })), { maxLength: 22, size: "max" })
  .map((steps) => {
    const lattice = NODES.map(() => [new Int32Array(NODES.length)]);
    const variables = NODES.map((nodeIndex) => new Variable(nodeIndex));
    for (const nodeIndex of NODES) variables[nodeIndex].add({ nodeIndex, state: 0, value: 0 });
    for (const [nodeIndex, value, heard] of steps) {
      const clock = Int32Array.from(NODES, (i) =>
        Math.max(...[nodeIndex, ...heard].map((from) => lattice[from].at(-1)[i])),
      );
      clock[nodeIndex]++;
      variables[nodeIndex].add({ nodeIndex, state: lattice[nodeIndex].length, value });
      lattice[nodeIndex].push(clock);
    }
    const tuples = lattice.reduce((all, states) => all.flatMap((cut) => states.map((_, i) => [...cut, i])), [[]]);
    const cuts = tuples.filter((cut) =>
      cut.every((state, nodeIndex) => lattice[nodeIndex][state].every((n, i) => n <= cut[i])),
    );
    return { lattice, variables, cuts };
  });

const truth = (value) => (value ? "true" : "false");

function expectExact({ cuts }, predicate, counterexample) {
  const violating = cuts.filter((cut) => predicate(globalStateAt(cut)) === "false").map(String);
  if (counterexample) expect(violating).toContain(String(counterexample));
  else expect(violating).toEqual([]);
}

test("enumeration runs a predicate once for each combination of values that some cut has", () => {
  holds(executions, ({ lattice, variables, cuts }) => {
    const seen = [];
    expect(enumerate(lattice, ({ read }) => truth(seen.push(variables.map(read).join())))).toBeUndefined();
    const expected = new Set(cuts.map((cut) => variables.map((variable) => variable.valueAt(cut)).join()));
    expect(seen.sort()).toEqual([...expected].sort());
  });
});

test("enumeration follows reads that depend on other reads", () => {
  holds(executions, fc.nat(6), (execution, sum) => {
    const { lattice, variables } = execution;
    const predicate = ({ read }) =>
      truth(read(variables[read(variables[3])]) + 2 * read(variables[read(variables[0]) + 1]) !== sum);
    expectExact(execution, predicate, enumerate(lattice, predicate));
  });
});

test("no cut has more nodes that meet a condition than the one that matching finds", () => {
  holds(executions, fc.nat(2), ({ lattice, variables, cuts }, wanted) => {
    const count = (cut) => variables.filter((variable) => variable.valueAt(cut) === wanted).length;
    const meets = variables.map(({ changes }) => changes.map(({ value }) => value === wanted));
    const cut = cutWithMost(lattice, meets);
    expect(cuts.map(String)).toContain(String(cut));
    expect(count(cut)).toBe(Math.max(...cuts.map(count)));
  });
});

test.each(["count", "conjunction", "pairs"])("the method for the form %s agrees with trying every cut", (kind) => {
  const seen = new Set();
  holds(executions, fc.nat(2), fc.nat(3), (execution, value, bound) => {
    const { lattice, variables } = execution;
    const values = ({ read, listedNodes = NODES }) =>
      [...new Set(listedNodes)].map((nodeIndex) => read(variables[nodeIndex]));
    const has = (globalState) => values(globalState).map((each) => each === value);
    const differ = (globalState) =>
      values(globalState).every((a, i, all) => all.every((b, k) => i === k || a + b !== 4));
    const [whole, parts] = {
      count: [
        (globalState) => has(globalState).filter(Boolean).length <= bound,
        [(globalState) => has(globalState).includes(true), (globalState) => has(globalState).includes(false)],
      ],
      conjunction: [
        (globalState) => has(globalState).slice(bound).includes(false),
        variables.slice(bound).map((variable) => (globalState) => globalState.read(variable) !== value),
      ],
      pairs: [differ, [differ]],
    }[kind];
    const [predicate, ...pieces] = [whole, ...parts].map((each) => (globalState) => truth(each(globalState)));
    const { method, counterexample } = decide(lattice, predicate, { kind, parts: pieces });
    expect(method).toBe(kind);
    expectExact(execution, predicate, counterexample);
    seen.add(counterexample === undefined);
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
