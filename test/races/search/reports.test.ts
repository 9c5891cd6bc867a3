/** What the report of `friday reconstruct` says of the cause of a failure, of places, and of the owners of locks. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { shortName } from "../../../src/races/execution/places";
import { PROGRAMS, batch, friday, lineOf, scratch } from "../../helpers/friday";
import { copyOf, expectReconstructed, recordFailure } from "../../helpers/parallel";

const BUILDS = ["gcc -O0", "clang -O2", "gcc -O2", "clang -O0"];
const IS_LONG = Boolean(process.env.FRIDAY_TEST_LONG);
/** The nth case has one build, and in the long tier all. */
const buildsFor = (n) => (IS_LONG ? BUILDS : [BUILDS[n % BUILDS.length]]);

const binaries = new Map();
function build(source, how) {
  const key = `${source} ${how}`;
  if (binaries.has(key)) return binaries.get(key);
  const [compiler, level] = how.split(" ");
  const [command, ...flags] = source.endsWith(".c")
    ? [compiler]
    : [compiler === "gcc" ? "g++" : "clang++", "-std=c++17"];
  const binary = join(scratch(), "program");
  execFileSync(command, [...flags, "-g", level, "-pthread", "-o", binary, join(PROGRAMS, source)]);
  binaries.set(key, binary);
  return binary;
}

async function reportOf(source, how, ...parameters) {
  const { logs } = await recordFailure([build(source, how), ...parameters]);
  return { logs, unscheduled: copyOf(logs), ...(await expectReconstructed(logs)) };
}

const textOf = async ({ unscheduled }) => (await friday(["reconstruct", unscheduled])).stdout;
const causeIn = ({ causes }) => causes.find(({ role }) => role === "failure")?.accesses;

describe("the cause of a failure", () => {
  const source = "parallel/causes.c";
  const at = (comment) => ({ file: expect.stringContaining(source), line: lineOf(source, `/* ${comment} */`) });

  const pairs = [
    ["field", "pair.used", "writes used", "reads used"],
    ["byte", "flags[3]", "writes flag", "reads flag"],
    ["unaligned", "packet.bytes[6]", "writes whole", "reads unaligned"],
    ["short_copy", "rows[1].second", "copies rows", "reads row"],
    ["long_copy", "rows[999].second", "copies rows", "reads row"],
    ["snapshot", "rows[0].second", "writes second", "takes snapshot"],
    ["kept_pointer", "config", "writes config", "reads config"],
    ["busy_page", "config", "writes on a busy page", "reads on a busy page"],
    ["late_round", "slots[19000]", "writes slot", "reads slot"],
    ["bad_call", "callback", "writes callback", "reads callback"],
    ["chosen_null", "pair.used", "writes used", "chooses null"],
    ["division", "divisor", "writes divisor", "reads divisor"],
    ["status", "pair.used", "writes used", "exits"],
    ["recovered", "pair.used", "writes used", "reads after a fault"],
  ];
  test.each(pairs.flatMap(([scenario, ...rest], n) => buildsFor(n).map((how) => [scenario, how, ...rest])))(
    "%s, with %s, is a write of %s and its read",
    async (scenario, how, variable, write, read) => {
      expect(causeIn(await reportOf(source, how, scenario))).toMatchObject([
        { thread: 2, kind: "write", variable, ...at(write) },
        { thread: 1, kind: "read", variable, lastWriter: "other", ...at(read) },
      ]);
    },
  );

  test("bit-fields that share a byte are named together", async () => {
    const cause = causeIn(await reportOf(source, "gcc -O0", "bit_field"));
    expect(cause).toMatchObject(
      [at("writes bit"), at("reads bit")].map((place) => ({ ...place, variable: "bits.{ready,done}" })),
    );
  });

  test.each(buildsFor(0))("a free before the use is named, at positions that goto takes, with %s", async (how) => {
    const report = await reportOf(source, how, "freed");
    const cause = causeIn(report);
    expect(cause).toMatchObject([
      { thread: 2, release: "free", ...at("frees job") },
      { thread: 2, kind: "write", release: null, ...at("reuses job") },
      { thread: 1, kind: "read", variable: "job->setting", ...at("reads job") },
    ]);
    const asked = cause.flatMap(({ position }) => [`goto ${position}`, "ts @((long) job->setting) === 0"]);
    const { lines } = await batch(report.logs, asked);
    expect(lines.filter((line) => /^(true|false)$/.test(line))).toEqual(["false", "false", "true"]);
  });

  test.each(buildsFor(1))("a free that unmaps the memory is named, with %s", async (how) => {
    const cause = causeIn(await reportOf(source, how, "unmapped"));
    expect(cause[0]).toMatchObject({ thread: 2, release: "unmap", ...at("unmaps job") });
  });

  test.each(buildsFor(2))("a read that came before any write is named alone, with %s", async (how) => {
    expect(causeIn(await reportOf(source, how, "too_early"))).toMatchObject([
      { thread: 1, kind: "read", variable: "job", lastWriter: "nobody", ...at("reads too early") },
    ]);
  });

  test("a value that the failure does not depend on is not given as its cause", async () => {
    const report = await reportOf(source, "gcc -O0", "unrelated");
    expect(report.causes.map(({ role }) => role)).toEqual(["nearby"]);
    expect(await textOf(report)).toMatch(/This is only a value[^]*on which the failure depends are unknown/);
  });

  test.each(buildsFor(0))("is told apart from an order that only the schedule needs, with %s", async (how) => {
    const source = "parallel/incidental-order.c";
    const access = (thread, kind, variable, comment) => ({ thread, kind, variable, line: lineOf(source, comment) });
    const report = await reportOf(source, how);
    expect(causeIn(report)).toMatchObject([
      access(1, "write", "config", "writes config"),
      access(2, "read", "config", "reads config"),
    ]);
    // On a busy machine the log itself may have the order for `quit`, and then no preemption is needed.
    for (const { accesses } of report.causes.filter(({ role }) => role === "order"))
      expect(accesses).toMatchObject([
        access(1, "write", "state.quit", "writes quit"),
        access(2, "read", "state.quit", "reads quit"),
      ]);
  });
});

