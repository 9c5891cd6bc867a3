/** Has `perf` trace a process with Intel PT. */
import { spawn, spawnSync, type ChildProcess } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { UserError, errorCode, reason } from "../../../support/errors.js";
import { makeWorkspaceFolder } from "../../../support/temporary.js";
import { ScriptReader, type TraceItem } from "./script.js";

const EVENT = "intel_pt//u";
const COMMAND_FD = 3;
const ANSWER_FD = 4;
const SCRIPT = "script --ns --itrace=be --show-switch-events --show-lost-events -F pid,tid,cpu,time,flags,ip,addr";
const ALTERNATIVE = "Use --paths software, which works everywhere.";

export function requireProcessorTrace(): void {
  const { error, stdout } = spawnSync("perf", ["list", "--raw-dump", "pmu"], { encoding: "utf8" });
  if (errorCode(error) === "ENOENT")
    throw new UserError(`--paths pt needs perf, which is not installed, and a processor with Intel PT. ${ALTERNATIVE}`);
  if (error) throw new UserError(`cannot run perf: ${reason(error)}`);
  if (!/\bintel_pt\//.test(stdout))
    throw new UserError(`--paths pt needs Intel PT, and perf finds none on this machine. ${ALTERNATIVE}`);
}

/** Resolves when perf has ended: with its error message if it failed, and else with undefined. */
async function failureOf(perf: ChildProcess): Promise<string | undefined> {
  let text = "";
  perf.stderr!.setEncoding("utf8").on("data", (more: string) => {
    text += more;
  });
  const [status, signal] = (await once(perf, "close")) as [number | null, string | null];
  return status === 0 || signal === "SIGINT" ? undefined : text.trim().replace(/\s+/g, " ") || "it gave no reason";
}

/** One run of `perf record`, whose data stays in a temporary folder until `discard`. */
export class Trace {
  private readonly folder = makeWorkspaceFolder();
  private readonly data = join(this.folder, "perf.data");
  private readonly perf: ChildProcess;
  private readonly ended: Promise<string | undefined>;

  /** The process must wait until `begin` has settled. */
  constructor(pid: number) {
    const control = ["--delay=-1", `--control=fd:${COMMAND_FD},${ANSWER_FD}`];
    this.perf = spawn(
      "perf",
      ["record", "-e", EVENT, "--switch-events", "--sample-cpu", ...control, "-o", this.data, "-p", `${pid}`],
      {
        stdio: ["ignore", "ignore", "pipe", "pipe", "pipe"],
        detached: true, // Ctrl-C is for the program.
      },
    );
    this.ended = failureOf(this.perf);
  }

  async begin(): Promise<void> {
    (this.perf.stdio[COMMAND_FD] as Writable).on("error", () => {}).write("enable\n");
    const answer = once(this.perf.stdio[ANSWER_FD] as Readable, "data");
    const first = await Promise.race([answer, this.ended]);
    if (!Array.isArray(first)) throw new UserError(`perf record has failed: ${first ?? "it ended at once"}`);
  }

  /** Stops the tracing, and decodes the trace with `perf script`. */
  async *items(): AsyncGenerator<TraceItem> {
    await this.stop();
    const failure = await this.ended;
    if (failure) throw new UserError(`perf record has failed: ${failure}`);
    const perf = spawn("perf", [...SCRIPT.split(" "), "-i", this.data], { stdio: ["ignore", "pipe", "pipe"] });
    const scriptFailure = failureOf(perf);
    const reader = new ScriptReader();
    try {
      for await (const line of createInterface(perf.stdout)) {
        const item = reader.read(line);
        if (item) yield item;
      }
      if (await scriptFailure) throw new UserError(`perf script has failed: ${await scriptFailure}`);
    } finally {
      perf.kill();
    }
  }

  async discard(): Promise<void> {
    await this.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }

  private async stop(): Promise<void> {
    this.perf.kill("SIGINT");
    await this.ended;
  }
}
