import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { batch, compile, expectRefusal, friday, lineOf, scratch, until, write } from "../helpers/friday";
import { control, openTerminal } from "../helpers/terminal";

const SOURCE = "subjects/chatter.c";
const SPELT_OUT = "\\x1b]0;title\\x07\\x1b[2J\\x9b";
const COLOUR = { FORCE_COLOR: "2", NO_COLOR: "" };
const STANDARD_SIZE = { cols: 80, rows: 24 };
const AT_LAST_LINE = ["-ex", `break chatter.c:${lineOf(SOURCE, '"unfinished"')}`, "-ex", "continue"];

let chatter, logs;

/** `counts` gives each node's name and how many lines it writes. */
async function recordChatter(counts) {
  const folder = scratch();
  const lines = Object.entries(counts).map(([name, count]) => `${name}: ${chatter} ${count}\n`);
  const procfile = write(folder, "Procfile", lines.join(""));
  expect(await friday(["record", "-o", join(folder, "logs"), "--procfile", procfile])).toMatchObject({ status: 0 });
  return join(folder, "logs");
}

beforeAll(async () => {
  chatter = compile(SOURCE);
  logs = await recordChatter({ alpha: 1, beta: 2, gamma: 3 });
});

const linesOf = (name, text) => text.split("\n").filter((line) => line.startsWith(name));

describe("the programs' output", () => {
  test("comes in whole lines with the node's name, can be muted, and has its controls spelt out", async () => {
    const { enter, raw } = openTerminal(["replay", logs]);
    expect(await enter("gamma: output off")).toContain("Output is shown for nodes 1,2.");
    const shown = await enter("continue");
    expect(linesOf("beta", shown)).toEqual([
      "beta  ! complaint",
      "beta  | café",
      `beta  | ${SPELT_OUT}`,
      "beta  | line 0",
      "beta  | line 1",
      "beta  | unfinished",
    ]);
    expect(linesOf("gamma", shown)).toEqual([]);
    expect(shown).toMatch(/unfinished\nEnd of the recording.*$/);
    expect(await enter("ts @(hostile)")).toContain(SPELT_OUT);
    expect(await enter('printf "%s\\n", hostile')).toContain(SPELT_OUT);
    for (const sequence of ["\x1b]", "\x07", "\x1b[2J", "\x9b"]) expect(raw()).not.toContain(sequence);
  });

  test("is left out of a batch until it is switched on", async () => {
    expect((await batch(logs, ["continue"])).stdout).toMatch(/^End of the recording.*\n$/);
    const { stdout } = await batch(logs, ["1 output on", "continue", "output parity"]);
    expect(linesOf("alpha", stdout)).toContain("alpha | line 0");
    expect(linesOf("beta", stdout)).toEqual([]);
    expect(stdout).toMatch(/\n1\n$/);
    expectRefusal(await batch(logs, ["output of"]), 2, /No symbol "of".*Usage: \[NODES\] output \[on\|off\]/);
  });
});

test("a stop shows the source around it, and the status line says where the replay is", async () => {
  const { enter, text, idle } = openTerminal(["replay", logs, "-ex", "output off"], {}, STANDARD_SIZE);
  await idle();
  expect(text()).toMatch(/\nnode 1 \(alpha\) {2}clock 0.000000s of [\d.]+s {2}─{20} 0%$/);
  const line = lineOf(SOURCE, "parity =");
  await enter(`2 break chatter.c:${line}`);
  const stop = await enter("continue");
  const margins = stop.match(/^[> ] +\d+/gm).map((margin) => margin.replaceAll(" ", ""));
  expect(margins).toEqual([line - 2, line - 1, `>${line}`, line + 1, line + 2].map(String));
  expect(stop).toContain(`${line}    parity = line_count % 2;`);
  expect(text().split("\n").at(-1)).toContain(`node 2 (beta)  clock ${/at clock (\S+)/.exec(stop)[1]} of`);
  expect(await enter("info nodes")).toMatch(/Node +Name +Pid +Addresses +State\n.*alpha.*\n\* 2 +beta +\d+ +running\n/);
  await enter("continue");
  expect(text()).toMatch(/━{20} 100%$/);
});

