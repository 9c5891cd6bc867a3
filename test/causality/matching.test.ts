/** The senders of equal messages from many sockets, after a burst, and under other spellings of a path. */
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { findDatagramSenders } from "../../src/causality/datagram-senders";
import { Matcher, payloadKey } from "../../src/causality/datagrams";
import { matchSharedStream } from "../../src/causality/shared-streams";
import { couldCause } from "../../src/causality/model";
import { recordProgram } from "../helpers/causality";
import { holds } from "../helpers/properties";

const HOST = { kernel: "", network: "", clock: "", interfaces: [], times: [0] };
const udp = (port) => ({ kind: "ip", ip: "127.0.0.1", port });
const unix = (path) => ({ kind: "unix", path });

/** `time` is that of a send's entry or a receive's exit. */
function call(flow, processIndex, time, { text = "ping", duration = 1, process = HOST, address, ...channel } = {}) {
  const payload = { length: text.length, hash: crc32(text), partial: false };
  const transfer = { flow, event: time, address, channel: { type: "datagram", inode: 1, ...channel }, ...payload };
  return { processIndex, process, ordinal: time, time, duration, transfer };
}

/** For each receive that has any, the times of its candidates. */
function sendersBy(match) {
  const found = new Map();
  match((receive, sends, isCertain) => found.set(receive.time, { sent: sends.map(({ time }) => time), isCertain }));
  return found;
}
const datagramSenders = (calls) => sendersBy((report) => findDatagramSenders(calls, new Set(), report));
const from = (time) => ({ sent: [time], isCertain: true });

describe("equal datagrams", () => {
  const step = fc.record({
    isSend: fc.boolean(),
    port: fc.nat(3),
    socket: fc.nat(2),
    text: fc.constantFrom("ping", "pong"),
    duration: fc.nat(60),
    clock: fc.constantFrom("", "", "", "other"),
  });

  test("the index leaves out no send that a search of all would find", () => {
    holds(fc.array(step, { maxLength: 60, size: "max" }), fc.boolean(), (steps, isOneClock) => {
      const calls = steps.map(({ isSend, port, socket, clock, ...rest }, i) =>
        isSend
          ? call("send", 3, 10 * i, {
              ...{ ...rest, local: udp(port), address: udp(9) },
              process: { ...HOST, clock: isOneClock ? "" : clock },
            })
          : call("receive", socket, 10 * i, {
              ...{ ...rest, inode: socket, local: udp(9), reachableAfter: 100 * socket },
              address: port ? udp(port) : undefined,
            }),
      );
      const [sends, receives] = ["send", "receive"].map((flow) => calls.filter((each) => each.transfer.flow === flow));
      const matcher = new Matcher(sends, new Set());
      const taken = new Set();
      const lastOf = new Map();
      for (const receive of receives) {
        const equal = sends.filter((send) => payloadKey(send) === payloadKey(receive) && matcher.fits(send, receive));
        const inTime = (send) => couldCause(send, receive);
        expect(matcher.equalTo([receive]).filter(inTime)).toEqual(equal.filter(inTime));
        const { address, hash } = receive.transfer;
        const reader = `${receive.processIndex} ${address?.port} ${hash}`;
        const next = equal.find((send) => !taken.has(send));
        const send = next && inTime(next) ? next : address && lastOf.get(reader);
        expect(matcher.senderOf(receive)).toBe(send);
        taken.add(send);
        lastOf.set(reader, send);
      }
      for (const receive of receives) {
        const since = receive.time - 100;
        const left = sends.filter((send) => send.time >= since && !taken.has(send) && matcher.fits(send, receive));
        expect(matcher.leftFor(receive, { since })).toEqual(left);
      }
    });
  });

  test.each([
    ["from a new socket each", (i) => ({ port: 10 + i, socket: {} })],
    ["to a new socket each", (i) => ({ port: 10, socket: { inode: i, reachableAfter: 20 * i } })],
  ])("50,000 %s have their senders", (_, endsOf) => {
    const calls = Array.from({ length: 50_000 }, (_, i) => endsOf(i)).flatMap(({ port, socket }, i) => [
      call("send", 0, 20 * i, { local: udp(port), address: udp(9) }),
      call("receive", 1, 20 * i + 10, { ...socket, local: udp(9), address: udp(port) }),
    ]);
    const right = [...datagramSenders(calls)].filter(
      ([time, { sent, isCertain }]) => isCertain && sent[0] === time - 10,
    );
    expect(right.length).toBe(50_000);
  });
});

test("after a burst of equal bytes with too many orders, the checksums tell the senders again", () => {
  const got = new Map();
  const process = { ...HOST, payloadOf: ({ event }) => Buffer.from(got.get(event)) };
  const receive = (reader, began, time, text) =>
    got.set(time, text) && call("receive", reader, time, { text, process, duration: time - began });
  const burst = Array.from({ length: 16 }, (_, i) => i);
  const sends = [
    ...burst.map((i) => call("send", 20, 100 + i, { text: "+" })),
    call("send", 20, 1000, { text: "a" }),
    call("send", 20, 1010, { text: "b" }),
  ];
  const receives = [
    ...burst.map((i) => receive(i, 0, 200 + i, "+")),
    receive(0, 300, 1100, "b"),
    receive(1, 300, 1110, "a"),
  ];
  const found = sendersBy((report) => matchSharedStream({ sends, receives }, report));
  for (const i of burst) expect(found.get(200 + i)).toEqual({ sent: burst.map((k) => 100 + k), isCertain: false });
  expect([found.get(1100), found.get(1110)]).toEqual([from(1010), from(1000)]);
});

describe("a Unix datagram to another spelling of the path", () => {
  const send = (time, path, more) => call("send", time, time, { address: unix(path), ...more });
  const receive = (time, path) => call("receive", 0, time, { local: unix(path), inode: path.length });
  const senders = (...calls) => Object.fromEntries(datagramSenders(calls));

  test("has its sender in a recording", async () => {
    const { recording } = await recordProgram("path-spellings");
    expect(recording.messages).toMatchObject({ matched: 4, outside: 0, uncertain: 0 });
  });

  test("needs the same payload and kernel", () => {
    expect(senders(send(10, "/var/run/s"), receive(20, "/run/s"))).toEqual({ 20: from(10) });
    expect(senders(send(10, "./s", { text: "pong" }), receive(20, "s"))).toEqual({});
    expect(senders(send(10, "./s", { process: { ...HOST, kernel: "other" } }), receive(20, "s"))).toEqual({});
    expect(senders(send(10, "./@s"), receive(20, "@s"))).toEqual({});
  });

  test("yields to a send to the same text, and to a socket with that text", () => {
    expect(senders(send(10, "/b/s"), send(20, "/a/s"), receive(30, "/a/s"))).toEqual({ 30: from(20) });
    expect(senders(send(10, "/bb/s"), receive(20, "/a/s"), receive(30, "/bb/s"))).toEqual({ 30: from(10) });
  });

  test("keeps its place among equal ones to the same text", () => {
    const found = senders(send(10, "./s"), send(20, "s"), receive(30, "s"), receive(40, "s"));
    expect(found).toEqual({ 30: from(10), 40: from(20) });
  });

  test("is not picked where it is uncertain", () => {
    const found = senders(send(10, "./s"), send(20, "/b/s"), receive(30, "s"));
    expect(found).toEqual({ 30: { sent: [10, 20], isCertain: false } });
    expect(senders(send(10, "s"), receive(20, "/a/s"), receive(30, "/bb/s"))).toEqual({});
  });
});
