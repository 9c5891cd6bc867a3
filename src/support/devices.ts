/**
 * Scripts are synchronous, while terminals, sockets and child processes need an event loop. So the engine runs in
 * a worker that blocks, and everything asynchronous is a "device" on the main thread. The engine opens devices,
 * sends them commands, and handles their events while it waits for something.
 */
import { MessageChannel, receiveMessageOnPort, type MessagePort } from "node:worker_threads";
import { sendSignal } from "./signals.js";

export interface Device<Command> {
  handle(command: Command): void;
  /** Settles when whatever the device started is gone. */
  close(): Promise<void> | void;
}

export type DeviceFactory<Options, Command, Event> = (
  options: Options,
  emit: (event: Event) => void,
) => Device<Command>;

export interface Port<Command> {
  send(command: Command): void;
  close(): void;
}

/** What connects the two threads. The main thread makes it, and hands it to the worker. */
export interface Wiring {
  port: MessagePort;
  shared: Int32Array;
}

type Request =
  | { kind: "open"; id: number; name: string; options: unknown }
  | { kind: "command"; id: number; command: unknown }
  | { kind: "close"; id: number };

/** The words that both threads share. */
const Slot = { events: 0, interrupt: 1, busyPid: 2, backlog: 3, deadline: 4 };
/** The engine waits when the main thread is this many commands behind. */
const MAX_BACKLOG = 1000;
const INTERRUPT_RETRY_MILLISECONDS = 50;
const DEADLINE_POLL_MILLISECONDS = 500;
const NO_DEADLINE = 2 ** 31 - 1;
/**
 * After Ctrl-C a node is given this long to reach a syscall or a probe. Replay can return to such a stop, but not to
 * the arbitrary instruction at which a signal catches the node.
 */
const INTERRUPT_GRACE_MILLISECONDS = 200;

/** The engine's side. */
export class DeviceHub {
  private readonly listeners = new Map<number, (event: never) => void>();
  private nextId = 0;

  constructor(private readonly wiring: Wiring) {}

  open<Options, Command, Event>(name: string, options: Options, listener: (event: Event) => void): Port<Command> {
    const id = this.nextId++;
    this.listeners.set(id, listener);
    this.post({ kind: "open", id, name, options });
    return {
      send: (command) => this.post({ kind: "command", id, command }),
      close: () => this.listeners.delete(id) && this.post({ kind: "close", id }),
    };
  }

  /**
   * Handles events until `ready` gives something. A listener may itself call this. `ready` is also asked after
   * Ctrl-C, and after `pollMilliseconds` without an event.
   */
  waitFor<T>(ready: () => T | undefined, pollMilliseconds = Infinity): T {
    for (;;) {
      const seen = Atomics.load(this.wiring.shared, Slot.events);
      const result = ready();
      if (result !== undefined) return result;
      if (!this.handleOne()) Atomics.wait(this.wiring.shared, Slot.events, seen, pollMilliseconds);
    }
  }

  /** Handles the events that have come already. */
  poll(): void {
    while (this.handleOne());
  }

  get interrupted(): boolean {
    return Atomics.load(this.wiring.shared, Slot.interrupt) !== 0;
  }

  /**
   * Names the process that the engine is blocked on, so that Ctrl-C can signal it. Zero means none. It is also signalled
   * once `process.uptime()` has passed the deadline.
   */
  blockOn(pid: number, deadline = Infinity): void {
    Atomics.store(this.wiring.shared, Slot.deadline, Math.min(Math.ceil(deadline), NO_DEADLINE));
    Atomics.store(this.wiring.shared, Slot.busyPid, pid);
  }

  private handleOne(): boolean {
    const received = receiveMessageOnPort(this.wiring.port)?.message as { id: number; event: never } | undefined;
    if (received) this.listeners.get(received.id)?.(received.event);
    return received !== undefined;
  }

  private post(request: Request): void {
    const { shared, port } = this.wiring;
    for (;;) {
      const backlog = Atomics.load(shared, Slot.backlog);
      if (backlog <= MAX_BACKLOG) break;
      Atomics.wait(shared, Slot.backlog, backlog);
    }
    Atomics.add(shared, Slot.backlog, 1);
    port.postMessage(request);
  }
}

/** The main thread's side. */
export class DeviceHost {
  readonly wiring: Wiring;
  private readonly port: MessagePort;
  private readonly devices = new Map<number, Device<never>>();
  private readonly closing: (Promise<void> | void)[] = [];
  private deadlineTimer: NodeJS.Timeout | undefined;

  constructor(private readonly factories: Record<string, DeviceFactory<never, never, unknown>>) {
    const { port1, port2 } = new MessageChannel();
    const size = Object.keys(Slot).length * Int32Array.BYTES_PER_ELEMENT;
    this.wiring = { port: port2, shared: new Int32Array(new SharedArrayBuffer(size)) };
    this.port = port1;
    port1.on("message", (request: Request) => this.handle(request));
  }

  /** Asks the engine to stop what it is doing. `signal` stops a process that it is blocked on. */
  interrupt(signal: number): void {
    const { shared } = this.wiring;
    if (Atomics.exchange(shared, Slot.interrupt, 1) !== 0) return;
    const signalProcess = (): void => {
      if (Atomics.load(shared, Slot.interrupt) === 0) return;
      this.signalBusyProcess(signal);
      setTimeout(signalProcess, INTERRUPT_RETRY_MILLISECONDS).unref();
    };
    setTimeout(signalProcess, INTERRUPT_GRACE_MILLISECONDS).unref();
    this.wake();
  }

  /** From now on, sends `signal` to a process that the engine is blocked on past its deadline. */
  enforceDeadlines(signal: number): void {
    this.deadlineTimer = setInterval(() => {
      if (process.uptime() >= Atomics.load(this.wiring.shared, Slot.deadline)) this.signalBusyProcess(signal);
    }, DEADLINE_POLL_MILLISECONDS).unref();
  }

  clearInterrupt(): void {
    Atomics.store(this.wiring.shared, Slot.interrupt, 0);
  }

  /** Closes every device. The closing begins at once, even if nobody waits for it. */
  async close(): Promise<void> {
    clearInterval(this.deadlineTimer);
    this.port.removeAllListeners("message").close();
    for (const device of this.devices.values()) this.closing.push(device.close());
    this.devices.clear();
    await Promise.all(this.closing);
  }

  private signalBusyProcess(signal: number): void {
    const pid = Atomics.load(this.wiring.shared, Slot.busyPid);
    if (pid !== 0) sendSignal(pid, signal);
  }

  private wake(): void {
    Atomics.add(this.wiring.shared, Slot.events, 1);
    Atomics.notify(this.wiring.shared, Slot.events);
  }

  private handle(request: Request): void {
    const { id } = request;
    if (request.kind === "open") {
      const emit = (event: unknown): void => {
        this.port.postMessage({ id, event });
        this.wake();
      };
      this.devices.set(id, this.factories[request.name]!(request.options as never, emit));
    } else if (request.kind === "command") {
      this.devices.get(id)?.handle(request.command as never);
    } else {
      this.closing.push(this.devices.get(id)?.close());
      this.devices.delete(id);
    }
    if (Atomics.sub(this.wiring.shared, Slot.backlog, 1) === MAX_BACKLOG / 2)
      Atomics.notify(this.wiring.shared, Slot.backlog);
  }
}
