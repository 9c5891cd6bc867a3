/** Recordings of several nodes, which more than one test file uses. */
import { execFileSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT, compile, freePorts, friday, scratch, startFriday } from "./friday";

/** Each node is recorded by a command of its own, and the binary is then deleted. */
export async function recordTokenRing({ transport = "udp", count = 4, rounds = 10, env = {} } = {}) {
  const binary = compile("subjects/token-ring.c");
  const logs = join(scratch(), "logs");
  const port = await freePorts(count);
  const nodes = Array.from({ length: count }, (_, i) =>
    startFriday(
      ["record", "-o", logs, "--name", `n${i + 1}`, "--", binary, transport, ...[i, count, port, rounds].map(String)],
      { env },
    ),
  );
  await Promise.all(nodes.map((node) => node.sees("ready")));
  for (const node of nodes) node.child.stdin.end();
  const results = await Promise.all(nodes.map((node) => node.done));
  expect(results.map(({ status, stderr }) => [status, stderr])).toEqual(nodes.map(() => [0, ""]));
  rmSync(binary);
  return { logs, port, finalLines: results.map(({ lines }) => lines.at(-1)) };
}

export async function recordChord(flags, duration) {
  const folder = scratch();
  cpSync(join(ROOT, "examples/chord"), folder, { recursive: true });
  execFileSync("make", ["--always-make", "--silent"], { cwd: folder });
  const logs = join(folder, "logs");
  const env = { PORT: String(await freePorts(9)), CHORD_FLAGS: flags };
  const result = await friday(["record", "-o", logs, "--procfile", join(folder, "Procfile"), "--for", duration], {
    env,
  });
  expect(result, result.stderr).toMatchObject({ status: 0 });
  return { logs, script: join(folder, "ring.friday"), stdout: result.stdout };
}
