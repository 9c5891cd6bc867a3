/** Node's side of the launcher (src/launcher/launcher.h), which is the installed `friday` command. */
import { EventEmitter, once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { Socket } from "node:net";
import { Duplex } from "node:stream";
import { LAUNCHED_AGENT_FD, LAUNCHER_FD, Launch, LaunchMessage } from "../agent/abi/launch.js";
import { CONTROL_FD } from "../agent/abi/protocol.js";
import { UserError, errnoText } from "../support/errors.js";
import { sendSignal, signalNumber } from "../support/signals.js";
import type { Read } from "../support/struct.js";
import type { AgentProcess, Started, Starter } from "./agent-process.js";
import { commandOf, type Command } from "./command.js";
import { STOP_SIGNALS } from "./stopping.js";

const SET_ASIDE = /^FRIDAY_SET_ASIDE_/;
const KILLED_EARLY = "the recorder was killed before the program started";
const SIGNAL_COUNT = 64;
const POLL_MILLISECONDS = 100;

/** The caller's variables, with those that the launcher has kept from Node. */
export const callersVariables = (): NodeJS.ProcessEnv =>
  Object.fromEntries(
    Object.entries(process.env)
      .filter(([name]) => name !== "FRIDAY_IGNORED_SIGNALS")
      .map(([name, value]) => [name.replace(SET_ASIDE, ""), value]),
  );

/** The numbers of the signals that the caller of `friday record --procfile` ignores, as far as they are known. */
export function callersIgnoredSignals(): number[] {
  const set = BigInt(/^\d+$/.exec(process.env.FRIDAY_IGNORED_SIGNALS ?? "")?.[0] ?? 0);
  return Array.from({ length: SIGNAL_COUNT }, (_, i) => i + 1).filter((signal) => (set >> BigInt(signal - 1)) & 1n);
}

function isStopped(pid: number): boolean {
  try {
    return /^State:\s+T/m.test(readFileSync(`/proc/${pid}/status`, "latin1"));
  } catch {
    return false;
  }
}

class LaunchedAgent extends EventEmitter implements AgentProcess {
  pid: number | undefined;
  readonly stdio: Duplex[] = [];
  /** Its share of the one socket that all runs use. */
  readonly link: Duplex;
  private hasEnded = false;

  constructor(socket: Socket) {
    super();
    this.link = new Duplex({ read() {}, write: (bytes: Buffer, _, done) => void socket.write(bytes, done) });
    this.stdio[CONTROL_FD] = this.link;
  }

  get isRunning(): boolean {
    return this.pid !== undefined && !this.hasEnded;
  }

  kill(signal: NodeJS.Signals | number = "SIGTERM"): boolean {
    if (this.isRunning) sendSignal(this.pid!, signal);
    return this.isRunning;
  }

  end(waitStatus: number): void {
    if (!this.isRunning) return;
    this.hasEnded = true;
    const signal = waitStatus & 0x7f;
    // Later, as the news of its start may have come in the same read, and nobody be listening yet.
    setImmediate(() => this.emit("exit", signal ? null : waitStatus >> 8, signal || null));
  }
}

export class Launcher implements Starter {
  private readonly control = new Socket({ fd: LAUNCHER_FD });
  private readonly agentSocket = new Socket({ fd: LAUNCHED_AGENT_FD });
  private readonly replies = new EventEmitter();
  private readonly poll = setInterval(() => this.keepInStep(), POLL_MILLISECONDS).unref();
  private agent: LaunchedAgent | undefined;
  private haveStoppedTogether = false;
  private wasOutOfStep = false;

  constructor(private readonly pid: number) {
    if (pid !== process.ppid) throw new UserError(KILLED_EARLY);
    const { control, agentSocket } = this;
    agentSocket.on("error", () => {}).on("data", (bytes) => this.agent?.link.push(bytes));
    control.on("readable", () => {
      for (let bytes; (bytes = control.read(LaunchMessage.size) as Buffer | null);)
        this.handle(LaunchMessage.read(bytes));
    });
    // The program dies with the launcher.
    control
      .on("error", () => {})
      .on("close", () => this.handle({ kind: Launch.ended, value: signalNumber("SIGKILL") }));
  }

  callersCommand(): Command {
    return commandOf(this.pid);
  }

  locate(path: string): string {
    return path.replace(/^\/(dev|proc\/self)\/fd\//, `/proc/${this.pid}/fd/`);
  }

  async start(anotherMayFollow: boolean): Promise<Started> {
    if (!this.agent) {
      // From now on these are the program's to act on, also where systemd sends them to every process.
      for (const signal of STOP_SIGNALS) process.on(signal, () => {});
      // The other end of a pipe must see it when the program closes its own.
      for (const fd of [0, 1]) {
        closeSync(fd);
        openSync("/dev/null", "r+");
      }
    }
    const child = (this.agent = new LaunchedAgent(this.agentSocket));
    this.control.write(LaunchMessage.encode({ kind: Launch.start, value: Number(anotherMayFollow) }));
    const [reply] = this.control.destroyed ? [] : ((await once(this.replies, "reply")) as [Read<typeof LaunchMessage>]);
    if (reply?.kind !== Launch.started) throw new UserError(KILLED_EARLY);
    if (reply.value < 0) throw new UserError(`cannot start the program: ${errnoText(-reply.value)}`);
    return { child, displacedFd: reply.displacedFd || undefined };
  }

  close(): void {
    clearInterval(this.poll);
  }

  private handle(message: { kind: number; value: number }): void {
    const { kind, value } = message;
    this.haveStoppedTogether = kind === Launch.stopped;
    if (kind === Launch.started && value > 0) this.agent!.pid = value;
    if (kind === Launch.ended) this.agent?.end(value);
    this.replies.emit("reply", message);
  }

  /**
   * A stopped launcher can do nothing, so two cases are left to this process. The launcher was sent SIGSTOP, which it
   * cannot catch and pass on. Or the two had stopped together, and then only the program was continued or killed.
   */
  private keepInStep(): void {
    const { agent } = this;
    const isOutOfStep = agent?.isRunning === true && isStopped(this.pid) && !isStopped(agent.pid!);
    // Seen only once, it may be a change that has yet to reach both.
    const mustAct = isOutOfStep && this.wasOutOfStep;
    this.wasOutOfStep = isOutOfStep && !mustAct;
    if (!mustAct) return;
    if (this.haveStoppedTogether) sendSignal(this.pid, "SIGCONT");
    else agent.kill("SIGSTOP");
    this.haveStoppedTogether = true;
  }
}
