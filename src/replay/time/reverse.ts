/**
 * Finds where the motions that go backwards end. Each searches the past with breakpoints of its own, on the lines and
 * calls of the frames concerned. A hit of the user's that stops, on any node, ends it sooner.
 */
import type { SourceFrame } from "../../../gdb-bridge/node-gdb.js";
import { GdbRegister } from "../../../gdb-bridge/registers.js";
import type { Outline } from "../../../gdb-bridge/symbols.js";
import { memo } from "../../support/collections.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { ReplayNode } from "../node/node.js";
import type { Position } from "../node/position.js";
import type { Program } from "../node/program.js";
import type { Replay } from "../replay.js";
import type { Announcement, PastStop } from "./timeline.js";

export interface Landing {
  position: Position;
  /** Set if a hit has ended the motion. */
  announce?: Announcement;
}

/** What the code at an address is to its function. */
interface Site {
  isEntry?: boolean;
  isCall?: boolean;
  beginsLine?: boolean;
  line?: number;
  /** The line has code in other places too. */
  isSplit?: boolean;
}

/** The followed thread has come to one of the search's own breakpoints. */
export interface SiteVisit extends Site {
  /** The frame's base, which is greater in an outer frame. */
  base: number;
  sp: number;
}

const WORD = 8;
/** Enough to get through the dynamic linker, on the first call of a library's function. */
const MAX_STEPS_INTO_CALL = 5000;

const baseOf = (base: number): number => base || Infinity;

export class Reverse {
  private readonly program: Program;
  private readonly bases = new Map<string, number>();
  private thread = 0;

  /** `failed` makes a stop of a script's error, as going forwards would. */
  constructor(
    private readonly replay: Replay,
    private readonly node: ReplayNode,
    private readonly failed: (error: UserError) => Announcement,
  ) {
    this.program = replay.programs.of(node);
  }

  /** To the call that made the selected frame. */
  finish(): (home: Position) => Landing | undefined {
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

  /** To the start of the last line that has begun, in the selected frame or its caller, or `intoCalls` in any. */
  line(intoCalls: boolean): (home: Position) => Landing | undefined {
    const frames = this.gdb.sourceFrames();
    if (frames.length === 0) throw new UserError(`No frame of ${this.node.label} has source lines.`);
    this.thread = frames[0]!.thread;
    const sites = this.sitesIn(frames, intoCalls);
    return (home) => {
      let callee: SourceFrame | undefined;
      const enters = (position: Position, call: SiteVisit): boolean => !!(callee = this.calleeAt(position, call));
      const found = this.lastLine(home, sites, baseOf(frames[0]!.base), enters);
      return callee ? this.lastLine(home, this.sitesIn([callee], false), callee.base) : found;
    };
  }

  private get gdb(): ReturnType<Replay["evaluator"]["gdbOf"]> {
    return this.replay.evaluator.gdbOf(this.node);
  }

  /** In frames with a base of at least `floor`. It gives up at a call that `enters`. */
  private lastLine(
    from: Position,
    sites: Map<number, Site>,
    floor: number,
    enters?: (position: Position, call: SiteVisit) => boolean,
  ): Landing | undefined {
    let chosen: { position: Position; visit: SiteVisit } | undefined;
    let hit: Landing | undefined;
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

  /** The function with source that a call leads to, if it does. */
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

  private sitesIn(frames: SourceFrame[], withCalls: boolean): Map<number, Site> {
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

  /** An address that both begins a line and calls is two passages, as the line has begun before the call. */
  private *search(from: Position, sites: Map<number, Site>): Generator<PastStop> {
    const { replay, node, program } = this;
    const addresses = [...sites.keys()].flatMap((address) => program.fromNode(node, address) ?? []);
    const handler = (): false => {
      const { pc, thread } = node.process.report;
      const site = sites.get(pc);
      if (thread !== this.thread || !site) return false;
      const [sp, bp] = [GdbRegister.rsp, GdbRegister.rbp].map((number) => Number(node.process.register(number)));
      const base = memo(this.bases, `${pc} ${sp} ${bp}`, () => baseOf(this.gdb.frameBase()));
      if (site.isEntry || site.beginsLine) replay.timeline.sight({ ...site, isCall: false, base, sp: sp! });
      if (site.isCall) replay.timeline.sight({ isCall: true, line: site.line, base, sp: sp! });
      return false;
    };
    const probe = replay.probes.add(
      { kind: "break", location: "", condition: undefined, temporary: false, places: { program, addresses } },
      [node],
      { handler, standing: "hidden" },
    );
    try {
      yield* replay.timeline.stopsBefore(from, this.failed);
    } finally {
      replay.probes.delete(probe, [node]);
    }
  }
}
