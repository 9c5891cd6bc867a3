/** Narrows a list of datagram sends to those that a socket may have got, by their source and their time. */
import { firstWhere, groupBy, memo } from "../support/collections.js";
import { couldCause, endedAt, reachableFrom, type Address, type Operation } from "./model.js";

export const remoteOf = ({ transfer }: Operation): Address | undefined => transfer.address ?? transfer.channel.peer;
export const portOrPath = (address: Address | undefined): number | string =>
  address?.kind === "ip" ? address.port : (address?.path ?? "");
/** That of a socket whose port the trace does not show. */
export const UNKNOWN_PORT = 0;

/** When the socket of a receive was there, which unless known is when the receiving process began. */
export const openedAt = (receive: Operation): number => reachableFrom(receive) ?? receive.process.times.at(0)!;

/** Sends in order of time. */
export class SendList {
  /** For each send, the time by which it and all before it have ended. */
  private readonly allEnded: number[] = [];
  /** The time source of all, if they have the same. */
  private readonly clock: string | undefined;

  constructor(readonly sends: Operation[]) {
    for (const send of sends) this.allEnded.push(Math.max(endedAt(send), this.allEnded.at(-1) ?? -Infinity));
    const clock = sends[0]?.process.clock;
    this.clock = sends.every(({ process }) => process.clock === clock) ? clock : undefined;
  }

  /** The sends before this index had ended before the receive's socket was there. */
  startFor(receive: Operation): number {
    if (receive.process.clock !== this.clock) return 0;
    const opened = openedAt(receive);
    return firstWhere(0, this.sends.length, (i) => this.allEnded[i]! >= opened);
  }

  /** The sends from this index on began after all these receives, which are in order of time, had returned. */
  endFor(receives: Operation[]): number {
    if (receives.some(({ process }) => process.clock !== this.clock)) return this.sends.length;
    // As another process's, it is compared by time alone, which is the order of the list.
    const byTime = { ...receives.at(-1)!, processIndex: -1 };
    return firstWhere(0, this.sends.length, (i) => !couldCause(this.sends[i]!, byTime));
  }
}

export class SendIndex {
  private places: Map<number | string, number[]> | undefined;
  private readonly lists = new Map<number | string | undefined, SendList>();

  /** `sends` are in order of time. */
  constructor(private readonly sends: Operation[]) {}

  /** The sends from the port or path that a receive names as its source, or all if it names none. */
  from(receive: Operation): SendList {
    const source = remoteOf(receive);
    if (!source) return memo(this.lists, undefined, () => new SendList(this.sends));
    const places = (this.places ??= groupBy(this.sends.keys(), (i) =>
      portOrPath(this.sends[i]!.transfer.channel.local),
    ));
    const origin = places.has(portOrPath(source)) ? portOrPath(source) : UNKNOWN_PORT;
    return memo(this.lists, origin, () => {
      const own = [...new Set([origin, UNKNOWN_PORT])].flatMap((each) => places.get(each) ?? []);
      return new SendList(own.sort((a, b) => a - b).map((i) => this.sends[i]!));
    });
  }
}
