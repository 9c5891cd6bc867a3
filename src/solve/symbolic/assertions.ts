/** Finds the ways from a branch to the failure of the assertion that it is part of. */
import { calleeOf, isAnnotation, isCall, type Block, type Instruction } from "../../ir/model.js";
import type { Failing, Point } from "./interpreter.js";

export const FAILURES = ["@__assert_fail", "@abort"];
const MAX_BLOCKS = 12;

/** An assertion's own branches are all on its line. Those of `if (...) abort()` are not, so one branch always counts. */
export function failingFrom(
  label: string,
  blocks: Map<string, Block>,
  pointOf: (instruction: Instruction) => Point,
  branch: Point,
  depth = 0,
): Failing[] {
  const { instructions } = blocks.get(label)!;
  const first = instructions.find((each) => isCall(each) && !isAnnotation(each));
  if (first && FAILURES.includes(calleeOf(first) ?? "")) return [{ outcomes: [], assertion: pointOf(first) }];
  const last = pointOf(instructions.at(-1)!);
  const { op, labels } = last.instruction;
  const isElsewhere = labels.length > 1 && last.source?.line !== branch.source?.line;
  if (op !== "br" || isElsewhere || depth === MAX_BLOCKS || (first && !/^@llvm\./.test(calleeOf(first) ?? "")))
    return [];
  return labels.flatMap((next, i) =>
    failingFrom(next, blocks, pointOf, branch, depth + 1).map(({ outcomes, assertion }) => ({
      outcomes: last.note ? [i === 0, ...outcomes] : outcomes,
      assertion,
    })),
  );
}
