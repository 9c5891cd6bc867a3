/** For prediction: finds the routes through the control-flow graph from a decision to a failing assertion. */
import { calleeOf, isCall, type Block, type Instruction } from "../../ir/model.js";
import type { FailureRoute, Point } from "./interpreter.js";

export const FAILURES = ["@__assert_fail", "@__assert_perror_fail", "@abort"];
const MAX_BLOCKS = 12;
/** A failure is looked for in so many levels of helper functions. */
const MAX_DEPTH = 3;

const fails = (instruction: Instruction): boolean =>
  isCall(instruction) && FAILURES.includes(calleeOf(instruction) ?? "");

/**
 * The call in a block that makes the program fail. That is a direct call of one of `FAILURES`, or a call of a function
 * in the same module that makes such a call: in its first block, or anywhere if the function does not return.
 */
function failureIn({ instructions }: Block, point: Point, depth = 0): Instruction | undefined {
  const { unit } = point;
  const failsWithin = (call: Instruction): boolean => {
    const { blocks = [] } = unit.module.procedures.get(calleeOf(call) ?? "") ?? {};
    const certain = instructions.at(-1)!.op === "unreachable" ? blocks : blocks.slice(0, 1);
    return depth < MAX_DEPTH && certain.some((block) => failureIn(block, point, depth + 1));
  };
  return instructions.filter(isCall).find((call) => fails(call) || failsWithin(call));
}

/**
 * The routes from the block `label`, which is a successor of `decision`. A route may pass further decisions only on the
 * same source line, as those of one `assert(a || b)` are. The failure itself may be on any line, as in `if (...)
 * abort()`.
 */
export function failureRoutesFrom(
  label: string,
  blocks: Map<string, Block>,
  pointOf: (instruction: Instruction) => Point,
  decision: Point,
  passed: string[] = [],
): FailureRoute[] {
  const block = blocks.get(label)!;
  const failure = failureIn(block, decision);
  if (failure) return [{ choices: [], assertion: pointOf(failure) }];
  const last = pointOf(block.instructions.at(-1)!);
  const { op, labels } = last.instruction;
  const successors = op === "invoke" ? labels.slice(0, 1) : labels;
  const isElsewhere =
    successors.length > 1 && (last.source?.line !== decision.source?.line || last.key === decision.key);
  if (isElsewhere || passed.length === MAX_BLOCKS || passed.includes(label)) return [];
  return [...new Set(successors)].flatMap((next) =>
    failureRoutesFrom(next, blocks, pointOf, decision, [...passed, label]).map(({ choices, assertion }) => ({
      choices:
        last.note && successors.length > 1 ? [{ key: last.key, label: labels.indexOf(next) }, ...choices] : choices,
      assertion,
    })),
  );
}
