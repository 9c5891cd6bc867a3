/** The edges of eventfds, ptys, pidfds and listening sockets. */
import { byBeginning, byEnding, CounterEdges } from "../causality/counters.js";
import { Closes } from "../causality/holds.js";
import { isAbstract, isLoopback, isWildcard, type AddWake, type Address, type Process } from "../causality/model.js";
import { firstWhere, groupBy } from "../support/collections.js";
import { atEntry, only, type FileUses, type Use, type UsedFile } from "./file-uses.js";
import type { ProcessTable } from "./process-table.js";

/** Links the takes of a counter, and the polls that found something in it. */
function linkCounter(initial: number, posts: Use[], takes: Use[], polls: Use[], addWake: AddWake): void {
  const counter = new CounterEdges(
    { initial, posts: posts.map(atEntry).sort(byBeginning), takes: takes.sort(byEnding) },
    addWake,
  );
  counter.linkTakes();
  for (const poll of polls.sort(byEnding)) counter.linkPeek(poll);
}

function linkEventfd(files: UsedFile[], addWake: AddWake): void {
  const calls = files.flatMap((file) => file.calls);
  const posts = only(calls, "post");
  if (Number.isSafeInteger(posts.reduce((sum, { amount }) => sum + amount, 0)))
    linkCounter(Number(files[0]!.facts.value), posts, only(calls, "take"), only(calls, "readable"), addWake);
}

function linkPty(files: UsedFile[], addWake: AddWake): void {
  for (const side of ["ptyMaster", "ptySlave"]) {
    const own = files.filter(({ facts }) => facts.type === side).flatMap(({ calls }) => calls);
    const others = files.filter(({ facts }) => facts.type !== side);
    const posts = [...others.flatMap(({ calls }) => only(calls, "post")), ...only(own, "echo")];
    linkCounter(0, posts, only(own, "take"), only(own, "readable"), addWake);
    const closes = new Closes(
      others.flatMap(({ holds }) => holds),
      addWake,
    );
    // A slave also reads no bytes after Ctrl-D.
    for (const call of only(own, "ended").sort(byEnding)) closes.link(call, { isSure: side === "ptyMaster" });
  }
}

function linkPidfd({ facts, first, calls }: UsedFile, table: ProcessTable, addWake: AddWake): void {
  const target = table.find(first.process, Number(facts.value), first.ended);
  const end = target === undefined ? undefined : table.endOf(target);
  for (const poll of calls) if (end && end.began <= poll.ended) addWake(end, poll);
}

/** Where a listener can be reached, apart from its IP address. */
const placeOf = ({ kernel, network }: Process, address: Address): string =>
  address.kind === "ip" ? `${network} ${address.port}` : `${isAbstract(address) ? network : kernel} ${address.path}`;

function reaches({ interfaces }: Process, peer: Address, bound: Address): boolean {
  if (peer.kind !== "ip" || bound.kind !== "ip") return true;
  return isWildcard(bound.ip) ? isLoopback(peer.ip) || interfaces.includes(peer.ip) : bound.ip === peer.ip;
}

/** A connect succeeds only after the listen, and a listener is readable only after a connect. */
function linkListeners(sockets: UsedFile[], { processes }: ProcessTable, addWake: AddWake): void {
  const listeners = sockets.flatMap(({ facts, first, holds, calls }) => {
    const [listen] = only(calls, "listen");
    const address = facts.channel?.local;
    if (!listen || !address) return [];
    const until = holds.reduce((last, { closed }) => Math.max(last, closed.ended), -Infinity);
    return { listen, until, address, place: placeOf(processes[first.process]!, address), calls, connects: [] as Use[] };
  });
  listeners.sort((a, b) => a.until - b.until);
  const byPlace = groupBy(listeners, ({ place }) => place);
  for (const { facts, calls } of sockets) {
    const [connect] = only(calls, "connect");
    const [connected] = only(calls, "connected");
    const peer = facts.channel?.peer;
    if (!connect || !peer || facts.channel!.type === "datagram") continue;
    const client = processes[connect.process]!;
    const all = byPlace.get(placeOf(client, peer)) ?? [];
    const [listener, another] = all
      .slice(firstWhere(0, all.length, (i) => all[i]!.until >= connect.began))
      .filter(({ listen, address }) => listen.began <= (connected ?? connect).ended && reaches(client, peer, address));
    if (!listener || another) continue;
    listener.connects.push({ ...connect, amount: 1 });
    if (connected) addWake(atEntry(listener.listen), connected);
  }
  for (const { connects, calls } of listeners) {
    const accepts = only(calls, "accept").map((call) => ({ ...call, amount: 1 }));
    if (connects.length > 0) linkCounter(0, connects, accepts, only(calls, "readable"), addWake);
  }
}

export function addWakeEdges(addWake: AddWake, table: ProcessTable, uses: FileUses): void {
  for (const files of uses.eventfds) linkEventfd(files, addWake);
  for (const files of uses.ptys) linkPty(files, addWake);
  for (const file of uses.ofType("pidfd")) linkPidfd(file, table, addWake);
  linkListeners(uses.ofType("socket"), table, addWake);
}
