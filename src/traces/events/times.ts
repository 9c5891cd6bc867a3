/**
 * Brings the inputs' timestamps to one scale: microseconds, or nanoseconds if some input has those. The unit of an
 * input that states none is guessed from its first timestamp, and times of day get the date of another input.
 */
import { narrow } from "../../support/numbers.js";
import { SECOND } from "../../support/time.js";
import type { Collector, Source } from "./collector.js";
import type { Timestamp } from "./event.js";
import { ticksPerSecond } from "./units.js";

const HOUR = 3600 * SECOND;
const DAY = 24 * HOUR;

/** The digits after a decimal point, as microseconds. */
export const microseconds = (fraction = ""): number => Number(fraction.slice(0, 6).padEnd(6, "0"));

/** A time of day on the day that brings it nearest to `reference`. */
export const nearestDay = (time: number, reference: number): number =>
  time + DAY * Math.round((reference - time) / DAY);

/** Adds whole days to a time of day until it is no more than two hours before the `previous` one in its file. */
export const afterMidnights = (time: number, previous: number): number =>
  time + DAY * Math.max(0, Math.ceil((previous - 2 * HOUR - time) / DAY));

function scaled(timestamp: Timestamp, factor: number): Timestamp {
  if (factor === 1) return timestamp;
  const isWhole = typeof timestamp === "bigint" || Number.isInteger(timestamp);
  return isWhole ? narrow(BigInt(timestamp) * BigInt(factor)) : Math.round(timestamp * factor);
}

const hasNoDate = ({ timeBase }: Source): boolean => timeBase === "day" || timeBase === "utc day";

/**
 * Inputs that all leave their unit unstated are taken to share it, and stay as they are. `offsetOf` gives the minutes
 * east of Greenwich of an input's local times, at a Unix time in milliseconds.
 */
export function unifyTimes(collector: Collector, offsetOf: (source: Source, time: number) => number): void {
  const { events, origins } = collector;
  const first = new Map([...collector.timeRanges()].map(([source, range]) => [source, range.first]));
  if ([...first.keys()].every(({ timeBase }) => timeBase === "unstated")) return;

  const units = new Map(
    [...first].map(([source, time]) => [source, source.timeBase === "unstated" ? ticksPerSecond(time) : SECOND]),
  );
  const finest = [...units.values()].includes(1e9) ? 1e9 : SECOND;
  const [dated] = [...first.keys()].some(hasNoDate) ? collector.datedInputs() : [];
  const inUtc = (source: Source): number =>
    Number(first.get(source)) -
    (source.timeBase === "day" ? offsetOf(source, dated ? dated.time / 1000 : Date.now()) * 60 * SECOND : 0);
  const anchor = [...first.keys()].find(hasNoDate);
  // With no date anywhere, the times stay local times of day.
  const localShift = dated ? 0 : -new Date().getTimezoneOffset() * 60 * SECOND;
  const shifts = new Map<Source, number>();
  for (const [source, time] of first) {
    if (!units.get(source))
      collector.note(
        `${source.path}: its timestamps are not Unix times, so they cannot be compared with the other inputs'.`,
      );
    if (!hasNoDate(source)) continue;
    shifts.set(source, nearestDay(inUtc(source), dated?.time ?? inUtc(anchor!)) + localShift - Number(time));
    if (dated)
      collector.note(`Times without a date are taken as local times within 12 hours of the start of ${dated.path}.`);
  }
  if (shifts.size === 0 && [...units.values()].every((unit) => !unit || unit === finest)) return;
  events.forEach((event, i) => {
    const unit = units.get(origins[i]!);
    const shift = shifts.get(origins[i]!);
    if (event.timestamp === undefined || !unit) return;
    event.timestamp = scaled(shift ? Number(event.timestamp) + shift : event.timestamp, finest / unit);
  });
}
