/** Every conversion of a program's value is lossless, or throws an error that says why and what to do. */
import { execFileSync } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { PROGRAMS, batch, check, compile, lineOf, printed, record, scratch, write } from "../helpers/friday";
import { open } from "../helpers/library";

const PATHS = [
  ["compiled", {}],
  ["through GDB", { FRIDAY_COMPILE: "0" }],
] as const;

const SHOW = "ts const show = (read) => { try { print([read()]) } catch (error) { print(error.message) } }";

/** Each key is TypeScript. A string is what it prints as, and a pattern is for the error that it throws. */
async function expectValues(logs, expected: Record<string, string | RegExp>, env = {}, stop = "ready") {
  const codes = Object.keys(expected);
  const script = `${SHOW}\ntbreak ${stop} {\n${codes.map((code) => `show(() => ${code})`).join("\n")}\n}`;
  const lines = await printed(logs, script, [], { env });
  const matcher = (value) => (typeof value === "string" ? `[ ${value} ]` : expect.stringMatching(value));
  expect(Object.fromEntries(codes.map((code, i) => [code, lines[i]]))).toEqual(
    Object.fromEntries(codes.map((code) => [code, matcher(expected[code])])),
  );
}

const bytes = (...items: number[]) => `Uint8Array(${items.length}) [ ${items.join(", ")} ]`;

async function recordWith(compiler: string, source: string, flags: string[]) {
  const binary = join(scratch(), "subject");
  execFileSync(compiler, ["-g", ...flags, "-o", binary, join(PROGRAMS, source)]);
  return (await record([binary])).logs;
}

