import { execFileSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { readFileSync, readdirSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import {
  FRIDAY,
  compile,
  expectRefusal,
  freePorts,
  friday,
  nodeFolders,
  record,
  run,
  scratch,
  start,
  until,
  write,
} from "../helpers/friday";
import { orderCommand, ordered, pairsOf } from "../helpers/traces";

const ROLES = ["server", "client"];
let binary, recorded;

const underStrace =
  (folder, ...flags) =>
  (role) => ["strace", ...flags, "-yy", "-o", join(folder, `${role}.strace`)];
const underFriday = (logs) => (role) => [process.execPath, FRIDAY, "record", "-o", logs, "--name", role, "--"];
const filesIn = (folder) => readdirSync(folder).map((name) => join(folder, name));

/** `prefixOf` gives the tracer's command for each role. */
async function exchange(prefixOf, port) {
  port ??= await freePorts(1);
  const launch = (role) => {
    const words = [...prefixOf(role), binary, role, String(port)];
    return start(words[0], words.slice(1), { stdio: ["ignore", "pipe", "pipe"] });
  };
  const server = launch("server");
  await server.sees("ready");
  const results = await Promise.all([launch("client").done, server.done]);
  expect(
    results.map(({ status }) => status),
    results[0].stderr,
  ).toEqual([0, 0]);
  return results;
}

/** Captures one port on loopback while `work` runs. Datagrams to the next port show when tshark has caught up. */
async function captured(work) {
  const port = await freePorts(2);
  const path = join(scratch(), "loopback.pcapng");
  const tshark = start("tshark", [
    "-i",
    "lo",
    "-f",
    `host 127.0.0.1 and portrange ${port}-${port + 1}`,
    "-w",
    path,
    "-l",
    "-P",
    "-T",
    "fields",
    "-e",
    "udp.payload",
  ]);
  const socket = createSocket("udp4");
  const caughtUp = (word) =>
    until(() => {
      expect(tshark.result.status, tshark.result.stderr).toBe(null);
      socket.send(word, port + 1, "127.0.0.1");
      return tshark.result.stdout.includes(Buffer.from(word).toString("hex"));
    });
  try {
    await caughtUp("begin");
    await work(port);
    await caughtUp("finish");
  } finally {
    socket.close();
    tshark.child.kill("SIGINT");
    await tshark.done;
  }
  return path;
}

/** The edges into these types, with each event named by its program, transport, type and count among those. */
function edgesInto(types, { events, byId }) {
  const counts = new Map();
  const names = new Map();
  for (const event of byId.filter(({ size }) => size !== 0)) {
    const kind = `${/@([a-z]+)/.exec(event.thread)[1]} ${event.socket_type ?? ""} ${event.type}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    names.set(event, `${kind} ${counts.get(kind)}`);
  }
  return pairsOf(events)
    .filter(([, to]) => types.includes(to.type) && names.has(to) && to.socket_type !== "SIGNAL")
    .map(([from, to]) => `${names.get(from)} > ${names.get(to)}`)
    .sort();
}
const messagesIn = (result) => edgesInto(["RCV", "ACCEPT"], result);
const printedIn = ({ events }) =>
  events.filter(({ type }) => type === "LOG").map(({ data, message }) => `${data.stream}: ${message}`);
const PRINTED = ["stdout: ready", "stdout: all received", "stderr: done"];

beforeAll(async () => {
  binary = compile("subjects/exchange.c", ["-pthread"]);
  const logs = join(scratch(), "logs");
  await exchange(underFriday(logs));
  recorded = { logs, ...(await orderCommand([logs])) };
});

test("a recording has the program's edges, its threads and its output", () => {
  const pairs = (from, to, numbers) => numbers.map(([a, b]) => `${from} ${a} > ${to} ${b}`);
  const inOrder = (count) => Array.from({ length: count }, (_, i) => [i + 1, i + 1]);
  expect(messagesIn(recorded)).toEqual(
    [
      ...pairs("client TCP CONNECT", "server TCP ACCEPT", inOrder(2)),
      ...pairs("client TCP SND", "server TCP RCV", [
        [1, 1],
        [1, 3],
        [2, 2],
        [2, 4],
        [3, 3],
        [3, 5],
      ]),
      ...pairs("server TCP SND", "client TCP RCV", inOrder(1)),
      ...pairs("client UDP SND", "server UDP RCV", inOrder(3)),
      ...pairs("server UDP SND", "client UDP RCV", inOrder(3)),
      ...pairs("client PIPE SND", "client PIPE RCV", inOrder(1)),
    ].sort(),
  );
  expect(recorded.report).toMatchObject({ threads: 4, edges: { fork: 2, join: 2 }, timestamps: { broken: 0 } });
  expect(printedIn(recorded)).toEqual(PRINTED);
  const server = recorded.events.filter(
    ({ thread, socket_type }) => thread.endsWith("@server") && socket_type !== "UNIX",
  );
  const at = server.findIndex(({ message }) => message === "all received");
  expect(server.slice(at - 1, at + 2).map(({ type }) => type)).toEqual(["RCV", "LOG", "SND"]);
});

test("strace and tshark give the recording's edges, and the payloads that strace cut", async () => {
  const folder = scratch();
  const capture = await captured((port) => exchange(underStrace(folder, "-f", "-ttt", "-T"), port));
  const traced = await orderCommand([...filesIn(folder), capture]);
  expect(messagesIn(traced)).toEqual(messagesIn(recorded));
  expect(traced.report).toMatchObject({ edges: { fork: 2, join: 2, close: 1 }, unmatched: { receives: 0 } });
  expect(printedIn(traced)).toEqual(PRINTED);
  const payloads = ({ byId }) =>
    byId
      .filter(({ type, thread, size }) => type === "RCV" && size && thread.endsWith("@server"))
      .map(({ payload }) => payload);
  const expected = [
    "012345",
    "a reque",
    "6789abcd",
    "st that is longer than the 32 bytes which strace shows of it",
    "efghij",
    "ping1",
    "ping2",
    "ping3",
  ];
  expect(payloads(traced)).toEqual(expected);
  expect(payloads(await ordered(filesIn(folder)))[3]).toHaveLength(32);
  expect(traced.events.filter(({ payload_hex: hex }) => hex === "0001ff22")).toHaveLength(2);

  const classic = join(scratch(), "classic.pcap");
  execFileSync("editcap", ["-F", "pcap", capture, classic]);
  expect(
    payloads(await ordered([...filesIn(folder), write(scratch(), "c.gz", gzipSync(readFileSync(classic)))])),
  ).toEqual(expected);
  truncateSync(classic, statSync(classic).size - 5);
  const cut = await ordered([...filesIn(folder), classic]);
  expect(payloads(cut)).toEqual(expected);
  expect(cut.report.notes).toContainEqual(expect.stringContaining("the capture is cut off"));
  expectRefusal(await friday(["order", capture]), 2, /A capture only adds payloads/);
  expectRefusal(await friday(["order", capture], { env: { FRIDAY_TSHARK: "/nonexistent" } }), 2, /takes tshark/);
});

test.each([["-f -tt"], ["-ff -ttt"], ["-ff -tt -T -xx -s 4096"], ["-f -ttt -i -v"]])(
  "strace %s gives the same edges",
  async (flags) => {
    const folder = scratch();
    await exchange(underStrace(folder, ...flags.split(" ")));
    const traced = await ordered(filesIn(folder));
    expect(traced.report.inputs.map(({ skipped }) => skipped)).not.toContainEqual(expect.toSatisfy(Boolean));
    expect(
      edgesInto(["RCV", "ACCEPT", "START", "JOIN"], traced).map((edge) => edge.replace(/(START|END) \d/, "$1")),
    ).toEqual(
      edgesInto(["RCV", "ACCEPT", "START", "JOIN"], recorded).map((edge) => edge.replace(/(START|END) \d/, "$1")),
    );
  },
);

test("a recorded server, a client under strace and a capture make one order", async () => {
  const folder = scratch();
  const logs = join(scratch(), "logs");
  const tracer = (role) => (role === "server" ? underFriday(logs) : underStrace(folder, "-f", "-tt"))(role);
  const capture = await captured((port) => exchange(tracer, port));
  const mixed = await orderCommand([logs, ...filesIn(folder), capture]);
  expect(messagesIn(mixed)).toEqual(messagesIn(recorded));
  expect(mixed.events.filter(({ position, payload }) => position && payload).map(({ payload }) => payload)).toEqual(
    expect.arrayContaining(["6789abcd", "ping3", "pong2"]),
  );
});

test("strace's standard error is read too, where it names threads only some of the time", async () => {
  const script = "exec >/dev/null; echo one | cat; sleep 9 & kill $!; wait";
  const { stderr } = await run("strace", ["-f", "-tt", "-yy", "sh", "-c", script]);
  const { report, events } = await ordered(write(scratch(), "shell", stderr));
  expect(report).toMatchObject({
    threads: 4,
    edges: { fork: 3, join: 3, message: 1, signal: 1 },
    inputs: [{ skipped: 0 }],
  });
  expect(events[0].thread).toMatch(/^\d+@shell$/);
});

test("Unix sockets, IPv6, peeks and connections that do not block are matched", async () => {
  const program = `
import socket, sys
def talk(a, b):
    a.send(b"one"); b.recv(2, socket.MSG_PEEK); b.recv(9)
listener = socket.create_server(("::ffff:127.0.0.1", 0), family=socket.AF_INET6, dualstack_ipv6=True)
client = socket.socket(); client.setblocking(False); client.connect_ex(("127.0.0.1", listener.getsockname()[1]))
server = listener.accept()[0]; talk(client, server); client.shutdown(socket.SHUT_WR); server.recv(1)
for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM: talk(*socket.socketpair(type=kind))
listener = socket.socket(socket.AF_UNIX); listener.bind(sys.argv[1]); listener.listen()
client = socket.socket(socket.AF_UNIX); client.connect(sys.argv[1]); client.send(b"early"); listener.accept()[0].recv(9)`;
  const path = join(scratch(), "python.strace");
  expect(
    await run("strace", ["-f", "-ttt", "-yy", "-o", path, "/usr/bin/python3", "-c", program, `${path}.socket`]),
  ).toMatchObject({ status: 0 });
  const twice = (text) => [text, text];
  expect(
    pairsOf((await ordered(path)).events).map(([from, to]) => `${from.socket_type} ${from.type} ${to.type}`),
  ).toEqual([
    "TCP CONNECT ACCEPT",
    ...twice("TCP SND RCV"),
    "TCP SHUTDOWN RCV",
    ...twice("UNIX SND RCV"),
    ...twice("UNIX-DGRAM SND RCV"),
    "UNIX CONNECT ACCEPT",
    "UNIX SND RCV",
  ]);
});

test.each([
  [["-f", "-yy"], /without times. Trace with: strace -f -ttt/],
  [["-f", "-ttt"], /client.strace:\d+: the sockets have no addresses/],
])("strace %j is refused with the flags that are missing", async (flags, message) => {
  const folder = scratch();
  await exchange((role) => ["strace", ...flags, "-o", join(folder, `${role}.strace`)]);
  expectRefusal(
    await friday(["order", ...ROLES.toReversed().map((role) => join(folder, `${role}.strace`))]),
    2,
    message,
  );
});

test("a recording's order is read again with the same edges, and --no-replay and --to leave parts out", async () => {
  expect((await ordered(write(scratch(), "again.json", recorded.text))).edges).toEqual(recorded.edges);
  expect(printedIn(await orderCommand([recorded.logs, "--no-replay"]))).toEqual([]);
  const clock = recorded.events.find(({ type }) => type === "ACCEPT").timestamp - recorded.events[0].timestamp;
  expect(printedIn(await orderCommand([recorded.logs, "--to", `${clock}us`]))).toEqual(PRINTED.slice(0, 1));
  expect(printedIn(await orderCommand([recorded.logs, "--from", `${clock}us`]))).toEqual(PRINTED.slice(1));
});

test("a damaged recording is ordered as far as it goes, with the status 3", async () => {
  const { logs } = await record(["sh", "-c", "echo first; echo second"]);
  const events = join(nodeFolders(logs)[0], "events");
  truncateSync(events, statSync(events).size - 8);
  const result = await friday(["order", logs]);
  expectRefusal(result, 3, /recording damaged/);
  expect(printedIn({ events: JSON.parse(result.stdout) })).toContain("stdout: first");
});
