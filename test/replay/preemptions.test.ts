/** Probes and time travel work across the points at which threads were preempted, and at those where Ctrl-C stopped one. */
import { beforeAll, describe, expect, test } from "vitest";
import { batch, compile, expectRefusal, lineOf, printed, record } from "../helpers/friday";
import { open } from "../helpers/library";
import { preemptionsIn } from "../helpers/preemption";
import { control, openTerminal } from "../helpers/terminal";

// GDB evaluates a condition in each of 4,000 rounds, on several passes, which takes minutes on a slow VM.
describe("with two threads that were preempted every 100 us", { timeout: 600_000 }, () => {
  const SOURCE = "preemption/two-counters.c";
  const ROUNDS = 2000;
  const DELAY = 5;
  const COUNT = `two-counters.c:${lineOf(SOURCE, "/* COUNT */")}`;
  let logs, total, preemptions;

  beforeAll(async () => {
    const env = { FRIDAY_QUANTUM_US: "100" };
    const recorded = await record([compile(SOURCE), String(ROUNDS), String(DELAY)], { env });
    ({ logs } = recorded);
    total = Number(recorded.stdout);
    preemptions = preemptionsIn(logs);
    expect(preemptions.length).toBeGreaterThan(6);
  });

  const stateOf = async (replay) => (await replay.run('printf "%p %ld %ld", $pc, counts[0], counts[1]')).text;

  test.each(["1", "0"])("a breakpoint and a watch see every round, with FRIDAY_FAST=%s", async (FRIDAY_FAST) => {
    const script = `ts let hits = 0, changes = 0
      break ${COUNT} { hits++ }
      watch counts { changes++ }
      finally { print(hits, changes, @1(total)) }`;
    expect(await printed(logs, script, [], { env: { FRIDAY_FAST } })).toEqual([`${2 * ROUNDS} ${2 * ROUNDS} ${total}`]);
  });

  test("a breakpoint on any instruction of the loop, those of the preemptions too, is hit once in each round", async () => {
    const replay = await open(logs);
    const { text } = await replay.run("tbreak main\ncontinue\ndisassemble pause_a_little");
    const addresses = [...text.matchAll(/^ +(0x\w+) <\+\d+>:\s+(?!pause|\s)/gm)].map(([, address]) => Number(address));
    expect(preemptions.some(({ pc }) => addresses.includes(pc))).toBe(true);
    for (const address of addresses) {
      const { output } = await replay.run(`ts globalThis.hits = 0
        break *${address} { hits++ }
        continue
        ts print(hits, @1(total))
        delete
        goto start
        tbreak main
        continue`);
      const [hits, counted] = output[0].split(" ").map(Number);
      expect([1, DELAY, DELAY + 1]).toContain(hits / (2 * ROUNDS));
      expect(counted).toBe(total);
    }
  });

  test("single steps go over a preemption, and leave out no instruction", async () => {
    const replay = await open(logs);
    const { slice, thread, pc } = preemptions[5];
    await replay.run(`goto 1:${slice}/end`);
    expect(await replay.read(1, "(long)$pc")).toBe(pc);
    const before = await replay.run('printf "%d", $_thread\nx/2i $pc');
    const [, next] = [...before.text.matchAll(/(0x\w+) </g)].map(([, address]) => Number(address));
    // The first step ends where the thread has its turn again, before it has run anything.
    const seen = [];
    for (let steps = 0; steps < 2; steps++) {
      await replay.run("stepi");
      seen.push(await replay.read(1, "(long)$pc"));
    }
    expect(seen, `thread ${thread}`).toContain(next);
    await replay.run("continue");
    expect(await replay.read(1, "total")).toBe(total);
  });

  test("reverse-continue comes to the stops of continue, with checkpoints at the preemptions", async () => {
    const replay = await open(logs, { FRIDAY_CHECKPOINT_MS: "0" });
    await replay.run(`break ${COUNT} if *mine % 500 == 1`);
    const stops = async (command) => {
      const seen = [];
      for (let i = 0; i < (2 * ROUNDS) / 500; i++) {
        await replay.run(command);
        seen.push(await stateOf(replay));
      }
      return seen;
    };
    const forwards = await stops("continue");
    expect(new Set(forwards).size).toBe(forwards.length);
    await replay.run("continue");
    expect(await stops("reverse-continue")).toEqual(forwards.reverse());
  });

  test("a write that the threads do not read changes nothing, and one that they do is a divergence", async () => {
    const toFifth = `goto 1:${preemptions[4].slice}/end`;
    const harmless = await batch(logs, [toFifth, "set var note = 1", "continue", "print total"]);
    expect(harmless).toMatchObject({ status: 0, stderr: "" });
    expect(harmless.lines.at(-1)).toBe(`$1 = ${total}`);
    const harmful = await batch(logs, [toFifth, "set var rounds = 0", "continue"]);
    expectRefusal(harmful, 3, /the log has a preemption at 0x\w+, but the replay called/);
  });
});

describe("the point at which Ctrl-C has stopped a computation", () => {
  const STATE = 'printf "at %p, round %ld, %lx %lx\\n", $pc, rounds, $rcx, $eflags';
  const stateIn = (text) => /at 0x\w+, round \d+, \w+ \w+/.exec(text)[0];

  async function interrupted(terminal) {
    await terminal.idle();
    terminal.pty.write("continue\r");
    await terminal.shows(/Running/);
    terminal.pty.write(control("c"));
    await terminal.shows(/Interrupted.*\n\(friday\)\nnode .*$/);
    const [position] = /1:\d+\/h[\w.-]*\w/.exec((await terminal.enter("info checkpoints")).replaceAll("\n", ""));
    return { position, state: stateIn(await terminal.enter(STATE)) };
  }

  test.each(["flat", "nested"])("in a %s loop has a position, to which any replay can go", async (kind) => {
    const { logs } = await record([compile("preemption/long-loops.c", ["-O1"]), kind]);
    const terminal = openTerminal(["replay", logs, "-ex", "tbreak main", "-ex", "continue"]);
    const first = await interrupted(terminal);
    const second = await interrupted(terminal);
    expect(second.state).not.toBe(first.state);
    for (const { position, state } of [first, second]) {
      // Without a key in memory, for the outer loop's counter, the way there would take millions of traps.
      if (kind === "nested") expect(position).toMatch(/\.\w{12}-/);
      expect(await terminal.enter(`goto ${position}`)).not.toMatch(/does not pass/);
      expect(stateIn(await terminal.enter(STATE))).toBe(state);
    }
    expect(stateIn((await batch(logs, [`goto ${first.position}`, STATE])).stdout)).toBe(first.state);

    const wrong = first.position.replace(/(?<=\.\w{23})\w/, (digit) => (digit === "0" ? "1" : "0"));
    expectRefusal(await batch(logs, [`goto ${wrong}`]), 2, /does not pass that position/);
  });
});
