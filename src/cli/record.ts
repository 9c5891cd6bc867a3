import { endLike, recordCommand } from "../record/record-command.js";
import { recordProcfile } from "../record/record-procfile.js";
import { tell } from "../record/supervisor.js";
import { Status, UserError } from "../support/errors.js";
import { plural } from "../support/text.js";
import { parseDuration } from "../support/time.js";

export interface RecordOptions {
  output: string;
  name?: string;
  procfile?: string;
  for?: string;
  threads?: string;
  untilFailure?: string;
}

export async function record(
  { output: folder, name, procfile, for: limit, threads, untilFailure }: RecordOptions,
  program: string[],
): Promise<number> {
  const duration = limit === undefined ? undefined : parseDuration(limit);
  if ((procfile === undefined) === (program.length === 0))
    throw new UserError('Give either "-- PROGRAM" or "--procfile FILE". See "friday record --help".');
  if (folder === "" || name === "") throw new UserError(`${name === "" ? "--name" : "-o"} must not be empty.`);
  if (untilFailure !== undefined && !/^[1-9]\d{0,8}$/.test(untilFailure))
    throw new UserError(`--until-failure takes a number of runs from 1 to 999999999, and not "${untilFailure}".`);
  const [parallel, runs] = [threads === "parallel", untilFailure === undefined ? undefined : Number(untilFailure)];
  if (procfile === undefined)
    endLike(await recordCommand({ folder, name, duration, parallel, runs, argumentCount: program.length }));
  const { nodes } = await recordProcfile({ folder, procfile, duration, parallel });
  tell(`recorded ${plural(nodes, "node")} into ${folder}`);
  return Status.fine;
}
