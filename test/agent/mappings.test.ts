/** What mapped files cost in a recording, and sharing them between recorders. */
import { chmodSync, chownSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  FRIDAY,
  batch,
  compile,
  expectVerified,
  friday,
  info,
  lineOf,
  record,
  run,
  scratch,
  write,
} from "../helpers/friday";

const sizeOf = (folder) =>
  readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

test("neither holes nor the parts of a file that are not mapped are stored", async () => {
  const binary = compile("behaviours/sparse-mappings.c");
  const sparse = await record([binary], { cwd: dirname(binary) });
  const plain = await record(["true"]);
  expect(sparse.status).toBe(0);
  // It maps 130 MB, of files that have 8 GB. A hole in a private mapping is logged whole when it is punched.
  expect(sizeOf(sparse.logs) - sizeOf(plain.logs)).toBeLessThan(6 << 20);
});

test("a checkpoint of a huge shared mapping holds its data, and passes over its holes", async () => {
  const { logs, status } = await record([compile("subjects/sparse-store.c")]);
  expect(status).toBe(0);
  const show = "ts [@(store[100L << 30]), @(store[300L << 30])].join(' ')";
  const moves = ["continue", "continue", "continue", "reverse-continue", "reverse-continue", "continue", "continue"];
  const { lines, stderr } = await batch(logs, ["break step", ...moves.flatMap((move) => [move, show])], {
    env: { FRIDAY_CHECKPOINT_MS: "0" },
  });
  expect(
    lines.filter((line) => /^\d \d$/.test(line)),
    stderr,
  ).toEqual(["1 0", "1 2", "0 2", "1 2", "1 0", "1 2", "0 2"]);
});

describe("recorders that share a folder", () => {
  async function recordPlayers(roles) {
    const binary = compile("subjects/counter-in-file.c");
    const cwd = dirname(binary);
    const logs = join(cwd, "logs");
    write(cwd, "counter", Buffer.alloc(4096));
    const adders = String(roles.filter((role) => role === "add").length);
    const results = await Promise.all(roles.map((role) => record([binary, role, adders], { cwd, logs, name: role })));
    for (const result of results) expect(result).toMatchObject({ status: 0, stderr: "" });
    return logs;
  }

  test("share memory that one side reads only, and that another changes by a write", async () => {
    const logs = await recordPlayers(["add", "add", "add", "look", "write"]);
    expect((await info(logs)).warnings).toEqual([]);
    await expectVerified(logs);
    const watched = await batch(logs, [
      `4 break ${lineOf("subjects/counter-in-file.c", "creat(")}`,
      "continue",
      "delete",
      "4 watch shared->written",
      "continue",
      "ts @4(shared->written)",
      "reverse-continue",
      "ts @4(shared->written)",
    ]);
    expect(
      watched.lines.filter((line) => /^\d+$/.test(line)),
      watched.stdout + watched.stderr,
    ).toEqual(["77", "0"]);
  });

  test("record SQLite in WAL mode", async () => {
    const folder = scratch();
    const logs = join(folder, "logs");
    const connect = "import sqlite3, sys, time; db = sqlite3.connect('a.db', timeout=60, isolation_level=None)";
    const python = (code) => ["/usr/bin/python3", "-c", `${connect}\n${code}`];
    const [program, ...setup] = python("db.execute('pragma journal_mode=wal'); db.execute('create table t(x)')");
    await run(program, setup, { cwd: folder });
    const insert = python(
      [
        "count = lambda: db.execute('select count(distinct x) from t').fetchone()[0]",
        "while count() < 2: db.execute('insert into t values(?)', sys.argv[1]); time.sleep(0.01)",
        "for i in range(100): db.execute('insert into t values(?)', sys.argv[1]); print(db.execute('select count(*) from t').fetchone())",
      ].join("\n"),
    );
    for (const result of await Promise.all(["a", "b"].map((name) => record([...insert, name], { cwd: folder, logs }))))
      expect(result).toMatchObject({ status: 0, stderr: "" });
    expect((await info(logs)).warnings).toEqual([]);
    await expectVerified(logs);
  });
});

test("a program that is not dumpable is recorded by a user who is not root", async () => {
  const folder = scratch();
  const binary = compile("behaviours/sandboxes.c", [], folder);
  const logs = join(folder, "logs");
  const NOBODY = 65534;
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) {
    chmodSync(dirname(folder), 0o755);
    chownSync(folder, NOBODY, NOBODY);
  }
  const options = { cwd: folder, env: { HOME: folder, XDG_CACHE_HOME: folder }, ...user };
  const recorded = await run(process.execPath, [FRIDAY, "record", "-o", logs, "--", binary], options);
  expect(recorded).toMatchObject({ status: 0, stderr: "" });
  expect(await friday(["verify", logs])).toMatchObject({ status: 0 });
});
