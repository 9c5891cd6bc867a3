/** What several nodes have answered to one command. */
import { formatNodeList } from "../../replay/node-list.js";
import type { ReplayNode } from "../../replay/node/node.js";
import { groupBy } from "../../support/collections.js";
import type { Session } from "../state/session.js";

export interface Answer {
  node: ReplayNode;
  text: string;
}

interface LabelledAnswer {
  label: string;
  text: string;
}

/** Leaves out what differs between nodes that agree: the number that GDB gave a value, and where a frame's code was loaded. */
const normalized = (text: string): string =>
  text.replace(/^\$\d+ = /, "").replace(/^(#\d+ +)0x[\da-f]+ in (?!\?\?)/gm, "$1");

export const labelAnswer = ({ node, text }: Answer): LabelledAnswer => ({ label: node.label, text });

/** One answer for each set of nodes that agree, in the order of their first nodes. */
export function mergeAnswers(answers: Answer[]): LabelledAnswer[] {
  return Array.from(
    groupBy(answers, ({ text }) => normalized(text)),
    ([value, group]) => {
      const first = group[0]!;
      if (group.length === 1) return labelAnswer(first);
      return {
        label: `nodes ${formatNodeList(group.map(({ node }) => node.id))}`,
        text: group.every(({ text }) => text === first.text) ? first.text : value,
      };
    },
  );
}

function sayAnswer({ say }: Session, { label, text }: LabelledAnswer): void {
  if (!text.includes("\n") && !text.startsWith("#")) return say(`${label}: ${text}`);
  say(`${label}:`, "heading");
  say(text);
}

/** Asks each node in turn. At a terminal the answers are gathered first, so that equal ones are shown once. */
export function sayAnswers(session: Session, nodes: ReplayNode[], ask: (node: ReplayNode) => string): void {
  const { terminal } = session;
  const gathered: Answer[] = [];
  try {
    for (const [done, node] of nodes.entries()) {
      if (nodes.length > 1) terminal?.beforeNode(done, nodes.length);
      const text = ask(node);
      if (!text) continue;
      if (nodes.length === 1) session.say(text);
      else if (terminal) gathered.push({ node, text });
      else sayAnswer(session, labelAnswer({ node, text }));
    }
  } finally {
    for (const answer of mergeAnswers(gathered)) sayAnswer(session, answer);
  }
}

/** Runs a script on each node. At a terminal, what it prints for one of several is that node's answer. */
export function scriptOnNodes(session: Session, nodes: ReplayNode[], run: (node: ReplayNode) => void): void {
  if (!session.terminal || nodes.length === 1) return nodes.forEach((node) => run(node));
  sayAnswers(session, nodes, (node) => {
    const lines: string[] = [];
    try {
      session.redirect({ ...session.sink, print: (line) => lines.push(line) }, () => run(node));
      return lines.join("\n");
    } catch (error) {
      if (lines.length > 0) sayAnswer(session, labelAnswer({ node, text: lines.join("\n") }));
      throw error;
    }
  });
}
