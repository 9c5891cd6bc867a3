/** The engine's thread. It does one job from start to end, and never returns to its event loop. */
import { writeFileSync } from "node:fs";
import { workerData } from "node:worker_threads";
import { Workspace } from "../../gdb-bridge/workspace.js";
import { openRecording, requireSchedules, type RecordedNode, type Recording } from "../recording/recording.js";
import { debugFileFinder } from "../replay/debug-files.js";
import { parseNodeList } from "../replay/node-list.js";
import { Replay } from "../replay/replay.js";
import { verifyNodes } from "../replay/verify.js";
import { DeviceHub } from "../support/devices.js";
import { Status, UserError, reason } from "../support/errors.js";
import { plural, toJson } from "../support/text.js";
import { formatClock } from "../support/time.js";
import { AllOrders } from "./all-orders/all-orders.js";
import { runCheck } from "./check.js";
import { Quit } from "./commands/command.js";
import { MAX_MARKS } from "./state/hit-log.js";
import { promptLoop, type Ask } from "./prompt-loop.js";
import type { Job, Say, ScreenCommand, ScreenEvent, WorkerData } from "./api/protocol.js";
import { sayVerdict } from "./report/cases.js";
import { junit } from "./report/junit.js";
import { verdictOf } from "./report/verdict.js";
import type { Reply, Request } from "./api/requests.js";
import { Server } from "./server.js";
import { Session, type SessionOptions } from "./state/session.js";
import { attachTerminal } from "./terminal-link.js";

const { job, wiring, workspace: workspaceFolder } = workerData as WorkerData;
const hub = new DeviceHub(wiring);
const events: ScreenEvent[] = [];
const screen = hub.open<undefined, ScreenCommand, ScreenEvent>("screen", undefined, (event) => events.push(event));

const say: Say = (text, style = "plain", tint) => screen.send({ kind: "line", text, style, tint });

const ask: Ask = (prompt) => {
  screen.send({ kind: "prompt", prompt });
  return hub.waitFor(() => events.shift());
};

function makeWorkspace(recording: Recording): Workspace {
  return new Workspace(
    hub,
    workspaceFolder,
    (message) => say(message, "warning"),
    debugFileFinder(recording, job.symbols ?? []),
  );
}

function openSession(recording: Recording, nodes: RecordedNode[], options: Partial<SessionOptions>): Session {
  const workspace = makeWorkspace(recording);
  return new Session(new Replay(workspace, recording, nodes), {
    say,
    print: say,
    interrupted: () => hub.interrupted,
    checking: false,
    ...options,
  });
}

function verify(recording: Recording, nodes: RecordedNode[]): number {
  let unsound = 0;
  for (const { sound, summary } of verifyNodes(makeWorkspace(recording), recording, nodes)) {
    say(summary, sound ? "plain" : "error");
    if (!sound) unsound++;
  }
  if (unsound === 0) say(`Verified ${plural(nodes.length, "node")}: every call and every output byte matches.`, "good");
  else say(`${unsound} of ${plural(nodes.length, "node")} could not be replayed to the end.`, "bad");
  return unsound === 0 ? Status.fine : Status.damaged;
}

function check(request: Job & { kind: "check" }, recording: Recording, nodes: RecordedNode[]): number {
  const { script, json, junit: junitPath } = request;
  const output: string[] = [];
  // With --json, standard output holds the JSON alone.
  const quietly: Partial<SessionOptions> = {
    print: (line) => output.push(line),
    say: (text, style) => say(text, style === "error" ? style : "warning"),
  };
  const session = openSession(recording, nodes, { checking: true, ...(json && quietly) });
  session.hitLog.withValues = request.sendsMarks ?? false;
  if (request.budget !== undefined) session.allOrders = new AllOrders(session, request.budget);
  runCheck(session, () => session.executeFile(script));
  if (request.sendsMarks) {
    hub.open("marks", session.hitLog.marks, () => {});
    if (session.hitLog.overflowed) say(`Only the first ${MAX_MARKS} hits and violations are drawn.`, "warning");
  }
  try {
    if (junitPath !== undefined) writeFileSync(junitPath, junit(verdictOf(session, request, output), script));
  } catch (error) {
    session.fail(new UserError(`cannot write ${junitPath}: ${reason(error)}`));
  }
  const verdict = verdictOf(session, request, output);
  if (json) say(toJson(verdict));
  else sayVerdict(verdict, say);
  return session.findings.status;
}

function replay({ startup, input }: Job & { kind: "replay" }, recording: Recording, nodes: RecordedNode[]): number {
  if (input === "terminal")
    say(
      `${plural(nodes.length, "node")}, ${formatClock(recording.duration)} long. Try "watch VARIABLE", "continue" or "help".`,
      "note",
    );
  const session = openSession(recording, nodes, {});
  if (input === "terminal") attachTerminal(session, screen.send, () => hub.interrupted);
  try {
    for (const command of startup) {
      if (hub.interrupted) break;
      session.attempt(() => {
        if (command.kind === "file") session.executeFile(command.path);
        else for (const statement of session.parse({ name: "-ex", text: command.text })) session.execute(statement);
      });
    }
    if (input !== "none") promptLoop(session, ask, input === "terminal");
  } catch (error) {
    if (!(error instanceof Quit)) throw error;
    if (error.status !== undefined) return error.status;
  }
  if (input !== "none") return Status.fine;
  for (const record of session.findings.invariants)
    if (!session.findings.evaluated.has(record)) say(`The invariant "${record.name}" was never evaluated.`, "warning");
  return session.findings.status;
}

function serve(recording: Recording, nodes: RecordedNode[]): never {
  const server = new Server((options) => openSession(recording, nodes, options), job);
  const requests: Request[] = [];
  const client = hub.open<undefined, Reply, Request>("client", undefined, (request) => requests.push(request));
  for (;;) client.send(server.answer(hub.waitFor(() => requests.shift())));
}

function run(): number {
  try {
    const recording = openRecording(job.folder);
    for (const warning of recording.warnings) say(warning, "warning");
    const nodes = job.nodes === undefined ? recording.nodes : parseNodeList(job.nodes, recording.nodes);
    requireSchedules(job.folder, nodes);
    if (job.kind === "library") return serve(recording, nodes);
    if (job.kind === "verify") return verify(recording, nodes);
    return job.kind === "check" ? check(job, recording, nodes) : replay(job, recording, nodes);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    say(`friday: ${error.message}`, "error");
    return error.status;
  }
}

screen.send({ kind: "exit", status: run() });
