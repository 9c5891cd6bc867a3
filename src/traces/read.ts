/**
 * From files to a `Trace`. This is the first half of `friday order`, and order/order.ts is the second.
 *
 * 1. Each input goes to the first driver that recognises its beginning (choose-drivers.ts), and gets a host (files/).
 * 2. The drivers add their events to a `Collector`, with any edges that their format states.
 * 3. The timestamps are brought to one scale (events/times.ts), and the events are sorted (events/trace.ts).
 * 4. The edges that follow from the events' fields are added, whichever driver made them (model/link.ts).
 */
import { groupBy } from "../support/collections.js";
import { UserError } from "../support/errors.js";
import { chooseDrivers } from "./choose-drivers.js";
import { linkSpans } from "./drivers/spans/link.js";
import { Collector, describeSkipped, type Source } from "./events/collector.js";
import type { ReadOptions } from "./events/driver.js";
import { hostOf } from "./events/event.js";
import { nameHosts } from "./files/hosts.js";
import { linkEvents } from "./model/link.js";
import { unifyTimes } from "./events/times.js";
import { Trace } from "./events/trace.js";
import { GivenZones, LOCAL_ZONE, type Zone } from "./time/zones.js";

/** The zone of each input that has local times of day. The summary names it. */
function zonesOfDayTimes(collector: Collector, given: GivenZones): Map<Source, Zone> {
  const zones = new Map<Source, Zone>();
  for (const [{ host, path }, source] of collector.sources) {
    if (source.timeBase !== "day") continue;
    const zone = given.for(host, path);
    zones.set(source, zone ?? LOCAL_ZONE);
    source.zones = [zone ? `${zone.name} (--zone)` : `${LOCAL_ZONE.name} (assumed)`];
  }
  return zones;
}

/** Each of `paths` is a file or a folder, and may begin with `HOST=`. */
export async function readTrace(paths: readonly string[], options: ReadOptions = {}): Promise<Trace> {
  const collector = new Collector();
  const givenZones = new GivenZones(options.zones);
  const chosen = await chooseDrivers(paths, collector, options);
  nameHosts(chosen);
  for (const [driver, inputs] of groupBy(chosen.keys(), (input) => chosen.get(input)!))
    await driver.read(inputs, collector, options);
  givenZones.requireAmong(
    () =>
      new Set([
        ...[...chosen.keys()].flatMap(({ host, path }) => [host, path]),
        ...collector.events.map(({ thread }) => hostOf(thread)),
      ]),
  );
  for (const work of collector.deferred) work();

  if (collector.events.length === 0) {
    const unread = [...collector.sources.values()].find(({ skipped }) => skipped > 0);
    const why = unread
      ? `: ${describeSkipped(unread)}`
      : collector.packets.length > 0
        ? ". A capture only adds payloads to the sends and receives of another input."
        : ".";
    throw new UserError(`${paths.length === 1 ? `${paths[0]} holds` : "the inputs hold"} no events${why}`);
  }
  const zones = zonesOfDayTimes(collector, givenZones);
  unifyTimes(collector, (source, time) => zones.get(source)!.offsetAt(time));
  linkSpans(collector);
  const trace = new Trace(collector);
  linkEvents(trace, collector.packets);
  return trace;
}
