/** `friday doctor`: tries the real thing, on a program that every machine has. */
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { release, tmpdir } from "node:os";
import { join } from "node:path";
import { Status } from "../../support/errors.js";
import { printable } from "../../support/text.js";

const NO_XML =
  "this one was built without libexpat, so it cannot show the AVX registers. " +
  "Install your distribution's GDB, or name another in FRIDAY_GDB";

/** Gives what went wrong, if anything did. */
function friday(...parameters: string[]): { problem?: string; output: string } {
  const { status, stdout, stderr } = spawnSync(process.execPath, [process.argv[1]!, ...parameters], {
    encoding: "utf8",
  });
  return { problem: status === 0 ? undefined : stderr.trim() || `it ended with status ${status}`, output: stdout };
}

export function doctor(): number {
  let healthy = true;
  const report = (subject: string, problem: string | undefined): boolean => {
    process.stdout.write(printable(problem ? `FAILED  ${subject}: ${problem}\n` : `ok      ${subject}\n`));
    healthy &&= !problem;
    return healthy;
  };
  const supported = process.platform === "linux" && process.arch === "x64";
  if (
    !report(
      `${process.platform} ${release()} on ${process.arch}, Node ${process.version}`,
      supported ? undefined : "friday needs Linux on x86-64",
    )
  )
    return Status.usage;

  const folder = mkdtempSync(join(tmpdir(), "friday-doctor-"));
  try {
    if (
      report("recording", friday("record", "-o", folder, "--", "true").problem) &&
      report("replay", friday("verify", folder).problem)
    ) {
      const questions = ["-ex", "gdb show version", "-ex", "gdb show configuration"];
      const { problem, output } = friday("replay", folder, "--batch", ...questions);
      if (report(`GDB with Python${problem ? "" : `: ${output.split("\n")[0]}`}`, problem))
        report("GDB with XML support", output.includes("--without-expat") ? NO_XML : undefined);
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
  return healthy ? Status.fine : Status.usage;
}
