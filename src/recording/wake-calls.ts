/**
 * What each syscall means for who may have woken whom. To follow another call, add its line to `AT_EXIT`. The
 * agent logs what a call's arguments and results do not show (agent/record/synchronisation.c).
 */
import { constants } from "node:os";
import { crc32 } from "node:zlib";
import * as layout from "../agent/abi/log.js";
import {
  bySyscall,
  sameFor,
  sentHash,
  loggedValue,
  nextWritten,
  synchronisation,
  writtenAt,
  type Call,
} from "./calls.js";
import { CHANGES_DESCRIPTORS, factsOf, hasFlag, noteDescriptor, type Handler } from "./descriptor-calls.js";
import type { FileFacts } from "./descriptor-table.js";
import type { EventCursor } from "./events.js";
import { readEpollControl, readEpollWait, readPoll, readSelect, type OnReady } from "./readiness.js";
import { fileKey, WHOLE_FILE, type WakeLog } from "./wake-log.js";

const { EAGAIN, ECONNRESET, EINPROGRESS, EINTR, EINVAL, EIO, EPIPE } = constants.errno;
const Flock = { shared: 1, exclusive: 2, unlock: 8 };
/** F_OFD_SETLK and F_OFD_SETLKW. */
const OPEN_FILE_LOCKS = [37, 38];
const RECORD_LOCK_TYPES = ["shared", "exclusive", "unlock"] as const;
const SOL_SOCKET = 1;
const SO_OOBINLINE = 10;
const SO_ERROR = 4;
const HASH_OF_ONE = crc32(Buffer.from([1, 0, 0, 0, 0, 0, 0, 0]));

const isPty = ({ type }: FileFacts): boolean => type === "ptyMaster" || type === "ptySlave";

const locksRecord: Handler = (log, call, event) => {
  for (const chunk of synchronisation(event, "lock")) {
    const { type, first, last } = layout.LockChunk.read(chunk);
    const { file } = log.descriptors.at(call.arguments[0]!);
    const family = OPEN_FILE_LOCKS.includes(call.arguments[1]!) ? "open file" : "record";
    for (const bytes of synchronisation(event, "descriptor")) noteDescriptor(log, call, bytes);
    if (family === "record") log.recordLocked.add(fileKey(file.facts));
    else file.isShared = true;
    log.locks.push({ family, file, type: RECORD_LOCK_TYPES[type]!, first, last, entry: call.event, exit: call.exit });
  }
};

const locksFile: Handler = (log, call) => {
  const { file } = log.descriptors.at(call.arguments[0]!);
  const type = (["shared", "exclusive", "unlock"] as const).find((name) => hasFlag(call, 1, Flock[name]));
  file.isShared = true;
  if (type) log.locks.push({ family: "flock", file, type, ...WHOLE_FILE, entry: call.event, exit: call.exit });
};

const changesSemaphores =
  (id: (call: Call) => number): Handler =>
  (log, call, event) => {
    for (const chunk of synchronisation(event, "semaphore")) {
      const { index, action, value } = layout.SemaphoreChunk.read(chunk);
      const key = `${log.ipcNamespace} ${id(call)} ${index}`;
      log.semaphores.push({ key, action, value, entry: call.event, exit: call.exit });
    }
  };

function noteFinding(log: WakeLog): OnReady {
  return ({ facts }, found, call) => {
    if (facts.hasFailed) return;
    // A socket's error may be only a report in its error queue.
    if (found === "broken" && facts.type !== "pipe") return;
    if (found === "failed") facts.hasFailed = facts.type === "socket";
    if (found === "writable" && facts.isConnecting) log.note(facts, "connected", call);
    if (found !== "readable") facts.isConnecting = false;
    if (found !== "writable" || facts.type === "pipe") log.note(facts, found, call);
  };
}

const polls =
  (read: typeof readPoll): Handler =>
  (log, call, event) => {
    if (call.result > 0) read(log.descriptors, call, event, noteFinding(log));
  };

/** The end of a pipe or socket is noted with its transfers (transfers.ts). */
const reads: Handler = (log, call, event) => {
  const facts = factsOf(log, call);
  const at = facts.type === "eventfd" && nextWritten(event);
  if (at) log.note(facts, "take", call, event.u64(at));
  if (isPty(facts)) log.note(facts, call.result > 0 ? "take" : "ended", call, call.result);
};

