/** Keeps a trace from Intel PT of the latest run of a program, and in the end saves that as its paths. */
import { existsSync } from "node:fs";
import { Trace, requireProcessorTrace } from "../recording/paths/pt/perf.js";
import { saveTrace } from "../recording/paths/pt/save.js";
import type { NodeLog } from "../recording/node-log.js";
import { reason } from "../support/errors.js";
import type { AgentProcess } from "./agent-process.js";
import { printNotice } from "./supervisor.js";

export class Tracer {
  private trace: Trace | undefined;
  private log: NodeLog | undefined;

  constructor(private readonly recording: string) {
    requireProcessorTrace();
  }

  /** `agent` has not been told yet what to load. */
  async attach(agent: AgentProcess): Promise<void> {
    await this.discard();
    this.trace = new Trace(agent.pid!);
    try {
      await this.trace.begin();
    } catch (error) {
      agent.kill("SIGKILL");
      throw error;
    }
  }

  assign(log: NodeLog): void {
    this.log = log;
  }

  /** The recording is of use without its paths, so a failure is only reported. */
  async save(): Promise<void> {
    const { trace, log } = this;
    if (!trace || !log || !existsSync(log.folder)) return;
    try {
      const loss = await saveTrace(trace, this.recording, log.folder);
      if (loss) printNotice(`${log.title}: its paths are not whole: ${loss}.`);
    } catch (error) {
      printNotice(`${log.title}: no paths were recorded: ${reason(error)}`);
    }
  }

  async discard(): Promise<void> {
    await this.trace?.discard();
    this.trace = this.log = undefined;
  }
}
