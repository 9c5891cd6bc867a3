/**
 * The supervisor is the process behind `friday record`. The agents inside the recorded processes write their logs
 * themselves. It does for them what needs a disassembler or the recording's folder: it plans how a program is loaded,
 * stores the files that it maps, and makes a log for each forked child (connection.ts). When a process has ended, it
 * seals the log: it notes how the process ended, and puts a checksum on the header.
 */
import { fork } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { CONTROL_FD, SOCKET_NAME_SIZE, TOKEN_SIZE } from "../agent/abi/protocol.js";
import { describeCut } from "../recording/describe.js";
import { Cut, Ending, FIRST_EVENT_OFFSET } from "../agent/abi/log.js";
import { NodeLog } from "../recording/node-log.js";
import { describeRefusal, type Refusal } from "../recording/refusals.js";
import { RecordingWriter } from "../recording/writer.js";
import { UserError, reason } from "../support/errors.js";
import { isOn, wholeNumberSetting } from "../support/fast-paths.js";
import { sendSignal, signalName, signalNumber } from "../support/signals.js";
import { printable } from "../support/text.js";
import type { AgentProcess } from "./agent-process.js";
import type { Command } from "./command.js";
import { Connection, type SupervisorServices } from "./connection.js";
import { MappedFiles } from "./mapped-files.js";
import type { PathAreas } from "./path-areas.js";
import { SharingTable } from "./sharing-table.js";
import { listenOnFile } from "./socket-file.js";

export type Outcome = { kind: "exited"; code: number } | { kind: "signalled"; signal: number };

export const isFailure = (outcome: Outcome): boolean => outcome.kind === "signalled" || outcome.code !== 0;

export const describeOutcome = (outcome: Outcome): string =>
  outcome.kind === "exited" ? `exited with status ${outcome.code}` : `was killed by ${signalName(outcome.signal)}`;

export interface Mode {
  /** Threads run freely, or else take turns. */
  parallel: boolean;
  paths?: "software" | "pt";
  /** `cpuid` shows the features that many processors lack. */
  allFeatures?: boolean;
}

export interface Launch {
  name: string;
  /** The agent, or a shell that will become it, with a socket at CONTROL_FD. */
  child: AgentProcess;
  command: () => Command;
  displacedFd?: number;
  onStarted?: (log: NodeLog) => void;
}

/** What a supervisor passes to the background process that takes over from it. */
export interface Handover extends Mode {
  folder: string;
  socketName: string;
  token: string;
  nodes: string[];
}

const POLL_MILLISECONDS = 20;
/** A `syscall` instruction is patched after this many traps, which cost about as much as the patching does. */
const HOT_AFTER = 16;

/** Writes to standard error without making a stream of it, which would change flags that the program shares. */
export function printNotice(message: string): void {
  try {
    writeSync(2, `friday: ${printable(message)}\n`);
  } catch {
    // Nobody is listening, and the recording says the same.
  }
}

/** A process whose first thread has exited shows as a zombie while its others run. */
function isRunning(pid: number): boolean {
  try {
    const status = readFileSync(`/proc/${pid}/status`, "latin1");
    return !/^State:\s+[ZX]/m.test(status) || !/^Threads:\s+[01]$/m.test(status);
  } catch {
    return false;
  }
}

export class Supervisor implements SupervisorServices {
  readonly writer: RecordingWriter;
  readonly files: MappedFiles;
  readonly sharingTable: SharingTable;
  readonly fastPaths = {
    hotAfter: isOn("REWRITE") ? (wholeNumberSetting("FRIDAY_REWRITE") ?? HOT_AFTER) : 0,
    usesVdso: Number(isOn("VDSO")),
    tracksDirtyPages: Number(isOn("DIRTY")),
    quantum: wholeNumberSetting("FRIDAY_QUANTUM_US") ?? 0,
    eventLimit: wholeNumberSetting("FRIDAY_CUT_AT") ?? 0,
  };
  readonly parallel: boolean;
  readonly allFeatures: boolean;
  readonly paths: Mode["paths"];
  readonly socketName: string;
  readonly token: Buffer;
  /** How many nodes it has recorded. */
  count = 0;
  onSealed: ((log: NodeLog) => void) | undefined;
  private readonly logs = new Map<bigint, NodeLog>();
  /** Forked nodes. They are not this process's children, so it polls /proc to see them end. */
  private readonly descendants = new Set<NodeLog>();
  private readonly cutsReported = new Set<NodeLog>();
  private readonly refusalsReported = new Set<string>();
  private readonly failures = new Map<NodeLog, (error: unknown) => void>();
  private readonly connections = new Set<Socket>();
  private readonly poll = setInterval(() => this.sealEnded(), POLL_MILLISECONDS).unref();
  private socketFile: Promise<string> | undefined;
  /** None in a background process, which has been handed its own. */
  private readonly servers: Server[] = [];

