/** Lists of nodes as users write them: `1,3-5`, names, or `all`. */
import { UserError } from "../support/errors.js";
import { didYouMean } from "../support/text.js";

interface Named {
  id: number;
  name: string;
}

/** As in `1,3-5`. */
export function formatNodeList(ids: number[]): string {
  const runs: [number, number][] = [];
  for (const id of ids.toSorted((a, b) => a - b)) {
    const last = runs.at(-1);
    if (last?.[1] === id - 1) last[1] = id;
    else runs.push([id, id]);
  }
  return runs.map(([from, to]) => (from === to ? `${from}` : `${from}${to > from + 1 ? "-" : ","}${to}`)).join(",");
}

/** Finds a node by its number or name. `recorded` also holds the nodes that `--nodes` has left out. */
export function findNode<Node extends Named>(
  key: number | string,
  nodes: readonly Node[],
  recorded: readonly Named[] = nodes,
): Node {
  const matches = (node: Named): boolean =>
    typeof key === "number" ? node.id === key : node.name.normalize() === key.normalize();
  const found = nodes.find(matches);
  if (found) return found;
  const shown = typeof key === "number" ? key : `"${key}"`;
  if (recorded.some(matches)) throw new UserError(`node ${shown} is not in this replay, as --nodes left it out.`);
  const hint =
    typeof key === "string"
      ? didYouMean(
          key,
          nodes.map((node) => node.name),
        )
      : "";
  const known = `${nodes.length === 1 ? "The only node is" : "The nodes are"} ${formatNodeList(nodes.map((node) => node.id))}.`;
  throw new UserError(`there is no node ${shown}.${hint || ` ${known}`}`);
}

export function parseNodeList<Node extends Named>(
  text: string,
  nodes: readonly Node[],
  recorded: readonly Named[] = nodes,
): Node[] {
  const chosen = text.split(",").flatMap((part) => {
    const item = part.trim();
    if (item === "all") return nodes;
    const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(item) ?? [];
    if (from === undefined) return findNode(item, nodes, recorded);
    const [first, last] = [from, to].map((id) => findNode(Number(id), nodes, recorded)) as [Node, Node];
    if (first.id > last.id) throw new UserError(`the range of nodes ${item} runs backwards.`);
    return nodes.filter(({ id }) => id >= first.id && id <= last.id);
  });
  return [...new Set(chosen)].sort((a, b) => a.id - b.id);
}
