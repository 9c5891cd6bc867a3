/** A probe is a breakpoint or a watch with one id for the whole system, and an instance on each of its nodes. */
import type { LinkAddress } from "../../../gdb-bridge/symbols.js";
import type { Value } from "../../../gdb-bridge/types.js";
import { UserError } from "../../support/errors.js";
import type { Binding } from "../expressions/scope.js";
import type { Program } from "../node/program.js";
import type { ReplayNode } from "../node/node.js";

export type Trigger =
  | {
      kind: "watch";
      expressions: string[];
      binding: Binding | undefined;
      /**
       * It fires whenever any byte changes that was read to get the value, even within a string or by the dynamic
       * linker. A container is still looked at only when its member function has returned.
       */
      everyWrite?: boolean;
    }
  | {
      kind: "break";
      location: string;
      condition: string | undefined;
      temporary: boolean;
      /** In place of a location. */
      places?: { program: Program; addresses: LinkAddress[] };
    };

/** The functions are good only until the node runs again. */
export interface Change {
  expression: string;
  /** Undefined when the value could not be read. */
  oldValue(): Value | undefined;
  newValue(): Value | undefined;
  /** The two values are equal, as the change lies after the NUL in a char array. */
  isAfterNul(): boolean;
  /** For display. `subject` may be the part of the expression that changed. */
  describe(): { subject: string; before: string; after: string };
}

export interface Hit {
  probe: Probe;
  node: ReplayNode;
  /** The node that was running. It differs from `node` when it has written to memory that the two share. */
  writer: ReplayNode;
  /** The breakpoint's address, or that of the instruction or call that made the change. */
  pc: number;
  change?: Change;
}

/** Says whether the replay should stop. */
export type Handler = (hit: Hit) => boolean;

export interface Instance {
  /** Places it anew, as the node's binaries have changed. */
  refresh(): void;
  /** The node has another thread, or one less. */
  followThreads?(): void;
  remove(): void;
}

/** What a probe does. */
export interface Reaction {
  readonly handler: Handler;
  /** A watch on locals has been deleted, as their frame is gone. Says whether the replay should stop. */
  readonly onFrameGone?: (probe: Probe, node: ReplayNode) => boolean;
  /** Called when the probe has been disabled or deleted on all of its nodes. */
  readonly onSwitchedOff?: () => void;
  /**
   * By default a probe is part of the replay's state, and goes back in time with it. A `timeless` one has no body and
   * only stops, so it can be there at all times, even before it was set. A `hidden` one is friday's own: it is there at
   * all times too, is not listed, and has a negative number.
   */
  readonly category?: "timeless" | "hidden";
  /** The name of the invariant that it checks. */
  readonly invariant?: string;
}

/** Makes the instances of a probe on a node that runs a given program. */
export type Installer = (probe: Probe, node: ReplayNode) => Instance[];

export interface Probe extends Reaction {
  readonly id: number;
  readonly trigger: Trigger;
  /** The nodes that have the symbols, and of those the ones where it is switched off. */
  readonly nodes: Set<ReplayNode>;
  readonly disabled: Set<ReplayNode>;
  readonly installers: Map<Program, Installer>;
  readonly instances: Map<ReplayNode, Instance[]>;
  hits: number;
}

/** The frame that it ends with, if any. */
export const frameOf = ({ trigger }: Probe): Binding["frame"] =>
  trigger.kind === "watch" ? trigger.binding?.frame : undefined;

/**
 * A probe has missed hits, for a reason that the user has not been told. Unlike the error of a script, it is not passed
 * over in a silent replay.
 */
export class ProbeFailure extends UserError {}
