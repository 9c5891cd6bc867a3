/**
 * Turns branches into paths. Between two branches a thread runs straight on, so it has passed each of the program's
 * places that lies between them. The place after that of a decision is the first of the block that was chosen.
 */
import { firstWhere, memo } from "../../../support/collections.js";
import { plural } from "../../../support/text.js";
import type { Place } from "../embedded.js";
import { PathRecord, PlaceKind, RecordKind, STAMP_CORE_SHIFT, STAMP_TIME_SHIFT } from "../../../agent/abi/paths.js";
import type { Branch, TraceItem } from "./script.js";

const FULL_WORD = 1n << 63n;
const NO_CORE = 2 ** (STAMP_TIME_SHIFT - STAMP_CORE_SHIFT) - 1;

class Walker {
  readonly records: { word: bigint; stamp: bigint }[] = [];
  /** Where it has last gone, unless the trace is off. */
  private at = 0;
  private decision: Place | undefined;
  /** The word that has room for more of them. Each new time begins a new one. */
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
    return this.records[this.records.push({ word: BigInt(word), stamp }) - 1]!;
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
      if (decision.kind === PlaceKind.switch) return void this.add(RecordKind.block, place.site, when);
      if (!this.outcomes || this.outcomes.word >= FULL_WORD) this.outcomes = this.add(RecordKind.branches, 1, when);
      this.outcomes.word = (this.outcomes.word << 1n) | BigInt(place.site === decision.operand);
    }
  }
}

const { branch, switch: choice, indirectCall, block, call, return: back } = PlaceKind;
const FOLLOWED: number[] = [branch, choice, indirectCall, block, call, back];

export class Follower {
  private readonly places: Place[];
  private readonly walkers = new Map<number, Walker>();
  private readonly losses: string[] = [];

  /** The program was loaded `bias` above its own addresses. */
  constructor(places: Place[], bias: number) {
    this.places = places
      .filter(({ kind, address }) => address > 0 && FOLLOWED.includes(kind))
      .map((place) => ({ ...place, address: place.address + bias }))
      .sort((a, b) => a.address - b.address);
  }

  take(item: TraceItem): void {
    if (item.kind === "branch") memo(this.walkers, item.thread, () => new Walker(this.places)).follow(item);
    else this.losses.push(item.thread === undefined ? item.why : `${item.why} in thread ${item.thread}`);
  }

  /** Gives each thread's records, and then what was lost. */
  *paths(): Generator<Buffer, string> {
    for (const [thread, { records }] of this.walkers) {
      const all = [{ word: BigInt(thread), stamp: BigInt(RecordKind.thread) }, ...records];
      yield Buffer.concat(all.map((record) => PathRecord.encode(record)));
    }
    const { losses } = this;
    return losses.length === 0 ? "" : `the trace has ${plural(losses.length, "gap")}; the first: ${losses[0]}`;
  }
}
