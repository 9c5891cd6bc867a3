/**
 * From strace's lines to whole calls: which thread made each, and when it began and returned. A call takes two lines,
 * `<unfinished ...>` and `<... resumed>`, if another thread did something in between.
 */
import { memo } from "../../../support/collections.js";
import { UserError } from "../../../support/errors.js";
import { SECOND } from "../../../support/time.js";
import type { Input, Sink } from "../../events/driver.js";
import { afterMidnights, microseconds } from "../../events/times.js";
import { unescape } from "./syntax.js";

export interface Call {
  input: Input;
  /** The lines on which it begins and returns. */
  line: number;
  exitLine: number;
  /** Shared by the thread's calls, so that an id which strace prints only later reaches them all. */
  thread: { id: string };
  /** `+++` is the end of the thread, and `---` a signal. */
  name: string;
  /** Between the parentheses, and after the `=`. There is no result if it never returned. */
  parameters: string;
  result: string | undefined;
  entry: number;
  /** Without `-T`, the time of the thread's next line stands in: the call had returned by then. */
  exit: number;
}

const PREFIX =
  /^\s*(?:\[pid +(\d+)(?:<[^>]*>)?\] +|(\d+)(?:<[^>]*>)? +)?(?:(\d\d):(\d\d):(\d\d)|(\d{9,10})(?=\.))(?:\.(\d+))? +(?:\(\+ *[\d.]+\) +)?(?:\[[ \da-f?]+\] +)*/;
const BODY = /^(?:(\w+)\(|<\.\.\. (\w+) resumed> ?|(\+\+\+|---) )/;
const UNTIMED = /^(?:\[pid +\d+\] +|\d+ +)?(?: *\d+\.\d+ )?\w+\(.*\) += (?:-?\d|\?|0x)/;
const UNFINISHED = / ?<(?:unfinished|detached) \.\.\.>$/;
/** How `-xx` spells `<pipe:[123]>`. */
const PIPE_IN_HEX = /<\\x70\\x69\\x70\\x65\\x3a(?:\\x..)+>/g;
/** A message of strace's own. On standard error it lands in the middle of whichever line is open. */
const STRACE_MESSAGE = /(?:\/\S*\/)?strace: (?:Process (\d+) (attached|detached).*|.*)$/;

export const isTimedCall = (line: string): boolean => {
  const prefix = PREFIX.exec(line);
  const body = prefix ? line.slice(prefix[0].length) : "";
  return BODY.test(body) && /\) += |<unfinished|resumed>|^\+\+\+ |^--- SIG/.test(body);
};
export const isUntimedCall = (line: string): boolean => UNTIMED.test(line);

/** Splits at the last `) = `. A string cannot hold that one, though a path in the result could. */
function splitResult(text: string): { parameters: string; result: string; duration: number | undefined } | undefined {
  for (let at = text.lastIndexOf(" = "); at > 0; at = text.lastIndexOf(" = ", at - 1)) {
    const before = text.slice(0, at).trimEnd();
    const result = text.slice(at + 3);
    if (!before.endsWith(")") || !/^(\?|-?\d)/.test(result)) continue;
    if (result.replace(/\\./g, "").split('"').length % 2 === 0) return undefined;
    const [, whole, fraction] = / <(\d+)\.(\d+)>$/.exec(result) ?? [];
    return {
      parameters: before.slice(0, -1),
      result,
      duration: whole ? Number(whole) * SECOND + microseconds(fraction) : undefined,
    };
  }
  return undefined;
}

/** On standard error, strace names a thread only while it traces more than one. */
class Threads {
  private readonly byId = new Map<string, Call["thread"]>();
  private readonly alive = new Set<Call["thread"]>();
  private nameless: Call["thread"] | undefined;

  /** `id` is the one in the name of a file of `-ff`. */
  constructor(private readonly id: string | undefined) {}

  attached(id: string): void {
    this.alive.add(memo(this.byId, id, () => ({ id })));
  }

