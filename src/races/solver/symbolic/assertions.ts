/** Finds the ways from a decision to the failure of the assertion that it is part of. */
import { calleeOf, isCall, type Block, type Instruction } from "../../ir/model.js";
import type { Failing, Point } from "./interpreter.js";

export const FAILURES = ["@__assert_fail", "@abort"];
const MAX_BLOCKS = 12;

const fails = (instruction: Instruction): boolean =>
  isCall(instruction) && FAILURES.includes(calleeOf(instruction) ?? "");

/** The call that fails, or that of a function of the module which does so at once, or which may and does not return. */
function failureIn({ instructions }: Block, { unit }: Point): Instruction | undefined {
  const blocksOf = (call: Instruction): Block[] => {
    const { blocks = [] } = unit.module.procedures.get(calleeOf(call) ?? "") ?? {};
    return instructions.at(-1)!.op === "unreachable" ? blocks : blocks.slice(0, 1);
  };
  return instructions
    .filter(isCall)
    .find((call) => fails(call) || blocksOf(call).some((block) => block.instructions.some(fails)));
}

/** An assertion's own decisions are all on its line. Those of `if (...) abort()` are not, so the first always counts. */
export function failingFrom(
  label: string,
  blocks: Map<string, Block>,
  pointOf: (instruction: Instruction) => Point,
  decision: Point,
  passed: string[] = [],
): Failing[] {
  const block = blocks.get(label)!;
  const failure = failureIn(block, decision);
  if (failure) return [{ choices: [], assertion: pointOf(failure) }];
  const last = pointOf(block.instructions.at(-1)!);
  const { op, labels } = last.instruction;
  const ways = op === "invoke" ? labels.slice(0, 1) : labels;
  const isElsewhere = ways.length > 1 && (last.source?.line !== decision.source?.line || last.key === decision.key);
  if (isElsewhere || passed.length === MAX_BLOCKS || passed.includes(label)) return [];
  return [...new Set(ways)].flatMap((next) =>
    failingFrom(next, blocks, pointOf, decision, [...passed, label]).map(({ choices, assertion }) => ({
      choices: last.note && ways.length > 1 ? [{ key: last.key, way: labels.indexOf(next) }, ...choices] : choices,
      assertion,
    })),
  );
}
