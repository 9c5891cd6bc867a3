import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { ROOT, expectRefusal, friday } from "../../helpers/friday";
import { orderCommand, ordered, orderedFiles, tree } from "../../helpers/traces";

const line = (second, message) => `2024-03-10 12:00:0${second},000 [main] INFO  a.B - ${message}\n`;
const hostsOf = ({ report }) => report.inputs.map(({ hosts }) => hosts.join());

describe("a file's host", () => {
  test("is its folder where names are the same", async () => {
    const { lines } = await orderedFiles({ "n1/app.log": line(1, "a") + line(3, "c"), "n2/app.log": line(2, "b") });
    expect(lines).toEqual(["main@n1 a", "main@n2 b", "main@n1 c"]);
  });

  test.each([
    [
      ["run/n1/var/log/app.log", "run/n2/var/log/app.log"],
      ["n1", "n2"],
    ],
    [
      ["eu/n1/app.log", "us/n1/app.log", "us/n2/app.log"],
      ["eu/n1", "us/n1", "us/n2"],
    ],
    [
      ["n1/app.log", "n1/gc.log", "n2/app.log", "n2/gc.log"],
      ["n1/app", "n1/gc", "n2/app", "n2/gc"],
    ],
    [
      ["n1/app.log", "n1/app.log.1", "n2/app.log.1"],
      ["n1", "n1", "n2"],
    ],
    [
      ["n1/web.log", "n2/web.txt", "db.log"],
      ["n1", "n2", "db"],
    ],
    [
      ["app.log", "app.1.log", "srv.node1.root.log.INFO.20240310-120000.77", `app-20240310${"1".repeat(60)}_x.log`],
      ["app", "app", "node1", `app-20240310${"1".repeat(60)}_x`],
    ],
    [
      ["app.log", "old/app.log.1"],
      ["app", "app"],
    ],
    [
      ["app.log", "app.log.2", "app.log-20240309", "app.log.2024-03-08", "app-2024-03-07T10-00-00.000.log"],
      Array(5).fill("app"),
    ],
    [
      ["postgresql-2024-03-10_000000.log", "postgresql-2024-03-11_000000.log"],
      ["postgresql", "postgresql"],
    ],
    [
      ["10.0.0.1.log", "10.0.0.2.log", "node.1.log", "node.2.log"],
      ["10.0.0.1", "10.0.0.2", "node.1", "node.2"],
    ],
    [
      [
        `shop_web-0_${"a".repeat(32)}/main/0.log`,
        `shop_web-0_${"a".repeat(32)}/main/1.log`,
        `db-0_shop_main-${"b".repeat(64)}.log`,
      ],
      ["web-0", "web-0", "db-0"],
    ],
  ])("in %j is %j", async (paths, hosts) => {
    expect(hostsOf(await orderedFiles(Object.fromEntries(paths.map((path) => [path, line(1, "a")]))))).toEqual(hosts);
  });

  test("is that of its events, unless the user names one", async () => {
    const path = join(tree({ syslog: "Jun 30 23:00:00 a app[1]: one\nJun 30 23:00:01 b app[1]: two\n" }), "syslog");
    expect(hostsOf(await ordered(path))).toEqual(["a,b"]);
    expect(hostsOf(await ordered(`web=${path}`))).toEqual(["web"]);
  });

  test("is not the host that a request asked for", async () => {
    const entry = (fields) => `${JSON.stringify({ ts: 1710072000, msg: "a", ...fields })}\n`;
    const files = {
      "a.log": entry({ host: "h" }),
      "b.log": entry({ host: "example.org", status: 200 }),
      "c.log": entry({}) + entry({ host: "peer" }),
    };
    expect(hostsOf(await orderedFiles(files))).toEqual(["h", "b", "c"]);
  });
});

test("rotated files keep their order where timestamps are equal", async () => {
  const { lines } = await orderedFiles({
    "app.log": line(1, "d"),
    "app.log.1": line(1, "c"),
    "app.log.10.gz": gzipSync(line(1, "a")),
    "app.log.2.gz": gzipSync(line(1, "b")),
  });
  expect(lines).toEqual([..."abcd"].map((message) => `main@app ${message}`));
});

