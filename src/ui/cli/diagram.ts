/** `friday diagram`. */
import { formatOf, writeDiagram } from "../../traces/diagram/write.js";
import { Status, UserError } from "../../support/errors.js";
import type { Mark } from "../../traces/events/driver.js";
import { describeOrder } from "../../traces/output/report.js";
import { checkOutput, modeFor, orderInputs, recordingsAmong, tell } from "./order.js";
import type { DiagramArguments } from "./trace-options.js";

/** Checks the recording as `friday check` does. There are no marks if that did not come to a verdict. */
async function runScript(
  script: string,
  { inputs, symbols, replay }: DiagramArguments,
): Promise<{ status: number; marks?: Mark[] }> {
  const [folder, ...others] = recordingsAmong(inputs);
  if (folder === undefined || others.length > 0)
    throw new UserError("--script needs exactly one recording among the inputs.");
  if (!replay) throw new UserError("--script replays the recording, so it cannot go with --no-replay.");
  const { runOnScreen } = await import("../screen/run.js");
  let marks: Mark[] | undefined;
  const status = await runOnScreen({ folder, symbols }, async (session) => {
    const result = await session.request("reportCheck", { script, withMarks: true });
    marks = result.marks;
    return result;
  });
  return { status, marks: status === Status.usage ? undefined : marks };
}

export async function diagram(given: DiagramArguments): Promise<number> {
  const { inputs, output, script, fold } = given;
  formatOf(output);
  checkOutput(output, inputs);
  const { status, marks } = script === undefined ? { status: Status.fine, marks: [] } : await runScript(script, given);
  if (!marks) return status;
  const ordered = await orderInputs(given, marks);
  const lanes = given.lanes === "all" ? "all" : given.lanes?.split(",").map((name) => name.trim());
  const said = writeDiagram(ordered, output, { lanes, fold, mode: modeFor(inputs) });
  tell([...describeOrder(ordered, 0), ...said]);
  return ordered.trace.damaged || status === Status.damaged ? Status.damaged : Status.fine;
}
