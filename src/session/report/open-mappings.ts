/** Says with a verdict which shared memory was open to processes outside the recording. */
import { withRelatives, type RecordedNode, type Recording } from "../../recording/recording.js";
import { plural } from "../../support/text.js";
import type { Verdict } from "../api/verdict.js";

const MAX_SHOWN = 5;

/** Those of these nodes, with what they inherit and share. */
export function openMappingsOf(recording: Recording, nodes: readonly RecordedNode[]): Verdict["openMappings"] {
  const ids = new Set(withRelatives(nodes).map(({ id }) => id));
  return recording.openMappings.filter((mapping) => mapping.nodes.some((id) => ids.has(id)));
}

const describeNodes = ([first, ...rest]: number[]): string =>
  `node ${first}${rest.length > 0 ? ` and ${plural(rest.length, "other")}` : ""}`;

export function describeOpenMappings(mappings: Verdict["openMappings"]): string[] {
  if (mappings.length === 0) return [];
  const hidden = mappings.length - MAX_SHOWN;
  return [
    "Warning: a process outside the recording could write to this shared memory. If one did, replay may show it late or not at all.",
    ...mappings.slice(0, MAX_SHOWN).map(({ path, nodes }) => `  ${path}, mapped by ${describeNodes(nodes)}`),
    ...(hidden > 0 ? [`  and ${hidden} more, which check --json lists`] : []),
  ];
}
