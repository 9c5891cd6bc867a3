/**
 * Evaluates an invariant's body at a cut without moving any node. The body runs in the sandbox as usual, but with a
 * substitute host that answers its reads from the collected histories.
 */
import { withArguments } from "../../replay/expressions/evaluator.js";
import type { Code } from "../script/compiler.js";
import type { Host } from "../script/prelude.js";
import type { Sandbox } from "../script/sandbox.js";
import { encodeForSandbox } from "../script/transport.js";
import { checkArgument, type Reading, type ReplayView } from "../script/view.js";
import type { Histories, History } from "./histories.js";
import { Refusal, firstChanged, type Dependencies } from "./purity.js";
import type { Truth, GlobalState } from "./search/lattice.js";
import { hasMetavariable, keyOf, type Sample, type Observable } from "./observables.js";

const NOT_STARTED = /has not started yet\.$/;

/** The outcome of one evaluation, and what the body read on the way. */
export interface Evaluation {
  truth: Truth;
  /** Why it fails, or the message of its failed `assert`. */
  message?: string;
  readings: Reading[];
  histories: Set<History>;
}

export class PredicateEvaluator {
  /** What bodies have read that has no history yet. An evaluation that reads such a value is skipped. */
  readonly missing = new Map<string, Observable>();
  private globalState!: GlobalState;
  private current!: Evaluation;
  /**
   * Why the host has aborted the evaluation: with its outcome, or with an error that ends the whole search. It is kept
   * here because the body may catch what the host throws.
   */
  private abortReason: Truth | Error | undefined;
  private readonly host = this.makeHost();

  constructor(
    private readonly sandbox: Sandbox,
    private readonly view: ReplayView,
    private readonly histories: Histories,
    private readonly dependencies: Dependencies,
    /** Throws when the search is to end. */
    private readonly checkTime: () => void,
  ) {}

  evaluate(body: Code, globalState: GlobalState): Evaluation {
    this.checkTime();
    const evaluation: Evaluation = { truth: "fails", readings: [], histories: new Set() };
    this.globalState = globalState;
    this.current = evaluation;
    this.abortReason = undefined;
    try {
      const value = this.sandbox.callWithHost(body, this.host);
      if (value === undefined) evaluation.message = "it returns nothing";
      else evaluation.truth = value ? "true" : "false";
    } catch (error) {
      evaluation.message ??= String((Object(error) as Partial<Error>).message ?? "it throws");
      if (NOT_STARTED.test(evaluation.message)) evaluation.truth = "skipped";
    }
    // The cast undoes TypeScript's narrowing: the host may have set this while the body ran.
    const abortReason = this.abortReason as PredicateEvaluator["abortReason"];
    if (abortReason instanceof Error) throw abortReason;
    const changed = firstChanged(this.sandbox, this.dependencies);
    if (changed !== undefined) throw new Refusal(`it changes "${changed}", which is shared state`);
    evaluation.truth = abortReason ?? evaluation.truth;
    return evaluation;
  }

  private abort(abortReason: Truth | Error): never {
    this.abortReason ??= abortReason;
    throw new Error("this run has ended");
  }

  /** The value of an observable at the current cut. */
  private observe(observable: Observable): Sample {
    const key = keyOf(observable);
    const history = this.histories.byKey.get(key);
    if (!history) {
      this.missing.set(key, observable);
      this.abort("skipped");
    }
    this.current.histories.add(history);
    if (history.changes.length === 0) return { error: `nothing of node ${observable.node} can be read`, identity: "" };
    return history.samples[this.globalState.read(history)]!;
  }

  /** The ids of the nodes that are running at the current cut, and that have `symbol` unless that is empty. */
  private listNodes(symbol: string): number[] {
    const { nodeStates } = this.histories;
    const allowedIds = this.globalState.listedNodes?.map((nodeIndex) => nodeStates[nodeIndex]!.node.id);
    const observables = this.view.replay.nodes.map(({ id }): Observable => ({
      node: id,
      kind: "listed",
      text: symbol,
    }));
    for (const observable of observables)
      if (!this.histories.byKey.has(keyOf(observable))) this.missing.set(keyOf(observable), observable);
    const isListed = (observable: Observable): boolean => {
      const { value, error } = this.observe(observable);
      if (error) throw new Error(error);
      return value === true;
    };
    return observables
      .filter((observable) => (allowedIds?.includes(observable.node) ?? true) && isListed(observable))
      .map(({ node }) => node);
  }

  private makeHost(): Omit<Host, "format"> {
    const refuse = (why: string): never => this.abort(new Refusal(why));
    return {
      read: (index, hasNode, key, ...parts) => {
        const expression = this.sandbox.expressionOf(index);
        if (!hasNode) refuse(`@(${expression}) names no node, and only a hit has one of its own`);
        if (hasMetavariable(expression)) refuse(`it reads ${expression}, which is no memory`);
        const { id: node, label } = this.view.node(key);
        const values = parts.map(checkArgument);
        if (!this.observe({ node, kind: "started", text: "" }).value) throw new Error(`${label} has not started yet.`);
        const { value, error } = this.observe({ node, kind: "value", text: withArguments(expression, values) });
        if (error !== undefined) throw new Error(error);
        this.current.readings.push({ node, expression, values, value });
        return encodeForSandbox(value);
      },
      variable: (name) =>
        name === "__NODES__" ? encodeForSandbox(this.view.describeNodes()) : refuse(`it uses ${name}`),
      // An empty symbol stands for `__ALL__`, so `nodesWith("")` is given a space, which is refused as a symbol.
      listNodes: (symbol) => JSON.stringify(this.listNodes(symbol === undefined ? "" : symbol || " ")),
      gdb: () => refuse("it uses gdb()"),
      addProbe: () => refuse("it sets a probe"),
      manageProbe: () => refuse("it switches a probe"),
      print: () => {},
      stop: () => {},
      fail: (message) => {
        this.current.message ??= `assertion failed: ${message}`;
        this.abort("false");
      },
      checkInterrupt: () => {
        try {
          this.checkTime();
        } catch (error) {
          this.abort(error as Error);
        }
      },
    };
  }
}
