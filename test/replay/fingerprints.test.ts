import { closeSync, cpSync, openSync, readFileSync, readSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { describe, expect, test } from "vitest";
import { Chunk, EventHeader, FIRST_EVENT_OFFSET, StartEvent } from "../../src/agent/abi/log";
import { chunksIn } from "../../src/recording/events";
import { batch, compile, descendants, expectRefusal, nodeFolders, scratch } from "../helpers/friday";
import { expectVerified, record, startFriday, until, write } from "../helpers/friday";

const program = compile("subjects/drift.c");
const WORD = 8;

function withMemory(pid, use) {
  const fd = openSync(`/proc/${pid}/mem`, "r+");
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

const poke = (pid, address, byte) => withMemory(pid, (fd) => writeSync(fd, Buffer.of(byte), 0, 1, address));

function isWaiting(pid, gate) {
  const flag = Buffer.alloc(1);
  try {
    withMemory(pid, (fd) => readSync(fd, flag, 0, 1, gate));
  } catch {
    // It has ended, or has yet to map the program.
  }
  return flag[0] === 1;
}

async function recordDrift(how, mebibytes = 1) {
  const logs = join(scratch(), "logs");
  const recorder = startFriday(["record", "-o", logs, "--", program, String(mebibytes), how]);
  await recorder.sees("}\n");
  const places = JSON.parse(recorder.result.stdout);
  await until(() => isWaiting(places.pid, places.gate));
  poke(places.pid, places.gate + WORD, 1);
  await recorder.done;
  return { logs, places };
}

/** Lets the replay through the gate with `value`, after changing the byte at the place that `changed` names. */
async function replayDrift({ logs, places }, { changed, value = 1, command = ["verify", logs], env } = {}) {
  const replay = startFriday(command, { env });
  let node;
  const isAtGate = ({ pid, name }) => name === "friday-node" && isWaiting(pid, places.gate);
  await until(
    () => (node = descendants(replay.child.pid).find(isAtGate)),
    () => replay.result.stderr,
  );
  if (changed) poke(node.pid, places[changed], 0x55);
  poke(node.pid, places.gate + WORD, value);
  return replay.done;
}

async function expectChangeFound(recorded, changed, message, options = {}) {
  const result = await replayDrift(recorded, { changed, ...options });
  expectRefusal(result, 3, message);
  const [start, end] = /other memory there, between (0x\w+) and (0x\w+)/.exec(result.stderr).slice(1).map(Number);
  expect(recorded.places[changed]).toBeGreaterThanOrEqual(start);
  expect(recorded.places[changed]).toBeLessThan(end);
}

const expectSound = async (recorded, options) =>
  expect(await replayDrift(recorded, options)).toMatchObject({ status: 0, stderr: "" });

describe("one byte that no call reads is changed in a replaying node", () => {
  test.each([1, 100])("verify reports it in a heap of %d MiB, and nothing if it is left alone", async (mebibytes) => {
    const recorded = await recordDrift("exit", mebibytes);
    await expectSound(recorded);
    for (const place of ["small", "large", "untouched"])
      await expectChangeFound(recorded, place, /diverged in thread \d+ at event \d+: .* in the heap or other anon/);
  });

  test("the message names a binary's data and a stack, but what is below the stack pointer is dead", async () => {
    const recorded = await recordDrift("threads");
    await expectChangeFound(recorded, "data", /in the data of \S+\/drift/);
    await expectChangeFound(recorded, "stack", /in a stack/);
    await expectChangeFound(recorded, "threadStack", /in a stack/);
    await expectSound(recorded, { changed: "deadStack" });
  });

  test.each([
    ["exec", 100, /the log has (execve|getppid)\(/],
    ["last-thread", 100, /the log has (exit|getppid)\(/],
    ["fault", 100, /the log has SIGILL at/],
    ["abort", 100, /the log has (tgkill|getp?pid|gettid|rt_sigprocmask)\(/],
    ["child", 100, /node 2 /],
    ["killed", 1, /It last matched at event \d+|No earlier fingerprint/],
  ])("it is reported in a program that ends by: %s", async (how, mebibytes, message) =>
    expectChangeFound(await recordDrift(how, mebibytes), "large", message),
  );

  test("check and replay report it too, and FRIDAY_COMPARE_PAGES=0 does not", async () => {
    const recorded = await recordDrift("exit");
    const script = write(scratch(), "test.friday", "continue");
    await expectChangeFound(recorded, "small", /diverged/, { command: ["check", recorded.logs, script] });
    const command = ["replay", recorded.logs, "--batch", "-ex", "continue"];
    await expectChangeFound(recorded, "small", /diverged/, { command });
    await expectSound(recorded, { changed: "small", env: { FRIDAY_COMPARE_PAGES: "0" } });
  });

  test("on another make of processor stacks are not compared, and the rest is", async () => {
    const { logs: original, places } = await recordDrift("threads");
    const logs = scratch();
    cpSync(original, logs, { recursive: true });
    const path = join(nodeFolders(logs)[0], "events");
    const log = readFileSync(path);
    const start = log.subarray(FIRST_EVENT_OFFSET).subarray(0, EventHeader.read(log, FIRST_EVENT_OFFSET).size);
    const chunks = [...chunksIn(start.subarray(EventHeader.size + StartEvent.size))];
    chunks.find(({ kind }) => kind === Chunk.fingerprint).bytes[0] ^= 1;
    EventHeader.write({ checksum: crc32(start.subarray(EventHeader.offsets.kind)) }, start, 0);
    writeFileSync(path, log);
    for (const changed of ["stack", "threadStack"]) await expectSound({ logs, places }, { changed });
    await expectChangeFound({ logs, places }, "small", /another make of processor.*FRIDAY_COMPARE_PAGES=0/);
  });
});

test.each([
  ["exit", "getppid"],
  ["fault", "SIGILL"],
  ["handled-fault", "SIGILL"],
])("a register that differs is named, in a program that goes on to: %s", async (how, event) => {
  const recorded = await recordDrift(how);
  await expectSound(recorded);
  // A call's hash has one bit for each register, and that bit is not the same for this value and for 1.
  const message = `the log has ${event}.* other values in its registers there, at least in r12. They last matched at`;
  expectRefusal(await replayDrift(recorded, { value: 4 }), 3, new RegExp(message));
});

test("a replay that computes on for ever is given up, with a backtrace", async () => {
  const { logs } = await recordDrift("exit");
  const message = /the log has getppid.*, but the replay computes on and on at 0x[^]*pass_gate/;
  expectRefusal(await startFriday(["verify", logs]).done, 3, message);
});

test("a change by the user ends the comparing, in the nodes that share memory with that one too", async () => {
  const { logs } = await record([compile("subjects/shared-copy.c")]);
  await expectVerified(logs);
  const commands = ["break before_signal", "continue", "ts @1(*shared = 7)", "continue", "ts @2(copy)"];
  const replayed = await batch(logs, commands);
  expect(replayed, replayed.stderr).toMatchObject({ status: 0 });
  expect(replayed.lines.at(-1)).toBe("7");
});
