/** A made-up run as TAZ lines: hosts with skewed clocks whose threads log, share variables and talk over TCP. */

export interface Workload {
  events: number;
  /** The most by which a host's clock is off, in milliseconds. About ten events happen in each. */
  skew: number;
  /** Whether threads take their host's lock around each variable. */
  locks: boolean;
}

const HOSTS = 5;
const THREADS_PER_HOST = 4;
const EVENTS_PER_MILLISECOND = 10;
const START = 1_700_000_000_000;

export function seededRandom(seed: number): (below: number) => number {
  return (below) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * below);
  };
}

interface Thread {
  name: string;
  ip: string;
  port: number;
  skew: number;
  inbox: { route: object; size: number }[];
  peers: Set<Thread>;
}

export function* generate({ events, skew, locks }: Workload): Generator<string> {
  const random = seededRandom(1);
  const skews = Array.from({ length: HOSTS }, () => random(2 * skew + 1) - skew);
  const threads = Array.from({ length: HOSTS * THREADS_PER_HOST }, (_, i): Thread => {
    const host = i % HOSTS;
    return {
      name: `${100 + i}@host${host}`,
      ip: `192.0.2.${host + 1}`,
      port: 7000 + i,
      skew: skews[host]!,
      inbox: [],
      peers: new Set(),
    };
  });
  const route = (from: Thread, to: Thread): object => ({
    socket: [`${from.ip}:${from.port}`, `${to.ip}:${to.port}`].sort().join("-"),
    socket_type: "TCP",
    src: from.ip,
    src_port: from.port,
    dst: to.ip,
    dst_port: to.port,
  });

  function* step(thread: Thread): Generator<[Thread, object]> {
    const choice = random(10);
    const peer = threads[random(threads.length)]!;
    const waiting = thread.inbox[0];
    if (waiting && choice < 5) {
      const size = random(4) === 0 ? 1 + random(waiting.size) : waiting.size;
      waiting.size -= size;
      if (waiting.size === 0) thread.inbox.shift();
      yield [thread, { type: "RCV", ...waiting.route, size }];
    } else if (choice < 7 && choice >= 4 && peer.ip !== thread.ip) {
      if (!thread.peers.has(peer)) {
        thread.peers.add(peer);
        peer.peers.add(thread);
        yield [thread, { type: "CONNECT", ...route(thread, peer) }];
        yield [peer, { type: "ACCEPT", ...route(thread, peer) }];
      }
      const message = { route: route(thread, peer), size: 1 + random(500) };
      peer.inbox.push(message);
      yield [thread, { type: "SND", ...message.route, size: message.size }];
    } else if (choice === 9) {
      if (locks) yield [thread, { type: "LOCK", variable: "tableLock" }];
      yield [thread, { type: random(2) ? "R" : "W", variable: "table", loc: `Store.update.${random(90)}` }];
      if (locks) yield [thread, { type: "UNLOCK", variable: "tableLock" }];
    } else {
      yield [thread, { type: "LOG", message: `request ${random(1e6)} took ${random(80)} ms`, data: { level: "INFO" } }];
    }
  }

  for (let count = 0; count < events;)
    for (const [thread, fields] of step(threads[random(threads.length)]!)) {
      const timestamp = START + Math.floor(count / EVENTS_PER_MILLISECOND) + thread.skew;
      count++;
      if (count <= events) yield `${JSON.stringify({ timestamp, thread: thread.name, ...fields })}\n`;
    }
}
