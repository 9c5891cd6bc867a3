/**
 * The driver for the output of `strace -f -yy` with `-tt` or `-ttt`, in one file or in those of `-ff`. lines.ts joins
 * the lines into calls, and host.ts turns the calls of each host into events.
 */
import { groupBy } from "../../../support/collections.js";
import { UserError } from "../../../support/errors.js";
import type { Driver } from "../../events/driver.js";
import { nearestDay } from "../../events/times.js";
import { HostInterpreter, isRelevant } from "./host.js";
import { isTimedCall, isUntimedCall, readCalls, type Call } from "./lines.js";

const LEADING_LINES = 20;

/** Without `-yy` nothing says which socket is which, and all messages would silently be missing. */
function requireAddresses(calls: Call[]): void {
  const bare = calls.find(
    ({ name, parameters }) => /^(connect|accept|send[tm]|recv)/.test(name) && /^\d+(,|<socket:)/.test(parameters),
  );
  if (bare && !calls.some(({ parameters }) => /^\d+<(TCP|UDP|UNIX)/.test(parameters)))
    throw new UserError(
      `${bare.input.path}:${bare.line}: the sockets have no addresses. Trace with: strace -f -ttt -T -yy -o FILE`,
    );
}

export const strace: Driver = {
  name: "strace output",
  recognises: ({ head }) => head.slice(0, LEADING_LINES).some(isTimedCall) || head.slice(0, 2).some(isUntimedCall),
  async read(inputs, sink) {
    for (const [host, files] of groupBy(inputs, (input) => input.host)) {
      const all: Call[][] = [];
      let first: { dated: boolean; time: number; path: string } | undefined;
      for (const input of files) {
        const { calls, dated } = await readCalls(input, sink, isRelevant);
        if (!calls[0]) continue;
        first ??= { dated, time: calls[0].entry, path: input.path };
        if (dated !== first.dated)
          throw new UserError(
            `${first.path} and ${input.path} are of one host, but only one of them has dates. Trace both with -ttt.`,
          );
        const shift = dated ? 0 : nearestDay(calls[0].entry, first.time) - calls[0].entry;
        for (const call of calls) {
          call.entry += shift;
          call.exit += shift;
        }
        sink.setTimeBase(input, dated ? "unix" : "day");
        requireAddresses(calls);
        all.push(calls);
      }
      new HostInterpreter(host, sink).read(all.flat().sort((a, b) => a.entry - b.entry));
    }
  },
};
