/** Makes the `Picture` of an order. */
import { basename, resolve } from "node:path";
import { compareNaturally } from "../../recording/scan-recording.js";
import { UserError } from "../../support/errors.js";
import { didYouMean, printable, shellWord } from "../../support/text.js";
import { isRecording } from "../drivers/recording/index.js";
import { hostOf, summarise, type TraceEvent } from "../events/event.js";
import type { Order } from "../order/order.js";
import { describeOrder } from "../output/report.js";
import { jsonWriter } from "../output/taz.js";
import { MARKS, quietThreads, type Details, type Picture } from "./picture.js";

export interface DiagramOptions {
  /** The hosts or threads that are shown at first. */
  lanes?: string[] | "all";
  fold?: boolean;
}

const MAX_LABEL = 100;
/** With more threads than this, the quiet ones are hidden at first. */
const MANY_THREADS = 12;
/** The fields that are left out of an event's list of fields, as the diagram shows them in another way. */
const OMITTED_FIELDS = new Set(
  "id type thread order dependency dependencies payload payload_hex position mark".split(" "),
);

function labelOf(event: TraceEvent): string {
  const payload = typeof event.payload === "string" ? ` ${JSON.stringify(event.payload.slice(0, MAX_LABEL))}` : "";
  const span = (event.type === "SND" || event.type === "RCV") && typeof event.span === "string" ? ` ${event.span}` : "";
  const label = event.type === "LOG" ? summarise(event) : `${event.type}${span} ${summarise(event)}${payload}`;
  return printable(label.slice(0, MAX_LABEL)).replaceAll("\t", " ").trimEnd();
}

function hiddenThreads(picture: Picture, lanes: DiagramOptions["lanes"]): number[] {
  const { threads } = picture;
  if (lanes === undefined) return threads.length > MANY_THREADS ? quietThreads(picture) : [];
  if (lanes === "all") return [];
  const known = new Set(threads.flatMap(({ name, host }) => [name, host]));
  const unknown = lanes.find((name) => !known.has(name));
  if (unknown !== undefined)
    throw new UserError(`there is no host or thread "${unknown}".${didYouMean(unknown, known)}`);
  return [...threads.keys()].filter((i) => !lanes.includes(threads[i]!.name) && !lanes.includes(threads[i]!.host));
}

export function compose(order: Order, { lanes, fold = false }: DiagramOptions): Picture {
  const { trace, sequence, clocks, edges, races } = order;
  const { events, sources } = trace;
  const threads = [...trace.threads.keys()]
    .map((name) => ({ name, host: hostOf(name) }))
    .sort((a, b) => compareNaturally(a.host, b.host) || compareNaturally(a.name, b.name));
  const laneOf = new Map(threads.map(({ name }, lane) => [name, lane]));
  const inputOf = new Map(sources.map((source, input) => [source, input]));
  const places = new Int32Array(events.length);
  for (let place = 0; place < sequence.length; place++) places[sequence[place]!] = place;
  const each = <T>(valueOf: (event: TraceEvent, v: number) => T): T[] =>
    Array.from(sequence, (v) => valueOf(events[v]!, v));
  const toJson = jsonWriter();

  function detailsOf(event: TraceEvent, v: number): string {
    const { id, type, message, payload, payload_hex, position } = event;
    const fields = Object.entries(event)
      .filter(
        ([key, value]) => !OMITTED_FIELDS.has(key) && (value ?? "") !== "" && !(type === "LOG" && key === "message"),
      )
      .map(([key, value]) => [key, typeof value === "object" ? toJson(value!) : String(value)] as const);
    const details: Details = {
      id: id!,
      input: inputOf.get(trace.sourceOf(v))!,
      where: trace.whereIs(v),
      text: type === "LOG" ? message : undefined,
      payload: payload && String(payload),
      payload_hex: payload_hex && String(payload_hex),
      position,
      fields: Object.fromEntries(fields.filter(([, value]) => value !== "{}")),
    };
    return JSON.stringify(details);
  }

  const names = sources.map(({ path }) => basename(resolve(path)));
  // The page opens at "now", or else at the violation that is first in time. A later, concurrent one may have a lower
  // clock.
  const opening = ["now", "violation"].map((kind) => events.findIndex(({ mark }) => mark === kind)).find((v) => v >= 0);
  const picture: Picture = {
    title: names.length > 3 ? `${names[0]} and ${names.length - 1} more` : names.join(", "),
    threads,
    hidden: [],
    folded: fold,
    opening: opening === undefined ? undefined : places[opening],
    threadOf: each(({ thread }) => laneOf.get(thread)!),
    clocks: each((_, v) => clocks[v]!),
    types: each(({ type, mark = "" }) => (MARKS.includes(mark) ? mark : type)),
    labels: each(labelOf),
    details: each(detailsOf),
    edges: Object.fromEntries(Object.entries(edges).map(([kind, pairs]) => [kind, pairs.map((v) => places[v]!)])),
    races: races.pairs.flatMap((pair) => pair.map(({ receive }) => places[receive]!)),
    commands: sources.map(({ path }) => (isRecording(path) ? `friday replay ${shellWord(resolve(path))}` : null)),
    notes: describeOrder(order, 0).filter((line) => !line.startsWith("Message races")),
  };
  picture.hidden = hiddenThreads(picture, lanes);
  return picture;
}
