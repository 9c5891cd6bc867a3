/**
 * Decides any predicate, by running it once for each way that it can go. At each read it is given each value that the
 * cell has in some consistent cut which agrees with the reads before. So cuts that it cannot tell apart cost one run.
 */
import {
  bottom,
  isFinding,
  leastCut,
  type Cell,
  type Cut,
  type Demand,
  type Lattice,
  type Predicate,
} from "./lattice.js";

interface Choice {
  demand: Demand;
  /** The least cuts that agree with the choices before this one, and with this one too. */
  before: Cut;
  cut: Cut;
  /** The place among the cell's changes from which other values are yet to be tried, and those that have been. */
  next: number;
  tried: Set<number>;
}

/** Gives the last choice its next possible value, and says whether there is one. */
function chooseAgain(lattice: Lattice, choices: Choice[]): boolean {
  const choice = choices.at(-1)!;
  const [cell] = choice.demand;
  const demands = choices.map(({ demand }) => demand);
  while (choice.next < cell.changes.length && choice.tried.size < cell.places.length) {
    const { value } = cell.changes[choice.next++]!;
    if (choice.tried.has(value)) continue;
    choice.tried.add(value);
    choice.demand[1] = value;
    const cut = leastCut(lattice, choice.before, demands);
    if (!cut) continue;
    choice.cut = cut;
    return true;
  }
  return false;
}

/** A consistent cut at which the predicate is false or fails, if there is one. */
export function enumerate(lattice: Lattice, predicate: Predicate, lanes?: readonly number[]): Cut | undefined {
  const choices: Choice[] = [];
  const chosen = new Map<Cell, Choice>();
  const cutSoFar = (): Cut => choices.at(-1)?.cut ?? bottom(lattice);

  function read(cell: Cell): number {
    const known = chosen.get(cell);
    if (known) return known.demand[1];
    const cut = cutSoFar();
    const place = cell.placeAt(cut);
    const { value } = cell.changes[place]!;
    choices.push({ demand: [cell, value], before: cut, cut, next: place + 1, tried: new Set([value]) });
    chosen.set(cell, choices.at(-1)!);
    return value;
  }

  do {
    if (isFinding(predicate({ read, lanes }))) return cutSoFar();
    while (choices.length > 0 && !chooseAgain(lattice, choices)) chosen.delete(choices.pop()!.demand[0]);
  } while (choices.length > 0);
  return undefined;
}
