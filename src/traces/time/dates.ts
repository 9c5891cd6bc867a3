/** Settles the dates of logs: whether the day or the month comes first, and in which year they lie. */
import { statSync } from "node:fs";
import { groupBy } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";
import type { DatedInput, Input } from "../events/driver.js";
import { listPaths } from "../events/collector.js";
import type { LogClock, Unresolved } from "./log-clock.js";
import { DAY_MILLISECONDS, LEAP_YEAR, midnightOf, type CalendarDate, type DateOrder } from "./timestamps.js";

type Note = (text: string) => void;

const ORDER_NAMES = { ymd: "year first", mdy: "month first", dmy: "day first" };
/** A log's last entry may seem this much later than its file, as zones and clocks differ. */
const FILE_TIME_SLACK = 2 * DAY_MILLISECONDS;
/** A 29 February comes at least this often. */
const LEAP_PERIOD = 8;

const sameDay = (a: CalendarDate, b: CalendarDate): boolean =>
  a.year === b.year && a.month === b.month && a.day === b.day;

/** A date without a year is month first in `ymd` too. */
const reading = ({ readings }: Unresolved, order: DateOrder): CalendarDate | undefined => {
  const monthFirst = readings!.get("mdy");
  return readings!.get(order) ?? (order === "ymd" && monthFirst?.year === undefined ? monthFirst : undefined);
};

/** A pipe has been written just now. */
const writtenAt = ({ path }: Input): number =>
  (path !== "-" && statSync(path, { throwIfNoEntry: false })?.mtimeMs) || Date.now();

/** An order that puts no date years after the file was written. Of those, the one whose dates lie closest together, and then the latest year. */
function likeliest(orders: DateOrder[], entries: Unresolved[], input: Input): DateOrder | undefined {
  const thisYear = new Date(writtenAt(input)).getUTCFullYear();
  const scores = orders.map((order) => {
    const [first, last] = [entries[0]!, entries.at(-1)!].map((entry) => reading(entry, order)!) as [
      CalendarDate,
      CalendarDate,
    ];
    const year = last.year ?? thisYear;
    const length = midnightOf(last, last.year ?? LEAP_YEAR) - midnightOf(first, first.year ?? LEAP_YEAR);
    return { order, isFuture: Number(year > thisYear), length: length < 0 ? Number.MAX_SAFE_INTEGER : length, year };
  });
  return scores.sort((a, b) => a.isFuture - b.isFuture || a.length - b.length || b.year - a.year)[0]?.order;
}

/**
 * Chooses one order for each file's dates such as 10/03/2024. A file settles that itself if only one order makes all
 * of them exist. Otherwise it is the `given` one, or a guess that the user is told of.
 */
export function chooseDateOrders(clocks: LogClock[], given: DateOrder | undefined, note: Note): void {
  const files = [...groupBy(clocks, ({ input }) => input)].flatMap(([input, own]) => {
    const entries = own.flatMap(({ unresolved }) => unresolved.filter(({ readings }) => readings));
    const possible = [...(entries[0]?.readings!.keys() ?? [])].filter((order) =>
      entries.every(({ readings }) => readings!.has(order)),
    );
    return entries.length > 0 ? [{ input, entries, possible }] : [];
  });
  const settled = files.filter(({ possible }) => possible.length === 1).map(({ possible }) => possible[0]!);
  for (const { input, entries, possible } of files) {
    const fitsGiven = given !== undefined && entries.every((entry) => reading(entry, given));
    const order = fitsGiven
      ? given
      : (possible.find((each) => settled.includes(each)) ?? likeliest(possible, entries, input));
    if (!order) throw new UserError(`${input.path}: some of its dates have the day first, and some the month.`);
    const matters = entries.some((entry) =>
      possible.some((other) => !sameDay(reading(entry, other)!, reading(entry, order)!)),
    );
    if (given && !fitsGiven)
      note(`${input.path}: its dates cannot be ${ORDER_NAMES[given]}, and are read ${ORDER_NAMES[order]}.`);
    else if (!given && matters) {
      const flags = possible.map((each) => `--date-order ${each}`).join(" or ");
      note(`${input.path}: its dates are ambiguous, and are read ${ORDER_NAMES[order]}. Settle that with ${flags}.`);
    }
    for (const entry of entries) entry.date = reading(entry, order);
  }
}

/** One clock's dates that have no year, each with the number of New Years since the first. */
class YearlessDates {
  readonly dates: CalendarDate[];
  private readonly turns: number[] = [];

