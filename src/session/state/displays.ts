/** The expressions that `display` shows at each stop. Like probes, each has one number for all nodes. */
import type { ReplayNode } from "../../replay/node/node.js";

export interface Display {
  id: number;
  expression: string;
  /** As in "/x", or empty. */
  format: string;
  /** Absent for all. */
  nodes: ReplayNode[] | undefined;
  /** The function whose locals it names, outside which it is not shown. */
  function: string | undefined;
  enabled: boolean;
}

export class Displays {
  readonly all = new Map<number, Display>();
  /** The position at which they were last shown, or else at which the present command began. */
  shownAt = "";
  private lastId = 0;

  add(display: Omit<Display, "id" | "enabled">): Display {
    const added = { ...display, id: ++this.lastId, enabled: true };
    this.all.set(added.id, added);
    return added;
  }
}
