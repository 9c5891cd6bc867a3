/** What the launcher and the first agent of a process tree are told. The build turns every export into C. */
import { Struct } from "../../support/struct.js";

export { CpuidWords, Hidden } from "./cpu-features.js";

/** Followed by the arguments and the environment, each ending in NUL. */
export const ExecRequest = new Struct({ argumentCount: "u32", variableCount: "u32" });

/** Where Node finds its two sockets from the launcher (src/launcher): one to the launcher, and one to each agent. */
export const LAUNCHER_FD = 3;
export const LAUNCHED_AGENT_FD = 4;

export const Launch = {
  /** From Node: fork an agent. The value is 1 if another may follow it. */
  start: 1,
  /** The value is the agent's pid, or minus an errno. */
  started: 2,
  /** The program has stopped, and the launcher is about to. */
  stopped: 3,
  continued: 4,
  /** The value is the program's wait status. */
  ended: 5,
} as const;

export const LaunchMessage = new Struct({ kind: "u32", displacedFd: "u32", value: "i64" });
