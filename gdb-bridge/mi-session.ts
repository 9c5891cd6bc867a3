/**
 * One GDB, driven through its machine interface (MI) from the engine's thread. A command blocks until GDB has answered.
 * GDB may need the node's memory or registers for that, so its remote-protocol packets are served during the wait.
 */
import { fileURLToPath } from "node:url";
import type { Port } from "../src/support/devices.js";
import { Interrupted, UserError } from "../src/support/errors.js";
import type { GdbCommand, GdbEvent, GdbOptions } from "./gdb-device.js";
import { cString, miText, parseMiLine, type MiRecord, type MiTuple } from "./mi-parser.js";
import { WATCHDOG_INTERVAL, Watchdog, timeLimit } from "./watchdog.js";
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

/** GDB has died, or has not answered in time. That says nothing of the request itself. */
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

const ABSORB_SECONDS = 1;

const NO_XML =
  "This GDB was built without XML support, so it cannot show the AVX registers. Name another in FRIDAY_GDB.";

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
  private watchdog: Watchdog | undefined;

  /** `title` names the session in messages. `stub` answers GDB's remote packets. */
  constructor(
    private readonly workspace: Workspace,
    readonly title: string,
    private readonly stub: (packet: string) => string | undefined = () => "",
  ) {
    const watchdog = new Watchdog(timeLimit(workspace.size));
    this.socketPath = workspace.newSocketPath();
    this.port = workspace.hub.open<GdbOptions, GdbCommand, GdbEvent>("gdb", { socketPath: this.socketPath }, (event) =>
      this.onEvent(event),
    );
    this.closeOnFailure(() => {
      this.wait(() => this.prompted, watchdog);
      for (const setting of [...SETTINGS, `debug-file-directory ${workspace.debugFolder}`])
        this.command(`-gdb-set ${setting}`);
      this.loadHelper();
      if (this.console("show configuration").output.includes("--without-expat")) workspace.warnOnce(NO_XML);
    });
  }

  get busy(): boolean {
    return this.pending !== undefined;
  }

  /** For a series of commands after which GDB is of no use unless all have succeeded. */
  closeOnFailure(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /**
   * Runs an MI command. If that resumes the node, waits until it has stopped again. Ctrl-C ends an `interruptible` one
   * at once, and any other after a moment (see watchdog.ts).
   */
  command(line: string, { interruptible = false } = {}): Reply {
    const pending: Pending = { token: this.nextToken++, running: false, output: [], notifications: [] };
    this.pending = pending;
    try {
      this.port.send({ kind: "input", line: `${pending.token}${line}` });
      this.wait(
        () => pending.result !== undefined && !pending.running,
        new Watchdog(timeLimit(this.workspace.size)),
        // While the node runs, it is the stub that answers Ctrl-C.
        () => interruptible && !pending.result,
      );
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
      interruptible: name === "evaluate_checked" && parameters[1] === "read",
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

  private loadHelper(): void {
    try {
      // In a namespace of its own, as the user's `python` commands share the main one.
      this.console(
        `python _friday = {}; exec(open(bytes.fromhex("${Buffer.from(HELPER).toString("hex")}")).read(), _friday)`,
      );
    } catch (error) {
      if (!(error instanceof GdbError)) throw error;
      throw new UserError(`friday needs a GDB with Python support, and this one says: ${error.message}`);
    }
  }

  /** Once GDB has been signalled its answer is not trusted, as a pretty-printer that is cut short fails silently. */
  private wait(done: () => boolean, watchdog: Watchdog, stopsAtOnce = (): boolean => false): void {
    const { hub } = this.workspace;
    this.watchdog = watchdog;
    const outcome = hub.waitFor(() => {
      if (done()) return "answered";
      if (this.exitReason !== undefined) return "died";
      const action = watchdog.look(hub.interrupted, stopsAtOnce());
      if (action === "signal") this.port.send({ kind: "interrupt" });
      return action === "kill" ? "stuck" : undefined;
    }, WATCHDOG_INTERVAL);
    if (outcome !== "answered") this.close();
    if (!watchdog.reason) {
      if (outcome === "died") throw new GdbDied(`${this.title} ${this.exitReason}.`);
      return;
    }
    const failure = this.stubFailure;
    this.stubFailure = undefined;
    if (outcome === "answered" && this.prompted) this.absorbSignal();
    const fate = this.closed ? " It has been ended, and a new one will be started." : "";
    if (watchdog.reason === "timedOut")
      throw new GdbDied(
        `${this.title} did not answer within ${watchdog.limitSeconds} s.${fate} FRIDAY_GDB_TIMEOUT sets the limit.`,
      );
    if (this.closed) this.workspace.warn(`${this.title} did not stop at Ctrl-C.${fate}`);
    throw failure ?? new Interrupted();
  }

  /**
   * A signal that came as GDB answered would end the next command instead, and one that came while it read a packet may
   * have made it drop the node.
   */
  private absorbSignal(): void {
    if (this.pending?.notifications.some((each) => each.class === "thread-group-exited")) return this.close();
    const pending: Pending = { token: this.nextToken++, running: false, output: [], notifications: [] };
    const watchdog = new Watchdog(ABSORB_SECONDS);
    this.pending = pending;
    this.port.send({ kind: "input", line: `${pending.token}-interpreter-exec console "python pass"` });
    this.workspace.hub.waitFor(
      () => pending.result ?? this.exitReason ?? watchdog.look(false, false),
      WATCHDOG_INTERVAL,
    );
    if (!pending.result) this.close();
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
    if (packet.startsWith("vCont;")) this.watchdog?.restart();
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