describe("in C", () => {
  let logs;
  beforeAll(async () => void ({ logs } = await record([compile("subjects/awkward-values.c")])));

  describe.each(PATHS)("%s,", (_, env) => {
    test("values are exact, or throw", () =>
      expectValues(
        logs,
        {
          "@(digest)": String.raw`'\udc80\udc81'`,
          "@(digest) === @(other_digest)": "false",
          "@(latin)": String.raw`'caf\udce9'`,
          "@(${@(latin)}[3]) & 0xff": "233",
          "@(sizeof(${@(latin)}))": "5",
          '@(sizeof(${"\\ud800"}))': /lone surrogate \\ud800/,
          "@(wide)": "[ 233, 0, 0 ]",
          "@(*text)": "{ length: 5 }",
          "@(text->letters)": "'hello'",
          "@(*message)": "{ count: 2 }",
          "@(message->items)": /length of this array is not known/,
          "@(message->items[1])": "5",
          "@(half)": "0.5",
          "@(tenth)": /cannot hold the long double 0\.10000000000000000\d* exactly\. Cast it to double/,
          "@((double) tenth)": "0.1",
          "@(huge)": /cannot hold/,
          "@(above_one)": /cannot hold/,
          "@(reading).sensor": "4",
          "@(reading).value": /^member value: a number cannot hold/,
          "JSON.stringify(@(reading))": /^member value: a number cannot hold/,
          "@(reading)": /^\[ \{ sensor: 4, value: <a number cannot hold .*> \} \]$/,
          "@(minus_zero)": "-0",
          "@(turn)": "{ real: 1.5, imag: -2 }",
          "@(odd)": "{ byte: 2, flag: 2 }",
          "@(both)": "3",
          "@(wide_bits)": `{ many: ${2n ** 99n}, top: 5 }`,
          "@(wide_bits.many)": `${2n ** 99n}`,
          "@(full_bits.all)": `${2n ** 64n - 1n}`,
          "@(packed)": "{ skip: 1, straddling: -2 }",
          "@(packed.straddling)": "-2",
          "@(lanes)": "[ 1, 0, -2, 3 ]",
          "@(header)": "{ port: 80, load: 1.5, pair: [ 1, 2 ] }",
          "@(header.port)": "80",
          "@(nameless)": "{ level: 1, mark: 2 }",
          "@(nothing)": "{}",
          "@(nothings)": "[ {}, {} ]",
          "@(*handle)": /declares hidden but does not define it/,
        },
        env,
      ));

    test("as bytes gives all of an object, or the contents of a string", () =>
      expectValues(
        logs,
        {
          "@(id) === @(other_id)": "true",
          "@(id as bytes)": bytes(7, 0, 1, 1),
          "@1(peer as bytes)": bytes(2, 1, 97, 98, 0, 0, 0, 0),
          "@(latin as bytes)": bytes(99, 97, 102, 233),
          "@(no_text as bytes)": "null",
          "@(id[${2}] as bytes)": bytes(1),
          "@(nibbles.high as bytes)": bytes(2, 0, 0, 0),
          "@(header.port as bytes)": bytes(0, 80),
          "@((float) half as bytes)": bytes(0, 0, 0, 63),
          "@(*text->letters@text->length as bytes)": bytes(104, 101, 108, 108, 111),
          "@(text->letters as bytes)": /length of this array is not known/,
          "@(buffer as bytes)": /does not say how many bytes.*\*p@8 as bytes/,
          "@(*buffer@3 as bytes)": bytes(7, 0, 1),
          "@(*handle as bytes)": /does not define it/,
          "@(main as bytes)": /has no bytes/,
        },
        env,
      ));

    test("a watch keeps every byte, and says when a change lies after the NUL", async () => {
      const watches = ["id", "digest", "peer", "id as bytes", "-l id as bytes"].map(
        (text) => `watch ${text} { print("${text}", [__OLD__, __NEW__]) }`,
      );
      const inexact = "watch tenth { try { @(tenth) } catch (error) { print(error.message) } }";
      const commands = ["tbreak ready", "continue", ...watches, inexact, "continue"];
      const { lines, stderr, status } = await batch(logs, commands, { env });
      const change = (before: number[], after: number[]) => [
        String.raw`id [ '\x07', '\x07' ]`,
        `id as bytes [ ${bytes(7, 0, ...before)}, ${bytes(7, 0, ...after)} ]`,
        `-l id as bytes [ ${bytes(7, 0, ...before)}, ${bytes(7, 0, ...after)} ]`,
      ];
      expect(lines.slice(-10, -1)).toEqual([
        ...change([1, 1], [9, 1]),
        ...change([9, 1], [9, 8]),
        String.raw`digest [ '\udc80\udc81', '\udc82\udc81' ]`,
        "peer [ { port: 258, name: 'ab' }, { port: 258, name: 'ab' } ]",
        expect.stringMatching(/cannot hold the long double/),
      ]);
      expect(stderr.match(/^Watchpoint.*/gm)).toEqual([
        expect.stringMatching(/^Watchpoint 2 .*after the NUL.*"id as bytes"/),
        expect.stringMatching(/^Watchpoint 4 .*after the NUL.*"peer as bytes"/),
      ]);
      expect(status).toBe(0);
    });

    test("history shows bytes that are not text", async () => {
      const { stdout } = await batch(logs, ["history id", "history digest", "history id as bytes"], { env });
      expect(stdout).toMatch(/after the NUL.*"id as bytes"/);
      expect(stdout).toMatch(/\\202\\201.*was.*\\200\\201/);
      expect(stdout).toMatch(/\{7, 0, 9, 8\}, was \{7, 0, 9, 1\}/);
    });
  });

  test("watch -l refuses a bit-field, which has no address", async () => {
    const { stderr } = await batch(logs, ["tbreak ready", "continue", "watch -l nibbles.high"]);
    expect(stderr).toMatch(/has no address/);
  });

  test("reports keep different bytes apart", async () => {
    const junit = join(scratch(), "report.xml");
    const script = "tbreak ready { print(@(digest)); assert(false, @(other_digest)) }";
    const { stdout } = await check(logs, script, ["--junit", junit]);
    expect(stdout).toContain(String.raw`\udc80\udc81`);
    expect(readFileSync(junit, "utf8")).toContain(String.raw`\udc90\udc91`);
    const report = JSON.parse((await check(logs, script, ["--json"])).stdout);
    expect(report).toMatchObject({ output: ["\udc80\udc81"], assertions: [{ message: "\udc90\udc91" }] });
  });

  test("--all-orders sees a change that only bytes show", async () => {
    const script = `invariant "first" watch nibbles { return __ALL__.every(n => @n(id as bytes).join() !== "7,0,9,1") }
      invariant "second" watch id as bytes { return __ALL__.every(n => @n(digest) !== "\\udc82\\udc81") }`;
    const { invariants } = JSON.parse((await check(logs, script, ["--all-orders", "--json"])).stdout);
    expect(invariants).toMatchObject(Array(2).fill({ violations: 0, allOrders: { verdict: "violated" } }));
  });

  test("going back in time keeps what a script has read", async () => {
    const { lines } = await batch(logs, [
      "ts const seen = []",
      "break ready { seen.push(@(digest), @(minus_zero), @(reading).sensor); stop() }",
      "continue",
      "checkpoint",
      "continue",
      "restart 1",
      "ts seen",
    ]);
    expect(lines.at(-1)).toBe(String.raw`[ '\udc80\udc81', -0, 4 ]`);
  });
});

