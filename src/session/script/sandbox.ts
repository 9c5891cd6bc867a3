/**
 * Runs compiled scripts against the replay.
 *
 * Scripts live in a vm2 scope (shared-scope.ts), and reach friday only through the `Host` interface (prelude.ts). This
 * file implements that interface. A host call is served in one of three ways:
 *
 * - Normally the replay answers it. If the code may change the scripts' state, the result also goes into the journal.
 * - While the state is being rebuilt after time travel, the journal answers it (journal.ts).
 * - While `check --all-orders` evaluates an invariant at a cut, a substitute host answers it.
 *
 * Time travel only assigns `Sandbox.state`. The scope catches up when it is next used: by running the journal forwards
 * if the new state descends from the present one, and otherwise by running all of it in a fresh scope.
 *
 * An error loses its class on its way through the sandbox, and the script may catch it. So the host remembers the last
 * error that it threw, and reports that one, with its place in the source, if it comes out again.
 */
import type { ReplayNode } from "../../replay/node/node.js";
import type { ProbeAction } from "../../replay/probes/probe-set.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { Code, Compiler } from "./compiler.js";
import {
  EMPTY_JOURNAL,
  FailedCall,
  Playback,
  append,
  runsBetween,
  type JournalEntry,
  type JournaledRun,
} from "./journal.js";
import type { Host, SerializedValue } from "./prelude.js";
import { SharedScope } from "./shared-scope.js";
import { ScriptError, narrowSpan, type Span } from "./source.js";
import { encodeForSandbox, formatSerialized, unpack } from "./transport.js";
import type { ScriptContext, ReplayView } from "./view.js";

/** What the sandbox needs from the session. */
export interface SandboxEnvironment {
  print(line: string): void;
  warn(text: string): void;
  interrupted(): boolean;
  /**
   * Reports a statement that may have changed the scripts' state, so that time travel can `redo` it. It
   * `survivesRewind` if later code relies on it having run at all, as on a declaration: going back to before it then
   * redoes it at the destination.
   */
  onUserAction(survivesRewind: boolean, redo: () => void): void;
  probes: ProbeControl;
}

/**
 * What a probe runs: a body of its own, or the callback that the code `setBy` passed to `watchpoint()` or
 * `breakpoint()`.
 */
export type Body = Code | { setBy: Code };

