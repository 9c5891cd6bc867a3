import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  batch,
  compile,
  descendants,
  expectRefusal,
  isAlive,
  record,
  scratch,
  startFriday,
  until,
  write,
} from "../helpers/friday";
import { control, openTerminal } from "../helpers/terminal";

const UP = "\x1b[A";
const DOWN = "\x1b[B";
const LEFT = "\x1b[D";
const HOME = "\x1b[H";
const END = "\x1b[F";
const DELETE = "\x1b[3~";
const BACKSPACE = "\x7f";
const CTRL_C = control("c");

let logs;
beforeAll(async () => void ({ logs } = await record([compile("subjects/values.c")])));

describe("the prompt", () => {
  test("edits the line with the usual keys", async () => {
    const { enter } = openTerminal(["replay", logs], { CI: "true" });
    expect(await enter(`s 1 + 3x${BACKSPACE}${LEFT}2${HOME}t${END}0`)).toBe("(friday) ts 1 + 230\n231");
    expect(
      await enter(`junk${control("u")}ts "é👍🏽x" wrong${control("w")}${LEFT}${LEFT}${LEFT}${BACKSPACE}${DELETE}`),
    ).toBe('(friday) ts "é"\né');
  });

  test("has a history, which the next console has too", async () => {
    const env = { XDG_STATE_HOME: scratch() };
    const first = openTerminal(["replay", logs], env);
    await first.enter("ts 1");
    await first.enter("ts 2");
    expect(await first.enter(`${UP}${UP}${UP}${DOWN}0`)).toBe("(friday) ts 20\n20");
    first.pty.write(control("d"));
    expect((await first.done).exitCode).toBe(0);
    expect(await openTerminal(["replay", logs], env).enter(UP + UP)).toBe("(friday) ts 2\n2");
  });

  test("searches the history with Ctrl-R, past a damaged entry", async () => {
    const state = scratch();
    mkdirSync(join(state, "friday"));
    write(state, "friday/history", ['"ts 100 + 1"', '"\\q"', '"ts 100 + 2"', '"ts 3"', ""].join("\n"));
    const { enter, pty, shows } = openTerminal(["replay", logs], { XDG_STATE_HOME: state });
    const search = control("r");
    expect(await enter(`${search}100${search}`)).toBe("(friday) ts 100 + 1\n101");
    expect(await enter(`${search}+ 2${END}0`)).toBe("(friday) ts 100 + 20\n120");
    pty.write(`ts 7${search}3x`);
    await shows(/\(friday\) ts 3\nNot found: 3x$/);
    pty.write(`${control("g")}\r`);
    await shows(/\(friday\) ts 7\n7\n/);
  });

  test("holds a paste until Enter, even one that is taller than the screen", async () => {
    const { idle, paste, pty, shows, text, enter } = openTerminal(["replay", logs]);
    await enter("ts let sum = 0");
    paste(`ts {\r${"\tsum\t+= 1\r".repeat(100)}}\rts sum + "\x1b[2J".length\r`);
    await shows(/ts sum \+ "\\x1b\[2J".length\nnode .*$/);
    pty.write("\r");
    await shows(/\n104\n/);
    await idle();
    expect(text()).toContain("ts let sum = 0");
    expect(text().match(/sum +\+= 1/g)).toHaveLength(100);
  });

  test("takes a body over several lines, typed or pasted, and Ctrl-C drops an unfinished one", async () => {
    const terminal = openTerminal(["replay", logs]);
    await terminal.idle();
    terminal.pty.write("break main {\r");
    await terminal.shows(/\.\.\.\nnode/);
    terminal.pty.write(CTRL_C);
    await terminal.enter("break add {\r\n  if (@(left) === 3) {\r\n    print('three', @(shadowed))\r\n  }\r\n}");
    expect(await terminal.enter("continue")).toMatch(
      /^\(friday\) continue\nthree 3\nvalues \| 10\nEnd of the recording/,
    );
    expect(await terminal.enter("info breakpoints")).toMatch(/What\n1 +breakpoint +y +1 +5 +add$/);
  });

  test("repeats a step on an empty line", async () => {
    const { enter } = openTerminal(["replay", logs, "-ex", "tbreak add", "-ex", "continue"]);
    expect(await enter("next")).toContain("int sum =");
    expect(await enter("")).toContain("return sum;");
  });
});

