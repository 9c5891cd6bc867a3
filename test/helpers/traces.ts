/** Builds small traces, and orders them through the built library or the command line. */
import { mkdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { orderTrace, readTrace, reportOn, toTaz } from "../../dist/src/traces/index.js";
import { friday, scratch, write } from "./friday";

export const jsonLines = (events) => events.map((event) => `${JSON.stringify(event)}\n`).join("");

/** Events that have no timestamp get their place in the list as one. */
export const tazFile = (events, name = "trace.json") =>
  write(scratch(), name, jsonLines(events.map((event, i) => ({ timestamp: i + 1, ...event }))));

/** Writes files, by their paths below a new folder, and gives that. */
export function tree(files) {
  const folder = scratch();
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    write(folder, path, text);
  }
  return folder;
}

/** Orders those files, each named on its own. `lines` has "THREAD MESSAGE" for each event. */
export async function orderedFiles(files, options) {
  const folder = tree(files);
  const result = await ordered(
    Object.keys(files).map((path) => join(folder, path)),
    options,
  );
  const notes = result.report.notes.map((note) => note.replaceAll(`${folder}/`, ""));
  return { ...result, notes, lines: result.events.map(({ thread, message }) => `${thread} ${message}`) };
}

/** The fields of a socket event between two `ip:port`s. */
export function route(from, to, transport = "TCP") {
  const [src, srcPort] = from.split(":");
  const [dst, dstPort] = to.split(":");
  return {
    socket: [from, to].sort().join("-"),
    socket_type: transport,
    src,
    src_port: Number(srcPort),
    dst,
    dst_port: Number(dstPort),
  };
}

/** `edges` has "FROM>TO" by ids, and `byId` the events as they are written. */
function result(text, report) {
  const events = JSON.parse(text);
  const edges = events.flatMap(({ id, dependencies }) => dependencies.map((cause) => `${cause}>${id}`)).sort();
  return { text, events, edges, report, byId: events.toSorted((a, b) => a.id - b.id) };
}

export async function ordered(paths, options = {}) {
  const order = await orderTrace(await readTrace([paths].flat(), options), options);
  return result([...toTaz(order)].join(""), reportOn(order));
}

export async function orderCommand(parameters, options) {
  const report = join(scratch(), "report.json");
  const { status, stdout, stderr } = await friday(["order", ...parameters, "--report", report], options);
  expect(status, stderr).toBe(0);
  return { ...result(stdout, JSON.parse(readFileSync(report, "utf8"))), stderr };
}

/** Each dependency as a pair of events. */
export function pairsOf(events) {
  const byId = new Map(events.map((event) => [String(event.id), event]));
  return events.flatMap((event) => event.dependencies.map((cause) => [byId.get(cause), event]));
}
