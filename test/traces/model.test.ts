import fc from "fast-check";
import { expect, test } from "vitest";
import { EVENT_TYPES, indexTrace, readTrace, toShiviz, orderTrace } from "../../dist/src/traces/index.js";
import { generate } from "../../dist/bench/workload.js";
import { scratch, write } from "../helpers/friday";
import { ordered, route, tazFile } from "../helpers/traces";

const CLIENT = "192.0.2.1:4000";
const OTHER = "192.0.2.1:4001";
const SERVER = "192.0.2.2:80";
const on = (thread, type, fields) => ({ thread, type, ...fields });
const client = (type, size, from = CLIENT) => on("1@client", type, { ...route(from, SERVER), size });
const server = (type, size, from = CLIENT) => on("1@server", type, { ...route(from, SERVER), size });
const edgesOf = async (events, options) => (await ordered(tazFile(events), options)).edges;
const seeded = { seed: 20070411, numRuns: 100 };

test("sends of 10 and 10 bytes that are read as 6, 8 and 6 make four edges", async () => {
  const { edges, byId } = await ordered(
    tazFile([client("SND", 10), client("SND", 10), server("RCV", 6), server("RCV", 8), server("RCV", 6)]),
  );
  expect(edges).toEqual(["0>2", "0>3", "1>3", "1>4"]);
  expect(byId[3]).toMatchObject({ id: 3, timestamp: "4", dependency: "1", dependencies: ["0", "1"] });
  expect(byId[0]).toMatchObject({ order: 0, dependency: null, dependencies: [] });
});

test("a send is linked to exactly the receives that got one of its bytes", async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 6 }), { minLength: 1, maxLength: 6 });
  const property = fc.asyncProperty(sizes, sizes, async (sent, received) => {
    const owners = (all, first) => all.flatMap((size, i) => Array(size).fill(first + i));
    const readers = owners(received, sent.length);
    const expected = new Set(
      owners(sent, 0).flatMap((send, byte) => (byte in readers ? [`${send}>${readers[byte]}`] : [])),
    );
    const events = [...sent.map((size) => client("SND", size)), ...received.map((size) => server("RCV", size))];
    expect(await edgesOf(events)).toEqual([...expected].sort());
  });
  await fc.assert(property, seeded);
});

test("partial reads on two sockets stay apart", async () => {
  const reads = [CLIENT, OTHER, CLIENT, OTHER].map((from) => server("RCV", 5, from));
  expect(await edgesOf([client("SND", 10), client("SND", 10, OTHER), ...reads])).toEqual(["0>2", "0>4", "1>3", "1>5"]);
});

test("a port that is used again is a new connection, and a repeated CONNECT is not", async () => {
  const use = (sent, read) => [client("CONNECT"), server("ACCEPT"), client("SND", sent), server("RCV", read)];
  expect(await edgesOf([...use(10, 4), ...use(5, 5)])).toEqual(["0>1", "2>3", "4>5", "6>7"]);
  expect(
    await edgesOf([client("CONNECT"), server("ACCEPT"), client("CONNECT"), client("SND", 1), server("RCV", 1)]),
  ).toContain("3>4");
});

test("an ACCEPT may name its own address first, or only the socket", async () => {
  const { socket } = route(CLIENT, SERVER);
  for (const accept of [route(SERVER, CLIENT), { socket }])
    expect(
      await edgesOf([
        on("1@client", "CONNECT", { socket }),
        on("2@server", "ACCEPT", accept),
        client("SND", 1),
        server("RCV", 1),
      ]),
    ).toEqual(["0>1", "2>3"]);
});

test("each host has its own loopback", async () => {
  const local = { ...route("127.0.0.1:4000", "127.0.0.1:80"), size: 1 };
  expect(
    await edgesOf([on("1@a", "SND", local), on("1@b", "SND", local), on("2@b", "RCV", local), on("2@a", "RCV", local)]),
  ).toEqual(["0>3", "1>2"]);
});

test("the bytes moved count, and not the buffer's size", async () => {
  const read = (moved) => ({ ...server("RCV", 512), returned_value: moved });
  expect(await edgesOf([client("SND", 3), client("SND", 3), read(-1), read(3), read(3)])).toEqual(["0>3", "1>4"]);
});

test("a close is a cause only of the end of the stream", async () => {
  const start = [client("SND", 1), server("RCV", 1), client("CLOSE")];
  expect(await edgesOf([...start, server("RCV", 0)])).toEqual(["0>1", "2>3"]);
  expect(await edgesOf([...start, server("SHUTDOWN"), server("RCV", 0)])).toEqual(["0>1"]);
});

test("datagrams go by their ids, in whatever order they arrive", async () => {
  const datagram = (thread, type, message) => on(thread, type, { ...route(CLIENT, SERVER, "UDP"), size: 4, message });
  const events = [
    ...[1, 2, 3].map((id) => datagram("a", "SND", id)),
    datagram("b", "RCV", "3"),
    datagram("b", "RCV", "1"),
  ];
  expect(await ordered(tazFile(events))).toMatchObject({
    edges: ["0>4", "2>3"],
    report: { unmatched: { sends: 1, receives: 0 } },
  });
});

