/**
 * One GDB, driven through its machine interface (MI) from the engine's thread. A command blocks until GDB has answered.
 * GDB may need the node's memory or registers for that, so its remote-protocol packets are served during the wait.
 */
import { fileURLToPath } from "node:url";
import type { Port } from "../src/support/devices.js";
import { Interrupted, UserError } from "../src/support/errors.js";
import type { GdbCommand, GdbEvent, GdbOptions } from "./gdb-device.js";
import { cString, miText, parseMiLine, type MiRecord, type MiTuple } from "./mi-parser.js";
import type { Workspace } from "./workspace.js";

/** GDB refused a command. */
export class GdbError extends UserError {
  constructor(
    message: string,
    /** What it printed before that. */
    readonly output = "",
  ) {
    super(message);
  }
}

export class GdbDied extends UserError {}

export interface Reply {
  results: MiTuple;
  output: string;
  notifications: { class: string; results: MiTuple }[];
}

interface Pending {
  token: number;
  result?: { class: string; results: MiTuple };
  running: boolean;
  output: Buffer[];
  notifications: Reply["notifications"];
}

const HELPER = fileURLToPath(new URL("helper.py", import.meta.url));

/** The token of the command whose answer shows that a run is over. See `onResult`. */
const SYNC_TOKEN = 0;

/** GDB forgets a signal that comes just before it begins a command, so one is sent again after so many milliseconds. */
const INTERRUPT_INTERVAL = 1000;

const SETTINGS = [
  "confirm off",
  "print thread-events off",
  "width 0",
  "height 0",
  "charset UTF-8",
  "max-value-size unlimited",
  "breakpoint pending off",
  // The stub knows the threads.
  "libthread-db-search-path /nonexistent",
  // The node moves without GDB knowing.
  "stack-cache off",
  "code-cache off",
  "remotetimeout 86400",
  "may-call-functions off",
];

export class MiSession {
  readonly socketPath: string;
  /** Why GDB is gone, once it is. */
  exitReason: string | undefined;
  closed = false;
  private readonly port: Port<GdbCommand>;
  private pending: Pending | undefined;
  private prompted = false;
  private closing = false;
  private nextToken = 1;
  private stubFailure: unknown;

  /** `title` names the session in messages. `stub` answers GDB's remote packets. */
  constructor(
    private readonly workspace: Workspace,
    readonly title: string,
    private readonly stub: (packet: string) => string | undefined = () => "",
  ) {
    this.socketPath = workspace.newSocketPath();
    this.port = workspace.hub.open<GdbOptions, GdbCommand, GdbEvent>("gdb", { socketPath: this.socketPath }, (event) =>
      this.onEvent(event),
    );
    this.wait(() => this.prompted);
    for (const setting of [...SETTINGS, `debug-file-directory ${workspace.debugFolder}`])
      this.command(`-gdb-set ${setting}`);
    try {
      // In a namespace of its own, as the user's `python` commands share the main one.
      this.console(
        `python _friday = {}; exec(open(bytes.fromhex("${Buffer.from(HELPER).toString("hex")}")).read(), _friday)`,
      );
    } catch (error) {
      this.close();
      if (!(error instanceof GdbError)) throw error;
      throw new UserError(`friday needs a GDB with Python support, and this one says: ${error.message}`);
    }
  }

  get busy(): boolean {
    return this.pending !== undefined;
  }

