/** What container tools put around each line of a program's log: a name, a time of their own, or both. */
import { parseTimestamp, type Timestamp } from "../../time/timestamps.js";
import { isLevel } from "./entry.js";
import { parseJsonLine } from "./structured.js";

export interface ContainerLine {
  /** The line that the program wrote. */
  text: string;
  /** The container or pod, if the line names it. */
  host?: string;
  /** Which of a pod's containers. */
  container?: string;
  /** When the runtime got the line. */
  time?: Timestamp;
  /** `stdout` or `stderr`, for the first part of a line that the runtime has split, and then for the rest of it. */
  stream?: string;
  isPartial?: boolean;
}

export interface Wrapping {
  name: string;
  unwrap(line: string): ContainerLine | undefined;
}

const COMPOSE = /^(?!\d+[-/.:]\d)([\w][\w.@-]*) +\|(?: (.*))?$/s;
const KUBECTL = /^\[pod\/([^/\]]+)\/([^\]]+)\](?: (.*))?$/s;
const CRI = /^(\S+) (stdout|stderr) ([FP])(?: (.*))?$/s;
/** That of `--timestamps`, which always has nine digits. */
const RUNTIME_TIME = /^(\d{4}-\d\d-\d\dT[\d:]{8}\.\d{9}(?:Z|[+-]\d\d:\d\d))(?: (.*))?$/s;

function withTimestamp(line: ContainerLine): ContainerLine {
  const [, time, text = ""] = RUNTIME_TIME.exec(line.text) ?? [];
  return time === undefined ? line : { ...line, text, time: parseTimestamp(time) };
}

const WRAPPINGS: Wrapping[] = [
  {
    name: "docker compose",
    unwrap(line) {
      const [, host, text = ""] = COMPOSE.exec(line) ?? [];
      return host === undefined || isLevel(host) ? undefined : withTimestamp({ host, text });
    },
  },
  {
    name: "kubectl",
    unwrap(line) {
      const [, host, container, text = ""] = KUBECTL.exec(line) ?? [];
      return host === undefined ? undefined : withTimestamp({ host, container, text });
    },
  },
  {
    name: "CRI",
    unwrap(line) {
      const [, written, stream, tag, text = ""] = CRI.exec(line) ?? [];
      const time = written === undefined ? undefined : parseTimestamp(written);
      return time && { text, time, stream, isPartial: tag === "P" };
    },
  },
  {
    name: "Docker",
    unwrap(line) {
      const { log, stream, time } = (line.startsWith('{"log":"') && parseJsonLine(line)?.fields) || {};
      if (typeof log !== "string" || typeof stream !== "string" || typeof time !== "string") return undefined;
      return { text: log, time: parseTimestamp(time), stream, isPartial: !log.endsWith("\n") };
    },
  },
  { name: "--timestamps", unwrap: (line) => (RUNTIME_TIME.test(line) ? withTimestamp({ text: line }) : undefined) },
];

/** The wrapping that at least half of a file's first lines have. */
export function wrappingOf(head: readonly string[]): Wrapping | undefined {
  const wrapping = WRAPPINGS.find(({ unwrap }) => {
    const fits = head.filter((line) => unwrap(line)).length;
    return fits > 0 && 2 * fits >= head.length;
  });
  // A program's own timestamp may have nine digits too, so some line must show a log inside.
  const hasLogInside = (line: string): boolean => /^\S+ (\{|\S{0,40}(?: \S+){0,3}[ T:]\d\d:\d\d:\d\d)/.test(line);
  return wrapping?.name !== "--timestamps" || head.some(hasLogInside) ? wrapping : undefined;
}
