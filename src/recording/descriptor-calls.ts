/** What each syscall does to a process's table of descriptors. */
import * as layout from "../agent/abi/log.js";
import { bySyscall, sameFor, loggedValue, writtenAt, type Call } from "./calls.js";
import { ACCESS_MODE, openFile, resize, type FileFacts } from "./descriptor-table.js";
import type { EventCursor } from "./events.js";
import type { WakeLog } from "./wake-log.js";

export type Handler = (log: WakeLog, call: Call, event: EventCursor) => void;

/** The flags of `socket`, `eventfd` and the like have the same bit. */
const O_CLOEXEC = 0x80000;
const O_NONBLOCK = 0x800;
const Fcntl = { dup: 0, setFlags: 2, dupCloseOnExec: 1030, setPipeSize: 1031 };
const Ioctl = { keepOnExec: 0x5450, closeOnExec: 0x5451, openPtySlave: 0x5441 };
const CLOSE_RANGE_CLOEXEC = 4;
const CLONE_PIDFD = 0x1000;
/** That of a pipe unless it is changed, which older logs do not say. */
const PIPE_CAPACITY = 65536;

export const hasFlag = (call: Call, argument: number | undefined, flag: number): boolean =>
  argument !== undefined && (call.arguments[argument]! & flag) !== 0;
export const factsOf = (log: WakeLog, call: Call, argument = 0): FileFacts =>
  log.descriptors.at(call.arguments[argument]!).file.facts;

/** For a call that returns a descriptor. `flags` is the argument that may have O_CLOEXEC. */
const creates =
  (facts: (call: Call, log: WakeLog) => FileFacts, flags?: number | "closes on exec"): Handler =>
  (log, call) => {
    const closesOnExec = flags === "closes on exec" || hasFlag(call, flags, O_CLOEXEC);
    log.descriptors.add(call.result, openFile({ since: call.time, ...facts(call, log) }), call, closesOnExec);
  };

/** openat2 has its flags in memory that is not logged. It is taken to stay open at an exec, and not to wait. */
const opens =
  (argument: number | undefined): Handler =>
  (log, call) => {
    const flags = argument === undefined ? O_NONBLOCK : call.arguments[argument]!;
    const file = openFile({ type: "other", since: call.time }, flags & ACCESS_MODE);
    const needsOtherEnd = file.reads !== file.writes && (file.writes || !(flags & O_NONBLOCK));
    const descriptor = log.descriptors.add(call.result, file, call, (flags & O_CLOEXEC) !== 0);
    descriptor.opening = needsOtherEnd ? "with the other end" : "at once";
  };

const makesPipe =
  (flags?: number): Handler =>
  (log, call, event) => {
    const facts: FileFacts = { type: "pipe", capacity: PIPE_CAPACITY };
    const at = writtenAt(event, call.arguments[0]);
    for (const access of at ? [0, 1] : [])
      log.descriptors.add(event.u32(at + 4 * access), openFile(facts, access), call, hasFlag(call, flags, O_CLOEXEC));
  };

const makesSocketPair: Handler = (log, call, event) => {
  const at = writtenAt(event, call.arguments[3]);
  let end = 0;
  for (let chunk = event.chunksAt; at && chunk < event.size; chunk = event.chunkAfter(chunk)) {
    if (event.chunkKind(chunk) !== layout.Chunk.channel) continue;
    const inode = BigInt(layout.ChannelChunk.read(event.chunkBytes(chunk)).inode);
    log.descriptors.add(
      event.u32(at + 4 * end++),
      openFile({ type: "socket", inode }),
      call,
      hasFlag(call, 1, O_CLOEXEC),
    );
  }
};

const accepts = (flags?: number): Handler =>
  creates((call, log) => {
    const listener = factsOf(log, call);
    log.note(listener, "accept", call);
    return { type: "socket", since: listener.since, keepsUrgentInline: listener.keepsUrgentInline };
  }, flags);

function duplicate(log: WakeLog, call: Call, closesOnExec: boolean): void {
  const { file } = log.descriptors.at(call.arguments[0]!);
  if (call.result === call.arguments[0]) return;
  log.close(call.result, call.event);
  log.descriptors.add(call.result, file, call, closesOnExec);
}

