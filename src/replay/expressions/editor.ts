/** Makes the edits that expressions ask for, and keeps the rest of the replay in step with them. */
import { hex } from "../../support/text.js";
import { formatClock } from "../../support/time.js";
import { Edit, applyPatch, changesProgram, type Patch } from "./edit.js";
import { NodeFailure } from "../node/node-process.js";
import type { ReplayNode, UserChange } from "../node/node.js";
import type { Programs } from "../node/program.js";

export interface EditListener {
  clock(): number;
  /** `redo` makes the same change again. */
  edited(node: ReplayNode, patch: Patch, redo: () => void): void;
  /** Delivers what a call has printed. */
  flush(node: ReplayNode): void;
}

/** An expression that is being evaluated, and may turn out to need an edit. */
export interface Editing {
  edit(): Edit;
  /** Makes final what it has done so far. */
  commit(): void;
}

export const describeUserChange = ({ node, clock, what }: UserChange): string =>
  `node ${node} was changed at clock ${formatClock(clock)}, by: ${what}`;

export class Editor {
  constructor(
    private readonly programs: Programs,
    private readonly listener: EditListener,
  ) {}

  /** If `work` fails, its edit is undone. `what` is the user's text. */
  run<T>(node: ReplayNode, what: () => string, work: (editing: Editing) => T): T {
    let edit: Edit | undefined;
    const currentEdit = (): Edit => {
      edit ??= new Edit(node, (pc) => this.describe(node, pc));
      return edit;
    };
    const commit = (): void => {
      const patch = edit?.commit();
      edit = undefined;
      if (patch) this.note(node, patch, what());
    };
    try {
      const result = work({ edit: currentEdit, commit });
      commit();
      return result;
    } catch (error) {
      if (!(error instanceof NodeFailure)) edit?.rollBack();
      throw error;
    } finally {
      this.listener.flush(node);
    }
  }

  private note(node: ReplayNode, patch: Patch, what: string): void {
    if (changesProgram(patch)) node.changed ??= { node: node.id, clock: this.listener.clock(), what };
    this.listener.edited(node, patch, () => {
      applyPatch(node, patch);
      this.note(node, patch, what);
    });
  }

  private describe(node: ReplayNode, pc: number): string {
    const program = this.programs.of(node);
    const linked = program.fromNode(node, pc);
    const place = linked && program.symbols.sourceAt(linked);
    if (place?.file) return `in ${place.function} at ${place.file}:${place.line}`;
    const symbol = linked && program.symbols.symbolAt(linked);
    return symbol ? `in ${symbol}` : `at ${hex(pc)}`;
  }
}
