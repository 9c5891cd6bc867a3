/**
 * Turns the syscalls of one host into events.
 *
 * It follows each thread's descriptors through the calls, in the order of their entries. The events are held back until
 * all calls are seen, because a socket's addresses may show only in a later call (sockets.ts). As in Falcon, a cause
 * such as a send counts at its call's entry, and an effect such as a receive at its exit.
 */
import { groupBy, memo } from "../../../support/collections.js";
import type { Sink } from "../../events/driver.js";
import { setPayload, type TraceEvent } from "../../events/event.js";
import { OutputLines, STREAM_NAMES } from "../../events/output-lines.js";
import type { Call } from "./lines.js";
import {
  addAddresses,
  lookUp,
  nameUnixDatagrams,
  type Socket,
  type DescriptorTable,
  type SocketEvent,
} from "./sockets.js";
import { parseAddress, parseDescriptor, splitParameters } from "./syntax.js";
import { TRANSFER_CALLS, transfersOf } from "./transfers.js";

interface Thread {
  process: string;
  table: DescriptorTable;
  /** The address that the kernel clears when the thread ends, which is what `pthread_join` waits on. */
  tidAddress?: string;
  started: boolean;
  ended: boolean;
}

/** An event that has not yet been given to the sink. */
interface PendingEvent {
  call: Call;
  /** The index of its call among all the host's calls. */
  rank: number;
  event: TraceEvent;
  /** For a signal that was received, its sending. */
  cause?: PendingEvent;
}

/** Which of its call's two times an event has. */
type Moment = "entry" | "exit";

const CLONES = new Set(["clone", "clone3", "fork", "vfork"]);
const KILLS = new Set(["kill", "tgkill", "tkill"]);
const OTHER_CALLS = new Set(["+++", "---", "exit", "exit_group", "wait4", "waitpid", "waitid", "socket", "socketpair"]);
const SOCKET_CALLS = new Set(["connect", "accept", "accept4", "shutdown", "close", "getsockname", "getsockopt"]);
const TYPES_AT_EXIT = new Set(["RCV", "ACCEPT", "JOIN"]);
const IS_CHANNEL = /\d<(?:TCP|UDP|UNIX|pipe)/;

/** Whether a call can give an event or tell something about a socket. Only such calls are kept in memory. */
export function isRelevant({ name, parameters }: Call): boolean {
  if (TRANSFER_CALLS.has(name) || SOCKET_CALLS.has(name))
    return IS_CHANNEL.test(parameters) || /^[12][<,]/.test(parameters) || /^(connect|accept|send|recv)/.test(name);
  if (name === "futex") return /^\w+, FUTEX_WAIT(_BITSET)?[|,]/.test(parameters);
  return CLONES.has(name) || KILLS.has(name) || OTHER_CALLS.has(name);
}

export class HostInterpreter {
  private readonly threads = new Map<string, Thread>();
  private pending: PendingEvent[] = [];
  private readonly socketEvents: SocketEvent[] = [];
  /** The last time that each signal was sent, by sender, target and signal. */
  private readonly kills = new Map<string, PendingEvent>();
  private readonly joins = new Map<Thread, PendingEvent>();
  private readonly connected = new Set<Socket>();
  private readonly output = new OutputLines<[Call, number, number]>((message, [call, rank, fd]) => {
    this.emit(call, "LOG", { message, data: { stream: STREAM_NAMES[fd] } }).rank = rank;
  });
  private rank = 0;

  constructor(
    private readonly name: string,
    private readonly sink: Sink,
  ) {}

