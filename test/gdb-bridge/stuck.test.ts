/** A GDB that spins, is stopped, never starts or lacks Python. The session says so, and goes on. */
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  batch,
  compile,
  descendants,
  expectRefusal,
  friday,
  isAlive,
  record,
  scratch,
  startFriday,
  until,
  write,
} from "../helpers/friday";
import { control, openTerminal } from "../helpers/terminal";

let logs;
beforeAll(async () => {
  ({ logs } = await record([compile("subjects/dropped.c")]));
});

function fakeGdb(script) {
  const FRIDAY_GDB = write(scratch(), "gdb", `#!/bin/sh\n${script}\n`);
  chmodSync(FRIDAY_GDB, 0o755);
  return FRIDAY_GDB;
}

/** A command that keeps GDB busy for ever, and a way to wait until it does. */
function spinner() {
  const path = join(scratch(), "pid");
  const command = `python import os; print(os.getpid(), file=open("${path}", "w"), flush=True); any(iter(int, 1))`;
  const pid = () => Number(existsSync(path) && readFileSync(path, "utf8"));
  return { command, pid, started: () => until(pid) };
}

const gdbsOf = ({ pty }) => descendants(pty.pid).filter(({ name, alive }) => name === "gdb" && alive);

function stopGdbs(terminal) {
  const gdbs = gdbsOf(terminal);
  expect(gdbs).not.toEqual([]);
  for (const { pid } of gdbs) process.kill(pid, "SIGSTOP");
  return gdbs;
}

/** Types the keys, and Ctrl-C once the console shows that it is busy. */
async function interrupt(terminal, keys) {
  await terminal.idle();
  terminal.pty.write(keys);
  await terminal.shows(/Ctrl-C[^\n]*$/);
  terminal.pty.write(control("c"));
}

test("Ctrl-C ends a request that a stopped GDB never answers, and no hit is lost", async () => {
  const terminal = openTerminal(["replay", logs, "-ex", "tbreak main", "-ex", "continue", "-ex", "watch idx + 10"]);
  await terminal.idle();
  const stopped = stopGdbs(terminal);
  await interrupt(terminal, "continue\r");
  await terminal.shows(/The GDB of node 1 \(dropped\) did not stop at Ctrl-C[^]*Interrupted/);
  await interrupt(terminal, "break work\r");
  await terminal.shows(/The GDB that reads the symbols of .* did not stop at Ctrl-C/s);
  await until(() => !stopped.some(({ pid }) => isAlive(pid)));
  expect(await terminal.enter("continue")).toMatch(/Old value = 10\nNew value = 11/);

  stopGdbs(terminal);
  await interrupt(terminal, "print lea\t");
  await terminal.shows(/\(friday\) print lea\nnode .*$/);
  terminal.pty.write(control("c"));
  expect(await terminal.enter("print idx")).toMatch(/= 1$/);
});

test("a GDB that obeys Ctrl-C is kept", async () => {
  const terminal = openTerminal(["replay", logs, "-ex", "set $kept = 5"]);
  await interrupt(terminal, "python while True: pass\r");
  await terminal.shows(/Interrupted/);
  expect(await terminal.enter("print $kept")).toMatch(/= 5$/);
});

test.each(["check", "replay"])("SIGINT ends %s, and a GDB that ignores it", async (verb) => {
  const { command, pid, started } = spinner();
  const script = write(scratch(), "spin.friday", command);
  const { child, done } = startFriday([verb, logs, ...(verb === "check" ? [] : ["--batch", "-x"]), script]);
  await started();
  child.kill("SIGINT");
  expect(await done).toMatchObject({ status: 130, stdout: expect.not.stringContaining("PASSED") });
  await until(() => !isAlive(pid()));
});

test("the time limit ends a request, but does not count the time for which the replay runs", async () => {
  const wait = "for (const end = Date.now() + 5000; Date.now() < end; );";
  const commands = ["tbreak main", "continue", `tbreak work { ${wait} print("waited") }`, "next 2"];
  commands.push(spinner().command, "print idx");
  const result = await batch(logs, commands, { env: { FRIDAY_GDB_TIMEOUT: "3" } });
  expectRefusal(result, 2, /^The GDB of node 1 .* did not answer within \d+ s. It has been ended.*_TIMEOUT sets.*\n$/);
  expect(result.stdout).toMatch(/^waited$[^]*^\$1 = 3$/m);
});

test("it also covers GDB's start, and a limit that is no number is refused", async () => {
  const env = { FRIDAY_GDB: fakeGdb("trap '' INT; exec sleep 600"), FRIDAY_GDB_TIMEOUT: "0.5" };
  expectRefusal(await batch(logs, ["break work"], { env }), 2, /did not answer within 0.5 s/);
  const wrong = await batch(logs, ["break work"], { env: { FRIDAY_GDB_TIMEOUT: "soon" } });
  expectRefusal(wrong, 2, /FRIDAY_GDB_TIMEOUT is "soon"/);
});

test("doctor fails for a GDB whose python command does", async () => {
  const folder = scratch();
  const commands = write(folder, "no-python", "define hook-python\nScripting-in-Python-is-not-supported\nend\n");
  const { status, stdout } = await friday(["doctor"], {
    env: { FRIDAY_GDB: fakeGdb(`exec gdb -ix ${commands} "$@"`) },
  });
  expect(stdout).toMatch(/FAILED +GDB with Python: friday needs a GDB with Python support/);
  expect(status).toBe(2);
});
