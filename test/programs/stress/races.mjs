// `races.mjs SEED LENGTH`: workers race on shared memory and make garbage, for a few times LENGTH milliseconds. What
// it prints depends on where each was interrupted.
import { once } from "node:events";
import { Worker, isMainThread, parentPort, workerData } from "node:worker_threads";

const RACERS = 2;

function mix(hash, value) {
  hash = Math.imul(hash ^ value, 0x9e3779b1);
  return hash ^ (hash >>> 15);
}

function loseUpdates(table, signature, size) {
  for (let i = 0; i < 200 * size; i++) {
    signature = mix(signature, table[i & 63]);
    table[signature & 63] += signature | 1;
  }
  return signature;
}

function sumReals(table, signature, size) {
  let sum = 0;
  for (let i = 0; i < 200 * size; i++) sum += Math.sqrt(table[i & 63]++ >>> 0);
  return mix(signature, sum | 0);
}

function makeGarbage(table, signature, size) {
  const items = Array.from({ length: 2 * size }, (_, i) => ({ text: String(table[i & 63]++) }));
  return JSON.parse(JSON.stringify(items)).reduce((hash, { text }) => mix(hash, Number(text)), signature);
}

const LOOPS = [loseUpdates, sumReals, makeGarbage];

function race({ table, arrived, seed, length }) {
  let random = seed;
  const below = (limit) => ((random = mix(random, 1)) >>> 0) % limit;
  Atomics.add(arrived, 0, 1);
  Atomics.notify(arrived, 0);
  for (let count; (count = Atomics.load(arrived, 0)) < RACERS;) Atomics.wait(arrived, 0, count);
  let signature = seed;
  for (let i = 0; i < length; i++) signature = LOOPS[below(LOOPS.length)](table, signature, 1 + below(1000));
  return signature;
}

if (isMainThread) {
  const [seed, length] = process.argv.slice(2).map(Number);
  const table = new Int32Array(new SharedArrayBuffer(4 * 64));
  const arrived = new Int32Array(new SharedArrayBuffer(4));
  const results = Array.from({ length: RACERS }, (_, i) => {
    const workerData = { table, arrived, seed: seed * RACERS + i + 2, length };
    return once(new Worker(new URL(import.meta.url), { workerData }), "message");
  });
  const hex = (number) => (number >>> 0).toString(16);
  for (const [i, [signature]] of (await Promise.all(results)).entries()) console.log(`racer ${i}: ${hex(signature)}`);
  console.log(`shared: ${hex(table.reduce(mix))}`);
} else parentPort.postMessage(race(workerData));
