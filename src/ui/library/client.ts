/** A replay as an object, for use in the user's own programs and tests. */
import { fork, type ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import type { Reply, Requests, SessionConfig } from "../../session/api/requests.js";
import type { NodeInfo, Outcome, Value } from "../../session/api/results.js";
import type { Verdict } from "../../session/api/verdict.js";
import { Status } from "../../support/errors.js";

export interface ReplayOptions {
  /** Only these nodes: numbers and names, or a list as `--nodes` takes it. */
  nodes?: readonly (number | string)[] | string;
  /** Separate debug files, or folders of them. */
  symbols?: readonly string[];
}

/** Requests are carried out one at a time, in the order in which they are made. */
export interface OpenReplay {
  readonly nodes: readonly NodeInfo[];
  /** The clock of the last event, in microseconds. */
  readonly duration: number;
  /** Damage, cuts, and whatever else may make the replay differ from the run. */
  readonly warnings: readonly string[];
  /** Runs console commands, up to the first error. */
  run(commands: string): Promise<Outcome>;
  /** The value of a C or C++ expression on a node, as `@node(expression)` gives it. */
  read<T = Value>(node: number | string, expression: string): Promise<T>;
  /** The value of the last expression of some TypeScript, which runs in the scripts' shared scope. */
  evaluate<T = unknown>(code: string): Promise<T>;
  /** Runs the commands, replays to the end and gives the verdict, as `friday check --json` does. */
  check(commands?: string): Promise<Verdict>;
  checkFile(path: string): Promise<Verdict>;
  /** Ends all the processes of the replay, even if a request is under way. */
  close(): Promise<void>;
}

export class FridayError extends Error {
  override readonly name = "FridayError";

  /** `status` is the exit status that the command line would give. */
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message);
  }
}

/** Sends requests to the process of engine.ts. */
class Connection {
  private readonly child: ChildProcess;
  private readonly waiting: ((reply: Reply) => void)[] = [];
  private readonly ready: Promise<unknown>;
  private readonly gone: Promise<unknown>;
  private failure: Reply | undefined;

  constructor(config: SessionConfig) {
    this.child = fork(new URL("engine.js", import.meta.url), [JSON.stringify(config)], {
      execArgv: [],
      serialization: "advanced",
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    let stderr = "";
    this.child.stderr!.setEncoding("utf8").on("data", (text: string) => (stderr += text));
    this.child.on("error", (error) => (stderr += error.message));
    this.child.on("message", (reply: Reply) => this.waiting.shift()?.(reply));
    this.ready = new Promise((resolve) => this.waiting.push(resolve));
    this.gone = new Promise((resolve) => this.child.on("close", resolve)).then((code) => {
      const message = stderr.trim().replace(/^friday: /, "") || "The replay's process has been killed.";
      this.failure ??= { message, status: typeof code === "number" && code < 128 ? code : Status.usage };
      for (const settle of this.waiting.splice(0)) settle(this.failure);
    });
  }

  async ask<Name extends keyof Requests>(
    name: Name,
    ...parameters: Parameters<Requests[Name]>
  ): Promise<ReturnType<Requests[Name]>> {
    await this.ready;
    this.keepAlive("ref");
    const reply =
      this.failure ??
      (await new Promise<Reply>((resolve) => {
        this.child.send({ name, parameters }, () => {}); // If it is gone, "close" tells.
        this.waiting.push(resolve);
      }));
    this.keepAlive(this.waiting.length > 0 || this.failure ? "ref" : "unref");
    if ("message" in reply) throw new FridayError(reply.message, reply.status);
    return reply.result as ReturnType<Requests[Name]>;
  }

  async close(): Promise<void> {
    this.failure ??= { message: "The replay has been closed.", status: Status.usage };
    this.keepAlive("ref");
    this.child.kill("SIGTERM");
    await this.gone;
  }

  /** An idle replay does not keep the user's process alive, and ends with it. */
  private keepAlive(action: "ref" | "unref"): void {
    for (const handle of [this.child, this.child.channel, this.child.stderr as Socket]) handle?.[action]();
  }
}

/** Opens the recording in `folder`, at clock 0. */
export async function openReplay(folder: string, { nodes, symbols = [] }: ReplayOptions = {}): Promise<OpenReplay> {
  const connection = new Connection({ folder, nodes: nodes?.toString(), symbols: [...symbols] });
  const description = await connection.ask("describe").catch(async (error: unknown) => {
    await connection.close();
    throw error;
  });
  return {
    ...description,
    run: (commands) => connection.ask("run", String(commands)),
    read: <T>(node: number | string, expression: string) =>
      connection.ask("read", node, String(expression)) as Promise<T>,
    evaluate: <T>(code: string) => connection.ask("evaluate", String(code)) as Promise<T>,
    check: (commands) => connection.ask("check", commands === undefined ? undefined : String(commands)),
    checkFile: (path) => connection.ask("checkFile", String(path)),
    close: () => connection.close(),
  };
}
