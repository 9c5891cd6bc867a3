/** The commands that move the replay. */
import { describeEnding } from "../../recording/recording.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Stop } from "../../replay/scheduler/scheduler.js";
import type { ScriptContext } from "../script/view.js";
import { Interrupted, UserError } from "../../support/errors.js";
import { signalName } from "../../support/signals.js";
import { formatClock, parseDuration } from "../../support/time.js";
import { noteFailedAssertion } from "./handlers.js";
import type { Session } from "../state/session.js";
import { misuse, type Command } from "./command.js";

function runFinallyBlocks(session: Session): void {
  const context: ScriptContext = { node: session.current, scope: "global" };
  session.replay.timeline.asPartOfReplay(() => {
    for (const body of session.finallyBlocks.slice(session.finallyBlocksRun)) {
      session.finallyBlocksRun++;
      noteFailedAssertion(session, session.sandbox.call(body, context), context);
    }
  });
}

/** Says why the replay has stopped, unless a probe's handler has done that. */
export function reportStop(session: Session, stop: Stop): void {
  const { stopPrinter, replay } = session;
  const clock = formatClock(replay.clock);
  switch (stop.kind) {
    case "interrupted":
      session.current = replay.nodes.find((node) => node.midSlice && node.phase !== "ended") ?? session.current;
      throw new Interrupted(`Interrupted at clock ${clock}.`);
    case "crashed":
      session.current = stop.node;
      session.say(`${signalName(stop.signal)} ended the program ${stopPrinter.where(stop.node)}`, "bad");
      return stopPrinter.position(stop.node);
    case "lost":
      if (replay.nodes.includes(stop.node)) session.current = stop.node;
      if (stop.known) session.say(stop.why, "warning");
      else session.problem([stop.why, replay.backtrace(stop.node)].filter(Boolean).join("\n"));
      return;
    case "ended":
      return session.say(
        `At clock ${clock}, ${stop.node.label} has ended: ${describeEnding(stop.node.recorded.ending)}.`,
        "note",
      );
    case "replaced":
      return session.say(`At clock ${clock}, ${stop.node.label} is executing ${stop.node.images[0]!.path}.`, "note");
    case "threadEnded":
      return session.say(`At clock ${clock}, the thread that was followed on ${stop.node.label} has ended.`, "note");
    case "time":
      return session.note(`Stopped at clock ${clock}.`);
    case "end":
      session.note(`End of the recording, at clock ${clock}.`);
      return runFinallyBlocks(session);
    default:
  }
}

/** Replays up to the next stop. A check goes on past a node that has crashed, diverged or run out of log. */
function move(session: Session, until?: number): Stop {
  for (;;) {
    const stop = session.replay.run({ until });
    reportStop(session, stop);
    if (!session.checking || (stop.kind !== "crashed" && stop.kind !== "lost")) return stop;
  }
}

export function runToEnd(session: Session): void {
  while (move(session).kind !== "end");
}

/** Runs a GDB command that may move the node, and with it the whole system. */
export function runInGdb(session: Session, node: ReplayNode, command: string): string {
  const { output, stop } = session.replay.runGdb(node, command, { mayMove: true });
  if (stop?.kind === "moved") session.current = node;
  if (stop) reportStop(session, stop);
  return output.replace(/\n$/, "");
}

const stepCommand = (names: string[], summary: string): Command => ({
  names,
  usage: `[NODE] ${names[0]}${names[0] === "finish" ? "" : " [COUNT]"}`,
  summary,
  example: `2 ${names[0]}`,
  syntax: "words",
  takesNodes: true,
  repeats: true,
  run(session, { words }, nodes = [session.current]) {
    const [node] = nodes as [ReplayNode];
    if (nodes.length > 1) throw new UserError(`"${names[0]}" follows one node at a time.`);
    if (node.phase === "ended") throw new UserError(`${node.label} has ended. Choose another with "node N".`);
    if (node.phase === "waiting" || (node.phase === "loading" && !session.replay.locate(node).file))
      throw new UserError(`${node.label} has not started yet. Try "${node.id} tbreak main" and "continue".`);
    const output = runInGdb(session, node, `${names[0]} ${words}`);
    if (output) session.say(output);
  },
});

export const MOTION_COMMANDS: Command[] = [
  {
    names: ["continue", "c", "cont", "fg"],
    usage: "continue",
    summary: "Replay all nodes, up to the next stop",
    example: "continue",
    syntax: "words",
    repeats: true,
    run(session, { words }) {
      if (words) throw misuse('"continue" takes no argument.', this.usage);
      move(session);
    },
  },
  {
    names: ["advance"],
    usage: "advance DURATION",
    summary: "Replay for this much logical time, as in 250ms or 5s",
    example: "advance 1.5s",
    syntax: "words",
    repeats: true,
    run(session, { words }) {
      if (!words) throw misuse("A duration is missing.", this.usage);
      move(session, session.replay.clock + parseDuration(words));
    },
  },
  stepCommand(["step", "s"], "Run the current node to its next source line, entering calls"),
  stepCommand(["next", "n"], "Run the current node to its next source line, over calls"),
  stepCommand(["finish", "fin"], "Run the current node until the selected frame returns"),
  stepCommand(["stepi", "si"], "Run one instruction of the current node"),
  stepCommand(["nexti", "ni"], "Run one instruction of the current node, over calls"),
];