const closesRange: Handler = (log, call) => {
  const [first = 0, last = 0] = call.arguments;
  for (const fd of log.descriptors.numbers((each) => each >= first >>> 0 && each <= last >>> 0))
    if (hasFlag(call, 2, CLOSE_RANGE_CLOEXEC)) log.descriptors.at(fd).closesOnExec = true;
    else log.close(fd, call.event);
};

const controlsFile: Handler = (log, call) => {
  const [fd = 0, command, operand = 0] = call.arguments;
  const descriptor = log.descriptors.at(fd);
  if (command === Fcntl.dup || command === Fcntl.dupCloseOnExec) duplicate(log, call, command !== Fcntl.dup);
  if (command === Fcntl.setFlags) descriptor.closesOnExec = (operand & 1) !== 0;
  if (command === Fcntl.setPipeSize) resize(descriptor.file.facts, call.result);
};

const controlsDevice: Handler = (log, call, event) => {
  const [fd = 0, command] = call.arguments;
  if (command === Ioctl.closeOnExec || command === Ioctl.keepOnExec)
    log.descriptors.at(fd).closesOnExec = command === Ioctl.closeOnExec;
  if (command === Ioctl.openPtySlave) opens(2)(log, call, event);
};

const makesSignalfd =
  (flags?: number): Handler =>
  (log, call, event) => {
    if (call.arguments[0] === -1) creates(() => ({ type: "signalfd" }), flags)(log, call, event);
    log.descriptors.at(call.result).file.facts.value = loggedValue(event);
  };

/** For the calls that have succeeded. */
export const CHANGES_DESCRIPTORS = bySyscall<Handler>({
  epoll_create: creates(() => ({ type: "epoll" })),
  epoll_create1: creates(() => ({ type: "epoll" }), 0),
  open: opens(1),
  openat: opens(2),
  ...sameFor("creat openat2", opens(undefined)),
  mq_open: creates(() => ({ type: "other" }), "closes on exec"),
  pipe: makesPipe(),
  pipe2: makesPipe(1),
  socket: creates(() => ({ type: "socket" }), 1),
  socketpair: makesSocketPair,
  accept: accepts(),
  accept4: accepts(3),
  eventfd: creates((call) => ({ type: "eventfd", value: call.arguments[0]! >>> 0 })),
  eventfd2: creates((call) => ({ type: "eventfd", value: call.arguments[0]! >>> 0 }), 1),
  signalfd: makesSignalfd(),
  signalfd4: makesSignalfd(3),
  pidfd_open: creates((call) => ({ type: "pidfd", value: call.arguments[0] }), "closes on exec"),
  clone(log, call, event) {
    const at = hasFlag(call, 0, CLONE_PIDFD) && writtenAt(event, call.arguments[2]);
    if (at) log.descriptors.add(event.u32(at), openFile({ type: "pidfd", value: call.result }), call, true);
  },
  ...sameFor<Handler>("dup dup2", (log, call) => duplicate(log, call, false)),
  dup3: (log, call) => duplicate(log, call, hasFlag(call, 2, O_CLOEXEC)),
  close_range: closesRange,
  fcntl: controlsFile,
  ioctl: controlsDevice,
});

const CLOSES = bySyscall({ close: 0, dup2: 1, dup3: 1 });
const IS_CLOSE = bySyscall({ close: true });

/** Takes a `DescriptorChunk`. That of a call which closes a descriptor tells which file it was. */
export function noteDescriptor(log: WakeLog, call: Call, bytes: Buffer): void {
  const chunk = layout.DescriptorChunk.read(bytes);
  const closed = CLOSES(call.number);
  if (closed === undefined || call.arguments[closed] !== chunk.fd || chunk.type !== layout.FileType.regular)
    log.descriptors.identify(chunk, call);
  else log.releaseRecordLocks(openFile({ type: "regular", device: chunk.device, inode: chunk.inode }), call.event);
}

/** A close cannot fail to free the number, which a parallel thread may be given before the call has returned. */
export function noteEntry(log: WakeLog, call: Call): void {
  if (IS_CLOSE(call.number)) log.close(call.arguments[0]!, call.event);
}

/** `event` is the entry of the exec. */
export function noteExec(log: WakeLog, event: number): void {
  for (const fd of log.descriptors.numbers((_, { closesOnExec }) => closesOnExec)) log.close(fd, event);
}
