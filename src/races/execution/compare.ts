/** Compares the call, fault or instruction at which a thread has halted with its next expected event. */
import { syscallName } from "../../agent/link.js";
import { Halt } from "../../agent/abi/protocol.js";
import { EntryEvent, EventHeader, InstructionEvent } from "../../agent/abi/log.js";
import { sameArguments, sameButForDuration } from "./calls.js";
import type { ExpectedEvents, ExpectedEvent } from "./expected-events.js";
import { ARGUMENTS_AT } from "./events.js";
import type { HaltReport } from "./explorer.js";

/** `otherSleep` means that only the duration of a sleep or a timeout differs. */
export function compare(
  expectedEvents: ExpectedEvents,
  expected: ExpectedEvent,
  halted: HaltReport,
): "same" | "otherSleep" | "other" {
  const { kind, label } = expected;
  if (halted.halt === Halt.fault)
    return kind === "fault" && label === `signal ${halted.detail} ${halted.pc}` ? "same" : "other";
  if (halted.halt === Halt.instruction)
    return kind === "instruction" &&
      InstructionEvent.read(expectedEvents.read(expected), EventHeader.size).pc === halted.pc
      ? "same"
      : "other";
  const name = syscallName(halted.detail);
  if (kind !== "entry" || label !== `${name} ${halted.pc}`) return "other";
  const entry = expectedEvents.read(expected);
  const calls = [name, entry.subarray(ARGUMENTS_AT), halted.arguments, halted.pointers] as const;
  if (EntryEvent.read(entry, EventHeader.size).inputHash === halted.inputHash && sameArguments(...calls)) return "same";
  return sameButForDuration(...calls) ? "otherSleep" : "other";
}