test("the table of nodes marks one that a script has written to", async () => {
  const { lines } = await batch(logs, ["2 break put", "continue", "ts @(parity = 5)", "info nodes"]);
  expect(lines.filter((line) => line.endsWith(", changed"))).toEqual([
    expect.stringMatching(/beta .* running, changed$/),
  ]);
});

test("a node has one colour everywhere, and none with NO_COLOR", async () => {
  const { enter, colourOf } = openTerminal(["replay", logs, "-ex", "continue", "-ex", "node 2"], COLOUR);
  await enter("info nodes");
  const colours = ["alpha |", "beta  |", "gamma |"].map(colourOf);
  expect(new Set([...colours, colourOf("End of")]).size).toBe(4);
  expect(["1     alpha", "2     beta", "3     gamma"].map(colourOf)).toEqual(colours);
  expect(["node 2 (beta):", "node 2 (beta)  clock"].map(colourOf)).toEqual([colours[1], colours[1]]);

  const plain = openTerminal(["replay", logs, ...AT_LAST_LINE], { ...COLOUR, NO_COLOR: "1" });
  expect(await plain.enter("nonsense")).toContain("Unknown command");
  // eslint-disable-next-line no-control-regex
  expect(plain.raw()).not.toMatch(/\x1b\[[\d;]*m/);
});

test("nodes that give the same answer are listed together", async () => {
  const { enter } = openTerminal(["replay", logs, "-ex", "continue"]);
  expect(await enter("all print parity")).toMatch(/\nnodes 1,3: \$1 = 1\nnode 2 \(beta\): \$1 = 0$/);
  await enter("1 print 0");
  expect(await enter("all print parity")).toMatch(/\nnodes 1,3: 1\nnode 2 \(beta\): \$2 = 0$/);
  expect(await enter("all backtrace 1")).toMatch(/ 1\nnodes 1-3:\n#0 .*exit.*\n\(More stack frames follow...\)$/);
  expect(await enter("all print absent")).toMatch(/absent\nnodes 1-3: No symbol "absent" in current context.$/);
  expect(await enter("all ts @(parity)")).toMatch(/\nnodes 1,3: 1\nnode 2 \(beta\): 0$/);
  expect(await enter("all ts print('before'); @(absent)")).toMatch(/\nnode 1 \(alpha\): before\n.*no symbol/i);
  expect(await enter("ts 5")).toBe("(friday) ts 5\n5");
});

describe("Tab", () => {
  /** Gives what the keys leave on the line. */
  const typing = (terminal) => async (keys) => {
    await terminal.idle();
    const start = terminal.text().lastIndexOf("(friday)");
    // As a comment, the line is shown and does nothing.
    await terminal.enter(`${keys}${control("a")}#`);
    return /#(.*)/.exec(terminal.text().slice(start))[1];
  };

  test("completes commands, nodes, files and symbols before any node has started", async () => {
    const folder = scratch();
    write(folder, "checks.friday", "");
    const typed = typing(openTerminal(["replay", logs, "-ex", "ts const tally = 0"]));
    for (const [keys, line] of [
      ["wat\tpar\t", "watch parity"],
      ["gam\tbackt\t", "gamma: backtrace"],
      ["alpha,b\t", "alpha,beta"],
      ["node g\t", "node gamma"],
      ["info no\t", "info nodes"],
      ["help inv\t", "help invariant"],
      ["output of\t", "output off"],
      ["break chatter.c:pu\t if lines_\t", "break chatter.c:put if lines_written"],
      ["ts tal\t + @2(1 + host\t", "ts tally + @2(1 + hostile"],
      ["break main { print(__LOG\t, @(line_\t)) }", "break main { print(__LOGICALCLOCK__, @(line_count)) }"],
      [`source ${folder}/ch\t`, `source ${folder}/checks.friday`],
      ["watch no_such\t", "watch no_such"],
      ["ts @9(par\t", "ts @9(par"],
    ])
      expect(await typed(keys)).toBe(line);
  });

  test("completes locals and members at a stop, and lists the program's own names when several fit", async () => {
    const terminal = openTerminal(["replay", logs, "-ex", "break put", "-ex", "continue"]);
    expect(await typing(terminal)("print tex\t")).toBe("print text");
    expect(await typing(terminal)("print 1 + (addresses + 1)->sin_po\t")).toMatch(/->sin_port$/);
    terminal.pty.write("watch l\t");
    await terminal.shows(/\(friday\) watch line\nline_count +lines_written\nnode .*$/);
  });
});

test("the help fits 80 columns, and every command has an example that parses", async () => {
  const overview = await openTerminal(["replay", logs], {}, STANDARD_SIZE).enter("help");
  const names = overview.match(/^[a-z-]+(?= {2})/gm);
  expect(names).toContain("invariant");
  const commands = names.map((name) => `help ${name}`);
  const { stdout } = await batch(logs, commands);
  expect(`${overview}\n${stdout}`.split("\n").filter((line) => line.length > 80)).toEqual([]);
  const examples = stdout.match(/(?<=^Example:\n)( {4}.*\n)+/gm);
  expect(examples).toHaveLength(names.length);
  // A file with a syntax error does not run at all.
  const script = write(scratch(), "examples.friday", `quit 7\n${examples.join("")}`);
  expect(await batch(logs, [`source ${script}`])).toMatchObject({ status: 7, stderr: "" });
});

test("a long line wraps with the cursor in its place, and the status line follows a resize", async () => {
  const { pty, shows, resize, text, screen, enter } = openTerminal(["replay", logs], {}, { cols: 30, rows: 24 });
  const narrow = /\(friday\)\nnode 1 \(alpha\) {2}0.000000s {2}0%$/;
  await shows(narrow);
  resize(120, 24);
  await shows(/\nnode 1 \(alpha\) {2}clock .* ─{20} 0%$/);
  resize(80, 24);
  expect(await enter("ts 1")).toBe("(friday) ts 1\n1");
  const line = `ts "${"日".repeat(40)}".length`;
  pty.write(`${line}\x1b[D`);
  await until(() => screen.buffer.active.cursorX === 21, text);
  pty.write("\r");
  await shows(/\n40\n\(friday\)\nnode .*$/);
  expect(text().match(/\(friday\)|node 1/g)).toEqual(["(friday)", "(friday)", "(friday)", "node 1"]);
  resize(30, 24);
  await shows(narrow);
});

test("100,000 lines all arrive, a run shows its progress, and Ctrl-C stops an endless flood", async () => {
  const terminal = openTerminal(["replay", logs, "-ex", "output off"]);
  await terminal.idle();
  terminal.pty.write("ts for (let i = 0; i < 100_000; i++) print('row', i)\r");
  await terminal.shows(/row 99999\n\(friday\)\nnode .*$/);
  const rows = linesOf("row", terminal.text());
  expect(rows).toHaveLength(100_000);
  expect(rows.every((row, i) => row === `row ${i}`)).toBe(true);

  terminal.pty.write("break main { for (;;) print('flood') }\rcontinue\r");
  await terminal.shows(/flood\n+Running {2}[\d.]+s of [\d.]+s {2}[━─]+ \d+% {2}Ctrl-C interrupts$/);
  terminal.pty.write(control("c"));
  await terminal.shows(/Interrupted.*\n\(friday\)\nnode .*$/);
});

test("62 nodes fit in 80 columns, and answer as one", async () => {
  const many = await recordChatter(Object.fromEntries(Array.from({ length: 62 }, (_, i) => [`n${i + 1}`, 1])));
  const { enter } = openTerminal(["replay", many], {}, STANDARD_SIZE);
  expect((await enter("continue")).match(/^n\d+ +\| line 0$/gm)).toHaveLength(62);
  const table = (await enter("info nodes")).split("\n");
  expect(table.filter((row) => row.endsWith("exited with status 0") && row.length <= 80)).toHaveLength(62);
  expect(await enter("all ts @(line_count)")).toMatch(/\)\nnodes 1-62: 1$/);
});
