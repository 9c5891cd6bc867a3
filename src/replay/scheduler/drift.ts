/** Says how a node's state differs from a fingerprint in its log (docs/fingerprints.md), and since when it may have. */
import { GDB_ORDER, generalRegister } from "../../../gdb-bridge/registers.js";
import { Backing, Chunk, Event, FIRST_EVENT_OFFSET, FingerprintChunk } from "../../agent/abi/log.js";
import { pageUp } from "../../agent/link.js";
import { chunksOf, readEvents, type EventCursor } from "../../recording/events.js";
import { epochAt } from "../../recording/images.js";
import type { RecordedNode } from "../../recording/recording.js";
import { contains, type Range } from "../../support/collections.js";
import { withFile } from "../../support/files.js";
import { hex } from "../../support/text.js";
import type { StopReport } from "../node/node-process.js";

type HashedRange = Range & { backing: number };

/** Visits the events before the one that was expected, with their numbers. */
function visitEarlier(
  node: RecordedNode,
  report: StopReport,
  visit: (event: EventCursor, number: number) => void,
): void {
  withFile(node.eventsPath, (fd) => {
    let number = 0;
    for (const event of readEvents(fd, FIRST_EVENT_OFFSET, report.eventOffset)) visit(event, ++number);
  });
}

function rangeHolding(fingerprint: EventCursor, place: number): HashedRange | undefined {
  for (const { kind, bytes } of chunksOf(fingerprint)) {
    if (kind !== Chunk.fingerprint) continue;
    const { address, length, backing } = FingerprintChunk.read(bytes);
    const range = { start: address, end: address + length, backing };
    if (contains(range, place)) return range;
  }
  return undefined;
}

function describeMapping(node: RecordedNode, { slicesStarted }: StopReport, range: HashedRange): string {
  if (range.backing === Backing.stack) return "a stack";
  const image = epochAt(node.epochs, slicesStarted).images.find(
    (each) => contains(each, range.start) && each.loadedAt <= slicesStarted && slicesStarted <= each.unloadedAt,
  );
  if (!image) return range.backing === Backing.file ? "a mapped file" : "the heap or other anonymous memory";
  return `the data of ${image.path}${range.end > pageUp(image.end) ? ", or the memory behind it" : ""}`;
}

/** `bits` has one for each register, in the order of a `struct sigcontext`. */
function registerNames(bits: number): string[] {
  const marks = BigUint64Array.from(GDB_ORDER, (_, index) => BigInt((bits >> index) & 1));
  return GDB_ORDER.filter((_, number) => generalRegister(Buffer.from(marks.buffer), number));
}

const wayOut = ({ isOtherMake }: StopReport): string =>
  isOtherMake
    ? ". The recording comes from another make of processor, which may be the only cause: " +
      "FRIDAY_COMPARE_PAGES=0 replays it without fingerprints"
    : "";

export function describeRegisters(node: RecordedNode, report: StopReport): string {
  let lastExit = 0;
  visitEarlier(node, report, ({ kind, thread }, number) => {
    if (kind === Event.exit && thread === report.thread) lastExit = number;
  });
  const names = registerNames(report.actual);
  const which = names.length > 0 ? `, at least in ${names.join(", ")}` : "";
  const since = lastExit ? `. They last matched at event ${lastExit}` : "";
  return `has other values in its registers there${which}${since}${wayOut(report)}`;
}

export function describePages(node: RecordedNode, report: StopReport): string {
  let hashed: { range: HashedRange; number: number }[] = [];
  visitEarlier(node, report, (event, number) => {
    if (event.kind === Event.start) hashed = [];
    const range = event.kind === Event.fingerprint && rangeHolding(event, report.actual);
    if (range) hashed.push({ range, number });
  });
  const { range } = hashed.pop()!;
  const matched = hashed.findLast((earlier) => earlier.range.end >= range.end);
  const since = matched ? `It last matched at event ${matched.number}` : "No earlier fingerprint has all of that range";
  const place = `between ${hex(range.start)} and ${hex(range.end)}, in ${describeMapping(node, report, range)}`;
  return `has other memory there, ${place}. ${since}${wayOut(report)}`;
}