  /** Loads the code that saves paths only if that is needed, as the program's start waits for this. */
  static async create(folder: string, mode: Mode, predecessor?: Handover): Promise<Supervisor> {
    const pathAreas =
      mode.paths === "software" ? new (await import("./path-areas.js")).PathAreas(printNotice) : undefined;
    return new Supervisor(folder, mode, pathAreas, predecessor);
  }

  private constructor(
    folder: string,
    mode: Mode,
    readonly pathAreas: PathAreas | undefined,
    predecessor: Handover | undefined,
  ) {
    this.parallel = mode.parallel;
    this.allFeatures = mode.allFeatures ?? false;
    this.paths = mode.paths;
    // perf decodes a trace by the code in the files, so the code in memory must not be patched.
    if (this.paths === "pt") this.fastPaths.hotAfter = 0;
    this.writer = new RecordingWriter(folder);
    this.files = new MappedFiles(this.writer);
    this.sharingTable = new SharingTable(this.writer.folder);
    // The name fills the address, as versions of Node differ in whether they pad it.
    this.socketName =
      predecessor?.socketName ?? `\0friday-${randomBytes(16).toString("hex")}`.padEnd(SOCKET_NAME_SIZE, "-");
    this.token = predecessor ? Buffer.from(predecessor.token, "hex") : randomBytes(TOKEN_SIZE);
    if (!predecessor)
      this.servers.push(
        createServer((socket) => this.accept(socket))
          .listen(this.socketName)
          .unref(),
      );
    for (const log of predecessor?.nodes.map((node) => NodeLog.reopen(node)) ?? []) {
      this.register(log);
      this.descendants.add(log);
    }
  }

  accept(socket: Socket): void {
    this.connections.add(socket.on("close", () => this.connections.delete(socket)));
    new Connection(this, socket);
  }

  listenOnFile(): Promise<string> {
    return (this.socketFile ??= listenOnFile((socket) => this.accept(socket)).then(
      ({ server, path }) => {
        this.servers.push(server);
        return path;
      },
      () => "", // The agent's log is cut when it needs the supervisor.
    ));
  }

  /** Settles when the program's first process has ended. Rejects if it could not be started. */
  async supervise({ name, child, command, displacedFd, onStarted }: Launch): Promise<Outcome> {
    let log: NodeLog | undefined;
    let failure: unknown;
    const failed = (error: unknown): void => {
      failure ??= error;
      child.kill("SIGKILL");
    };
    const started = (created: NodeLog): void => {
      log = created;
      this.register(log);
      this.failures.set(log, failed);
      this.count++;
      onStarted?.(log);
    };
    const socket = child.stdio[CONTROL_FD] as Duplex;
    new Connection(this, socket, { name, pid: child.pid!, command, displacedFd, started, failed });
    const [code, signal] = (await once(child, "exit").catch((error) => {
      throw new UserError(`cannot start ${name}: ${reason(error)}`);
    })) as [number | null, NodeJS.Signals | number | null];
    await delay(0); // A last message may still be waiting to be read.
    socket.destroy();
    const seen: Outcome = signal
      ? { kind: "signalled", signal: typeof signal === "number" ? signal : signalNumber(signal) }
      : { kind: "exited", code: code ?? 0 };
    const outcome = log ? this.seal(log, seen) : seen;
    if (failure) throw failure;
    return outcome;
  }

  find(number: bigint): NodeLog | undefined {
    return this.logs.get(number);
  }

  register(log: NodeLog): void {
    this.logs.set(log.number, log);
  }

  addDescendant(log: NodeLog, pid: number): void {
    log.update({ pid });
    log.publish();
    this.descendants.add(log);
    this.count++;
  }

  discard(log: NodeLog): void {
    this.logs.delete(log.number);
    log.discard();
  }

  reportCut(log: NodeLog): void {
    const { cut, cutDetail } = log.header();
    if (cut === Cut.none || this.cutsReported.has(log)) return;
    this.cutsReported.add(log);
    printNotice(
      `${log.title}: the recording ends here: ${describeCut(cut, cutDetail)}. The program runs on, unrecorded.`,
    );
  }

