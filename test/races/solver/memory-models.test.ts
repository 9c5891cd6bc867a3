/**
 * Checks the constraints against an independent interpreter of memory models. Most tests hand the threads to the solver
 * as closures, in place of compiled IR, so that many programs can be tried.
 */
import { afterAll, expect, test } from "vitest";
import { Z3 } from "../../../dist/src/causality/solver/z3.js";
import { CallClass, PathRecord, PathSource, RecordKind } from "../../../dist/src/agent/abi/paths.js";
import { SYNTHETIC } from "../../../dist/src/races/solver/values/addresses.js";
import { Attempt } from "../../../dist/src/races/solver/attempt.js";
import { Solver } from "../../../dist/src/races/solver/constraints/solver.js";
import { Paths } from "../../../dist/src/races/solver/inputs/path.js";
import { LIBRARY } from "../../../dist/src/races/solver/library/index.js";
import { enter } from "../../../dist/src/races/solver/symbolic/interpreter.js";
import { SymbolicExecution } from "../../../dist/src/races/solver/symbolic/execution.js";
import { scratch, write } from "../../helpers/friday";
import { VARIABLES, allOutcomes, asC, yieldsValue, randomProgram, randomRun, seeded } from "../../helpers/litmus";
import { compileWithPaths, recordPassingPaths, solve } from "../../helpers/solve";

/** FRIDAY_TEST_LITMUS=10 tries ten times as many programs. */
const SCALE = Number(process.env.FRIDAY_TEST_LITMUS ?? 1);
const MODELS = ["sc", "tso", "pso"];
const MEMORY = 0x1000;
const MUTEX = 0x1100;
const HANDLES = 0x1200;
const RESULTS = 0x1400;
const MEMORY_ORDERS = {
  store: "store",
  release: "release",
  load: "plain",
  barrier: "barrier",
  fence: "fenced",
  add: "fenced",
};

const z3 = new Z3(Infinity);
afterAll(() => z3.close());

const point = () => ({ key: "", function: "litmus", instruction: { operands: [], type: { bits: 0 } } });
const routineOf = (code) => ({ code, points: code.map(point), registers: [], parameterCount: 0 });

/**
 * The symbolic execution of a program whose main thread ends by assuming `accepts` of the outcome. With a recorded
 * `run`, each operation is followed by a logged branch, which pins down the value that it has read.
 */
function executionOf(program, accepts, run) {
  const read = program.map(() => []);
  const operate =
    ({ op, at, value }, t) =>
    ({ host }) => {
      const address = MEMORY + 8 * at;
      if (op in MEMORY_ORDERS) host.begin(point(), MEMORY_ORDERS[op]);
      else host.callExternal(point(), `pthread_mutex_${op}`, [MUTEX]);
      const old = yieldsValue({ op }) && host.load(address, 4);
      if (old) read[t].push(old);
      if (/store|release|add/.test(op))
        host.store(address, 4, op === "add" ? host.compute("add", 32, old, value) : value);
      if (run) host.branch(point(), old ? host.compute("eq", 32, old, run.values[t][read[t].length - 1]) : 1);
    };
  const resultAt = (t, i) => RESULTS + 0x400 * t + 4 * i;
  const finish =
    (t) =>
    ({ host }) => {
      host.begin(point(), "fenced");
      read[t].forEach((value, i) => host.store(resultAt(t, i), 4, value));
      host.finish(point(), 0);
    };
  const threads = program.map((operations, t) => routineOf([...operations.map((each) => operate(each, t)), finish(t)]));
  const results = program.flatMap((operations, t) => operations.filter(yieldsValue).map((_, i) => resultAt(t, i)));
  const cells = [];
  const main = routineOf([
    ...program.map(
      (_, t) =>
        ({ host }) =>
          host.callExternal(point(), "pthread_create", [HANDLES + 8 * t, 0, t, 0]),
    ),
    ...program.map(
      (_, t) =>
        ({ host }) =>
          host.callExternal(point(), "pthread_join", [host.execution.traces[t + 1].descriptor, 0]),
    ),
    ({ host }) => {
      host.begin(point(), "plain");
      cells.push(
        ...[...results, ...Array.from({ length: VARIABLES }, (_, i) => MEMORY + 8 * i)].map((at) => host.load(at, 4)),
      );
      const equals = (outcome) =>
        cells.reduce((all, cell, i) => host.compute("and", 1, all, host.compute("eq", 32, cell, outcome[i])), 1);
      host.assume(accepts(host, equals));
      host.end();
    },
  ]);
  const record = (kind, word, { core = 0, time = 0 } = {}) =>
    PathRecord.encode({ word: BigInt(word), stamp: BigInt(time * 2 ** 16 + core * 16 + kind) });
  const records = Buffer.concat([
    record(RecordKind.thread, 1),
    record(RecordKind.call, CallClass.create),
    ...(run?.stamps ?? []).flatMap((stamps, t) => [
      record(RecordKind.thread, t + 2),
      ...stamps.map((stamp) => record(RecordKind.branches, 0b11, stamp)),
    ]),
  ]);
  const ranges = [{ start: MEMORY, end: 2 * MEMORY }, SYNTHETIC];
  const inputs = {
    compiler: {
      program: { threadLocals: { size: 0 }, variableAt() {}, functionAt: (t) => ({ name: t }) },
      routineOf: (t) => threads[t],
    },
    paths: new Paths({ source: PathSource.software, records }, 1),
    facts: {
      first: 1,
      end: { kind: "exit" },
      hasExited: () => true,
      numberOf: (id) => id,
      childOf: (_, index) => index + 2,
    },
    initialState: {
      stack: enter(main, []),
      snapshot: { page: () => Buffer.alloc(4096), readable: ranges, writable: ranges },
      heldLocks: 0,
    },
    checkTime() {},
  };
  return { execution: new SymbolicExecution(inputs, LIBRARY, { kind: "reproduce" }), cells };
}

