/** `friday record` as it is installed. prefix.test.ts has what also holds under `node bin/friday.js`. */
import { readFileSync, symlinkSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { spawn } from "node-pty";
import { describe, expect, onTestFinished, test } from "vitest";
import { ROOT, compile, descendants, expectRefusal, expectVerified, info, isAlive } from "../helpers/friday";
import { run, scratch, start, until, write } from "../helpers/friday";

const INSTALLED = join(ROOT, JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).bin.friday);
const { SIGKILL, SIGSTOP, SIGINT, SIGTERM } = constants.signals;

const recording = (logs, ...command) => ["record", "-o", logs, "--", ...command];
const shell = (script, ...parameters) => run("bash", ["-c", script, INSTALLED, ...parameters]);
const isStopped = (pid) => /^State:\s+T/m.test(readFileSync(`/proc/${pid}/status`, "latin1"));
const pidOf = (parent, name) => descendants(parent).find((each) => each.name === name).pid;

describe("the program inherits from the caller", () => {
  test("signals, limits, descriptors and the environment, exactly", async () => {
    const caller = compile("subjects/odd-caller.c");
    const program = compile("subjects/inherited.c");
    const logs = scratch();
    const native = await run(caller, [program]);
    expect(native.stdout).toMatch(/ignored 17\n[^]*pending 10\n[^]*limit 7: 333 [^]*descriptor 40: /);
    expect(await run(caller, [INSTALLED, ...recording(logs, program)])).toEqual(native);
    await expectVerified(logs);
  });

  test("the same in each run of --until-failure", async () => {
    const script = `trap '' HUP; "$0" record -o "$1" --until-failure 3 -- sh -c 'kill -HUP $$; echo run >&3' 3>&1`;
    expect(await shell(script, scratch())).toMatchObject({ status: 0, lines: ["run", "run", "run"] });
  });

  test("an ignored SIGPIPE, as under systemd", async () => {
    const program = compile("subjects/broken-pipe.c");
    const logs = scratch();
    const result = await shell(`trap '' PIPE; "$0" "$@"`, ...recording(logs, program));
    expect(result).toMatchObject({ status: 0, stdout: "EPIPE handled\n" });
    await expectVerified(logs);
  });

  test.each(["a program", "a Procfile"])("nohup protects %s", async (what) => {
    const folder = scratch();
    const script = write(
      folder,
      "script",
      `echo ready; until [ -e ${folder}/go ]; do sleep 0.1; done; kill -HUP $$; echo on`,
    );
    const subject = what === "a program" ? ["--", "sh", script] : ["--procfile", write(folder, "P", "a: sh script")];
    const { child, done, sees } = start("nohup", [INSTALLED, "record", "-o", folder, ...subject], { detached: true });
    await sees("ready");
    process.kill(-child.pid, "SIGHUP");
    write(folder, "go", "");
    expect(await done).toMatchObject({ status: 0, stdout: "ready\non\n" });
  });

  test.each(["a program", "a Procfile"])("NODE_OPTIONS reaches %s, and not the recorder", async (what) => {
    const folder = scratch();
    const hook = write(folder, "hook.cjs", 'console.log("hook in", process.argv[1])');
    const app = write(
      folder,
      "app.cjs",
      "console.log(Object.keys(process.env).filter((name) => /^FRIDAY_[SIL]/.test(name)))",
    );
    const subject = what === "a program" ? ["--", "node", app] : ["--procfile", write(folder, "P", "a: node app.cjs")];
    const env = { NODE_OPTIONS: `--require ${hook}` };
    const { lines } = await run(INSTALLED, ["record", "-o", folder, ...subject], { env });
    expect(lines).toEqual([`hook in ${app}`, "[]"]);
  });

  test("descriptors that --env names too", async () => {
    const script = '"$0" record -o "$1" --env <(echo A=1) --env /dev/fd/3 -- printenv A B 3< <(echo B=2)';
    expect((await shell(script, scratch())).lines).toEqual(["1", "2"]);
  });

  test("a daemon outlives the command, and is still recorded", async () => {
    const logs = scratch();
    const daemon = `(until [ -e ${logs}/go ]; do sleep 0.2; done; touch ${logs}/done) >/dev/null 2>&1 &`;
    expect(await run(INSTALLED, recording(logs, "sh", "-c", daemon))).toMatchObject({ status: 0, stderr: "" });
    write(logs, "go", "");
    await until(async () => (await info(logs)).nodes.some(({ command }) => command[0] === "touch"));
  });

  test("a pipe that the program closes is closed", async () => {
    const command = recording(scratch(), "sh", "-c", "exec >&- 3>&-; read line");
    const { child, done } = start(INSTALLED, command, { stdio: ["pipe", "pipe", "pipe", "pipe"] });
    child.stdio[3].resume();
    await until(() => child.stdout.readableEnded && child.stdio[3].readableEnded);
    child.stdin.end("\n");
    expect((await done).status).toBe(0);
  });
});