/** An older log has no amount for an eventfd, but the hash of what was written shows the usual one. */
const writes: Handler = (log, call, event) => {
  const facts = factsOf(log, call);
  if (facts.type === "eventfd") {
    const amount = sentHash(event) === HASH_OF_ONE ? 1 : Number(loggedValue(event) ?? Infinity);
    log.note(facts, "post", call, amount);
  }
  if (!isPty(facts)) return;
  const output = Number(loggedValue(event) ?? 0);
  log.note(facts, "post", call, facts.type === "ptySlave" ? output : call.result);
  if (facts.type === "ptyMaster" && output > 0) log.note(facts, "echo", call, output);
};

const splicesInto =
  (argument: number): Handler =>
  (log, call) => {
    factsOf(log, call, argument).isSpliced = true;
  };

function connects(log: WakeLog, call: Call): void {
  const facts = factsOf(log, call);
  log.note(facts, "connect", call);
  facts.isConnecting = call.result < 0;
  if (call.result === 0) log.note(facts, "connected", call);
}

const AT_EXIT = bySyscall<Handler>({
  ...sameFor("read readv", reads),
  ...sameFor("write writev", writes),
  ...sameFor("sendfile vmsplice", splicesInto(0)),
  tee: splicesInto(1),
  splice: splicesInto(2),
  ...sameFor("poll ppoll", polls(readPoll)),
  ...sameFor("select pselect6", polls(readSelect)),
  ...sameFor("epoll_wait epoll_pwait epoll_pwait2", polls(readEpollWait)),
  epoll_ctl: (log, call, event) => readEpollControl(log.descriptors, call, event),
  connect: connects,
  bind: (log, call) => void (factsOf(log, call).since = call.time),
  listen(log, call) {
    const facts = factsOf(log, call);
    if (facts.listens) return;
    Object.assign(facts, { listens: true, since: call.time });
    log.note(facts, "listen", call);
  },
  shutdown: (log, call) => log.note(factsOf(log, call), "shutdown", call, call.arguments[1]),
  setsockopt(log, call, event) {
    if (call.arguments[1] === SOL_SOCKET && call.arguments[2] === SO_OOBINLINE)
      factsOf(log, call).keepsUrgentInline = loggedValue(event) !== 0n;
  },
  getsockopt(log, call, event) {
    const at =
      call.arguments[1] === SOL_SOCKET && call.arguments[2] === SO_ERROR && writtenAt(event, call.arguments[3]);
    if (at && event.u32(at) !== 0) factsOf(log, call).hasFailed = true;
  },
  fcntl: locksRecord,
  flock: locksFile,
  semget: changesSemaphores(({ result }) => result),
  ...sameFor(
    "semop semtimedop semctl",
    changesSemaphores((call) => call.arguments[0]!),
  ),
});

/** For each call that moves data, the argument that has the descriptor whose other end may be gone. */
const MOVES_DATA = bySyscall({
  ...sameFor("read readv recvfrom recvmsg recvmmsg write writev sendto sendmsg sendmmsg sendfile vmsplice", 0),
  tee: 1,
  splice: 2,
});
const CHANGES_NAMESPACES = bySyscall(sameFor("unshare setns", true));
const IS_CONNECT = bySyscall({ connect: true });
/** These errors say nothing about the connection. */
const HARMLESS = new Set([-EAGAIN, -EINTR, -EINVAL, layout.RESULT_RESTART]);

/** For a call that has failed, or that SIGPIPE has ended together with the process. */
export function noteFailure(log: WakeLog, call: Call): void {
  const { result } = call;
  if (result === -EINPROGRESS && IS_CONNECT(call.number)) return connects(log, call);
  const argument = MOVES_DATA(call.number);
  if (argument === undefined || HARMLESS.has(result)) return;
  const facts = factsOf(log, call, argument);
  // After a timeout, a write fails with EPIPE too.
  if (result === -ECONNRESET || (result === -EPIPE && !facts.hasFailed)) log.note(facts, "broken", call);
  if (result === -EIO && isPty(facts)) log.note(facts, "ended", call);
  facts.hasFailed = facts.type === "socket";
}

export function noteExit(log: WakeLog, call: Call, event: EventCursor): void {
  // The chunk is in the first exit of a process, which may already be that of a System V call.
  if (log.ipcNamespace === undefined || CHANGES_NAMESPACES(call.number)) {
    const [chunk] = synchronisation(event, "process");
    log.ipcNamespace = chunk ? layout.ProcessChunk.read(chunk).ipcNamespace : (log.ipcNamespace ?? 0);
  }
  if (call.result < 0) return noteFailure(log, call);
  CHANGES_DESCRIPTORS(call.number)?.(log, call, event);
  AT_EXIT(call.number)?.(log, call, event);
}
