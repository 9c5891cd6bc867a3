import { join } from "node:path";
import { expect, test } from "vitest";
import { expectVerified, scratch } from "../helpers/friday";
import { openTerminal } from "../helpers/terminal";

test("the demo catches the Chord bug, and opens a console that does what a GDB user expects", async () => {
  const logs = join(scratch(), "logs");
  const terminal = openTerminal(["demo", "-o", logs], { TMPDIR: scratch() });
  await terminal.idle();
  expect(terminal.text()).toMatch(
    /violated on node 8 \(n8\) at clock \d+\.\d{6}s\nin send_to_owner at routing.c:\d+\n\d+ +packet->/,
  );

  expect(await terminal.enter("watch successor")).toContain("Watchpoint 1: successor, on nodes 1-8");
  // On a slow machine the first change may come before every node is up.
  do
    expect(await terminal.enter("continue")).toMatch(
      /Watchpoint 1 on node \d.*\nOld value = \(struct peer \*\) 0x.*\nNew value = .*\nin set_successor/,
    );
  while (!(await terminal.enter("ts __ALL__.filter(n => @n(successor->id) > 0).length")).endsWith("\n8"));
  expect(await terminal.enter("2,5 backtrace")).toMatch(
    /node 2 \(n2\):\n#0 [^]*in main [^]*node 5 \(n5\):\n#0 [^]*in main /,
  );
  const [, id] = /= (\d+)$/.exec(await terminal.enter("3 print successor->id"));
  expect(await terminal.enter("ts @3(successor->id)")).toBe(`(friday) ts @3(successor->id)\n${id}`);
  await expectVerified(logs);
});
