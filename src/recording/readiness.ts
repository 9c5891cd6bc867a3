/** Reads from the results of poll, select and epoll_wait which files were ready, and for what. */
import type { Observation } from "../causality/channel-wakes.js";
import { memo } from "../support/collections.js";
import { loggedValue, writtenAt, writtenSize, type Call } from "./calls.js";
import type { DescriptorTable, Interest, OpenFile } from "./descriptor-table.js";
import type { EventCursor } from "./events.js";

export type OnReady = (file: OpenFile, found: Observation["found"], call: Call) => void;

/** epoll has the same bits. */
const Poll = { in: 0x1, out: 0x4, error: 0x8, hangUp: 0x10, normal: 0x40, writeNormal: 0x100, readHangUp: 0x2000 };
const POLLFD_SIZE = 8;
const EPOLL_EVENT_SIZE = 12;
const EPOLL_CTL_DEL = 2;
const WORD_BITS = 32;
const MAX_EXACT = BigInt(Number.MAX_SAFE_INTEGER);

function report(file: OpenFile, bits: number, call: Call, onReady: OnReady): void {
  if (bits & Poll.error) return onReady(file, bits & Poll.hangUp ? "failed" : "broken", call);
  if (bits & (Poll.in | Poll.normal)) onReady(file, "readable", call);
  if (bits & (Poll.hangUp | Poll.readHangUp)) onReady(file, "ended", call);
  else if (bits & (Poll.out | Poll.writeNormal)) onReady(file, "writable", call);
}

export function readPoll(table: DescriptorTable, call: Call, event: EventCursor, onReady: OnReady): void {
  const start = writtenAt(event, call.arguments[0]);
  for (let at = start; start && at + POLLFD_SIZE <= start + writtenSize(event, start); at += POLLFD_SIZE) {
    const bits = event.u32(at + 4) >>> 16;
    if (bits) report(table.at(event.u32(at)).file, bits, call, onReady);
  }
}

export function readSelect(table: DescriptorTable, call: Call, event: EventCursor, onReady: OnReady): void {
  for (const [argument, found] of [
    [1, "readable"],
    [2, "writable"],
  ] as const) {
    const start = writtenAt(event, call.arguments[argument]);
    const count = start && Math.min(call.arguments[0]!, writtenSize(event, start) * 8);
    for (let fd = 0; fd < count; fd++)
      if (event.u32(start + Math.floor(fd / WORD_BITS) * 4) & (1 << (fd % WORD_BITS)))
        onReady(table.at(fd).file, found, call);
  }
}

/** A number is quicker to look up, and most data fit one. */
const dataKey = (data: bigint): number | bigint => (data <= MAX_EXACT ? Number(data) : data);

export function readEpollControl(table: DescriptorTable, call: Call, event: EventCursor): void {
  const fd = call.arguments[2]!;
  const none = (): Interest => ({ byFd: new Map(), byData: new Map() });
  const { byFd, byData } = memo(table.interests, table.at(call.arguments[0]!).file, none);
  const value = call.arguments[1] === EPOLL_CTL_DEL ? undefined : loggedValue(event);
  const data = value === undefined ? undefined : dataKey(value);
  const { file } = table.at(fd);
  const old = byFd.get(fd)?.data;
  if (old === data && byFd.get(fd)?.file === file) return;
  // Closing a descriptor removes it too.
  const keepOthers = (key: number | bigint): number[] =>
    byData.get(key)?.filter((other) => other !== fd && byFd.get(other)?.file === table.fileAt(other)) ?? [];
  if (old !== undefined) byData.set(old, keepOthers(old));
  if (old !== undefined && byData.get(old)!.length === 0) byData.delete(old);
  byFd.delete(fd);
  if (data === undefined) return;
  byData.set(data, [...keepOthers(data), fd]);
  byFd.set(fd, { file, data });
}

/** Data that several descriptors were given tells nothing. */
export function readEpollWait(table: DescriptorTable, call: Call, event: EventCursor, onReady: OnReady): void {
  const interest = table.interests.get(table.at(call.arguments[0]!).file);
  const start = writtenAt(event, call.arguments[1]);
  if (!interest || !start) return;
  for (let at = start; at + EPOLL_EVENT_SIZE <= start + writtenSize(event, start); at += EPOLL_EVENT_SIZE) {
    const data = event.u64(at + 4);
    const fds = interest.byData.get(Number.isSafeInteger(data) ? data : event.bytes(at + 4, 8).readBigUInt64LE());
    if (fds?.length === 1) report(interest.byFd.get(fds[0]!)!.file, event.u32(at), call, onReady);
  }
}