describe("signals", () => {
  const program = compile("subjects/name-signals.c");
  // glibc keeps 32 and 33 for itself.
  const catchable = Array.from({ length: 64 }, (_, i) => i + 1).filter((n) => ![SIGKILL, SIGSTOP, 32, 33].includes(n));

  test.each(["the recorder", "the process group"])("each that is sent to %s arrives once", async (target) => {
    const logs = scratch();
    const { child, done, sees } = start(INSTALLED, recording(logs, program), { detached: true });
    await sees("ready");
    for (const signal of catchable) {
      process.kill(target === "the recorder" ? child.pid : -child.pid, signal);
      await sees(`got ${signal}.`);
    }
    child.stdin.end();
    expect(await done).toMatchObject({ status: 0, lines: ["ready", ...catchable.map((signal) => `got ${signal}.`)] });
    await expectVerified(logs);
  });

  test("a queued signal keeps its value", async () => {
    const { child, done, sees } = start(INSTALLED, recording(scratch(), program, "77"));
    await sees("got 34 with 77.");
    child.stdin.end();
    expect((await done).status).toBe(0);
  });

  test.each([SIGINT, SIGTERM, SIGKILL, 37])("death by signal %i is passed back, and recorded", async (signal) => {
    const logs = scratch();
    // Node cannot tell death by a real-time signal from success.
    const script = "import subprocess, sys; print(subprocess.call(sys.argv[1:]))";
    const command = recording(logs, "sh", "-c", "echo ready; read line");
    const { child, done, sees } = start("python3", ["-c", script, INSTALLED, ...command]);
    await sees("ready");
    const all = descendants(child.pid);
    process.kill(pidOf(child.pid, "friday"), signal);
    expect((await done).lines).toEqual(["ready", `-${signal}`]);
    await until(() => !all.some(({ pid }) => isAlive(pid)));
    expect((await info(logs)).nodes[0].ending.kind).toBe("signalled");
    await expectVerified(logs);
  });

  test.each([
    ["the recorder", "the recorder"],
    ["the group", "the recorder"],
    ["the program", "the program"],
    ["the program", "the recorder"],
  ])("SIGSTOP to %s stops both, and SIGCONT to %s continues both", async (first, second) => {
    const { child, done, sees } = start(INSTALLED, recording(scratch(), program), { detached: true });
    await sees("ready");
    const both = [child.pid, pidOf(child.pid, "name-signals")];
    const pids = { "the recorder": both[0], "the group": -both[0], "the program": both[1] };
    process.kill(pids[first], "SIGSTOP");
    await until(() => both.every(isStopped));
    process.kill(pids[second], "SIGCONT");
    await until(() => !both.some(isStopped));
    child.stdin.end();
    expect(await done).toMatchObject({ status: 0, lines: ["ready", "got 18."] });
  });

  test("a signal that comes at once is not lost", async () => {
    const { child, done } = start(INSTALLED, recording(scratch(), "sleep", "1000"));
    await until(() => descendants(child.pid).length > 0);
    child.kill("SIGUSR2");
    expect((await done).signal).toBe("SIGUSR2");
  });

  test("a request to stop ends --until-failure", async () => {
    const command = ["record", "-o", scratch(), "--until-failure", "1000", "--", program];
    const { child, done, sees } = start(INSTALLED, command);
    await sees("ready");
    child.kill("SIGTERM");
    await sees("got 15.");
    child.stdin.end();
    expect((await done).stderr).toMatch(/none of 1 run failed/);
  });
});

test("job control works in a shell on a terminal", async () => {
  const logs = scratch();
  const pty = spawn("bash", ["--norc", "--noediting"], { env: { ...process.env, PS1: "prompt> ", HISTFILE: "" } });
  onTestFinished(() => pty.kill("SIGKILL"));
  let text = "";
  pty.onData((data) => (text += data));
  async function type(keys, pattern) {
    text = "";
    pty.write(keys);
    await until(
      () => pattern.test(text),
      () => text,
    );
  }
  await type(`${INSTALLED} record -o ${logs} -- sed -u s/a/b/\n1a\n`, /1b/);
  await type("\x1a", /Stopped .*record[^]*prompt> /);
  await type("bg; wait %1; jobs -l\n", /Stopped \(tty input\)[^]*prompt> /);
  await type("fg\n2a\n", /2b/);
  await type("\x03", /prompt> /);
  await type("echo status $?\n", /status 130/);
  await expectVerified(logs);

  await type(`${INSTALLED} record -o ${logs} -- ${compile("subjects/name-signals.c")}\n`, /ready/);
  await type("\x03", /got 2\./);
  pty.write("\x1c");
  await until(() => text.includes("got 3."));
  expect(text.match(/got \d+/g)).toEqual(["got 2", "got 3"]);
  await type("\x04", /prompt> /);
  await type(`${INSTALLED} record -o ${logs} -- stty tostop; stty -a\n`, / tostop /);
  expect(text).not.toMatch(/-tostop/);
});

test("it runs through a link of any name, and passes on other commands and failures", async () => {
  const link = join(scratch(), "fr");
  symlinkSync(INSTALLED, link);
  expect((await run(link, ["--version"])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
  expect((await run(link, recording(scratch(), "sh", "-c", "exit 42"))).status).toBe(42);
  expect((await run(link, ["record", "--help", "--", "true"])).stdout).toMatch(/--procfile/);
  expectRefusal(await run(link, recording(scratch(), "no-such-program")), 127, /command not found/);
  expect((await run(link, ["record", "-o", scratch(), "--for", "200ms", "--", "sleep", "1000"])).status).toBe(0);
});
