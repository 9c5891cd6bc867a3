/**
 * The read-write constraints. A read sees the writes that reached memory before it, and those of its own thread. Of
 * these it gets the value of the one that reaches its address last.
 *
 * The reduction groups the writes into chains whose order is known beforehand, as that of the writes on one core is.
 * The last visible write of a chain is found without comparing any two, so only the chains compete with each other.
 * Without the reduction each write is a chain of its own, and none is ruled out beforehand.
 */
import { comesBefore, type Analysis, type Piece } from "./analysis.js";
import { TRUE, and, constant, implies, ite, resized, type Formula } from "./formula.js";
import type { Timing } from "./timing.js";
import type { WindowAccess } from "./window.js";

const ADDRESS = 64;

function chainsOf(writes: WindowAccess[]): WindowAccess[][] {
  const chains: WindowAccess[][] = [];
  const depth = ({ step }: WindowAccess): number => step.clock.reduce((sum, count) => sum + count);
  for (const write of writes.toSorted((a, b) => depth(a) - depth(b) || a.rank - b.rank)) {
    const open = chains.filter((chain) => comesBefore(chain.at(-1)!, write));
    const chain = open.find((each) => each.at(-1)!.step.thread === write.step.thread) ?? open[0];
    if (chain) chain.push(write);
    else chains.push([write]);
  }
  return chains;
}

export class Reads {
  constructor(
    private readonly analysis: Analysis,
    private readonly formula: Formula,
    private readonly timing: Timing,
    private readonly reduces: boolean,
  ) {}

  constrain(read: WindowAccess): void {
    const { formula, analysis } = this;
    const { term } = read;
    const pieces = analysis.pieces.get(term)!;
    const bits = pieces.length > 1 ? 8 * pieces[0]!.size : formula.bitsFor(term);
    const parts = pieces.map((piece) => this.valueOf(read, piece, bits)).reverse();
    const value = resized(
      parts.length > 1 ? `(concat ${parts.join(" ")})` : parts[0]!,
      bits * parts.length,
      term.width,
    );
    const happens = and(this.timing.happens(read.step), formula.holds(term.c));
    formula.assert(implies(happens, `(= ${formula.textOf(term, term.width)} ${value})`));
  }

  private valueOf(read: WindowAccess, piece: Piece, bits: number): string {
    const { formula, timing } = this;
    const reduces = this.reduces || piece.writes.every(({ step }) => step.thread === read.step.thread);
    const chains = reduces ? chainsOf(piece.sources) : piece.writes.map((write) => [write]);
    const base = formula.textOf(read.term.a, ADDRESS);
    const address = piece.offset ? formula.define(`(bvadd ${base} ${constant(piece.offset, ADDRESS)})`, ADDRESS) : base;
    const initial = piece.mayBeInitial ? formula.define(this.initialOf(piece, address, bits), bits) : constant(0, bits);
    const none = constant(0, timing.width);
    let best: { value: string; moment: string } | undefined;
    for (const chain of chains) {
      let value = initial;
      let moment = none;
      for (const write of chain) {
        const isBefore = write.step.thread === read.step.thread || (reduces && comesBefore(write, read));
        const [hits, stored] = this.match(write, piece, address, bits);
        const condition = and(isBefore ? TRUE : timing.isVisible(write, read), formula.holds(write.term.c), hits);
        const counts = chains.length > 1 ? formula.define(condition) : condition;
        value = ite(counts, stored, value);
        if (chains.length > 1) moment = ite(counts, timing.momentOf(write), moment);
      }
      moment = formula.define(moment, timing.width);
      const isLater = best ? formula.define(`(bvugt ${moment} ${best.moment})`) : TRUE;
      best = { value: ite(isLater, value, best?.value ?? ""), moment: ite(isLater, moment, best?.moment ?? "") };
      if (chain !== chains.at(-1)) best.moment = formula.define(best.moment, timing.width);
    }
    return best?.value ?? initial;
  }

  /** Two expressions: whether the write covers the piece, and the value that it puts there. */
  private match({ term, size }: WindowAccess, piece: Piece, address: string, bits: number): [string, string] {
    const { formula } = this;
    const own = this.analysis.rangeOf(term.a);
    const value = formula.textOf(term.b, term.width);
    if (own.stride === 0n && piece.address.stride === 0n) {
      const shift = 8 * Number(piece.address.low - own.low);
      return [TRUE, bits === term.width ? value : `((_ extract ${shift + bits - 1} ${shift}) ${value})`];
    }
    const target = formula.textOf(term.a, ADDRESS);
    if (size === piece.size) return [`(= ${address} ${target})`, resized(value, term.width, bits)];
    const distance = formula.define(`(bvsub ${address} ${target})`, ADDRESS);
    const shift = resized(`(bvshl ${distance} ${constant(3, ADDRESS)})`, ADDRESS, term.width);
    return [`(bvult ${distance} ${constant(size, ADDRESS)})`, resized(`(bvlshr ${value} ${shift})`, term.width, bits)];
  }

  private initialOf(piece: Piece, address: string, bits: number): string {
    const initials = [...(this.analysis.initialsOf(piece) ?? [[0n, undefined] as const])];
    const starts = initials.filter(([, value], i) => i === 0 || value !== initials[i - 1]![1]);
    const textOf = (value: bigint | undefined): string =>
      value === undefined ? this.formula.declare(bits) : constant(value, bits);
    return starts.reduce(
      (lower, [from, value], i) =>
        i === 0 ? textOf(value) : ite(`(bvuge ${address} ${constant(from, ADDRESS)})`, textOf(value), lower),
      constant(0, bits),
    );
  }
}
