/** From strace's lines to whole calls: who made each, and when it began and returned. */
import { memo } from "../../../support/collections.js";
import { UserError } from "../../../support/errors.js";
import { SECOND } from "../../../support/time.js";
import type { Input, Sink } from "../../events/driver.js";
import { afterMidnights, microseconds } from "../../events/times.js";
import { unescape } from "./syntax.js";

export interface Call {
  input: Input;
  /** Of its beginning and its return. */
  line: number;
  exitLine: number;
  /** Filled in late where strace leaves it out. */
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
/** It comes on standard error, in the middle of whichever line is open there. */
const REMARK = /(?:\/\S*\/)?strace: (?:Process (\d+) (attached|detached).*|.*)$/;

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
  private readonly living = new Set<Call["thread"]>();
  private nameless: Call["thread"] | undefined;

  /** `id` is that of a file of `-ff`. */
  constructor(private readonly id: string | undefined) {}

  attached(id: string): void {
    this.living.add(memo(this.byId, id, () => ({ id })));
  }

  /** `resumes` says that the line ends a call. A thread that is new cannot begin so. */
  find(id: string | undefined, resumes: boolean, announced: boolean): Call["thread"] {
    if (id === undefined) {
      if (this.living.size === 0) this.living.add((this.nameless ??= { id: this.id ?? "main" }));
      return this.nameless && this.living.has(this.nameless) ? this.nameless : this.living.values().next().value!;
    }
    if (!this.byId.has(id) && this.nameless?.id === "main" && (resumes || announced))
      this.byId.set(id, Object.assign(this.nameless, { id }));
    this.attached(id);
    return this.byId.get(id)!;
  }

  ended(thread: Call["thread"]): void {
    this.living.delete(thread);
  }
}

interface State {
  time: number;
  unfinished?: Call;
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
  const states = new Map<Call["thread"], State>();
  let previous = 0;
  let dated = true;
  let carried = "";
  let announced = false;

  await input.eachLine((raw, line, ended) => {
    let text = carried + raw.trimEnd().replace(PIPE_IN_HEX, (name) => unescape(name).toString());
    carried = "";
    const remark =
      text.includes("strace: ") && !/ = |"/.test(text.slice(text.lastIndexOf("strace: "))) && REMARK.exec(text);
    if (remark) {
      if (remark[2] === "attached") threads.attached(remark[1]!);
      announced ||= remark[2] === "attached";
      carried = text.slice(0, remark.index);
      return;
    }
    const prefix = PREFIX.exec(text);
    const body = prefix && BODY.exec((text = text.slice(prefix[0].length)));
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
    const state = memo(states, thread, (): State => ({ time: 0 }));
    const time = (state.time = Math.max(state.time, previous));
    if (state.returned) state.returned.exit = time;
    const earlier = state.unfinished?.name === resumed ? state.unfinished : undefined;
    state.returned = state.unfinished = undefined;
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
      Object.assign(call, parts, { exitLine: line, exit: (state.time = earlier ? time : time + (duration ?? 0)) });
      if (!earlier && duration === undefined) state.returned = call;
    }
    if (!earlier && (isFirst || wanted(call))) calls.push(call);
  });
  return { calls, dated };
}