  /** Runs an MI command. If that resumes the node, waits until it has stopped again. */
  command(line: string, { interruptible = false } = {}): Reply {
    const pending: Pending = { token: this.nextToken++, running: false, output: [], notifications: [] };
    let interruptedAt = -Infinity;
    this.pending = pending;
    try {
      this.port.send({ kind: "input", line: `${pending.token}${line}` });
      this.wait(() => {
        // While the node runs, it is the stub that answers Ctrl-C.
        const isWanted = interruptible && !pending.running && !pending.result && this.workspace.hub.interrupted;
        if (isWanted && performance.now() - interruptedAt >= INTERRUPT_INTERVAL) {
          interruptedAt = performance.now();
          this.port.send({ kind: "interrupt" });
        }
        return pending.result !== undefined && !pending.running;
      });
    } finally {
      this.pending = undefined;
      if (this.closing) this.close();
    }
    const failure = this.stubFailure;
    this.stubFailure = undefined;
    if (failure) throw failure;
    const output = this.workspace.restoreNames(Buffer.concat(pending.output).toString());
    const { class: outcome, results } = pending.result!;
    if (outcome !== "error") return { results, output, notifications: pending.notifications };
    if (interruptedAt > -Infinity) throw new Interrupted();
    const message = this.workspace.restoreNames(miText(results.msg) ?? "GDB gave no reason");
    throw new GdbError(message, output.replace(`${message}\n`, ""));
  }

  /** Runs a command of GDB's own console. */
  console(command: string, { interruptible = false } = {}): Reply {
    return this.command(`-interpreter-exec console ${cString(command)}`, { interruptible });
  }

  /** Calls one of the functions in python/, which the build joins into helper.py. */
  helper<Result>(name: string, ...parameters: unknown[]): Result {
    const request = Buffer.from(JSON.stringify([name, parameters])).toString("hex");
    const { output } = this.console(`python _friday["call"]("${request}")`, {
      interruptible: name === "evaluate" && parameters[1] === "read",
    });
    const reply = JSON.parse(output.trimEnd().split("\n").at(-1)!) as { result: Result } | { error: string };
    if ("error" in reply) throw new GdbError(reply.error);
    return reply.result;
  }

  close(): void {
    this.exitReason ??= "was closed";
    this.closed = true;
    this.port.close();
  }

  closeWhenIdle(): void {
    this.closing = true;
    if (!this.busy) this.close();
  }

  private wait(done: () => boolean): void {
    this.workspace.hub.waitFor(() => done() || this.exitReason !== undefined || undefined, INTERRUPT_INTERVAL);
    if (done()) return;
    this.close();
    throw new GdbDied(`${this.title} ${this.exitReason}.`);
  }

  private onEvent(event: GdbEvent): void {
    if (event.kind === "exit") this.exitReason ??= event.how;
    else if (event.kind === "lines") for (const line of event.lines) this.onLine(line);
    else this.onPacket(event.packet);
  }

  private onPacket(packet: string): void {
    let reply: string | undefined;
    try {
      reply = this.stub(packet);
    } catch (error) {
      // GDB must be answered, or it would wait for ever. The command then fails with this error.
      this.stubFailure ??= error;
      reply = packet.startsWith("vCont;") ? "S00" : "E01";
    }
    if (reply !== undefined) this.port.send({ kind: "reply", packet: reply });
  }

  private onLine(line: string): void {
    const record = parseMiLine(line);
    // Output from `shell` that has no final newline runs into the result.
    const glued = record.kind === "text" && this.pending ? line.lastIndexOf(`${this.pending.token}^`) : -1;
    if (glued > 0) for (const part of [line.slice(0, glued), line.slice(glued)]) this.onLine(part);
    else this.onRecord(record);
  }

  private onRecord(record: MiRecord): void {
    const { pending } = this;
    if (record.kind === "prompt") this.prompted = true;
    else if (!pending) return;
    else if ("bytes" in record) pending.output.push(record.bytes);
    else if (record.kind === "notify") pending.notifications.push(record);
    else if (record.kind === "result") this.onResult(record, pending);
  }

  /**
   * A command that resumes the node is not always followed by `*stopped`, as when `next 5` fails half-way. But GDB
   * reads no input until it is done, so the answer to a second command is the sure sign.
   */
  private onResult(record: MiRecord & { kind: "result" }, pending: Pending): void {
    if (record.token === SYNC_TOKEN) {
      pending.running = false;
    } else if (record.class !== "running") {
      pending.result = record;
    } else if (!pending.result) {
      pending.result = record;
      pending.running = true;
      this.port.send({ kind: "input", line: `${SYNC_TOKEN}-gdb-show width` });
    }
  }
}
