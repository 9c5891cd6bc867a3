import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FRIDAY, ROOT, batch, expectRefusal, friday, record, run } from "../helpers/friday";

test.each(["record", "replay", "check", "verify", "info", "demo", "doctor"])(
  "%s is in the help, and has its own",
  async (command) => {
    expect((await friday(["--help"])).stdout).toContain(`friday ${command}`);
    expect(await friday([command, "--help"])).toMatchObject({
      status: 0,
      stdout: expect.stringContaining(`friday ${command}`),
    });
  },
);

test("doctor passes here, and names what is missing", async () => {
  expect(await friday(["doctor"])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("ok      GDB with Python"),
  });
  expect(await friday(["doctor"], { env: { FRIDAY_GDB: "no-such-gdb" } })).toMatchObject({
    status: 2,
    stdout: expect.stringMatching(/FAILED.*Install gdb/),
  });
});

test("output that cannot be written is an error", async () => {
  const { logs } = await record(["true"]);
  for (const command of ["info", "verify"])
    expectRefusal(
      await run("sh", ["-c", '"$@" >/dev/full', "sh", process.execPath, FRIDAY, command, logs]),
      2,
      /cannot write the output: no space/,
    );
});

test("an unknown flag is refused", async () => {
  expectRefusal(await friday(["verify", "logs", "--fast"]), 2, /Unknown argument: fast/);
  expectRefusal(await friday(["replay", "logs", "-ex"]), 2, /-ex needs a value/);
});

test("every console command in the help is in the reference", async () => {
  const { lines } = await batch((await record(["true"])).logs, ["help"]);
  const names = lines.flatMap((line, i) =>
    lines[i + 1]?.startsWith("    ") ? /^(?:\[NODES?\] )?\[?(\w+)/.exec(line)[1] : [],
  );
  expect(names).toContain("invariant");
  const reference = ["console", "time-travel"]
    .map((page) => readFileSync(join(ROOT, `docs/${page}.md`), "utf8"))
    .join();
  for (const name of names) expect(reference).toMatch(new RegExp(`\`(\\[NODES?\\] )?${name}\\b`));
});
