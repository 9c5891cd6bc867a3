/**
 * The supervisor's end of one connection from a recording agent. It answers the agent's requests
 * (src/agent/abi/protocol.ts).
 *
 * A node's first connection is the socket at CONTROL_FD, over which the agent is told what to load. After that the
 * agent connects anew for each request, and has to say first which node it is.
 */
import { timingSafeEqual } from "node:crypto";
import { readFileSync, readlinkSync } from "node:fs";
import type { Duplex } from "node:stream";
import { MessageReader, cStrings, describeFailure, encodeMessage, type AgentMessage } from "../agent/link.js";
import * as protocol from "../agent/abi/protocol.js";
import { nodesFolder } from "../recording/folder.js";
import { FORMAT_VERSION, RefusalChunk } from "../agent/abi/log.js";
import type { NodeLog } from "../recording/node-log.js";
import type { Refusal } from "../recording/refusals.js";
import { UserError } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import type { RecordingWriter } from "../recording/writer.js";
import { openAgentFile, type AgentFile } from "./agent-files.js";
import { execRequest, type Command } from "./command.js";
import { ExecPlan } from "./exec-plan.js";
import { describeHost } from "./host.js";
import type { MappedFiles } from "./mapped-files.js";
import type { PathAreas } from "./path-areas.js";
import { CannotRun, resolveProgram, type Program } from "./program.js";

const { Message } = protocol;

/** What a connection needs of the supervisor. */
export interface SupervisorServices {
  readonly writer: RecordingWriter;
  readonly files: MappedFiles;
  /** Only there if the program itself is to log its paths. */
  readonly pathAreas: PathAreas | undefined;
  readonly parallel: boolean;
  readonly allFeatures: boolean;
  readonly paths: string | undefined;
  readonly fastPaths: { hotAfter: number; usesVdso: number };
  readonly socketName: string;
  readonly token: Buffer;
  readonly sharingTable: { path: string };
  /** Returns the path of a socket file. */
  listenOnFile(): Promise<string>;
  find(node: bigint): NodeLog | undefined;
  /** From now on this log's agent may connect. */
  register(log: NodeLog): void;
  /** The forked child for which a log was registered is running. */
  addDescendant(log: NodeLog, pid: number): void;
  /** Removes the log of a child whose fork has failed. */
  discard(log: NodeLog): void;
  reportCut(log: NodeLog): void;
  reportRefusal(refusal: Refusal): void;
  reportFailure(log: NodeLog | undefined, error: unknown): void;
}

/** How the first program of a node is started. */
export interface FirstProgram {
  name: string;
  pid: number;
  /** Asked for once the agent is running. */
  command(): Command;
  displacedFd?: number;
  started(log: NodeLog): void;
  failed(error: unknown): void;
}

/** Which nodes share a loopback decides whose messages can match. */
function noteNetwork(log: NodeLog, thread: number): void {
  try {
    const networkNamespace = readlinkSync(`/proc/${thread}/ns/net`);
    if (networkNamespace !== log.metadata.networkNamespace) log.update({ networkNamespace });
  } catch {
    // It has ended already, or is closed to us.
  }
}

export class Connection {
  /** The node that is calling, and its thread, under whose id /proc shows the process. */
  private log: NodeLog | undefined;
  private thread = 0;
  private caller = { user: 0, group: 0 };
  /** An exec for which the agent is opening files. */
  private exec: { plan: ExecPlan; inheritance: Buffer } | undefined;
  /** What the next agent on this connection is to load. */
  private load: { program: Program; inheritance: Buffer } | undefined;
  /** The log for a fork that is under way. */
  private pendingChild: NodeLog | undefined;

  /** Without `start`, the caller has to say who it is first. */
  constructor(
    private readonly supervisor: SupervisorServices,
    private readonly socket: Duplex,
    private readonly start?: FirstProgram,
  ) {
    const reader = new MessageReader();
    socket.on("error", () => {}); // The agent has died, which is noticed elsewhere.
    socket.on("close", () => {
      this.exec?.plan.close();
      if (this.pendingChild) supervisor.discard(this.pendingChild);
    });
    socket.on("data", (bytes: Buffer) => {
      reader.push(bytes);
      for (let message = reader.next(); message && !socket.destroyed; message = reader.next())
        this.handle(message).catch((error) => this.fail(error));
      if (!start && !this.log && socket.readableLength + bytes.length > protocol.PAGE_SIZE) socket.destroy();
    });
  }