describe("Ctrl-C returns to the prompt", () => {
  async function interrupt(terminal, command, sign = /Running/) {
    await terminal.idle();
    terminal.pty.write(`${command}\r`);
    await terminal.shows(sign);
    terminal.pty.write(CTRL_C);
    await terminal.shows(/Interrupted.*\n\(friday\)\nnode .*$/);
  }

  test("from a replay that is deep in one slice, which can then go on", async () => {
    const recorded = await record([compile("subjects/long-computation.c")]);
    const terminal = openTerminal(["replay", recorded.logs]);
    await terminal.enter("ts let hits = 0");
    await terminal.enter("watch spins { if (++hits === 100) print('counting') }");
    await interrupt(terminal, "continue", /counting\n(?!\(friday)/);
    expect(await terminal.enter("ts hits === @(spins)")).toMatch(/\ntrue$/);
    expect(await terminal.enter("backtrace")).toMatch(/#0 .*main/);
    await terminal.enter("delete");
    await terminal.enter("continue");
    expect(await terminal.enter("ts @(spins)")).toMatch(/\n20000000$/);
  });

  test("from a node that is faulting on a watched page and has nothing to report", async () => {
    const recorded = await record([compile("subjects/long-computation.c")]);
    const terminal = openTerminal([
      "replay",
      recorded.logs,
      "-ex",
      "tbreak main",
      "-ex",
      "continue",
      "-ex",
      "watch *((int *)&spins + 1)",
    ]);
    await interrupt(terminal, "continue");
    expect(await terminal.enter("ts @(spins) > 0 && @(spins) < 20000000")).toMatch(/\ntrue$/);
    await interrupt(terminal, "next");
  });

  test("from a looping script, a looping body or a slow GDB command, with the scripts' state kept", async () => {
    const terminal = openTerminal([
      "replay",
      logs,
      "-ex",
      "ts let n = 0",
      "-ex",
      "break add { print('in body'); for (;;) n++ }",
    ]);
    await interrupt(terminal, "ts while (true) try { while (true) n++ } catch {}");
    await interrupt(terminal, "continue", /in body\n/);
    await interrupt(terminal, "python import time; time.sleep(1000)");
    // GDB can miss a signal, as this command does the first.
    await interrupt(
      terminal,
      'python exec("import time\\ntry: time.sleep(1000)\\nexcept KeyboardInterrupt: time.sleep(1000)")',
    );
    expect(await terminal.enter("ts print(n > 0, @(left))")).toMatch(/\ntrue 0$/);
  });
});

describe("leaving", () => {
  test.each([
    ["by quit", ({ pty }) => pty.write("quit\r")],
    ["by Ctrl-D", ({ pty }) => pty.write(control("d"))],
    ["by SIGTERM", ({ pty }) => pty.kill("SIGTERM")],
    ["by closing the terminal", ({ pty }) => pty.destroy()],
    ["by SIGKILL", ({ pty }) => pty.kill("SIGKILL")],
  ])("%s leaves no process behind", async (how, leave) => {
    const temporary = scratch();
    const terminal = openTerminal(["replay", logs, "-ex", "tbreak add", "-ex", "continue"], { TMPDIR: temporary });
    await terminal.enter("backtrace");
    const children = descendants(terminal.pty.pid);
    expect(new Set(children.map(({ name }) => name))).toEqual(new Set(["friday-node", "gdb"]));
    leave(terminal);
    await until(() => ![terminal.pty, ...children].some(({ pid }) => isAlive(pid)));
    if (how !== "by SIGKILL") expect(readdirSync(temporary)).toEqual([]);
  });

  test("by Ctrl-C in a batch that loops ends it, and leaves no process behind", async () => {
    const { child, done, sees } = startFriday([
      "replay",
      logs,
      "--batch",
      "-ex",
      "break add { print('in body'); for (;;); }",
      "-ex",
      "continue",
    ]);
    await sees("in body");
    const children = descendants(child.pid);
    child.kill("SIGINT");
    expect((await done).status).toBe(130);
    expect(children.filter(({ pid }) => isAlive(pid))).toEqual([]);
  });
});

describe("a GDB that dies", () => {
  test("while idle is named, and replaced", async () => {
    const terminal = openTerminal(["replay", logs, "-ex", "tbreak add", "-ex", "continue"]);
    await terminal.enter("backtrace");
    const gdbs = descendants(terminal.pty.pid).filter(({ name }) => name === "gdb");
    for (const { pid } of gdbs) process.kill(pid, "SIGKILL");
    await until(() => !gdbs.some(({ pid }) => isAlive(pid)));
    expect(await terminal.enter("print left")).toMatch(/The GDB of node 1 \(values\) was killed by SIGKILL/);
    expect(await terminal.enter("print left")).toMatch(/= 0$/);
    expect(await terminal.enter("watch file_local")).toMatch(/was killed by SIGKILL[^]*Watchpoint 2/);
  });

  test("in a command fails that command only", async () => {
    const result = await batch(logs, ["python import os; os.kill(os.getpid(), 9)", "print 6 * 7"]);
    expectRefusal(result, 2, /^The GDB of node 1 \(values\) was killed by SIGKILL.\n$/);
    expect(result.stdout).toBe("$1 = 42\n");
  });

  test("or is not installed, is named with the remedy", async () => {
    expectRefusal(
      await batch(logs, ["watch file_local"], { env: { FRIDAY_GDB: "no-such-gdb" } }),
      2,
      /"no-such-gdb" was not found. Install gdb/,
    );
  });
});

test("a node whose process is killed is reported, and the console goes on", async () => {
  const terminal = openTerminal(["replay", logs, "-ex", "tbreak add", "-ex", "continue"]);
  await terminal.idle();
  process.kill(descendants(terminal.pty.pid).find(({ name }) => name === "friday-node").pid, "SIGKILL");
  expect(await terminal.enter("continue")).toMatch(/The process that replays node 1 \(values\) was killed by SIGKILL/);
  expect(await terminal.enter("ts 1 + 1")).toMatch(/\n2$/);
});
