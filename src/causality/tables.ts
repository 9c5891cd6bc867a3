/** Encodes transfers, operations and edges as rows of numbers, as a long recording has too many to keep as objects. */
import { Numbering, Table, type Codec } from "../support/table.js";
import type { AddWake, Operation, Address, Channel, Edge, EventId, Process, Transfer } from "./model.js";

const FLOWS = ["send", "receive", "peek", "connect", "accept"] as const;
const KINDS = ["message", "connection", "signal", "process", "wake"] as const;
const NONE = -1;

export function transferCodec(): Codec<Transfer> {
  const channels = new Numbering<Channel>();
  const addresses = new Numbering<Address | undefined>();
  return {
    width: 6,
    encode: ({ event, span = 0, flow, channel, length, hash, isUrgent, partial, address }) => [
      event,
      channels.of(channel) * FLOWS.length + FLOWS.indexOf(flow),
      partial ? -length - 1 : length,
      hash,
      addresses.of(address),
      2 * span + (isUrgent ? 1 : 0),
    ],
    decode(cell) {
      const use = cell(1);
      const length = cell(2);
      return {
        flow: FLOWS[use % FLOWS.length]!,
        event: cell(0),
        span: cell(5) >>> 1,
        isUrgent: cell(5) % 2 === 1,
        channel: channels.values[Math.floor(use / FLOWS.length)]!,
        length: length < 0 ? -length - 1 : length,
        hash: cell(3),
        partial: length < 0,
        address: addresses.values[cell(4)],
      };
    },
  };
}

/** A table with this codec sorts by time. */
export function operationCodec(processes: readonly Process[]): Codec<Operation> {
  const transfers = transferCodec();
  return {
    width: 4 + transfers.width,
    encode: ({ time, processIndex, ordinal, duration = 0, transfer }) => [
      time,
      processIndex,
      ordinal,
      duration,
      ...transfers.encode(transfer),
    ],
    decode(cell) {
      const processIndex = cell(1);
      const transfer = transfers.decode((column) => cell(4 + column));
      return {
        processIndex,
        process: processes[processIndex]!,
        ordinal: cell(2),
        transfer,
        time: cell(0),
        duration: cell(3),
      };
    },
  };
}

const edgeCodec = (target: number): Codec<Edge> => ({
  width: 5,
  encode: ({ kind, from, to, transfers }) => [
    to.event,
    from.process * KINDS.length + KINDS.indexOf(kind),
    from.event,
    transfers?.[0] ?? NONE,
    transfers?.[1] ?? NONE,
  ],
  decode: (cell) => ({
    kind: KINDS[cell(1) % KINDS.length]!,
    from: { process: Math.floor(cell(1) / KINDS.length), event: cell(2) },
    to: { process: target, event: cell(0) },
    transfers: cell(3) === NONE ? undefined : [cell(3), cell(4)],
  }),
});

/** The happens-before edges of a run, in one table for each process that they lead to. */
export class Edges implements Iterable<Edge> {
  private readonly tables: Table<Edge>[] = [];
  /** For each process, its last event that has edges other than messages, and where those lead. */
  private readonly latest: { event: number; effects: EventId[] }[] = [];

  add(edge: Edge): void {
    const { from, to } = edge;
    this.tableOf(to.process).push(edge);
    if (edge.transfers) return;
    const latest = this.latest[from.process];
    if (latest?.event === from.event) latest.effects.push(to);
    else if (!latest || latest.event < from.event) this.latest[from.process] = { event: from.event, effects: [to] };
  }

  /** The events that follow from the end of a process, which is its event `event`. */
  effectsOfEnd({ process, event }: EventId): EventId[] {
    return this.latest[process]?.event === event ? this.latest[process].effects : [];
  }

  /** A process's own events are in order anyway. */
  readonly addWake: AddWake = (from, to) => {
    if (from.process !== to.process) this.add({ kind: "wake", from, to });
  };

  /** In the order of the events that they lead to. */
  into(process: number): Table<Edge> {
    return this.tableOf(process).sort();
  }

  without(unwanted: Edge[]): Edges {
    if (unwanted.length === 0) return this;
    const keys = new Set(unwanted.map((edge) => JSON.stringify(edge)));
    const kept = new Edges();
    for (const edge of this) if (!keys.has(JSON.stringify(edge))) kept.add(edge);
    return kept;
  }

  *[Symbol.iterator](): Iterator<Edge> {
    for (const process of this.tables.keys()) yield* this.into(process);
  }

  private tableOf(process: number): Table<Edge> {
    return (this.tables[process] ??= new Table(edgeCodec(process)));
  }
}
