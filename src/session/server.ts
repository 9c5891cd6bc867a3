/** Answers the requests of the session interface (api/requests.ts), in the engine's thread. */
import { Workspace } from "../../gdb-bridge/workspace.js";
import { openRecording, requireSchedules, type RecordedNode, type Recording } from "../recording/recording.js";
import { debugFileFinder } from "../replay/debug-files.js";
import { parseNodeList } from "../replay/node-list.js";
import { Replay } from "../replay/replay.js";
import type { DeviceHub } from "../support/devices.js";
import { Interrupted, Status, UserError } from "../support/errors.js";
import { plural } from "../support/text.js";
import { formatClock } from "../support/time.js";
import type { Say, SessionListener } from "./api/output.js";
import type { Reply, Request, Requests, SessionConfig } from "./api/requests.js";
import { reportCheck } from "./check.js";
import { COMMAND_TABLE } from "./commands/index.js";
import { Console } from "./console.js";
import * as queries from "./queries.js";
import { describeMissingFeatures } from "./report/missing-features.js";
import { reportVerification } from "./report/verification.js";
import { Quit, Session } from "./state/session.js";
import { enterTerminalMode } from "./terminal-mode.js";

/** Makes a value when it is first needed. If that fails, the next call tries again. */
function lazy<T>(make: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= make());
}

export class Server {
  constructor(
    private readonly config: SessionConfig,
    private readonly listener: Required<SessionListener>,
    private readonly hub: DeviceHub,
    private readonly workspaceFolder: string,
  ) {}

  answer({ name, parameters }: Request): Reply {
    try {
      return { result: (this.requests[name] as (...parts: unknown[]) => unknown)(...parameters) };
    } catch (error) {
      if (error instanceof Quit) return { message: 'Use close(), and not "quit".', status: Status.usage };
      if (error instanceof UserError) return { message: error.message, status: error.status };
      if (error instanceof Interrupted) return { message: error.message, status: Status.usage };
      throw error;
    }
  }

  private readonly requests: Requests = {
    startConsole: (startup) => this.console().start(startup),
    enterLine: (line) => this.console().enterLine(line),
    cancelCommand: () => this.console().cancelCommand(),
    complete: (text) => this.console().complete(text),
    endInput: () => this.console().endInput(),

    runBatch: (startup) => this.console().runBatch(startup),
    reportCheck: (options) => reportCheck(this.session(), this.config, options),
    verify: () => {
      const { recording, nodes } = this.opened();
      return reportVerification(this.makeWorkspace(recording), recording, nodes, this.say);
    },

    describe: () => queries.describe(this.session()),
    run: (commands) => queries.run(this.session(), commands),
    read: (node, expression) => queries.read(this.session(), node, expression),
    evaluate: (code) => queries.evaluate(this.session(), code),
    check: (commands) => queries.check(this.session(), this.config, commands),
    checkFile: (path) => queries.checkFile(this.session(), this.config, path),
  };

  private readonly say: Say = (text, style = "plain", prefix) => this.listener.show(text, style, prefix);

  // Opened by the first request, so that a folder that is no recording is that request's error.
  private readonly opened = lazy(() => this.openRecording());
  private readonly session = lazy(() => this.openSession());
  private readonly console = lazy(() => new Console(this.session()));

  private openRecording(): { recording: Recording; nodes: RecordedNode[] } {
    const { folder, nodes: list } = this.config;
    const recording = openRecording(folder);
    for (const warning of recording.warnings) this.say(warning, "warning");
    const nodes = list === undefined ? recording.nodes : parseNodeList(list, recording.nodes);
    requireSchedules(folder, nodes);
    const missing = describeMissingFeatures(nodes);
    if (missing) this.say(missing, "warning");
    return { recording, nodes };
  }

  private openSession(): Session {
    const { recording, nodes } = this.opened();
    const { atTerminal } = this.config;
    if (atTerminal) {
      const size = `${plural(nodes.length, "node")}, ${formatClock(recording.duration)} long.`;
      this.say(`${size} Try "watch VARIABLE", "continue" or "help".`, "note");
    }
    const session = new Session(new Replay(this.makeWorkspace(recording), recording, nodes), {
      sink: { say: this.say, print: this.say },
      interrupted: () => this.hub.interrupted,
      commands: COMMAND_TABLE,
    });
    if (atTerminal) enterTerminalMode(session, this.listener.progress);
    return session;
  }

  private makeWorkspace(recording: Recording): Workspace {
    const warn = (message: string): void => this.say(message, "warning");
    return new Workspace(this.hub, this.workspaceFolder, warn, debugFileFinder(recording, this.config.symbols ?? []));
  }
}
