import { formatOf, writeDiagram } from "../diagram/write.js";
import { Status } from "../support/errors.js";
import { describeOrder } from "../traces/output/report.js";
import { checkOutput, modeFor, orderInputs, tell } from "./order.js";
import type { DiagramArguments } from "./trace-options.js";

export async function diagram(given: DiagramArguments): Promise<number> {
  const { inputs, output, lanes, fold } = given;
  formatOf(output);
  checkOutput(output, inputs);
  const ordered = await orderInputs(given);
  const said = writeDiagram(ordered, output, { lanes, fold, mode: modeFor(inputs) });
  tell([...describeOrder(ordered, 0), ...said]);
  return ordered.trace.damaged ? Status.damaged : Status.fine;
}