  /**
   * The thread of a line with this id, or with none. A new id belongs to the thread that has had none so far in two
   * cases: the line `resumes` a call, which a new thread cannot do, or new threads are `announced` by strace's messages
   * and this one was not.
   */
  find(id: string | undefined, resumes: boolean, announced: boolean): Call["thread"] {
    if (id === undefined) {
      if (this.alive.size === 0) {
        this.nameless ??= { id: this.id ?? "main" };
        this.alive.add(this.nameless);
      }
      return this.nameless && this.alive.has(this.nameless) ? this.nameless : this.alive.values().next().value!;
    }
    if (!this.byId.has(id) && this.nameless?.id === "main" && (resumes || announced)) {
      this.nameless.id = id;
      this.byId.set(id, this.nameless);
    }
    this.attached(id);
    return this.byId.get(id)!;
  }

  ended(thread: Call["thread"]): void {
    this.alive.delete(thread);
  }
}

interface ThreadState {
  time: number;
  unfinished?: Call;
  /** Its last call, if that has no duration and gets its exit time from the next line. */
  returned?: Call;
}

/** The calls for which `wanted` holds, and the first of each thread. `dated` is false for times of day. */
export async function readCalls(
  input: Input,
  sink: Sink,
  wanted: (call: Call) => boolean,
): Promise<{ calls: Call[]; dated: boolean }> {
  if (!input.head.some(isTimedCall))
    throw new UserError(`${input.path} is strace output without times. Trace with: strace -f -ttt -T -yy -o FILE`);
  const calls: Call[] = [];
  const threads = new Threads(/\.(\d+)(\.gz)?$/.exec(input.path)?.[1]);
  const states = new Map<Call["thread"], ThreadState>();
  let previous = 0;
  let dated = true;
  /** The part of a line that came before a message of strace's own. */
  let carried = "";
  let announced = false;

  await input.eachLine((raw, line, ended) => {
    let text = carried + raw.trimEnd().replace(PIPE_IN_HEX, (name) => unescape(name).toString());
    carried = "";
    const message =
      text.includes("strace: ") && !/ = |"/.test(text.slice(text.lastIndexOf("strace: "))) && STRACE_MESSAGE.exec(text);
    if (message) {
      if (message[2] === "attached") threads.attached(message[1]!);
      announced ||= message[2] === "attached";
      carried = text.slice(0, message.index);
      return;
    }
    const prefix = PREFIX.exec(text);
    if (prefix) text = text.slice(prefix[0].length);
    const body = prefix && BODY.exec(text);
    // `-k`, `-e read=` and `-e write=` add indented lines of their own.
    if (!body)
      return /^ [>|*] /.test(raw)
        ? undefined
        : sink.skip(input, line, ended ? "it is not a line of strace" : "the line is cut off");
    const [, bracketed, bare, hour, minute, second, epoch, fraction] = prefix;
    const [opening, begun, resumed, notice] = body;
    const seconds = Number(epoch ?? Number(hour) * 3600 + Number(minute) * 60 + Number(second));
    const stamp = seconds * SECOND + microseconds(fraction);
    dated = epoch !== undefined;
    previous = dated ? stamp : afterMidnights(stamp, previous);

    const thread = threads.find(bracketed ?? bare, resumed !== undefined, announced);
    const isFirst = !states.has(thread);
    const state = memo(states, thread, (): ThreadState => ({ time: 0 }));
    const time = Math.max(state.time, previous);
    state.time = time;
    if (state.returned) state.returned.exit = time;
    const earlier = state.unfinished?.name === resumed ? state.unfinished : undefined;
    state.returned = undefined;
    state.unfinished = undefined;
    // A call that began before strace was attached, or in the thread that an exec has replaced.
    if (resumed && !earlier) return;

    const call = earlier ?? {
      input,
      line,
      exitLine: line,
      thread,
      name: (begun ?? notice)!,
      parameters: "",
      result: undefined,
      entry: time,
      exit: time,
    };
    text = call.parameters + text.slice(opening.length);
    if (notice || UNFINISHED.test(text)) {
      call.parameters = text.replace(UNFINISHED, "");
      if (!notice) state.unfinished = call;
      if (notice === "+++") threads.ended(thread);
    } else {
      const { duration, ...parts } = splitResult(text) ?? {};
      if (!("result" in parts)) return sink.skip(input, line, ended ? "the call has no result" : "the line is cut off");
      state.time = earlier ? time : time + (duration ?? 0);
      Object.assign(call, parts, { exitLine: line, exit: state.time });
      if (!earlier && duration === undefined) state.returned = call;
    }
    if (!earlier && (isFirst || wanted(call))) calls.push(call);
  });
  return { calls, dated };
}
