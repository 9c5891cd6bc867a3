import { beforeAll, describe, expect, test } from "vitest";
import { FRIDAY, batch, check, compile, expectRefusal, friday, lineOf, printed, record, run } from "../helpers/friday";
import { open } from "../helpers/library";
import { recordTokenRing } from "../helpers/systems";

const SOURCE = "subjects/steps.c";
const at = (letter) => `steps.c:${lineOf(SOURCE, `/* ${letter} */`)}`;
let logs, ring;
beforeAll(async () => {
  [{ logs }, { logs: ring }] = await Promise.all([
    record([compile(SOURCE)]),
    recordTokenRing({ transport: "tcp", count: 3, rounds: 4 }),
  ]);
});

/** The letters of the lines that the commands come to. */
async function lines(replay, commands) {
  const { text } = await replay.run(commands.join("\n"));
  return [...text.matchAll(/\/\* ([A-Z]) \*\//g)].map(([, letter]) => letter).join("");
}
const times = (count, command) => Array(count).fill(command);

describe("on one node", () => {
  test.each([
    ["next", "LIKJIKJIH"],
    ["step", "GFGFGDEDEDLIKCBAJIKCBAJIH"],
  ])("reverse-%s comes to the lines of %s in the opposite order", async (motion, expected) => {
    const replay = await open(logs);
    await replay.run(`tbreak ${at("M")}\ncontinue`);
    expect(await lines(replay, times(expected.length, `reverse-${motion}`))).toBe(expected);
    expect(await replay.read(1, "total")).toBe(0);
  });

  test("reverse-next keeps to its frame of a recursion, and reverse-finish goes to the call", async () => {
    const replay = await open(logs);
    await replay.run(`tbreak ${at("F")} if n == 3\ncontinue`);
    expect([await lines(replay, ["reverse-next"]), await replay.read(1, "n")]).toEqual(["E", 3]);
    await replay.run("tbreak factorial if n == 1\ncontinue\nup");
    expect([await lines(replay, ["reverse-finish"]), await replay.read(1, "n")]).toEqual(["E", 3]);
    expect((await replay.run("x/i $pc")).text).toMatch(/call .*<factorial>/);
    await replay.run("reverse-finish");
    await expect(replay.run("reverse-finish")).rejects.toThrow(/outermost frame/);
  });

  test("reverse-continue finds the hits of probes that were set later, at the exact instruction", async () => {
    const replay = await open(logs);
    const stops = async (command) => {
      const seen = [];
      for (let i = 0; i < 6; i++) seen.push((await replay.run(`${command}\nprintf "%p %d", $pc, total`)).text);
      return seen;
    };
    await replay.run("goto end\nwatch total\nbreak square { if (@(value) > 1) stop() }");
    const backwards = await stops("reverse-continue");
    expect(backwards[0]).toMatch(/Old value = 14\nNew value = 20\n/);
    expect((await replay.run("reverse-continue")).text).toMatch(/^Start of the recording/);
    expect(await stops("continue")).toEqual(backwards.reverse());
  });

  test("a hit on the way ends a reverse step, and a watch on a local works backwards", async () => {
    const replay = await open(logs);
    await replay.run(`tbreak ${at("K")} if i == 1\ncontinue\ntbreak ${at("B")}`);
    expect((await replay.run("reverse-next")).text).toMatch(/^Temporary breakpoint 2 on node 1/);
    expect((await replay.run("up\nwatch i\nreverse-continue")).text).toMatch(/Old value = 0\nNew value = 1/);
  });

  test("what was typed is done again where it was, until a restart", async () => {
    const replay = await open(logs);
    const state = async (commands) => {
      await replay.run(commands);
      return replay.evaluate("[@(spare), typed]");
    };
    await replay.run(`ts let typed = 0\ntbreak ${at("J")}\ncontinue\ncheckpoint\ntbreak ${at("L")}\ncontinue`);
    expect(await state("set var spare = 5\nts typed = @(total)")).toEqual([5, 14]);
    expect(await state("reverse-next")).toEqual([0, 0]);
    expect((await replay.run("info nodes")).text).not.toMatch(/changed/);
    expect(await state("goto end")).toEqual([5, 14]);
    expect(await state("restart 1\ncontinue")).toEqual([0, 0]);
  });
});

describe("on several nodes", () => {
  test("counters are right after going back, which prints nothing again", async () => {
    const script = `ts let count = 0
      watch rounds_done { print("round", ++count) }
      2 break random32 if rounds_done == 1
      continue\ncheckpoint\ndelete 2\ngoto end
      restart 1\nts print("back at", count)\ngoto start\nts print("back at", count)\ngoto end\nts print("and at", count)`;
    const output = await printed(ring, script);
    const rounds = Array.from({ length: 12 }, (_, i) => `round ${i + 1}`);
    // Node 1 may be held up between passing the token on and counting its round.
    expect(output).toEqual([...rounds, expect.stringMatching(/^back at [234]$/), "back at 0", "and at 12"]);
  });

  test("sender and receiver follow a message, and a causal backtrace follows the chain", async () => {
    const replay = await open(ring);
    const { position } = await replay.run("3 tbreak random32 if rounds_done == 2\ncontinue");
    const token = await replay.read(3, "token");
    const chain = (await replay.run("backtrace --causal 20")).text;
    expect([...chain.matchAll(/^(?:Now|After a message sent) on node (\d)/gm)].map(([, n]) => n).join("")).toBe(
      "321321321",
    );
    expect(chain).toMatch(/#0 .*send .*\n#1 .* main .*\n.*has received no message so far.$/);
    expect(await replay.run("")).toMatchObject({ position, node: 3 });

    expect(await replay.run("sender")).toMatchObject({
      node: 2,
      text: expect.stringMatching(/^Sent on node 2.*\n.*call to send/),
    });
    expect([await replay.read(2, "token"), await replay.read(3, "token")]).toEqual([
      token,
      expect.not.toBeOneOf([token]),
    ]);
    expect(await replay.run("receiver")).toMatchObject({ node: 3, text: expect.stringMatching(/call to recv/) });
    expect(await replay.read(3, "token")).toBe(token);
  });

  test("history lists the changes of the whole recording, each with a position to go to", async () => {
    const replay = await open(ring);
    const { position } = await replay.run("2 tbreak random32 if rounds_done == 1\ncontinue");
    const { text, ...after } = await replay.run("2,3 history rounds_done");
    const changes = [
      ...text.matchAll(/^[\d.]+s node (\d) .*rounds_done = (\d), was \d, in main at .*token-ring.c:\d+ \[(.*)\]$/gm),
    ];
    expect(
      changes
        .map(([, node, value]) => node + value)
        .sort()
        .join(),
    ).toBe("21,22,23,24,31,32,33,34");
    expect(after).toMatchObject({ position, node: 2 });
    for (const [, node, value, place] of changes.reverse()) {
      await replay.run(`goto ${place}`);
      expect(await replay.read(node, "rounds_done")).toBe(Number(value));
      await replay.run("reverse-next");
      expect(await replay.read(node, "rounds_done")).toBe(value - 1);
    }
  });

  test("a report has the time false, the values read, and a command that opens the console there", async () => {
    const script = `invariant "few" watch rounds_done { return __NODE__ !== 2 || @2(rounds_done + \${10}) !== 13 }
      invariant "false from the first" 1 watch rounds_done within 1h { return false }`;
    const { invariants, clock } = JSON.parse((await check(ring, script, ["--json"])).stdout);
    const [{ firstViolation, falseTime, longestFalse, falseShare }, always] = invariants;
    expect(firstViolation.values).toEqual([{ node: 2, expression: "rounds_done + (10)", value: "13" }]);
    expect([falseTime > 0, falseTime, falseShare > 0 && falseShare < 1]).toEqual([true, longestFalse, true]);
    expect(always).toMatchObject({ violations: 0, falseShare: 1, falseTime: clock - always.falseSince });

    const command = `${firstViolation.command.replace("friday", FRIDAY)} -ex 'print rounds_done' --batch`;
    expect((await run("sh", ["-c", command])).stdout).toMatch(
      new RegExp(`^Now on node 2 .*\\nin main at .*:${firstViolation.line}\\n.*\\n\\$1 = 3\\n$`),
    );
  });

  test("a violation that was seen decides the exit status, wherever the replay ends", async () => {
    const commands = ['invariant "never" watch has_token { return false }', "continue", "goto start"];
    expect((await batch(ring, commands)).status).toBe(1);
  });

  test.each([
    ["goto", /A clock or a position is missing/],
    ["goto soon", /"soon" is not a place to go to/],
    ["goto 1:99999", /Node 1 has no slice 99999/],
    ["goto 7:1", /node 7/],
    ["goto 1:5/q.1", /not a place to go to/],
    ["goto 1:5/b1234.1", /does not pass that position/],
    ["restart 3", /no checkpoint 3/],
    ["sender", /has not started yet/],
    ["history tokn", /no symbol "tokn".*"token"/],
  ])("%j is refused", async (command, message) => {
    expectRefusal(await batch(ring, [command]), 2, message);
  });

  test("a sender that is not replayed is named", async () => {
    const commands = ["tbreak random32", "continue", "sender"].flatMap((command) => ["-ex", command]);
    expectRefusal(await friday(["replay", ring, "--nodes", "2", "--batch", ...commands]), 2, /from node 1 .*left out/);
  });
});
