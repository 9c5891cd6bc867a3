/**
 * What one log says about other processes: the signals that it sent and received, the children that it waited for, and
 * the turns that it took. process-edges.ts and signal-edges.ts join these notes up. Events are numbered as in
 * `Process.times`.
 */
import { constants } from "node:os";
import { signalNumber } from "../support/signals.js";
import { Numbering, Table } from "../support/table.js";
import { bySyscall, loggedValue, sameFor, writtenAt, writtenSize, type Call } from "./calls.js";
import type { DescriptorTable } from "./descriptor-table.js";
import type { EventCursor } from "./events.js";

/** For each syscall that sends a signal, the indexes of its target and signal arguments. */
const SIGNAL_CALLS = bySyscall<{ target: number; signal: number; isPidfd?: true }>({
  ...sameFor("kill tkill rt_sigqueueinfo", { target: 0, signal: 1 }),
  ...sameFor("tgkill rt_tgsigqueueinfo", { target: 0, signal: 2 }),
  pidfd_send_signal: { target: 0, signal: 1, isPidfd: true },
});
/** The offsets of fields in `siginfo_t`, and in `struct signalfd_siginfo`. Both have the same size. */
const SignalInfo = { code: 8, pid: 16, signalfdPid: 12, size: 128 };
/** The values of `si_code` with which `si_pid` is the sender: SI_USER, SI_QUEUE and SI_TKILL. */
const SENT_BY_PROCESS = [0, -1, -6];
const ChildCode = { trapped: 4, stopped: 5, continued: 6 };
const WaitStatus = { stopped: 0x7f, continued: 0xffff };
const CLONE_VFORK = 0x4000;

/** This event came after the one that ends at `offset` in that node's log. */
interface After {
  event: number;
  node: string;
  offset: number;
}

/** `target` is as in `kill`, so that one below 1 is a group. It is undefined for a pidfd that came from elsewhere. */
export interface Kill {
  event: number;
  exit?: number;
  target: number | undefined;
  signal: number;
}

/** The signal was taken from the kernel after the event `since`, and by `time`. */
export interface Receipt {
  event: number;
  since: number;
  time: number;
  sender: number;
  signal: number;
}

function afterTable(): Table<After> {
  const nodes = new Numbering<string>();
  return new Table({
    width: 3,
    encode: ({ event, node, offset }) => [event, nodes.of(node), offset],
    decode: (cell) => ({ event: cell(0), node: nodes.values[cell(1)]!, offset: cell(2) }),
  });
}

type Handler = (links: ProcessLinks, call: Call, event: EventCursor) => void;

function noteReceipt(
  links: ProcessLinks,
  call: Call,
  time: number,
  info: Record<"signal" | "code" | "pid", number>,
): void {
  const { signal, code, pid: sender } = info;
  if (sender && (SENT_BY_PROCESS.includes(code | 0) || signal === signalNumber("SIGCHLD")))
    links.received.push({ event: call.exit, since: call.event, time, sender, signal });
}

const waitedForSignal: Handler = (links, call, event) => {
  const at = writtenAt(event, call.arguments[1]);
  const logged = loggedValue(event) ?? 0n;
  const code = at ? event.u32(at + SignalInfo.code) : Number(logged >> 32n);
  const pid = at ? event.u32(at + SignalInfo.pid) : Number(BigInt.asUintN(32, logged));
  noteReceipt(links, call, event.time, { signal: call.result, code, pid });
};

const read: Handler = (links, call, event) => {
  if (links.descriptors.fileAt(call.arguments[0]!)?.facts.type !== "signalfd") return;
  const start = writtenAt(event, call.arguments[1]);
  for (let at = start; start && at < start + writtenSize(event, start); at += SignalInfo.size) {
    const [signal, code, pid] = [0, SignalInfo.code, SignalInfo.signalfdPid].map((field) => event.u32(at + field));
    noteReceipt(links, call, event.time, { signal: signal!, code: code!, pid: pid! });
  }
};

