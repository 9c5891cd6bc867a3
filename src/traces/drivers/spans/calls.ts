/**
 * The messages between spans. A request is certain, as the server got the client's id with it. A reply is not: no
 * export says when one was sent, or that it arrived. A server's end is taken for it unless something speaks against
 * that: the client's status, the two durations, or the difference between the two clocks that other calls show.
 */
import { groupBy } from "../../../support/collections.js";
import { plural } from "../../../support/text.js";
import type { TraceEvent } from "../../events/event.js";
import type { Constraints } from "./constraints.js";
import { textOf } from "./format.js";
import { ROUNDING, durationOf, hasEnded, type Span, type Store } from "./store.js";

/** How many calls on either side of one bound the difference between the clocks for it. */
const NEIGHBOURS = 8;
/** How far two clocks may drift apart, as a share of the time that passes: each may be slewed by 500 ppm. */
const DRIFT = 0.001;
/** For clocks that count whole milliseconds. */
const TOLERANCE = 1000;

/** A client's library or a proxy gives these when the server has not answered. */
const CODES_WITHOUT_REPLY = new Set([
  ...[408, 499, 502, 503, 504].map((code) => `http ${code}`),
  ...["1", "4", "14", "cancelled", "deadline_exceeded", "unavailable"].map((code) => `grpc ${code}`),
]);
const SUCCESS = /^(?:http [123]\d\d|grpc (?:0|ok))$/;

function responseCodeOf({ exported: { attributes } }: Span): string | undefined {
  const http = Number(textOf(attributes["http.response.status_code"] ?? attributes["http.status_code"]));
  const grpc =
    attributes["rpc.grpc.status_code"] ?? attributes["rpc.response.status_code"] ?? attributes["grpc.status_code"];
  return grpc !== undefined ? `grpc ${textOf(grpc).toLowerCase()}` : http > 0 ? `http ${http}` : undefined;
}

/** What the statuses say about whether the client heard from this server. */
function replyBy(client: Span, server: Span): "stated" | "likely" | "none" {
  if (!hasEnded(client) || server.exported.follows) return "none";
  const status = client.exported.attributes["error.type"] ? "error" : client.exported.status;
  const got = responseCodeOf(client);
  const sent = responseCodeOf(server);
  if (got === undefined) return status === "error" ? "none" : status === "ok" ? "stated" : "likely";
  if (sent !== undefined && sent !== got) return "none";
  // Both ends of a gRPC call report its deadline or cancellation, each on its own.
  if (CODES_WITHOUT_REPLY.has(got)) return sent === got && /^http 50/.test(got) ? "stated" : "none";
  // A client that failed after a good status line gave up on the rest of the response.
  return status === "error" && SUCCESS.test(got) ? "none" : "stated";
}

const sends = ({ exported: { kind } }: Span): boolean => kind === "client" || kind === "producer";

/**
 * A child that a message began. Any other is run by its parent's process, like a framework's server span within that
 * of its HTTP server.
 */
export function isRemote(child: Span, parent: Span): boolean {
  const { kind, shared } = child.exported;
  const receives = kind === "server" || kind === "consumer" || shared === true;
  return (receives && sends(parent)) || child.origin.host !== parent.origin.host;
}

const isCall = ({ exported, parent }: Span): boolean =>
  parent?.exported.kind === "client" && (exported.kind === "server" || exported.shared === true);

/**
 * No request arrives before it is sent, so each bounds how far the server's clock is ahead. Returns the servers that
 * ended after their clients by the bounds of the calls around them.
 */
function findLateServers(servers: Span[], note: (text: string) => void): Set<Span> {
  const late = new Set<Span>();
  for (const calls of groupBy(servers, ({ origin, parent }) => `${parent!.origin.host}@${origin.host}`).values()) {
    calls.sort((a, b) => a.parent!.start.earliest - b.parent!.start.earliest);
    calls.forEach((server, i) => {
      const client = server.parent!;
      if (replyBy(client, server) === "none") return;
      const bounds = calls.slice(Math.max(i - NEIGHBOURS, 0), i + NEIGHBOURS + 1).map(({ start, parent }) => {
        const sent = parent!.start.earliest;
        return start.latest - sent + DRIFT * Math.abs(client.end.earliest - sent);
      });
      const clientEnd = client.end.latest + Math.min(...bounds) + TOLERANCE;
      if (server.start.earliest > clientEnd)
        note(
          `The clocks of ${client.origin.host} and ${server.origin.host} differ by more in some calls than in others, ` +
            "so the order between calls may be wrong. If a service has several instances, give each a service.instance.id.",
        );
      else if (server.end.earliest > clientEnd) late.add(server);
    });
  }
  return late;
}

