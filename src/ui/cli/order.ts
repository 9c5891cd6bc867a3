/** `friday order`, and the handling of inputs and outputs that `friday diagram` shares. */
import { accessSync, constants, existsSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { PRIVATE_FILE } from "../../recording/folder.js";
import { Status, UserError, reason } from "../../support/errors.js";
import { printable, toJson } from "../../support/text.js";
import { parseDuration } from "../../support/time.js";
import { identityOf } from "../../traces/choose-drivers.js";
import type { Mark } from "../../traces/events/driver.js";
import { isRecording } from "../../traces/drivers/recording/index.js";
import { splitArgument } from "../../traces/input.js";
import { orderTrace, type Order } from "../../traces/order/order.js";
import { describeOrder, reportOn } from "../../traces/output/report.js";
import { toShiviz } from "../../traces/output/shiviz.js";
import { toTaz } from "../../traces/output/taz.js";
import { printPieces, writePieces } from "../../traces/output/write.js";
import { readTrace } from "../../traces/read.js";
import type { OrderArguments, TraceArguments } from "./trace-options.js";

export const recordingsAmong = (inputs: string[]): string[] =>
  inputs.map((input) => splitArgument(input).path).filter(isRecording);

/** Refuses an output that cannot be written. This is called before the work, which would otherwise be lost. */
export function checkOutput(path: string, inputs: string[]): void {
  if (inputs.some((input) => identityOf(splitArgument(input).path) === identityOf(path)))
    throw new UserError(`${path} is an input, and would be overwritten.`);
  const folder = inputs
    .map((input) => splitArgument(input).path)
    .find((each) => identityOf(path).startsWith(`${identityOf(each)}/`));
  if (folder !== undefined && !isRecording(folder) && existsSync(path))
    throw new UserError(`${path} is in the folder ${folder}, so it is an input, and would be overwritten.`);
  try {
    const status = statSync(path, { throwIfNoEntry: false });
    if (status?.isDirectory()) throw new Error("it is a folder");
    accessSync(status ? path : dirname(resolve(path)), constants.W_OK);
  } catch (error) {
    throw new UserError(`cannot write ${path}: ${reason(error)}`);
  }
}

/** What is made of a recording is as private as the recording. */
export const modeFor = (inputs: string[]): number | undefined =>
  recordingsAmong(inputs).length > 0 ? PRIVATE_FILE : undefined;

export async function orderInputs(given: TraceArguments, marks?: Mark[]): Promise<Order> {
  const { inputs, goal, pattern: patterns, encoding, zone: zones, dateOrder, replay } = given;
  if (given.year !== undefined && !/^(19[7-9]|2[01]\d)\d$/.test(given.year))
    throw new UserError(`--year takes a year from 1970 to 2199, and not "${given.year}".`);
  const year = given.year === undefined ? undefined : Number(given.year);
  const budget = parseDuration(given.budget) / 1000;
  const [from, to] = [given.from, given.to].map((clock) => (clock === undefined ? undefined : parseDuration(clock)));
  if ((from ?? to) !== undefined && recordingsAmong(inputs).length < inputs.length)
    throw new UserError("--from and --to are clocks in a recording, so all inputs must be recordings.");
  const options = { patterns, encoding, zones, dateOrder, year, from, to, output: replay, marks };
  return orderTrace(await readTrace(inputs, options), { goal, budget });
}

export function tell(lines: string[]): void {
  for (const line of lines) process.stderr.write(`${printable(line)}\n`);
}

export async function order(given: OrderArguments): Promise<number> {
  const { inputs, report, races } = given;
  const output = given.output === "-" ? undefined : given.output;
  for (const path of [output, report]) if (path !== undefined) checkOutput(path, inputs);
  if (output && report && resolve(output) === resolve(report))
    throw new UserError("-o and --report name the same file.");
  const format = given.format ?? (/\.shiviz$/i.test(output ?? "") ? "shiviz" : "taz");
  const ordered = await orderInputs(given);
  const pieces = format === "shiviz" ? toShiviz(ordered) : toTaz(ordered);
  if (output === undefined) await printPieces(pieces);
  else writePieces(output, pieces, modeFor(inputs));
  if (report !== undefined) writePieces(report, [toJson(reportOn(ordered)), "\n"]);
  tell(describeOrder(ordered, races ? Infinity : 0));
  await new Promise((done) => process.stderr.write("", done));
  return ordered.trace.damaged ? Status.damaged : Status.fine;
}
