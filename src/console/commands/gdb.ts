/** Hands commands to the nodes' GDBs. */
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import type { ReplayNode } from "../../replay/node.js";
import { UserError } from "../../support/errors.js";
import type { Session } from "../session.js";
import { misuse, type Command } from "./command.js";
import { runInGdb } from "./motion.js";

/** With several nodes each answer is labelled, and one that fails does not keep the others from answering. */
export function runOnNodes(session: Session, command: string, nodes: ReplayNode[] = [session.current]): void {
  const failures: string[] = [];
  for (const node of nodes) {
    try {
      const output = runInGdb(session, node, command);
      if (output && nodes.length > 1 && !output.includes("\n") && !output.startsWith("#")) {
        session.say(`${node.label}: ${output}`);
      } else if (output) {
        if (nodes.length > 1) session.say(`${node.label}:`, "heading");
        session.say(output);
      }
    } catch (error) {
      if (!(error instanceof GdbError)) throw error;
      if (error.output.trim()) session.say(error.output.trimEnd());
      if (nodes.length === 1 || error.message.startsWith("Undefined")) throw error;
      failures.push(`${node.label}: ${error.message}`);
    }
  }
  if (failures.length > 0) throw new UserError(failures.join("\n"));
}

export const GDB_COMMAND: Command = {
  names: ["gdb"],
  usage: "[NODES] [gdb] GDB-COMMAND",
  summary: "Anything else goes to GDB, on the current node or on NODES",
  syntax: "words",
  takesNodes: true,
  run(session, { words }, nodes) {
    if (!words) throw misuse("A command is missing.", this.usage);
    runOnNodes(session, words, nodes);
  },
};
