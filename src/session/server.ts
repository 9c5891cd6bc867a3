/** Answers the requests of a program that uses friday as a library. */
import { formatPosition } from "../replay/node/position.js";
import { View, type Situation } from "./script/view.js";
import { Status, UserError } from "../support/errors.js";
import { runCheck } from "./check.js";
import { Quit } from "./commands/command.js";
import { judgeAssertion } from "./commands/handlers.js";
import { verdictOf, type Subject } from "./report/verdict.js";
import type { Verdict } from "./api/verdict.js";
import type { Reply, Request, Requests } from "./api/requests.js";
import type { Session, SessionOptions } from "./state/session.js";

export class Server {
  private readonly session: Session;
  private output: string[] = [];
  private lines: string[] = [];

  constructor(
    open: (options: Partial<SessionOptions>) => Session,
    private readonly subject: Subject,
  ) {
    this.session = open({
      say: (text) => this.lines.push(text),
      print: (line) => this.lines.push(line) && this.output.push(line),
    });
  }

  answer({ name, parameters }: Request): Reply {
    this.output = [];
    this.lines = [];
    try {
      return { result: (this.requests[name] as (...parts: unknown[]) => unknown)(...parameters) };
    } catch (error) {
      if (error instanceof Quit) return { message: 'Use close(), and not "quit".', status: Status.usage };
      if (error instanceof UserError) return { message: error.message, status: error.status };
      throw error;
    }
  }

  private readonly requests: Requests = {
    open: () => {
      const { replay, findings } = this.session;
      return {
        nodes: new View(replay).describeNodes(),
        duration: replay.recording.duration,
        warnings: [...replay.recording.warnings, ...findings.problems],
      };
    },
    run: (text) => {
      const { session } = this;
      const { replay, findings } = session;
      const known = findings.problems.size;
      session.executeSource({ name: "commands", text });
      if (findings.problems.size > known) throw new UserError([...findings.problems].at(-1)!, Status.damaged);
      const { clock, finished } = replay;
      const position = formatPosition(replay.position);
      const node = session.current.id;
      return { output: this.output, text: this.lines.join("\n"), clock, position, node, finished };
    },
    read: (key, expression) => {
      if (expression.includes("\0")) throw new UserError("An expression cannot hold a NUL.");
      const view = new View(this.session.replay);
      return view.read(this.situation, view.node(key), expression, []);
    },
    evaluate: (text) => {
      const { session, situation } = this;
      const result = session.sandbox.evaluate(session.compile({ name: "code", text }), situation);
      judgeAssertion(session, result, situation);
      if (result.assertion) throw new UserError(this.lines.join("\n"), Status.violated);
      return result.value;
    },
    check: (text) => this.check(undefined, () => this.session.executeSource({ name: "commands", text })),
    checkFile: (path) => this.check(path, () => this.session.executeFile(path)),
  };

  private get situation(): Situation {
    return { node: this.session.current, scope: "frame" };
  }

  private check(script: string | undefined, setUp: () => void): Verdict {
    const { session } = this;
    session.checking = true;
    runCheck(session, setUp);
    session.checking = false;
    return verdictOf(session, { ...this.subject, script }, this.output);
  }
}
