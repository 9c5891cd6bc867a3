/** Runs a body against the collected histories in the place of the nodes. */
import { withArguments } from "../../replay/expressions/evaluator.js";
import type { Code } from "../script/compiler.js";
import type { Host } from "../script/prelude.js";
import type { Sandbox } from "../script/sandbox.js";
import { carry } from "../script/transport.js";
import { checkArgument, type Reading, type View } from "../script/view.js";
import type { Histories, History } from "./histories.js";
import { Refusal, firstChanged, type Dependencies } from "./purity.js";
import type { Truth, World } from "./search/lattice.js";
import { hasMetavariable, keyOf, type Sample, type Topic } from "./topics.js";

const NOT_STARTED = /has not started yet\.$/;

/** What one run of a body has met. */
export interface Run {
  truth: Truth;
  /** Why it fails, or the message of its failed `assert`. */
  message?: string;
  readings: Reading[];
  histories: Set<History>;
}

export class Examiner {
  /** What bodies have asked for, and the histories lack. Such a run is void. */
  readonly missing = new Map<string, Topic>();
  private world!: World;
  private current!: Run;
  /** The body may catch what is thrown at it, so what ends a run or the search is also kept here. */
  private ending: Truth | Error | undefined;
  private readonly host = this.makeHost();

  constructor(
    private readonly sandbox: Sandbox,
    private readonly view: View,
    private readonly histories: Histories,
    private readonly dependencies: Dependencies,
    /** Throws when the search is to end. */
    private readonly checkTime: () => void,
  ) {}

  run(body: Code, world: World): Run {
    this.checkTime();
    const run: Run = { truth: "fails", readings: [], histories: new Set() };
    this.world = world;
    this.current = run;
    this.ending = undefined;
    try {
      const value = this.sandbox.suppose(body, this.host);
      if (value === undefined) run.message = "it returns nothing";
      else run.truth = value ? "true" : "false";
    } catch (error) {
      run.message ??= String((Object(error) as Partial<Error>).message ?? "it throws");
      if (NOT_STARTED.test(run.message)) run.truth = "void";
    }
    const ending = this.ending as Examiner["ending"];
    if (ending instanceof Error) throw ending;
    const changed = firstChanged(this.sandbox, this.dependencies);
    if (changed !== undefined) throw new Refusal(`it changes "${changed}", which is shared state`);
    run.truth = ending ?? run.truth;
    return run;
  }

  private end(ending: Truth | Error): never {
    this.ending ??= ending;
    throw new Error("this run has ended");
  }

  private ask(topic: Topic): Sample {
    const key = keyOf(topic);
    const history = this.histories.byKey.get(key);
    if (!history) {
      this.missing.set(key, topic);
      this.end("void");
    }
    this.current.histories.add(history);
    if (history.changes.length === 0) return { error: `nothing of node ${topic.node} can be read`, identity: "" };
    return history.samples[this.world.read(history)]!;
  }

  private listed(symbol: string): number[] {
    const { lanes } = this.histories;
    const among = this.world.lanes?.map((lane) => lanes[lane]!.node.id);
    const topics = this.view.replay.nodes.map(({ id }): Topic => ({ node: id, kind: "listed", text: symbol }));
    for (const topic of topics) if (!this.histories.byKey.has(keyOf(topic))) this.missing.set(keyOf(topic), topic);
    const isListed = (topic: Topic): boolean => {
      const { value, error } = this.ask(topic);
      if (error) throw new Error(error);
      return value === true;
    };
    return topics.filter((topic) => (among?.includes(topic.node) ?? true) && isListed(topic)).map(({ node }) => node);
  }

  private makeHost(): Omit<Host, "format"> {
    const refuse = (why: string): never => this.end(new Refusal(why));
    return {
      read: (index, hasNode, key, ...parts) => {
        const expression = this.sandbox.expressionOf(index);
        if (!hasNode) refuse(`@(${expression}) names no node, and only a hit has one of its own`);
        if (hasMetavariable(expression)) refuse(`it reads ${expression}, which is no memory`);
        const { id: node, label } = this.view.node(key);
        const values = parts.map(checkArgument);
        if (!this.ask({ node, kind: "started", text: "" }).value) throw new Error(`${label} has not started yet.`);
        const { value, error } = this.ask({ node, kind: "value", text: withArguments(expression, values) });
        if (error !== undefined) throw new Error(error);
        this.current.readings.push({ node, expression, values, value });
        return carry(value);
      },
      variable: (name) => (name === "__NODES__" ? carry(this.view.describeNodes()) : refuse(`it uses ${name}`)),
      listNodes: (symbol) => JSON.stringify(this.listed(symbol === undefined ? "" : symbol || " ")),
      gdb: () => refuse("it uses gdb()"),
      addProbe: () => refuse("it sets a probe"),
      manageProbe: () => refuse("it switches a probe"),
      print: () => {},
      stop: () => {},
      fail: (message) => {
        this.current.message ??= `assertion failed: ${message}`;
        this.end("false");
      },
      checkInterrupt: () => {
        try {
          this.checkTime();
        } catch (error) {
          this.end(error as Error);
        }
      },
    };
  }
}
