import { cpSync, mkdirSync, readFileSync, readdirSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  FRIDAY,
  batch,
  check,
  compile,
  expectRefusal,
  friday,
  info,
  nodeFolders,
  record,
  run,
  scratch,
  write,
} from "../helpers/friday";

describe("a syscall that cannot be captured", () => {
  test("is named when recorded, in info and in replay, and the program runs on", async () => {
    const recorded = await record([compile("subjects/uncaptured.c")]);
    expect(recorded).toMatchObject({ status: 7, stdout: "progress 2\n" });
    expect(recorded.stderr).toMatch(/cannot capture the syscall modify_ldt.*runs on/);
    expect((await friday(["info", recorded.logs])).stdout).toContain("modify_ldt(0, 0, 0");
    expectRefusal(await friday(["verify", recorded.logs]), 3, /modify_ldt/);
    const replayed = await batch(recorded.logs, ["continue", "ts @(progress)"]);
    expectRefusal(replayed, 3, /ends here: cannot capture the syscall modify_ldt/);
    expect(replayed.stdout).toBe("1\n");
  });
});

test("when the log cannot grow, the program runs on and the part before replays", async () => {
  const logs = scratch();
  const script =
    'ulimit -f 8192; exec "$@" record -o "$0" -- dd if=/dev/zero of=/dev/null bs=64k count=400 status=noxfer';
  const recorded = await run("sh", ["-c", script, logs, process.execPath, FRIDAY]);
  expect(recorded.status).toBe(0);
  expect(recorded.stderr).toMatch(/the log could not be written: file too large[^]*400\+0 records out/);
  expectRefusal(await friday(["verify", logs]), 3, /\d{3} events replayed; recording cut short/);
});

describe("a divergence is never hidden", () => {
  const program = compile("subjects/diverge.c");

  test.each([
    [
      "output",
      /node 1 \(diverge\).* diverged in thread \d+ at event \d+: the log has write\(1, .*wrote different bytes/,
    ],
    ["loop", /the log has a preemption at 0x\w+, but the replay computes on and on .* but other memory at/],
    ["argument", /diverged in thread \d+ at event \d+: the log has lseek\(0, .*but the replay called lseek\(0, /],
  ])("in its %s", async (kind, message) => {
    const { logs } = await record([program, kind]);
    expectRefusal(await friday(["verify", logs]), 3, message);
    expectRefusal(await check(logs, "continue"), 3, message);
    const replayed = await batch(logs, ["continue", "backtrace"]);
    expectRefusal(replayed, 3, message);
    expect(replayed.stdout).toMatch(/main .*diverge.c/);
  });
});

describe("a folder that is not a valid recording", () => {
  let original;
  beforeAll(async () => {
    original = (await record([compile("subjects/values.c")])).logs;
  });

  function copy() {
    const logs = scratch();
    cpSync(original, logs, { recursive: true });
    const [node] = nodeFolders(logs);
    return { logs, events: join(node, "events"), metadata: join(node, "node.json") };
  }

  function flip(path, offset) {
    const bytes = readFileSync(path);
    bytes[offset < 0 ? bytes.length + offset : offset] ^= 1;
    writeFileSync(path, bytes);
  }

  test.each(["info", "verify", "replay"])("%s says what is wrong with it", async (command) => {
    const folder = scratch();
    expectRefusal(await friday([command, join(folder, "absent")]), 2, /absent: no such folder/);
    expectRefusal(await friday([command, folder]), 2, /is empty/);
    expectRefusal(await friday([command, write(folder, "notes.txt", "")]), 2, /it is not a folder/);
    expectRefusal(await friday([command, folder]), 2, /is not a friday recording/);
    mkdirSync(join(folder, "nodes"));
    expectRefusal(await friday([command, folder]), 2, /holds no recorded node/);
    const { logs, metadata } = copy();
    writeFileSync(metadata, JSON.stringify({ ...JSON.parse(readFileSync(metadata, "utf8")), version: 99 }));
    expectRefusal(await friday([command, logs]), 2, /format version 99, from a newer friday/);
  });

  test.each([
    ["a flipped bit", ({ events }) => flip(events, -20), /events is damaged in the event at byte \d+/],
    ["a truncated log", ({ events }) => truncateSync(events, statSync(events).size - 9), /events is truncated/],
    ["a changed header", ({ events }) => flip(events, 17), /header of .*events is damaged/],
  ])("%s is named, and the part before it replays", async (_, damage, message) => {
    const recording = copy();
    damage(recording);
    expectRefusal(await friday(["verify", recording.logs]), 3, message);
    expect((await info(recording.logs)).nodes[0].ending.kind).toBe("damaged");
    const checked = await check(recording.logs, "break add { print(@(shadowed)) }");
    expectRefusal(checked, 3, message);
    expect(checked.lines.slice(0, 5)).toEqual(["0", "1", "2", "3", "4"]);
  });

  test.each([
    [
      "a changed stored file",
      ({ logs }) => readdirSync(join(logs, "files")).forEach((file) => flip(join(logs, "files", file), -1)),
      /stored copy of .*values/,
    ],
    [
      "a missing stored file",
      ({ logs }) => rmSync(join(logs, "files"), { recursive: true }),
      /stored copy of .*values.*no such file/,
    ],
    ["a missing log", ({ events }) => rmSync(events), /events cannot be read/],
    ["an empty log", ({ events }) => truncateSync(events), /events is damaged/],
    ["broken metadata", ({ metadata }) => writeFileSync(metadata, "{"), /node.json is damaged/],
  ])("%s is named", async (_, damage, message) => {
    const recording = copy();
    damage(recording);
    expectRefusal(await friday(["verify", recording.logs]), 3, message);
    expectRefusal(await batch(recording.logs, ["continue", "info nodes", "backtrace"]), 3, message);
  });
});