  private async handle({ kind, body }: AgentMessage): Promise<void> {
    if (!this.start && !this.log) return this.identify(kind, body);
    switch (kind) {
      case Message.hello:
        return this.load ? this.sendProgram(this.load) : this.launch(this.start!);
      case Message.store:
        return this.reply(Message.stored, ...(await this.supervisor.files.answer(this.thread, body)));
      case Message.paths:
        this.supervisor.pathAreas?.open(this.log!, this.thread, protocol.PathsRequest.read(body).fd);
        return this.reply(Message.done);
      case Message.execute:
        this.exec = {
          plan: new ExecPlan(Buffer.from(body.subarray(protocol.Inheritance.size)), this.caller),
          inheritance: Buffer.from(body.subarray(0, protocol.Inheritance.size)),
        };
        return this.planExec();
      case Message.opened:
        return this.planExec(openAgentFile(this.thread, body));
      case Message.listen:
        return this.reply(Message.done, cStrings([await this.supervisor.listenOnFile()]));
      case Message.networkChanged:
        noteNetwork(this.log!, this.thread);
        return this.reply(Message.done);
      case Message.fork:
        return this.prepareChild(protocol.ForkRequest.read(body));
      case Message.childStarted:
        noteNetwork(this.pendingChild!, body.readUInt32LE());
        this.supervisor.addDescendant(this.pendingChild!, body.readUInt32LE());
        this.pendingChild = undefined;
        return;
      case Message.detached:
        this.supervisor.reportCut(this.log!);
        return this.reply(Message.done);
      case Message.refused:
        this.supervisor.reportRefusal(RefusalChunk.read(body));
        return this.reply(Message.done);
      default:
        throw new UserError(`${this.start?.name ?? this.log!.title}: the recorder ${describeFailure(body)}`);
    }
  }

  private identify(kind: number, body: Buffer): void {
    const caller =
      kind === Message.identify && body.length === protocol.Caller.size ? protocol.Caller.read(body) : undefined;
    if (caller && timingSafeEqual(caller.token, this.supervisor.token)) this.log = this.supervisor.find(caller.node);
    if (caller && this.log) {
      this.thread = caller.thread;
      this.caller = caller;
    } else {
      this.socket.destroy();
    }
  }

  private reply(kind: number, ...parts: Buffer[]): void {
    this.socket.write(encodeMessage(kind, ...parts));
  }

  private fail(error: unknown): void {
    if (this.start) this.start.failed(error);
    else this.supervisor.reportFailure(this.log, error);
    this.socket.destroy();
  }

  /** The agent executes itself again, so that the kernel has the program's arguments and environment. */
  private launch(start: FirstProgram): void {
    const command = start.command();
    const program = resolveProgram(command);
    this.load = { program, inheritance: protocol.Inheritance.encode({ displacedFd: start.displacedFd }) };
    this.reply(Message.exec, ...execRequest(command, program.argv));
  }

  private sendProgram({ program, inheritance }: NonNullable<Connection["load"]>): void {
    const { supervisor, start } = this;
    const { argv, name, path, interpreter, request, steps } = program;
    if (start) {
      const { pid } = start;
      this.log = supervisor.writer.addNode({
        version: FORMAT_VERSION,
        name: start.name,
        command: argv.map(String),
        cwd: readlinkSync(`/proc/${pid}/cwd`),
        pid,
        ...describeHost(supervisor.allFeatures),
      });
      this.log.publish();
      start.started(this.log);
    } else {
      this.log!.update({
        command: readFileSync(`/proc/${this.log!.metadata.pid}/cmdline`, "utf8").split("\0").slice(0, -1),
      });
    }
    const { socketName, token } = supervisor;
    this.reply(
      Message.record,
      protocol.RecordRequest.encode({
        ...request,
        stepCount: steps.length,
        socketName: Buffer.from(socketName),
        token,
        sharingTable: Buffer.from(supervisor.sharingTable.path),
        node: this.log!.number,
        ...supervisor.fastPaths,
        parallel: Number(supervisor.parallel),
        keepsAllFeatures: Number(supervisor.allFeatures),
        logsPaths: Number(supervisor.pathAreas !== undefined),
      }),
      inheritance,
      ...steps.map((step) => protocol.LoadStep.encode(step)),
      cStrings([nodesFolder(supervisor.writer.folder), this.log!.relativePath, name, path, interpreter]),
    );
  }

  private planExec(opened?: AgentFile): void {
    const { plan, inheritance } = this.exec!;
    try {
      const program = plan.advance(opened);
      if (Buffer.isBuffer(program)) return this.reply(Message.open, cStrings([program]));
      this.load = { program, inheritance };
      this.reply(
        Message.executable,
        protocol.ExecutableReply.encode({ argumentCount: program.argv.length }),
        cStrings(program.argv),
      );
    } catch (error) {
      const errno = error instanceof CannotRun ? error.errno : undefined;
      this.reply(Message.executable, protocol.ExecutableReply.encode({ error: errno ?? protocol.ERROR_UNCAPTURED }));
    }
  }

  private prepareChild({ offset, room }: Read<typeof protocol.ForkRequest>): void {
    const parent = this.log!;
    try {
      const child = this.supervisor.writer.addNode({
        ...parent.metadata,
        pid: 0,
        parent: { node: parent.id, offset },
      });
      this.pendingChild = child;
      this.supervisor.register(child);
      if (room) child.reserve(room);
      if (this.caller.user !== process.geteuid!()) child.admitOtherUser();
      this.reply(
        Message.childLog,
        protocol.ChildLogReply.encode({ node: child.number }),
        cStrings([child.relativePath]),
      );
    } catch (error) {
      const { errno = -protocol.ERROR_UNCAPTURED } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
      this.reply(Message.childLog, protocol.ChildLogReply.encode({ error: -errno }));
    }
  }
}
