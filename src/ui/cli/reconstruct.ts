/** `friday reconstruct`: checks the flags, shows progress, and prints the results. */
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { hasPaths } from "../../recording/paths/file.js";
import { openForReconstruction } from "../../races/open.js";
import { Pool } from "../../races/pool.js";
import { Reconstruction } from "../../races/reconstruct.js";
import { describeResult, resultJson, statusOf } from "../../races/report.js";
import { STOP_SIGNALS } from "../../recorder/stopping.js";
import { nodeLabel } from "../../recording/recording.js";
import { debugFileFinder } from "../../replay/debug-files.js";
import { parseNodeList } from "../../replay/node-list.js";
import { freeFolderBeside } from "../../races/solver/replay/derived.js";
import type { SolveOptions } from "../../races/solver/solution.js";
import { Status, UserError } from "../../support/errors.js";
import { statusAfter } from "../../support/signals.js";
import { printable, toJson } from "../../support/text.js";

interface Options {
  folder: string;
  nodes: string | undefined;
  symbols: string[];
  json: boolean;
  exact: boolean;
  method: string | undefined;
  model: string | undefined;
  predict: boolean;
  output: string | undefined;
  /** In microseconds. */
  budget: number;
}

const PROGRESS_MILLISECONDS = { terminal: 200, log: 5000 };
const CLEAR_LINE = "\r\x1b[K";
/** Of several nodes' statuses, the first of these counts. */
const WORST_FIRST = [Status.damaged, Status.usage, Status.undecided, Status.violated];

/** Reports progress on standard error, in one line on a terminal. Returns the function that stops that. */
function showProgress(reconstruction: Reconstruction, otherwise: string): () => void {
  const { isTTY, columns } = process.stderr;
  const timer = setInterval(
    () => {
      const { node, reached, eventCount, tries } = reconstruction.progress?.() ?? {};
      const text = printable(
        node ? `${nodeLabel(node)}: ${reached} of ${eventCount} events, ${tries} tries` : otherwise,
      );
      process.stderr.write(isTTY ? CLEAR_LINE + text.slice(0, (columns || Infinity) - 1) : `${text}\n`);
    },
    PROGRESS_MILLISECONDS[isTTY ? "terminal" : "log"],
  );
  return () => {
    clearInterval(timer);
    if (isTTY) process.stderr.write(CLEAR_LINE);
  };
}

/** The options of `--method solve`, or undefined if the method is the search. */
function solvingFor({ folder, method, model, predict, output }: Options): SolveOptions | undefined {
  if (output !== undefined && !predict)
    throw new UserError("-o names the folder for a predicted run, so it needs --predict.");
  if (method === "search" && (model || predict))
    throw new UserError(`--${model ? "model" : "predict"} needs --method solve.`);
  if (method !== "solve" && !model && !predict) return undefined;
  if (output === "" || (output && existsSync(output)))
    throw new UserError(`-o must name a new folder, and "${output}" is none.`);
  return {
    model: (model ?? "tso") as SolveOptions["model"],
    derived: predict ? (output ?? freeFolderBeside(folder)) : undefined,
  };
}

export async function reconstruct(options: Options): Promise<number> {
  const { folder, nodes: list, symbols, json, exact, budget } = options;
  const solving = solvingFor(options);
  const { recording } = openForReconstruction(folder, exact);
  const nodes = list === undefined ? recording.nodes : parseNodeList(list, recording.nodes);
  debugFileFinder(recording, symbols); // A wrong name is refused before the search, and not after it.
  if (solving?.derived && !nodes.some(({ eventsPath, schedule }) => schedule && hasPaths(dirname(eventsPath))))
    throw new UserError(
      "--predict needs threads with paths. Build with friday cc, and record with --threads parallel --paths software.",
    );
  const pool = new Pool({ folder, symbols, exact, warn: (text) => process.stderr.write(`${printable(text)}\n`) });
  const reconstruction = new Reconstruction(pool, budget / 1000, exact, solving);
  let isStopping = false;
  // The first signal saves what has been found, and a second one does not wait for that.
  const onSignal = (signal: NodeJS.Signals): void => {
    if (isStopping) void pool.close().then(() => process.exit(statusAfter(signal)));
    isStopping = true;
    reconstruction.stop();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, onSignal);
  const endProgress = showProgress(reconstruction, solving ? "Solving" : "Replaying");
  const results = await reconstruction.run(nodes, recording.nodes).finally(() => {
    endProgress();
    return pool.close();
  });

  const statuses = results.map(statusOf);
  const isPredicted = solving?.derived && results.some((result) => result.kind === "solved" && result.solution.found);
  const worst = WORST_FIRST.find((each) => statuses.includes(each));
  const status = isPredicted ? Status.fine : (worst ?? Status.fine);
  const lines =
    results.length > 0 ? results.flatMap(describeResult) : ["No node needs a schedule: no threads ran in parallel."];
  process.stdout.write(`${json ? toJson({ status, nodes: results.map(resultJson) }) : printable(lines.join("\n"))}\n`);
  return status;
}
