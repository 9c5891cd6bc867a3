import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { batch, check, compile, expectRefusal, friday, record, scratch } from "../../helpers/friday";
import { buildExample, examplePort, recordTokenRing } from "../../helpers/systems";

async function checkAllOrders(logs, script, flags = []) {
  const { stdout, status } = await check(logs, script, ["--all-orders", "--json", ...flags]);
  const { invariants } = JSON.parse(stdout);
  return { status, invariants, reports: invariants.map(({ allOrders }) => allOrders) };
}
const invariants = (bodies, trigger = "watch phase") =>
  bodies.map((body, i) => `invariant "${i}" ${trigger} { ${body} }`).join("\n");

describe("the lease example", () => {
  async function recordLease(flags) {
    const folder = buildExample("lease");
    const logs = join(scratch(), "logs");
    const env = { PORT: await examplePort(), LEASE_FLAGS: flags };
    expect((await friday(["record", "-o", logs, "--procfile", join(folder, "Procfile")], { env })).status).toBe(0);
    return { logs, script: readFileSync(join(folder, "lease.friday"), "utf8") };
  }

  test("passes check, and fails in an ordering that the console opens", async () => {
    const { logs, script } = await recordLease("");
    expect((await check(logs, script)).status).toBe(0);
    const report = join(scratch(), "report.xml");
    const { status, stdout } = await check(logs, script, ["--all-orders", "--junit", report]);
    expect(status).toBe(1);
    expect(stdout).toContain(
      "in all orderings: can be violated\n  read @1(holds_lease) = true\n       @2(holds_lease) = true",
    );
    expect(readFileSync(report, "utf8")).toContain('failures="1"');

    const ask = "ts [@1(holds_lease), @2(holds_lease)]";
    const opened = await batch(logs, [/-ex '(.*)'/.exec(stdout)[1], ask, "1 backtrace", "continue", "goto end", ask]);
    expect(opened.stdout).toMatch(/\[ true, true \]\n[^]*#0 +borrow [^]*\[ false, false \]\n$/);
    expect(opened.stderr).toMatch(/^The nodes are at a cut.*\n$/);
    expectRefusal(await batch(logs, ["goto cut 1:0,3:0,1:1"]), 2, /at most one position for each node/);
    const holder = /cut ([^,]*)/.exec(stdout)[1];
    expectRefusal(await batch(logs, [`goto cut ${holder},3:0`]), 2, /would have seen what node 3 has yet to do/);
  });

  test("holds when a message releases the lease, also if the server that relays it is not replayed", async () => {
    const { logs, script } = await recordLease("--release");
    for (const flags of [[], ["--nodes", "client1,client2"]])
      expect(await checkAllOrders(logs, script, flags)).toMatchObject({ status: 0, reports: [{ verdict: "holds" }] });
  });
});

test.each(["udp", "tcp"])("the token ring over %s passes both checks", async (transport) => {
  const { logs } = await recordTokenRing({ transport });
  const script = invariants(["return __ALL__.filter(n => @n(has_token)).length <= 1"], "watch has_token");
  expect(await checkAllOrders(logs, script)).toMatchObject({
    status: 0,
    invariants: [{ evaluations: 80, violations: 0, allOrders: { verdict: "holds", method: "count", changes: 88 } }],
  });
});

describe("with a parent and a child that nothing orders", () => {
  let logs, sharing;
  beforeAll(async () => {
    const program = compile("subjects/racing-state.c", ["-pthread"]);
    logs = (await record([program])).logs;
    sharing = (await record([program, "shared"])).logs;
  });
  const both = "if (__ALL__.length < 2) return true;";

  test("values that the replay never read are collected, strings and what GDB evaluates too", async () => {
    const { status, invariants: all } = await checkAllOrders(
      logs,
      invariants([
        `${both} return @1(table[\${@2(chosen)}]) === 0`,
        `${both} return !@2(chosen) || @1(label) === "none"`,
        `${both} return !@2(chosen) || @1(phase > 0 ? label : 0) !== "gone"`,
        `${both} assert(!@2(chosen) || @1(phase) === 2, "too early"); return true`,
        `${both} return @1(table[\${@2(chosen)}]) <= 7 * @1(phase) && @1(sizeof(int)) === 4`,
        `try { return @1(*slot) === 0 && @1(no_such_name) } catch { return true }`,
      ]),
    );
    expect([status, all.map(({ violations }) => violations)]).toEqual([1, [0, 0, 0, 0, 0, 0]]);
    const last = (value) => ({ verdict: "violated", witness: { values: [{ value: "3" }, value] } });
    expect(all.map(({ allOrders }) => allOrders)).toMatchObject([
      last({ node: 1, expression: "table[(3)]", value: "7" }),
      last({ value: "'gone'" }),
      last({ value: "'gone'" }),
      { verdict: "violated", reason: "assertion failed: too early" },
      { verdict: "holds", witness: null },
      { verdict: "holds" },
    ]);
  });

  test("an assert within a common form is not taken for its condition", async () => {
    const body = "return __ALL__.filter(n => { assert(!@n(table[3])); return @n(phase) === 2 }).length <= 1";
    expect((await checkAllOrders(logs, invariants([body]))).reports).toMatchObject([{ verdict: "violated" }]);
  });

  test("a body that fails in another ordering is an error, with the cut", async () => {
    const { status, reports } = await checkAllOrders(logs, invariants(["return @1(*slot) === 0"]));
    expect(status).toBe(2);
    expect(reports).toMatchObject([{ verdict: "error", reason: expect.stringContaining("Cannot access memory at") }]);
    expect((await batch(logs, [`goto ${reports[0].witness.position}`, "ts @1(slot)"])).lines.at(-1)).toBe("0");
  });

  test("helpers and constants may be used, and no cut lies before the invariant is set", async () => {
    const body = "return !LATE.has(@2(chosen)) || phaseOf(1) === LAST";
    const shared = "ts { const LATE = new Set([3]), LAST = 2; function phaseOf(n) { return @n(phase) } }";
    const script = [invariants([`${both} ${body}`]), shared, "1 tbreak wait", "continue", invariants([body])];
    const { reports } = await checkAllOrders(logs, script.join("\n"));
    expect(reports).toMatchObject([{ verdict: "violated" }, { verdict: "holds" }]);
  });

  test("shared memory has one history, whichever node writes and reads it", async () => {
    const { reports } = await checkAllOrders(
      sharing,
      invariants([
        `${both} return @1(*counter) === @2(*counter)`,
        `${both} return @1(*counter) !== 2 || @2(chosen) === 3`,
        `${both} return @1(own) === 0`,
      ]),
    );
    expect(reports).toMatchObject([
      { verdict: "holds" },
      { verdict: "violated" },
      { verdict: "refused", reason: "it reads own, of which each thread has its own" },
    ]);
  });

  test("a body that cannot be checked soundly is refused with the reason", async () => {
    const cases = [
      ["return __NODE__ > 0", /uses __NODE__/],
      ["return __OLD__ !== 9", /uses __OLD__/],
      ["return __LOGICALCLOCK__ > 0", /__LOGICALCLOCK__, which is a clock/],
      ["return @1(__REALCLOCK__) > 0", /__REALCLOCK__/],
      ["return late()", /Date, which is a clock/],
      ["return Math.random() < 2", /Math.random/],
      ["return @(phase) < 9", /@\(phase\) names no node/],
      ["return ++count > 0", /changes "count"/],
      ["return seen.add(@1(phase)).size > 0", /"seen", which is shared state that changes/],
      ["if (@1(table[3])) rare.push(1); return true", /changes "rare"/],
      ["return others.size < 9", /"others", which is shared state that changes/],
      ["return next() > 0", /"hidden"/],
      ["return box.get() > 0", /"box", which holds an object of a class/],
      ["return @1(twice(phase)) < 9", /twice\(phase\), which cannot be watched/],
      ['return gdb("print 1", 1) !== ""', /uses gdb/],
    ];
    const shared = `ts {
      let count = 0
      const seen = new Set(), others = new Set(), rare = [], late = () => Date.now() > 0
      const next = ((hidden) => () => hidden.push(1))([]), box = new (class { #n = 1; get() { return this.#n } })()
    }
    watch phase { if (!others.delete(1)) others.add(1) }\n`;
    const script = `${shared}${invariants(cases.map(([body]) => body))}\ninvariant "off" watch phase { return true }\ndisable ${cases.length + 2}`;
    const { status, reports } = await checkAllOrders(logs, script);
    expect(status).toBe(2);
    expect(reports).toMatchObject(
      [...cases, ["", /switches it off/]].map(([, why]) => ({
        verdict: "refused",
        reason: expect.stringMatching(why),
      })),
    );
    const changed = await checkAllOrders(logs, `tbreak main { @(table[1] = 1) }\n${invariants(["return true"])}`);
    expect(changed.reports).toMatchObject([{ verdict: "refused", reason: "the script has changed node 1" }]);
  });

  test("past the budget it is undecided, even if the body never returns", async () => {
    const script = invariants([
      "for (;;) try { if (!@1(table[3])) return true } catch (e) { if (!__ALL__.length) return true }",
    ]);
    expect(await checkAllOrders(logs, script, ["--budget", "1s"])).toMatchObject({
      status: 4,
      reports: [{ verdict: "undecided", reason: expect.stringContaining("budget") }],
    });
  });

  test("other kinds of invariant are said to be left out, and a script of only those is refused", async () => {
    const others = 'invariant "b" break main { return true }\ninvariant "w" watch phase within 1s { return true }\n';
    const { stdout, status } = await check(logs, others + invariants(["return true"]), ["--all-orders"]);
    expect([status, stdout.match(/only in this ordering/g).length]).toEqual([0, 2]);
    expectRefusal(await check(logs, others, ["--all-orders"]), 2, /the script has none/);
    expectRefusal(await check(logs, others, ["--all-orders", "--budget", "soon"]), 2, /"soon"/);
    expectRefusal(await check(logs, others, ["--budget", "1s"]), 2, /all-orders/);
  });
});
