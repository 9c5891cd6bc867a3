/**
 * Turns the wall-clock times of logs into Unix times. That waits until all inputs have been read, as a later line or
 * another file may tell what a timestamp leaves out. Whatever has to be assumed is told to the user, with its flag.
 */
import { memo } from "../../support/collections.js";
import { SECOND } from "../../support/time.js";
import { listPaths } from "../events/collector.js";
import type { ReadOptions, Sink } from "../events/driver.js";
import { afterMidnights, nearestDay } from "../events/times.js";
import { chooseDateOrders, chooseYears } from "./dates.js";
import type { LogClock, Unresolved } from "./log-clock.js";
import { DAY_MILLISECONDS, midnightOf } from "./timestamps.js";
import { GivenZones, LOCAL_ZONE, findZone, fixedZone, formatOffset, meaningsOf, type Zone } from "./zones.js";

const MINUTE_MILLISECONDS = 60_000;

/** The offsets that a zone may have at a wall-clock time, given in milliseconds as if it were UTC. */
function offsetsAt(zone: Zone, wall: number): number[] {
  const before = zone.offsetAt(wall - DAY_MILLISECONDS);
  const after = zone.offsetAt(wall + DAY_MILLISECONDS);
  if (before === after) return [before];
  const possible = [before, after].filter((offset) => zone.offsetAt(wall - offset * MINUTE_MILLISECONDS) === offset);
  return possible.length > 0 ? possible : [before];
}

/** Resolves the timestamps of one clock. */
class Resolver {
  /** Whether a timestamp was read in this machine's zone for want of a better one. */
  assumesLocalZone = false;
  private readonly knownZones = new Map<string, Zone>();
  /** The last lookup, which holds for the whole minute. */
  private cached: { zone?: Zone; minute?: number; offsets: number[] } = { offsets: [] };

  constructor(
    private readonly clock: LogClock,
    private readonly given: Zone | undefined,
    private readonly sink: Sink,
  ) {}

  /**
   * When summer time ends, an hour's wall-clock times come twice. A log is in the second of those hours once its time
   * has jumped back.
   */
  resolveDated(entries: Unresolved[]): void {
    let previous = -Infinity;
    let hasJumpedBack = false;
    let isAmbiguous = false;
    for (const entry of entries) {
      const midnight = midnightOf(entry.date!, entry.date!.year!);
      const wall = midnight + Math.floor(entry.time / 1000);
      const offsets = this.offsetsOf(entry, wall);
      const isRepeated = offsets.length > 1;
      const wasBack: boolean = hasJumpedBack;
      hasJumpedBack = isRepeated && (wasBack || wall < previous - MINUTE_MILLISECONDS);
      if (isRepeated) isAmbiguous = !hasJumpedBack;
      previous = wall;
      entry.event.timestamp = (midnight - offsets[Number(hasJumpedBack)]! * MINUTE_MILLISECONDS) * 1000 + entry.time;
    }
    if (isAmbiguous)
      this.sink.note(
        `${this.clock.input.path}: some entries lie in the hour that comes twice when summer time ends, and are taken to be in the first. Settle that with an offset in ${this.flag("OFFSET")}.`,
      );
  }

  /** Times of day become UTC times of day, which go on past midnight. `near` is a Unix time in microseconds. */
  resolveUndated(entries: Unresolved[], near: number): void {
    let previous = 0;
    for (const entry of entries) {
      previous = afterMidnights(entry.time, previous);
      entry.event.timestamp = previous - this.zoneOf(entry, near / 1000).offsetAt(near / 1000) * 60 * SECOND;
    }
  }

  private flag(value: string): string {
    return `--zone ${this.clock.host}=${value}`;
  }

  private offsetsOf(entry: Unresolved, wall: number): number[] {
    const zone = this.zoneOf(entry, wall);
    const minute = Math.floor(wall / MINUTE_MILLISECONDS);
    if (this.cached.zone !== zone || this.cached.minute !== minute)
      this.cached = { zone, minute, offsets: offsetsAt(zone, wall) };
    return this.cached.offsets;
  }

  private zoneOf({ zone: stated, zoneName }: Unresolved, time: number): Zone {
    return memo(this.knownZones, stated ?? `default ${zoneName}`, () => {
      const zone = stated ? this.interpret(stated, time) : zoneName ? findZone(zoneName)! : this.defaultZone();
      const origin = stated ? "" : zoneName ? " (--pattern)" : this.given ? " (--zone)" : " (assumed)";
      this.clock.zones.add(zone.name + origin);
      return zone;
    });
  }

