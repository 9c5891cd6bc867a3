/** `sender` names the right send, or says that it cannot tell. */
import { execFileSync } from "node:child_process";
import { closeSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { openRecording } from "../../dist/src/recording/recording.js";
import { itemsOf } from "../../dist/src/support/collections.js";
import { binaryOf, recordProgram, SEEDS, sendersOf } from "../helpers/causality";
import {
  batch,
  expectRefusal,
  freePorts,
  friday,
  FRIDAY,
  info,
  printed,
  record,
  scratch,
  start,
} from "../helpers/friday";

const stackOfSender = async (logs) => (await batch(logs, ["break got", "continue", "sender"])).stdout;

test.each(["plain", "gso", "cork", "errqueue", "oob", "oob-read", "oob-inline", "fastopen", "discard"])(
  "a socket with %s has no outside input, and the right sender",
  async (mode) => {
    const { logs, recording } = await recordProgram("socket-options", mode, await freePorts(1));
    expect(recording.messages).toMatchObject({ outside: 0, uncertain: 0 });
    expect(await stackOfSender(logs)).toMatch(/ in second \(/);
  },
);

test.each([
  ["closed", "second_writer"],
  ["kept", "first_writer"],
])("what is read from a FIFO that was %s is from %s", async (mode, writer) => {
  const { logs } = await recordProgram("reopened-fifo", mode);
  expect(await stackOfSender(logs)).toContain(` in ${writer} (`);
});

test("what an unrecorded process writes to a FIFO does not shift the recorded senders", async () => {
  const cwd = scratch();
  const logs = join(cwd, "logs");
  execFileSync("mkfifo", ["fifo"], { cwd });
  const fifo = openSync(join(cwd, "fifo"), "r+");
  onTestFinished(() => closeSync(fifo));
  writeSync(fifo, "outside");
  const script = "(printf written >fifo); (printf another >fifo); dd if=fifo bs=7 count=3 status=none";
  expect(await record(["sh", "-c", script], { cwd, logs })).toMatchObject({ stdout: "outsidewrittenanother" });
  const senders = openRecording(logs).nodes.flatMap(sendersOf);
  expect(senders.map((end) => end.node?.name ?? end)).toEqual(["outside", "sh/1", "sh/2"]);
});

test("each prefork worker's request is from the thread that asked", async () => {
  const { logs, recording } = await recordProgram("prefork");
  const [client, ...workers] = recording.nodes;
  const script = `break ask { print("ask", @(id)) }\nbreak got { print(__NODE__, @(id)) }`;
  const hits = (await printed(logs, script)).map((line) => line.split(" "));
  const idsOf = (who) => hits.filter(([name]) => name === String(who)).map(([, id]) => id);
  const asked = new Map([...itemsOf(client.links.slicesThat("send"))].map((slice, i) => [slice, idsOf("ask")[i]]));
  expect(asked.size).toBe(400);
  for (const worker of workers)
    expect(sendersOf(worker).map(({ position }) => asked.get(position.slice))).toEqual(idsOf(worker.id));
  expect(recording.messages).toMatchObject({ matched: 800, outside: 0, uncertain: 0 });
});

test("two containers with the same pids and socket names are kept apart", async () => {
  const logs = join(scratch(), "logs");
  const containers = [];
  for (const name of ["a", "b"]) {
    const recorder = [process.execPath, FRIDAY, "record", "-o", logs, "--name", name, "--", binaryOf("container")];
    containers.push(start("unshare", ["-rpfn", "--mount-proc", "--kill-child", ...recorder]));
    await containers.at(-1).sees("sent");
  }
  // The one that has connected last accepts first.
  for (const { child, done } of containers.reverse()) {
    child.stdin.end();
    expect(await done).toMatchObject({ status: 0 });
  }
  const parents = openRecording(logs).nodes.filter(({ origin }) => !origin);
  expect(parents.map((node) => sendersOf(node).at(-1).node.name)).toEqual(["a/1", "b/1"]);
});

const CHANNELS = ["pipe", "stream", "sequenced", "datagram", "udp", "queue", "connections"];

describe.each(SEEDS)("with several writers and readers, and seed %i", (seed) => {
  test.each(CHANNELS)("each numbered message over %s has its sender", async (channel) => {
    const { lines, nodeOf } = await recordProgram("crowd", channel, seed, await freePorts(1));
    expect(lines).toHaveLength(3);
    for (const [reader, ...messages] of lines.map((line) => line.split(" "))) {
      const named = sendersOf(nodeOf(reader)).map(({ node, position }) => {
        const sends = node && [...itemsOf(node.links.slicesThat("send"))];
        return node ? `${node.metadata.pid}:${sends.indexOf(position.slice)}` : "not known";
      });
      expect(named).toEqual(messages);
    }
  });
});

test("equal datagrams from two senders, one of which is never read, have an uncertain sender", async () => {
  const { logs } = await recordProgram("equal-datagrams", await freePorts(1));
  const refused = await batch(logs, ["break got", "continue", "sender"]);
  expectRefusal(refused, 2, /has an uncertain sender.*\n {2}node 2 .*: goto 2:.*\n {2}node 3 .*: goto 3:/);
  const there = /goto (3:.*)/.exec(refused.stderr)[0];
  const followed = await batch(logs, [there, "backtrace", "receiver"]);
  expect(followed.stdout).toMatch(/ in announce \(/);
  expectRefusal(followed, 2, /has an uncertain receiver.*\n {2}node 1 /);
  expect((await info(logs)).messages).toEqual({ matched: 1, outside: 0, uncertain: 1, contradictory: 0 });
  expect((await friday(["info", logs])).stdout).toContain("Uncertain senders: 1 message ");
  expect(openRecording(logs).nodes[0].links.causes.at(-1).kind).toBe("process");
});
