import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  FRIDAY,
  batch,
  compile,
  descendants,
  expectRefusal,
  expectVerified,
  friday,
  info,
  isAlive,
  lineOf,
} from "../helpers/friday";
import { printed, record, run, scratch, startFriday, until, write } from "../helpers/friday";

describe("record is a transparent prefix", () => {
  test("input, output and exit status pass through", async () => {
    const result = await record(["sh", "-c", 'read line; echo "out $line"; echo err >&2; exit 42'], {
      input: "hello\n",
    });
    expect(result).toMatchObject({ status: 42, stdout: "out hello\n", stderr: "err\n" });
    await expectVerified(result.logs);
  });

  test("the environment and the arguments arrive byte for byte", async () => {
    const shell = (script) => run("bash", ["-c", script, process.execPath, FRIDAY, scratch()]);
    expect((await shell(`env -i A.b=1 'C=x y' "$0" "$1" record -o "$2" -- /usr/bin/env`)).stdout).toBe(
      "A.b=1\nC=x y\n",
    );
    const { stdout } = await shell(`"$0" "$1" record -o "$2" -- printf '%s|' $'\\xe9' '' --help -- 007 | od -An -tx1`);
    expect(stdout.replace(/\s/g, "")).toBe(Buffer.from("\xe9||--help|--|007|", "latin1").toString("hex"));
  });

  test("other descriptors stay open, and no more than those", async () => {
    const script = `"$0" "$1" record -o "$2" -- cat /dev/fd/3 <(echo piped) 3<<<three`;
    const shell = async (text) => (await run("bash", ["-c", text, process.execPath, FRIDAY, scratch()])).lines;
    expect(await shell(script)).toEqual(["three", "piped"]);
    const low = (lines) => lines.filter((line) => Number(line) < 100);
    expect(low(await shell('"$0" "$1" record -o "$2" -- ls /proc/self/fd'))).toEqual(
      low(await shell("ls /proc/self/fd")),
    );
  });

  test.each(["the recorder", "the process group"])("a signal sent to %s reaches the program once", async (target) => {
    const logs = scratch();
    const { child, done, sees } = startFriday(["record", "-o", logs, "--", compile("subjects/count-signals.c")], {
      detached: true,
    });
    await sees("ready");
    for (const count of [1, 2]) {
      process.kill(target === "the recorder" ? child.pid : -child.pid, "SIGINT");
      await sees(`signal ${count}`);
    }
    child.kill("SIGUSR1");
    expect((await done).status).toBe(2);
    await expectVerified(logs);
  });

  test("the recording is private", async () => {
    const { logs } = await record(["true"]);
    for (const name of [".", ...readdirSync(logs, { recursive: true })])
      expect(statSync(join(logs, name)).mode & 0o077).toBe(0);
  });

  test("--for stops the program", async () => {
    const logs = scratch();
    expect((await friday(["record", "-o", logs, "--for", "200ms", "--", "sleep", "1000"])).status).toBe(0);
    expect((await info(logs)).nodes[0].ending).toEqual({ kind: "signalled", signal: "SIGTERM" });
  });
});

describe("death by signal", () => {
  const death = compile("subjects/death.c");

  test.each([
    ["fault", "SIGSEGV"],
    ["abort", "SIGABRT"],
    ["pipe", "SIGPIPE"],
  ])("a %s ends the recorder by %s too, and verifies", async (how, signal) => {
    const result = await record([death, how]);
    expect(result.signal).toBe(signal);
    expect((await info(result.logs)).nodes[0].ending).toEqual({ kind: "signalled", signal });
    await expectVerified(result.logs);
  });

  test("a real-time signal is not taken for success", async () => {
    const { stdout } = await run("sh", [
      "-c",
      '"$@"; echo $?',
      "sh",
      process.execPath,
      FRIDAY,
      "record",
      "-o",
      scratch(),
      "--",
      death,
      "realtime",
    ]);
    expect(stdout).toBe(`${128 + 37}\n`);
  });

  test("replay stops at the faulting line, and the node stays readable", async () => {
    const { logs } = await record([death, "fault"]);
    const { stdout, status } = await batch(logs, ["continue", "backtrace", "ts @(last_words)"]);
    expect(stdout).toMatch(/^SIGSEGV ended the program on node 1/);
    expect(stdout).toMatch(new RegExp(`#0 .*main .*death.c:${lineOf("subjects/death.c", "the crash")}\n42\n$`));
    expect(status).toBe(0);
  });

  test.each([
    ["wait", "the program", "SIGKILL"],
    ["compute", "the program", "SIGKILL"],
    ["compute", "the recorder", "SIGTERM"],
    ["wait", "the recorder", "SIGKILL"],
  ])("in a %s, with %s sent %s, the node ends at its last event", async (how, target, signal) => {
    const logs = scratch();
    const { child, done, sees } = startFriday(["record", "-o", logs, "--", death, how]);
    await sees("ready");
    const children = descendants(child.pid);
    process.kill(target === "the recorder" ? child.pid : children.find(({ name }) => name === "death").pid, signal);
    expect((await done).signal).toBe(signal);
    await until(() => !children.some(({ pid }) => isAlive(pid)));
    await expectVerified(logs);
    expect(await printed(logs, "finally { print(@(last_words)) }")).toEqual(["42"]);
  });
});

describe("what cannot be run", () => {
  test.each([
    ["no-such-program", 127, /no-such-program: command not found/],
    ["./missing", 127, /missing: no such file/],
    ["./plain", 126, /plain: permission denied/],
    ["./text", 126, /neither an ELF program nor a #! script/],
    ["./orphan", 127, /\/no\/interpreter: no such file/],
    ["./short", 126, /cut short/],
    ["/tmp", 126, /not a file/],
  ])("%s is refused, and no folder is made", async (program, status, message) => {
    const cwd = scratch();
    write(cwd, "plain", "");
    await run(
      "sh",
      [
        "-c",
        "echo hi >text; echo '#!/no/interpreter' >orphan; head -c 3000 /bin/ls >short; chmod +x text orphan short",
      ],
      { cwd },
    );
    const result = await record([program], { cwd });
    expectRefusal(result, status, message);
    expect(existsSync(result.logs)).toBe(false);
  });

  test.each([
    [["record", "--", "true"], /Missing required argument: output/],
    [["record", "-o", "x"], /either "-- PROGRAM" or "--procfile FILE"/],
    [["record", "-o", "x", "true"], /Put "--" before the program/],
    [["record", "-o", "x", "--for", "soon", "--", "true"], /"soon" is not a duration/],
    [["record", "-o", "/dev/null/x", "--", "true"], /cannot record into \/dev\/null\/x: not a directory/],
    [["record", "-o", "/proc/x", "--", "true"], /cannot record into \/proc\/x/],
    [["recrod"], /Unknown command "recrod". Did you mean record/],
    [[], /Name a command/],
  ])("friday %j is wrong usage", async (parameters, message) => {
    expectRefusal(await friday(parameters, { cwd: scratch() }), 2, message);
  });
});
