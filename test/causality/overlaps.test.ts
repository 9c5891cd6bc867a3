/** Simulates calls that overlap in time, and compares what is derived from their logs with what really happened. */
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CounterEdges } from "../../src/causality/counters";
import { linkLocks } from "../../src/causality/locks";
import { matchMessages, MAX_CANDIDATES } from "../../src/causality/messages";
import { groupBy } from "../../src/support/collections";
import { holds } from "../helpers/properties";

const PROCESSES = 5;
const steps = fc.array(fc.record({ process: fc.nat(PROCESSES - 1), size: fc.integer({ min: 1, max: 3 }) }), {
  maxLength: 120,
  size: "max",
});

/**
 * Each step moves a process on by a third of a call: its entry, its effect or its exit. `effect` gives what the call
 * did, or nothing while it blocks. Returns the calls in the order of their effects.
 */
function simulate(schedule, effect) {
  const times = Array.from({ length: PROCESSES }, () => [0]);
  const open = [];
  const calls = [];
  let time = 0;
  const finish = (process) => {
    Object.assign(open[process], { ended: time, exit: times[process].push(time) - 1 });
    open[process] = undefined;
  };
  for (const { process, size } of schedule) {
    time += 10;
    const call = open[process];
    if (!call) open[process] = { process, began: time, entry: times[process].push(time) - 1 };
    else if (call.did) finish(process);
    else if ((call.did = effect(process, size, call))) calls.push(call);
  }
  time += 10;
  for (const call of open) if (call?.did) finish(call.process);
  return { calls, times };
}

const isWriter = (process) => process < 3;
const nameOf = ({ process, event }) => `${process}:${event}`;
const sendName = ({ process, entry }) => `${process}:${entry}`;

/** Runs writers and readers on one channel. Gives for each receive the sends that it got, and what was found. */
function exchange(schedule, type, payloadOf, isLost = () => false) {
  const queue = [];
  let count = 0;
  const { calls, times } = simulate(schedule, (process, size, call) => {
    if (isWriter(process)) {
      const bytes = payloadOf(count++, size);
      if (type === "pipe") queue.push(...[...bytes].map((byte) => ({ bytes: Buffer.of(byte), call })));
      else if (!isLost(count)) queue.push({ bytes, call });
      return { bytes };
    }
    const parts = queue.splice(0, type === "pipe" ? 3 * size : 1);
    const sends = [...new Set(parts.map((part) => part.call))];
    return parts.length > 0 ? { bytes: Buffer.concat(parts.map(({ bytes }) => bytes)), sends } : undefined;
  });
  const address = { kind: "unix", path: "socket" };
  const channel = type === "pipe" ? { type, inode: 1 } : { type, inode: 1, local: address, peer: address };
  const processes = times.map((own, index) => ({
    ...{ pid: index, kernel: "", network: "", clock: "", interfaces: [], times: own },
    payloadOf: ({ hash }) => calls[hash].did.bytes,
    transfers: calls
      .filter(({ process }) => process === index)
      .map((call) => ({
        flow: isWriter(index) ? "send" : "receive",
        event: isWriter(index) ? call.entry : call.exit,
        span: 1,
        channel,
        length: call.did.bytes.length,
        hash: isWriter(index) || type !== "pipe" ? crc32(call.did.bytes) : calls.indexOf(call),
        partial: false,
      })),
  }));
  const matching = matchMessages(processes);
  const [edges, candidates] = [matching.edges, matching.candidates].map((all) => groupBy(all, ({ to }) => nameOf(to)));
  const receives = calls
    .filter(({ did }) => did.sends)
    .map((call) => {
      const name = `${call.process}:${call.exit}`;
      const sentBefore = calls.slice(0, calls.indexOf(call)).filter(({ process }) => isWriter(process));
      return {
        sends: call.did.sends.map(sendName),
        sentBefore: sentBefore.map(sendName),
        edges: edges.get(name) ?? [],
        candidates: candidates.get(name)?.map(({ from }) => nameOf(from)),
      };
    });
  return { receives, ...matching };
}

