/** Hands commands to the nodes' GDBs. */
import { GdbError } from "../../../gdb-bridge/mi-session.js";
import type { ReplayNode } from "../../replay/node/node.js";
import { UserError } from "../../support/errors.js";
import { labelAnswer, mergeAnswers, sayAnswers, type Answer } from "./answers.js";
import type { Session } from "../state/session.js";
import { misuse, type Command } from "./command.js";
import { runInGdb } from "./motion.js";

/** With several nodes each answer is labelled, and one that fails does not keep the others from answering. */
export function runOnNodes(session: Session, command: string, nodes: ReplayNode[] = [session.current]): void {
  const failures: Answer[] = [];
  sayAnswers(session, nodes, (node) => {
    try {
      return runInGdb(session, node, command);
    } catch (error) {
      if (!(error instanceof GdbError)) throw error;
      if (error.output.trim()) session.say(error.output.trimEnd());
      if (nodes.length === 1 || error.message.startsWith("Undefined")) throw error;
      failures.push({ node, text: error.message });
      return "";
    }
  });
  const complaints = session.terminal ? mergeAnswers(failures) : failures.map(labelAnswer);
  if (complaints.length > 0) throw new UserError(complaints.map(({ label, text }) => `${label}: ${text}`).join("\n"));
}

export const GDB_COMMAND: Command = {
  names: ["gdb"],
  usage: "[NODES] [gdb] GDB-COMMAND",
  summary: "Anything else goes to GDB, on the current node or on NODES",
  example: "all print count",
  argument: "gdb",
  syntax: "words",
  takesNodes: true,
  run(session, { words }, nodes) {
    if (!words) throw misuse("A command is missing.", this.usage);
    runOnNodes(session, words, nodes);
  },
};
