/** Says how a node's replay differs from its log. */
import { Mismatch } from "../../agent/abi/protocol.js";
import { describeCall, instructionName } from "../../recording/describe.js";
import { readEvents } from "../../recording/events.js";
import {
  EntryEvent,
  Event,
  FIRST_EVENT_OFFSET,
  InstructionEvent,
  SignalEvent,
  YieldEvent,
  YieldPoint,
} from "../../agent/abi/log.js";
import type { RecordedNode } from "../../recording/recording.js";
import { withFile } from "../../support/files.js";
import { signalName } from "../../support/signals.js";
import { hex } from "../../support/text.js";
import type { StopReport } from "../node/node-process.js";
import { describePages, describeRegisters } from "./drift.js";

/** The event that the log has next. An exit is described by its entry, and a fingerprint by the event after it. */
interface Expected {
  number: number;
  text: string;
  /** The size of its call's arguments. */
  argumentsSize: number;
  isPreemption: boolean;
}

function expectedAt(node: RecordedNode, report: StopReport): Expected {
  const expected = { number: 0, text: "nothing more", argumentsSize: 0, isPreemption: false };
  withFile(node.eventsPath, (fd) => {
    let followsFingerprint = false;
    for (const { kind, body, tail, thread, offset: at } of readEvents(fd, FIRST_EVENT_OFFSET, node.validSize)) {
      if (at > report.eventOffset && !followsFingerprint) break;
      followsFingerprint = kind === Event.fingerprint;
      expected.number++;
      if (thread !== report.thread) continue;
      if (kind === Event.entry) {
        const { number, pc } = EntryEvent.read(body);
        expected.text = `${describeCall(number, tail)} at ${hex(pc)}`;
        expected.argumentsSize = tail.length;
      } else if (kind === Event.instruction) {
        expected.text = `a logged instruction at ${hex(InstructionEvent.read(body).pc)}`;
      } else if (kind === Event.yield) {
        const { point, pc } = YieldEvent.read(body);
        expected.isPreemption = point === YieldPoint.state;
        expected.text = `${expected.isPreemption ? "a preemption" : "a change of thread"} at ${hex(pc)}`;
      } else if (kind === Event.signal) {
        const { signal, pc } = SignalEvent.read(body);
        expected.text = `${signalName(signal)} at ${hex(pc)}`;
      }
    }
  });
  return expected;
}

export function describeDivergence(node: RecordedNode, report: StopReport): string {
  const { number, text, argumentsSize, isPreemption } = expectedAt(node, report);
  const actual: Record<number, () => string> = {
    [Mismatch.call]: () =>
      `called ${describeCall(report.actual, report.arguments.subarray(0, Math.max(argumentsSize, 24)))} at ${hex(report.pc)}`,
    [Mismatch.input]: () => "passed it different data",
    [Mismatch.sent]: () => "wrote different bytes with it",
    [Mismatch.instruction]: () => `ran ${instructionName(report.actual)} at ${hex(report.pc - 1)}`,
    [Mismatch.fault]: () => `raised ${signalName(report.actual)} at ${hex(report.pc)}`,
    [Mismatch.memory]: () => "lacks the memory or the thread that the log names",
    [Mismatch.yield]: () =>
      isPreemption
        ? "computes on and on without coming to the state that was recorded there"
        : "goes round that loop in another state",
    [Mismatch.overrun]: () => `computes on and on at ${hex(report.pc)}, for far longer than the real run did`,
    [Mismatch.registers]: () => describeRegisters(node, report),
    [Mismatch.pages]: () => describePages(node, report),
  };
  const nearMiss = report.differingPage
    ? `. It has been there with the recorded registers, but other memory at or after ${hex(report.differingPage)}`
    : "";
  return `diverged in thread ${report.thread} at event ${number}: the log has ${text}, but the replay ${actual[report.mismatch]!()}${nearMiss}`;
}
