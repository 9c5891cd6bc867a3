/** Says at the start of a replay what the nodes were shown of their processor that this one lacks. */
import { isHiddenByDefault } from "../../agent/abi/cpu-features.js";
import { processorFeatures } from "../../agent/processor.js";
import type { RecordedNode } from "../../recording/recording.js";
import { formatNodeList } from "../../replay/node-list.js";

/** This is only a warning, as a program uses few of the features that it is shown. */
export function describeMissingFeatures(nodes: RecordedNode[]): string | undefined {
  const here = processorFeatures();
  if (!here) return undefined;
  const lacking = (node: RecordedNode): string[] =>
    node.metadata.cpuFeatures?.filter((each) => !here.includes(each)) ?? [];
  const affected = nodes.filter((node) => lacking(node).length > 0);
  if (affected.length === 0) return undefined;
  const missing = [...new Set(affected.flatMap(lacking))];
  const who = `${affected.length === 1 ? "node" : "nodes"} ${formatNodeList(affected.map(({ id }) => id))}`;
  const advice = missing.some(isHiddenByDefault)
    ? " Record without --all-cpu-features to hide AVX-512, AVX10, AMX and APX."
    : "";
  return `This processor lacks ${missing.join(", ")}, which ${who} had when recorded. The replay will diverge if the program uses any of that.${advice}`;
}
