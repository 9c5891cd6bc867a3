import fc from "fast-check";
import { expect, test } from "vitest";
import { assignClocks } from "../../src/causality/clocks";
import { matchMessages } from "../../src/causality/messages";
import { Edges } from "../../src/causality/tables";
import { itemsOf } from "../../src/support/collections";
import { compareNaturally } from "../../src/recording/scan-recording";
import { holds } from "../helpers/properties";

const HOSTS = 4;
const address = (host, port) => ({ kind: "ip", ip: `10.0.0.${host + 1}`, port });

function makeHosts(skews) {
  return skews.map((skew, i) => ({
    pid: 1,
    kernel: `k${i}`,
    network: `n${i}`,
    clock: `c${i}`,
    interfaces: [address(i).ip],
    times: [skew],
    transfers: [],
  }));
}

/**
 * Simulates a run, and notes which send really caused each receive. Hosts have the same port and differing clocks.
 * Datagrams are lost, duplicated and reordered. Streams are read in pieces of any size.
 */
function simulate(steps, skews, payloadOf) {
  const processes = makeHosts(skews);
  const truth = [];
  const inboxes = processes.map(() => []);
  const streams = new Map();
  const addTransfer = (host, time, transfer) => {
    const event = processes[host].times.push(time + skews[host]) - 1;
    processes[host].transfers.push({ hash: 0, partial: false, ...transfer, event });
    return { process: host, event };
  };
  const datagram = { type: "datagram", inode: 1, local: { kind: "ip", ip: "0.0.0.0", port: 9 } };
  const stream = (here, there) => ({
    type: "stream",
    inode: 2 + there,
    local: address(here, 100 + there),
    peer: address(there, 100 + here),
  });

  for (const [i, { kind, host, offset, size }] of steps.entries()) {
    const time = 10 * (i + 1);
    const other = (host + offset) % HOSTS;
    if (kind === "sendto") {
      const payload = { channel: datagram, length: 8, hash: payloadOf(i) };
      inboxes[other].push({
        from: addTransfer(host, time, { ...payload, flow: "send", address: address(other, 9) }),
        payload,
      });
    } else if (kind === "write") {
      const from = addTransfer(host, time, { flow: "send", channel: stream(host, other), length: size });
      streams.set(`${host}>${other}`, [...(streams.get(`${host}>${other}`) ?? []), ...Array(size).fill(from)]);
    } else if (kind === "read") {
      const bytes = streams.get(`${other}>${host}`)?.splice(0, size) ?? [];
      const to =
        bytes.length > 0 &&
        addTransfer(host, time, { flow: "receive", channel: stream(host, other), length: bytes.length });
      for (const from of new Set(bytes)) truth.push({ from, to });
    } else {
      const [packet] = inboxes[host].splice(size % inboxes[host].length, 1);
      if (packet && kind === "duplicate" && payloadOf(1) !== payloadOf(2)) inboxes[host].push(packet);
      if (!packet || kind === "lose") continue;
      truth.push({
        from: packet.from,
        to: addTransfer(host, time, { ...packet.payload, flow: "receive", address: address(packet.from.process, 9) }),
      });
    }
  }
  return { processes, truth };
}

const steps = fc.array(
  fc.record({
    kind: fc.constantFrom("sendto", "sendto", "recvfrom", "lose", "duplicate", "write", "read"),
    host: fc.nat(HOSTS - 1),
    offset: fc.integer({ min: 1, max: HOSTS - 1 }),
    size: fc.integer({ min: 1, max: 6 }),
  }),
  { maxLength: 150, size: "max" },
);
const skews = fc.array(fc.integer({ min: -300e6, max: 300e6 }), { minLength: HOSTS, maxLength: HOSTS });
const listOf = (sequence) => [...itemsOf(sequence)];
const asText = (edges) => [...edges].map(({ from, to }) => JSON.stringify([from, to])).sort();

test("with distinct payloads, every receive is matched to its true send, and ordered after it", () => {
  holds(steps, skews, (run, offsets) => {
    const { processes, truth } = simulate(run, offsets, (i) => i);
    const { edges, outside } = matchMessages(processes);
    expect(asText(edges)).toEqual(asText(truth));
    expect(outside).toBe(0);
    const { clocks, dropped } = assignClocks(processes, edges);
    expect(dropped).toEqual([]);
    for (const { from, to } of truth)
      expect(clocks[to.process].at(to.event)).toBeGreaterThan(clocks[from.process].at(from.event));
    for (const own of clocks.map(listOf))
      expect(own.every((clock, i) => clock >= 0 && (i === 0 || clock > own[i - 1]))).toBe(true);
  });
});

test("with equal payloads, no receive is matched to a send that came after it", () => {
  holds(steps, skews, (run, offsets) => {
    const { processes } = simulate(run, offsets, () => 0);
    const { edges, outside } = matchMessages(processes);
    const trueTime = ({ process, event }) => processes[process].times[event] - offsets[process];
    for (const { from, to } of edges) expect(trueTime(from)).toBeLessThan(trueTime(to));
    expect(outside).toBe(0);
    expect(assignClocks(processes, edges).dropped).toEqual([]);
  });
});

test("where the clocks agree, a Lamport clock is the real time", () => {
  holds(steps, (run) => {
    const { processes } = simulate(run, Array(HOSTS).fill(0), (i) => i);
    const { clocks } = assignClocks(processes, matchMessages(processes).edges);
    expect(clocks.map(listOf)).toEqual(processes.map(({ times }) => times));
  });
});

test("a skew of minutes is corrected to within the time of a message", () => {
  const exchange = ["sendto", "recvfrom", "sendto", "recvfrom"].map((kind, i) => ({
    kind,
    host: [0, 1, 1, 0][i],
    offset: i ? 3 : 1,
    size: 1,
  }));
  const { processes } = simulate(exchange, [0, 300e6, 0, 0], (i) => i);
  const { clocks } = assignClocks(processes, matchMessages(processes).edges);
  expect(clocks.slice(0, 2).flatMap(listOf)).toEqual([0, 10, 40, 0, 20, 30]);
});

test("edges that contradict each other are reported, and the rest still hold", () => {
  const event = fc.record({ process: fc.nat(HOSTS - 1), event: fc.nat(4) });
  holds(fc.array(fc.record({ kind: fc.constant("signal"), from: event, to: event })), (edges) => {
    const processes = makeHosts(Array(HOSTS).fill(0)).map((process) => ({ ...process, times: [0, 1, 2, 3, 4] }));
    const all = new Edges();
    for (const edge of edges) all.add(edge);
    const { clocks, dropped } = assignClocks(processes, all);
    const ordered = ({ from, to }) => clocks[from.process].at(from.event) < clocks[to.process].at(to.event);
    expect([...all.without(dropped)].filter((edge) => !ordered(edge))).toEqual([]);
    expect(new Set(asText([...all.without(dropped), ...dropped]))).toEqual(new Set(asText(edges)));
  });
});

test("names are in natural order", () => {
  expect(["n10", "b", "n2", "N3", "a10b", "a9c"].sort(compareNaturally)).toEqual([
    "a9c",
    "a10b",
    "b",
    "n2",
    "N3",
    "n10",
  ]);
});
