import type { ChildProcess } from "node:child_process";
import type { EventEmitter } from "node:events";

/**
 * What a supervisor needs of the process that becomes a node, which need not be its own child. The "exit" event may
 * give a signal by its number, as Node has no names for the real-time ones.
 */
export interface AgentProcess extends EventEmitter, Pick<ChildProcess, "pid" | "kill"> {
  readonly stdio: readonly unknown[];
}