/** Of several servers that may have answered one client, as with retries, one that had ended by the time one did. */
function endedBeforeReply(client: Span, servers: Span[]): Span | undefined {
  if (servers.some(({ origin }) => origin.host !== servers[0]!.origin.host)) return undefined;
  const byEnd = servers.toSorted((a, b) => a.end.earliest - b.end.earliest);
  const last = byEnd.at(-1);
  const allFit = servers.every(({ start }) => last!.end.earliest - start.earliest <= durationOf(client) + ROUNDING);
  return allFit ? last : byEnd[0];
}

/** A span that waits for messages has begun before it learns of them. */
function receivesAtStart({ exported: { kind, attributes } }: Span): boolean {
  const operation = attributes["messaging.operation.type"] ?? attributes["messaging.operation"];
  return kind === "server" || (kind === "consumer" && operation !== "receive");
}

export function linkMessages(
  store: Store,
  events: TraceEvent[],
  constraints: Constraints,
  note: (text: string) => void,
): void {
  const send = (
    from: Span,
    sent: "start" | "end",
    to: Span,
    received: "start" | "end",
    reason: "id" | "reply",
  ): void => {
    constraints.add("message", from[sent], to[received], reason);
    const sender = events[from[sent].event]!;
    const receiver = events[to[received].event]!;
    if (sender.type === "SND") sender.dst ??= to.origin.host;
    if (receiver.type === "RCV") receiver.src ??= from.origin.host;
  };
  for (const span of store.spans) {
    if (span.parent && isRemote(span, span.parent)) send(span.parent, "start", span, "start", "id");
    for (const { traceId, spanId } of span.exported.links) {
      const [linked] = store.find(traceId, spanId);
      if (!linked || linked === span || linked === span.parent) continue;
      if (receivesAtStart(span)) send(linked, "start", span, "start", "id");
      else if (hasEnded(span)) send(linked, "start", span, "end", "id");
    }
  }

  const untyped = store.spans.filter(
    (span) =>
      span.parent &&
      isRemote(span, span.parent) &&
      !isCall(span) &&
      span.exported.kind !== "consumer" &&
      span.parent.exported.kind !== "producer",
  );
  if (untyped.length > 0)
    note(
      `No reply edge for ${plural(untyped.length, "span")} with a parent on another host: the two are not a server and a client.`,
    );

  const calls = store.spans.filter(isCall);
  const late = findLateServers(calls, note);
  let unanswered = 0;
  let outlasted = 0;
  for (const [client, servers] of groupBy(calls, ({ parent }) => parent!)) {
    const heard = servers.filter((server) => replyBy(client, server) !== "none");
    const inTime = heard.filter(
      (server) => hasEnded(server) && durationOf(server) <= durationOf(client) + ROUNDING && !late.has(server),
    );
    const replier = endedBeforeReply(client, inTime);
    if (replier) send(replier, "end", client, "end", "reply");
    else if (heard.length === 1 && replyBy(client, heard[0]!) === "stated") {
      send(heard[0]!, "start", client, "end", "reply");
      outlasted++;
    } else {
      if (hasEnded(client))
        Object.assign(events[client.end.event]!, { type: "HANDLEREND", message: client.exported.name });
      unanswered++;
    }
  }
  if (unanswered > 0)
    note(
      `No reply edge for ${plural(unanswered, "call")}: the client failed or ended first, or several servers got the request.`,
    );
  if (outlasted > 0)
    note(
      `In ${plural(outlasted, "call")} the server span went on after its reply, so only its start precedes the client's end.`,
    );
}