const waited: Handler = (links, { exit, result: pid, arguments: [, pointer] }, event) => {
  const at = writtenAt(event, pointer);
  const status = at && event.u32(at);
  if (pid === 0) return;
  if (status === WaitStatus.continued) links.jobChanges.push({ event: exit, pid, change: "continued" });
  else if ((status & 0xff) === WaitStatus.stopped) links.jobChanges.push({ event: exit, pid, change: "stopped" });
  else links.waits.push({ event: exit, pid });
};

const waitedById: Handler = (links, { exit, arguments: [, , pointer] }, event) => {
  const at = writtenAt(event, pointer);
  const pid = at && event.u32(at + SignalInfo.pid);
  if (pid === 0) return;
  const code = event.u32(at + SignalInfo.code);
  if (code < ChildCode.trapped) links.waits.push({ event: exit, pid });
  else links.jobChanges.push({ event: exit, pid, change: code === ChildCode.continued ? "continued" : "stopped" });
};

const AT_EXIT = bySyscall<Handler>({
  read,
  rt_sigtimedwait: waitedForSignal,
  wait4: waited,
  waitid: waitedById,
  vfork: (links, call) => void links.vforks.set(call.event, call.exit),
  clone: (links, call) => void (call.arguments[0]! & CLONE_VFORK && links.vforks.set(call.event, call.exit)),
  setpgid: (links, { event, arguments: [pid, group] }) => void links.groups.push({ event, pid: pid!, group: group! }),
  setsid: (links, { event }) => void links.groups.push({ event, pid: 0, group: 0 }),
});
/** For each syscall that waits for children: whether it waits for any of them. */
const WAITS_FOR_ANY = bySyscall<(call: Call) => boolean>({
  wait4: (call) => call.arguments[0] === -1,
  waitid: (call) => call.arguments[0] === 0,
});

export class ProcessLinks {
  readonly sent: Kill[] = [];
  readonly received: Receipt[] = [];
  /** The waits that found a child ended, those that found it stopped or continued, and those that found none left. */
  readonly waits: { event: number; pid: number }[] = [];
  readonly jobChanges: { event: number; pid: number; change: "stopped" | "continued" }[] = [];
  readonly childless: number[] = [];
  /** The exit of each vfork, by its entry. */
  readonly vforks = new Map<number, number>();
  /** The changes of process groups, with the arguments of `setpgid`. */
  readonly groups: { event: number; pid: number; group: number }[] = [];
  /** The fork that made this node, and each turn that it took from a node that shares its memory. */
  readonly after = afterTable();
  /** The entry of the call by which it first ran another program. */
  firstExec: number | undefined;
  /** As first logged. Older logs have neither. */
  pidNamespace: number | undefined;
  group: number | undefined;

  constructor(readonly descriptors: DescriptorTable) {}

  /** A process may be killed before its own signal's call has returned, so that is noted at the entry. */
  entered(call: Call): void {
    const form = SIGNAL_CALLS(call.number);
    const signal = form && call.arguments[form.signal];
    if (!signal) return;
    const named = call.arguments[form.target]!;
    const pidfd = form.isPidfd && this.descriptors.at(named).file.facts;
    this.sent.push({ event: call.event, target: pidfd ? (pidfd.value as number | undefined) : named, signal });
  }

  returned(call: Call, event: EventCursor): void {
    if (SIGNAL_CALLS(call.number)) this.finishKill(call);
    else if (call.result >= 0) AT_EXIT(call.number)?.(this, call, event);
    else if (call.result === -constants.errno.ECHILD && WAITS_FOR_ANY(call.number)?.(call))
      this.childless.push(call.exit);
  }

  private finishKill(call: Call): void {
    const index = this.sent.findLastIndex(({ event }) => event <= call.event);
    if (this.sent[index]?.event !== call.event) return;
    if (call.result < 0) this.sent.splice(index, 1);
    else this.sent[index].exit = call.exit;
  }
}
