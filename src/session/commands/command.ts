import type { ReplayNode } from "../../replay/node/node.js";
import { UserError } from "../../support/errors.js";
import type { Session } from "../state/session.js";
import type { Statement, Syntax } from "../state/statement.js";

/** A console command. To add one, add it to a list in this folder. */
export interface Command {
  /** The name, and then its abbreviations. */
  names: string[];
  usage: string;
  summary: string;
  /** One use of it, as it would be typed. */
  example: string;
  syntax: Syntax;
  /** What Tab offers after the name: a kind of thing, or these words. */
  argument?: "expression" | "location" | "node" | "command" | "gdb" | "info" | "file" | string[];
  takesNodes?: boolean;
  /** An empty line at the terminal runs it again. */
  repeats?: boolean;
  /** It may go back in time, so a check that uses it takes checkpoints. */
  travels?: boolean;
  /** `nodes` is absent when the statement has no list of nodes. */
  run(session: Session, statement: Statement, nodes: ReplayNode[] | undefined): void;
}

export const misuse = (problem: string, usage: string): UserError => new UserError(`${problem} Usage: ${usage}`);
