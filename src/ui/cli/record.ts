/** `friday record`: checks the flags, and starts the recorder for a program or a Procfile. */
import { exitLike, recordCommand } from "../../recorder/record-command.js";
import { printNotice, type Mode } from "../../recorder/supervisor.js";
import { Status, UserError } from "../../support/errors.js";
import { plural } from "../../support/text.js";
import { parseDuration } from "../../support/time.js";

export interface RecordOptions {
  output: string;
  name?: string;
  procfile?: string;
  for?: string;
  threads?: string;
  paths?: string;
  untilFailure?: string;
  env?: string[];
  port?: string;
  allCpuFeatures?: boolean;
}

export async function record(options: RecordOptions, program: string[]): Promise<number> {
  const { output: folder, name, procfile, for: limit, threads, paths: source, untilFailure, port } = options;
  const duration = limit === undefined ? undefined : parseDuration(limit);
  if ((procfile === undefined) === (program.length === 0))
    throw new UserError('Give either "-- PROGRAM" or "--procfile FILE". See "friday record --help".');
  if (folder === "" || name === "") throw new UserError(`${name === "" ? "--name" : "-o"} must not be empty.`);
  if (untilFailure !== undefined && !/^[1-9]\d{0,8}$/.test(untilFailure))
    throw new UserError(`--until-failure takes a number of runs from 1 to 999999999, and not "${untilFailure}".`);
  const parallel = threads === "parallel";
  const runs = untilFailure === undefined ? undefined : Number(untilFailure);
  const paths = source as Mode["paths"];
  if (paths && !parallel)
    throw new UserError("--paths needs --threads parallel. Threads that take turns replay as they are.");
  if (paths === "pt" && procfile !== undefined)
    throw new UserError(
      "--paths pt traces one program, so it cannot be used with --procfile. Start a recorder for each.",
    );
  if (port !== undefined && procfile === undefined) throw new UserError("--port needs --procfile.");
  const common = { folder, duration, parallel, paths, allFeatures: options.allCpuFeatures, envFiles: options.env };
  if (procfile === undefined) exitLike(await recordCommand({ ...common, name, runs, argumentCount: program.length }));
  const { recordProcfile } = await import("../../recorder/record-procfile.js");
  const { nodes } = await recordProcfile({ ...common, procfile, port });
  printNotice(`recorded ${plural(nodes, "node")} into ${folder}`);
  return Status.fine;
}
