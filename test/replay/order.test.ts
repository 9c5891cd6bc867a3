import { createSocket } from "node:dgram";
import { cpSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { EventHeader, FIRST_EVENT_OFFSET } from "../../src/agent/abi/log";
import {
  FRIDAY,
  batch,
  check,
  compile,
  expectRefusal,
  expectVerified,
  freePorts,
  info,
  nodeFolders,
} from "../helpers/friday";
import { lineOf, printed, record, run, scratch, startFriday, until } from "../helpers/friday";
import { recordTokenRing } from "../helpers/systems";

const ONE_HOLDER = `invariant "at most one node holds the token" watch has_token {
  return __ALL__.filter(n => @n(has_token)).length <= 1
}`;

/** Makes a node look as if it had been recorded on another host, whose clock is off by `seconds`. */
function moveToSkewedHost(folder, seconds) {
  const metadata = JSON.parse(readFileSync(join(folder, "node.json"), "utf8"));
  writeFileSync(join(folder, "node.json"), JSON.stringify({ ...metadata, host: `host${seconds}` }));
  const log = readFileSync(join(folder, "events"));
  const { size, checksum, kind, time } = EventHeader.offsets;
  for (let at = FIRST_EVENT_OFFSET; at < log.length; at += log.readUInt32LE(at + size)) {
    log.writeBigUInt64LE(log.readBigUInt64LE(at + time) + BigInt(seconds * 1e9), at + time);
    log.writeUInt32LE(crc32(log.subarray(at + kind, at + log.readUInt32LE(at + size))), at + checksum);
  }
  writeFileSync(join(folder, "events"), log);
}

describe.each(["udp", "tcp"])("a token ring over %s, whose binary has been deleted", (transport) => {
  let ring;
  beforeAll(async () => {
    ring = await recordTokenRing({ transport });
  });

  test("gives the final values that the live run printed", async () => {
    const script = 'finally { for (const { id } of __NODES__) print("total", @id(total), "token", @id(token)) }';
    expect(await printed(ring.logs, script)).toEqual(ring.finalLines);
    expect((await info(ring.logs)).messages).toEqual({ matched: 40, outside: 0, uncertain: 0, contradictory: 0 });
  });

  test("has at most one holder at every hit, even with clocks that differ by minutes", async () => {
    const skewed = scratch();
    cpSync(ring.logs, skewed, { recursive: true });
    nodeFolders(skewed).forEach((folder, i) => moveToSkewedHost(folder, [0, 300, -200, 7][i]));
    for (const logs of [ring.logs, skewed]) {
      const result = await check(logs, `${ONE_HOLDER}\nwatch has_token { if (__NEW__) print(__NODE__) }`, ["--json"]);
      const { status, invariants, output } = JSON.parse(result.stdout);
      expect({ status, invariants }).toMatchObject({ status: 0, invariants: [{ evaluations: 80, violations: 0 }] });
      expect(output.join("")).toBe("1234".repeat(10));
    }
  });
});

test("a ring that passes the token before letting go of it is caught", async () => {
  const { logs } = await recordTokenRing({ rounds: 3, env: { TWO_TOKENS: "1" } });
  const { status, stdout } = await check(logs, ONE_HOLDER);
  expect(stdout).toMatch(
    /violated on node \d \(n\d\) at clock \d+\.\d{6}s: has_token\nOld value = 0\nNew value = 1\nin main at .*token-ring.c:\d+/,
  );
  expect(status).toBe(1);
});

describe("one recording", () => {
  const HITS =
    "watch has_token, total { print(__NODE__, __LOGICALCLOCK__, __OLD__, __NEW__) }\nbreak random32 { print(__NODE__, @(token)) }";
  let ring;
  beforeAll(async () => {
    ring = await recordTokenRing();
  });

  test("gives the same hits in the same order in ten replays", async () => {
    const first = await printed(ring.logs, HITS);
    expect(first).toHaveLength(4 * 10 * 4);
    for (let i = 1; i < 10; i++) expect(await printed(ring.logs, HITS)).toEqual(first);
  });

  test("gives a subset of its nodes the hits and clocks that they have in the whole", async () => {
    const all = await printed(ring.logs, HITS);
    expect(await printed(ring.logs, HITS, ["--nodes", "2,n4"])).toEqual(all.filter((line) => /^[24] /.test(line)));
    expectRefusal(await check(ring.logs, "finally { @1(total) }", ["--nodes", "2"]), 2, /node 1 is not in this replay/);
    expectRefusal(await check(ring.logs, "", ["--nodes", "2,9"]), 2, /there is no node 9. The nodes are 1-4/);
  });

  test("sends no packet in replay", async () => {
    const received = [];
    const sockets = [0, 1, 2, 3].map(() => createSocket("udp4").on("message", (bytes) => received.push(String(bytes))));
    await Promise.all(
      sockets.map((socket, i) => new Promise((resolve) => socket.bind(ring.port + i, "127.0.0.1", resolve))),
    );
    await expectVerified(ring.logs);
    expect((await batch(ring.logs, ["continue"])).status).toBe(0);
    // Anything that the replay had sent would be ahead of these.
    for (const i of sockets.keys()) sockets[0].send("marker", ring.port + i, "127.0.0.1");
    await until(() => received.length >= 4);
    for (const socket of sockets) socket.close();
    expect(received).toEqual(Array(4).fill("marker"));
  });

  test("advances by logical time, and knows which nodes are running", async () => {
    const { nodes } = await info(ring.logs);
    const allWaiting = Math.min(...nodes.map((node) => node.endClock)) - 1;
    const script = `ts print(__ALL__, __LOGICALCLOCK__)
      advance ${allWaiting}us
      ts print(__ALL__, __LOGICALCLOCK__, Math.abs(@2(__REALCLOCK__) - Date.now() * 1000) < 3600e6)
      continue
      ts print(__ALL__, __NODES__[1])`;
    const { host, pid } = nodes[1];
    expect(await printed(ring.logs, script)).toEqual([
      "[] 0",
      `[ 1, 2, 3, 4 ] ${allWaiting} true`,
      `[] { id: 2, name: 'n2', host: '${host}', pid: ${pid}, addresses: [ '127.0.0.1:${ring.port + 1}' ] }`,
    ]);
  });

  test("moves the other nodes while one steps over a receive", async () => {
    const line = lineOf("subjects/token-ring.c", "rounds_done > 0");
    const commands = [
      `1 tbreak token-ring.c:${line} if rounds_done == 5`,
      "continue",
      "watch total { print('total of', __NODE__, @(rounds_done + 0), @1(rounds_done + 0)) }",
      "next",
      "ts print('now', __NODE__, @(token) === @4(token), @(index))",
    ];
    const { lines, status } = await batch(ring.logs, commands);
    expect(lines.at(-2)).toMatch(/has_token = 1;/);
    expect(lines.at(-1)).toBe("now 1 true 0");
    expect(status).toBe(0);
  });
});

test("a replay changes none of the program's files", async () => {
  const cwd = scratch();
  const { logs } = await record(["bash", "-c", "echo new >created; echo more >>kept"], { cwd });
  await run("sh", ["-c", "rm created; echo other >kept"], { cwd });
  await expectVerified(logs);
  expect((await batch(logs, ["continue"], { cwd })).status).toBe(0);
  expect(readdirSync(cwd)).toEqual(["kept"]);
  expect(readFileSync(join(cwd, "kept"), "utf8")).toBe("other\n");
});

test.each([
  "inet-stream",
  "inet-dgram",
  "inet6-stream",
  "inet6-dgram",
  "mapped-stream",
  "mapped-dgram",
  "unix-stream",
  "unix-dgram",
  "unix-seq",
])("over %s, from folders merged by copying, nobody sees a message before it is sent", async (kind) => {
  const binary = compile("subjects/conversation.c");
  const address = kind.startsWith("unix") ? join(scratch(), "socket") : String(await freePorts(1));
  const logs = scratch();
  const server = startFriday(["record", "-o", logs, "--name", "server", "--", binary, kind, address, "server"]);
  await server.sees("ready");
  const client = await record([binary, kind, address, "client"], { name: "client" });
  expect([client.status, (await server.done).status]).toEqual([0, 0]);
  moveToSkewedHost(nodeFolders(client.logs)[0], 120);
  cpSync(client.logs, logs, { recursive: true });

  const { messages, hosts } = await info(logs);
  expect(messages).toMatchObject({ matched: 40, outside: 0 });
  expect(hosts.map(({ skew }) => Math.round(skew / 1e6))).toEqual([0, -120]);
  const script = 'watch received { const other = __NODE__ === 1 ? "server" : "client"; print(@other(sent) - __NEW__) }';
  expect(await printed(logs, script)).toEqual(Array(40).fill("0"));
});

test("a pipe joins two recorded commands, and what else they read is outside input", async () => {
  const logs = scratch();
  const script = 'echo hello | "$@" record -o "$0" -- cat | "$@" record -o "$0" -- wc -c';
  expect((await run("sh", ["-c", script, logs, process.execPath, FRIDAY])).stdout).toBe("6\n");
  expect((await info(logs)).messages).toMatchObject({ matched: 1, outside: 1 });
});