  reportRefusal(refusal: Refusal): void {
    const text = describeRefusal(refusal);
    if (this.refusalsReported.has(text)) return;
    this.refusalsReported.add(text);
    printNotice(`refused ${text}, which cannot be recorded.`);
  }

  reportFailure(log: NodeLog | undefined, error: unknown): void {
    const fail = log && this.failures.get(log);
    if (fail) fail(error);
    else printNotice(reason(error));
  }

  /** Signals the forked nodes, except those whose pid `except` accepts. */
  signalDescendants(signal: NodeJS.Signals, except: (pid: number) => boolean = () => false): void {
    this.sealEnded();
    for (const { metadata } of this.descendants) if (!except(metadata.pid)) sendSignal(metadata.pid, signal);
  }

  /** Waits for the forked nodes to end, and says whether they have. One that is no longer recorded does not count. */
  async awaitDescendants(milliseconds = Infinity): Promise<boolean> {
    for (const deadline = performance.now() + milliseconds; ; await delay(POLL_MILLISECONDS / 4)) {
      this.sealEnded();
      const recorded = [...this.logs.values()].some((log) => !this.cutsReported.has(log));
      if (!recorded || performance.now() > deadline) return !recorded;
    }
  }

  close(): void {
    clearInterval(this.poll);
    for (const server of this.servers) server.close();
    this.sharingTable.close();
    this.pathAreas?.abandon();
    if (this.pathAreas?.count === 0 && this.count > 0 && this.servers.length > 0)
      printNotice("no paths were recorded, as no program was built with friday cc.");
    for (const log of this.descendants) log.seal(Ending.unknown, 0);
  }

  /** Leaves the nodes that live on, such as a daemon, to a background process, so that this one can exit. */
  async handOver(): Promise<void> {
    const background = fork(new URL("background-supervisor.js", import.meta.url), {
      detached: true,
      cwd: "/",
      stdio: ["ignore", "ignore", "ignore", "ipc"],
    });
    // Node accepts on a server as soon as it arrives, and drops those connections if its modules are still loading.
    await once(background, "message");
    for (const server of this.servers) {
      background.send("listen", server);
      await once(background, "message");
      server.close();
    }
    // Requests under way are finished here. The wait is bounded, as a connection that is no agent's may never close.
    for (const deadline = performance.now() + 10_000; this.connections.size > 0 && performance.now() < deadline;)
      await delay(POLL_MILLISECONDS);
    clearInterval(this.poll);
    this.pathAreas?.abandon();
    const nodes = [...this.descendants].map((log) => log.folder);
    background.send({
      folder: this.writer.folder,
      parallel: this.parallel,
      allFeatures: this.allFeatures,
      paths: this.paths,
      socketName: this.socketName,
      token: this.token.toString("hex"),
      nodes,
    } satisfies Handover);
    await once(background, "disconnect");
    this.sharingTable.close();
  }

  private sealEnded(): void {
    for (const log of this.descendants) if (!isRunning(log.metadata.pid)) this.seal(log, undefined);
  }

  /**
   * The agent notes in the log every ending but SIGKILL. `seen` is what this process has learnt as the parent, if it is
   * that. The log is preferred to an exit status, as Node reports death by a real-time signal as one.
   */
  private seal(log: NodeLog, seen: Outcome | undefined): Outcome {
    this.reportCut(log);
    const { ending, endingDetail, cut, committed } = log.header();
    const noted: Outcome | undefined =
      ending === Ending.exited
        ? { kind: "exited", code: endingDetail }
        : ending === Ending.signalled
          ? { kind: "signalled", signal: endingDetail }
          : undefined;
    const outcome = (seen?.kind === "signalled" ? seen : (noted ?? seen)) ?? {
      kind: "signalled",
      signal: signalNumber("SIGKILL"),
    };
    this.logs.delete(log.number);
    this.descendants.delete(log);
    if (committed === FIRST_EVENT_OFFSET && cut === Cut.none) log.discard();
    else if (!seen && cut !== Cut.none) log.seal(Ending.unknown, 0);
    else if (outcome.kind === "exited") log.seal(Ending.exited, outcome.code);
    else log.seal(Ending.signalled, outcome.signal);
    this.pathAreas?.save(log);
    this.onSealed?.(log);
    return outcome;
  }
}
