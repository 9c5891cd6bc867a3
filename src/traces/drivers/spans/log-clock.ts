/**
 * Finds how far a log's clock is from that of the spans which its lines name.
 *
 * A line cannot be logged before its span starts, which gives a least shift. It can be logged after the span has ended,
 * so there is no greatest. Mostly the two are one clock, perhaps read in different zones, and that is preferred: lines
 * that are a little late, like those of an access log, are then late. Only if that leaves most lines far outside their
 * spans does the log have a clock of its own.
 */
import { SECOND } from "../../../support/time.js";
import { hasEnded, type Span } from "./store.js";

export interface TimedLine {
  time: number;
  span: Span;
}

/** What is to be added to the log's times lies between these. */
export interface Shift {
  least: number;
  most: number;
}

const ZONE_STEP = 15 * 60 * SECOND;
/** Lines that all miss their spans by more than this are not just late. One line alone is weaker evidence. */
const MAX_LATENESS = SECOND;
const MAX_LATENESS_OF_ONE = 60 * SECOND;

/** A time stands for any from itself up to this many microseconds later. */
export const uncertaintyOf = (times: number[]): number =>
  ([SECOND, SECOND / 100, SECOND / 1000].find((unit) => times.every((time) => time % unit === 0)) ?? 1) - 1;

export function estimateShift(lines: TimedLine[], uncertainty: number): Shift {
  const toStart = ({ time, span }: TimedLine): number => span.start.earliest - time - uncertainty;
  const toEnd = ({ time, span }: TimedLine): number => (hasEnded(span) ? span.end.latest - time : Infinity);
  const inside = (shift: number): TimedLine[] => lines.filter((line) => toStart(line) <= shift && shift <= toEnd(line));

  const needed = Float64Array.from(lines, toStart).sort();
  const least = needed.at(-1)!;
  const zone = ZONE_STEP * Math.round(needed[needed.length >> 1]! / ZONE_STEP);
  const usual = inside(0).length > 0 && inside(0).length >= inside(zone).length ? 0 : zone;
  const fitting = inside(least);
  const lateness = lines.length > 1 ? MAX_LATENESS : MAX_LATENESS_OF_ONE;
  const hasOwnClock =
    least > usual
      ? fitting.length > inside(usual).length
      : usual - least > lateness + uncertainty && fitting.length > 2 * inside(usual).length;
  if (!hasOwnClock) return { least: usual, most: usual };
  const most = fitting.reduce((bound, line) => Math.min(bound, toEnd(line)), Infinity);
  return { least, most: Number.isFinite(most) ? most : least };
}
