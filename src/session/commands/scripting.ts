/** The commands that run TypeScript and files of commands. */
import { existsSync } from "node:fs";
import type { ScriptContext } from "../script/view.js";
import { scriptOnNodes } from "./answers.js";
import { noteFailedAssertion } from "./handlers.js";
import { misuse, type Command } from "./command.js";
import { runOnNodes } from "./gdb.js";

export const SCRIPTING_COMMANDS: Command[] = [
  {
    names: ["ts"],
    usage: "ts CODE, ts { CODE }",
    summary: "Run TypeScript in the shared scope. A bare expression prints",
    example: "ts __ALL__.map(n => @n(count))",
    syntax: "code",
    takesNodes: true,
    run(session, { code }, nodes = [session.current]) {
      scriptOnNodes(session, nodes, (node) => {
        const context: ScriptContext = { node, scope: node === session.current ? "frame" : "global" };
        noteFailedAssertion(session, session.sandbox.execute(code!, context), context);
      });
    },
  },
  {
    names: ["finally"],
    usage: "finally { body }",
    summary: "Run a body when the replay reaches the end",
    example: "finally { print(@1(count)) }",
    syntax: "words and body",
    run(session, { words, code }) {
      if (words || !code) throw misuse('"finally" takes a body and nothing else.', this.usage);
      session.finallyBlocks.push(code);
    },
  },
  {
    names: ["source"],
    usage: "source FILE",
    summary: "Run the commands in a file. A .py or .gdb file goes to GDB",
    example: "source checks.friday",
    argument: "file",
    syntax: "words",
    takesNodes: true,
    run(session, { words }, nodes) {
      const name = words.replace(/^(["'])(.*)\1$/, "$2");
      if (!name) throw misuse("A file is missing.", this.usage);
      const path = existsSync(session.besideScript(name)) ? session.besideScript(name) : name;
      if (/\.(py|gdb)$/.test(path)) runOnNodes(session, `source ${path}`, nodes);
      else if (nodes) throw misuse("Only a file for GDB takes a list of nodes.", this.usage);
      else session.executeFile(path);
    },
  },
];
