/** Recordings of several nodes, which more than one test file uses. */
import { execFileSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT, compile, freePorts, friday, scratch, startFriday, until } from "./friday";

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

/** Builds a copy of an example, and gives its folder. */
export function buildExample(name) {
  const folder = scratch();
  cpSync(join(ROOT, "examples", name), folder, { recursive: true });
  execFileSync("make", ["--always-make", "--silent"], { cwd: folder });
  return folder;
}

/** The Procfiles use ports from PORT + 1 to PORT + 8. */
export const examplePort = async () => String(await freePorts(9));

/**
 * Records a built example's Procfile until `play` is done. `play` gets `waitFor`, which waits until the nodes' output
 * so far meets a condition and then gives it, and the recorder's pid.
 */
export async function recordExample(folder, env, play) {
  const logs = join(scratch(), "logs");
  const { child, done, result } = startFriday(["record", "-o", logs, "--procfile", join(folder, "Procfile")], {
    env: { PORT: await examplePort(), ...env },
  });
  async function waitFor(condition) {
    await until(
      () => condition(result.stdout),
      () => result.stdout.slice(-4000) + result.stderr,
    );
    return result.stdout;
  }
  try {
    await play(waitFor, child.pid);
  } finally {
    child.kill("SIGTERM");
    await done;
  }
  expect(result, result.stderr).toMatchObject({ status: 0 });

  /** The verdict of one of the example's scripts. */
  async function check(script) {
    const { stdout, stderr, status } = await friday(["check", logs, join(folder, script), "--json"]);
    expect(status, stderr).toBeLessThan(2);
    return JSON.parse(stdout);
  }
  return { logs, stdout: result.stdout, check };
}
