/**
 * Turns the taken branches of an Intel PT trace into the path records that software instrumentation would write.
 *
 * Between two taken branches a thread runs straight on, so it has passed every place (see ../embedded.ts) whose address
 * lies between the first one's target and the second one's source. After the place of a conditional branch or a switch,
 * the next block's place that it passes tells which way it went.
 */
import { firstWhere, memo } from "../../../support/collections.js";
import { plural } from "../../../support/text.js";
import type { Place } from "../embedded.js";
import { PathRecord, PlaceKind, RecordKind, STAMP_CORE_SHIFT, STAMP_TIME_SHIFT } from "../../../agent/abi/paths.js";
import type { Branch, TraceItem } from "./script.js";

/** A `branches` record is full once its leading 1 has reached the top bit. */
const FULL_WORD = 1n << 63n;
const NO_CORE = 2 ** (STAMP_TIME_SHIFT - STAMP_CORE_SHIFT) - 1;

class ThreadPath {
  readonly records: { word: bigint; stamp: bigint }[] = [];
  /** The target of the last branch, or 0 while the trace is off. */
  private at = 0;
  /** The branch, switch or indirect call whose outcome is not known yet. */
  private decision: Place | undefined;
  /** The `branches` record that takes further outcomes. A change of time or core begins a new one. */
  private outcomes: { word: bigint } | undefined;
  private last: Branch | undefined;

  constructor(private readonly places: Place[]) {}

  follow(branch: Branch): void {
    const { places, at } = this;
    if (branch.core !== this.last?.core || branch.time !== this.last?.time) this.outcomes = undefined;
    this.last = branch;
    const first = at ? firstWhere(0, places.length, (i) => places[i]!.address >= at) : places.length;
    for (let i = first; i < places.length && places[i]!.address < branch.from; i++) this.pass(places[i]!, branch);
    if (this.decision?.kind === PlaceKind.indirectCall && /\bcall\b/.test(branch.how)) {
      this.add(RecordKind.value, branch.to, branch);
      this.decision = undefined;
    }
    this.at = branch.to;
  }

  private add(kind: number, word: number, when: Branch): { word: bigint } {
    const { time, core = NO_CORE } = when;
    const stamp = (time << BigInt(STAMP_TIME_SHIFT)) | BigInt(((core & NO_CORE) << STAMP_CORE_SHIFT) | kind);
    const record = { word: BigInt(word), stamp };
    this.records.push(record);
    return record;
  }

  private pass(place: Place, when: Branch): void {
    const { decision } = this;
    if (place.kind === PlaceKind.call) {
      this.outcomes = undefined;
      this.add(RecordKind.call, place.operand, when);
    } else if (place.kind === PlaceKind.return) {
      this.add(RecordKind.result, 0, when);
    } else if (place.kind !== PlaceKind.block) {
      this.decision = place;
    } else if (decision) {
      this.decision = undefined;
      if (decision.kind === PlaceKind.switch) {
        this.add(RecordKind.block, place.site, when);
        return;
      }
      if (!this.outcomes || this.outcomes.word >= FULL_WORD) this.outcomes = this.add(RecordKind.branches, 1, when);
      this.outcomes.word = (this.outcomes.word << 1n) | BigInt(place.site === decision.operand);
    }
  }
}

const FOLLOWED: number[] = [
  PlaceKind.branch,
  PlaceKind.switch,
  PlaceKind.indirectCall,
  PlaceKind.block,
  PlaceKind.call,
  PlaceKind.return,
];

export class PathBuilder {
  private readonly places: Place[];
  private readonly threads = new Map<number, ThreadPath>();
  private readonly losses: string[] = [];

  /** The program was loaded `bias` above its own addresses. */
  constructor(places: Place[], bias: number) {
    this.places = places
      .filter(({ kind, address }) => address > 0 && FOLLOWED.includes(kind))
      .map((place) => ({ ...place, address: place.address + bias }))
      .sort((a, b) => a.address - b.address);
  }

  take(item: TraceItem): void {
    if (item.kind === "branch") memo(this.threads, item.thread, () => new ThreadPath(this.places)).follow(item);
    else this.losses.push(item.thread === undefined ? item.why : `${item.why} in thread ${item.thread}`);
  }

  /** Yields each thread's records, and returns what was lost, as `writePaths` takes them. */
  *paths(): Generator<Buffer, string> {
    for (const [thread, { records }] of this.threads) {
      const all = [{ word: BigInt(thread), stamp: BigInt(RecordKind.thread) }, ...records];
      yield Buffer.concat(all.map((record) => PathRecord.encode(record)));
    }
    const { losses } = this;
    return losses.length === 0 ? "" : `the trace has ${plural(losses.length, "gap")}; the first: ${losses[0]}`;
  }
}
