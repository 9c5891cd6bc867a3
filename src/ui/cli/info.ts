/** `friday info`. */
import { getSystemErrorName } from "node:util";
import { NO_COMMAND } from "../../agent/abi/log.js";
import { syscallName } from "../../agent/link.js";
import {
  describeEnding,
  isIncomplete,
  nodeLabel,
  openRecording,
  type RecordedNode,
} from "../../recording/recording.js";
import { describeRefusal } from "../../recording/refusals.js";
import { Status } from "../../support/errors.js";
import { signalName } from "../../support/signals.js";
import { plural, printable, shellWord, table, toJson } from "../../support/text.js";
import { formatClock } from "../../support/time.js";

function nodeJson({
  id,
  name,
  metadata: { host, pid, command, cwd },
  addresses,
  eventCount,
  threadCount,
  preemptions,
  refusals,
  schedule,
  origin,
  clocks,
  ending,
}: RecordedNode): object {
  const end = ending.kind === "signalled" ? { kind: ending.kind, signal: signalName(ending.signal) } : ending;
  return {
    id,
    name,
    host,
    pid,
    command,
    cwd,
    addresses,
    parent: origin?.node.id ?? null,
    threads: threadCount,
    preemptions,
    refusals: refusals.map(({ number, command, error, count }) => ({
      syscall: syscallName(number),
      command: command === NO_COMMAND ? null : command,
      error: getSystemErrorName(-error),
      count,
    })),
    schedule: schedule ?? null,
    events: eventCount,
    startClock: clocks.at(0) ?? null,
    endClock: clocks.at(-1) ?? null,
    ending: end,
  };
}

export function info(folder: string, json: boolean): number {
  const { nodes, duration, messages, hosts, warnings } = openRecording(folder);
  const version = Math.max(...nodes.map((node) => node.metadata.version));
  const rows = nodes.map(({ id, name, metadata, eventCount, ending }) => {
    const end = isIncomplete(ending) ? ending.kind : describeEnding(ending);
    return [
      String(id),
      name,
      metadata.host,
      String(metadata.pid),
      String(eventCount),
      end,
      metadata.command.join(" ").replaceAll("\n", " "),
    ];
  });
  const lines = [
    `${folder}: ${plural(nodes.length, "node")}, ${formatClock(duration)} long, format version ${version}`,
    `Messages received: ${messages.matched} from recorded nodes, ${messages.outside} from outside`,
    ...(messages.uncertain > 0
      ? [`Uncertain senders: ${plural(messages.uncertain, "message")} may each be from any of several sends`]
      : []),
    hosts.length === 1
      ? "Estimated clock skew: none, as all nodes share one clock"
      : `Estimated clock skew: ${hosts.map(({ host, skew }) => `${host} ${skew < 0 ? "" : "+"}${formatClock(skew)}`).join(", ")}`,
    ...warnings.map((warning) => `Warning: ${warning}`),
    "",
    ...table([["Node", "Name", "Host", "Pid", "Events", "End", "Command"], ...rows]),
    ...nodes
      .filter((node) => isIncomplete(node.ending))
      .map((node) => `\n${nodeLabel(node)}: ${describeEnding(node.ending)}`),
    ...nodes
      .filter(({ refusals }) => refusals.length > 0)
      .map(
        (node) =>
          `\n${nodeLabel(node)}: was refused ${node.refusals.map((each) => describeRefusal(each) + (each.count > 1 ? ` ${each.count} times` : "")).join(", ")}`,
      ),
    ...nodes
      .filter(({ preemptions }) => preemptions.sampled > 0)
      .map(
        (node) =>
          `\n${nodeLabel(node)}: wrote to so much memory that ${node.preemptions.sampled} of ${plural(node.preemptions.count, "preemption")} are checked against a sample of it`,
      ),
    ...nodes
      .filter(({ schedule }) => schedule === "missing" || schedule === "whole")
      .map(
        (node) =>
          `\n${nodeLabel(node)}: threads ran in parallel, and ${node.schedule === "whole" ? "replay by a reconstructed schedule" : `need a schedule: friday reconstruct ${shellWord(folder)}`}`,
      ),
  ];
  process.stdout.write(
    `${json ? toJson({ version, duration, messages, hosts, warnings, nodes: nodes.map(nodeJson) }) : printable(lines.join("\n"))}\n`,
  );
  return nodes.some((node) => node.ending.kind === "damaged") ? Status.damaged : Status.fine;
}
