/** Says how a node's replay differs from its log. */
import { closeSync, openSync } from "node:fs";
import { Mismatch } from "../agent/protocol.js";
import { describeCall, instructionName } from "../recording/describe.js";
import { readEvents } from "../recording/events.js";
import { EntryEvent, Event, FIRST_EVENT_OFFSET, InstructionEvent, SignalEvent } from "../recording/layout.js";
import type { RecordedNode } from "../recording/recording.js";
import { signalName } from "../support/signals.js";
import { hex } from "../support/text.js";
import type { StopReport } from "./node-process.js";

/** The event at `offset`, its number, and the size of its call's arguments. An exit is described by its entry. */
function expectedAt(node: RecordedNode, offset: number): { number: number; text: string; argumentsSize: number } {
  const expected = { number: 0, text: "nothing more", argumentsSize: 0 };
  const fd = openSync(node.eventsPath, "r");
  try {
    for (const { kind, body, tail, offset: at } of readEvents(fd, FIRST_EVENT_OFFSET, node.soundSize)) {
      if (at > offset) break;
      expected.number++;
      if (kind === Event.entry) {
        const { number, pc } = EntryEvent.read(body);
        expected.text = `${describeCall(number, tail)} at ${hex(pc)}`;
        expected.argumentsSize = tail.length;
      } else if (kind === Event.instruction) {
        expected.text = `a logged instruction at ${hex(InstructionEvent.read(body).pc)}`;
      } else if (kind === Event.signal) {
        const { signal, pc } = SignalEvent.read(body);
        expected.text = `${signalName(signal)} at ${hex(pc)}`;
      }
    }
  } finally {
    closeSync(fd);
  }
  return expected;
}

export function describeDivergence(node: RecordedNode, report: StopReport): string {
  const { number, text, argumentsSize } = expectedAt(node, report.eventOffset);
  const actual: Record<number, () => string> = {
    [Mismatch.call]: () =>
      `called ${describeCall(report.actual, report.arguments.subarray(0, Math.max(argumentsSize, 24)))} at ${hex(report.pc)}`,
    [Mismatch.input]: () => "passed it different data",
    [Mismatch.sent]: () => "wrote different bytes with it",
    [Mismatch.instruction]: () => `ran ${instructionName(report.actual)} at ${hex(report.pc - 1)}`,
    [Mismatch.fault]: () => `raised ${signalName(report.actual)} at ${hex(report.pc)}`,
    [Mismatch.memory]: () => "has no memory where the log puts its results",
  };
  return `diverged at event ${number}: the log has ${text}, but the replay ${actual[report.mismatch]!()}`;
}
