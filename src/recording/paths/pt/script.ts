/** Parses what `perf script` prints for an Intel PT trace, and finds the thread that took each branch. */
import { UserError } from "../../../support/errors.js";

export interface Branch {
  kind: "branch";
  thread: number;
  core: number | undefined;
  /** In nanoseconds. */
  time: bigint;
  /** As perf names it: `jcc`, `call`, `tr strt`, and so on. */
  how: string;
  /** Zero where the trace begins or ends. Addresses in the kernel are rounded. */
  from: number;
  to: number;
}

export type TraceItem = Branch | { kind: "loss"; thread: number | undefined; why: string };

const MAX_LINE = 1 << 16;
const HEAD = /^\s*(?:-?\d+\/)?(-?\d+)\s+(?:\[(-?\d+)\]\s+)?(\d+)\.(\d{1,9}):\s+(.*)$/;
const BRANCH = /^(?:\d+\s+)?(?:\S+:\s+)?([a-z][a-z/ ()]*?)\s+([0-9a-f]+)\s(?:.*\s)?=>\s+([0-9a-f]+)(?:\s|$)/i;
const SWITCH = /^PERF_RECORD_SWITCH(?:_CPU_WIDE)?\s+(IN|OUT)\b/;
const ERROR = /^\s*instruction trace error .*?(?: tid (-?\d+) .*?)?code \d+: (.*)/;

/** perf prints -1 for a thread or core that it does not know. */
const parseId = (text: string | undefined): number | undefined => (Number(text) >= 0 ? Number(text) : undefined);

export class ScriptReader {
  private line = 0;
  /** By core, the thread that the last context switch has put there. */
  private readonly running = new Map<number | undefined, number>();

  read(text: string): TraceItem | undefined {
    this.line++;
    if (text.length > MAX_LINE) this.refuse(`it is longer than ${MAX_LINE} characters`);
    text = text.trim();
    if (text === "" || text.startsWith("#")) return undefined;
    const error = ERROR.exec(text);
    if (error) return { kind: "loss", thread: parseId(error[1]), why: error[2]! };
    const [, id, cpu, seconds, fraction, rest] = HEAD.exec(text) ?? this.refuse("it has no thread and time");
    const core = parseId(cpu);
    if (rest!.startsWith("PERF_RECORD_")) return this.readEvent(rest!, parseId(id), core);
    const [, how, from, to] = BRANCH.exec(rest!) ?? this.refuse("it is not a branch");
    const thread = parseId(id) ?? this.running.get(core);
    if (thread === undefined) return { kind: "loss", thread, why: "a branch of an unknown thread" };
    const time = BigInt(seconds! + fraction!.padEnd(9, "0"));
    return { kind: "branch", thread, core, time, how: how!, from: parseInt(from!, 16), to: parseInt(to!, 16) };
  }

  private readEvent(event: string, thread: number | undefined, core: number | undefined): TraceItem | undefined {
    const direction = SWITCH.exec(event)?.[1];
    if (direction === "IN" && thread !== undefined) this.running.set(core, thread);
    else if (direction) this.running.delete(core);
    return event.startsWith("PERF_RECORD_LOST") ? { kind: "loss", thread, why: "perf has lost events" } : undefined;
  }

  private refuse(why: string): never {
    throw new UserError(`cannot read line ${this.line} of the output of perf script: ${why}`);
  }
}