  /** `calls` are in the order of their entries. */
  read(calls: Call[]): void {
    nameUnixDatagrams(calls);
    for (const call of calls) {
      this.rank++;
      this.interpret(call);
    }
    this.output.finish();
    addAddresses(this.socketEvents);
    // A pipe whose other end was not traced, such as one to a pager, orders nothing.
    const pipes = groupBy(
      this.socketEvents.filter(({ socket }) => socket.transport === "PIPE"),
      ({ socket }) => socket.inode,
    );
    const oneWay = [...pipes.values()].filter((all) => all.every(({ event }) => event.type === all[0]!.event.type));
    const dropped = new Set(oneWay.flat().map(({ event }) => event));
    this.pending = this.pending.filter(({ event }) => !dropped.has(event)).sort((a, b) => a.rank - b.rank);
    const numbers = new Map<PendingEvent, number>();
    for (const pending of this.pending) {
      const { call, event, cause } = pending;
      const number = this.sink.add(call.input, TYPES_AT_EXIT.has(event.type) ? call.exitLine : call.line, event);
      if (event.socket_type === "SIGNAL") numbers.set(pending, number);
      if (cause) this.sink.link("signal", numbers.get(cause)!, number);
    }
  }

  private emit(
    call: Call,
    type: string,
    fields: Partial<TraceEvent> = {},
    moment: Moment = TYPES_AT_EXIT.has(type) ? "exit" : "entry",
  ): PendingEvent {
    const event = { type, thread: this.nameOf(call.thread.id), timestamp: call[moment], ...fields };
    const pending = { call, rank: this.rank, event };
    this.pending.push(pending);
    return pending;
  }

  private nameOf(id: string | number): string {
    return `${id}@${this.name}`;
  }

  private interpret(call: Call): void {
    const {
      name,
      parameters,
      thread: { id },
    } = call;
    const thread = memo(this.threads, id, () => ({ process: id, table: new Map(), started: false, ended: false }));
    if (!thread.started) this.emit(call, "START");
    thread.started = true;
    const result = parseInt(call.result ?? "");
    if (name === "exit" || name === "exit_group" || (name === "+++" && /^(exited|killed)/.test(parameters))) {
      if (!thread.ended) this.emit(call, "END");
      thread.ended = true;
    } else if (CLONES.has(name) && result > 0) this.create(call, thread, String(result));
    else if (TRANSFER_CALLS.has(name) && result >= 0) this.transfer(call, thread, result);
    else if (SOCKET_CALLS.has(name)) this.useSocket(call, thread, result);
    else if (name === "socket" && result >= 0) thread.table.delete(result);
    else if (name.startsWith("wait")) this.reap(call, result);
    else if (name === "futex") this.join(call);
    else if (KILLS.has(name) && result === 0) this.kill(call, thread);
    else if (name === "---") this.signalled(call, thread);
  }

  private create(call: Call, parent: Thread, id: string): void {
    const { parameters } = call;
    this.threads.set(id, {
      process: parameters.includes("CLONE_THREAD") ? parent.process : id,
      table: parameters.includes("CLONE_FILES") ? parent.table : new Map(parent.table),
      tidAddress: /child_tid(?:ptr)?=(0x[\da-f]+)/.exec(parameters)?.[1],
      started: false,
      ended: false,
    });
    this.emit(call, "CREATE", { child: this.nameOf(id) });
  }

  /** A wait may also return for a child that has only stopped. */
  private reap(call: Call, result: number): void {
    const { name, parameters } = call;
    const ended =
      /WIFEXITED|WIFSIGNALED|CLD_(EXITED|KILLED|DUMPED)/.test(parameters) ||
      !/WSTOPPED|WUNTRACED|WCONTINUED|WIFSTOPPED/.test(parameters);
    const child = name === "waitid" ? Number(/si_pid=(\d+)/.exec(parameters)?.[1]) : result;
    if (ended && child > 0) this.emit(call, "JOIN", { child: this.nameOf(child) });
  }

  /** A futex wait may end for no reason and be made again, so only the last one is the join. */
  private join(call: Call): void {
    const [address, , id = ""] = splitParameters(call.parameters);
    const child = this.threads.get(id);
    if (!child || child.tidAddress !== address || !/^0|EAGAIN/.test(call.result ?? "")) return;
    const earlier = this.joins.get(child);
    if (earlier) this.pending.splice(this.pending.lastIndexOf(earlier), 1);
    this.joins.set(child, this.emit(call, "JOIN", { child: this.nameOf(id) }));
  }