describe("strace's files", () => {
  const CLIENT = "3<TCP:[192.0.2.1:4000->192.0.2.2:80]>";
  const SERVER = "4<TCP:[192.0.2.2:80->192.0.2.1:4000]>";

  test("of one name are two hosts, with messages between them", async () => {
    const result = await orderedFiles({
      "n1/app.strace": `7 1710072000.1 write(${CLIENT}, "ping", 4) = 4\n7 1710072000.4 read(${CLIENT}, "pong", 9) = 4\n`,
      "n2/app.strace": `7 1710072000.0 read(${SERVER}, "ping", 9) = 4\n7 1710072000.3 write(${SERVER}, "pong", 4) = 4\n`,
    });
    expect(hostsOf(result)).toEqual(["n1", "n2"]);
    expect(result.report.edges.message).toBe(2);
  });

  const connect = (pid) =>
    `${pid} 1710072001.0 connect(3<TCP:[${pid}00]>, {sa_family=AF_INET, sin_port=htons(80), sin_addr=inet_addr("127.0.0.1")}, 16) = 0\n`;
  const accept = (port) =>
    `5 1710072000.0 accept(3<TCP:[127.0.0.1:80]>, NULL, NULL) = 4<TCP:[127.0.0.1:80->127.0.0.1:${port}]>\n`;

  test("that lack the client's port give the connect edge where only one is possible, and say so", async () => {
    const { report, notes } = await orderedFiles({ "client.strace": connect(7), "server.strace": accept(4000) });
    expect(report.edges.connect).toBe(1);
    expect(notes).toEqual([
      expect.stringMatching(/^client.strace:1: the client's port .* matched by the server's address alone/),
    ]);
  });

  test("and otherwise say why there is none", async () => {
    const { report, notes } = await orderedFiles({
      "client.strace": connect(7) + connect(8),
      "server.strace": accept(4000) + accept(4001),
    });
    expect(report.edges.connect).toBe(0);
    expect(notes).toEqual([expect.stringMatching(/is not in the trace. It cannot be matched with 2 accepts/)]);
  });
});

describe("containers", () => {
  test("in docker compose's output are hosts, each with its own layout and stack traces", async () => {
    const { lines, report } = await orderedFiles({
      "compose.log": `Attaching to db-1, web-1
\x1b[36mweb-1  | \x1b[0m${line(1, "one")}db-1   | 1:M 10 Mar 2024 12:00:02.000 * two
web-1  | \tat a.B.run(B.java:7)
db-1   |
web-1 exited with code 0\n`,
    });
    expect(lines).toEqual(["main@web-1 one\n\tat a.B.run(B.java:7)", "1@db-1 two"]);
    expect(report.inputs[0]).toMatchObject({
      hosts: ["web-1", "db-1"],
      skipped: 2,
      layouts: expect.arrayContaining(["docker compose", "Redis"]),
    });
  });

  test("of one pod are threads, and a line without a time of its own has the runtime's", async () => {
    const { lines } = await orderedFiles({
      "all.log":
        "[pod/web-0/proxy] 2024-03-10T12:00:02.000000000Z two\n[pod/web-0/app] 2024-03-10T12:00:01.000000000Z one\n",
    });
    expect(lines).toEqual(["app@web-0 one", "proxy@web-0 two"]);
  });

  test("have the lines joined that the runtime has split", async () => {
    const { lines } = await orderedFiles({
      "cri.log": `2024-03-10T12:00:01.1Z stdout P {"ts":1710072001,"msg":"a long \n2024-03-10T12:00:02.1Z stderr F other\n2024-03-10T12:00:03.1Z stdout F line"}\n`,
    });
    expect(lines.toSorted()).toEqual(["log@cri a long line", "log@cri other"]);
  });
});

describe("a folder", () => {
  test("gives its logs at any depth, once each, and names what it leaves out", async () => {
    const cwd = tree({
      "n1/app.log": line(1, "a"),
      "n2/app.log": line(2, "b"),
      "n2/empty": "",
      README: "Hello.\n",
      ".git/x.log": line(3, "c"),
    });
    symlinkSync("app.log", join(cwd, "n1/current"));
    symlinkSync("..", join(cwd, "n1/up"));
    cpSync(join(ROOT, "test/recordings/version-1"), join(cwd, "recording"), { recursive: true });
    const { events, report } = await orderCommand(["."], { cwd });
    expect(events.map(({ thread }) => thread)).toEqual(["main@n1", "main@n2"]);
    expect(report.notes).toEqual([
      "recording is a recording, and is left out. Name it to read it.",
      "Left out, as friday does not know their format: README.",
    ]);
  });

  test("may be given a host, and none of its files is overwritten", async () => {
    const cwd = tree({ "logs/a.log": line(1, "a"), "logs/b.log": line(2, "b") });
    expect(hostsOf(await orderCommand(["web=logs"], { cwd }))).toEqual(["web", "web"]);
    expectRefusal(
      await friday(["order", "logs", "-o", "logs/a.log"], { cwd }),
      2,
      /is an input, and would be overwritten/,
    );
  });
});
