/**
 * Runs docs/tutorial.md. Its `console` blocks are read as one transcript:
 *
 *   $ COMMAND          runs in a shell
 *   (friday) COMMAND   is typed into the last shell command, even if that was in an earlier block
 *   ^C                 interrupts that command, once it has printed what the page shows so far
 *   ...                stands for any lines, or none
 *
 * Every other line is output, which must match but for clocks, addresses and the amount of white space.
 */
import { cpSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { FRIDAY, ROOT, scratch, start, until } from "../helpers/friday";
import { examplePort } from "../helpers/systems";

const PROMPT = "(friday) ";

function shellCommands(page) {
  const transcript = [...page.matchAll(/^```console\n([^]*?)^```$/gm)].map(([, block]) => block).join("");
  return transcript
    .split(/^\$ /m)
    .slice(1)
    .map((part) => {
      const [command, ...shown] = part.trimEnd().split("\n");
      return { command, shown };
    });
}

const scrub = (text) =>
  text
    .replace(/\d+\.\d{6}s/g, "CLOCK")
    .replace(/0x[0-9a-f]+( <[^>]*>)?/g, "ADDRESS")
    .replace(/[ \t]+/g, " ");

function pattern(shown) {
  const literal = (line) => scrub(line).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(`^${shown.map((line) => (line === "..." ? "(?:.*\n)*" : `${literal(line)}\n`)).join("")}$`);
}

/** A console that reads from a pipe shows no prompt, so it is made to print each one. */
const typed = (shown) =>
  shown
    .filter((line) => line.startsWith(PROMPT))
    .map((line) => `ts print(${JSON.stringify(line)})\n${line.slice(PROMPT.length)}\n`)
    .join("");

test("the tutorial's commands print what it shows, and lead to the faulty line", async () => {
  const cwd = scratch();
  cpSync(join(ROOT, "examples/chord"), join(cwd, "examples/chord"), { recursive: true });
  mkdirSync(join(cwd, "bin"));
  symlinkSync(FRIDAY, join(cwd, "bin/friday"));
  const env = { PATH: `${join(cwd, "bin")}:${process.env.PATH}`, PORT: await examplePort() };

  let everything = "";
  for (const { command, shown } of shellCommands(readFileSync(join(ROOT, "docs/tutorial.md"), "utf8"))) {
    // With `exec env`, the process that is interrupted is the command and not a shell.
    const { child, done, result } = start("sh", ["-c", `exec env ${command} 2>&1`], { cwd, env });
    child.stdin.end(typed(shown));
    if (shown.includes("^C")) {
      const soFar = pattern([...shown.slice(0, shown.indexOf("^C")), "..."]);
      await until(
        () => soFar.test(scrub(result.stdout)),
        () => result.stdout,
      );
      child.kill("SIGINT");
    }
    const { stdout } = await done;
    expect(scrub(stdout), `$ ${command}\n${stdout}`).toMatch(pattern(shown.filter((line) => line !== "^C")));
    everything += stdout;
  }
  expect(everything).toContain("if (options.bug) return");
});