  private kill(call: Call, { process }: Thread): void {
    const parts = splitParameters(call.parameters);
    const target = Number(parts.at(-2)) > 0 ? parts.at(-2) : "group";
    const signal = parts.at(-1)!;
    if (signal !== "0")
      this.kills.set(`${process} ${target} ${signal}`, this.emit(call, "SND", { socket_type: "SIGNAL", signal }));
  }

  private signalled(call: Call, { process }: Thread): void {
    const [, signal, sender] = /^(\w+) \{.*si_code=SI_(?:USER|TKILL), si_pid=(\d+)/.exec(call.parameters) ?? [];
    const cause = [call.thread.id, process, "group"]
      .map((target) => this.kills.get(`${sender} ${target} ${signal}`))
      .find(Boolean);
    if (cause) this.emit(call, "RCV", { socket_type: "SIGNAL", signal }, "entry").cause = cause;
  }

  private emitOnSocket(
    call: Call,
    type: string,
    socket: Socket,
    remote?: SocketEvent["remote"],
    fields?: Partial<TraceEvent>,
    moment?: Moment,
  ): TraceEvent {
    const { event } = this.emit(call, type, fields, moment);
    this.socketEvents.push({ event, socket, remote: remote ?? socket.peer });
    return event;
  }

  private transfer(call: Call, { table }: Thread, result: number): void {
    const onOmitted = (): void =>
      this.sink.skip(call.input, call.line, "strace has left out some of its messages. Trace with -v");
    let moment: Moment = "entry";
    for (const { type, descriptor, size, bytes, address, peek, mayBeTruncated } of transfersOf(
      call.name,
      call.parameters,
      result,
      onOmitted,
    )) {
      const { fd, transport } = descriptor;
      if (type === "SND" && fd in STREAM_NAMES && bytes.length > 0) {
        const shown = bytes.length < size ? Buffer.concat([bytes, Buffer.from("…\n")]) : bytes;
        this.output.add(`${call.thread.id} ${fd}`, shown, [call, this.rank, fd]);
      }
      if (!transport || (transport === "PIPE" && size === 0)) continue;
      const truncated = (mayBeTruncated && /UDP|DGRAM/.test(transport)) || undefined;
      // A splice sends what it has received, so its send cannot count at the entry.
      if (type === "RCV") moment = "exit";
      const event = this.emitOnSocket(
        call,
        type,
        lookUp(table, descriptor),
        address,
        { size, peek: peek || undefined, truncated },
        moment,
      );
      if (bytes.length > 0) setPayload(event, bytes);
    }
  }

  private useSocket(call: Call, { table }: Thread, result: number): void {
    const { name, parameters } = call;
    const accepts = name.startsWith("accept");
    const descriptor = parseDescriptor(accepts ? (call.result ?? "") : parameters);
    if (!descriptor?.transport) return;
    if (accepts) table.delete(descriptor.fd);
    const socket = lookUp(table, descriptor);
    const isStream = socket.transport === "TCP" || socket.transport === "UNIX";
    const argument = splitParameters(parameters)[1];
    if (name === "close") table.delete(descriptor.fd);
    if (name === "connect" && (result === 0 || /EINPROGRESS|EINTR|ERESTART/.test(call.result ?? ""))) {
      const target = parseAddress(argument);
      if (typeof target !== "string") socket.peer = target;
      if (isStream && !this.connected.has(socket)) this.emitOnSocket(call, "CONNECT", socket);
      this.connected.add(socket);
    }
    if (!isStream || !(result >= 0)) return;
    if (accepts) this.emitOnSocket(call, "ACCEPT", socket);
    else if (name === "shutdown")
      this.emitOnSocket(call, "SHUTDOWN", socket, undefined, { how: argument?.replace("SHUT_", "") });
    else if (name === "close" && (socket.peer || this.connected.has(socket))) this.emitOnSocket(call, "CLOSE", socket);
  }
}
