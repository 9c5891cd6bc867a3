/**
 * Random litmus tests, and a reference machine with store buffers that runs them. It shares no code with the solver.
 */

export const VARIABLES = 3;

export function seeded(seed) {
  return (count) => {
    seed = (Math.imul(seed ^ (seed >>> 15), 0x2c1b3c6d) + 0x9e3779b9) >>> 0;
    return (seed >>> 8) % count;
  };
}

/** A list of operations for each thread. Each `load` and `add` contributes one value to the outcome. */
export function randomProgram(random, threadCount, length) {
  let value = 0;
  const access = (op) => ({ op, at: random(VARIABLES), value: ++value });
  const kinds = ["store", "store", "store", "store", "load", "load", "load", "release", "barrier", "fence", "add"];
  return Array.from({ length: threadCount }, () =>
    Array.from({ length }, () =>
      random(16) === 0
        ? [{ op: "lock" }, access("load"), access("store"), { op: "unlock" }]
        : access(kinds[random(kinds.length)]),
    ).flat(),
  );
}

export const yieldsValue = ({ op }) => op === "load" || op === "add";

const begin = (program) => ({
  memory: Array(VARIABLES).fill(0),
  isLocked: false,
  threads: program.map(() => ({ next: 0, buffer: [], epoch: 0, values: [] })),
});

/**
 * What thread `t` can do next: perform its operation, or flush a store from its buffer. Each is a function that changes
 * a state.
 */
function actions(program, model, { threads, isLocked }, t) {
  const { next, buffer } = threads[t];
  const mayPass = (store, earlier) =>
    model === "pso" && earlier.at !== store.at && earlier.epoch === store.epoch && store.op !== "release";
  const flushes = buffer.flatMap((store, i) =>
    buffer.slice(0, i).every((earlier) => mayPass(store, earlier))
      ? (state) => (state.memory[store.at] = state.threads[t].buffer.splice(i, 1)[0].value)
      : [],
  );
  const { op, at, value } = program[t][next] ?? {};
  const waits = (/fence|add|lock/.test(op) && buffer.length > 0) || (op === "lock" && isLocked);
  const perform = (state) => {
    const own = state.threads[t];
    own.next++;
    if (op === "barrier") own.epoch++;
    if (op === "lock" || op === "unlock") state.isLocked = op === "lock";
    if (op === "load") own.values.push(own.buffer.findLast((store) => store.at === at)?.value ?? state.memory[at]);
    if (op === "add") {
      own.values.push(state.memory[at]);
      state.memory[at] += value;
    }
    if (op !== "store" && op !== "release") return;
    if (model === "sc") state.memory[at] = value;
    else own.buffer.push({ op, at, value, epoch: own.epoch });
  };
  return { flushes, perform: op && !waits ? perform : undefined };
}

/** The values that the threads have read, and then those that are left in memory. */
const outcomeOf = ({ threads, memory }) => [...threads.flatMap(({ values }) => values), ...memory];

export function allOutcomes(program, model) {
  const states = new Set([JSON.stringify(begin(program))]);
  const outcomes = new Set();
  for (const text of states) {
    const state = JSON.parse(text);
    const all = program.flatMap((_, t) => Object.values(actions(program, model, state, t)).flat()).filter(Boolean);
    if (all.length === 0) outcomes.add(outcomeOf(state).join());
    for (const action of all) {
      const copy = JSON.parse(text);
      action(copy);
      states.add(JSON.stringify(copy));
    }
  }
  return [...outcomes].sort();
}

/**
 * A random run on two cores. A core switches threads only with an empty buffer. `stamps` is by thread and operation.
 */
export function randomRun(program, model, random) {
  const state = begin(program);
  const stamps = program.map(() => []);
  const cores = [0, 1];
  const isOver = () => state.threads.every(({ next, buffer }, t) => next === program[t].length && buffer.length === 0);
  for (let time = 1; !isOver(); time++) {
    const core = random(2);
    const other = random(program.length);
    const t = cores[core];
    const { flushes, perform } = actions(program, model, state, t);
    if (flushes.length > 0 && (!perform || random(3) === 0)) flushes[random(flushes.length)](state);
    else if (flushes.length === 0 && !cores.includes(other) && random(3) === 0) cores[core] = other;
    else if (perform) {
      perform(state);
      stamps[t].push({ core, time });
    }
  }
  return { values: state.threads.map(({ values }) => values), outcome: outcomeOf(state), stamps };
}

/** The program in C. It takes an outcome as its arguments, and asserts that its own is different. */
export function asC(program) {
  let count = 0;
  const statements = {
    store: ({ at, value }) => `v[${at}] = ${value};`,
    release: ({ at, value }) => `__atomic_store_n(&v[${at}], ${value}, __ATOMIC_RELEASE);`,
    load: ({ at }) => `int r${count++} = v[${at}];`,
    add: ({ at, value }) => `int r${count++} = __atomic_fetch_add(&v[${at}], ${value}, __ATOMIC_SEQ_CST);`,
    fence: () => "__atomic_thread_fence(__ATOMIC_SEQ_CST);",
    barrier: () => "__atomic_thread_fence(__ATOMIC_RELEASE);",
    lock: () => "pthread_mutex_lock(&lock);",
    unlock: () => "pthread_mutex_unlock(&lock);",
  };
  const functions = program.map((operations, t) => {
    const first = count;
    const body = operations.map((operation) => statements[operation.op](operation));
    const results = Array.from({ length: count - first }, (_, i) => `results[${first + i}] = r${first + i};`);
    return `static void *thread${t}(void *unused) { ${[...body, ...results].join("\n")} return unused; }`;
  });
  return `#include <assert.h>
#include <pthread.h>
#include <stdlib.h>
static volatile int v[${VARIABLES}];
static int results[${count + VARIABLES}], wanted[${count + VARIABLES}];
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
${functions.join("\n")}
int main(int argc, char **argv) {
  pthread_t threads[${program.length}];
  int differs = 0;
  for (int i = 1; i < argc; i++) wanted[i - 1] = atoi(argv[i]);
  ${program.map((_, t) => `pthread_create(&threads[${t}], NULL, thread${t}, NULL);`).join("\n")}
  for (int t = 0; t < ${program.length}; t++) pthread_join(threads[t], NULL);
  for (int i = 0; i < ${VARIABLES}; i++) results[${count} + i] = v[i];
  for (int i = 0; i < ${count + VARIABLES}; i++) differs |= results[i] ^ wanted[i];
  assert(differs);
}
`;
}
