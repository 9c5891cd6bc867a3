/** The probes that scripts set and manage, with `watchpoint()`, `breakpoint()` and the handles that those return. */
import type { ReplayNode } from "../../replay/node/node.js";
import type { ProbeControl } from "../script/sandbox.js";
import { probeReaction } from "./handlers.js";
import type { Session } from "../state/session.js";
import { bindWatch, breakTrigger, parseWatch } from "./triggers.js";

export function probeControl(session: Session): ProbeControl {
  const { replay } = session;
  return {
    add(kind, text, nodes, body, { node, scope }) {
      const { trigger, only } =
        kind === "watch"
          ? bindWatch(
              session,
              parseWatch(text),
              node,
              nodes === undefined || (nodes.length === 1 && nodes[0] === node) ? scope : "global",
            )
          : { trigger: breakTrigger(session, text, { node }), only: undefined };
      return replay.probes.add(trigger, only ?? nodes ?? [node], probeReaction(session, body)).id;
    },
    // A handle may outlive its probe, as when the watched frame has returned. Then there is nothing to do.
    manage(id, action, nodes: ReplayNode[] = replay.nodes) {
      const probe = replay.probes.find(id);
      if (probe) replay.probes.manage(probe, action, nodes);
    },
  };
}
