/** The process that becomes the first node of a tree, and who starts it. */
import type { ChildProcess } from "node:child_process";
import type { EventEmitter } from "node:events";
import type { Command } from "./command.js";

/**
 * What a supervisor needs of the process that becomes a node, which need not be its own child. The "exit" event may
 * give a signal by its number, as Node has no names for the real-time ones.
 */
export interface AgentProcess extends EventEmitter, Pick<ChildProcess, "pid" | "kill"> {
  readonly stdio: readonly unknown[];
}

export interface Started {
  child: AgentProcess;
  /** Where the agent finds the caller's descriptor 3, whose number its socket takes until the program is loaded. */
  displacedFd: number | undefined;
}

/** Starts agents for `friday record -- PROGRAM`, one at a time, and passes signals on to them. */
export interface Starter {
  /** friday's own arguments and environment, as its caller gave them. */
  callersCommand(): Command;
  /** Where this process finds what the caller means by a path, which may be that of a descriptor. */
  locate(path: string): string;
  start(anotherMayFollow: boolean): Promise<Started>;
  close(): void;
}
