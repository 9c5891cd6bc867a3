/**
 * Brings the inputs' timestamps to one scale: microseconds, or nanoseconds if some input has those. The unit of an
 * input that states none is guessed from its first timestamp, and times of day get the date of another input.
 */
import { narrow } from "../../support/numbers.js";
import { SECOND } from "../../support/time.js";
import type { Collector, Source } from "./collector.js";
import type { Timestamp } from "./event.js";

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

/** The ticks in a second, if some usual unit makes this a date from 2001 to 2096. */
const unitOf = (timestamp: Timestamp): number | undefined =>
  [1, 1e3, 1e6, 1e9].find((unit) => timestamp >= 1e9 * unit && timestamp < 4e9 * unit);

function scaled(timestamp: Timestamp, factor: number): Timestamp {
  if (factor === 1) return timestamp;
  const isWhole = typeof timestamp === "bigint" || Number.isInteger(timestamp);
  return isWhole ? narrow(BigInt(timestamp) * BigInt(factor)) : Math.round(timestamp * factor);
}

/** Inputs that all leave their unit unstated are taken to share it, and stay as they are. */
export function unifyTimes(collector: Collector): void {
  const { events, origins } = collector;
  const first = new Map<Source, Timestamp>();
  events.forEach(({ timestamp }, i) => {
    if (timestamp && !first.has(origins[i]!)) first.set(origins[i]!, timestamp);
  });
  if ([...first.keys()].every(({ timeBase }) => timeBase === "unstated")) return;

  const units = new Map(
    [...first].map(([source, time]) => [source, source.timeBase === "unstated" ? unitOf(time) : SECOND]),
  );
  const finest = [...units.values()].includes(1e9) ? 1e9 : SECOND;
  const dated = [...first.keys()].find((source) => source.timeBase !== "day" && units.get(source));
  const anchor = dated ?? [...first.keys()].find(({ timeBase }) => timeBase === "day")!;
  const reference = (Number(first.get(anchor)) / units.get(anchor)!) * SECOND;
  const zone = dated ? new Date(reference / 1000).getTimezoneOffset() * 60 * SECOND : 0;
  const shifts = new Map<Source, number>();
  for (const [source, time] of first) {
    if (!units.get(source))
      collector.note(
        `${source.path}: its timestamps are not Unix times, so they cannot be compared with the other inputs'.`,
      );
    if (source.timeBase !== "day") continue;
    shifts.set(source, nearestDay(Number(time) + zone, reference) - Number(time));
    if (dated)
      collector.note(`Times without a date are taken as local times within 12 hours of the start of ${dated.path}.`);
  }
  events.forEach((event, i) => {
    const unit = units.get(origins[i]!);
    const shift = shifts.get(origins[i]!);
    if (event.timestamp === undefined || !unit) return;
    event.timestamp = scaled(shift ? Number(event.timestamp) + shift : event.timestamp, finest / unit);
  });
}