  private defaultZone(): Zone {
    this.assumesLocalZone ||= !this.given;
    return this.given ?? LOCAL_ZONE;
  }

  private interpret(stated: string, time: number): Zone {
    const { path } = this.clock.input;
    // CET is also the name of a zone with summer time, but in a timestamp it means the winter's offset.
    const named = /^(?!UTC$|GMT$)[A-Z][A-Za-z]{2,4}$/.test(stated) ? undefined : findZone(stated);
    if (named) return named;
    const meanings = meaningsOf(stated, time);
    const asZone = (offset: number): Zone => fixedZone(offset, `${stated} (${formatOffset(offset)})`);
    if (meanings.length === 1) return asZone(meanings[0]!.offset);
    if (meanings.length === 0) {
      if (!this.given)
        this.sink.note(
          `${path}: friday does not know the zone ${stated}, and reads it as ${LOCAL_ZONE.name}. Settle that with ${this.flag("ZONE")}.`,
        );
      return this.given ?? LOCAL_ZONE;
    }
    const meaningIn = (zone: Zone): number | undefined =>
      offsetsAt(zone, time).find((offset) => meanings.some((each) => each.offset === offset));
    const settled = this.given && meaningIn(this.given);
    if (settled !== undefined) return asZone(settled);
    const offset = meaningIn(LOCAL_ZONE) ?? meanings[0]!.offset;
    const choices = meanings.map((each) => `${formatOffset(each.offset)} as in ${each.example}`).join(" or ");
    this.sink.note(
      `${path}: the zone ${stated} is ambiguous (${choices}), and is read as ${formatOffset(offset)}. Settle that with ${this.flag("ZONE")}.`,
    );
    return asZone(offset);
  }
}

export function resolveTimes(clocks: LogClock[], sink: Sink, { zones, dateOrder, year }: ReadOptions): void {
  const given = new GivenZones(zones);
  const note = (text: string): void => sink.note(text);
  const resolvers = new Map(
    clocks.map((clock) => [
      clock,
      new Resolver(clock, given.for(clock.host, clock.input.path, clock.input.host), sink),
    ]),
  );
  const resolveDated = (entriesOf: (clock: LogClock) => Unresolved[]): void => {
    for (const [clock, resolver] of resolvers) resolver.resolveDated(entriesOf(clock));
  };

  chooseDateOrders(clocks, dateOrder, note);
  const yearless = new Map(
    clocks.map((clock) => [clock, clock.unresolved.filter(({ date }) => date && date.year === undefined)]),
  );
  resolveDated(({ unresolved }) => unresolved.filter(({ date }) => date?.year !== undefined));
  if ([...yearless.values()].some((entries) => entries.length > 0)) {
    chooseYears(clocks, year, sink.datedInputs()[0], note);
    resolveDated((clock) => yearless.get(clock)!);
  }

  if (clocks.every(({ unresolved }) => unresolved.length === 0)) return;
  const dated = sink.datedInputs();
  for (const [{ input, unresolved }, resolver] of resolvers) {
    const entries = unresolved.filter(({ date }) => !date);
    if (entries.length === 0) continue;
    const own = dated.find(({ path }) => path === input.path);
    resolver.resolveUndated(entries, (own ?? dated[0])?.time ?? Date.now() * 1000);
    const first = entries[0]!.event.timestamp as number;
    // Beside dates in the same file they get their day here, and otherwise in `unifyTimes`.
    if (own) for (const { event } of entries) (event.timestamp as number) += nearestDay(first, own.time) - first;
    else sink.setTimeBase(input, "utc day");
  }

  const assuming = clocks.filter((clock) => resolvers.get(clock)!.assumesLocalZone);
  const logPaths = new Set(clocks.map(({ input }) => input.path));
  const isOtherZoneKnown =
    dated.some(({ path }) => !logPaths.has(path)) ||
    clocks.some((clock) => clock.statesZone || (clock.zones.size > 0 && !resolvers.get(clock)!.assumesLocalZone));
  if (assuming.length > 0 && isOtherZoneKnown)
    note(
      `Times in ${listPaths(assuming.map(({ input }) => input.path))} state no zone, while others do. They are read in this machine's, ${LOCAL_ZONE.name}. Settle that with --zone ZONE or --zone ${assuming[0]!.host}=ZONE.`,
    );
}
