/**
 * Busy clusters keep their heartbeats while they are recorded, as well as they do natively on one core for each node.
 * FRIDAY_TEST_SECONDS shortens the minute for which each runs.
 */
import { readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { expect } from "vitest";
import { isIncomplete } from "../../src/recording/recording";
import { startEtcd } from "../helpers/etcd";
import { freePorts, scratch, start } from "../helpers/friday";
import { java } from "../helpers/languages";
import { countPreemptions } from "../helpers/preemption";
import { scene } from "../helpers/servers";

const SECONDS = Number(process.env.FRIDAY_TEST_SECONDS ?? 60);
const SETTLING_MS = 2000;
const WRITERS = 9;

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

function allowedCores() {
  const [, list] = /^Cpus_allowed_list:\s*(.*)/m.exec(readFileSync("/proc/self/status", "utf8"));
  return list.split(",").flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, i) => first + i);
  });
}

/** Starts nodes as a scene does, but natively and each on one core. */
function pinnedStage() {
  const cwd = scratch();
  const cores = allowedCores();
  let started = 0;
  return {
    start: (_, command) => start("taskset", ["-c", cores[started++ % cores.length], ...command].map(String), { cwd }),
  };
}

/** `play` runs a cluster on a stage. It gives counts of `troubles`, and any other figures that are worth printing. */
function steadyScene(title, play) {
  async function compare(stage) {
    const recorded = await play(stage);
    const preemptions = countPreemptions(stage.logs);
    console.log(`${title}, recorded: ${JSON.stringify({ ...recorded, preemptions })}`);
    expect((await stage.info()).nodes.map(({ ending }) => isIncomplete(ending))).toEqual([false, false, false]);
    if (sum(Object.values(recorded.troubles)) === 0) return;

    const native = await play(pinnedStage());
    console.log(`${title}, native: ${JSON.stringify(native)}`);
    for (const [kind, count] of Object.entries(recorded.troubles))
      expect.soft(count, kind).toBeLessThanOrEqual(native.troubles[kind]);
  }
  scene(title, compare, { rounds: 1 });
}

const post = (url, body) => fetch(url, { method: "POST", body: JSON.stringify(body) });

/** Every election begins a term. A leader counts a heartbeat that it sends a whole period late. */
async function etcdTroubles(urls) {
  const terms = [];
  const late = [];
  for (const url of urls) {
    terms.push(Number((await (await post(`${url}/v3/maintenance/status`, {})).json()).raftTerm));
    const metrics = await (await fetch(`${url}/metrics`)).text();
    late.push(Number(/^etcd_server_heartbeat_send_failures_total (\S+)/m.exec(metrics)[1]));
  }
  expect(Math.min(...terms)).toBeGreaterThan(0);
  return { term: Math.max(...terms), late: sum(late) };
}

/** Returns how many writes have succeeded. One that meets an election may fail. */
async function writeUntil(deadline, url, writer) {
  const base64 = (text) => Buffer.from(text).toString("base64");
  let writes = 0;
  while (Date.now() < deadline) {
    const entry = { key: base64(`${writer}/${writes % 100}`), value: base64(String(writes).padEnd(256)) };
    const response = await post(`${url}/v3/kv/put`, entry);
    await response.arrayBuffer();
    if (response.ok) writes++;
  }
  return writes;
}

steadyScene("three etcd nodes under a write load", async (stage) => {
  const { members, urls } = await startEtcd(stage);
  await delay(SETTLING_MS);
  const before = await etcdTroubles(urls);
  const deadline = Date.now() + 1000 * SECONDS;
  const writes = await Promise.all(
    Array.from({ length: WRITERS }, (_, i) => writeUntil(deadline, urls[i % urls.length], i)),
  );
  const after = await etcdTroubles(urls);
  // One at a time, as a leader that is stopped first tries to hand over to a member that runs.
  for (const { child, done } of members) {
    child.kill("SIGTERM");
    await done;
  }
  expect(Math.min(...writes)).toBeGreaterThan(0);
  return {
    troubles: { elections: after.term - before.term, lateHeartbeats: after.late - before.late },
    writes: sum(writes),
  };
});

steadyScene("three JVMs that compute and collect garbage", async (stage) => {
  const command = java("preemption/Heartbeats.java", ["-Xmx64m"]);
  const port = await freePorts(3);
  const members = [0, 1, 2].map((i) => stage.start(`member${i}`, [...command, i, port]));
  const allSee = (text) => Promise.all(members.map((member) => member.sees(text)));
  const tellAll = (line) => members.forEach(({ child }) => child.stdin.write(line));
  await allSee("ready");
  await delay(SETTLING_MS);
  tellAll("count\n");
  await delay(1000 * SECONDS);
  tellAll("report\n");
  await allSee("}");
  for (const { child } of members) child.stdin.end();

  const results = await Promise.all(members.map(({ done }) => done));
  expect(results).toMatchObject(members.map(() => ({ status: 0, stderr: "" })));
  const counts = results.map(({ lines }) => JSON.parse(lines.at(-1)));
  for (const { heard, collections } of counts) {
    expect(heard).toBeGreaterThan(0);
    expect(collections).toBeGreaterThan(0);
  }
  return { troubles: { missedHeartbeats: sum(counts.map(({ missed }) => missed)) }, counts };
});
