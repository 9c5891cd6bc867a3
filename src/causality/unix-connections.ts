/**
 * Pairs the connects and accepts of Unix sockets whose log does not name the other end.
 *
 * A client has no address. But an accept knows the client's pid, and a listener hands out connections in order. Where
 * calls overlap, the first bytes that each end sent and received decide, if they can.
 */
import { countUpTo, groupBy, memo } from "../support/collections.js";
import {
  couldCause,
  endedAt,
  formatAddress,
  isAbstract,
  reachableFrom,
  type Address,
  type Operation,
} from "./model.js";
import { matchSharedStream } from "./shared-streams.js";
import { beginsWith } from "./stream-data.js";

/** One socket, by the first of each kind of call on it. */
export interface Socket {
  connect?: Operation;
  accept?: Operation;
  send?: Operation;
  receive?: Operation;
}

type OnPair<End> = (server: End, clients: End[], isCertain: boolean) => void;

const listenerKey = ({ process }: Operation, address: Address): string =>
  `${isAbstract(address) ? process.network : process.kernel} ${formatAddress(address)}`;

const canFeed = ({ send }: Socket, { receive }: Socket): boolean =>
  !send || !receive || (couldCause(send, receive) && beginsWith(receive, send) !== false);

/** All these sockets have one address and one client's pid. The address may have had several listeners in turn. */
function pairInOrder<End extends Socket>(clients: End[], servers: End[], onPair: OnPair<End>): void {
  const byListener = groupBy(servers, ({ accept }) => reachableFrom(accept!) ?? -Infinity);
  const starts = [...byListener.keys()].sort((a, b) => a - b);
  const ends = new Map([...clients, ...servers].map((end) => [(end.connect ?? end.accept)!, end]));
  const fits = (connect: Operation, accept: Operation): boolean =>
    canFeed(ends.get(connect)!, ends.get(accept)!) && canFeed(ends.get(accept)!, ends.get(connect)!);
  for (const [count, own] of groupBy(clients, ({ connect }) => countUpTo(starts, endedAt(connect!)))) {
    const sends = own.map(({ connect }) => connect!);
    const receives = byListener.get(starts[count - 1]!)?.map(({ accept }) => accept!) ?? [];
    const isOnly = sends.length === 1 && receives.length === 1;
    matchSharedStream({ sends, receives, fits: isOnly ? () => true : fits }, (accept, connects, isCertain) =>
      onPair(
        ends.get(accept)!,
        connects.map((connect) => ends.get(connect)!),
        isCertain,
      ),
    );
  }
}

/** `ends` are in order of time, and each has connected or was accepted. */
export function pairUnixConnections<End extends Socket>(ends: End[], onPair: OnPair<End>): void {
  const servers = new Map<string, End[]>();
  for (const end of ends) {
    const { local, peerPid } = end.accept?.transfer.channel ?? {};
    if (local)
      memo(servers, `${listenerKey(end.accept!, local)} ${end.accept!.process.pidNamespace} ${peerPid}`, () => []).push(
        end,
      );
  }
  const clients = groupBy(ends, ({ connect }) => {
    if (!connect?.transfer.channel.peer) return undefined;
    const { process } = connect;
    const listener = listenerKey(connect, connect.transfer.channel.peer);
    return [process, ...(process.outerPid ? [process.outerPid] : [])]
      .map(({ pidNamespace, pid }) => `${listener} ${pidNamespace} ${pid}`)
      .find((key) => servers.has(key));
  });
  for (const [key, own] of clients) if (key) pairInOrder(own, servers.get(key)!, onPair);
}
