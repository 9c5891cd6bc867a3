/**
 * Runs scripts in vm2, in one scope that they all share. That keeps them apart from the console's own state.
 * It is no defence against a hostile script, which can reach a shell through `gdb("shell ...")` anyway.
 */
import { createRequire } from "node:module";
import type * as Vm2 from "vm2";
import type { ReplayNode } from "../replay/node.js";
import type { ProbeAction } from "../replay/probes/probe-set.js";
import { Interrupted, UserError } from "../support/errors.js";
import type { Code, Compiler } from "./compiler.js";
import { install, type Guest, type Host, type Structure } from "./prelude.js";
import { RUNTIME } from "./scanner.js";
import { ScriptError, narrowSpan, type Span } from "./source.js";
import { carry, formatStructure } from "./transport.js";
import type { Situation, View } from "./view.js";

export interface Surroundings {
  print(line: string): void;
  interrupted(): boolean;
  probes: ProbeControl;
}

/** What a probe runs: a body of its own, or the function that the code `setBy` has given it. */
export type Body = Code | { setBy: Code };

export interface ProbeControl {
  /** Gives the probe's id. */
  add(
    kind: "watch" | "break",
    text: string,
    nodes: ReplayNode[] | undefined,
    body: Body | undefined,
    situation: Situation,
  ): number;
  manage(id: number, action: ProbeAction, nodes: ReplayNode[] | undefined): void;
}

export interface Result {
  value: unknown;
  stopRequested: boolean;
  /** The `assert` that failed, and so ended the run. */
  assertion?: { message: string; span: Span };
}

/** A body that is about to finish is not cut short by Ctrl-C, as that would lose its hit. */
const BODY_GRACE_MILLISECONDS = 500;

interface Run extends Result {
  code: Code;
  situation: Situation;
  interruptedAt?: number;
  /** The last error that friday threw into the script, with its place. */
  thrown?: { message: string; error: Error };
  /** That error came from reading a metavariable, where Node swallows it, so it ends the run later. */
  doomed?: boolean;
}

export class Sandbox {
  private readonly vm: Vm2.VM;
  private readonly functions = new Map<Code, () => unknown>();
  private readonly guest: Guest;
  private run!: Run;

  constructor(
    private readonly compiler: Compiler,
    private readonly view: View,
    private readonly surroundings: Surroundings,
  ) {
    const { VM } = createRequire(import.meta.url)("vm2") as typeof Vm2;
    this.vm = new VM({ allowAsync: false, eval: false, wasm: false });
    const setUp = this.vm.run(`(host) => (${install.toString()})(globalThis, host, "${RUNTIME}")`) as (
      host: Host,
    ) => Guest;
    this.guest = { ...setUp(this.host()) };
  }

  /** Runs code in the shared scope, and prints its value if it is a bare expression. */
  execute(code: Code, situation: Situation): Result {
    return this.enter(code, situation, () => {
      const value: unknown = this.vm.run(code.javascript, code.filename);
      if (code.prints && value !== undefined) this.surroundings.print(this.guest.show(value));
    });
  }

  call(body: Body, situation: Situation): Result {
    if ("setBy" in body) return this.enter(body.setBy, situation, () => this.guest.callBack(situation.hit!.probe.id));
    return this.enter(body, situation, () => {
      if (!this.functions.has(body))
        this.functions.set(body, this.vm.run(body.javascript, body.filename) as () => unknown);
      return this.functions.get(body)!();
    });
  }

  /** The names in the shared scope. */
  get names(): string[] {
    return Array.from(this.vm.run("Object.getOwnPropertyNames(globalThis)") as string[]).filter(
      (name) => name !== RUNTIME,
    );
  }

  private enter(code: Code, situation: Situation, work: () => unknown): Result {
    const run: Run = (this.run = { code, situation, value: undefined, stopRequested: false });
    try {
      run.value = work();
    } catch (error) {
      if (!run.assertion && !run.doomed) throw this.explain(error);
    }
    if (run.doomed) throw run.thrown!.error;
    return run;
  }

  private explain(error: unknown): Error {
    const { thrown, code } = this.run;
    const { name, message, stack } = Object(error) as Partial<Error>;
    if (thrown && (thrown.message === message || thrown.error instanceof Interrupted)) return thrown.error;
    const text = typeof message === "string" ? `${name}: ${message}` : `uncaught ${this.guest.show(error)}`;
    const span = this.compiler.locate(stack) ?? { ...code.span, end: code.span.start };
    return new ScriptError(text, {
      ...span,
      end: span.start + (/^[\w$]+/.exec(span.source.text.slice(span.start))?.[0].length ?? 1),
    });
  }

  private callSite(): Span {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 30;
    const { stack } = new Error();
    Error.stackTraceLimit = limit;
    return this.compiler.locate(stack) ?? this.run.code.span;
  }

  /** A script may catch what `work` throws, and gets a plain message. If it does not, the user gets the place too. */
  private guarded<T>(work: () => T, span?: Span): T {
    if (this.run.doomed) throw new Error(this.run.thrown!.message);
    try {
      this.checkInterrupt();
      return work();
    } catch (caught) {
      const { message } = caught as Error;
      const place = (): Span => narrowSpan(span ?? this.callSite(), /^no symbol "(.*?)"/.exec(message)?.[1]);
      const error = caught instanceof UserError ? new ScriptError(message, place(), caught.status) : (caught as Error);
      this.run.thrown = { message, error };
      throw new Error(message);
    }
  }

  private checkInterrupt(): void {
    const { run } = this;
    if (!this.surroundings.interrupted()) return;
    run.interruptedAt ??= performance.now();
    if (!run.situation.hit || performance.now() - run.interruptedAt > BODY_GRACE_MILLISECONDS) throw new Interrupted();
  }

  private host(): Host {
    const { view } = this;
    const { probes } = this.surroundings;
    const nodesIn = (list: string | undefined): ReplayNode[] | undefined =>
      list === undefined ? undefined : view.nodes(JSON.parse(list) as unknown[]);
    return {
      read: (index, hasNode, node, ...values) => {
        const { expression, span } = this.compiler.reads[index]!;
        const { situation } = this.run;
        return this.guarded(
          () => carry(view.read(situation, hasNode ? view.node(node) : situation.node, expression, values)),
          span,
        );
      },
      variable: (name) => {
        try {
          return this.guarded(() => carry(view.variable(this.run.situation, name)));
        } catch {
          this.run.doomed = true;
          return undefined;
        }
      },
      nodesWith: (symbol) => this.guarded(() => view.nodesWith(symbol)),
      gdb: (command, node) =>
        this.guarded(() =>
          view.replay
            .runGdb(node === undefined ? this.run.situation.node : view.node(node), command, false)
            .output.trimEnd(),
        ),
      addProbe: (kind, text, nodes, hasCallback) =>
        this.guarded(() =>
          probes.add(
            kind,
            text,
            nodesIn(nodes),
            hasCallback ? { setBy: this.run.code } : undefined,
            this.run.situation,
          ),
        ),
      manageProbe: (id, action, nodes) => this.guarded(() => probes.manage(id, action, nodesIn(nodes))),
      print: (line) => this.guarded(() => this.surroundings.print(line)),
      format: (structure) => formatStructure(JSON.parse(structure) as Structure),
      fail: (message) => {
        if (!this.run.doomed) this.run.assertion ??= { message, span: this.callSite() };
        throw new Error(`assertion failed: ${message}`);
      },
      stop: () => void (this.run.stopRequested = true),
      checkInterrupt: () => this.guarded(() => {}),
    };
  }
}
