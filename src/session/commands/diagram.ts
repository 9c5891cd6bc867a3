/** The command that draws the time around the present position. The main thread does the drawing. */
import { resolve } from "node:path";
import type { DiagramReply, DiagramRequest } from "../../traces/diagram/device.js";
import { Interrupted, UserError } from "../../support/errors.js";
import { formatClock, parseDuration } from "../../support/time.js";
import { MAX_MARKS } from "../state/hit-log.js";
import { misuse, type Command } from "./command.js";

const DEFAULT_FILE = "diagram.html";
const DEFAULT_RADIUS = "1s";

export const DIAGRAM_COMMAND: Command = {
  names: ["diagram"],
  usage: "[NODES] diagram [FILE] [DURATION|all]",
  summary: "Draw the time around now, with its hits, as .html or .svg",
  example: "diagram now.html 200ms",
  syntax: "words",
  argument: "file",
  takesNodes: true,
  run(session, { words }, chosen) {
    const { replay, hitLog } = session;
    const [, quoted, plain, rest = words] = /^(?:["'](.+)["']|(.*\.[a-z]\w*))(?:\s+|$)(.*)$/i.exec(words) ?? [];
    if (!/^(all|[\d.].*|)$/.test(rest))
      throw misuse(`"${rest}" is neither an .html or .svg file nor a duration.`, this.usage);
    const radius = rest === "all" ? Infinity : parseDuration(rest || DEFAULT_RADIUS);
    const from = Math.max(replay.clock - radius, 0);
    const to = Math.min(replay.clock + radius, replay.recording.duration);
    const nodes = chosen ?? (replay.nodes.length < replay.recording.nodes.length ? replay.nodes : undefined);
    const path = resolve(quoted ?? plain ?? DEFAULT_FILE);
    const marks = [...hitLog.marks, hitLog.now(session.current)];
    const request: DiagramRequest = {
      folder: replay.recording.folder,
      path,
      from,
      to,
      marks,
      hosts: nodes?.map(({ name }) => name),
    };

    const { hub } = replay.workspace;
    let reply: DiagramReply | undefined;
    const port = hub.open<DiagramRequest, never, DiagramReply>("diagram", request, (answer) => (reply = answer));
    const answer = hub.waitFor(() => reply ?? (hub.interrupted ? null : undefined));
    port.close();
    if (!answer) throw new Interrupted();
    if ("error" in answer) throw new UserError(answer.error);
    for (const warning of answer.warnings) session.say(warning, "warning");
    if (hitLog.overflowed)
      session.say(`Only the first ${MAX_MARKS} hits and violations are kept for diagrams.`, "warning");
    session.say(
      `Wrote ${path}: ${answer.events} events from clock ${formatClock(from)} to ${formatClock(to)}.`,
      "note",
    );
  },
};
