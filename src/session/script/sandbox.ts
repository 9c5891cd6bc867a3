/** Runs scripts against the replay: answers what they ask, places their errors, and keeps their journal. */
import type { ReplayNode } from "../../replay/node/node.js";
import type { ProbeAction } from "../../replay/probes/probe-set.js";
import { Interrupted, UserError } from "../../support/errors.js";
import type { Code, Compiler } from "./compiler.js";
import { EMPTY, Refusal, Rehearsal, append, runsBetween, type Entry, type Run } from "./journal.js";
import type { Host, Structure } from "./prelude.js";
import { SharedScope } from "./shared-scope.js";
import { ScriptError, narrowSpan, type Span } from "./source.js";
import { carry, formatStructure, unpack } from "./transport.js";
import type { Situation, View } from "./view.js";

export interface Surroundings {
  print(line: string): void;
  warn(text: string): void;
  interrupted(): boolean;
  /** A statement may have changed the state. It is `carried` if later code relies on it having run at all. */
  done(carried: boolean, redo: () => void): void;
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

interface Live extends Result {
  code: Code;
  /** For the journal, if the code may change the state. */
  kept: Run | undefined;
  usedProbes: boolean;
  situation: Situation;
  interruptedAt?: number;
  /** The last error that friday threw into the script, with its place. */
  thrown?: { message: string; error: Error };
  /** That error came from reading a metavariable, where Node swallows it, so it ends the run later. */
  doomed?: boolean;
}

const isPrimitive = (value: unknown): boolean => Object(value) !== value;

export class Sandbox {
  /** Without a journal, the only state that can be built again is the empty one. */
  keepsJournal = true;
  /** The state that the scripts should have. The scope is brought to it when it is next used. */
  state = EMPTY;
  /** Called after code has run that may have changed the state. */
  onChange: (() => void) | undefined;
  private supposed: Omit<Host, "format"> | undefined;
  private built: { scope: SharedScope; state: Entry } | undefined;
  private run!: Live;
  private rehearsal: Rehearsal | undefined;

  constructor(
    private readonly compiler: Compiler,
    private readonly view: View,
    private readonly surroundings: Surroundings,
  ) {}

  /** The names in the shared scope. */
  get names(): string[] {
    return this.scope().names;
  }

  /** Runs code in the shared scope, and prints its value if it is a bare expression. */
  execute(code: Code, situation: Situation): Result {
    return this.statement(code, situation, (scope) => {
      const text = scope.execute(code);
      if (text !== undefined) this.surroundings.print(text);
    });
  }

  /** The same, but gives a copy of the value. */
  evaluate(code: Code, situation: Situation): Result {
    return this.statement(code, situation, (scope) => {
      const packed = scope.execute(code, "pack");
      return packed && unpack(JSON.parse(packed) as Structure);
    });
  }

  private statement(code: Code, situation: Situation, work: (scope: SharedScope) => unknown): Result {
    const kept = code.effect === "none" ? undefined : { code, as: "statement" as const, answers: [], questions: [] };
    const scope = this.scope();
    try {
      return this.enter(code, situation, kept, () => work(scope));
    } finally {
      if (kept) this.surroundings.done(code.effect === "declares" || this.run.usedProbes, () => this.repeat(kept));
    }
  }

  call(body: Body, situation: Situation): Result {
    const [code, as] = "setBy" in body ? [body.setBy, situation.hit!.probe.id] : [body, "body" as const];
    const scope = this.scope();
    const kept = as === "body" && code.effect === "none" ? undefined : { code, as, answers: [] };
    return this.enter(code, situation, kept, () => (as === "body" ? scope.call(code) : scope.callBack(as)));
  }

  /** Runs a body with other answers than the replay's. It must leave the state as it is. */
  suppose(body: Code, host: Omit<Host, "format">): unknown {
    const scope = this.scope();
    this.supposed = host;
    try {
      return scope.call(body);
    } finally {
      this.supposed = undefined;
    }
  }

  /** A body made of pieces of another's scanned code. */
  derive({ scanned }: Code, code: string): Code {
    return this.compiler.compile({ ...scanned, code, origin: () => scanned.span.start }, "body");
  }

  /** The C expression of the `@` that has this number. */
  expressionOf(index: number): string {
    return this.compiler.reads[index]!.expression;
  }