test("a child needs no START or END, and its name can be used again", async () => {
  const life = [on("p", "CREATE", { child: "c" }), on("c", "LOG"), on("c", "END"), on("p", "JOIN", { child: "c" })];
  expect(await edgesOf([...life, ...life, on("p", "CREATE", { child: "unseen" })])).toEqual([
    "0>1",
    "2>3",
    "4>5",
    "6>7",
  ]);
  const endless = life.filter(({ type }) => type !== "END");
  expect(await edgesOf([...endless, ...endless])).toEqual(["0>1", "1>2", "3>4", "4>5"]);
});

test("a reentrant lock excludes other threads of its host, and no others", async () => {
  const section = (thread) => ["LOCK", "LOCK", "UNLOCK", "UNLOCK"].map((type) => on(thread, type, { variable: "m" }));
  const { edges, byId } = await ordered(tazFile([...section("1@a"), ...section("2@a"), ...section("1@b")]), {
    goal: "min",
  });
  expect(edges).toEqual(["3>4"]);
  expect(byId.map(({ order }) => order)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3]);
});

test("a WAIT lets go of its monitor, and needs no NOTIFY", async () => {
  const [waiter, notifier] = ["1@a", "2@a"].map((thread) => (type) => on(thread, type, { variable: "m" }));
  const events = [
    waiter("LOCK"),
    notifier("LOCK"),
    notifier("NOTIFY"),
    notifier("UNLOCK"),
    waiter("WAIT"),
    waiter("UNLOCK"),
  ];
  expect(await edgesOf(events)).toEqual(["0>1", "2>4", "3>4"]);
  expect(await edgesOf([waiter("WAIT"), notifier("WAIT")])).toEqual([]);
});

test.each([
  ["NOTIFY", 1],
  ["NOTIFYALL", 2],
])("%s wakes %i of two waits", async (type, woken) => {
  const events = [on("n@h", type), on("a@h", "WAIT"), on("b@h", "WAIT")].map((event) => ({ ...event, variable: "c" }));
  expect(await edgesOf(events)).toHaveLength(woken);
});

test("timestamps are followed as far as causality allows", async () => {
  const events = [on("c", "LOG"), on("b", "RCV", { message: "m" }), on("a", "SND", { message: "m" }), on("d", "LOG")];
  const { byId, report } = await ordered(tazFile(events));
  expect(report.timestamps).toEqual({ constraints: 3, broken: 1 });
  expect(byId.map(({ order }) => order)).toEqual([0, 1, 0, 1]);
  expect((await ordered(tazFile(events), { goal: "min" })).byId.map(({ order }) => order)).toEqual([0, 1, 0, 0]);
});

test("two messages race unless one's send leads to the other's", async () => {
  const [send, receive] = ["SND", "RCV"].map((type) => (thread, message) => on(thread, type, { message }));
  const end = [send("b", "2"), receive("c", "1"), receive("c", "2")];
  const races = async (events) => (await ordered(tazFile(events))).report.races;
  expect(await races([send("a", "1"), ...end])).toEqual([{ thread: "c", sends: [0, 1], receives: [2, 3] }]);
  expect(await races([send("a", "1"), send("a", "go"), receive("b", "go"), ...end])).toEqual([]);
});

test("a ShiViz log that friday wrote gives the same clocks when it is read", async () => {
  const trace = await readTrace([
    write(scratch(), "run.json", [...generate({ events: 400, skew: 0, locks: true })].join("")),
  ]);
  const order = await orderTrace(trace, { goal: "min", budget: 0 });
  const again = await ordered(write(scratch(), "run.shiviz", [...toShiviz(order)].join("")), { goal: "min" });
  const clocksOf = (thread) => again.byId.filter((event) => event.thread === thread).map(({ order }) => order);
  expect(order.edges.lock.length).toBeGreaterThan(0);
  for (const [thread, members] of trace.threads) expect(clocksOf(thread)).toEqual(members.map((v) => order.clocks[v]));
});

test("the library has TAZ's indexes, and reads all 20 types by name and by number", async () => {
  const fields = { ...route(CLIENT, SERVER), size: 1, variable: "x", child: "2@h" };
  const events = EVENT_TYPES.map((type) =>
    on(["RCV", "ACCEPT"].includes(type) ? "1@server" : "1@h", type, { ...fields, timestamp: 1 }),
  );
  const trace = await readTrace([tazFile(events.map((event, i) => ({ ...event, type: i + 1 })))]);
  expect(trace.events.map(({ type }) => type).join(" ")).toBe(
    "CREATE START END JOIN LOG R W SND RCV CLOSE CONNECT ACCEPT SHUTDOWN HANDLERBEGIN HANDLEREND LOCK UNLOCK WAIT NOTIFY NOTIFYALL",
  );
  const types = (index) =>
    Object.fromEntries(
      [...index].map(([key, all]) => [
        key,
        all
          .flat()
          .map(({ type }) => type)
          .join(" "),
      ]),
    );
  const indexes = indexTrace(trace);
  expect(types(indexes.eventsPerThread)["1@server"]).toBe("RCV ACCEPT");
  expect(
    ["msgEvents", "connAcptEvents", "lockEvents", "readEvents", "writeEvents", "notifyEvents", "forkEvents"].map(
      (name) => types(indexes[name]),
    ),
  ).toEqual([
    { "#7": "SND RCV" },
    { [fields.socket]: "CONNECT ACCEPT" },
    { x: "LOCK UNLOCK" },
    { x: "R" },
    { x: "W" },
    { x: "NOTIFY NOTIFYALL" },
    { "1@h": "CREATE" },
  ]);
});