function expectNothingWrong({ receives, outside }) {
  expect(outside).toBe(0);
  for (const { sends, sentBefore, edges, candidates } of receives) {
    const messages = edges.filter(({ kind }) => kind === "message").map(({ from }) => nameOf(from));
    if (!candidates) expect(messages.sort()).toEqual(sends.toSorted());
    else if (candidates.length <= MAX_CANDIDATES) expect(candidates).toEqual(expect.arrayContaining(sends));
    expect(sentBefore).toEqual(expect.arrayContaining(edges.map(({ from }) => nameOf(from))));
  }
}

const numbered = (count, size) => Buffer.alloc(2 * size, count);
const alike = (count, size) => Buffer.alloc(size, count % 2);

test.each(["pipe", "datagram"])("on a shared %s, numbered messages have their senders", (type) => {
  holds(steps, (schedule) => {
    const run = exchange(schedule, type, (count) => Buffer.alloc(3, count));
    expectNothingWrong(run);
    expect(run.uncertain).toBe(0);
  });
});

test.each(["pipe", "datagram"])(
  "on a shared %s, equal messages and parts of messages have their senders among the candidates",
  (type) => {
    let uncertain = 0;
    holds(steps, fc.boolean(), fc.constantFrom(alike, alike, numbered), (schedule, isLossy, payloadOf) => {
      const run = exchange(schedule, type, payloadOf, (count) => isLossy && count % 3 === 0);
      expectNothingWrong(run);
      uncertain += run.uncertain;
    });
    expect(uncertain).toBeGreaterThan(0);
  },
);

test("a take from a counter follows only posts that it has needed, and a mutex's every one", () => {
  holds(steps, fc.integer({ min: 1, max: 3 }), (schedule, initial) => {
    const holding = new Set();
    const posted = [];
    let taken = 0;
    const { calls } = simulate(schedule, (process, _, call) => {
      if (holding.delete(process)) return { isPost: posted.push(call) };
      if (holding.size === initial) return undefined;
      holding.add(process);
      return { needed: posted.slice(0, Math.max(++taken - initial, 0)).map(sendName) };
    });
    const amounts = (isPost, event, time) =>
      calls
        .filter(({ did }) => !!did.isPost === isPost)
        .map((call) => ({ ...call, event: call[event], amount: 1 }))
        .sort((a, b) => a[time] - b[time]);
    const takes = amounts(false, "exit", "ended");
    const causes = new Map(takes.map((take) => [take, []]));
    const counter = { initial, posts: amounts(true, "entry", "began"), takes };
    new CounterEdges(counter, (from, to) => causes.get(to).push(nameOf(from))).linkTakes();
    for (const [{ did }, own] of causes) {
      expect(did.needed).toEqual(expect.arrayContaining(own));
      if (initial === 1) expect(own).toEqual(expect.arrayContaining(did.needed.slice(-1)));
    }
  });
});

test("a lock follows the release of each lock that it conflicts with, and nothing else", () => {
  const conflict = (a, b) => a.first <= b.last && b.first <= a.last && [a.type, b.type].includes("exclusive");
  holds(steps, (schedule) => {
    const held = new Map();
    let count = 0;
    const { calls } = simulate(schedule, (process, size) => {
      const own = held.get(process);
      if (held.delete(process)) return { ...own, type: "unlock", released: own };
      const first = BigInt(count++ % 3);
      const lock = { first, last: first + BigInt(size - 1), type: (count + size) % 2 ? "shared" : "exclusive" };
      return [...held.values()].some((other) => conflict(lock, other)) ? undefined : held.set(process, lock) && lock;
    });
    const lockCalls = calls.map((call) => ({ ...call, ...call.did, event: call.exit, owner: call.process }));
    for (const call of lockCalls) call.releases = [call];
    const causes = new Map(lockCalls.map((call) => [call, []]));
    linkLocks(lockCalls, (from, to) => causes.get(to).push(from));
    const pasts = new Map();
    for (const [i, call] of lockCalls.entries()) {
      const earlier = lockCalls.slice(0, i);
      const direct = [...causes.get(call), ...earlier.filter(({ process }) => process === call.process).slice(-1)];
      pasts.set(call, new Set(direct.flatMap((cause) => [cause, ...pasts.get(cause)])));
      if (call.released) continue;
      const needed = earlier.filter(({ released }) => released && conflict(released, call));
      expect(needed.every((release) => pasts.get(call).has(release))).toBe(true);
      expect(causes.get(call).every((cause) => needed.includes(cause))).toBe(true);
    }
  });
});
