import { expect, test } from "vitest";
import { seededRandom } from "../../../dist/bench/workload.js";
import { check, compile, record } from "../../helpers/friday";

const SEEDS = Number(process.env.FRIDAY_ORDER_SEEDS ?? 6);
const CHILDREN = [0, 1, 2];
const NOT_STARTED = -1;

/** The parent is node 1, and child i is node i + 2. */
const BODIES = {
  count: [
    "__ALL__.filter(n => @n(x) === 1).length <= 1",
    "__ALL__.filter(n => @n(x) + @n(y) > 1).length < 3",
    "!__ALL__.some(n => @n(x) === 2 && @n(y) === 2)",
  ],
  conjunction: ["!(@2(x) === 1 && @3(y) === 0 && @4(x) === 2)", "@2(y) !== 1 || @4(x) !== 1"],
  pairs: ["__ALL__.every(a => __ALL__.every(b => a === b || @a(x) !== 2 || @b(y) !== 2))"],
  enumeration: [
    "@2(x) + @3(x) + @4(y) !== 4",
    "[@2(x) + 2].every(n => @n(y) - @3(x) < 2)",
    "__ALL__.length + @3(y) !== 4",
    "__ALL__.filter(n => @n(x) > @2(y)).length <= 1",
  ],
};
const CASES = Object.entries(BODIES).flatMap(([method, bodies]) => bodies.map((body) => ({ method, body })));

function randomScripts(seed) {
  const random = seededRandom(Math.imul(seed + 1, 2654435761) >>> 0);
  const scripts = CHILDREN.map(() => []);
  for (let i = 0; i < 22; i++) {
    const from = random(3);
    const to = (from + 1 + random(2)) % 3;
    if (random(5) < 2 && scripts[from].push(`s${to}`)) scripts[to].push(`r${from}`);
    else scripts[from].push("xy"[random(2)] + random(3));
  }
  return scripts;
}

/** Every global state of the scripts, worked out from them alone. One step past its script, a child has ended. */
function statesOf(scripts) {
  const counts = scripts.map(({ length }) => Array.from({ length: length + 3 }, (_, i) => i + NOT_STARTED));
  const tuples = counts.reduce((all, own) => all.flatMap((cut) => own.map((count) => [...cut, count])), [[]]);
  const done = (cut, child) => scripts[child].slice(0, Math.max(cut[child], 0));
  const times = (cut, child, step) => done(cut, child).filter((each) => each === step).length;
  return tuples
    .filter((cut) => CHILDREN.every((a) => CHILDREN.every((b) => times(cut, a, `r${b}`) <= times(cut, b, `s${a}`))))
    .map((cut) => ({
      all: [1, ...CHILDREN.filter((i) => cut[i] > NOT_STARTED && cut[i] <= scripts[i].length).map((i) => i + 2)],
      read(node, name) {
        if (cut[node - 2] === NOT_STARTED) throw new RangeError("not started");
        return node === 1 ? 0 : Number(done(cut, node - 2).findLast((step) => step[0] === name)?.[1] ?? 0);
      },
    }));
}

function verdictByBruteForce(body, states) {
  const evaluate = new Function("__ALL__", "read", `return ${body.replace(/@(\w)\((\w)\)/g, 'read($1, "$2")')}`);
  const isFalse = ({ all, read }) => {
    try {
      return !evaluate(all, read);
    } catch (error) {
      if (error instanceof RangeError) return false;
      throw error;
    }
  };
  const afterTheEnd = { ...states.at(-1), all: [] };
  return [...states, afterTheEnd].some(isFalse) ? "violated" : "holds";
}

test("on random runs of real processes, the verdicts are those of trying every global state", async () => {
  const puppets = compile("subjects/puppets.c");
  // The watch never fires, so that the replay's own order reads nothing, and all is found by asking.
  const script = CASES.map(({ body }, i) => `invariant "${i}" 1 watch x { return ${body} }`).join("\n");
  const seen = new Set();
  for (let seed = 0; seed < SEEDS; seed++) {
    const scripts = randomScripts(seed);
    const { logs } = await record([puppets, ...scripts.map((steps) => steps.join(""))]);
    const { invariants, errors } = JSON.parse((await check(logs, script, ["--all-orders", "--json"])).stdout);
    expect(errors).toEqual([]);
    const states = statesOf(scripts);
    CASES.forEach(({ method, body }, i) => {
      const verdict = verdictByBruteForce(body, states);
      expect(invariants[i].allOrders, `seed ${seed}: ${body}`).toMatchObject({ verdict, method });
      seen.add(`${method} ${verdict}`);
    });
  }
  expect(seen.size).toBe(2 * Object.keys(BODIES).length);
}, 600_000);