describe("places in templates of the standard library are given as lines of the program", () => {
  const source = "parallel/overtaken.cpp";
  test.each([
    ...buildsFor(0).map((how) => ["an assertion", how, [], "checks again"]),
    ...buildsFor(2).map((how) => ["an exception", how, ["throw"], "asks for it"]),
  ])("for %s, with %s", async (_, how, parameters, read) => {
    const report = await reportOf(source, how, ...parameters);
    const places = report.causes.flatMap(({ preemption, accesses }) => [
      ...(preemption?.call ? [preemption] : []),
      ...accesses,
    ]);
    expect(places.map(({ file }) => file)).toEqual(places.map(() => expect.stringContaining(source)));
    // GCC at -O2 loads the vector once for both lines, and gives that to the first.
    const line = lineOf(source, how === "gcc -O2" ? "asks for it" : read);
    expect(causeIn(report).filter(({ kind, lastWriter }) => kind === "write" || lastWriter === "other")).toMatchObject([
      { kind: "write", variable: "theatre->seats", line: lineOf(source, "takes it"), within: "std::vector::pop_back" },
      { kind: "read", variable: "theatre->seats", line, function: "book" },
    ]);
  });
});

describe.each(buildsFor(0))("threads that wait, with %s", (how) => {
  const source = "parallel/waits.cpp";
  let report;
  beforeAll(async () => void (report = await reportOf(source, how)));
  const endOf = (thread) => report.end.find((each) => each.thread === thread);
  const owner = (thread, comment, more = {}) => ({ thread, line: lineOf(source, comment), ended: false, ...more });
  const reader = (thread) => owner(thread, "takes the table", { reader: true, ended: true });

  test.each([
    [2, "early", "mutex", [owner(1, "takes it before any thread")]],
    [4, "gate", "mutex", [owner(3, "takes the gate", { ended: true })]],
    [5, "accounts[1].lock", "mutex", [owner(6, "takes the first account")]],
    [6, "accounts[0].lock", "mutex", [owner(5, "takes the first account")]],
    [7, "never_posted", "semaphore", []],
    [8, "nested", "mutex", [owner(7, "takes it first")]],
    [9, "journal", "rwlock", [owner(7, "takes the journal", { reader: false })]],
    [13, "table", "rwlock", [reader(10), reader(12)]],
    [14, "twice", "mutex", [owner(14, "takes it once")]],
    // Clang's debug information leaves a static local with the name of its symbol.
    [19, how === "clang -O2" ? "initialise()::once" : "once", "once", [owner(18, "runs the routine")]],
  ])("thread %i waits on %s, whose owners are named", (thread, variable, kind, owners) =>
    expect(endOf(thread)).toMatchObject({ how: "waits", variable, wait: { kind, owners } }),
  );

  test("a condition variable has its last signal, and a join its thread", () => {
    const lastSignal = { thread: 1, beforeWait: true, line: lineOf(source, "signals too early") };
    expect(endOf(15)).toMatchObject({
      variable: "missed",
      line: lineOf(source, "waits for a signal"),
      wait: { lastSignal },
    });
    expect(endOf(16)).toMatchObject({ variable: "forgotten", wait: { kind: "condition", signalled: false } });
    expect(endOf(17).wait).toMatchObject({ kind: "join", joins: 7 });
  });

  test("cycles are shown, and goto leads to where a lock was taken", async () => {
    expect(report.cycles).toEqual([[5, 6], [14]]);
    const text = await textOf(report);
    expect(text).toContain(
      "Deadlock: thread 5 waits for thread 6 (accounts[1].lock), which waits for thread 5 (accounts[0].lock).",
    );
    expect(text).toMatch(/Thread 3 took gate in forget_gate at .*, and ended holding it\./);
    const { stdout } = await batch(report.logs, [`goto ${endOf(4).wait.owners[0].position}`, "backtrace"]);
    expect(stdout).toContain(`waits.cpp:${lineOf(source, "takes the gate")}`);
  });
});

test.each([
  ["std::vector<int, std::allocator<int> >::empty() const", "std::vector::empty"],
  ["std::__cxx11::basic_string<char>::operator[](unsigned long)", "std::basic_string::operator[]"],
  ["bool __gnu_cxx::operator==<int const*>(A<int> const&, A<int> const&)", "__gnu_cxx::operator=="],
  ["Log::operator<<(int)", "Log::operator<<"],
  ["std::unique_ptr<T>::operator->() const", "std::unique_ptr::operator->"],
  ["operator delete(void*)", "operator delete"],
  ["(anonymous namespace)::run[abi:cxx11](void (*)(int)) [clone .cold]", "run"],
  ["main::{lambda()#2}::operator()() const", "main::lambda::operator()"],
  ["___pthread_mutex_lock", "pthread_mutex_lock"],
  ["__GI___libc_free", "free"],
])("%s is shortened to %s", (name, short) => expect(shortName(name)).toBe(short));
