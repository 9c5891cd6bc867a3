import { endLike, recordCommand } from "../record/record-command.js";
import { recordProcfile } from "../record/record-procfile.js";
import { tell } from "../record/supervisor.js";
import { Status, UserError } from "../support/errors.js";
import { plural } from "../support/text.js";
import { parseDuration } from "../support/time.js";

interface Options {
  output: string;
  name?: string;
  procfile?: string;
  for?: string;
}

export async function record(
  { output: folder, name, procfile, for: limit }: Options,
  program: string[],
): Promise<number> {
  const duration = limit === undefined ? undefined : parseDuration(limit);
  if ((procfile === undefined) === (program.length === 0))
    throw new UserError('Give either "-- PROGRAM" or "--procfile FILE". See "friday record --help".');
  if (folder === "" || name === "") throw new UserError(`${name === "" ? "--name" : "-o"} must not be empty.`);
  if (procfile === undefined) endLike(await recordCommand({ folder, name, duration, argumentCount: program.length }));
  const { nodes } = await recordProcfile({ folder, procfile, duration });
  tell(`recorded ${plural(nodes, "node")} into ${folder}`);
  return Status.fine;
}
