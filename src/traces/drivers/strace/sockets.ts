/**
 * What is known of each socket, from all the calls on it. strace describes a descriptor as it was before the call, so
 * the port that a `connect` or a first `sendto` chose shows only in a later call. And it keeps an old description, so
 * a UDP socket's peer shows only in the `connect`.
 */
import { addressing, type Endpoint, type TraceEvent } from "../../events/event.js";
import type { Call } from "./lines.js";
import { unixEndpoint, type Descriptor } from "./syntax.js";

export type Socket = Omit<Descriptor, "fd">;

/** A process's descriptors. */
export type DescriptorTable = Map<number, Socket>;

const differ = (a: Endpoint | undefined, b: Endpoint | undefined): boolean => !!a && !!b && a.port !== b.port;

/**
 * The socket behind a descriptor, updated with what this description adds. If the description contradicts what is
 * known, the number has been used again, and gets a new socket.
 */
export function lookUp(table: DescriptorTable, { fd, ...seen }: Descriptor): Socket {
  const known = table.get(fd);
  const isOther =
    !known ||
    known.transport !== seen.transport ||
    (known.inode !== undefined && seen.inode !== undefined && known.inode !== seen.inode) ||
    differ(known.local, seen.local) ||
    (seen.transport === "TCP" && differ(known.peer, seen.peer));
  if (isOther) {
    table.set(fd, seen);
    return seen;
  }
  known.local = seen.local ?? known.local;
  known.peer = seen.transport === "UDP" ? (known.peer ?? seen.peer) : (seen.peer ?? known.peer);
  known.path ??= seen.path;
  return known;
}

/**
 * strace's plain "UNIX" is any Unix socket on an old kernel, and on a new one any that is not "UNIX-STREAM". This
 * rewrites the descriptions of those that carry datagrams to "UNIX-DGRAM".
 */
export function nameUnixDatagrams(calls: Call[]): void {
  const PLAIN = /<UNIX:\[(\d+)/g;
  const namesStreams = calls.some(({ parameters }) => parameters.includes("<UNIX-STREAM:"));
  const made = calls.filter(
    ({ name, parameters }) => name.startsWith("socket") && /SOCK_(DGRAM|SEQPACKET)/.test(parameters),
  );
  const inodes = new Set(
    made.flatMap(({ parameters, result }) => [...`${parameters}${result}`.matchAll(PLAIN)].map((match) => match[1])),
  );
  for (const call of calls)
    call.parameters = call.parameters.replace(/^(\d+)<UNIX:\[(\d+)/, (text, fd: string, inode: string) =>
      namesStreams || inodes.has(inode) ? `${fd}<UNIX-DGRAM:[${inode}` : text,
    );
}

/** A socket event that gets its addresses once all calls have been seen. */
export interface SocketEvent {
  event: TraceEvent;
  socket: Socket;
  /** The other end, if the call or an earlier `connect` named it. */
  remote: Endpoint | string | undefined;
}

export function addAddresses(socketEvents: SocketEvent[]): void {
  const peers = new Map<number, Endpoint>();
  const paths = new Map<string, Endpoint>();
  for (const {
    socket: { transport, local, peer, path },
  } of socketEvents) {
    if (transport === "UNIX" && peer) peers.set(peer.port, local!).set(local!.port, peer);
    if (transport === "UNIX-DGRAM" && path) paths.set(path, local!);
  }
  for (const { event, socket, remote } of socketEvents) {
    const { transport, inode, local } = socket;
    event.socket_type = transport;
    if (transport === "PIPE") {
      event.socket = `pipe:${inode}`;
      continue;
    }
    const named = typeof remote === "string" ? paths.get(remote) : remote;
    const peer = transport === "UNIX" ? peers.get(inode!) : transport === "TCP" ? socket.peer : named;
    const here = transport === "UNIX" ? unixEndpoint(inode!) : local;
    Object.assign(
      event,
      event.type === "RCV" || event.type === "ACCEPT" ? addressing(peer, here) : addressing(here, peer),
    );
  }
}
