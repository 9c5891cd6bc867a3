/**
 * Falcon's way: a variable for every event, and all constraints in one MaxSMT problem. It is the baseline of the
 * benchmark and the oracle of the solver's tests, so it shares no encoding with the solver.
 */
import { forEachArc } from "../src/causality/graph.js";
import type { Goal, Problem, Score } from "../src/causality/solver/problem.js";
import type { Z3 } from "../src/causality/solver/z3.js";

function encode({ size, arcs, locks, conditions, preferred, threadOf }: Problem, goal: Goal): string {
  const lines: string[] = [];
  const clocks = Array.from({ length: size }, (_, v) => `c${v}`);
  const before = (a: number, b: number): string => `(< c${a} c${b})`;
  const sum = (terms: string[]): string => `(+ 0 0 ${terms.join(" ")})`;
  const failures = (claims: string[]): string => sum(claims.map((claim) => `(ite ${claim} 0 1)`));
  for (const clock of clocks) lines.push(`(declare-const ${clock} Int) (assert (>= ${clock} 0))`);
  forEachArc(arcs, (a, b) => lines.push(`(assert ${before(a, b)})`));
  for (const sections of locks)
    for (const [i, a] of sections.entries())
      for (const b of sections.slice(0, i))
        lines.push(`(assert (or ${before(a.release, b.acquire)} ${before(b.release, a.acquire)}))`);

  const woken: string[] = [];
  for (const { waits, notifies, broadcasts } of conditions) {
    for (const wait of waits) {
      const wakers = [...notifies, ...broadcasts].filter((v) => threadOf[v] !== threadOf[wait]);
      lines.push(`(declare-const waker${wait} Int)`);
      woken.push(`(or false ${wakers.map((v) => `(and (= waker${wait} ${v}) ${before(v, wait)})`).join(" ")})`);
    }
    for (const notify of notifies)
      lines.push(`(assert (<= ${sum(waits.map((wait) => `(ite (= waker${wait} ${notify}) 1 0)`))} 1))`);
  }
  for (const claim of woken) lines.push(`(assert-soft ${claim} :id wakes)`);
  const stamps: string[] = [];
  forEachArc(preferred, (a, b) => stamps.push(before(a, b)));
  if (goal === "min") lines.push(`(minimize ${sum(clocks)})`);
  else for (const claim of stamps) lines.push(`(assert-soft ${claim} :id timestamps)`);
  lines.push(
    "(check-sat)",
    `(eval ${failures(woken)} :completion true)`,
    `(eval ${goal === "min" ? sum(clocks) : failures(stamps)} :completion true)`,
  );
  return lines.join("\n");
}

export async function solveWhole(problem: Problem, goal: Goal, z3: Z3): Promise<Score | "impossible" | "timeout"> {
  const output = await z3.run(encode(problem, goal));
  if (output === undefined) return "timeout";
  if (output.startsWith("unsat")) return "impossible";
  const [, unwoken, cost] = /^sat\s+(\d+)\s+(\d+)\s*$/.exec(output) ?? [];
  if (cost === undefined) throw new Error(`z3 answered: ${output.slice(0, 500)}`);
  return { unwoken: Number(unwoken), cost: Number(cost) };
}
