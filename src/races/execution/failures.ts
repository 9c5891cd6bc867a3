/** Describes why a thread cannot meet the next expected event, for the user and for the search. */
import { crc32 } from "node:zlib";
import { Halt } from "../../agent/abi/protocol.js";
import { describeCall, instructionName } from "../../recording/describe.js";
import { EntryEvent, EventHeader, SignalEvent } from "../../agent/abi/log.js";
import { signalName } from "../../support/signals.js";
import { hex } from "../../support/text.js";
import type { Failure } from "./plan.js";
import { WORD } from "./calls.js";
import type { ExpectedEvents, ExpectedEvent } from "./expected-events.js";
import type { HaltReport } from "./explorer.js";
import type { Thread } from "./state.js";

function describeExpected(expectedEvents: ExpectedEvents, expected: ExpectedEvent): string {
  const { kind, previous } = expected;
  if (kind === "hang") return "it stand still until the program was ended";
  if (kind === "timeout") return "a wait that timed out";
  if (kind === "exit") return describeExpected(expectedEvents, expectedEvents.events[previous]!);
  const body = expectedEvents.read(expected).subarray(EventHeader.size);
  if (kind === "entry") return describeCall(EntryEvent.read(body).number, body.subarray(EntryEvent.size));
  if (kind !== "fault" && kind !== "signal") return kind === "instruction" ? "a logged instruction" : "its start";
  const { signal, pc } = SignalEvent.read(body);
  return `${signalName(signal)} at ${hex(pc)}`;
}

function describeHalt({ halt, detail, pc, arguments: words, argumentCount }: HaltReport): string {
  if (halt === Halt.call) return `called ${describeCall(detail, words.subarray(0, argumentCount * WORD))}`;
  return halt === Halt.fault ? `raised ${signalName(detail)} at ${hex(pc)}` : `ran ${instructionName(detail)}`;
}

export function describeFailure(
  expectedEvents: ExpectedEvents,
  { thread, event, number, status, pc, hasYielded, met }: Thread,
  expected: ExpectedEvent,
): Failure {
  const lastGoodEvent = expected.kind === "exit" ? expectedEvents.events[met]!.previous : met;
  const where = `where the log has ${describeExpected(expectedEvents, expected)}`;
  if (!("halted" in status)) {
    const how =
      status.kind === "waiting"
        ? `waits on the futex at ${hex(status.address)}`
        : hasYielded
          ? `spins at ${hex(pc)}`
          : "cannot go on";
    return {
      kind: "deadlock",
      lastGoodEvent,
      key: `${expected.label} ${pc}`,
      detail: how,
      text: `thread ${number} ${how} ${where}`,
    };
  }
  const { halted } = status;
  const how = status.kind === "diverged" ? status.how : undefined;
  const hasOtherData =
    expected.kind === "entry" && describeHalt(halted) === `called ${describeExpected(expectedEvents, expected)}`;
  return {
    kind: "mismatch",
    lastGoodEvent,
    relaxation: status.kind === "diverged" && status.isOtherSleep ? { thread, event, calls: 0 } : undefined,
    key: `${expected.label} ${halted.detail} ${halted.pc}`,
    detail: `${halted.pc} ${halted.state} ${halted.inputHash} ${crc32(halted.arguments)}`,
    text: `thread ${number} ${describeHalt(halted)} ${how ?? (hasOtherData ? "with other data" : where)}`,
  };
}
