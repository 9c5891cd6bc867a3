/**
 * Finds where `reverse-step`, `reverse-next` and `reverse-finish` end.
 *
 * Each puts hidden breakpoints on the sites that matter in the frames concerned: the function's entry, the start of
 * each line, and the calls. It then reads the thread's visits to those sites from the backward search, the latest
 * first, until one is the place to go to. Frames are told apart by their base address, so that recursion does not
 * mislead it. If one of the user's probes would have stopped the replay on the way, on any node, the motion ends there
 * instead.
 *
 * The public methods look at the present stack, and return a function that does the search. That must be called on a
 * side trip of the timeline, as it moves the replay.
 */
import type { NodeGdb, SourceFrame } from "../../../gdb-bridge/node-gdb.js";
import { GdbRegister } from "../../../gdb-bridge/registers.js";
import type { Outline } from "../../../gdb-bridge/symbols.js";
import { memo } from "../../support/collections.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { Evaluator } from "../expressions/evaluator.js";
import type { ReplayNode } from "../node/node.js";
import type { Position } from "../node/position.js";
import type { Program, Programs } from "../node/program.js";
import type { ProbeSet } from "../probes/probe-set.js";
import type { Goal, Stop } from "../scheduler/scheduler.js";
import type { Announcement, PastStop, Site, SiteVisit } from "./backward-search.js";
import type { Timeline } from "./timeline.js";

/** The parts of a Replay that the reverse motions use. */
export interface ReverseHost {
  readonly timeline: Timeline;
  readonly programs: Programs;
  readonly evaluator: Evaluator;
  readonly probes: ProbeSet;
  readonly position: Position;
  run(goal: Goal): Stop;
}

export interface Destination {
  position: Position;
  /** Set if a hit has ended the motion. */
  announce?: Announcement;
}

const WORD = 8;
/** Enough to get through the dynamic linker, on the first call of a library's function. */
const MAX_STEPS_INTO_CALL = 5000;

/** GDB gives zero as the base of an outermost frame, which must compare as greater than any other. */
const baseOf = (base: number): number => base || Infinity;

export class ReverseMotions {
  private readonly program: Program;
  /** Frame bases by pc, sp and bp, as asking GDB at every visit is slow. */
  private readonly bases = new Map<string, number>();
  private thread = 0;

  /** `announceError` makes a stop of a script's error, since going forwards would have stopped there too. */
  constructor(
    private readonly replay: ReverseHost,
    private readonly node: ReplayNode,
    private readonly announceError: (error: UserError) => Announcement,
  ) {
    this.program = replay.programs.of(node);
  }

  /** To the call that made the selected frame. */
  finish(): (home: Position) => Destination | undefined {
    const { base, returnAddress, thread } = this.gdb.bindFrame();
    if (base === 0) throw new UserError('"reverse-finish" is not meaningful in the outermost frame.');
    const call = this.outline(returnAddress - 1).calls.find(([, next]) => next === returnAddress);
    if (!call) throw new UserError("The call that made this frame cannot be found. Its caller may have no symbols.");
    this.thread = thread;
    return (home) => {
      for (const { position, what } of this.search(home, new Map([[call[0], { isCall: true }]])))
        if (typeof what === "function") return { position, announce: what };
        else if (what.sp === base) return { position };
      return undefined;
    };
  }

  /**
   * To the start of the last line that has begun, in the selected frame or its caller, or with `intoCalls` in a callee.
   */
  line({ intoCalls }: { intoCalls: boolean }): (home: Position) => Destination | undefined {
    const frames = this.gdb.sourceFrames();
    if (frames.length === 0) throw new UserError(`No frame of ${this.node.label} has source lines.`);
    this.thread = frames[0]!.thread;
    const sites = this.sitesIn(frames, { withCalls: intoCalls });
    return (home) => {
      let callee: SourceFrame | undefined;
      const enters = (position: Position, call: SiteVisit): boolean => {
        callee = this.calleeAt(position, call);
        return callee !== undefined;
      };
      const found = this.lastLine(home, sites, baseOf(frames[0]!.base), enters);
      return callee ? this.lastLine(home, this.sitesIn([callee], { withCalls: false }), callee.base) : found;
    };
  }

  private get gdb(): NodeGdb {
    return this.replay.evaluator.gdbOf(this.node);
  }