  constructor(readonly clock: LogClock) {
    this.dates = clock.unresolved.flatMap(({ date }) => (date && date.year === undefined ? [date] : []));
    let turns = 0;
    for (const [i, { month, day }] of this.dates.entries()) {
      const previous = this.dates[i - 1] ?? { month, day };
      if (month <= previous.month - 6) turns++;
      // A line of the old year that was written late.
      else if (previous.month === 1 && previous.day === 1 && month === 12 && day === 31) turns--;
      this.turns.push(turns);
    }
  }

  /** The Unix time in milliseconds of the date at `index`, if the first lies in `year`. */
  timeOf(index: number, year: number): number {
    const { month, day } = this.dates.at(index)!;
    return Date.UTC(year + this.turns.at(index)!, month - 1, day);
  }

  /** The first year that brings the log nearest to the time from `from` to `to`, in Unix milliseconds. Of equals, the latest. */
  nearestYear(from: number, to = from): number {
    const distance = (year: number): number =>
      Math.max(this.timeOf(0, year) - to, from - this.timeOf(-1, year) - DAY_MILLISECONDS, 0);
    const year = new Date(to).getUTCFullYear();
    return [year + 1, year, year - 1].reduce((best, each) => (distance(each) < distance(best) ? each : best));
  }

  existIn(year: number): boolean {
    return this.dates.every((date, i) => !Number.isNaN(midnightOf(date, year + this.turns[i]!)));
  }

  setYear(year: number): void {
    if (!this.existIn(year))
      throw new UserError(
        `${this.clock.input.path} has a 29 February, so it cannot begin in ${year}. Give its year with --year.`,
      );
    for (const [i, date] of this.dates.entries()) date.year = year + this.turns[i]!;
  }
}

/** Each log's first year, if they all lie as near together as they can, and the earliest begins in `year`. */
function yearsFrom(logs: YearlessDates[], year: number): number[] {
  // The longest log is placed first, and each other one next to all that have been placed.
  const length = (log: YearlessDates): number => log.timeOf(-1, year) - log.timeOf(0, year);
  const placed = new Map<YearlessDates, number>();
  let from = Infinity;
  let to = -Infinity;
  for (const log of logs.toSorted((a, b) => length(b) - length(a))) {
    const first = placed.size === 0 ? year : log.nearestYear(from, to);
    placed.set(log, first);
    from = Math.min(from, log.timeOf(0, first));
    to = Math.max(to, log.timeOf(-1, first));
  }
  const years = logs.map((log) => placed.get(log)!);
  const earliest = years.reduce((a, b) => Math.min(a, b));
  return years.map((each) => each + year - earliest);
}

/** The latest years in which all the dates exist, and none is later than the files. */
function yearsByFileTimes(logs: YearlessDates[]): number[] {
  const written = logs.reduce((latest, { clock }) => Math.max(latest, writtenAt(clock.input)), 0) + FILE_TIME_SLACK;
  const thisYear = new Date(written).getUTCFullYear();
  for (let year = thisYear; year >= thisYear - LEAP_PERIOD; year--) {
    const years = yearsFrom(logs, year);
    if (logs.every((log, i) => log.timeOf(-1, years[i]!) <= written && log.existIn(years[i]!))) return years;
  }
  return yearsFrom(logs, thisYear);
}

/** Gives years to the dates of syslog and its like: from `--year`, else from an input that has years, else from the files' times. */
export function chooseYears(
  clocks: LogClock[],
  given: number | undefined,
  dated: DatedInput | undefined,
  note: Note,
): void {
  const logs = clocks.map((clock) => new YearlessDates(clock)).filter(({ dates }) => dates.length > 0);
  if (logs.length === 0) return;
  const years =
    given !== undefined
      ? yearsFrom(logs, given)
      : dated
        ? logs.map((log) => log.nearestYear(dated.time / 1000, dated.lastTime / 1000))
        : yearsByFileTimes(logs);
  for (const [i, log] of logs.entries()) log.setYear(years[i]!);
  if (given !== undefined) return;
  const paths = listPaths(logs.map(({ clock }) => clock.input.path));
  const reason = dated ? `to be near ${dated.path}` : "by when the files were written";
  const first = years.reduce((a, b) => Math.min(a, b));
  note(`The dates in ${paths} have no year, and are taken to begin in ${first}, ${reason}. Settle that with --year.`);
}
