/** The timestamps of one host in one log, in the log's order. */
import type { Input } from "../events/driver.js";
import type { TraceEvent } from "../events/event.js";
import type { Timestamp, WallTime } from "./timestamps.js";
import { formatOffset } from "./zones.js";

/** An event whose timestamp is still to be worked out. */
export interface Unresolved extends WallTime {
  event: TraceEvent;
}

export class LogClock {
  readonly unresolved: Unresolved[] = [];
  /** The zones that were used, as the summary names them. */
  readonly zones = new Set<string>();
  /** Whether any timestamp states its zone. */
  statesZone = false;
  private lastOffset: number | undefined;

  constructor(
    readonly input: Input,
    readonly host: string,
  ) {}

  /** Gives the event its timestamp, now or in `resolveTimes`. */
  set(event: TraceEvent, timestamp: Timestamp): void {
    if (timestamp.kind === "wall") {
      this.statesZone ||= (timestamp.zone ?? timestamp.zoneName) !== undefined;
      this.unresolved.push(Object.assign(timestamp, { event }));
      return;
    }
    event.timestamp = timestamp.time;
    if (timestamp.offset === this.lastOffset) return;
    this.lastOffset = timestamp.offset;
    this.statesZone = true;
    this.zones.add(formatOffset(timestamp.offset));
  }
}
