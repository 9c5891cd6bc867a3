/** What a node's first program is started with. */
import { readFileSync } from "node:fs";
import { ExecRequest } from "../agent/abi/launch.js";
import { cStrings } from "../agent/link.js";

/** Arguments and variables are kept as bytes, which need not be UTF-8. */
export interface Command {
  argv: Buffer[];
  environment: Buffer[];
  cwd: Buffer;
}

/** The command of a running process. */
export function commandOf(pid: number | "self"): Command {
  const list = (file: string): Buffer[] =>
    readFileSync(`/proc/${pid}/${file}`, "latin1")
      .split("\0")
      .slice(0, -1)
      .map((text) => Buffer.from(text, "latin1"));
  return { argv: list("cmdline"), environment: list("environ"), cwd: Buffer.from(`/proc/${pid}/cwd`) };
}

/** A variable that is set already is dropped from its place, and comes last. */
export function withVariables(command: Command, variables: Record<string, string>): Command {
  const isKept = (variable: Buffer): boolean => !Object.hasOwn(variables, variable.toString("latin1").split("=")[0]!);
  const added = Object.entries(variables).map(([name, value]) => Buffer.from(`${name}=${value}`));
  return { ...command, environment: [...command.environment.filter(isKept), ...added] };
}

/** The body of the message that has the agent execute itself again. `argv` includes what a #! line adds. */
export const execRequest = ({ environment }: Command, argv: Buffer[]): Buffer[] => [
  ExecRequest.encode({ argumentCount: argv.length, variableCount: environment.length }),
  cStrings([...argv, ...environment]),
];
