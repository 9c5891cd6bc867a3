/** Chooses how to search. The common forms take polynomial time, and whatever they cannot decide is enumerated. */
import type { Form } from "./forms.js";
import { enumerate } from "./enumerate.js";
import {
  Cell,
  bottom,
  isFinding,
  leastCut,
  worldAt,
  type Cut,
  type Demand,
  type Lattice,
  type Predicate,
  type Truth,
} from "./lattice.js";
import { cutWithMost } from "./most.js";

export type Method = Form<unknown>["kind"] | "enumeration";

export interface Decision {
  method: Method;
  /** A cut at which the predicate is false or fails. */
  finding: Cut | undefined;
}

/** A part of the predicate is not as its form needs it to be. */
class Unfit extends Error {}

/** What a part says in each state of a lane, of which alone it may read. */
function alongLane(lattice: Lattice, lane: number, part: Predicate): Truth[] {
  return lattice[lane]!.map((cut) => {
    let isLocal = true;
    const read = (cell: Cell): number => {
      isLocal &&= cell.isLocal && cell.lane === lane;
      return cell.valueAt(cut);
    };
    const truth = part({ read, lanes: [lane] });
    if (!isLocal || truth === "fails") throw new Unfit();
    return truth;
  });
}

/** If a bound on a count is passed anywhere, then where the most or the fewest nodes meet the condition, or do not. */
function byCount(lattice: Lattice, whole: Predicate, sides: Predicate[]): Cut | undefined {
  for (const side of sides) {
    const truths = lattice.map((_, lane) => alongLane(lattice, lane, side));
    for (const wanted of [true, false]) {
      const meets = truths.map((states) => states.map((truth) => (truth === "true") === wanted));
      const cut = cutWithMost(lattice, meets);
      if (isFinding(whole(worldAt(cut)))) return cut;
    }
  }
  return undefined;
}

/** Each part becomes a cell that says whether it is false. */
function byConjunction(lattice: Lattice, parts: Predicate[]): Cut | undefined {
  const demands = parts.map((part): Demand => {
    let first: Cell | undefined;
    part({ read: (cell) => ((first ??= cell), cell.valueAt(bottom(lattice))) });
    const cell = new Cell(first?.lane ?? 0);
    const { lane } = cell;
    alongLane(lattice, lane, part).forEach((truth, state) => cell.add({ lane, state, value: +(truth === "false") }));
    return [cell, 1];
  });
  return leastCut(lattice, bottom(lattice), demands);
}

function byPairs(lattice: Lattice, whole: Predicate, part: Predicate): Cut | undefined {
  for (let a = 0; a < lattice.length; a++)
    for (let b = Math.min(a + 1, lattice.length - 1); b < lattice.length; b++) {
      const cut = enumerate(lattice, part, [a, b]);
      if (!cut) continue;
      // There, the whole may stop at another pair that reads a node which has not started.
      if (!isFinding(whole(worldAt(cut)))) throw new Unfit();
      return cut;
    }
  return undefined;
}

export function decide(lattice: Lattice, whole: Predicate, form: Form<Predicate> | undefined): Decision {
  try {
    if (form?.kind === "count") return { method: form.kind, finding: byCount(lattice, whole, form.parts) };
    if (form?.kind === "conjunction") return { method: form.kind, finding: byConjunction(lattice, form.parts) };
    if (form?.kind === "pairs") return { method: form.kind, finding: byPairs(lattice, whole, form.parts[0]!) };
  } catch (error) {
    if (!(error instanceof Unfit)) throw error;
  }
  return { method: "enumeration", finding: enumerate(lattice, whole) };
}
