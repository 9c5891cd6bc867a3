/**
 * The driver for TAZ, the JSON format of Falcon and related tools: either as a tracer wrote it, or with the
 * `dependencies` that a solver added. splitter.ts finds the objects, and record.ts makes events of them.
 */
import { memo } from "../../../support/collections.js";
import type { Driver, Input, Sink } from "../../events/driver.js";
import { EVENT_TYPES, bytesMoved, type EdgeKind, type TraceEvent } from "../../events/event.js";
import { MAX_ENTRY_SIZE, entryTooLong } from "../../events/limits.js";
import { parseObject, toEvent, toId } from "./record.js";
import { Splitter } from "./splitter.js";

/** CAT, a tracer that writes TAZ, adds types for file access. */
const KNOWN_TYPES = new Set<string>([...EVENT_TYPES, "OPEN", "RD", "WR"]);
const KINDS = new Map<string, EdgeKind>([
  ["START", "fork"],
  ["JOIN", "join"],
  ["ACCEPT", "connect"],
]);

/** The causes that a solved file states. Those of a LOCK or WAIT were a solver's choice, which is made anew. */
function statedCauses({ type, dependency, dependencies }: TraceEvent): Set<number | undefined> | undefined {
  if (!dependencies && (dependency ?? null) === null) return undefined;
  const all = [dependency, ...(Array.isArray(dependencies) ? (dependencies as unknown[]) : [])];
  return ["LOCK", "UNLOCK", "WAIT"].includes(type) ? undefined : new Set(all.map(toId));
}

function kindOf(cause: TraceEvent, effect: TraceEvent): EdgeKind {
  if (effect.socket_type === "SIGNAL") return "signal";
  if (cause.type === "CREATE" && cause.child === effect.thread) return "fork";
  return (
    KINDS.get(effect.type) ??
    (effect.type === "RCV" && cause.type !== "SND" && bytesMoved(effect) === 0 ? "close" : "message")
  );
}

async function readFile(input: Input, sink: Sink, intern: (name: string) => string): Promise<void> {
  /** Undefined for an id that is used twice. */
  const byId = new Map<number | undefined, [TraceEvent, number] | undefined>();
  const dependants: [TraceEvent, number][] = [];
  const unknownTypes = new Set<string>();
  /** The last event if it is a LOG. Lines that are no JSON, such as a stack trace, are appended to it. */
  let log: TraceEvent | undefined;
  const skip = (line: number, why: string): void => {
    log = undefined;
    sink.skip(input, line, why);
  };
  const splitter = new Splitter(input.path, {
    object(text, line) {
      let fields;
      try {
        fields = parseObject(text);
      } catch {
        return skip(line, "it is not valid JSON");
      }
      const event = toEvent(fields, intern);
      if (typeof event === "string") return skip(line, event);
      const number = sink.add(input, line, event);
      if (event.id !== undefined) byId.set(event.id, byId.has(event.id) ? undefined : [event, number]);
      if (event.dependencies || event.dependency !== undefined) dependants.push([event, number]);
      if (!KNOWN_TYPES.has(event.type)) unknownTypes.add(event.type);
      log = event.type === "LOG" ? event : undefined;
    },
    broken: (line) => skip(line, "the event is cut off"),
    text(text, line) {
      if (!log) return skip(line, "it is not a JSON object");
      log.message = `${log.message ?? ""}\n${text}`;
      if (log.message.length > MAX_ENTRY_SIZE) throw entryTooLong(input.path, line);
    },
  });
  for await (const text of input.text()) splitter.push(text);
  splitter.end();

  for (const [effect, to] of dependants)
    for (const id of statedCauses(effect) ?? []) {
      const [cause, from] = byId.get(id) ?? [];
      if (cause && cause !== effect) sink.link(kindOf(cause, effect), from!, to);
    }
  sink.setTimeBase(input, "unstated");
  if (unknownTypes.size > 0)
    sink.note(
      `${input.path}: these types are not TAZ's, and are ordered only within their threads: ${[...unknownTypes].slice(0, 10).join(", ")}.`,
    );
}

/** Whether the lines are a logger's, in which "thread" and "type" are only fields among others. */
function isJsonLog(head: string[]): boolean {
  const objects = head.flatMap((line) => {
    try {
      return line.startsWith("{") ? [JSON.parse(line) as Record<string, unknown>] : [];
    } catch {
      return [];
    }
  });
  const isLogEntry = ({ level, msg, timestamp }: Record<string, unknown>): boolean =>
    (level ?? msg) !== undefined || /\d:\d\d/.test(String(timestamp));
  const isEvent = (fields: Record<string, unknown>): boolean =>
    fields.thread !== undefined &&
    fields.type !== undefined &&
    (!isLogEntry(fields) || KNOWN_TYPES.has(String(fields.type)));
  return objects.some(isLogEntry) && !objects.some(isEvent);
}

export const taz: Driver = {
  name: "TAZ JSON",
  recognises({ head }) {
    // A title or the rest of a cut line may come first. A text log that quotes JSON has it further down.
    const first = head.slice(0, 3).findIndex((line) => /^[\s,[]*\{/.test(line));
    const start = head.slice(first).join("\n");
    return first >= 0 && /"thread"\s*:/.test(start) && /"type"\s*:/.test(start) && !isJsonLog(head);
  },
  async read(inputs, sink) {
    const names = new Map<string, string>();
    const intern = (name: string): string => memo(names, name, () => name.trim());
    for (const input of inputs) await readFile(input, sink, intern);
  },
};
