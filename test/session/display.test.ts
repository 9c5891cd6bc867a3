import { beforeAll, expect, test } from "vitest";
import { batch, compile, expectRefusal, record } from "../helpers/friday";

let logs;
beforeAll(async () => {
  const program = compile("subjects/dropped.c");
  ({ logs } = await record([program]));
  await record([program], { logs });
});

const displayed = ({ lines }) => lines.filter((line) => /^(\d+: |=> |There are no)/.test(line));

test("a display is shown when it is set and after each move, and a local only in its function", async () => {
  const commands = ["1 break work", "continue", "display idx", "display/x i + 15", "print idx", "history idx"];
  commands.push("continue", "finish", "reverse-continue", "disable display 1", "continue", "enable display");
  commands.push("undisplay 2", "info display", "display", "delete display", "next", "info display");
  const result = await batch(logs, commands);
  expect(result.stderr).toBe("");
  expect(displayed(result)).toEqual([
    ...["1: idx = 0", "2: /x i + 15 = 0x10"],
    ...["1: idx = 1", "2: /x i + 15 = 0x11"],
    "1: idx = 2",
    ...["1: idx = 1", "2: /x i + 15 = 0x11"],
    "2: /x i + 15 = 0x12",
    expect.stringMatching(/^1: +y +all +idx$/),
    "1: idx = 2",
    "There are no auto-display expressions now.",
  ]);
});

test("it is shown on the node that stops, unless it was set for others", async () => {
  const commands = ["display idx", "2 display *(int *) 0", "2 display/i $pc", "break work if i == 3"];
  const result = await batch(logs, [...commands, "continue", "continue"]);
  expect(displayed(result)).toEqual([
    "1: idx = 2",
    "1: idx = 2",
    "2: *(int *) 0 = <error: Cannot access memory at address 0x0>",
    "3: x/i $pc",
    expect.stringMatching(/^=> 0x\w+ <work\+\d+>:/),
  ]);
});

test("a wrong name, format or number is refused", async () => {
  const result = await batch(logs, ["display idz", "display/q idx", "undisplay 1", "gdb display idx"]);
  expectRefusal(result, 2, /No symbol "idz".*\n"\/q" is not one of.*\nNo display has the number 1.*\n.*friday's own/);
});
