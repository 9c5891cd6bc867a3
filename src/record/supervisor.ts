/** Sees one agent through a recording: tells it what to load, stores the files it maps, and seals its log. */
import type { ChildProcess } from "node:child_process";
import { readlinkSync, writeSync } from "node:fs";
import type { Duplex } from "node:stream";
import { MessageReader, cStrings, describeFailure, encodeMessage, type AgentMessage } from "../agent/link.js";
import { CONTROL_FD, ExecRequest, LoadStep, Message, RecordRequest, StoreRequest } from "../agent/protocol.js";
import { describeCut } from "../recording/describe.js";
import { eventsFile } from "../recording/folder.js";
import { Cut, Ending, FIRST_EVENT_OFFSET } from "../recording/layout.js";
import { RecordingWriter, type NodeLog } from "../recording/writer.js";
import { UserError, reason } from "../support/errors.js";
import { signalNumber } from "../support/signals.js";
import { printable } from "../support/text.js";
import { describeHost } from "./host.js";
import { MappedFiles } from "./mapped-files.js";
import { resolveProgram, type Command, type Program } from "./program.js";

export type Outcome = { kind: "exited"; code: number } | { kind: "signalled"; signal: number };

export interface Launch {
  name: string;
  /** The agent, or a shell that will become it, with a socket at CONTROL_FD. */
  child: ChildProcess;
  /** Asked for once the agent is running. */
  command: () => Command;
  displacedFd?: number;
  onStarted?: () => void;
}

/** Writes to standard error without making a stream of it, which would change flags that the program shares. */
export function tell(message: string): void {
  try {
    writeSync(2, `friday: ${printable(message)}\n`);
  } catch {
    // Nobody is listening, and the recording says the same.
  }
}

export class Supervisor {
  readonly writer: RecordingWriter;
  readonly files: MappedFiles;

  constructor(folder: string) {
    this.writer = new RecordingWriter(folder);
    this.files = new MappedFiles(this.writer);
  }

  /** Settles when the program has ended. Rejects if it could not be started. */
  supervise(launch: Launch): Promise<Outcome> {
    return new Conversation(this, launch).outcome;
  }
}

class Conversation {
  readonly outcome: Promise<Outcome>;
  private readonly socket: Duplex;
  private program: Program | undefined;
  private log: NodeLog | undefined;
  private failure: unknown;
  private cutReported = false;

  constructor(
    private readonly supervisor: Supervisor,
    private readonly launch: Launch,
  ) {
    const reader = new MessageReader();
    this.socket = launch.child.stdio[CONTROL_FD] as Duplex;
    this.socket.on("error", () => {}); // The agent has died, which "exit" reports.
    this.socket.on("data", (bytes: Buffer) => {
      reader.push(bytes);
      for (let message; (message = reader.next());) this.handle(message).catch((error) => this.abandon(error));
    });
    this.outcome = new Promise<Outcome>((resolve, reject) => {
      launch.child.on("error", (error) => reject(new UserError(`cannot start ${launch.name}: ${reason(error)}`)));
      launch.child.on("exit", (code, signal) =>
        // A last message may still be waiting to be read.
        setImmediate(
          resolve,
          signal ? { kind: "signalled", signal: signalNumber(signal) } : { kind: "exited", code: code ?? 0 },
        ),
      );
    }).then((outcome) => this.finish(outcome));
  }

  private async handle({ kind, body }: AgentMessage): Promise<void> {
    if (kind === Message.hello) this.socket.write(this.program ? this.recordMessage(this.program) : this.execMessage());
    if (kind === Message.detached) this.reportCut("The program runs on, unrecorded.");
    if (kind === Message.failed) throw new UserError(`${this.launch.name}: the recorder ${describeFailure(body)}`);
    if (kind !== Message.store) return;
    const reply = await this.supervisor.files.answer(this.launch.child.pid!, StoreRequest.read(body));
    this.socket.write(encodeMessage(Message.stored, ...reply));
  }

  private execMessage(): Buffer {
    const command = this.launch.command();
    const { argv } = (this.program = resolveProgram(command));
    const request = ExecRequest.encode({ argumentCount: argv.length, variableCount: command.environment.length });
    return encodeMessage(Message.exec, request, cStrings([...argv, ...command.environment]));
  }

  private recordMessage({ argv, name, path, interpreter, request, steps }: Program): Buffer {
    const pid = this.launch.child.pid!;
    const cwd = readlinkSync(`/proc/${pid}/cwd`);
    this.log = this.supervisor.writer.addNode({
      name: this.launch.name,
      command: argv.map(String),
      cwd,
      pid,
      ...describeHost(),
    });
    this.launch.onStarted?.();
    return encodeMessage(
      Message.record,
      RecordRequest.encode({ ...request, stepCount: steps.length, displacedFd: this.launch.displacedFd }),
      ...steps.map((step) => LoadStep.encode(step)),
      cStrings([eventsFile(this.log.folder), name, path, interpreter]),
    );
  }

  private abandon(error: unknown): void {
    this.failure ??= error;
    this.launch.child.kill("SIGKILL");
  }

  private reportCut(consequence: string): void {
    const header = this.log?.header();
    if (!header || header.cut === Cut.none || this.cutReported) return;
    this.cutReported = true;
    tell(`${this.launch.name}: the recording ends here: ${describeCut(header.cut, header.cutDetail)}. ${consequence}`);
  }

  private finish(seen: Outcome): Outcome {
    this.socket.destroy();
    this.reportCut("The program ran on, unrecorded.");
    const header = this.log?.header();
    // Node reports death by a real-time signal as a clean exit.
    const unnamedSignal = header?.ending === Ending.signalled && seen.kind === "exited";
    const outcome: Outcome = unnamedSignal ? { kind: "signalled", signal: header.endingDetail } : seen;
    if (header?.committed === FIRST_EVENT_OFFSET && header.cut === Cut.none) this.log?.discard();
    else if (outcome.kind === "exited") this.log?.seal(Ending.exited, outcome.code);
    else this.log?.seal(Ending.signalled, outcome.signal);
    if (this.failure) throw this.failure;
    return outcome;
  }
}
