/**
 * Takes threads along their paths with real values, for as long as that works without looking ahead. Most of a long run
 * does, and the constraints are left with the steps around the places where it does not.
 *
 * Threads go by the times in their paths. One that would leave its path waits for a write to what it has read, and then
 * goes on at once. A thread with nothing left in its path runs only while all others wait.
 */
import type { Model } from "../symbolic/execution.js";
import type { Step } from "../symbolic/step.js";
import type { Tape } from "../symbolic/symbolic-trace.js";
import { overlaps, type Access, type Machine } from "./machine.js";

/** A thread with nothing left in its path may be in an endless loop. */
const MAX_UNLOGGED = 2 ** 23;

export interface Tactics {
  /** So many of a thread's last steps wait for those of the others, so that they come into one window. */
  tail: number;
  /** Called now and then, when the history has grown. */
  tidy(): void;
}

/** Whether the thread has yet to get somewhere. */
export function isWanted(model: Model, machine: Machine, tape: Tape): boolean {
  const step = tape.at(tape.position);
  if (model.crash?.thread !== tape.id) return step?.isRequired ?? false;
  return !(step?.mayCrash && machine.probe(step) === "faults");
}

/** By when it had been made, as far as that is known. */
const deadlineOf = (step: Step | undefined): number =>
  !step ? -Infinity : step.until === Infinity ? step.time : step.until;

export class Greedy {
  /** What each waiting thread has read, or nothing if it waits for its turn or its creation. */
  private readonly waiting = new Map<Tape, Access[] | undefined>();
  private readonly unlogged = new Map<Tape, number>();

  /** One that is `punctual` stops where a waiting thread had got on by now when it was recorded. */
  constructor(
    private readonly model: Model,
    private readonly machine: Machine,
    private readonly tactics: Tactics,
    private readonly isPunctual: boolean,
  ) {}

  run(): "done" | "stuck" | "late" {
    for (;;) {
      const next = this.pick();
      if (typeof next === "string") return next;
      for (let tape: Tape | undefined = next; tape;) tape = this.follow(tape);
    }
  }

  private isInTail(tape: Tape): boolean {
    return this.tactics.tail > 0 && tape.at(tape.position + this.tactics.tail) === undefined;
  }

  /** Whether its path, or its crash, has a say in when it runs. */
  private isUrgent(tape: Tape): boolean {
    const step = tape.at(tape.position);
    return (step?.isRequired && !step.isPastPath) || this.model.crash?.thread === tape.id;
  }

  private pick(): Tape | "done" | "stuck" | "late" {
    const { model, machine, waiting } = this;
    const wanted: Tape[] = [];
    // Looking at a tape may add another.
    for (const tape of model.tapes) if (isWanted(model, machine, tape)) wanted.push(tape);
    if (wanted.length === 0) return "done";
    const held = wanted.filter((tape) => waiting.has(tape));
    if (held.some((tape) => waiting.get(tape)?.length === 0 && !tape.hasEnded)) return "stuck";
    const able = model.tapes.filter((tape) => !waiting.has(tape) && (this.unlogged.get(tape) ?? 0) < MAX_UNLOGGED);
    const timeOf = (tape: Tape): number => deadlineOf(tape.at(tape.position));
    const classOf = (tape: Tape): number =>
      4 * Number(!wanted.includes(tape)) + 2 * Number(this.isInTail(tape)) + Number(!this.isUrgent(tape));
    const [best] = able.sort((a, b) => classOf(a) - classOf(b) || timeOf(a) - timeOf(b));
    const isHopeless = held.some((tape) => waiting.get(tape)?.length === 0);
    if (!best || (isHopeless && !(wanted.includes(best) && this.tactics.tail > 0))) return "stuck";
    const isLate = (tape: Tape): boolean => !this.isInTail(tape) && timeOf(tape) < (best.at(best.position)?.time ?? 0);
    const late = held.filter((tape) => this.isUrgent(tape) && isLate(tape));
    if (late.length === 0 || !this.isPunctual) return best;
    // It may be waiting for steps that are being held back.
    const holder = able.find((tape) => this.isInTail(tape) && timeOf(tape) < timeOf(best));
    return holder ?? (late.some((tape) => waiting.get(tape)) ? "late" : best);
  }

  private block(tape: Tape, step: Step | undefined): void {
    const reads = step ? this.machine.accesses.filter(({ writes }) => !writes) : [];
    this.waiting.set(tape, step && this.machine.isEarly(step) ? undefined : reads);
  }

  private canGoOn(tape: Tape): boolean {
    const step = tape.at(tape.position);
    if (step && this.machine.probe(step) === "done") return true;
    this.block(tape, step);
    return false;
  }

  /** Runs a thread for a while, and gives the one that is to take over from it, if any. */
  private follow(tape: Tape): Tape | undefined {
    const { machine, tactics } = this;
    const first = tape.at(tape.position);
    const isInTail = this.isInTail(tape);
    const room = first?.isRequired ? Infinity : MAX_UNLOGGED - (this.unlogged.get(tape) ?? 0);
    let woken = undefined as Tape | undefined;
    let count = 0;
    for (let step: Step | undefined = first; !woken && count < room; step = tape.at(tape.position)) {
      // A switch between a read and its store could lose an update for no reason.
      const next = step?.manner === "store" && step.until === first!.until ? undefined : step;
      if (next && (next.until !== first!.until || next.isPastPath !== first!.isPastPath)) break;
      if (next && this.isInTail(tape) !== isInTail) break;
      if (!step || machine.perform(step) !== "done") {
        this.block(tape, step);
        break;
      }
      count++;
      woken = this.wake(step, machine.accesses, isInTail || !step.isRequired);
      tactics.tidy();
    }
    if (room < Infinity) this.unlogged.set(tape, (this.unlogged.get(tape) ?? 0) + count);
    // If it is about to wait for something, it must not miss that.
    if (woken) this.canGoOn(tape);
    return woken;
  }

  private wake({ spawns, turn }: Step, accesses: Access[], yieldsToTails: boolean): Tape | undefined {
    let woken: Tape | undefined;
    if (!spawns && turn === undefined && !accesses.some(({ writes }) => writes)) return undefined;
    for (const [tape, reads] of this.waiting) {
      const isConcerned = reads
        ? accesses.some((access) => access.writes && reads.some((read) => overlaps(access, read)))
        : spawns === tape || turn !== undefined;
      if (!isConcerned || !this.canGoOn(tape)) continue;
      this.waiting.delete(tape);
      if (reads && this.isUrgent(tape) && (yieldsToTails || !this.isInTail(tape))) woken ??= tape;
    }
    return woken;
  }
}