export interface ProbeControl {
  /** Returns the probe's id. */
  add(
    kind: "watch" | "break",
    text: string,
    nodes: ReplayNode[] | undefined,
    body: Body | undefined,
    context: ScriptContext,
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

/** The code that is running now, or that ran last. */
interface ActiveRun extends Result {
  code: Code;
  /** Collects its host calls for the journal, if the code may change the state. */
  journaled: JournaledRun | undefined;
  usedProbes: boolean;
  context: ScriptContext;
  interruptedAt?: number;
  /** The last error that friday threw into the script, with its place. */
  thrown?: { message: string; error: Error };
  /**
   * That error came from the getter of a metavariable. Node swallows errors there, so it is thrown at the next host
   * call, or when the code ends.
   */
  hasPendingError?: boolean;
}

const isPrimitive = (value: unknown): boolean => Object(value) !== value;

export class Sandbox {
  /** Without a journal, the only state that can be rebuilt is the empty one. */
  keepsJournal = true;
  /** The state that the scripts should have. The scope is brought to it when it is next used. */
  state = EMPTY_JOURNAL;
  /** Called after code has run that may have changed the state. */
  onChange: (() => void) | undefined;
  private substituteHost: Omit<Host, "format"> | undefined;
  /** The scope, and the journal entry that it has reached. */
  private built: { scope: SharedScope; state: JournalEntry } | undefined;
  private run!: ActiveRun;
  private playback: Playback | undefined;

  constructor(
    private readonly compiler: Compiler,
    private readonly view: ReplayView,
    private readonly environment: SandboxEnvironment,
  ) {}

  /** The names in the shared scope. */
  get names(): string[] {
    return this.scope().names;
  }

  /** Runs code in the shared scope, and prints its value if it is a bare expression. */
  execute(code: Code, context: ScriptContext): Result {
    return this.runStatement(code, context, (scope) => {
      const text = scope.execute(code);
      if (text !== undefined) this.environment.print(text);
    });
  }

  /** Runs code in the shared scope, and returns a copy of its value in place of printing it. */
  evaluate(code: Code, context: ScriptContext): Result {
    return this.runStatement(code, context, (scope) => {
      const packed = scope.execute(code, "pack");
      return packed && unpack(JSON.parse(packed) as SerializedValue);
    });
  }

  private runStatement(code: Code, context: ScriptContext, work: (scope: SharedScope) => unknown): Result {
    const journaled = code.effect === "none" ? undefined : { code, as: "statement" as const, results: [], calls: [] };
    const scope = this.scope();
    try {
      return this.runLive(code, context, journaled, () => work(scope));
    } finally {
      if (journaled)
        this.environment.onUserAction(code.effect === "declares" || this.run.usedProbes, () => this.redo(journaled));
    }
  }

  /** Runs the body or the callback of a probe. */
  call(body: Body, context: ScriptContext): Result {
    const code = "setBy" in body ? body.setBy : body;
    const as: JournaledRun["as"] = "setBy" in body ? context.hit!.probe.id : "body";
    const scope = this.scope();
    const journaled = as === "body" && code.effect === "none" ? undefined : { code, as, results: [] };
    return this.runLive(code, context, journaled, () => (as === "body" ? scope.call(code) : scope.runCallback(as)));
  }

  /**
   * Runs a body whose host calls go to `host`, and not to the replay or the journal. It must not change the scripts'
   * state.
   */
  callWithHost(body: Code, host: Omit<Host, "format">): unknown {
    const scope = this.scope();
    this.substituteHost = host;
    try {
      return scope.call(body);
    } finally {
      this.substituteHost = undefined;
    }
  }

  /** Compiles a body that was put together from pieces of another's scanned code, and so shares its `@`s. */
  compileDerived({ scanned }: Code, code: string): Code {
    return this.compiler.compile({ ...scanned, code, origin: () => scanned.span.start }, "body");
  }

  /** The C expression of the `@` that has this index. */
  expressionOf(index: number): string {
    return this.compiler.reads[index]!.expression;
  }

  fingerprint(name: string): ReturnType<SharedScope["fingerprint"]> {
    return this.scope().fingerprint(name);
  }

  private runLive(
    code: Code,
    context: ScriptContext,
    journaled: JournaledRun | undefined,
    work: () => unknown,
  ): Result {
    const run: ActiveRun = { code, context, journaled, value: undefined, stopRequested: false, usedProbes: false };
    this.run = run;
    try {
      if (journaled) this.built!.scope.resetTicks();
      run.value = work();
    } catch (error) {
      if (!run.assertion && !run.hasPendingError) throw this.toUserError(error);
    } finally {
      if (journaled) this.appendToJournal(journaled);
    }
    if (run.hasPendingError) throw run.thrown!.error;
    return run;
  }

  private appendToJournal(run: JournaledRun): void {
    this.state = append(this.state, this.keepsJournal ? run : undefined);
    this.built!.state = this.state;
    this.onChange?.();
  }

  /** Redoes a statement on whatever state there is now, with the results that it got when it was typed. */
  private redo(run: JournaledRun): void {
    const matched = this.playBack(this.scope(), run);
    this.appendToJournal({ ...run, diverges: !matched });
    if (!matched)
      throw new ScriptError(
        "this asks for other values here than where it was typed, and has not run to its end.",
        run.code.span,
      );
  }

  /** The shared scope, brought up to `state`. */
  private scope(): SharedScope {
    if (this.built?.state === this.state) return this.built.scope;
    let runs = this.built && runsBetween(this.built.state, this.state);
    const scope = runs ? this.built!.scope : new SharedScope(this.withJournal(this.host()));
    runs ??= runsBetween(EMPTY_JOURNAL, this.state)!;
    this.built = { scope, state: this.state };
    let firstDiverged: JournaledRun | undefined;
    for (const run of runs) {
      const matched = this.playBack(scope, run);
      if (!matched && !run.diverges) firstDiverged ??= run;
    }
    if (firstDiverged)
      this.environment.warn(
        new ScriptError(
          "this has run differently the second time, so the scripts' state may be wrong. Does it read the date?",
          firstDiverged.code.span,
        ).message,
      );
    return scope;
  }

  /** Runs journaled code again with its recorded results. Returns whether it made the same host calls as before. */
  private playBack(scope: SharedScope, run: JournaledRun): boolean {
    const playback = new Playback(run);
    this.playback = playback;
    try {
      scope.resetTicks();
      if (run.as === "statement") scope.execute(run.code);
      else if (run.as === "body") scope.call(run.code);
      else scope.runCallback(run.as);
    } catch {
      // It failed the first time too, and the user was told.
    } finally {
      this.playback = undefined;
    }
    return playback.matched;
  }

  /**
   * Wraps each host call, so that it goes to the substitute host, to the playback, or to `host` and into the journal.
   */
  private withJournal(host: Host): Host {
    const wrap =
      (name: string, hostCall: (...args: unknown[]) => unknown) =>
      (...args: unknown[]): unknown => {
        if (this.substituteHost) return (this.substituteHost[name as "print"] as typeof hostCall)(...args);
        // What is printed may differ, as no result depends on it.
        const describeCall = (): string =>
          [name, ...(name === "print" ? [] : args.map((arg) => (isPrimitive(arg) ? String(arg) : "?")))].join("\0");
        if (this.playback) return this.playback.nextResult(describeCall);
        const { journaled } = this.run;
        journaled?.calls?.push(describeCall());
        try {
          const result = hostCall(...args);
          journaled?.results.push(result);
          return result;
        } catch (error) {
          journaled?.results.push(new FailedCall((error as Error).message));
          throw error;
        }
      };
    const wrapped = Object.entries(host).map(([name, hostCall]) => [name, wrap(name, hostCall)]);
    // `format` is a pure function, so it needs no journal.
    return { ...Object.fromEntries(wrapped), format: host.format } as Host;
  }

  /** Turns what a script has thrown into an error for the user, which points into the source. */
  private toUserError(error: unknown): Error {
    const { thrown, code } = this.run;
    const { name, message, stack } = Object(error) as Partial<Error>;
    if (thrown && (thrown.message === message || thrown.error instanceof Interrupted)) return thrown.error;
    const text = typeof message === "string" ? `${name}: ${message}` : `uncaught ${this.built!.scope.show(error)}`;
    const span = this.compiler.locate(stack) ?? { ...code.span, end: code.span.start };
    return new ScriptError(text, {
      ...span,
      end: span.start + (/^[\w$]+/.exec(span.source.text.slice(span.start))?.[0].length ?? 1),
    });
  }

  /** The place in the script from which the current host call was made. */
  private callSite(): Span {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 30;
    const { stack } = new Error();
    Error.stackTraceLimit = limit;
    return this.compiler.locate(stack) ?? this.run.code.span;
  }

  /**
   * Runs the work of a host call. If that throws, the script gets a plain Error, which it may catch. If it does not,
   * the user gets the same message with its place in the source.
   */
  private guarded<T>(work: () => T, span?: Span): T {
    if (this.run.hasPendingError) throw new Error(this.run.thrown!.message);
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
    if (!this.environment.interrupted()) return;
    run.interruptedAt ??= performance.now();
    if (!run.context.hit || performance.now() - run.interruptedAt > BODY_GRACE_MILLISECONDS) throw new Interrupted();
  }

  private host(): Host {
    const { view } = this;
    const probes = (): ProbeControl => {
      this.run.usedProbes = true;
      return this.environment.probes;
    };
    const nodesIn = (list: string | undefined): ReplayNode[] | undefined =>
      list === undefined ? undefined : view.nodes(JSON.parse(list) as unknown[]);
    return {
      read: (index, hasNode, node, ...values) => {
        const { expression, span } = this.compiler.reads[index]!;
        const { context } = this.run;
        return this.guarded(
          () => encodeForSandbox(view.read(context, hasNode ? view.node(node) : context.node, expression, values)),
          span,
        );
      },
      variable: (name) => {
        try {
          return this.guarded(() => encodeForSandbox(view.variable(this.run.context, name)));
        } catch {
          this.run.hasPendingError = true;
          return undefined;
        }
      },
      listNodes: (symbol) =>
        JSON.stringify(symbol === undefined ? view.running() : this.guarded(() => view.nodesWith(symbol))),
      gdb: (command, node) =>
        this.guarded(() =>
          view.replay.runGdb(node === undefined ? this.run.context.node : view.node(node), command).output.trimEnd(),
        ),
      addProbe: (kind, text, nodes, hasCallback) =>
        this.guarded(() =>
          probes().add(
            kind,
            text,
            nodesIn(nodes),
            hasCallback ? { setBy: this.run.code } : undefined,
            this.run.context,
          ),
        ),
      manageProbe: (id, action, nodes) => this.guarded(() => probes().manage(id, action, nodesIn(nodes))),
      print: (line) => this.guarded(() => this.environment.print(line)),
      format: (serialized) => formatSerialized(JSON.parse(serialized) as SerializedValue),
      fail: (message) => {
        if (!this.run.hasPendingError) this.run.assertion ??= { message, span: this.callSite() };
        throw new Error(`assertion failed: ${message}`);
      },
      stop: () => {
        this.run.stopRequested = true;
      },
      checkInterrupt: () => this.guarded(() => {}),
    };
  }
}