  /**
   * Finds the start of the last line before `from`, in frames whose base is at least `floor`. For a line with code in
   * several places, that is the earliest of the consecutive visits to it. Returns undefined at a call for which
   * `enters` returns true, so that the caller can search that callee.
   */
  private lastLine(
    from: Position,
    sites: Map<number, Site>,
    floor: number,
    enters?: (position: Position, call: SiteVisit) => boolean,
  ): Destination | undefined {
    let chosen: { position: Position; visit: SiteVisit } | undefined;
    let hit: Destination | undefined;
    /** Going back past a frame's entry, the next call that is seen is the one that made it. */
    let isLeaving = false;
    for (const { position, what } of this.search(from, sites)) {
      if (typeof what === "function") {
        if (!chosen) return { position, announce: what };
        hit ??= { position, announce: what };
      } else if (what.base < floor) {
        continue;
      } else if (chosen && (what.isEntry || what.line !== chosen.visit.line || what.base !== chosen.visit.base)) {
        break;
      } else if (hit) {
        return hit;
      } else if (what.isEntry) {
        if (what.base === Infinity) break;
        floor = what.base + 1;
        isLeaving = true;
      } else if (what.isCall) {
        if (!isLeaving && enters!(position, what)) return undefined;
        isLeaving = false;
      } else {
        chosen = { position, visit: what };
        if (!what.isSplit) break;
      }
    }
    return chosen && (hit?.position === chosen.position ? hit : { position: chosen.position });
  }

  /** Steps into the call at `position`, and returns the frame that it makes if that function has source. */
  private calleeAt(position: Position, { sp }: SiteVisit): SourceFrame | undefined {
    const { replay, node, thread } = this;
    replay.timeline.visit(position);
    const motion = { thread, kind: "step", range: { start: 0, end: 0 } } as const;
    for (let steps = 0; steps < MAX_STEPS_INTO_CALL; steps++) {
      const { kind } = replay.run({ follow: { node, motion, breakpoints: new Set() } });
      if (kind === "interrupted") throw new Interrupted();
      const now = kind === "moved" ? Number(node.process.register(GdbRegister.rsp)) : sp;
      if (now >= sp || replay.position.slice !== position.slice) break;
      const { pc } = node.process.report;
      const linked = now === sp - WORD && this.program.fromNode(node, pc);
      if (linked && this.program.symbols.sourceAt(linked).file) return { pc, base: sp, thread };
    }
    return undefined;
  }

  private outline(pc: number): Outline {
    const linked = this.program.fromNode(this.node, pc);
    if (!linked) return { entry: 0, lines: [], calls: [] };
    const { entry, lines, calls } = this.program.symbols.outline(linked);
    return {
      entry: pc + entry,
      lines: lines.map(([offset, line]) => [pc + offset, line]),
      calls: calls.map(([offset, next]) => [pc + offset, pc + next]),
    };
  }

  private sitesIn(frames: SourceFrame[], { withCalls }: { withCalls: boolean }): Map<number, Site> {
    const sites = new Map<number, Site>();
    const add = (address: number, site: Site): void => void sites.set(address, { ...sites.get(address), ...site });
    for (const { entry, lines, calls } of frames.map(({ pc }) => this.outline(pc))) {
      add(entry, { isEntry: true });
      for (const [at, line] of lines)
        add(at, { beginsLine: true, line, isSplit: lines.some((other) => other[1] === line && other[0] !== at) });
      for (const [at] of withCalls ? calls : [])
        add(at, { isCall: true, line: lines.findLast(([start]) => start <= at)?.[1] });
    }
    return sites;
  }

  /** Yields the stops before `from`. A site that both begins a line and calls gives two visits, the line's first. */
  private *search(from: Position, sites: Map<number, Site>): Generator<PastStop> {
    const { replay, node, program } = this;
    const addresses = [...sites.keys()].flatMap((address) => program.fromNode(node, address) ?? []);
    const handler = (): false => {
      const { pc, thread } = node.process.report;
      const site = sites.get(pc);
      if (thread !== this.thread || !site) return false;
      const [sp, bp] = [GdbRegister.rsp, GdbRegister.rbp].map((number) => Number(node.process.register(number)));
      const base = memo(this.bases, `${pc} ${sp} ${bp}`, () => baseOf(this.gdb.frameBase()));
      if (site.isEntry || site.beginsLine) replay.timeline.noteStop({ ...site, isCall: false, base, sp: sp! });
      if (site.isCall) replay.timeline.noteStop({ isCall: true, line: site.line, base, sp: sp! });
      return false;
    };
    const probe = replay.probes.add(
      { kind: "break", location: "", condition: undefined, temporary: false, places: { program, addresses } },
      [node],
      { handler, category: "hidden" },
    );
    try {
      yield* replay.timeline.stopsBefore(from, this.announceError);
    } finally {
      replay.probes.delete(probe, [node]);
    }
  }
}
