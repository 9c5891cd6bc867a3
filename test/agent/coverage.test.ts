/** Each syscall and command is recorded, or is refused, or is one of a few cuts. */
import { execFileSync } from "node:child_process";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  PROGRAMS,
  ROOT,
  compile,
  expectRefusal,
  expectVerified,
  friday,
  info,
  record,
  run,
  scratch,
} from "../helpers/friday";
import { expectReconstructed, recordParallel } from "../helpers/parallel";

/** The numbers that a system header defines, by name. */
function constants(header, pattern) {
  const input = `#include <${header}>`;
  const preprocess = (flag, text) => execFileSync("cc", [flag, "-E", "-"], { input: text, encoding: "utf8" });
  const names = [...preprocess("-dM", input).matchAll(/^#define (\w+) \S/gm)]
    .map((match) => match[1])
    .filter((name) => pattern.test(name));
  const binary = join(scratch(), "constants");
  const prints = names.map((name) => `__builtin_printf("%u\\n", (unsigned)${name});`).join("");
  execFileSync("cc", ["-xc", "-o", binary, "-"], { input: `${input}\nint main(void) { ${prints} }` });
  const values = execFileSync(binary, { encoding: "utf8" }).split("\n");
  return Object.fromEntries(names.map((name, index) => [name, Number(values[index])]));
}

describe("the table", () => {
  const CUTS = ["ARCH_SET_GS", "modify_ldt", "remap_file_pages"];
  const SOURCES = "syscall_table command_tables ioctl_tables socket_tables system_tables tracing_tables nested ethtool";

  test("knows each syscall and command in the system's headers", () => {
    const classifier = compile("subjects/classify-calls.c", [
      ...["-D_GNU_SOURCE", `-I${join(ROOT, "src/agent")}`, `-I${join(ROOT, "dist/generated")}`],
      ...["-ffunction-sections", "-Wl,--gc-sections"],
      ...[...SOURCES.split(" "), "effects"].map((name) => join(ROOT, `src/agent/common/${name}.c`)),
    ]);
    const numbers = constants("asm/unistd.h", /^__NR_/);
    const commands = (syscall, argument, header, pattern, shift = 0) =>
      Object.entries(constants(header, pattern)).map(([name, value]) => ({
        name,
        words: [numbers[`__NR_${syscall}`], 0, 0, 0].with(1 + argument, (value << shift) >>> 0),
      }));
    // Those that take a command come below. A request of ioctl or a socket option needs no entry.
    const takesCommand = /^__NR_(ioctl|fcntl|prctl|arch_prctl|.etsockopt|quotactl.*|syslog|process_madvise|ptrace)$/;
    const groups = [
      Object.entries(numbers)
        .filter(([name]) => !takesCommand.test(name))
        .map(([name, number]) => ({ name: name.slice("__NR_".length), words: [number, 0, 0, 0] })),
      commands("fcntl", 1, "linux/fcntl.h", /^F_((GET|SET|OFD|DUPFD|ADD|CREATED)\w*|NOTIFY|CANCELLK)$/),
      // Without the values that options take, and without those whose second argument is a command too.
      commands("prctl", 0, "linux/prctl.h", /^PR_(?!SET_(MM|TSC|VMA_|PTRACER_)|SCHED_|.*EXEC)(\w+_)?[GS]ET/),
      commands("prctl", 0, "linux/prctl.h", /^PR_(CAPBSET_\w+|CAP_AMBIENT|MCE_KILL|TASK_\w+|MPX_\w+|PAC_RESET_KEYS)$/),
      commands("arch_prctl", 0, "asm/prctl.h", /^ARCH_(?!XCOMP_|SHSTK_(SHSTK|WRSS))/),
      commands("futex", 1, "linux/futex.h", /^FUTEX_(WAIT(?!ERS|V)|WAKE|FD|(CMP_)?REQUEUE|\w*LOCK_PI)/),
      commands("shmctl", 1, "linux/shm.h", /^(IPC_(RMID|SET|STAT|INFO)|SHM_(\w*LOCK|STAT\w*|INFO))$/),
      commands("semctl", 2, "linux/sem.h", /^(IPC_(RMID|SET|STAT|INFO)|[GS]ET\w+|SEM_(STAT\w*|INFO))$/),
      commands("msgctl", 1, "linux/msg.h", /^(IPC_(RMID|SET|STAT|INFO)|MSG_(STAT\w*|INFO))$/),
      commands("keyctl", 0, "linux/keyctl.h", /^KEYCTL_(?!CAPS\d|SUPPORTS|MOVE_)/),
      commands("quotactl", 0, "linux/quota.h", /^Q_[A-Z]+$/, 8),
    ];
    for (const group of groups) expect(group.length).toBeGreaterThan(5);
    const cases = [...groups.flat(), { name: "no syscall", words: [999, 0, 0, 0] }];
    const input = cases.map(({ words }) => words.join(" ")).join("\n");
    const classes = execFileSync(classifier, { input, encoding: "utf8" }).split("\n");
    const others = cases
      .map(({ name }, index) => `${name}: ${classes[index]}`)
      .filter((line) => !/: (recorded|refused)$/.test(line));
    expect(others.sort()).toEqual([...CUTS.map((name) => `${name}: cut`), "no syscall: unknown"].sort());
  });
});

test.each([
  ["io_uring", "io_uring_setup", null, "ENOSYS"],
  ["iopl", "iopl", null, "EPERM"],
  ["exchange", "ioctl", 0x40285881, "ENOTTY"],
  ["newer", "syscall_511", null, "ENOSYS"],
  ["prctl", "prctl", 12345, "EINVAL"],
  ["fcntl", "fcntl", 12345, "EINVAL"],
  ["zerocopy", "getsockopt", 35, "ENOPROTOOPT"],
  ["writev", "process_vm_writev", null, "EPERM"],
  ["poll", "io_submit", 5, "EINVAL"],
])("a refusal (%s) is said once and listed, and the log is whole", async (name, syscall, command, error) => {
  const recorded = await record([compile("subjects/refused-calls.c"), name]);
  expect(recorded).toMatchObject({ status: 0, lines: [error, error] });
  expect(recorded.stderr).toMatch(new RegExp(`^[^\n]*refused ${syscall}[^\n]*\n$`));
  expect((await info(recorded.logs)).nodes[0].refusals).toEqual([{ syscall, command, error, count: 2 }]);
  await expectVerified(recorded.logs);
});

test("an ioctl that needs more memory than it says cuts the log, and has the kernel's result", async () => {
  const binary = compile("subjects/refused-calls.c");
  const recorded = await record([binary, "ioctl"]);
  expect(recorded).toMatchObject({ status: 0, stdout: (await run(binary, ["ioctl"])).stdout });
  expectRefusal(await friday(["verify", recorded.logs]), 3, /cannot capture the syscall ioctl/);
});

test("calls that fail half way give the results and the memory of a native run", async () => {
  const binary = compile("behaviours/half-failed-calls.c");
  const cwd = dirname(binary);
  const { stdout } = await run(binary, [], { cwd });
  expect(stdout).toContain("errno 14");
  expect(await record([binary], { cwd })).toMatchObject({ status: 0, stdout });
});

describe("with parallel threads", () => {
  async function recordInParallel(name) {
    const binary = compile(`behaviours/${name}.c`, [join(PROGRAMS, "parallel/first-thread.c")]);
    const recorded = await recordParallel([binary], { cwd: dirname(binary) });
    expect(recorded, recorded.stderr).toMatchObject({ status: 0 });
    return recorded;
  }

  const NAMES = "half-failed-calls kernel-aio kernel-queries mapped-file-ioctls system-v-ipc uncommon-calls";

  test.each(NAMES.split(" "))("%s replays", async (name) => {
    const { logs, stderr } = await recordInParallel(name);
    expect(stderr).toBe("");
    await expectReconstructed(logs);
    await expectVerified(logs);
  });

  test("a contended priority-inheriting mutex cuts the log, and goes on working", async () => {
    expect((await recordInParallel("priority-inheritance")).stderr).toMatch(/cannot capture the syscall futex/);
  });
});

test.each([
  ["kernel-aio", [135, 160, 200, 260]],
  ["priority-inheritance", [200, 900, 2500]],
])("%s goes on working after a cut", async (name, events) => {
  const binary = compile(`behaviours/${name}.c`);
  for (const event of events) {
    const recorded = await record([binary], { cwd: dirname(binary), env: { FRIDAY_CUT_AT: String(event) } });
    expect(recorded, recorded.stderr).toMatchObject({ status: 0, stderr: expect.stringContaining("runs on") });
  }
});
