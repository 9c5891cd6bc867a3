import { readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { batch, check, compile, friday, printed, record, run, scratch, startFriday, write } from "../helpers/friday";

const MIB = 1 << 20;
const NEVER_SEVEN = 'invariant "never sees 7" break looked { return @(seen) !== 7 }';
const WARNING = "a process outside the recording could write to this shared memory";

/** Records the process that asks, while the one that answers runs natively. */
async function exchange(kind, size) {
  const program = compile("subjects/mailbox.c");
  const place = kind === "segment" ? String(process.pid) : write(scratch(), "mailbox", "");
  if (kind !== "segment") truncateSync(place, size);
  const logs = scratch();
  const asker = startFriday(["record", "-o", logs, "--", program, "ask", kind, place, String(size)]);
  await asker.sees("waiting");
  expect(await run(program, ["answer", kind, place, String(size)])).toMatchObject({ status: 0 });
  asker.child.stdin.end("\n");
  expect(await asker.done).toMatchObject({ status: 0 });
  return { logs, place };
}

test.each([
  ["file", 4096],
  ["file", 8 * MIB],
  ["read-only", 4096],
  ["remapped", MIB],
  ["segment", 4096],
  ["segment", MIB],
])("a write from outside breaks the invariant in replay too: %s of %d bytes", async (kind, size) => {
  const { logs, place } = await exchange(kind, size);
  const { status, stdout } = await check(logs, NEVER_SEVEN);
  expect(stdout).toContain("@1(seen) = 7");
  expect(stdout).toContain(kind === "segment" ? "System V segment" : `${place}, mapped by node 1`);
  expect(status).toBe(1);
});

test("a flag that the program sets, and another process clears within the next call, is clear in replay", async () => {
  const { logs } = await exchange("flag", 4096);
  expect(await printed(logs, "break looked { print(@(seen)) }")).toEqual(["0"]);
});

test("every form of verdict names a mapping that is too large to be compared", async () => {
  const { logs, place } = await exchange("file", 64 * MIB);
  const junit = join(scratch(), "junit.xml");
  const checked = await check(logs, NEVER_SEVEN, ["--junit", junit]);
  const verified = await friday(["verify", logs]);
  const batched = await batch(logs, [NEVER_SEVEN, "continue"]);
  for (const text of [checked.stdout, verified.stdout, batched.stderr, readFileSync(junit, "utf8")]) {
    expect(text).toContain(WARNING);
    expect(text).toContain(place);
  }
  const { openMappings } = JSON.parse((await check(logs, NEVER_SEVEN, ["--json"])).stdout);
  expect(openMappings).toEqual([{ path: place, nodes: [1] }]);
});

test("installed files, and memory that has no name, are not warned of", async () => {
  const code = `import mmap, os, tempfile
for fd in os.memfd_create("own"), (kept := tempfile.TemporaryFile()).fileno():
    os.ftruncate(fd, 4096)
    mmap.mmap(fd, 4096)[0] = 1
mmap.mmap(-1, 4096)[0] = 1
mmap.mmap(os.open(os.__file__, os.O_RDONLY), 0, prot=mmap.PROT_READ)[0]`;
  const { logs, status } = await record(["/usr/bin/python3", "-c", code]);
  expect(status).toBe(0);
  expect(JSON.parse((await check(logs, "ts 1", ["--json"])).stdout)).toMatchObject({ status: 0, openMappings: [] });
});
