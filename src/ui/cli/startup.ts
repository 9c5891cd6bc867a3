import type { StartupCommand } from "../../session/api/requests.js";
import { UserError } from "../../support/errors.js";

/**
 * Takes `-x FILE` and `-ex COMMAND` out of the arguments of `replay`. They run in the order given, as in GDB,
 * which yargs does not keep; and it would read `-ex` as two flags. `--symbols` and `--env`, which may be repeated too,
 * go with them.
 */
export function extractStartup(all: string[]): {
  rest: string[];
  startup: StartupCommand[];
  symbols: string[];
  env: string[];
} {
  const rest: string[] = [];
  const startup: StartupCommand[] = [];
  const symbols: string[] = [];
  const env: string[] = [];
  const onlySymbols = /^--(symbols)(?:=(.*))?$/s;
  const pattern = {
    replay: /^--?(x|ex|command|eval-command|symbols)(?:=(.*))?$/s,
    record: /^--(env)(?:=(.*))?$/s,
    check: onlySymbols,
    reconstruct: onlySymbols,
  }[all[0] ?? ""];
  for (let i = 0; i < all.length; i++) {
    const [, flag, attached] = pattern?.exec(all[i]!) ?? [];
    if (flag === undefined) {
      rest.push(all[i] === "-batch" ? "--batch" : all[i]!);
      continue;
    }
    const value = attached ?? all[++i];
    if (value === undefined) throw new UserError(`${all[i - 1]} needs a value. See "friday ${all[0]} --help".`);
    if (flag === "symbols") symbols.push(value);
    else if (flag === "env") env.push(value);
    else
      startup.push(
        flag === "x" || flag === "command" ? { kind: "file", path: value } : { kind: "command", text: value },
      );
  }
  return { rest, startup, symbols, env };
}