describe("in C++", () => {
  let logs;
  beforeAll(async () => void ({ logs } = await record([compile("subjects/awkward-classes.cpp", ["-std=c++20"])])));

  test("the library's classes lose nothing", () =>
    expectValues(logs, {
      "@(repeated)": "Map(4) { 1 => 10, 1 => 11, 1 => 12, 2 => 20 }",
      "((map) => [map.size, map.get(2), map.has(1), [...map.keys()], [...map.values()]])(@(repeated))":
        "[ 4, 20, true, [ 1, 1, 1, 2 ], [ 10, 11, 12, 20 ] ]",
      "@(repeated).get(1)": /the key 1 has 3 values/,
      "@(repeated).delete(1)": /cannot be changed/,
      "@(unrepeated).get(1)": "10",
      "@(twin_keys)": "Map(2) { 'k' => 1, 'k' => 2 }",
      "@(binary_keys)": String.raw`Map(2) { '\udcfe' => 1, '\udcff' => 2 }`,
      "@(votes)": "[ false, false, true, false, false, true, false, false ]",
      "@(hash) === @(other_hash)": "false",
      "[@(wide), @(utf16)]": "[ 'é😀', 'é😀' ]",
      "@(not_unicode)": /no Unicode character\. Read it as bytes/,
      "@(not_unicode as bytes)": bytes(0, 0, 17, 0),
      "@(with_nul as bytes)": bytes(97, 0, 98),
      "@(shorts as bytes)": bytes(1, 0, 254, 255),
      "@(flags as bytes)": /not one run of bytes/,
      "@(repeated as bytes)": /not one run of bytes/,
      "[@(view), @(fixed_view), @(stack)]": "[ [ 1, -2 ], [ 1 ], [ 1, 2 ] ]",
      "@(tenths)": /cannot hold the long double/,
      "[@(no_elements), @(no_items), @(with_empty)]": "[ [], [], [ {}, 5, {} ] ]",
      "[@(some_list), @(empty_list), @(holds_none)]": "[ [ 4, 5 ], [], { value: null } ]",
      "[@(follower), @(candidate), @(leader)]": "[ { index: 0, value: {} }, { index: 1, value: {} }, { term: 3 } ]",
      "@(anything)": "[ [ 6 ] ]",
      "[@(turn), @(path), @(wait_time), @(current)]": "[ { real: 1, imag: -2 }, 'name', { __r: 3 }, { term: 4 } ]",
      "[@(no_owner), @(no_sharer), @(with_null).second]": "[ 0, 0, 0 ]",
    }));

  test.each(PATHS)("%s, a class keeps the members that it hides", (_, env) =>
    expectValues(
      logs,
      {
        "@(twice)": "{ 'Left::id': 1, 'Right::id': 2 }",
        "@(once)": "{ id: 1 }",
        "[@(hiding), @(hiding.id)]": "[ { 'Named::id': 1, id: 2 }, 2 ]",
        "[@(hiding_statically), @(hiding_statically.id)]": "[ { 'Named::id': 1 }, 9 ]",
        "@(entries)": "{ 'std::vector': [ 7, 8 ], committed: 1 }",
        "@(loop).self.id": "1",
        "@(loop).self.self": /leads back to an object that holds it/,
        "@(member)": /no TypeScript form\. Read it as bytes/,
      },
      env,
    ),
  );

  test("a class that is only declared throws, and is not empty", async () => {
    const declared = /declares std::basic_ofstream.* but does not define it.*-fstandalone-debug/;
    await expectValues(logs, { "@(journal).id": "1", "@(journal).file": declared, "@(journal.file)": declared });
    expect((await batch(logs, ["watch journal", "continue"])).stderr).toMatch(declared);
  });

  test("a watch sees each change", async () => {
    const watches = ["with_nul as bytes", "shorts as bytes", "votes", "repeated"].map(
      (text) => `watch ${text} { print(__NEW__) }`,
    );
    expect(await printed(logs, ["tbreak ready", "continue", ...watches].join("\n"))).toEqual([
      bytes(97, 0, 255),
      bytes(1, 0, 254, 255, 3, 0),
      "[ true, false, true, false, false, true, false, false ]",
      "Map(4) { 1 => 13, 1 => 11, 1 => 12, 2 => 20 }",
    ]);
  });

  test("the library copies all of a value", async () => {
    const replay = await open(logs);
    await replay.run("tbreak ready\ncontinue");
    const pairs = [10, 11, 12].map((value) => [1, value]).concat([[2, 20]]);
    expect([await replay.read(1, "repeated"), await replay.evaluate("@(repeated)")]).toEqual([pairs, pairs]);
    expect(await replay.evaluate("[@(hash), -0]")).toEqual(["\udc80\udc81", -0]);
    const tree = (depth: number) => ({ below: depth ? [tree(depth - 1)] : [] });
    expect(await replay.evaluate("@(deep)")).toEqual(tree(20));
    await expect(replay.read(1, "loop")).rejects.toThrow(/member self: this reference leads back/);
    await expect(replay.evaluate("@(loop)")).rejects.toThrow(/member self: this reference leads back/);
  });

  test("without libstdc++'s pretty printers, a container is the same or throws", async () => {
    const script = `#!/bin/sh\nexec gdb -iex 'python import sys; sys.modules["libstdcxx"] = None' "$@"\n`;
    const FRIDAY_GDB = write(scratch(), "gdb", script);
    chmodSync(FRIDAY_GDB, 0o755);
    const expected = {
      "[@(shorts), @(with_nul), @(some_list), @(leader)]": String.raw`[ [ 1, -2 ], 'a\x00b', [ 4, 5 ], { term: 3 } ]`,
      "@(repeated)": /std::multimap takes libstdc\+\+'s pretty printers/,
      "@(stack)": /std::deque takes libstdc\+\+'s pretty printers/,
    };
    await expectValues(logs, expected, { FRIDAY_GDB });
  });
});

test("a string can be read although clang describes only a part of its class", async () => {
  const logs = await recordWith("clang++", "subjects/containers.cpp", ["-std=c++17"]);
  const expected = { "@(cluster::peer)": "{ id: 4, name: 'alpha', term: 0 }", "@(ages).get('bo')": "5" };
  await expectValues(logs, expected, {}, "main");
});

test("what the optimiser has dropped of a variable throws, and is not zero", async () => {
  const source = "subjects/split-struct.c";
  const at = (marker: string) => `split-struct.c:${lineOf(source, `/* ${marker} */`)}`;
  const dropped = /has been optimised out/;
  const parts = { "@(triple.first)": "1", "@(triple.third)": dropped, "@(triple.third + 1)": /optimi[sz]ed out/ };
  const whole = { "@(triple)": dropped, "@(triple as bytes)": dropped };
  await expectValues(await recordWith("clang", source, ["-O2"]), { ...parts, ...whole }, {}, at("split"));
  const throughPointer = { "@(pointer)": dropped, "@(*pointer)": "5" };
  await expectValues(await recordWith("gcc", source, ["-O2"]), throughPointer, {}, at("inlined"));
});