const unpolishedSolver = (memoryModel) => Object.assign(new Solver(z3, memoryModel, () => {}), { polishes: false });

/** Asks for a new outcome until there is none. */
async function solvedOutcomes(program, memoryModel) {
  const solver = unpolishedSolver(memoryModel);
  const found = [];
  const isNew = (host, equals) => found.reduce((all, each) => host.compute("ugt", 1, all, equals(each)), 1);
  for (;;) {
    const { execution, cells } = executionOf(program, isNew);
    const { kind } = await new Attempt(execution, solver, 0).run();
    if (kind !== "found") {
      expect(kind).toBe("none");
      return found.map(String).sort();
    }
    found.push(cells.map(({ value }) => value));
  }
}

/** Programs that have more outcomes under a weaker model. Most random programs behave alike under all three. */
function distinguishingPrograms(seed, count, most) {
  const random = seeded(seed);
  const found = [];
  while (found.length < count) {
    const program = randomProgram(random, found.length % 3 === 2 ? 3 : 2, found.length % 3 === 2 ? 2 : 3);
    const [sc, tso, pso] = MODELS.map((model) => allOutcomes(program, model));
    const [stronger, weaker] = found.length % 2 === 0 ? [sc, tso] : [tso, pso];
    if (stronger.length < weaker.length && pso.length <= most) found.push({ program, outcomes: { sc, tso, pso } });
  }
  return found;
}

test(
  "under each model, the outcomes that the constraints allow are those of a machine with store buffers",
  async () => {
    for (const { program, outcomes } of distinguishingPrograms(2017, 6 * SCALE, SCALE > 1 ? 24 : 10))
      for (const model of MODELS)
        expect(await solvedOutcomes(program, model), `${model} ${JSON.stringify(program)}`).toEqual(outcomes[model]);
  },
  180_000 * SCALE,
);

test(
  "so are those that --predict finds and replays in the same programs written in C",
  async () => {
    for (const { program, outcomes } of distinguishingPrograms(34, 2 * SCALE, 12).slice(SCALE > 1 ? 0 : 1)) {
      const binary = compileWithPaths(write(scratch(), "litmus.c", asC(program)));
      const weak = outcomes.pso.filter((outcome) => !outcomes.sc.includes(outcome));
      for (const outcome of SCALE > 1 ? weak.slice(0, 3) : weak.slice(0, 1)) {
        const { logs } = await recordPassingPaths([binary, ...outcome.split(",")]);
        for (const model of MODELS)
          await solve(logs, ["--predict", "--model", model], outcomes[model].includes(outcome) ? 0 : 1);
      }
    }
  },
  180_000 * SCALE,
);

test(
  "the order on each core never rules out the run that was recorded",
  async () => {
    const random = seeded(3);
    let edges = 0;
    for (let i = 0; i < 16 * SCALE; i++) {
      const program = randomProgram(random, 3, 4);
      const memoryModel = MODELS[i % 2];
      const run = randomRun(program, memoryModel, random);
      const solver = unpolishedSolver(memoryModel);
      const { execution } = executionOf(program, (_, equals) => equals(run.outcome), run);
      expect(await new Attempt(execution, solver, 0).run(), JSON.stringify(program)).toMatchObject({
        kind: "found",
        isWhole: true,
      });
      expect(solver.statistics.coresDropped).toBe(0);
      edges += solver.statistics.coreEdges;
    }
    expect(edges).toBeGreaterThan(16 * SCALE);
  },
  180_000 * SCALE,
);

test("a wrong choice is corrected although it lies hundreds of steps before the place where it shows", async () => {
  const locked = (operation) => [{ op: "lock" }, operation, { op: "unlock" }];
  const filler = Array.from({ length: 80 }, () => locked({ op: "store", at: 0, value: 1 })).flat();
  // There are no timestamps. Only the outcome tells that the first thread's first load came after the other's last
  // store.
  const program = [
    [...locked({ op: "load", at: 1 }), ...filler],
    [...filler, ...locked({ op: "store", at: 1, value: 2 })],
  ];
  const outcome = [2, 1, 2, 0];
  const { execution, cells } = executionOf(program, (_, equals) => equals(outcome));
  expect(await new Attempt(execution, unpolishedSolver("tso"), 0).run()).toMatchObject({
    kind: "found",
    isWhole: false,
  });
  expect(cells.map(({ value }) => value)).toEqual(outcome);
});

test(
  "a long run in which every value is in the path is solved window by window",
  async () => {
    const random = seeded(11);
    for (let i = 0; i < 2 * SCALE; i++) {
      const program = randomProgram(random, 3, 50);
      const memoryModel = MODELS[i % 2];
      const run = randomRun(program, memoryModel, random);
      const solver = unpolishedSolver(memoryModel);
      let conclusion;
      let cells;
      for (let effort = 0; effort < 4 && conclusion?.kind !== "found"; effort++) {
        const made = executionOf(program, (_, equals) => equals(run.outcome), run);
        conclusion = await new Attempt(made.execution, solver, effort).run();
        cells = made.cells;
      }
      expect(conclusion).toMatchObject({ kind: "found" });
      expect(cells.map(({ value }) => value)).toEqual(run.outcome);
    }
  },
  180_000 * SCALE,
);