  fingerprint(name: string): ReturnType<SharedScope["fingerprint"]> {
    return this.scope().fingerprint(name);
  }

  private enter(code: Code, situation: Situation, kept: Run | undefined, work: () => unknown): Result {
    const run: Live = (this.run = { code, situation, kept, value: undefined, stopRequested: false, usedProbes: false });
    try {
      if (kept) this.built!.scope.begin();
      run.value = work();
    } catch (error) {
      if (!run.assertion && !run.doomed) throw this.explain(error);
    } finally {
      if (kept) this.note(kept);
    }
    if (run.doomed) throw run.thrown!.error;
    return run;
  }

  private note(run: Run): void {
    this.state = this.built!.state = append(this.state, this.keepsJournal ? run : undefined);
    this.onChange?.();
  }

  /** Runs a statement again, on whatever state there is now. */
  private repeat(run: Run): void {
    const isSame = this.rehearse(this.scope(), run);
    this.note({ ...run, strays: !isSame });
    if (!isSame)
      throw new ScriptError(
        "this asks for other values here than where it was typed, and has not run to its end.",
        run.code.span,
      );
  }

  private scope(): SharedScope {
    if (this.built?.state === this.state) return this.built.scope;
    let runs = this.built && runsBetween(this.built.state, this.state);
    const scope = runs ? this.built!.scope : new SharedScope(this.journalled(this.host()));
    runs ??= runsBetween(EMPTY, this.state)!;
    this.built = { scope, state: this.state };
    const stray = runs.filter((run) => !this.rehearse(scope, run) && !run.strays)[0];
    if (stray)
      this.surroundings.warn(
        new ScriptError(
          "this has run differently the second time, so the scripts' state may be wrong. Does it read the date?",
          stray.code.span,
        ).message,
      );
    return scope;
  }

  /** Says whether it has asked for the same things as before. */
  private rehearse(scope: SharedScope, run: Run): boolean {
    const rehearsal = (this.rehearsal = new Rehearsal(run));
    try {
      scope.begin();
      if (run.as === "statement") scope.execute(run.code);
      else if (run.as === "body") scope.call(run.code);
      else scope.callBack(run.as);
    } catch {
      // It failed the first time too, and the user was told.
    } finally {
      this.rehearsal = undefined;
    }
    return rehearsal.wasFaithful;
  }

  /** Keeps each answer of the host, or in a rehearsal gives the one that was kept. */
  private journalled(host: Host): Host {
    const wrap =
      (name: string, answer: (...parts: unknown[]) => unknown) =>
      (...parts: unknown[]): unknown => {
        if (this.supposed) return (this.supposed[name as "print"] as typeof answer)(...parts);
        // What is printed may differ, as no answer depends on it.
        const question = (): string =>
          [name, ...(name === "print" ? [] : parts.map((part) => (isPrimitive(part) ? String(part) : "?")))].join("\0");
        if (this.rehearsal) return this.rehearsal.answer(question);
        const { kept } = this.run;
        kept?.questions?.push(question());
        try {
          const result = answer(...parts);
          kept?.answers.push(result);
          return result;
        } catch (error) {
          kept?.answers.push(new Refusal((error as Error).message));
          throw error;
        }
      };
    const wrapped = Object.entries(host).map(([name, answer]) => [name, wrap(name, answer)]);
    return { ...Object.fromEntries(wrapped), format: host.format } as Host;
  }

  private explain(error: unknown): Error {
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
    const probes = (): ProbeControl => {
      this.run.usedProbes = true;
      return this.surroundings.probes;
    };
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
      listNodes: (symbol) =>
        JSON.stringify(symbol === undefined ? view.running() : this.guarded(() => view.nodesWith(symbol))),
      gdb: (command, node) =>
        this.guarded(() =>
          view.replay.runGdb(node === undefined ? this.run.situation.node : view.node(node), command).output.trimEnd(),
        ),
      addProbe: (kind, text, nodes, hasCallback) =>
        this.guarded(() =>
          probes().add(
            kind,
            text,
            nodesIn(nodes),
            hasCallback ? { setBy: this.run.code } : undefined,
            this.run.situation,
          ),
        ),
      manageProbe: (id, action, nodes) => this.guarded(() => probes().manage(id, action, nodesIn(nodes))),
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
