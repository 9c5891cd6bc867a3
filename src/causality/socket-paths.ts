/**
 * Sorts the datagrams of one endpoint by the socket that they went to. The path of a Unix socket has many spellings,
 * such as `s`, `./s` and `/run/s`, and a log has only their text.
 *
 * Equal text names one socket. If that leaves a receive without a send, those with its payload count too that went to
 * the same base name, on the same kernel, under a path at which no recorded socket receives.
 */
import { groupBy } from "../support/collections.js";
import { destinationOf, Matcher, payloadKey, spellingOf } from "./datagrams.js";
import { isAbstract, type Operation } from "./model.js";

const isSend = ({ transfer }: Operation): boolean => transfer.flow === "send";
const isReceive = ({ transfer: { flow } }: Operation): boolean => flow === "receive" || flow === "peek";
const pathKey = (operation: Operation): string => `${operation.process.kernel} ${spellingOf(operation)}`;
const contentKey = (operation: Operation): string => `${operation.process.kernel} ${payloadKey(operation)}`;

function hasPath(operation: Operation): boolean {
  const address = destinationOf(operation);
  return address?.kind === "unix" && !isAbstract(address);
}

function withoutSend(operations: Operation[]): Operation[] {
  const matcher = new Matcher(operations.filter(isSend), new Set());
  const used = new Set<Operation>();
  return operations.filter(isReceive).filter((receive) => {
    const send = matcher.senderOf(receive);
    // A Unix socket duplicates nothing.
    if (!send || used.has(send)) return true;
    if (receive.transfer.flow === "receive") used.add(send);
    return false;
  });
}

/** `operations` are in order of time, and so is each group. A send to another spelling may be in several groups. */
export function groupBySocketPath(operations: Operation[]): Map<number | string, Operation[]> {
  const groups = groupBy(operations, spellingOf);
  if (groups.size === 1) return groups;
  const named = operations.filter(hasPath);
  const bound = new Set(named.filter(isReceive).map(pathKey));
  const unreceived = groupBy(
    named.filter((each) => isSend(each) && !bound.has(pathKey(each))),
    contentKey,
  );
  if (unreceived.size === 0) return groups;
  const unexplained = [...groups.values()].flatMap(withoutSend).filter(hasPath);
  for (const [content, receives] of groupBy(unexplained, contentKey)) {
    const sends = unreceived.get(content) ?? [];
    const paths = new Set(receives.map(spellingOf));
    // With too few for several sockets, there is no telling which of them has got one.
    if (paths.size > 1 && sends.length < receives.filter(({ transfer }) => transfer.flow === "receive").length)
      continue;
    for (const path of paths) for (const send of sends) if (spellingOf(send) !== path) groups.get(path)!.push(send);
  }
  for (const group of groups.values()) group.sort((a, b) => a.time - b.time);
  return groups;
}
