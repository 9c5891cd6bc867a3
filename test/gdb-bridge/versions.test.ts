/** What depends on GDB's version or on how it was built, under each GDB. */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { batch, compile, expectRefusal, friday, printed, record, run, scratch } from "../helpers/friday";
import { GDBS, readsXml } from "../helpers/gdb";

const LOCALS = "subjects/library_locals.c";
let registers, registerLogs, localLogs, containerLogs;

async function recordLibraryLocals() {
  const [linked, opened, later] = ["linked", "opened", "later"].map((name) =>
    compile(LOCALS, ["-shared", "-fPIC", `-DLIBRARY=in_${name}`, `-DADD=add_${name}`]),
  );
  return (await record([compile(LOCALS, ["-pthread", linked]), opened, later])).logs;
}

beforeAll(async () => {
  registers = compile("subjects/registers.c", ["-O2", "-mavx", "-pthread"]);
  registerLogs = (await record([registers])).logs;
  containerLogs = (await record([compile("subjects/container_updates.cpp")])).logs;
  localLogs = await recordLibraryLocals();
});

for (const { title, program, skip } of GDBS)
  describe.skipIf(skip)(title, () => {
    const options = { env: { FRIDAY_GDB: program } };

    test("finds thread-locals of linked and opened libraries, in threads and in a forked child", async () => {
      const script = `break here { print(__NODE__, @(in_program), @(in_linked), @(in_opened)) }
        break after_close { try { print(@(in_linked), @(in_later)) } catch (error) { print(error.message) } }
        1 watch in_later { print("later", __NEW__) }`;
      const lines = await printed(localLogs, script, [], options);
      expect(lines.filter((line) => !line.startsWith("later"))).toEqual([
        "1 2 7 16",
        "1 3 8 26",
        "2 5 10 46",
        expect.stringContaining("no thread-local storage for this variable yet"),
        "7 56",
      ]);
      expect(lines.filter((line) => line.startsWith("later"))).toEqual(["later 56"]);
    });

    test("shows floats in registers, calls with them, steps, and refuses a write that would be lost", async () => {
      const commands = ["break scale", "break widen", "continue", "info args", "print scale(3.0, 2.0)"];
      commands.push("info registers eflags mxcsr orig_rax", "print $fs_base == (long) pthread_self()", "continue");
      commands.push("finish", "set var $st0 = 1", "print $st0", "print/x $ftag", "reverse-step", "backtrace 1");
      const result = await batch(registerLogs, commands, options);
      for (const expected of [
        /^factor = 2.5\noffset = 4\n\$1 = 6$/m,
        /^eflags .*\[ .*IF.* \]\nmxcsr +0x1f80 +\[ IM DM ZM OM UM PM \]\norig_rax .* -1\n\$2 = 1$/m,
        /^Run till exit from #0 +widen \(value=1.25\)[^]*^Value returned is \$3 = 2.5\n\$4 = 2.5\n\$5 = 0x3fff$/m,
        /^#0 +widen /m,
      ])
        expect(result.stdout).toMatch(expected);
      expectRefusal(result, 2, /\$st0 cannot be written/);
    });

    test("shows each thread's AVX registers, or says in the session and in doctor why it cannot", async () => {
      const commands = ["break first_lane", "continue", "print $xmm0.v4_float", "print $ymm0.v8_float", "thread 2"];
      const result = await batch(registerLogs, [...commands, "print $ymm7.v8_float", "print $orig_rax"], options);
      const doctor = await friday(["doctor"], options);
      expect(result.stdout).toMatch(/= \{1, 2, 3, 4\}$[^]*= <unavailable>$/m);
      if (readsXml(program)) {
        expect(result.stdout).toMatch(/= \{1, 2, 3, 4, 5, 6, 7, 8\}$[^]*= \{9, 9, 9, 9, 9, 9, 9, 9\}$/m);
        expect(result).toMatchObject({ status: 0, stderr: "" });
        expect(doctor).toMatchObject({ status: 0, stdout: expect.stringContaining("ok      GDB with XML support") });
      } else {
        expectRefusal(result, 2, /^This GDB was built without XML support.*\n\$ymm0 needs a GDB with XML support/);
        expect(doctor).toMatchObject({ status: 2, stdout: expect.stringContaining("FAILED  GDB with XML support") });
      }
    });

    test("opens a core file, which has the threads, their registers and the memory", async () => {
      const core = join(scratch(), "a core");
      const saved = await batch(registerLogs, ["break first_lane", "continue", `generate-core-file ${core}`], options);
      expect(saved.lines.at(-1)).toBe(`Saved corefile ${core}`);
      const commands = ["backtrace", "print on_heap", "print $ymm0.v8_float", "x/1i $pc", "thread 2", "backtrace"];
      const { stdout } = await run(program, ["-nx", "-batch", registers, core, ...commands.flatMap((c) => ["-ex", c])]);
      expect(stdout).toMatch(/^#0 +first_lane .*\n#1 .* in main \(\)[^]*"on the heap"\n.*\{1, 2, 3, 4, 5, 6, 7, 8\}/m);
      expect(stdout).toMatch(/<first_lane>:\s+(ret|endbr64)[^]*^#0 .*worker .*\n#1 .* in (start_thread|\?\? .*libc)/m);
    });

    test("watches a container, and prints those that are not constructed as inconsistent", async () => {
      const commands = ["watch numbers { print(JSON.stringify(__NEW__)) }", "break look", "continue", "up"];
      commands.push("info locals", "backtrace full", "ts @(local_map)", "continue", "up", "info locals");
      const result = await batch(containerLogs, commands, options);
      expect(result.lines.filter((line) => line.startsWith("["))).toEqual(["[1]", "[1,2]", "[1,2,3]", "[2,3]"]);
      const kinds = { string: "string", map: "map", list: "list", deque: "deque", table: "unordered_map" };
      for (const [name, kind] of Object.entries(kinds))
        expect(result.stdout.split(`local_${name} = <inconsistent std::${kind}: `)).toHaveLength(3);
      expect(result.stdout).toMatch(/local_vector = .*\{1, 2\}\nlocal_string = "local"\nlocal_map = .*\{\[1\] = 2\}/);
      expectRefusal(result, 2, /inconsistent std::map: .* It may not be constructed yet/);
    });
  });

test("a core file that cannot be written is an error, and leaves nothing", async () => {
  const folder = scratch();
  const commands = ["gcore core", "break scale", "continue", "gcore missing/core", "gcore .", "gdb gcore core"];
  const result = await batch(registerLogs, commands, { cwd: folder });
  expectRefusal(result, 2, /has not started yet.*\n.*no such file.*\n.*not a regular file\n.*Use friday's own/);
  expect(result.stdout).not.toContain("Saved");
  expect(readdirSync(folder)).toEqual([]);
});
